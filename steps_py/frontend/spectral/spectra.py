"""Frames, windows and short-time spectra."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from steps_py.frontend.spectral.config import FeatureConfig
from steps_py.frontend.waveform.signals import Signal, frames_of, reflected

EPSILON = np.finfo(np.float32).eps
EXTRAPOLATION_CUTOFF = 0.1  # cycles a bin: the paper's 0.1 Fs, with the spectrum taken as a signal


def window_function(kind: str, size: int, blackman: float = 0.42) -> np.ndarray:
    """Return Kaldi's window of that name, `size` samples long."""
    angle = 2 * np.pi * np.arange(size) / (size - 1)
    hann = 0.5 - 0.5 * np.cos(angle)
    shapes = {
        "hanning": hann,
        "povey": hann**0.85,
        "hamming": 0.54 - 0.46 * np.cos(angle),
        "sine": np.sin(angle / 2),
        "rectangular": np.ones(size),
        "blackman": blackman - 0.5 * np.cos(angle) + (0.5 - blackman) * np.cos(2 * angle),
    }
    return shapes[kind].astype(np.float32)


def cut_frames(config: FeatureConfig, signal: Signal, first: int, count: int) -> np.ndarray:
    """Return frames (count x samples) from `first` on, of a signal at the analysis rate."""
    factor = config.oversampling
    size = config.window_size
    shift = config.window_shift
    start = first * shift + (0 if config.snip_edges else shift // 2 - size // 2)
    samples = reflected(signal, factor * start, factor * (start + (count - 1) * shift + size))
    frames = frames_of(samples, factor * size, factor * shift).copy()
    if config.remove_dc_offset:
        frames -= (np.einsum("ij->i", frames) / np.float32(factor * size))[:, None]
    return frames


def preemphasize(frames: np.ndarray, coefficient: float, lag: int) -> None:
    """Subtract `coefficient` times the sample `lag` earlier from each frame's samples, in place.

    At twice the rate, a lag of 2 gives the same response below the old Nyquist.
    """
    edge = frames[:, :lag] * np.float32(1 - coefficient)
    flat = frames.reshape(-1)
    flat[lag:] -= np.float32(coefficient) * flat[:-lag]
    frames[:, :lag] = edge


def log_energy(config: FeatureConfig, frames: np.ndarray) -> np.ndarray:
    """Return the natural logarithm of each frame's sum of squares, floored."""
    energy = np.einsum("ij,ij->i", frames, frames) / config.oversampling
    return np.log(np.maximum(energy, max(float(EPSILON), config.energy_floor), dtype=np.float32))


def power_spectrum(frames: np.ndarray, window: np.ndarray, fft_size: int) -> np.ndarray:
    """Return |FFT|^2 of windowed frames: frames x (fft_size / 2 + 1)."""
    padded = np.zeros((len(frames), fft_size), np.float32)
    np.multiply(frames, window, out=padded[:, : len(window)])
    # The "forward" norm keeps NumPy in float32; without a norm it takes the float64 path.
    parts = np.fft.rfft(padded, norm="forward").view(np.float32)
    parts *= fft_size
    parts *= parts
    return parts[:, 0::2] + parts[:, 1::2]


def wosa_autocorrelation(frames: np.ndarray, length: int, shift: int) -> np.ndarray:
    """Return each frame's mean autocorrelation (frames x length) over Hamming-windowed subframes.

    It is float64, because the cosine sum that follows cancels heavily.
    """
    subframes = sliding_window_view(frames, length, axis=1)[:, ::shift]
    spectra = np.fft.rfft(subframes * np.hamming(length), 2 * length)
    return np.fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1))[:, :length]


@cache
def _extrapolator(bins: int, padding: str) -> np.ndarray:
    """Return padding and zero-phase smoothing as one matrix: known bins -> bins from Nyquist to Fs."""
    from scipy.signal import cheby1, sosfiltfilt

    known = np.eye(bins)
    held = np.tile(known[-max(bins // 16, 1) :].mean(axis=0), (bins - 1, 1))
    padded = np.vstack([known, known[-2::-1] if padding == "mirror" else held])
    low_pass = cheby1(8, 0.05, 2 * EXTRAPOLATION_CUTOFF, output="sos")
    smoothed = sosfiltfilt(low_pass, padded, axis=0, padtype="even", padlen=len(padded) - 1)[bins:]
    return (smoothed / smoothed.sum(axis=1, keepdims=True)).T.astype(np.float32)


def extrapolate(power: np.ndarray, padding: str) -> np.ndarray:
    """Return power spectra (frames x bins) continued from Nyquist to the sample rate.

    The smoothing filter rings, so the least power in the top quarter of the known band is a floor.
    """
    bins = power.shape[1]
    floor = power[:, -max(bins // 4, 1) :].min(axis=1, keepdims=True)
    return np.hstack([power, np.maximum(power @ _extrapolator(bins, padding), floor)])
