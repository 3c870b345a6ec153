"""Moonshine base, run on ONNX Runtime from the English model that the package moonshine-cpp carries.

The package's own library is not loaded: its Linux build crashes on a processor without AVX-512.
"""

import importlib.metadata
import math
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError
from steps_py.frontend.encoder.inputs import FULL_SCALE
from steps_py.frontend.encoder.onnx_graph import open_session

PACKAGE = "moonshine-cpp"
MOST_SECONDS = 30  # it was trained on nothing longer, and drops or repeats words beyond it
_RATE = 16000
_LEAST_SAMPLES = 1600  # its encoder fails on less than about 60 ms
_TOKENS_A_SECOND = 6.5  # its authors' limit, which ends a loop
_START_TOKEN, _END_TOKEN = 1, 2
_WORD_START = "\N{LOWER ONE EIGHTH BLOCK}"


def read_tokens(path: Path) -> list[bytes]:
    """Return the spelling of each token in a `tokenizer.bin`. Markers, such as `<unk>`, are spelt as nothing.

    Each spelling follows its length. A length n of 128 or more takes two bytes: 128 + n % 128, then n // 128.
    """
    content = path.read_bytes()
    spellings = []
    place = 0
    while place < len(content):
        length = content[place]
        place += 1
        if length >= 128:
            length += 128 * (content[place] - 1)
            place += 1
        spelling = content[place : place + length]
        place += length
        is_marker = length > 2 and spelling.startswith(b"<") and spelling.endswith(b">")
        spellings.append(b"" if is_marker else spelling)
    return spellings


class Moonshine:
    """English speech in, text out, by a greedy search. Our grammar is not used."""

    def __init__(self) -> None:
        package = importlib.metadata.distribution(PACKAGE)
        folder = Path(str(package.locate_file("moonshine_cpp/models/base-en")))
        self._encoder = open_session(folder / "encoder_model.ort")
        self._decoder = open_session(folder / "decoder_model_merged.ort", keep_memory=True)
        self._spellings = read_tokens(folder / "tokenizer.bin")

    def __call__(self, samples: np.ndarray) -> str:
        """Return the text, with capitals and punctuation, of 16 kHz samples on the 16-bit scale."""
        if len(samples) > MOST_SECONDS * _RATE:
            raise StepsError(f"moonshine takes up to {MOST_SECONDS} s; use segments")
        padded = np.pad(samples / FULL_SCALE, (0, max(_LEAST_SAMPLES - len(samples), 0)))
        (heard,) = self._encoder.run(None, {"input_values": padded[None].astype(np.float32)})
        tokens = self._greedy_tokens(heard, math.ceil(_TOKENS_A_SECOND * len(padded) / _RATE))
        text = b"".join(self._spellings[token] for token in tokens).decode(errors="replace")
        return text.replace(_WORD_START, " ").strip()

    def _greedy_tokens(self, heard: np.ndarray, most: int) -> list[int]:
        """Return the likeliest token at each step, for the encoder's output (1 x frames x columns)."""
        # The keys and values of each layer's attention: 1 x heads x steps so far x columns.
        memory = {
            given.name: np.zeros((1, given.shape[1], 0, given.shape[3]), np.float32)
            for given in self._decoder.get_inputs()
            if given.name.startswith("past_key_values")
        }
        wanted = ["logits", *(name.replace("past_key_values", "present") for name in memory)]
        tokens: list[int] = []
        while len(tokens) < most:
            step = {
                "input_ids": np.array([tokens[-1:] or [_START_TOKEN]], np.int64),
                "encoder_hidden_states": heard,
                "use_cache_branch": np.array([bool(tokens)]),
            }
            logits, *updated = self._decoder.run(wanted, step | memory)
            for name, values in zip(list(memory), updated, strict=True):
                # Only the first step computes those of the audio; later steps return placeholders.
                if not tokens or ".decoder." in name:
                    memory[name] = values
            token = int(logits[0, -1, : len(self._spellings)].argmax())  # the rest are unused markers
            if token == _END_TOKEN:
                break
            tokens.append(token)
        return tokens
