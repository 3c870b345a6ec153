"""What every front end is: the samples of one utterance in, a matrix of features out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from steps_py.errors import StepsError
from steps_py.frontend.waveform.signals import Signal, resampled
from steps_py.options import Options, option

RunCostly = Callable[["BaseFrontEnd", float], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class BaseConfig(Options):
    """The options that every front end has. Subclass it, as a frozen dataclass, to add your own."""

    feature_type: str = option("mfcc", "mfcc, fbank, stcc, prospect, encoder, or your own file.py:Class")
    sample_frequency: float = option(16000.0, "sample rate in Hz", low=1000, high=384000)
    allow_downsample: bool = option(False, "resample audio whose rate is higher")
    allow_upsample: bool = option(False, "resample audio whose rate is lower")
    weights_digest: str = option("", "refuse weights with another digest; set for you where there are any")


class BaseFrontEnd:
    """Turns the samples of an utterance into features.

    A subclass gives `dim`, `frame_shift` and `extract`, and says what it can do:

    Attributes:
        Config: Its options, a subclass of `BaseConfig`. They are in `self.config`.
        dim: The number of features in a frame.
        frame_shift: The seconds from one frame to the next.
        takes_warp: Whether `extract` can apply a VTLN warp. If not, a system with a warp is refused.
        has_cheap_warps: Whether many warps of an utterance cost little more than one.
        is_costly: Whether to keep its output on disk, so that it runs once for each utterance and warp.
        loudness_column: The column that follows the recording's level, as C0 does; None if there is none.
        unprojected_columns: How many of the first columns a learnt projection leaves as they are.

    Keep `__init__` quick, since it runs whenever options are checked: load any weights on first use.
    """

    Config: ClassVar[type[BaseConfig]] = BaseConfig
    dim: int
    frame_shift: float
    takes_warp: bool = False
    has_cheap_warps: bool = False
    is_costly: bool = False
    loudness_column: int | None = None
    unprojected_columns: int = 0

    def __init__(self, config: BaseConfig | None = None) -> None:
        self.config: Any = config or self.Config()

    def extract(self, samples: np.ndarray, warp: float) -> np.ndarray:
        """Return the features of one whole utterance, shape (frames, dim). This is the method to override.

        Args:
            samples: Shape (n,), float32 on the 16-bit scale, at `config.sample_frequency`.
            warp: The VTLN warp, below 1 for a child. It is 1 unless `takes_warp` is set.
        """
        raise NotImplementedError(f"{type(self).__name__} has to define extract(samples, warp)")

    def identity(self) -> str:
        """Return a digest of what decides the features besides the options and the code, such as weights.

        Caches are kept apart by it, and a trained model refuses a front end with another.
        """
        return ""

    @property
    def first_frame_centre(self) -> float:
        """The seconds from the first sample to the middle of the first frame."""
        return self.frame_shift / 2

    def num_frames(self, seconds: float) -> int:
        """Return about how many frames `seconds` of audio give; 0 if that is too short for any."""
        return int(seconds / self.frame_shift + 1e-9)

    def compute(
        self, samples: Signal, sample_rate: float | None = None, *, warp: float = 1.0, key: str = ""
    ) -> np.ndarray:
        """Return the features of an utterance, shape (frames, dim), float32.

        Args:
            samples: One channel, shape (n,), on the 16-bit scale.
            sample_rate: In Hz; by default `config.sample_frequency`.
            warp: The VTLN warp, below 1 for a child.
            key: The utterance's id, which seeds whatever is random, such as dither.
        """
        return self.compute_warps(samples, [warp], sample_rate, key=key)[0]

    def compute_warps(
        self, samples: Signal, warps: Sequence[float], sample_rate: float | None = None, *, key: str = ""
    ) -> np.ndarray:
        """Return the features of an utterance at several warps, shape (warps, frames, dim), float32.

        Args:
            samples: One channel, shape (n,), on the 16-bit scale.
            warps: The VTLN warps.
            sample_rate: In Hz; by default `config.sample_frequency`.
            key: The utterance's id, which seeds whatever is random, such as dither.
        """
        for warp in warps:
            self.check_warp(warp)
        rate = sample_rate or self.config.sample_frequency
        self.check_rate(rate)
        whole = np.asarray(resampled(as_signal(samples), rate, self.config.sample_frequency)[:], np.float32)
        if not self.num_frames(len(whole) / self.config.sample_frequency):
            return np.zeros((len(warps), 0, self.dim), np.float32)
        versions = [np.asarray(self.extract(whole, warp), np.float32) for warp in warps]
        for version in versions:
            self._check_shape(version, versions[0], len(whole) / self.config.sample_frequency)
        return np.stack(versions)

    def versions(
        self, samples: Signal, warps: Sequence[float], sample_rate: float, key: str, run: RunCostly
    ) -> Iterator[np.ndarray]:
        """Yield a costly front end's features (frames x dim) at each warp, through the cache.

        Override this if only a part is costly, or if that part takes no warp.

        Args:
            samples: As for `compute_warps`.
            warps: Likewise.
            sample_rate: Likewise.
            key: Likewise.
            run: Takes a front end and a warp, and returns its features of these samples, computing them once.
        """
        return (run(self, warp) for warp in warps)

    def _check_shape(self, features: np.ndarray, first: np.ndarray, seconds: float) -> None:
        """A wrong `frame_shift` would not fail later: it would give every word a plausible, wrong time."""
        name = f"{type(self).__name__}.extract"
        if features.shape[1:] != (self.dim,) or features.shape != first.shape:
            raise StepsError(
                f"{name} gave shape {features.shape}; expected (frames, {self.dim}) at every warp"
            )
        if abs(len(features) * self.frame_shift - seconds) > 0.2 + 2 * self.frame_shift + 0.01 * seconds:
            raise StepsError(
                f"{name} gave {len(features)} frames for {seconds:.2f} s, "
                f"but frame_shift is {self.frame_shift:g} s"
            )

    def check_warp(self, warp: float) -> None:
        """Raise an error unless this front end can apply the VTLN warp `warp`."""
        if warp != 1 and not self.takes_warp:
            raise StepsError(f"the front end {self.config.feature_type} takes no warp, so it cannot do VTLN")

    def check_rate(self, rate: float) -> None:
        """Raise an error unless the config takes audio that is sampled at `rate` Hz."""
        config = self.config
        direction = "down" if rate > config.sample_frequency else "up"
        if rate != config.sample_frequency and not getattr(config, f"allow_{direction}sample"):
            raise StepsError(
                f"the sample rate is {rate:g} Hz but --sample-frequency is {config.sample_frequency:g}; "
                f"change it, or set --allow-{direction}sample=true"
            )


def as_signal(samples: Signal) -> Signal:
    """Return samples that a user has passed as a checked float32 array. A lazy signal stays as it is."""
    if not isinstance(samples, np.ndarray | list | tuple):
        return samples
    array = np.asarray(samples, np.float32)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise StepsError("samples must be one channel (a 1-D array) of finite numbers")
    return array
