"""Whisper's tokens: GPT-2's byte-level BPE, and then special ones such as `<|en|>`."""

import json
from collections.abc import Iterable
from pathlib import Path

from steps_py.io.text import read_text

END = "<|endoftext|>"  # the first of the special tokens
# Tokens are written with a character for each byte: its own if that is visible, and else one from U+0100 on.
_VISIBLE = (*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100))
_INVISIBLE = sorted(set(range(0x100)) - set(_VISIBLE))
_BYTE_OF = {chr(byte): byte for byte in _VISIBLE} | {
    chr(0x100 + at): byte for at, byte in enumerate(_INVISIBLE)
}
_TIME_STEP = 0.02  # seconds between timestamp tokens
# What subtitles mark speakers, sounds and music with.
_MARKS = (
    *'"#()*+/:;<=>@[\\]^_`{|}~「」『』',
    *(mark * count for mark in "<>-()♪" for count in (2, 3)),
    *("[[", "]]", "{{", "}}", "-(", "-[", "('", '("'),
)
_NOTES = "♩♪♫♬♭♮♯"
# The last two are names of one token, for no speech.
_TASK_TOKENS = (
    "startoftranscript",
    "translate",
    "transcribe",
    "startoflm",
    "startofprev",
    "nospeech",
    "nocaptions",
)


def read_tokenizer(path: Path, size: int) -> list[str]:
    """Return a tokenizer.json's `size` tokens in order. Some leave out the timestamps, which come last."""
    content = json.loads(read_text(path))
    numbers = content["model"]["vocab"] | {token["content"]: token["id"] for token in content["added_tokens"]}
    tokens = sorted(numbers, key=numbers.__getitem__)
    return tokens + [f"<|{step * _TIME_STEP:.2f}|>" for step in range(size - len(tokens))]


class Vocabulary:
    """Turns the numbers of tokens into text."""

    def __init__(self, tokens: list[str]) -> None:
        self._tokens = tokens
        self._spellings = [bytes(map(_BYTE_OF.__getitem__, token)) for token in tokens[: tokens.index(END)]]

    def text(self, numbers: Iterable[int]) -> str:
        """Return what the tokens spell. Special tokens spell nothing."""
        spellings = (self._spellings[number] for number in numbers if number < len(self._spellings))
        return b"".join(spellings).decode(errors="replace").strip()

    def non_speech(self) -> list[int]:
        """Return the tokens that a search may not choose, so that it writes only what is said."""
        marks = [mark.encode() for mark in (*_MARKS, *_NOTES)]
        marks += [note.encode()[:2] for note in _NOTES]  # a note may take two tokens
        spellings = {b" -", b" '", *marks, *(b" " + mark for mark in marks)}
        special = {f"<|{name}|>" for name in _TASK_TOKENS}
        found = [number for number, spelling in enumerate(self._spellings) if spelling in spellings]
        return found + [number for number, token in enumerate(self._tokens) if token in special]
