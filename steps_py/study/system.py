"""A system: one flat set of options, split among the stages that use them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from steps_py import resources
from steps_py.acoustic.lang import LangOptions
from steps_py.engines.options import LADDER, TrainOptions
from steps_py.errors import StepsError, unknown
from steps_py.features import loader
from steps_py.features.pipeline import PipelineOptions
from steps_py.normalize.options import SEARCHES, AdaptOptions, ScoringOptions, SearchOptions, WarpOptions
from steps_py.normalize.truncation import LengthOptions
from steps_py.options import Options, option, option_fields, parse_numbers, parse_value, pick, to_options

# These matter only when the warp is not 1, so unwarped training is shared across them.
_WARP_ONLY = ("vtln-bandwidth", "vtln-gap", "vtln-gain", "extrapolation-padding", "vtln-low", "vtln-high")


@dataclass(frozen=True)
class PlanOptions(Options):
    """Which stages a system has."""

    config: str = option("benchmark", "front-end conf file or preset")
    mono_gaussians: int = option(1000, "Gaussians of the monophone or whole-word model", low=1)
    sat_on: str = option("lda", "the model that SAT starts from", choices=("lda", "tri"))
    train_warp: int = option(0, "rounds of VTLN in training, on the true transcripts", low=0, high=10)
    train_copies: str = option("", "further copies of the training set, each a warp or warp@F0")
    variance_smoothing: float = option(0.0, "share of the average variance in each Gaussian's", low=0, high=1)
    warp: str = option("none", "in test: none, fast, full, first-pass, f3, f3-online, or a number")
    adaptive: bool = option(False, "truncate each utterance to its own length")
    pitch_search: bool = option(False, "move each utterance's pitch to the likeliest target")
    whiten: bool = option(False, "decorrelate features within phones")
    deltas_from: str = option("own", "the warp that deltas are taken from", choices=("own", "piecewise"))
    speakers: str = option("given", "who counts as a test speaker", choices=("given", "utterance"))
    tune_on: str = option("", "dev set on which to choose the LM weight and penalty")
    tune_lm_weights: str = option("10 12 14 16 18", "LM weights to try")
    tune_penalties: str = option("0", "insertion penalties to try")

    def __post_init__(self) -> None:
        super().__post_init__()
        named = ("none", *SEARCHES, "f3", "f3-online")
        if self.warp not in named and self.fixed_warp is None:
            raise unknown("warp", self.warp, named)
        self.copies()
        if not self.tuning_grid:
            raise StepsError("tune-lm-weights and tune-penalties each need a value")

    def copies(self) -> list[tuple[float, float]]:
        """Each copy's warp, and the F0 that it is moved to (0 for none)."""
        words = (word.partition("@") for word in self.train_copies.replace(",", " ").split())
        return [
            (parse_value("train-copies", w, float), parse_value("train-copies", f0 or "0", float))
            for w, _, f0 in words
        ]

    @property
    def fixed_warp(self) -> float | None:
        try:
            return float(self.warp)
        except ValueError:
            return None

    @property
    def tuning_grid(self) -> list[tuple[float, float]]:
        penalties = parse_numbers("tune-penalties", self.tune_penalties)
        return [
            (weight, p)
            for weight in parse_numbers("tune-lm-weights", self.tune_lm_weights)
            for p in penalties
        ]


OPTION_SETS = (
    PlanOptions,
    LangOptions,
    TrainOptions,
    PipelineOptions,
    SearchOptions,
    ScoringOptions,
    AdaptOptions,
    WarpOptions,
    LengthOptions,
)


class Refusal(StepsError):
    """The options are each valid, but make no sense together."""


def canonical(options: Mapping[str, str]) -> dict[str, str]:
    """Front-end options without defaults and in one spelling, so that equal front ends share features."""
    front_end, extraction = loader.load(options)
    return to_options(front_end.config, changed_only=True) | to_options(extraction, changed_only=True)


class System:
    def __init__(self, name: str, values: Mapping[str, str], base: Path) -> None:
        self.name, self.values = name, dict(values)
        self.plan, self.pipeline = pick(PlanOptions, values), pick(PipelineOptions, values)
        if values.get("imputation") == "auto":
            values = {**values, "imputation": "closed" if self.pipeline.norm_means else "bounded"}
        self.lang, self.training = pick(LangOptions, values), pick(TrainOptions, values)
        self.search, self.scoring = pick(SearchOptions, values), pick(ScoringOptions, values)
        self.adaptation, self.lengths = pick(AdaptOptions, values), pick(LengthOptions, values)
        self.warping = pick(WarpOptions, values)
        own = {name for cls in OPTION_SETS for name in option_fields(cls)}
        rest = {name: value for name, value in values.items() if name not in own}
        self._front_end = loader.read_options(self.plan.config, rest, base)
        cls = loader.front_end_class(self._front_end.get("feature-type", "mfcc"))
        known = own | set(option_fields(cls.Config)) | {"channel"}
        for key in rest.keys() - known:
            raise unknown("option", key, known)
        if chosen := self._front_end.keys() & {"vtln-warp", "vtln-map", "f3-reference", "whitening"}:
            raise StepsError(
                f"{resources.find_config(self.plan.config, base)}: a study sets --{min(chosen)} itself"
            )
        self._refuse_nonsense()
        self.front_end = canonical(self._front_end)

    def front_end_with(self, changes: Mapping[str, str]) -> dict[str, str]:
        return canonical({**self._front_end, **changes})

    @property
    def feature_type(self) -> str:
        return self._front_end.get("feature-type", "mfcc")

    @property
    def plain_front_end(self) -> dict[str, str]:
        """What models are first trained on and warps are searched with: no PROSPECT, and nothing missing."""
        changes = {"feature-type": "mfcc"} if self.feature_type == "prospect" else {}
        missing = self._front_end.get("vtln-gap") == "missing"
        return self.front_end_with(changes | ({"vtln-gap": "piecewise"} if missing else {}))

    @staticmethod
    def unwarped(front_end: Mapping[str, str]) -> dict[str, str]:
        return {name: value for name, value in front_end.items() if name not in _WARP_ONLY}

    def ladder(self) -> list[TrainOptions]:
        """Each rung up to the system's model, with only the options that the rung uses."""
        top, rungs = self.training, []
        for model in LADDER[: LADDER.index(top.model) + 1]:
            if model == "mono":
                rungs.append(
                    TrainOptions(gaussians=self.plan.mono_gaussians, mixture_power=top.mixture_power)
                )
            elif model != "lda" or self.uses_lda:
                rungs.append(
                    replace(top, model=model, lda_dim=top.lda_dim if model == "lda" else TrainOptions.lda_dim)
                )
        return rungs

    @property
    def uses_lda(self) -> bool:
        return self.training.model == "lda" or (self.training.model == "sat" and self.plan.sat_on == "lda")

    def _refuse_nonsense(self) -> None:
        plan, option_of = self.plan, self._front_end.get
        imputing, cutting = self.scoring.imputation != "none", bool(self.scoring.truncate or plan.adaptive)
        rules = (
            (self.scoring.truncate and plan.adaptive, "a length is either fixed or adaptive"),
            ((cutting or imputing) and self.uses_lda, "LDA mixes the cepstra, so none can be cut or imputed"),
            (
                cutting and self.feature_type in ("fbank", "prospect"),
                f"{self.feature_type} features are not cepstra to truncate",
            ),
            (
                imputing and plan.warp == "none",
                "nothing is missing without a warp; add vtln, f3 or warp=<number>",
            ),
            (imputing and plan.warp == "f3-online", "the mask needs one warp for a whole utterance"),
            (
                imputing and self.adaptation.fmllr != "none",
                "fMLLR would mix the missing filters into the reliable ones",
            ),
            (
                imputing and option_of("vtln-gap") != "missing",
                "imputation and a gap filler would fill the same band",
            ),
            (
                imputing
                and (
                    self.feature_type not in ("mfcc", "prospect")
                    or plan.whiten
                    or option_of("shift-normalize") == "true"
                ),
                "imputation needs features that are a fixed linear map of the log filter outputs",
            ),
            (
                self.scoring.imputation == "bounded" and self.pipeline.norm_means,
                "mean subtraction leaves no bound",
            ),
            (
                self.feature_type == "prospect" and self.training.model in ("lda", "sat"),
                "single-pass retraining takes a model without LDA or SAT",
            ),
            (
                self.feature_type == "prospect" and plan.whiten,
                "PROSPECT features are redundant, so they cannot be whitened",
            ),
            (
                option_of("filter-bank") == "wosa" and option_of("vtln-gap") in ("extrapolate", "missing"),
                "WOSA has no DFT bins to extend or to miss",
            ),
            (
                option_of("shift-normalize") == "true" and self.feature_type != "mfcc",
                "the shift is a phase factor in the MFCC's DCT; STCC discards phase",
            ),
            (
                plan.warp == "f3-online" and (plan.pitch_search or option_of("shift-normalize") == "true"),
                "pitch and shift normalization need the whole utterance, so they cannot stream",
            ),
        )
        for broken, reason in rules:
            if broken:
                raise Refusal(reason)
