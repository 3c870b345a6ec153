"""A small formant synthesizer for the digits. Every frequency of a voice is its scale times a man's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steps_py.frontend.waveform.signals import frames_of

_HOP = 0.005  # seconds between spectra
_TAIL = 0.022  # seconds that a resonance rings


class Sound(NamedTuple):
    """One phone of a man's voice. Frequencies are in Hz; voicing and noise are relative amplitudes."""

    milliseconds: float
    formants: tuple[float, float, float]
    voicing: float
    noise: float = 0.0
    noise_centre: float = 3000.0


_SOUNDS = {
    "iy": Sound(150, (280, 2250, 2950), 0.8),
    "ih": Sound(110, (400, 1950, 2550), 0.9),
    "eh": Sound(120, (540, 1800, 2480), 1.0),
    "ey": Sound(130, (470, 2020, 2620), 1.0),
    "aa": Sound(150, (730, 1150, 2450), 1.0),
    "ah": Sound(120, (630, 1200, 2420), 1.0),
    "ao": Sound(150, (540, 830, 2420), 1.0),
    "ow": Sound(150, (510, 930, 2400), 1.0),
    "uw": Sound(140, (320, 930, 2250), 0.8),
    "ax": Sound(60, (490, 1450, 2500), 0.6),
    "y": Sound(80, (340, 2100, 2700), 0.6),
    "w": Sound(80, (310, 660, 2200), 0.5),
    "r": Sound(90, (400, 1150, 1600), 0.6),
    "n": Sound(90, (260, 1500, 2600), 0.25),
    "v": Sound(60, (260, 1100, 2200), 0.15, 0.02, 2000),
    "z": Sound(90, (260, 1500, 2600), 0.15, 0.15, 4300),
    "s": Sound(110, (320, 1500, 2600), 0.0, 0.25, 4500),
    "f": Sound(100, (340, 1100, 2200), 0.0, 0.04, 2000),
    "th": Sound(90, (320, 1400, 2500), 0.0, 0.03, 3400),
    "t": Sound(60, (400, 1700, 2600), 0.0, 0.18, 3300),
    "k": Sound(35, (320, 2000, 2500), 0.0, 0.12, 2100),
    "-": Sound(50, (400, 1600, 2500), 0.0),
}
DIGITS = {
    "one": "w ah n", "two": "t uw uw", "three": "th r iy", "four": "f ao r", "five": "f aa y v",
    "six": "s ih - k s", "seven": "s eh v ax n", "eight": "ey y - t", "nine": "n aa y n",
    "zero": "z ih r ow w", "oh": "ow ow w",
}  # fmt: skip


def _tracks(words: Sequence[str], rng: np.random.Generator) -> np.ndarray:
    """Three formants, voicing, noise and its centre, for each hop."""
    pause = _SOUNDS["-"]
    sounds = []
    for word in words:
        sounds += [_SOUNDS[name] for name in DIGITS[word].split()]
        sounds += [pause._replace(milliseconds=120)] if rng.random() < 0.3 else []
    edge = pause._replace(milliseconds=200)
    targets = np.array([(s.milliseconds, *s.formants, *s[2:]) for s in (edge, *sounds, edge)])
    targets *= np.exp(rng.normal(size=targets.shape) * [0.15, 0.05, 0.04, 0.025, 0.15, 0.2, 0.05])
    lengths = targets[:, 0] / 1000 * rng.uniform(0.85, 1.15)
    held = (np.cumsum(lengths)[:, None] - lengths[:, None] * [0.75, 0.25]).ravel()
    times = np.arange(0, lengths.sum(), _HOP)
    return np.column_stack([np.interp(times, held, np.repeat(column, 2)) for column in targets[:, 1:].T])


def _resonance(hertz: np.ndarray, centre: np.ndarray, bandwidth: np.ndarray) -> np.ndarray:
    return centre**2 / (centre**2 - hertz**2 + 1j * hertz * bandwidth)


def _filtered(source: np.ndarray, responses: np.ndarray, hop: int, size: int) -> np.ndarray:
    """Overlap-add, with one response for each hop."""
    frames = frames_of(source, 2 * hop, hop) * np.hanning(2 * hop + 1)[:-1]
    pieces = np.fft.irfft(np.fft.rfft(frames, size) * responses, size)
    places = hop * np.arange(len(pieces))[:, None] + np.arange(size)
    return np.bincount(places.ravel(), pieces.ravel())[: len(source)]


def speak(words: Sequence[str], scale: float, f0: float, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Return 16-bit samples of the digits `words`, at `rate` Hz.

    Formants are `scale` times a man's. F0 falls through the utterance, and is `f0` Hz at its middle.
    """
    tracks = _tracks(words, rng).astype(np.float32)
    hop = round(_HOP * rate)
    size = 1 << int(np.ceil(np.log2(2 * hop + _TAIL * rate)))
    count = hop * (len(tracks) + 1)
    hertz = (np.fft.rfftfreq(size, 1 / rate) / scale).astype(np.float32)
    tract = 1 / (1 + 1j * hertz / 300)
    for formant in [*tracks.T[:3, :, None], *np.arange(3500, 9000, 1000, dtype=np.float32)]:
        tract = tract * _resonance(hertz, formant, 50 + formant**2 / 60_000)
    # An endless tube has more resonances still; without them the top octave would die away.
    tract *= np.exp(np.minimum(hertz, 9000) ** 2 / 1e7)
    voicing, noise, centre = tracks.T[3:, :, None]
    hiss = hertz / centre * _resonance(hertz, centre, centre / 2)

    def at_level(response: np.ndarray, level: np.ndarray) -> np.ndarray:
        return response * (level / np.sqrt(np.mean(np.abs(response) ** 2, axis=1, keepdims=True)))

    pitch = f0 * np.linspace(1.08, 0.92, count) * (1 + 0.01 * np.sin(np.arange(count) * 35 / rate))
    phase = np.pi * np.cumsum(pitch) / rate
    harmonics = int(rate / 2 / pitch.max())
    pulses = (np.sin((2 * harmonics + 1) * phase) / np.sin(phase) - 1) / np.sqrt(2 * harmonics)
    speech = _filtered(pulses + 0.05 * rng.normal(size=count), at_level(tract, voicing), hop, size)
    speech += _filtered(rng.normal(size=count), at_level(hiss, noise), hop, size)
    samples = speech * (rng.uniform(6000, 14000) / np.abs(speech).max()) + 20 * rng.normal(size=count)
    return samples.round().astype(np.int16)
