"""Moving formants by linear prediction (LP), on the power spectrum of each frame.

A frame's spectrum is its residual's over |A|^2, where A(z) is the prediction-error filter. To pass the
residual through another filter 1 / B(z) is therefore to multiply the spectrum by |A|^2 / |B|^2, and no
waveform has to be made.
"""

import zlib

import numpy as np

_NOISE_FLOOR = 1e-9  # share of a frame's energy added as white noise, so that a pure tone has a predictor


def bin_angles(fft_size: int) -> np.ndarray:
    """Return the frequency of each bin of a real FFT, in radians a sample."""
    return 2 * np.pi * np.arange(fft_size // 2 + 1) / fft_size


def error_filters(power: np.ndarray, fft_size: int, order: int) -> np.ndarray:
    """Return each frame's prediction-error filter [1, a1 ... ap], by Levinson's recursion.

    `power` is frames x bins, and the result frames x (order + 1). A silent frame gets [1, 0 ... 0].
    """
    cosines = np.cos(np.outer(np.arange(order + 1), bin_angles(fft_size)))
    cosines[:, 1 : (fft_size + 1) // 2] *= 2  # these bins stand for their mirror images too
    correlation = cosines @ power.T.astype(np.float64)
    filters = np.zeros_like(correlation)
    filters[0] = 1
    error = correlation[0] * (1 + _NOISE_FLOOR) + 1e-20
    for step in range(1, order + 1):
        reflection = -np.einsum("kt,kt->t", filters[:step], correlation[step:0:-1]) / error
        filters[1 : step + 1] += reflection * filters[step - 1 :: -1]
        error *= 1 - reflection**2
    return filters.T


def _squared_response(filters: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return |A|^2 (frames x angles) of each row of `filters`."""
    phases = np.outer(np.arange(filters.shape[1]), angles)
    return (filters @ np.cos(phases)) ** 2 + (filters @ np.sin(phases)) ** 2


def _refiltered(power: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Return the spectra with the envelope 1 / `new` in place of 1 / `old`."""
    return power * (old / np.maximum(new, 1e-12)).astype(np.float32)


def all_pass_angles(angles: np.ndarray, alpha: float) -> np.ndarray:
    """Return the phase lag of D(z) = (1/z - alpha) / (1 - alpha/z) at each angle, in radians."""
    return angles + 2 * np.arctan2(alpha * np.sin(angles), 1 - alpha * np.cos(angles))


def warp_formants(power: np.ndarray, fft_size: int, order: int, alpha: float) -> np.ndarray:
    """Return power spectra (frames x bins) with each delay of the LP filter replaced by an all-pass.

    This is the formant modification of Kathania, Kadiri, Alku and Kurimo (2020). A positive `alpha`
    lowers the formants, the lowest by the factor (1 - alpha) / (1 + alpha). Harmonics stay in place.
    """
    filters = error_filters(power, fft_size, order)
    angles = bin_angles(fft_size)
    warped = _squared_response(filters, all_pass_angles(angles, alpha))
    return _refiltered(power, _squared_response(filters, angles), warped)


def poles_of(filters: np.ndarray) -> np.ndarray:
    """Return the roots (frames x order, complex) of prediction-error filters (frames x order + 1)."""
    order = filters.shape[1] - 1
    companion = np.tile(np.eye(order, k=-1), (len(filters), 1, 1))
    companion[:, 0] = -filters[:, 1:]
    return np.linalg.eigvals(companion).astype(complex)


def pole_factors(order: int, jitter: float, key: str) -> np.ndarray:
    """Return a factor for each pair of poles, uniform within 1 +- `jitter` and decided by `key`."""
    # RandomState is the one generator whose stream NumPy promises never to change.
    generator = np.random.RandomState(zlib.crc32(key.encode()))
    return generator.uniform(1 - jitter, 1 + jitter, order // 2)


def move_poles(power: np.ndarray, fft_size: int, order: int, factors: np.ndarray) -> np.ndarray:
    """Return power spectra (frames x bins) with the n-th lowest resonance times `factors[n]` in frequency.

    This is LPC Augment (arXiv 2202.09529). Each pole keeps its radius, and so its bandwidth. Real poles
    stay, and a pair that would pass Nyquist stops there.
    """
    filters = error_filters(power, fft_size, order)
    poles = poles_of(filters)
    is_real = poles.imag == 0
    pole_angles = np.angle(poles)
    # Sorted by frequency with the real poles last, the two poles of a pair are neighbours.
    ranks = np.where(is_real, np.inf, np.abs(pole_angles)).argsort(axis=1).argsort(axis=1)
    scales = np.where(is_real, 1, np.append(factors, 1)[ranks // 2])
    moved = np.abs(poles) * np.exp(1j * np.clip(pole_angles * scales, -np.pi, np.pi))
    rebuilt = np.zeros(filters.shape, complex)
    rebuilt[:, 0] = 1
    for pole in moved.T:
        rebuilt[:, 1:] -= pole[:, None] * rebuilt[:, :-1]
    angles = bin_angles(fft_size)
    return _refiltered(power, _squared_response(filters, angles), _squared_response(rebuilt.real, angles))
