"""A trained system: its spec, and all that training learnt."""

from dataclasses import dataclass
from pathlib import Path

from steps_py.features.loader import FeatureOptions
from steps_py.system.spec import SystemSpec


@dataclass(frozen=True)
class System:
    """What `training.train` returns, `recognition.recognize` runs and `archive` saves.

    The directories hold Kaldi's files. Nothing here refers to the training data.
    """

    spec: SystemSpec
    lang: Path
    base_model: Path  # the model that searches use
    model: Path  # the model that decodes; it differs for PROSPECT
    whitening: Path | None = None  # a matrix that follows the front end
    mean_f0: float = 0.0  # of the training speakers, in Hz; 0 if no step needs it
    mean_f3: float = 0.0
    # An LM weight and insertion penalty chosen on a dev set. They apply to the last pass alone.
    tuned: tuple[float, float] | None = None
    projection: Path | None = None  # a matrix that follows the front end, and keeps fewer columns

    def with_trained_settings(self, options: FeatureOptions) -> FeatureOptions:
        """Return front-end options with what training has learnt for them."""
        if self.whitening:
            options = options.with_extraction(whitening=str(self.whitening))
        if self.projection:
            options = options.with_extraction(projection=str(self.projection))
        if self.spec.plan.f0_normalize:
            options = options.with_config(f0_reference=self.mean_f0)
        return options

    @property
    def search_front_end(self) -> FeatureOptions:
        """The front end of `base_model`, with which warps and the like are searched."""
        return self.with_trained_settings(self.spec.base_front_end)
