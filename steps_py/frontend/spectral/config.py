"""Front-end options. Names and defaults are those of compute-mfcc-feats, followed by ours."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from steps_py.errors import StepsError
from steps_py.frontend.interface import BaseConfig
from steps_py.options import option

Window = Literal["povey", "hamming", "hanning", "rectangular", "sine", "blackman"]
GapFiller = Literal["piecewise", "interpolate", "extrapolate", "oversample", "missing"]
StccFloor = Literal["ends", "mean", "none"]


@dataclass(frozen=True, kw_only=True)
class FeatureConfig(BaseConfig):
    """The options of the spectral front ends: all that decides a feature but the audio and the warp."""

    frame_length: float = option(25.0, "in ms", low=1, high=500)
    frame_shift: float = option(10.0, "in ms", low=1, high=1000)
    preemphasis_coefficient: float = option(0.97, "pre-emphasis", low=0, high=1)
    remove_dc_offset: bool = option(True, "subtract each frame's mean")
    dither: float = option(1.0, "standard deviation of added noise, seeded by the utterance id", low=0)
    window_type: Window = option("povey", "frame window")
    blackman_coeff: float = option(0.42, "constant of the Blackman window")
    round_to_power_of_two: bool = option(True, "pad frames for the FFT")
    snip_edges: bool = option(True, "only frames that fit wholly; else reflect at the ends")
    max_feature_vectors: int = option(-1, "accepted and unused, as in compute-mfcc-feats")
    num_mel_bins: int = option(23, "number of filters", low=3, high=512)
    low_freq: float = option(20.0, "low edge of the bank in Hz", low=0)
    high_freq: float = option(0.0, "high edge in Hz; if not positive, offset from Nyquist")
    vtln_low: float = option(100.0, "low knee of the piecewise-linear warp")
    vtln_high: float = option(-500.0, "high knee; if negative, offset from Nyquist")
    debug_mel: bool = option(False, "log each filter's centre and support")
    num_ceps: int = option(13, "cepstra, C0 included", low=1)
    use_energy: bool = option(True, "log energy in place of C0 (for fbank: added; default false)")
    energy_floor: float = option(0.0, "floor on the energy")
    raw_energy: bool = option(True, "energy before pre-emphasis and window")
    cepstral_lifter: float = option(22.0, "lifter constant; 0 for none")
    htk_compat: bool = option(False, "energy or C0 last, as in HTK")
    use_log_fbank: bool = option(True, "fbank: take logarithms")
    use_power: bool = option(True, "filter the power spectrum, else the magnitude")

    filter_bank: Literal["mel", "uniform", "wosa"] = option("mel", "shape of the filters")
    frequency_scale: Literal["mel", "log"] = option("mel", "spacing of the filters")
    uniform_bandwidth: float = option(250.0, "base of each uniform filter in Hz", low=1)
    wosa_length: float = option(10.0, "WOSA subframe in ms", low=1)
    wosa_overlap: float = option(7.5, "overlap of WOSA subframes in ms", low=0)
    vtln_bandwidth: Literal["scaled", "fixed"] = option("scaled", "what warping does to bandwidths")
    vtln_gap: GapFiller = option("piecewise", "what fills the band that warping empties")
    vtln_gain: Literal["raw", "piecewise", "unwarped"] = option(
        "raw", "give warped filters this bank's gains"
    )
    extrapolation_padding: Literal["mirror", "hold"] = option(
        "mirror", "spectrum past Nyquist, before smoothing"
    )
    prospect_ceps: int = option(3, "cepstra in a PROSPECT vector (K)", low=1)
    stcc_floor: StccFloor = option("ends", "level taken off a log spectrum before the scale transform")
    shift_normalize: bool = option(False, "remove each utterance's centre-of-gravity shift")
    shift_bands: int = option(3, "formants whose centres of gravity give the shift", low=1)
    shift_threshold: float = option(15.0, "a band counts within this many dB of its loudest frame", low=0)
    shift_reference: float = option(0.0, "shift, in filters, that is left alone")
    spectral_shift: float = option(0.0, "a known shift to remove, in filters", low=-512, high=512)
    pitch_target: float = option(
        0.0, "move each utterance's mean F0 here, in Hz; 0 for no change", low=0, high=600
    )
    source_warp: float = option(1.0, "multiply F0 by this and keep the formants", low=0.25, high=4)
    lp_alpha: float = option(
        0.0, "all-pass warp of the LP envelope; 0.1 lowers formants, 0 is off", low=-0.5, high=0.5
    )
    lp_order: int = option(
        0, "LP order for --lp-alpha and --pole-jitter; 0 chooses by the sample rate", low=0, high=64
    )
    pole_jitter: float = option(
        0.0, "move each LP resonance at random by up to this share, seeded by the id", low=0, high=0.5
    )
    speaking_rate: float = option(
        1.0, "multiplies the frame shift; above 1 for slow speech", low=0.25, high=4
    )
    f0_reference: float = option(
        0.0, "shift spectra in mel by their F0's distance from this one, in Hz; 0 is off", low=0, high=600
    )
    pitch_smoothing: bool = option(False, "smooth spectra with a lifter shorter than the pitch period")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.low_freq < self.top_freq <= self.nyquist:
            raise StepsError(
                f"--low-freq={self.low_freq:g} and --high-freq={self.high_freq:g} "
                f"leave no band below Nyquist ({self.nyquist:g} Hz)"
            )
        if self.frequency_scale == "log" and self.low_freq <= 0:
            raise StepsError("--frequency-scale=log needs a positive --low-freq")
        if self.filter_bank == "wosa":
            if not 0 <= self.samples(self.wosa_overlap) < self.samples(self.wosa_length) <= self.window_size:
                raise StepsError("WOSA needs --wosa-overlap < --wosa-length <= --frame-length")
            if self.vtln_gap in ("extrapolate", "missing") or not self.use_power:
                raise StepsError(
                    "WOSA has no DFT bins, so it does not combine with --vtln-gap=extrapolate, "
                    "--vtln-gap=missing or --use-power=false"
                )
        if self.shift_normalize and (self.feature_type != "mfcc" or 2 * self.shift_bands > self.num_mel_bins):
            raise StepsError("--shift-normalize acts inside the DCT: it needs mfcc, and two filters a band")
        if self.spectral_shift and (self.feature_type != "mfcc" or self.shift_normalize):
            raise StepsError("--spectral-shift needs mfcc, and stands in for --shift-normalize")
        if self.window_size < 2 or 0 < self.pitch_target < 40:
            raise StepsError("a frame needs two samples or more, and --pitch-target 40 Hz or more")
        self._check_voice_changes()

    def _check_voice_changes(self) -> None:
        if 0 < self.f0_reference < 40:
            raise StepsError(f"--f0-reference={self.f0_reference:g} is no voice's F0; give 40 Hz or more")
        if self.pitch_target and self.source_warp != 1:
            raise StepsError("--pitch-target and --source-warp both set the pitch; drop one")
        if self.window_shift < 1:
            raise StepsError("--frame-shift times --speaking-rate is less than one sample")
        edits = self._in_use("lp_alpha", "pole_jitter", "f0_reference", "pitch_smoothing")
        if edits and self.filter_bank == "wosa":
            raise StepsError(f"WOSA has no DFT bins, so it does not combine with {' or '.join(edits)}")
        orders = [self.formant_order] if self.lp_alpha else []
        orders += [self.jitter_order] if self.pole_jitter else []
        if any(not 2 <= order <= self.oversampling * self.window_size // 2 for order in orders):
            raise StepsError("--lp-order must be at least 2, and at most half the samples of a frame")

    def _in_use(self, *names: str) -> list[str]:
        """Return the flags of those of the named options that are not at their defaults."""
        changed = [name for name in names if getattr(self, name) != getattr(FeatureConfig, name)]
        return ["--" + name.replace("_", "-") for name in changed]

    @property
    def whole_utterance_options(self) -> list[str]:
        """The flags in use that need all of an utterance before its first frame, and so cannot stream."""
        return self._in_use(
            "shift_normalize", "pitch_target", "source_warp", "f0_reference", "pitch_smoothing"
        )

    def samples(self, milliseconds: float) -> int:
        """Return the whole samples in `milliseconds`, at `sample_frequency`."""
        # Kaldi holds both as float32 and truncates the product.
        return int(float(np.float32(self.sample_frequency)) * 0.001 * float(np.float32(milliseconds)))

    @property
    def window_size(self) -> int:
        """The samples in a frame."""
        return self.samples(self.frame_length)

    @property
    def window_shift(self) -> int:
        """The samples from one frame to the next, with `speaking_rate` applied."""
        return round(self.samples(self.frame_shift) * self.speaking_rate)

    @property
    def frame_seconds(self) -> float:
        """The true time from one frame to the next, in seconds: a whole number of samples."""
        return self.window_shift / self.sample_frequency

    @property
    def fft_size(self) -> int:
        """The length of a frame's FFT at `sample_frequency`."""
        return 1 << (self.window_size - 1).bit_length() if self.round_to_power_of_two else self.window_size

    @property
    def nyquist(self) -> float:
        """Half of `sample_frequency`, in Hz."""
        return self.sample_frequency / 2

    @property
    def top_freq(self) -> float:
        """The high edge of the filter bank, in Hz."""
        return self.high_freq if self.high_freq > 0 else self.nyquist + self.high_freq

    @property
    def top_knee(self) -> float:
        """The high knee of the piecewise-linear warp, in Hz."""
        return self.vtln_high + self.nyquist if self.vtln_high < 0 else self.vtln_high

    @property
    def oversampling(self) -> int:
        """The analysis rate over the configured one."""
        return 2 if self.vtln_gap in ("interpolate", "oversample") else 1

    @property
    def analysis_rate(self) -> float:
        """The sample rate, in Hz, of the signal that frames are cut from."""
        return self.oversampling * self.sample_frequency

    @property
    def analysis_fft_size(self) -> int:
        """The length of a frame's FFT at `analysis_rate`."""
        return self.oversampling * self.fft_size

    @property
    def formant_order(self) -> int:
        """The LP order for `lp_alpha`. Unless set, the published 6 at 8 kHz and 20 at 16 kHz, on one line."""
        return self.lp_order or max(2 * round(3 + 7 * (self.analysis_rate - 8000) / 8000), 4)

    @property
    def jitter_order(self) -> int:
        """The LP order for `pole_jitter`. Unless set, a pair of poles for each kHz of band and one more."""
        return self.lp_order or 2 * round(self.analysis_rate / 2000) + 2

    @property
    def input_rate(self) -> float:
        """The sample rate, in Hz, that audio is resampled to."""
        return self.sample_frequency * (2 if self.vtln_gap == "oversample" else 1)

    def num_frames(self, num_samples: int) -> int:
        """Return how many frames `num_samples` samples give."""
        if self.snip_edges:
            return max(0, 1 + (num_samples - self.window_size) // self.window_shift)
        return (num_samples + self.window_shift // 2) // self.window_shift
