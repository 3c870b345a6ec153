"""Changes to an utterance's power spectra, made before the filter bank and so shared by all warps."""

import logging
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from steps_py.frontend.spectral import prediction
from steps_py.frontend.spectral.banks import hertz_to_mel, mel_to_hertz
from steps_py.frontend.spectral.config import FeatureConfig
from steps_py.frontend.spectral.spectra import EPSILON
from steps_py.frontend.waveform.pitch import median_pitch
from steps_py.frontend.waveform.signals import Signal

log = logging.getLogger(__name__)

Edit = Callable[[np.ndarray], np.ndarray]  # power spectra (frames x bins) -> the same shape

# The lifter, in pitch periods: it passes everything up to the first, and nothing from the second on.
_LIFTER_FLAT = 0.6
_LIFTER_END = 0.8


def shift_on_mel_scale(power: np.ndarray, bin_width: float, mels: float) -> np.ndarray:
    """Return power spectra (frames x bins, `bin_width` Hz apart) moved down the mel scale by `mels`.

    This is the F0 normalization of Yeung, Fan and Alwan (arXiv 2102.09106). Each new bin is the mean
    of the band that moves into it. Past either end the spectrum is taken to be its mirror image.
    """
    last = power.shape[1] - 1
    edges = (np.arange(last + 2) - 0.5) * bin_width
    sources = mel_to_hertz(hertz_to_mel(edges) + mels) / bin_width + 0.5
    cells = np.floor(sources).astype(int)
    reached = np.arange(cells[0], cells[-1] + 1)
    mirrored = last - np.abs(reached % (2 * last) - last)
    values = power.T[mirrored].astype(np.float64)
    below = np.cumsum(values, axis=0) - values
    rows = cells - cells[0]
    integrals = below[rows] + (sources - cells)[:, None] * values[rows]
    means = np.diff(integrals, axis=0) / np.diff(sources)[:, None]
    return np.maximum(means.T, 0).astype(np.float32)


@lru_cache(maxsize=64)
def _lifter_matrices(fft_size: int, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the maps from a log spectrum to its low cepstrum, and from that, liftered, back."""
    quefrencies = np.arange(min(int(_LIFTER_END * period), (fft_size - 1) // 2) + 1)
    lifter = np.interp(quefrencies / period, [_LIFTER_FLAT, _LIFTER_END], [1, 0])
    lifter[1:] *= 2  # for the negative quefrencies
    cosines = np.cos(np.outer(quefrencies, prediction.bin_angles(fft_size)))
    analysis = cosines.T / fft_size
    analysis[1 : (fft_size + 1) // 2] *= 2  # for the negative frequencies
    return analysis.astype(np.float32), (lifter[:, None] * cosines).astype(np.float32)


def smooth_harmonics(power: np.ndarray, fft_size: int, period: int) -> np.ndarray:
    """Return power spectra (frames x bins) without the ripple of harmonics `period` samples long.

    This is the pitch-adaptive liftering of Shahnawazuddin, Dey and Sinha (2016): the ripple lies at
    the period and its multiples in the cepstrum, so a lifter that ends short of it leaves the envelope.
    """
    analysis, synthesis = _lifter_matrices(fft_size, period)
    return np.exp(np.log(np.maximum(power, EPSILON)) @ analysis @ synthesis)


def _pitch_edits(config: FeatureConfig, signal: Signal, key: str) -> list[Edit]:
    """Return the edits that follow the utterance's median F0; none, with a warning, if it has no F0."""
    f0 = median_pitch(signal, config.analysis_rate)
    if not f0:
        name = f"utterance {key}" if key else "the utterance"
        log.warning("%s has no voiced frame, so --pitch-smoothing and --f0-reference leave it alone", name)
        return []
    edits: list[Edit] = []
    if config.pitch_smoothing:
        period = round(config.analysis_rate / f0)
        edits.append(partial(smooth_harmonics, fft_size=config.analysis_fft_size, period=period))
    if config.f0_reference:
        mels = float(hertz_to_mel(f0) - hertz_to_mel(config.f0_reference))
        bin_width = config.sample_frequency / config.fft_size
        edits.append(partial(shift_on_mel_scale, bin_width=bin_width, mels=mels))
    return edits


def spectrum_edits(config: FeatureConfig, signal: Signal, key: str) -> list[Edit]:
    """Return the edits that `config` asks for, in order, for one utterance at the analysis rate."""
    edits: list[Edit] = []
    fft_size = config.analysis_fft_size
    if config.pole_jitter:
        order = config.jitter_order
        factors = prediction.pole_factors(order, config.pole_jitter, key)
        edits.append(partial(prediction.move_poles, fft_size=fft_size, order=order, factors=factors))
    if config.lp_alpha:
        order = config.formant_order
        edits.append(partial(prediction.warp_formants, fft_size=fft_size, order=order, alpha=config.lp_alpha))
    if config.pitch_smoothing or config.f0_reference:
        edits += _pitch_edits(config, signal, key)
    return edits
