"""Signals that are computed slice by slice, so that length costs no memory.

Each value depends on its position alone. Blocks, chunks and whole utterances therefore agree.
"""

import math
import zlib
from functools import cache
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_NOISE_PERIOD = 131071
RESAMPLER_ZEROS = 6


class Signal(Protocol):
    """A one-dimensional array, or anything that slices like one."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> np.ndarray: ...


def zero_padded(signal: Signal, start: int, stop: int) -> np.ndarray:
    """Return samples `start` to `stop`, with zeros where they lie outside the signal."""
    samples = np.zeros(stop - start, np.float32)
    first = max(start, 0)
    last = min(stop, len(signal))
    if first < last:
        samples[first - start : last - start] = signal[first:last]
    return samples


def reflected(signal: Signal, start: int, stop: int) -> np.ndarray:
    """Return samples `start` to `stop`, with the signal mirrored at its ends as Kaldi does."""
    length = len(signal)
    if start >= 0 and stop <= length:
        return np.asarray(signal[start:stop], np.float32)
    index = np.arange(start, stop) % (2 * length)
    index = np.minimum(index, 2 * length - 1 - index)
    first = int(index.min())
    return np.asarray(signal[first : int(index.max()) + 1], np.float32)[index - first]


@cache
def _resampling_filters(source: int, target: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first input sample and the taps for each output phase."""
    cutoff = 0.99 * 0.5 * min(source, target)
    reach = RESAMPLER_ZEROS / (2 * cutoff)
    times = np.arange(target // math.gcd(source, target)) / target
    first = np.ceil((times - reach) * source).astype(np.int64)
    lag = (first[:, None] + np.arange(int(2 * reach * source) + 1)) / source - times[:, None]
    window = np.where(np.abs(lag) < reach, 0.5 + 0.5 * np.cos(np.pi * lag / reach), 0)
    return first, (window * 2 * cutoff * np.sinc(2 * cutoff * lag) / source).astype(np.float32)


class Resampled:
    """Kaldi's resampler: a Hann-windowed sinc with six zeros, cut off at 0.99 of the lower Nyquist."""

    def __init__(self, signal: Signal, source: int, target: int) -> None:
        self.signal = signal
        self.source = source
        self.target = target

    def __len__(self) -> int:
        return -(-len(self.signal) * self.target // self.source)

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, _ = span.indices(len(self))
        if stop <= start:
            return np.zeros(0, np.float32)
        first, taps = _resampling_filters(self.source, self.target)
        if len(first) == 1:  # each sample has the same taps, so nothing need be gathered
            step = self.source // self.target
            begin, end = (at * step + int(first[0]) for at in (start, stop - 1))
            samples = zero_padded(self.signal, begin, end + taps.shape[1])
            return np.einsum("ij,j->i", frames_of(samples, taps.shape[1], step), taps[0])
        period, phase = np.divmod(np.arange(start, stop), len(first))
        begins = period * (self.source // math.gcd(self.source, self.target)) + first[phase]
        samples = zero_padded(self.signal, int(begins[0]), int(begins[-1]) + taps.shape[1])
        windows = sliding_window_view(samples, taps.shape[1])[begins - begins[0]]
        return np.einsum("ij,ij->i", windows, taps[phase])


def resampled(signal: Signal, source: float, target: float) -> Signal:
    """Return the signal at `target` Hz in place of `source`. Samples are computed when they are sliced."""
    return signal if source == target else Resampled(signal, round(source), round(target))


def samples_in(seconds: float, rate: float) -> int:
    """Return the length of `seconds` of audio at `rate` Hz, where a part of a sample counts, as it does
    in resampling. The error of a duration in floating point does not.
    """
    return math.ceil(round(seconds * rate, 6))


class Interpolated:
    """A signal at twice the rate, each new sample the mean of its neighbours."""

    def __init__(self, signal: Signal) -> None:
        self.signal = signal

    def __len__(self) -> int:
        return 2 * len(self.signal)

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, _ = span.indices(len(self))
        samples = reflected(self.signal, start // 2, (stop + 1) // 2 + 1)
        doubled = np.repeat(samples[:-1], 2)
        doubled[1::2] = (samples[:-1] + samples[1:]) / 2
        return doubled[start % 2 :][: stop - start]


@cache
def _noise() -> np.ndarray:
    # RandomState is the one generator whose stream NumPy promises never to change.
    return np.tile(np.random.RandomState(0).standard_normal(_NOISE_PERIOD).astype(np.float32), 2)


class Dithered:
    """A signal plus Gaussian noise from one fixed table, entered at a place that the key chooses."""

    def __init__(self, signal: Signal, amount: float, key: str) -> None:
        self.signal = signal
        self.amount = np.float32(amount)
        self.offset = zlib.crc32(key.encode())

    def __len__(self) -> int:
        return len(self.signal)

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, _ = span.indices(len(self))
        noise = _noise()[(self.offset + start) % _NOISE_PERIOD :]
        noise = (
            noise[: stop - start]
            if stop - start <= len(noise)
            else np.resize(noise[:_NOISE_PERIOD], stop - start)
        )
        return self.signal[start:stop] + self.amount * noise


def frames_of(samples: np.ndarray, size: int, shift: int) -> np.ndarray:
    """Return frames of `size` samples, `shift` apart, as the rows of a view on `samples`."""
    samples = np.ascontiguousarray(samples)
    count = max(0, 1 + (len(samples) - size) // shift)
    return np.ndarray((count, size), samples.dtype, samples, 0, (shift * samples.itemsize, samples.itemsize))
