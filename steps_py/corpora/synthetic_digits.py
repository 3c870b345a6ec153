"""Synthetic connected digits in the style of TIDIGITS, with each voice's formant scale and F0 known."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from steps_py.acoustic.graph.grammar import WORD_LOOP
from steps_py.corpora import sets
from steps_py.corpora.synthesizer import DIGITS, speak
from steps_py.io.atomic import write_bytes
from steps_py.io.outputs import staged_dir
from steps_py.io.text import write_table
from steps_py.options import Options, option

RATE = 16000


@dataclass(frozen=True)
class CorpusOptions(Options):
    """The size and seed of the synthetic corpus."""

    speakers: int = option(8, "speakers in each test set; training has twice as many", low=2, high=500)
    utterances: int = option(12, "digit strings by each speaker", low=1, high=1000)
    seed: int = option(0, "of the random numbers", low=0)


def _voices(
    group: str, count: int, rng: np.random.Generator
) -> Iterator[tuple[str, float | None, float, float]]:
    """Yield each voice's sex, age, formant scale and F0."""
    for number in range(count):
        if group == "children":
            age = 6 + number * 3 % 8
            yield "mf"[number % 2], age, rng.normal(1.5 - 0.022 * age, 0.02), rng.normal(350 - 10 * age, 15)
        elif group == "women":
            yield "f", None, rng.normal(1.15, 0.03), rng.normal(210, 15)
        else:
            yield "m", None, rng.normal(1.0, 0.025), rng.normal(120, 14)


def _write_audio(folder: Path, audio: Mapping[str, bytes]) -> None:
    """Write the files that differ. The others keep their times, so that a study's cache stays valid."""
    changed = {
        name: content
        for name, content in audio.items()
        if not (folder / name).is_file() or (folder / name).read_bytes() != content
    }
    if changed:
        with staged_dir(folder, "prepare", max(changed)) as staging:
            for name, content in changed.items():
                write_bytes(staging / name, content)


def prepare(corpus: Path, data: Path, options: CorpusOptions) -> None:
    """Synthesize the audio into `corpus`, and write its sets.

    Each voice's true values go in spk2true_scale and spk2true_f0, which no stage reads.
    """
    sets.save_whole_words(data, DIGITS)
    for index, name in enumerate(("men", "men_test", "women", "children")):
        rng = np.random.default_rng([options.seed, index])
        utterances = []
        audio = {}
        scales = {}
        pitches = {}
        for number, (sex, age, scale, f0) in enumerate(
            _voices(name, options.speakers * (1 + (name == "men")), rng)
        ):
            speaker = f"{name}-{number:03}"
            scales[speaker] = f"{scale:.3f}"
            pitches[speaker] = f"{f0:.1f}"
            for take in range(options.utterances):
                words = rng.choice(list(DIGITS), rng.choice([1, 2, 3, 4, 5, 7])).tolist()
                path = corpus / name / f"{speaker}-{take:03}.wav"
                wav = io.BytesIO()
                soundfile.write(wav, speak(words, scale, f0, RATE, rng), RATE, format="WAV")
                audio[path.name] = wav.getvalue()
                utterances.append(sets.Utterance(path.stem, speaker, path, words, sex, age))
        _write_audio(corpus / name, audio)
        sets.write_set(data / name, utterances)
        sets.write_word_list(data / name, WORD_LOOP, DIGITS)
        with staged_dir(data / name, "prepare", "spk2true_f0") as staging:
            write_table(staging / "spk2true_scale", scales)
            write_table(staging / "spk2true_f0", pitches)
