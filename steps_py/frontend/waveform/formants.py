"""The third formant of voiced frames, by linear prediction on the band up to 4 kHz."""

import numpy as np

from steps_py.frontend.waveform import pitch
from steps_py.frontend.waveform.signals import Signal, resampled

HOP = 160
F3_RANGE = (1500.0, 3900.0)
_LOW_VOICE = 165.0  # Hz; below it, expect a long vocal tract with one more resonance in the band
_BIN = 5.0  # Hz
_SIZE = 200
_MAX_BANDWIDTH = 600.0
_QUIET = 10 ** (-15 / 10)
WARP_RANGE = (0.7, 1.3)


def _poles(frames: np.ndarray, order: int) -> np.ndarray:
    """Return the poles (frames x order) of linear prediction on pre-emphasized, windowed frames."""
    emphasized = (frames[:, 1:] - 0.97 * frames[:, :-1].astype(np.float64)) * np.hamming(frames.shape[1] - 1)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(emphasized, 256)) ** 2)[:, : order + 1]
    correlation[:, 0] = correlation[:, 0] * (1 + 1e-9) + 1e-9
    lags = np.abs(np.subtract.outer(np.arange(order), np.arange(order)))
    companion = np.tile(np.eye(order, k=-1), (len(frames), 1, 1))
    companion[:, 0] = np.linalg.solve(correlation[:, lags], correlation[:, 1:, None])[:, :, 0]
    return np.linalg.eigvals(companion)


def third_formants(frames: np.ndarray, order: int) -> np.ndarray:
    """Return the third sharp resonance of each frame (frames x samples, at 8 kHz) in Hz, or 0."""
    poles = _poles(frames, order)
    frequency = np.angle(poles) * pitch.RATE / (2 * np.pi)
    bandwidth = -np.log(np.maximum(np.abs(poles), 1e-9)) * pitch.RATE / np.pi
    sharp = (frequency > 200) & (frequency < F3_RANGE[1]) & (bandwidth < _MAX_BANDWIDTH)
    third = np.sort(np.where(sharp, frequency, np.inf), axis=1)[:, 2]
    return np.where((third > F3_RANGE[0]) & (third < F3_RANGE[1]), third, 0)


class F3Average:
    """A running mean of F3 over loud voiced frames. Causal, and constant in memory.

    Only the middle half of the values counts, since a missed or spurious resonance is a gross error.
    """

    def __init__(self) -> None:
        self.histogram = np.zeros(int(F3_RANGE[1] / _BIN) + 1, np.int64)
        self.loudest = 0.0

    def add_frames(self, signal: Signal, first: int, count: int) -> None:
        """Take in `count` analysis frames, 20 ms apart, of an 8 kHz signal, from frame `first` on."""
        frames = pitch.analysis_frames(signal, first, count, HOP)
        f0, strength, energy = pitch.periodicity(pitch.power_spectra(frames))
        self.loudest = max(self.loudest, float(energy.max()))
        margin = (frames.shape[1] - _SIZE) // 2
        f0 = np.where(energy > _QUIET * self.loudest, pitch.choose(f0, strength), 0)
        for order, usable in ((9, (f0 > 0) & (f0 < _LOW_VOICE)), (8, f0 >= _LOW_VOICE)):
            if usable.any():
                f3 = third_formants(frames[usable, margin:-margin], order)
                np.add.at(self.histogram, np.round(f3[f3 > 0] / _BIN).astype(int), 1)

    def add(self, samples: Signal, sample_rate: float) -> None:
        """Take in a whole utterance."""
        signal = resampled(samples, sample_rate, pitch.RATE)
        self.loudest = 0.0
        count = len(signal) // HOP
        for first in range(0, count, 1024):
            self.add_frames(signal, first, min(1024, count - first))

    @property
    def count(self) -> int:
        """The number of frames in which F3 was measured."""
        return int(self.histogram.sum())

    @property
    def mean(self) -> float:
        """The mean F3 in Hz; 0 before any voiced frame."""
        if not self.count:
            return 0.0
        middle = np.diff(np.clip(np.cumsum(self.histogram) / self.count, 0.25, 0.75), prepend=0.25)
        return float(np.average(np.arange(len(middle)), weights=middle) * _BIN)

    def warp(self, reference: float) -> float:
        """Return `reference` (Hz) over the mean F3, to the nearest 0.005; 1 before any voiced frame."""
        return round(float(np.clip(reference / self.mean, *WARP_RANGE)) * 200) / 200 if self.count else 1.0
