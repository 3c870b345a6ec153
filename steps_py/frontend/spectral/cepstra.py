"""From log filter outputs to cepstra: the DCT, its shifted form, PROSPECT and the scale transform."""

import numpy as np

from steps_py.frontend.spectral.config import FeatureConfig, StccFloor


def dct_matrix(rows: int, size: int, shift: float = 0.0) -> np.ndarray:
    """Return the orthonormal DCT-II (rows x size) of a spectrum moved down by `shift` filters.

    The shift is the phase factor of the scale-transform paper's equation 7. The spectrum's mean is kept
    out of the higher rows, so that gain still touches C0 alone.
    """
    matrix = np.cos(np.pi / size * np.outer(np.arange(rows), np.arange(size) + 0.5 - shift))
    matrix[1:] -= matrix[1:].mean(axis=1, keepdims=True)
    matrix[0] /= np.sqrt(2)
    return matrix * np.sqrt(2 / size)


def lifter(config: FeatureConfig) -> np.ndarray:
    """Return Kaldi's weight for each cepstrum n: 1 + (L / 2) sin(pi n / L), with L `cepstral_lifter`."""
    width = config.cepstral_lifter
    index = np.arange(config.num_ceps)
    return 1 + width / 2 * np.sin(np.pi * index / width) if width else np.ones(config.num_ceps)


def prospect_matrix(cepstra: int, size: int) -> np.ndarray:
    """Return [C; I - C'C], (cepstra + size) x size: a few cepstra, and the spectrum that they leave out."""
    dct = dct_matrix(cepstra, size)
    return np.vstack([dct, np.eye(size) - dct.T @ dct])


def scale_cepstra(log_spectra: np.ndarray, count: int, floor: StccFloor = "ends") -> np.ndarray:
    """Return STCC (rows x count) of log spectra (rows x N filters): |sum_k X[k] exp(-j pi k l / N)|.

    This is the magnitude in the scale-transform paper's equation 7, at every order l; C0 is the DCT's.
    Constant-Q filters widen with frequency, which is the factor exp(nu / 2) of its equation 6.

    The sum takes the spectrum to be zero outside the bank, so a level common to all filters is a box
    that does not move with the formants, and it shows at the odd orders. `floor` says what is taken off
    first: the level at the bank's two "ends", after which neither a shift nor gain changes any order;
    the "mean", which leaves a box; or "none", as the equation is printed.
    """
    size = log_spectra.shape[-1]
    mean = log_spectra.mean(axis=-1, keepdims=True)
    ends = (log_spectra[..., :1] + log_spectra[..., -1:]) / 2
    level = {"ends": ends, "mean": mean, "none": np.float32(0)}[floor]
    magnitudes = np.abs(np.fft.rfft(log_spectra - level, 2 * size)[..., :count]) * np.sqrt(2 / size)
    magnitudes[..., :1] = mean * np.sqrt(size)
    return magnitudes
