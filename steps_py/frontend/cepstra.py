"""From log filter outputs to cepstra: the DCT, its shifted form, PROSPECT and the scale transform."""

from collections.abc import Callable, Iterable

import numpy as np

from steps_py.frontend.config import FeatureConfig


def dct_matrix(rows: int, size: int, shift: float = 0.0) -> np.ndarray:
    """The orthonormal DCT-II of a spectrum moved down by `shift` filters (a phase factor).

    With a shift, the spectrum's mean is kept out of the higher rows, so gain still touches C0 alone.
    """
    matrix = np.cos(np.pi / size * np.outer(np.arange(rows), np.arange(size) + 0.5 - shift))
    matrix[1:] -= matrix[1:].mean(axis=1, keepdims=True)
    matrix[0] /= np.sqrt(2)
    return matrix * np.sqrt(2 / size)


def lifter(config: FeatureConfig) -> np.ndarray:
    width = config.cepstral_lifter
    index = np.arange(config.num_ceps)
    return 1 + width / 2 * np.sin(np.pi * index / width) if width else np.ones(config.num_ceps)


def prospect_matrix(cepstra: int, size: int) -> np.ndarray:
    """[C; I - C'C]: a few cepstra, and the part of the spectrum that they leave out."""
    dct = dct_matrix(cepstra, size)
    return np.vstack([dct, np.eye(size) - dct.T @ dct])


def scale_cepstra(log_spectra: np.ndarray, count: int) -> np.ndarray:
    """STCC: |sum_k X[k] exp(-j pi k l / N)|, which no shift along k changes. C0 is the DCT's.

    Constant-Q filters widen with frequency, which is the paper's factor exp(nu / 2).
    """
    size = log_spectra.shape[-1]
    mean = log_spectra.mean(axis=-1, keepdims=True)
    magnitudes = np.abs(np.fft.rfft(log_spectra - mean, 2 * size)[..., :count]) * np.sqrt(2 / size)
    magnitudes[..., :1] = mean * np.sqrt(size)
    return magnitudes


def gravity_shift(blocks: Callable[[], Iterable[np.ndarray]], config: FeatureConfig) -> float:
    """How far, in filters, an utterance's bands have their centres of gravity above their middles.

    `blocks()` yields filter outputs and is run twice: for each band's peak, then for the mean.
    """
    member = np.zeros((config.num_mel_bins, config.shift_bands))
    offset = member.copy()
    for band, filters in enumerate(np.array_split(np.arange(config.num_mel_bins), config.shift_bands)):
        member[filters, band], offset[filters, band] = 1, filters - filters.mean()
    peaks = np.max([(block @ member).max(axis=0) for block in blocks()], axis=0)
    totals, counts = np.zeros((2, config.shift_bands))
    for block in blocks():
        loud = block @ member >= peaks * 10 ** (-config.shift_threshold / 10)
        magnitude = np.sqrt(np.maximum(block, 1e-10))
        totals += ((magnitude @ offset) / (magnitude @ member) * loud).sum(axis=0)
        counts += loud.sum(axis=0)
    return float(np.mean(totals / np.maximum(counts, 1))) - config.shift_reference
