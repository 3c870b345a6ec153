"""The frame computer, and the feature types built on it."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import ClassVar

import numpy as np

from steps_py.errors import StepsError
from steps_py.frontend.interface import BaseFrontEnd, as_signal
from steps_py.frontend.spectral import cepstra, spectra
from steps_py.frontend.spectral.banks import FilterBank, bin_frequencies, make_bank
from steps_py.frontend.spectral.config import FeatureConfig
from steps_py.frontend.spectral.edits import Edit, spectrum_edits
from steps_py.frontend.spectral.shift import ShiftEstimator
from steps_py.frontend.waveform.psola import PitchShifter, move_pitch
from steps_py.frontend.waveform.signals import Dithered, Interpolated, Signal, resampled, samples_in
from steps_py.options import option

log = logging.getLogger(__name__)
_BLOCK_SAMPLES = 1 << 17  # a block's working arrays stay in cache


class FrontEnd(BaseFrontEnd):
    """The spectral family of front ends. It computes MFCCs, by default as compute-mfcc-feats does.

    A variation of your own overrides any of `spectrum`, `filter_bank`, `compress` and `transform`. To add
    options, set `Config` to a subclass of `FeatureConfig`. For any other kind, subclass `BaseFrontEnd`.
    """

    Config: ClassVar[type[FeatureConfig]] = FeatureConfig
    takes_warp = True
    has_cheap_warps = True

    def __init__(self, config: FeatureConfig | None = None) -> None:
        super().__init__(config)
        size = self.config.oversampling * self.config.window_size
        window = spectra.window_function(self.config.window_type, size, self.config.blackman_coeff)
        self._window = window / self.config.oversampling
        self._stacked_banks = lru_cache(maxsize=256)(self._stack_banks)
        self._check()

    def _check(self) -> None:
        if self.config.num_ceps > self.config.num_mel_bins:
            raise StepsError(
                f"--num-ceps={self.config.num_ceps} exceeds --num-mel-bins={self.config.num_mel_bins}"
            )

    @cached_property
    def frame_shift(self) -> float:  # type: ignore[override]
        """The seconds from one frame to the next: a whole number of samples."""
        return float(self.config.frame_seconds)

    @cached_property
    def loudness_column(self) -> int | None:  # type: ignore[override]
        """The column of C0 or the log energy; None for filter banks without the energy."""
        return self._loudness_column()

    def _loudness_column(self) -> int | None:
        return -1 if self.config.htk_compat else 0

    @property
    def first_frame_centre(self) -> float:
        """The seconds from the first sample to the middle of the first frame."""
        config = self.config
        span = config.window_size if config.snip_edges else config.window_shift
        return float(span / 2 / config.sample_frequency)

    def num_frames(self, seconds: float) -> int:
        """Return how many frames `seconds` of audio give."""
        return int(self.config.num_frames(samples_in(seconds, self.config.sample_frequency)))

    def check_warp(self, warp: float) -> None:
        """Raise an error unless the filter bank can take the VTLN warp `warp`."""
        self.filter_bank(warp)

    def spectrum(self, frames: np.ndarray) -> np.ndarray:
        """Return what the bank acts on (frames x bins), given pre-emphasized `frames` (frames x samples)."""
        config = self.config
        factor = self.config.oversampling
        if config.filter_bank == "wosa":
            length = config.samples(config.wosa_length)
            overlap = config.samples(config.wosa_overlap)
            return spectra.wosa_autocorrelation(frames / factor, factor * length, factor * (length - overlap))
        return self._for_bank(spectra.power_spectrum(frames, self._window, config.analysis_fft_size))

    def _for_bank(self, power: np.ndarray) -> np.ndarray:
        """Return power spectra as the bank takes them: continued past Nyquist, or as magnitudes, if asked."""
        config = self.config
        if config.vtln_gap == "extrapolate":
            power = spectra.extrapolate(power, config.extrapolation_padding)
        return power if config.use_power else np.sqrt(power)

    def filter_bank(self, warp: float) -> FilterBank:
        """Return the filter bank at the VTLN warp `warp`. Its `weights` are bins x filters."""
        return make_bank(self.config, warp)

    def compress(self, energies: np.ndarray) -> np.ndarray:
        """Return the filter outputs `energies` (rows x filters) compressed: their natural logarithms."""
        return np.log(np.maximum(energies, spectra.EPSILON))

    def transform(self, log_energies: np.ndarray) -> np.ndarray:
        """Return features (rows x dim, C0 first) of compressed outputs `log_energies` (rows x filters)."""
        return log_energies @ self._dct

    def extract(self, samples: np.ndarray, warp: float) -> np.ndarray:
        """Return the features (frames x dim) of `samples` at the config's rate, with the VTLN warp `warp`."""
        return self.compute(samples, warp=warp)

    def compute_warps(
        self, samples: Signal, warps: Sequence[float], sample_rate: float | None = None, *, key: str = ""
    ) -> np.ndarray:
        """Return the features of `samples` at `warps`, shape (warps, frames, dim), from one spectrum.

        `sample_rate` is in Hz, and `key` seeds the dither and `pole_jitter`.
        """
        signal = self._prepare(samples, sample_rate, key)
        grid = tuple(map(float, warps))
        count = self.config.num_frames(len(signal) // self.config.oversampling)
        self._stacked_banks(grid)  # a bad warp is an error even when there are no frames
        edits = spectrum_edits(self.config, signal, key) if count else []
        shifts = (
            [self._shift(signal, count, warp, edits) for warp in grid]
            if self.config.shift_normalize and count
            else []
        )
        features = np.empty((len(grid), count, self.dim), np.float32)
        for first, size in self._blocks(count):
            features[:, first : first + size] = self._features(signal, first, size, grid, edits, shifts)
        return features

    def measure_shift(
        self,
        estimator: ShiftEstimator,
        samples: Signal,
        sample_rate: float | None = None,
        *,
        warp: float = 1.0,
        key: str = "",
    ) -> None:
        """Add an utterance to a speaker's `estimator`, with `samples`, `sample_rate`, `warp` and `key` as for
        `compute`.
        """
        signal = self._prepare(samples, sample_rate, key)
        count = self.config.num_frames(len(signal) // self.config.oversampling)
        edits = spectrum_edits(self.config, signal, key) if count else []
        estimator.add(partial(self._filter_outputs, signal, count, warp, edits))

    @cached_property
    def dim(self) -> int:  # type: ignore[override]
        """The number of features in a frame."""
        filters = self._stacked_banks((1.0,)).shape[1]
        ones = np.ones((1, filters), np.float32)
        return int(self._add_energy(self.transform(self.compress(ones))[None], ones[:, 0]).shape[2])

    @cached_property
    def _dct(self) -> np.ndarray:
        return self._liftered_dct(self.config.spectral_shift)

    def _liftered_dct(self, shift: float) -> np.ndarray:
        dct = cepstra.dct_matrix(self.config.num_ceps, self.config.num_mel_bins, shift)
        return np.ascontiguousarray(dct.T * cepstra.lifter(self.config), np.float32)

    def _stack_banks(self, warps: tuple[float, ...]) -> np.ndarray:
        banks = [self.filter_bank(warp) for warp in warps]
        if self.config.debug_mel:
            for warp, bank in zip(warps, banks, strict=True):
                for corners in zip(bank.left, bank.centres, bank.right, strict=True):
                    log.info("warp %g: filter from %.1f through %.1f to %.1f Hz", warp, *corners)
        return np.hstack([bank.weights for bank in banks])

    def check_rate(self, rate: float) -> None:
        """Raise an error unless the config takes audio that is sampled at `rate` Hz."""
        config = self.config
        if config.vtln_gap != "oversample":
            super().check_rate(rate)
        elif rate <= config.sample_frequency:
            raise StepsError(
                f"--vtln-gap=oversample reads the band above {config.nyquist:g} Hz from wideband audio, "
                f"but this audio is sampled at {rate:g} Hz"
            )

    def _prepare(self, samples: Signal, sample_rate: float | None, key: str) -> Signal:
        """Return the signal at the analysis rate, with any change of pitch, dithered."""
        config = self.config
        rate = sample_rate or self.config.sample_frequency
        samples = as_signal(samples)
        self.check_rate(rate)
        signal = resampled(samples, rate, config.input_rate)
        if config.pitch_target:
            signal = move_pitch(signal, config.input_rate, config.pitch_target)
        if config.source_warp != 1:
            signal = PitchShifter(signal, config.input_rate).scaled(config.source_warp)
        if config.dither:
            signal = Dithered(signal, config.dither, key)
        return Interpolated(signal) if config.vtln_gap == "interpolate" else signal

    def _blocks(self, count: int) -> Iterator[tuple[int, int]]:
        """Yield the first frame and the number of frames of each block."""
        size = max(_BLOCK_SAMPLES // self.config.fft_size, 1)
        return ((first, min(size, count - first)) for first in range(0, count, size))

    def _edited_spectrum(self, frames: np.ndarray, edits: Sequence[Edit]) -> np.ndarray:
        """Return `spectrum(frames)` after the edits. They follow it so that an override gets them too."""
        spectrum = self.spectrum(frames)
        if not edits:
            return spectrum
        if spectrum.shape[1] != len(bin_frequencies(self.config)):
            raise StepsError(
                "--lp-alpha, --pole-jitter, --f0-reference and --pitch-smoothing act on DFT bins, "
                f"which {type(self).__name__}.spectrum does not return"
            )
        measured = spectrum[:, : self.config.analysis_fft_size // 2 + 1]
        power = measured if self.config.use_power else measured**2
        for edit in edits:
            power = edit(power)
        return self._for_bank(power)

    def _filter(
        self, signal: Signal, first: int, count: int, warps: tuple[float, ...], edits: Sequence[Edit]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return filter outputs (frames x warps * filters), and log energies if they are wanted."""
        config = self.config
        energy = None
        frames = spectra.cut_frames(config, signal, first, count)
        if config.use_energy and config.raw_energy:
            energy = spectra.log_energy(config, frames)
        spectra.preemphasize(frames, config.preemphasis_coefficient, config.oversampling)
        if config.use_energy and not config.raw_energy:
            energy = spectra.log_energy(config, frames * (self._window * config.oversampling))
        spectrum = self._edited_spectrum(frames, edits)
        return np.asarray(spectrum @ self._stacked_banks(warps), np.float32), energy

    def _shift(self, signal: Signal, count: int, warp: float, edits: Sequence[Edit]) -> float:
        """Return the utterance's own shift at this warp, in filters."""
        estimator = ShiftEstimator(self.config)
        estimator.add(partial(self._filter_outputs, signal, count, warp, edits))
        return estimator.shift

    def _filter_outputs(
        self, signal: Signal, count: int, warp: float, edits: Sequence[Edit]
    ) -> Iterator[np.ndarray]:
        for first, size in self._blocks(count):
            yield self._filter(signal, first, size, (warp,), edits)[0]

    def _features(
        self,
        signal: Signal,
        first: int,
        count: int,
        warps: tuple[float, ...],
        edits: Sequence[Edit],
        shifts: Sequence[float] = (),
    ) -> np.ndarray:
        """Return one block's features (warps x frames x dim). `shifts` has one for each warp, or none."""
        outputs, energy = self._filter(signal, first, count, warps, edits)
        compressed = self.compress(outputs.reshape(count * len(warps), -1))
        if shifts:
            by_warp = compressed.reshape(count, len(warps), -1).swapaxes(0, 1)
            features = by_warp @ np.stack([self._liftered_dct(shift) for shift in shifts])
        else:
            features = self.transform(compressed).reshape(count, len(warps), -1).swapaxes(0, 1)
        return self._add_energy(features, energy)

    def _add_energy(self, features: np.ndarray, energy: np.ndarray | None) -> np.ndarray:
        if self.config.use_energy:
            features[..., 0] = energy
        if self.config.htk_compat:
            features[..., 0] *= 1 if self.config.use_energy else np.sqrt(2)
            return np.roll(features, -1, axis=-1)
        return features


@dataclass(frozen=True, kw_only=True)
class FbankConfig(FeatureConfig):
    """The options of compute-fbank-feats, which leaves the energy out by default."""

    use_energy: bool = option(False, "add the log energy")


class Fbank(FrontEnd):
    """Computes filter outputs, as compute-fbank-feats does."""

    Config = FbankConfig

    def _check(self) -> None:
        """There are no cepstra to count."""

    def _loudness_column(self) -> int | None:
        return super()._loudness_column() if self.config.use_energy else None

    def compress(self, energies: np.ndarray) -> np.ndarray:
        """Return the logarithms of the filter outputs, unless `use_log_fbank` is off."""
        return super().compress(energies) if self.config.use_log_fbank else energies

    def transform(self, log_energies: np.ndarray) -> np.ndarray:
        """Return the compressed outputs as they are."""
        return log_energies

    def _add_energy(self, features: np.ndarray, energy: np.ndarray | None) -> np.ndarray:
        if energy is None or not self.config.use_energy:
            return features
        return np.insert(features, features.shape[2] if self.config.htk_compat else 0, energy, axis=2)


class Prospect(Fbank):
    """Computes PROSPECT features, p = [C s; (I - C'C) s] for the log filter outputs s."""

    def _check(self) -> None:
        if self.config.prospect_ceps >= self.config.num_mel_bins:
            raise StepsError("--prospect-ceps must be less than --num-mel-bins")

    def _loudness_column(self) -> int | None:
        return super()._loudness_column() if self.config.use_energy else 0  # C0

    def transform(self, log_energies: np.ndarray) -> np.ndarray:
        """Return `prospect_ceps` cepstra, then the residual at each filter."""
        matrix = cepstra.prospect_matrix(self.config.prospect_ceps, self.config.num_mel_bins)
        return log_energies @ matrix.T.astype(np.float32)


class Stcc(FrontEnd):
    """Computes scale-transform cepstra, which a shift of the spectrum along the bank does not change."""

    def transform(self, log_energies: np.ndarray) -> np.ndarray:
        """Return the liftered magnitudes (rows x `num_ceps`) of the scale transform."""
        config = self.config
        return cepstra.scale_cepstra(log_energies, config.num_ceps, config.stcc_floor) * cepstra.lifter(
            config
        )
