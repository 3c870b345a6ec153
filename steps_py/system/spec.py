"""A system's spec: every option of every step, parsed from one flat table of settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from steps_py import resources
from steps_py.engines.options import LADDER, TrainOptions
from steps_py.errors import StepsError, unknown
from steps_py.features import loader
from steps_py.features.loader import FeatureOptions
from steps_py.features.pipeline import PipelineOptions
from steps_py.options import option_fields, pick, to_options
from steps_py.system.option_sets import OPTION_SETS, OptionSets
from steps_py.system.outside_options import OutsideOptions
from steps_py.system.plan import PlanOptions
from steps_py.system.refusals import refuse_front_end, refuse_nonsense, refuse_spectral_options

# Of the options of compute-feats that lie around the front end, a system may set these.
_EXTRACTION_SETTINGS = ("channel", "min-duration", "subtract-mean")
# And its own steps decide these.
_CHOSEN_BY_STEPS = {"vtln-warp", "vtln-map", "f3-reference", "whitening", "projection", "feature-cache"}


@dataclass(frozen=True)
class SystemSpec(OptionSets):
    """What a system is, before it is trained. `values` are the settings as written, for reports."""

    name: str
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
        cannot_smooth = front_end.get("filter-bank") == "wosa" or texts.get("warp") == "f3-online"
        if smooths_if_it_can and not cannot_smooth and "pitch-smoothing" in loader.known_options(front_end):
            front_end["pitch-smoothing"] = "true"
        refuse_front_end(front_end)
        spec = SystemSpec(FeatureOptions.parse(front_end), name=name, values=dict(values), **sets)  # type: ignore[arg-type]
        refuse_nonsense(spec)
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
    def base_front_end(self) -> FeatureOptions:
        """What models are first trained on and warps are searched with: no PROSPECT, and nothing missing."""
        options = self.front_end
        if self.feature_type == "prospect":
            options = options.with_config(feature_type="mfcc")
        if options.is_spectral and options.config.vtln_gap == "missing":
            options = options.with_config(vtln_gap="piecewise")
        return options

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


def _front_end_texts(settings: Mapping[str, str], config: str, base: Path) -> dict[str, str]:
    """Return the conf file's options, overridden by the settings that belong to no other step."""
    of_other_steps = {name for cls in OPTION_SETS.values() for name in option_fields(cls)}
    own = {name: text for name, text in settings.items() if name not in of_other_steps}
    texts = loader.read_options(config, own, base)
    refuse_spectral_options(texts, settings)
    cls = loader.front_end_class(texts.get("feature-type", "mfcc"))
    known = of_other_steps | set(option_fields(cls.Config)) | set(_EXTRACTION_SETTINGS)
    for name in own.keys() - known:
        raise unknown("option", name, known)
    if chosen := texts.keys() & _CHOSEN_BY_STEPS:
        raise StepsError(f"{resources.find_config(config, base)}: a study sets --{min(chosen)} itself")
    return texts
