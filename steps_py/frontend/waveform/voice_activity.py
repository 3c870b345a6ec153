"""Telling speech from silence, noise, hum and music, with no model of any language.

Each frequency is set against the room's own level there, which is tracked over time, so a fan or a hum counts
for nothing, and neither does the loudest sound. What stands out is speech only if a voice is near: a door or
a clap has none. And a voice's harmonics never keep still for long, as those of an instrument do.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from steps_py.frontend.waveform import pitch
from steps_py.frontend.waveform.signals import Signal, frames_of, resampled, zero_padded

STEP = 0.02  # seconds from one decision to the next
_HOP = round(STEP * pitch.RATE)
_BLOCK = 750  # the most steps that share one estimate of the background
_BINS = slice(6, 230)  # about 100 to 3600 Hz
_BAND_BINS = 16
# In Gaussian noise, the smoothed power's tenth percentile is about half of its mean.
_BACKGROUND_PERCENTILE = 10
_BACKGROUND_BIAS = 2.0
_ROUNDING_NOISE = 1e-4  # the power in a bin of noise with a third of a 16-bit step
_STANDS_OUT = 2.0  # the ratio of power to background, in the three bands where it is highest
_SHORTEST_VOICING = 3  # steps
_LARGEST_GLIDE = 0.25  # octaves in one step
_CONSONANT_STEPS = 15  # how far from voicing a sound may lie, and still be speech
# Harmonics are compared in windows of 128 ms, which smear those of a voice, and 180 and 360 ms apart.
_LONG_WINDOW = np.hanning(1024).astype(np.float32)
_LONG_BINS = slice(25, 384)  # about 200 to 3000 Hz
_STEADY_LAGS = (9, 18)
_STEADY_CORRELATIONS = (0.6, 0.33)  # at each lag; even a monotonous, synthetic voice stays below them
_LEAST_MUSIC = 50  # voiced steps; one drawn-out vowel may be as steady as a note


class Activity(NamedTuple):
    """What is heard at each STEP of a recording, from time 0. Each array has a value for each step."""

    level: np.ndarray  # in dB above the background, where it stands out most
    sounding: np.ndarray  # whether it stands out at all
    f0: np.ndarray  # in Hz, or 0 where there is no voicing
    steadiness: np.ndarray  # steps x lags: how like those a moment earlier or later the harmonics are

    @property
    def speech(self) -> np.ndarray:
        """Whether each step is voiced, or is a sound so near to voicing that it may be a consonant."""
        near = _moving_mean((self.f0 > 0).astype(np.float32), 2 * _CONSONANT_STEPS + 1) > 1e-3
        return self.sounding & near

    @property
    def is_music(self) -> bool:
        """Whether the harmonics mostly keep still, as in music or a hum."""
        of_voiced = self.steadiness[self.f0 > 0]
        return len(of_voiced) >= _LEAST_MUSIC and bool(
            np.any(np.median(of_voiced, axis=0) > _STEADY_CORRELATIONS)
        )

    def part(self, first: int, end: int) -> "Activity":
        """Return the steps from `first` up to `end`."""
        return Activity(*(values[first:end] for values in self))


def _moving_mean(values: np.ndarray, width: int, axis: int = 0) -> np.ndarray:
    """Return the mean over an odd `width` about each value. The end values are repeated."""
    padding = [(width // 2,) * 2 if own == axis else (0, 0) for own in range(values.ndim)]
    padded = np.moveaxis(np.pad(values, padding, "edge"), axis, 0)
    total = reduce(np.add, (padded[at : at + values.shape[axis]] for at in range(width)))
    return np.moveaxis(total, 0, axis) / width


def _background(power: np.ndarray) -> np.ndarray:
    """Return the room's own power in each bin of some spectra (steps x bins)."""
    smooth = _moving_mean(_moving_mean(power, 5), 3, axis=1)[::2]
    return _BACKGROUND_BIAS * np.percentile(smooth, _BACKGROUND_PERCENTILE, axis=0) + _ROUNDING_NOISE


def _steadiness(signal: Signal, first: int, count: int) -> np.ndarray:
    """Return the correlation of each step's harmonics with those before or after it, whichever is higher."""
    size = len(_LONG_WINDOW)
    start = first * _HOP - size // 2
    frames = frames_of(zero_padded(signal, start, start + (count - 1) * _HOP + size), size, _HOP)
    power = np.abs(np.fft.rfft(frames * _LONG_WINDOW, norm="forward")[:, _LONG_BINS]) ** 2
    levels = np.log(power + 2 * _background(power))
    ripple = levels - _moving_mean(levels, 9, axis=1)
    ripple /= np.linalg.norm(ripple, axis=1, keepdims=True) + 1e-9
    columns = []
    for lag in _STEADY_LAGS:
        ahead = (ripple[:-lag] * ripple[lag:]).sum(axis=1)
        missing = len(power) - len(ahead)
        columns.append(np.maximum(np.pad(ahead, (0, missing)), np.pad(ahead, (missing, 0))))
    return np.column_stack(columns)


def _measure(signal: Signal, first: int, count: int) -> Activity:
    """Return the activity in `count` steps of an 8 kHz signal, which share one background."""
    # Both kinds of frame are cut from one copy, so that the signal is resampled once.
    margin = -(-len(_LONG_WINDOW) // 2 // _HOP)
    signal = zero_padded(signal, (first - margin) * _HOP, (first + count + margin) * _HOP)
    power = pitch.power_spectra(pitch.analysis_frames(signal, margin, count, _HOP))
    ratios = _moving_mean(power, 3) / _background(power)
    bands = ratios[:, _BINS].reshape(len(power), -1, _BAND_BINS).mean(axis=2)
    highest = np.sort(bands, axis=1)[:, -3:].mean(axis=1)
    sounding = highest > _STANDS_OUT
    without_background = power * np.maximum(1 - 1.5 / (ratios + 1e-9), 0.05).astype(np.float32)
    candidates, strengths, _ = pitch.periodicity(without_background)
    f0 = pitch.choose(candidates, strengths) * sounding
    return Activity(10 * np.log10(highest + 1e-9), sounding, f0, _steadiness(signal, margin, count))


def _in_runs(f0: np.ndarray) -> np.ndarray:
    """Return the F0 of the steps that lie in a smooth run. Noise gives a period now and then, by chance."""
    octaves = np.log2(np.maximum(f0, 1))
    continues = (f0[1:] > 0) & (np.abs(np.diff(octaves)) < _LARGEST_GLIDE)
    runs = np.append(0, np.cumsum(~continues))
    return np.where(np.bincount(runs)[runs] >= _SHORTEST_VOICING, f0, 0)


def detect_activity(
    samples: Signal, sample_rate: float, map_blocks: Callable[..., Iterable[Activity]] = map
) -> Activity:
    """Return what is heard in one channel on the 16-bit scale, of any length but 0.

    It is read in blocks. `map_blocks` takes the place of `map`, to spread them over threads.
    """
    signal = resampled(samples, sample_rate, pitch.RATE)
    steps = -(-len(signal) // _HOP)
    blocks = np.array_split(np.arange(steps), -(-steps // _BLOCK))
    parts = map_blocks(lambda block: _measure(signal, int(block[0]), len(block)), blocks)
    whole = Activity(*map(np.concatenate, zip(*parts, strict=True)))
    return whole._replace(f0=_in_runs(whole.f0))
