"""The option sets of a system's steps, which `refusals` judges and `spec` parses."""

from dataclasses import dataclass

from steps_py.acoustic.graph.lang import LangOptions
from steps_py.decoding.options import AdaptOptions, ScoringOptions, SearchOptions
from steps_py.engines.options import AlignOptions, TrainOptions
from steps_py.features.loader import FeatureOptions
from steps_py.features.pipeline import PipelineOptions
from steps_py.normalize.lengths import LengthOptions
from steps_py.normalize.warp_options import WarpOptions
from steps_py.options import Options
from steps_py.system.outside_options import OutsideOptions
from steps_py.system.plan import PlanOptions
from steps_py.text.spelling import TextOptions
from steps_py.training.mmi import MmiOptions
from steps_py.training.self_training import SelfTrainingOptions

# Each field of OptionSets that is an option set, with its class.
OPTION_SETS: dict[str, type[Options]] = {
    "plan": PlanOptions,
    "lang": LangOptions,
    "training": TrainOptions,
    "aligning": AlignOptions,
    "mmi": MmiOptions,
    "self_training": SelfTrainingOptions,
    "pipeline": PipelineOptions,
    "search": SearchOptions,
    "scoring": ScoringOptions,
    "adaptation": AdaptOptions,
    "warping": WarpOptions,
    "lengths": LengthOptions,
    "text": TextOptions,
    "outside": OutsideOptions,
}


@dataclass(frozen=True)
class OptionSets:
    """One parsed set of options for each step."""

    front_end: FeatureOptions
    plan: PlanOptions
    lang: LangOptions
    training: TrainOptions
    aligning: AlignOptions
    mmi: MmiOptions
    self_training: SelfTrainingOptions
    pipeline: PipelineOptions
    search: SearchOptions
    scoring: ScoringOptions
    adaptation: AdaptOptions
    warping: WarpOptions
    lengths: LengthOptions
    text: TextOptions
    outside: OutsideOptions  # names a recognizer that is not ours, which then stands for all the rest

    @property
    def feature_type(self) -> str:
        """mfcc, fbank, stcc, prospect, or a user's own."""
        return self.front_end.config.feature_type

    @property
    def uses_lda(self) -> bool:
        """Whether the model sees spliced, projected frames, in place of cepstra and deltas."""
        return self.training.model == "lda" or (self.training.model == "sat" and self.plan.sat_on == "lda")
