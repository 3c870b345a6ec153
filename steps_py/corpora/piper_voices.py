"""Synthetic native speech from Piper's voices. Piper is under the GPL, so it runs as a program of its own."""

import logging
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter, resample_poly

from steps_py.corpora.sets import Utterance
from steps_py.errors import StepsError, failure_cause
from steps_py.frontend.encoder.hub import download
from steps_py.io.atomic import scratch_dir, write_text
from steps_py.io.audio import open_audio
from steps_py.io.outputs import staged_dir
from steps_py.io.text import read_text
from steps_py.io.wav_writer import write_wav

log = logging.getLogger(__name__)

RATE = 16000
_SENTENCES = "sentences.txt"


class Voice(NamedTuple):
    """One of Piper's American voices, changed so that it stands for another speaker."""

    name: str
    size: float  # a factor on formants and pitch; above 1 is a smaller speaker
    pace: float  # a factor on the number of words in a second

    @property
    def speaker(self) -> str:
        """Its id in a data directory."""
        return f"synthetic-{self.name}-{round(100 * self.size):03d}"


# Both were trained on public-domain LibriVox recordings. The last few have a child's formants.
VOICES = (
    Voice("john", 0.92, 1.0), Voice("john", 0.96, 1.25), Voice("john", 1.0, 1.1),
    Voice("john", 1.06, 1.2), Voice("john", 1.12, 0.95), Voice("john", 1.2, 1.1),
    Voice("ljspeech", 0.86, 1.1), Voice("ljspeech", 0.93, 1.25), Voice("ljspeech", 1.0, 1.15),
    Voice("ljspeech", 1.08, 1.2), Voice("ljspeech", 1.16, 1.0), Voice("ljspeech", 1.25, 0.9),
)  # fmt: skip


def _run_piper(voice: Voice, sentences: Path, out: Path) -> list[Path]:
    """Return a WAV file for each line of `sentences`, in order."""
    if not find_spec("piper"):
        raise StepsError("synthetic voices need Piper: pip install 'steps-py[english-recipe]'")
    model = f"en/en_US/{voice.name}/medium/en_US-{voice.name}-medium.onnx"
    weights, settings = (download("rhasspy/piper-voices", file) for file in (model, f"{model}.json"))
    # Resampling will change the pace by the voice's size, so that is undone beforehand.
    flags = {"model": weights, "config": settings, "input-file": sentences, "output-dir": out}
    command = [sys.executable, "-m", "piper", f"--length-scale={voice.size / voice.pace}"]
    done = subprocess.run(
        [*command, *(f"--{name}={value}" for name, value in flags.items())], capture_output=True, text=True
    )
    if done.returncode:
        raise StepsError(f"Piper failed with {voice.name}: {failure_cause(done.stderr, done.returncode)}")
    return sorted(out.glob("*.wav"), key=lambda path: int(path.stem))  # it names them by the clock


def in_a_room(speech: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Add pauses at both ends, and noise 20 to 50 dB below the speech, at a random 16-bit level."""
    padded = np.pad(speech, random.integers(RATE // 20, RATE // 3, 2))
    noise = lfilter([1], [1, -random.uniform(0, 0.95)], random.normal(size=len(padded)))
    noisy = padded + noise * speech.std() / noise.std() * 10 ** (-random.uniform(20, 50) / 20)
    return noisy * random.uniform(3000, 25000) / np.abs(noisy).max()


def speak(voice: Voice, sentences: Sequence[Sequence[str]], folder: Path) -> list[Utterance]:
    """Write a 16 kHz recording of each sentence to `folder`, unless it has those already."""
    text = "".join(f"{' '.join(words).capitalize()}.\n" for words in sentences)
    keys = [f"{voice.speaker}-{number:04d}" for number in range(len(sentences))]
    if not ((folder / _SENTENCES).is_file() and read_text(folder / _SENTENCES) == text):
        log.info("  synthesizing %d sentences as %s", len(sentences), voice.speaker)
        random = np.random.default_rng(list(voice.speaker.encode()))
        with staged_dir(folder, "prepare", _SENTENCES) as staging, scratch_dir(folder) as scratch:
            write_text(staging / _SENTENCES, text)
            for key, path in zip(keys, _run_piper(voice, staging / _SENTENCES, scratch), strict=True):
                with open_audio(str(path)) as audio:
                    speech = resample_poly(
                        audio.pick_channel(0, key)[:], RATE // 50, round(audio.rate * voice.size / 50)
                    )
                write_wav(staging / f"{key}.wav", [in_a_room(speech, random)], RATE)
    pairs = zip(keys, sentences, strict=True)
    return [Utterance(key, voice.speaker, folder / f"{key}.wav", words) for key, words in pairs]
