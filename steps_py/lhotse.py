"""Our front ends as a lhotse feature extractor. Importing this module registers it as "steps-py"."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from lhotse.features.base import FeatureExtractor, register_extractor
from lhotse.utils import compute_num_frames

from steps_py.errors import StepsError
from steps_py.features import loader
from steps_py.features.extractor import Extractor
from steps_py.io.audio import Recording
from steps_py.options import as_text

__all__ = ["StepsConfig", "StepsExtractor"]


@dataclass
class StepsConfig:
    """A conf file or preset, and options of compute-feats that override it."""

    config: str = ""
    options: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as plain values, for lhotse to store."""
        return asdict(self)

    @staticmethod
    def from_dict(data: dict[str, Any]) -> "StepsConfig":
        """Return the settings that `to_dict` stored."""
        return StepsConfig(**data)


@register_extractor
class StepsExtractor(FeatureExtractor):
    """Computes our features for lhotse's cuts.

    Frames are counted as with --snip-edges=false. Without --sample-frequency, a spectral front
    end takes the audio's rate.
    """

    name = "steps-py"
    config_type = StepsConfig

    def __init__(self, config: StepsConfig | None = None) -> None:
        super().__init__(config)
        flags = {name.replace("_", "-"): as_text(value) for name, value in self.config.options.items()}
        self._options = loader.read_options(self.config.config, flags)
        self._is_spectral = "snip-edges" in loader.known_options(self._options)
        if self._is_spectral:
            self._options["snip-edges"] = "false"
        if self._options.keys() & {"vtln-map", "utt2spk", "vtln-grid"}:
            raise StepsError(
                "lhotse gives an extractor no ids, so it cannot use --vtln-map, --vtln-grid or --utt2spk"
            )
        # lhotse asks for the shift without giving a rate, so rounding to samples needs a stated one.
        self._frame_shift = float(self._options.get("frame-shift", 10)) / 1000
        if not self._is_spectral or self._options.keys() & {"sample-frequency", "speaking-rate"}:
            self._frame_shift = loader.FeatureOptions.parse(self._options).front_end().frame_shift
        self._by_rate: dict[int, Extractor] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.config,)  # front ends hold caches that do not pickle

    def _extractor(self, rate: int) -> Extractor:
        if rate not in self._by_rate:
            own_rate = {"sample-frequency": str(rate)} if self._is_spectral else {}
            options = loader.FeatureOptions.parse(own_rate | self._options)
            self._by_rate[rate] = Extractor(options)
        return self._by_rate[rate]

    @property
    def frame_shift(self) -> float:
        """The seconds from one frame to the next."""
        return self._frame_shift

    def feature_dim(self, sampling_rate: int) -> int:
        """Return the number of features in a frame."""
        return self._extractor(sampling_rate).dim

    def extract(self, samples: Any, sampling_rate: int) -> np.ndarray:
        """Return features (frames x dim) of `samples` (channels x samples, from -1 to 1)."""
        columns = np.atleast_2d(np.asarray(samples, np.float32)).T * 32768
        extractor = self._extractor(sampling_rate)
        audio = Recording(sampling_rate, columns.shape[1], len(columns), lambda at, n: columns[at : at + n])
        features = extractor("a cut", audio.pick_channel(extractor.options.channel, "a cut"))
        frames = compute_num_frames(audio.duration, self.frame_shift, sampling_rate)
        if features is None:
            return np.zeros((frames, extractor.dim), np.float32)
        # Resampling can round to one frame more or fewer than lhotse counts.
        if self._is_spectral and abs(frames - len(features)) > 1:
            raise StepsError("lhotse needs a frame shift that is a whole number of samples at both rates")
        return features[np.minimum(np.arange(frames), len(features) - 1)]
