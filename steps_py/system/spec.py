"""A system's spec: every option of every step, parsed from one flat table of settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from steps_py import resources
from steps_py.acoustic.graph.lang import LangOptions
from steps_py.decoding.options import AdaptOptions, ScoringOptions, SearchOptions
from steps_py.engines.options import LADDER, AlignOptions, TrainOptions
from steps_py.errors import StepsError, unknown
from steps_py.features import loader
from steps_py.features.loader import FeatureOptions
from steps_py.features.pipeline import PipelineOptions
from steps_py.normalize.lengths import LengthOptions
from steps_py.normalize.warp_options import SEARCHES, WarpOptions
from steps_py.options import Options, option_fields, pick, to_options
from steps_py.system.outside_options import OutsideOptions
from steps_py.system.plan import PlanOptions
from steps_py.text.spelling import TextOptions
from steps_py.training.mmi import MmiOptions
from steps_py.training.self_training import SelfTrainingOptions

# Each field of SystemSpec that is an option set, with its class.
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
# Of the options of compute-feats that lie around the front end, a system may set these.
_EXTRACTION_SETTINGS = ("channel", "min-duration", "subtract-mean")
# And its own steps decide these.
_CHOSEN_BY_STEPS = {"vtln-warp", "vtln-map", "f3-reference", "whitening"}


class Refusal(StepsError):
    """The options are each valid, but make no sense together."""


@dataclass(frozen=True)
class SystemSpec:
    """What a system is, before it is trained. `values` are the settings as written, for reports."""

    name: str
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
    values: Mapping[str, str] = field(default_factory=dict, compare=False)

    @staticmethod
    def parse(name: str, values: Mapping[str, str], base: Path = Path()) -> "SystemSpec":
        """Parse flat settings. A conf file that they name is looked for in `base`."""
        texts = dict(values)
        if texts.get("imputation") == "auto":
            texts["imputation"] = "closed" if pick(PipelineOptions, texts).norm_means else "bounded"
        sets = {attribute: pick(cls, texts) for attribute, cls in OPTION_SETS.items()}
        sets["outside"] = pick(OutsideOptions, texts).anchored(base)
        smooths_if_it_can = texts.get("pitch-smoothing") == "auto"
        if smooths_if_it_can:
            del texts["pitch-smoothing"]
        front_end = _front_end_texts(texts, pick(PlanOptions, texts).config, base)
        # WOSA's short subframes show no harmonics anyway, and a stream has no median pitch yet.
        if smooths_if_it_can and front_end.get("filter-bank") != "wosa" and texts.get("warp") != "f3-online":
            front_end["pitch-smoothing"] = "true"
        _refuse_front_end(front_end)
        spec = SystemSpec(name, FeatureOptions.parse(front_end), values=dict(values), **sets)  # type: ignore[arg-type]
        spec._refuse_nonsense()
        return spec

    def settings(self) -> dict[str, str]:
        """Return every setting, defaults included, so that `parse` gives this spec with no file's help."""
        texts = to_options(self.front_end.config)
        extraction = to_options(self.front_end.extraction)
        texts |= {name: extraction[name] for name in _EXTRACTION_SETTINGS}
        for attribute in OPTION_SETS.keys() - {"outside"}:
            texts |= to_options(getattr(self, attribute))
        return texts | {"config": ""}

    @property
    def feature_type(self) -> str:
        """mfcc, fbank, stcc, prospect, or a user's own."""
        return self.front_end.config.feature_type

    @property
    def base_front_end(self) -> FeatureOptions:
        """What models are first trained on and warps are searched with: no PROSPECT, and nothing missing."""
        options = self.front_end
        if self.feature_type == "prospect":
            options = options.with_config(feature_type="mfcc")
        if options.config.vtln_gap == "missing":
            options = options.with_config(vtln_gap="piecewise")
        return options

    @property
    def uses_lda(self) -> bool:
        """Whether the model sees spliced, projected frames, in place of cepstra and deltas."""
        return self.training.model == "lda" or (self.training.model == "sat" and self.plan.sat_on == "lda")

    def ladder(self) -> list[TrainOptions]:
        """Return each rung up to the system's model, with only the options that the rung uses."""
        top = self.training
        rungs = [
            TrainOptions(gaussians=self.plan.mono_gaussians, mixture_power=top.mixture_power, seed=top.seed)
        ]
        for model in LADDER[1 : LADDER.index(top.model) + 1]:
            if model != "lda":
                rungs.append(replace(top, model=model, lda_dim=TrainOptions.lda_dim))
            elif self.uses_lda:
                rungs.append(replace(top, model=model))
        return rungs

    def _refuse_nonsense(self) -> None:
        plan = self.plan
        config = self.front_end.config
        cutting = bool(self.scoring.truncate or plan.adaptive)
        normalizing = (
            cutting or plan.warp != "none" or plan.normalizes_further or self.adaptation.fmllr != "none"
        )
        if self.outside.recognizer and normalizing:
            raise Refusal("an outside recognizer takes audio, not features; use the part `normalized`")
        if self.scoring.truncate and plan.adaptive:
            raise Refusal("a length is either fixed or adaptive")
        if (cutting or self.scoring.imputation != "none") and self.uses_lda:
            raise Refusal("LDA mixes the cepstra, so none can be cut or imputed")
        if cutting and self.feature_type in ("fbank", "prospect"):
            raise Refusal(f"{self.feature_type} features are not cepstra to truncate")
        if plan.warp_on == "truncated" and not (cutting and plan.warp in SEARCHES):
            raise Refusal(
                "a warp search on truncated features needs both: add adaptive or truncate=N, and vtln"
            )
        if plan.speaker_shift and plan.train_warp:
            raise Refusal("a training speaker gets either a shift or a warp")
        if self.scoring.imputation != "none":
            self._refuse_nonsense_in_imputation()
        if self.feature_type == "prospect" and self.training.model in ("lda", "sat"):
            raise Refusal("single-pass retraining takes a model without LDA or SAT")
        if self.feature_type == "prospect" and self.mmi.mmi_iterations:
            raise Refusal("single-pass retraining would undo discriminative training")
        changes_scores = self.scoring.imputation != "none" or plan.deltas_from != "own"
        if self.self_training.adapt_on and (self.feature_type == "prospect" or changes_scores or cutting):
            raise Refusal("a model is adapted on whole features, so not with truncation or missing data")
        if self.feature_type == "prospect" and plan.whiten:
            raise Refusal("PROSPECT features are redundant, so they cannot be whitened")
        if plan.warp == "f3-online" and (plan.normalizes_further or config.whole_utterance_options):
            raise Refusal("the other normalizations need the whole utterance, so they cannot stream")
        if plan.speaker_shift and (self.feature_type != "mfcc" or config.shift_normalize):
            raise Refusal("a speaker's shift is removed in the MFCC's DCT, and only once")
        if config.filter_bank == "wosa" and (plan.formant_search or plan.f0_normalize):
            raise Refusal("WOSA has no DFT bins to move")

    def _refuse_nonsense_in_imputation(self) -> None:
        config = self.front_end.config
        if self.plan.warp == "none":
            raise Refusal("nothing is missing without a warp; add vtln, f3 or warp=<number>")
        if self.plan.warp == "f3-online":
            raise Refusal("the mask needs one warp for a whole utterance")
        if self.adaptation.fmllr != "none":
            raise Refusal("fMLLR would mix the missing filters into the reliable ones")
        if config.vtln_gap != "missing":
            raise Refusal("imputation and a gap filler would fill the same band")
        shifted = config.shift_normalize or self.plan.speaker_shift
        if self.feature_type not in ("mfcc", "prospect") or self.plan.whiten or shifted:
            raise Refusal("imputation needs features that are a fixed linear map of the log filter outputs")
        if self.scoring.imputation == "bounded" and self.pipeline.norm_means:
            raise Refusal("mean subtraction leaves no bound")


def _front_end_texts(settings: Mapping[str, str], config: str, base: Path) -> dict[str, str]:
    """Return the conf file's options, overridden by the settings that belong to no other step."""
    of_other_steps = {name for cls in OPTION_SETS.values() for name in option_fields(cls)}
    own = {name: text for name, text in settings.items() if name not in of_other_steps}
    texts = loader.read_options(config, own, base)
    cls = loader.front_end_class(texts.get("feature-type", "mfcc"))
    known = of_other_steps | set(option_fields(cls.Config)) | set(_EXTRACTION_SETTINGS)
    for name in own.keys() - known:
        raise unknown("option", name, known)
    if chosen := texts.keys() & _CHOSEN_BY_STEPS:
        raise StepsError(f"{resources.find_config(config, base)}: a study sets --{min(chosen)} itself")
    return texts


def _refuse_front_end(texts: Mapping[str, str]) -> None:
    """The front end would refuse these too, but as errors: a grid leaves a gap only for a Refusal."""
    if texts.get("filter-bank") == "wosa" and texts.get("vtln-gap") in ("extrapolate", "missing"):
        raise Refusal("WOSA has no DFT bins to extend or to miss")
    if texts.get("shift-normalize") == "true" and texts.get("feature-type", "mfcc") != "mfcc":
        raise Refusal("the shift is a phase factor in the MFCC's DCT; STCC discards phase")
