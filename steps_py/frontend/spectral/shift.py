"""The scale-transform paper's shift: how far a voice's spectrum lies above a reference, in filters.

The paper takes a centre of gravity (its equation 8) in each of three bands, counts a band only in frames
where it is loud, averages, and subtracts a reference. It does not say where the bands lie. A centre of
gravity moves with the spectrum only if its band holds a peak and moves too: in a fixed band, energy that
leaves at one edge is replaced at the other. So ours start on a man's first three formants, and the shift
is the distance that they must slide for the centres of gravity to be in their middles.
"""

from collections.abc import Callable, Iterable

import numpy as np

from steps_py.errors import StepsError
from steps_py.frontend.spectral.banks import hertz_to_mel, to_scale
from steps_py.frontend.spectral.config import FeatureConfig

FORMANT_BANDS = ((190.0, 920.0), (1300.0, 2000.0), (2200.0, 2900.0))  # Hz; further bands are 1 kHz wide
_TRIED_MELS = np.arange(-12, 17) * 25.0  # from a very long vocal tract to an infant's


def _in_filters(config: FeatureConfig, hertz: np.ndarray) -> np.ndarray:
    """Return frequencies as positions along the bank, where 0 is the first filter's centre."""
    low, high = to_scale(config, np.array([config.low_freq, config.top_freq]))
    return (to_scale(config, hertz) - low) / (high - low) * (config.num_mel_bins + 1) - 1


class ShiftEstimator:
    """Gathers centres of gravity over an utterance, or over all of a speaker's, in constant memory."""

    def __init__(self, config: FeatureConfig) -> None:
        self._config = config
        higher = [(1000.0 * band, 1000.0 * band + 1000) for band in range(3, config.shift_bands)]
        edges = _in_filters(config, np.array([*FORMANT_BANDS, *higher][: config.shift_bands]))
        octave = np.array([1000.0, 2000.0])
        filters_per_mel = np.diff(_in_filters(config, octave)) / np.diff(hertz_to_mel(octave))
        self._shifts = _TRIED_MELS * filters_per_mel
        middles = edges.mean(axis=1)[:, None] + self._shifts
        # Filters x bands x shifts. A filter that a band's edge cuts belongs to it in part.
        offsets = np.arange(config.num_mel_bins)[:, None, None] - middles
        members = np.clip(np.diff(edges) / 2 + 0.5 - np.abs(offsets), 0, 1)
        if not members.any():
            raise StepsError("shift normalization needs a filter bank that covers the formants")
        self._members = members.reshape(config.num_mel_bins, -1)
        self._moments = (members * offsets).reshape(config.num_mel_bins, -1)
        self._totals = np.zeros(middles.size)
        self._counts = np.zeros(middles.size)

    def add(self, blocks: Callable[[], Iterable[np.ndarray]]) -> None:
        """Take in one utterance. `blocks()` yields its filter outputs (frames x filters) and is run twice."""
        peaks = np.zeros(len(self._totals))
        for block in blocks():
            peaks = np.maximum(peaks, (self._power(block) @ self._members).max(axis=0))
        least = peaks * 10 ** (-self._config.shift_threshold / 10)
        for block in blocks():
            power = self._power(block)
            energy = power @ self._members
            loud = (energy >= least) & (energy > 0)
            self._totals += np.sum(power @ self._moments / np.where(loud, energy, np.inf), axis=0)
            self._counts += loud.sum(axis=0)

    def _power(self, outputs: np.ndarray) -> np.ndarray:
        return outputs if self._config.use_power else outputs.astype(np.float64) ** 2

    @property
    def has_sound(self) -> bool:
        """Whether any frame so far had energy in a band."""
        return bool(self._counts.any())

    @property
    def shift(self) -> float:
        """The shift in filters, less `shift_reference`: positive for a short vocal tract, 0 for silence."""
        if not self.has_sound:
            return 0.0
        by_band = (self._totals / np.maximum(self._counts, 1)).reshape(-1, len(self._shifts))
        return _resting_point(self._shifts, by_band.mean(axis=0)) - self._config.shift_reference


def _resting_point(shifts: np.ndarray, pulls: np.ndarray) -> float:
    """Return the shift at which `pulls`, the centres of gravity less the bands' middles, falls through 0.

    Of several such shifts, the one that holds the bands most firmly wins: where the integral peaks.
    """
    fine = np.linspace(shifts[0], shifts[-1], 50 * (len(shifts) - 1) + 1)
    return float(fine[np.cumsum(np.interp(fine, shifts, pulls)).argmax()])
