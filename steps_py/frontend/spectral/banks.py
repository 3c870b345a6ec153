"""Filter banks and their warping. A filter centred at f moves to f / warp."""

from dataclasses import dataclass, replace

import numpy as np

from steps_py.errors import StepsError
from steps_py.frontend.spectral.config import FeatureConfig

MIN_LINEAR_WARP = 0.5  # gap fillers supply the spectrum up to twice Nyquist
MAX_GRID = 201


@dataclass(frozen=True)
class FilterBank:
    """A bank at one warp. `weights` (inputs x filters) acts on a spectrum, or WOSA's autocorrelation.

    `left`, `centres` and `right` give each filter's place in Hz; for WOSA, the window's main lobe.
    """

    weights: np.ndarray
    left: np.ndarray
    centres: np.ndarray
    right: np.ndarray


def hertz_to_mel(hertz: np.ndarray | float) -> np.ndarray:
    """Return 1127 ln(1 + f / 700)."""
    return 1127 * np.log1p(np.maximum(hertz, -699) / 700)


def mel_to_hertz(mels: np.ndarray) -> np.ndarray:
    """Return the frequencies in Hz at these points of the mel scale."""
    return 700 * np.expm1(mels / 1127)


def to_scale(config: FeatureConfig, hertz: np.ndarray) -> np.ndarray:
    """Return frequencies on the scale that spaces the filters evenly: mel, or the logarithm."""
    if config.frequency_scale == "log":
        return np.log(np.maximum(hertz, 1e-3))
    return hertz_to_mel(hertz)


def unwarped_edges(config: FeatureConfig) -> np.ndarray:
    """Return the bank's low edge, every filter's centre and the high edge, in Hz."""
    low, high = to_scale(config, np.array([config.low_freq, config.top_freq]))
    points = np.linspace(low, high, config.num_mel_bins + 2)
    return np.exp(points) if config.frequency_scale == "log" else mel_to_hertz(points)


def warp_frequencies(config: FeatureConfig, hertz: np.ndarray, warp: float) -> np.ndarray:
    """Return where a warp puts these frequencies, in Hz.

    The map is Kaldi's piecewise-linear one, which keeps the bank's edges, or f / warp with a gap filler.
    """
    if not 0 < warp < np.inf:
        raise StepsError(f"warp {warp:g} is not a positive number")
    if warp == 1:
        return hertz
    if config.vtln_gap != "piecewise":
        if warp < MIN_LINEAR_WARP:
            raise StepsError(f"warp {warp:g} is below {MIN_LINEAR_WARP}, the limit of linear warping")
        return hertz / warp
    low = config.low_freq
    high = config.top_freq
    vtln_high = config.top_knee
    if not low < config.vtln_low < vtln_high < high:
        raise StepsError(
            f"warping needs low-freq < vtln-low < vtln-high < high-freq, "
            f"but they are {low:g}, {config.vtln_low:g}, {vtln_high:g} and {high:g} Hz"
        )
    knees = np.array([config.vtln_low * max(1, warp), vtln_high * min(1, warp)])
    if knees[0] >= knees[1]:
        raise StepsError(f"warp {warp:g} makes the cut-offs cross: {knees[0]:g} Hz and {knees[1]:g} Hz")
    inside = np.interp(hertz, [low, *knees, high], [low, *(knees / warp), high])
    return np.where((hertz < low) | (hertz > high), hertz, inside)


def bin_frequencies(config: FeatureConfig) -> np.ndarray:
    """Return the frequency in Hz of each bin of the spectrum that a triangular bank is given."""
    bins = config.oversampling * config.fft_size // 2 + 1
    bins = 2 * bins - 1 if config.vtln_gap == "extrapolate" else bins
    return np.arange(bins) * config.sample_frequency / config.fft_size


def wosa_bank(config: FeatureConfig, centres: np.ndarray) -> FilterBank:
    """Return the cosines that read an autocorrelation's spectrum at `centres`."""
    lags = np.arange(config.oversampling * config.samples(config.wosa_length))[:, None]
    weights = 2 * np.cos(2 * np.pi * lags * centres / (config.oversampling * config.sample_frequency))
    weights[0] = 1
    half_lobe = 2000 / config.wosa_length
    return FilterBank(weights, centres - half_lobe, centres, centres + half_lobe)


def _kaldi_mel(hertz: np.ndarray) -> np.ndarray:
    return 1127 * np.log(1 + hertz.astype(np.float32) / 700, dtype=np.float64).astype(np.float32)


def _kaldi_corners(config: FeatureConfig, warp: float) -> np.ndarray:
    """Return Kaldi's own bank's corners (3 x filters) in mel.

    Rounding them as Kaldi does brings the features eight times closer to its own.
    """
    low, high, factor = np.array([config.low_freq, config.top_freq, warp], np.float32)
    first, last = _kaldi_mel(np.array([low, high]))
    steps = np.arange(config.num_mel_bins + 2, dtype=np.float32)
    edges = first + steps * ((last - first) / (config.num_mel_bins + 1))
    if warp != 1:
        hertz = 700 * (np.exp(edges / 1127, dtype=np.float64).astype(np.float32) - 1)
        scale = 1 / factor
        left = config.vtln_low * np.maximum(factor, 1)
        right = config.top_knee * np.minimum(factor, 1)
        below = low + (scale * left - low) / (left - low) * (hertz - low)
        above = high + (high - scale * right) / (high - right) * (hertz - high)
        cases = [(hertz < low) | (hertz > high), hertz < left, hertz < right]
        edges = _kaldi_mel(np.select(cases, [hertz, below, scale * hertz], above))
    return np.stack([edges[:-2], edges[1:-1], edges[2:]])


def _triangles(config: FeatureConfig, warp: float) -> FilterBank:
    """Return the triangular bank at this warp, before any change of its gains."""
    edges = unwarped_edges(config)
    corners = np.stack([edges[:-2], edges[1:-1], edges[2:]])
    if config.filter_bank == "uniform":
        corners = corners[1] + config.uniform_bandwidth * np.array([[-0.5], [0], [0.5]])
    warped = warp_frequencies(config, corners, warp)
    # A fixed bandwidth slides the unwarped triangle along; a scaled one redraws it.
    fixed = config.vtln_bandwidth == "fixed"
    slide, shape = (warped[1] - corners[1], corners) if fixed else (np.zeros(1), warped)
    position = bin_frequencies(config)[:, None] - slide
    left, centre, right = shape
    as_in_kaldi = config.filter_bank == config.frequency_scale == "mel"
    if as_in_kaldi and (warp == 1 or (config.vtln_gap == "piecewise" and not fixed)):
        position = _kaldi_mel(position)
        left, centre, right = _kaldi_corners(config, warp)
    elif config.filter_bank == "mel":
        position = to_scale(config, position)
        left, centre, right = to_scale(config, shape)
    weights = np.maximum(
        0, np.minimum((position - left) / (centre - left), (right - position) / (right - centre))
    )
    return FilterBank(weights.astype(np.float32), *(shape + slide))


def make_bank(config: FeatureConfig, warp: float = 1.0) -> FilterBank:
    """Return the filter bank that `config` describes, at this warp."""
    if config.filter_bank == "wosa":
        return wosa_bank(config, warp_frequencies(config, unwarped_edges(config)[1:-1], warp))
    bank = _triangles(config, warp)
    gains = bank.weights.sum(axis=0)
    empty = (gains < 1e-6) & (bank.right <= bin_frequencies(config)[-1] + 1e-3)
    if empty.any():
        raise StepsError(
            f"filter {empty.argmax() + 1} covers no FFT bin at warp {warp:g}; use fewer --num-mel-bins"
            # A warp below 1 squeezes every filter above the knee into what is left of the band.
            + (", or a lower --vtln-high" if warp < 1 and config.vtln_gap == "piecewise" else "")
        )
    if config.vtln_gain == "raw":
        return bank
    model = _triangles(replace(config, vtln_gap="piecewise"), warp if config.vtln_gain == "piecewise" else 1)
    return replace(bank, weights=bank.weights * (model.weights.sum(axis=0) / np.maximum(gains, 1e-6)))


def missing_filters(config: FeatureConfig, warp: float) -> np.ndarray:
    """Return the indices of the filters with any support above Nyquist after linear warping."""
    return np.flatnonzero(_triangles(replace(config, vtln_gap="missing"), warp).right > config.nyquist + 1e-3)


def parse_grid(text: str) -> np.ndarray:
    """Return the warps that `first:last:step` names, both ends included."""
    try:
        first, last, step = map(float, text.split(":"))
        count = int((last - first) / step + 1e-6) + 1
    except (ValueError, ZeroDivisionError, OverflowError):
        raise StepsError(f"a warp grid is first:last:step, such as 0.70:1.12:0.02, not '{text}'") from None
    if not (0 < first <= last and 0 < count <= MAX_GRID):
        raise StepsError(f"warp grid '{text}' has {count} points; it must rise, and the limit is {MAX_GRID}")
    return np.round(first + step * np.arange(count), 6)
