"""The combinations of options that no system can have. Each is refused with its reason, before any work."""

from collections.abc import Mapping

from steps_py.errors import StepsError
from steps_py.features import loader
from steps_py.features.make import OWN_VALUES
from steps_py.normalize.warp_options import SEARCHES
from steps_py.system.option_sets import OptionSets


class Refusal(StepsError):
    """The options are each valid, but make no sense together."""


def refuse_nonsense(spec: OptionSets) -> None:
    """Raise a `Refusal` if a system's options make no sense together."""
    _refuse_what_the_front_end_lacks(spec)
    plan = spec.plan
    cutting = bool(spec.scoring.truncate or plan.adaptive)
    normalizing = cutting or plan.warp != "none" or plan.normalizes_further or spec.adaptation.fmllr != "none"
    if spec.outside.recognizer and normalizing:
        raise Refusal("an outside recognizer takes audio, not features; use the part `normalized`")
    if spec.scoring.truncate and plan.adaptive:
        raise Refusal("a length is either fixed or adaptive")
    if (cutting or spec.scoring.imputation != "none") and spec.uses_lda:
        raise Refusal("LDA mixes the cepstra, so none can be cut or imputed")
    if cutting and spec.feature_type in ("fbank", "prospect"):
        raise Refusal(f"{spec.feature_type} features are not cepstra to truncate")
    if plan.warp_on == "truncated" and not (cutting and plan.warp in SEARCHES):
        raise Refusal("a warp search on truncated features needs both: add adaptive or truncate=N, and vtln")
    if plan.speaker_shift and plan.train_warp:
        raise Refusal("a training speaker gets either a shift or a warp")
    if spec.scoring.imputation != "none":
        _refuse_nonsense_in_imputation(spec)
    if spec.feature_type == "prospect" and spec.training.model in ("lda", "sat"):
        raise Refusal("single-pass retraining takes a model without LDA or SAT")
    if spec.feature_type == "prospect" and spec.mmi.mmi_iterations:
        raise Refusal("single-pass retraining would undo discriminative training")
    changes_scores = spec.scoring.imputation != "none" or plan.deltas_from != "own"
    if spec.self_training.adapt_on and (spec.feature_type == "prospect" or changes_scores or cutting):
        raise Refusal("a model is adapted on whole features, so not with truncation or missing data")
    if spec.feature_type == "prospect" and plan.whiten:
        raise Refusal("PROSPECT features are redundant, so they cannot be whitened")
    if plan.mfcc_stream and not (
        spec.training.model == "lda" and spec.front_end.front_end().unprojected_columns
    ):
        raise Refusal("mfcc-stream needs fuse-mfcc and model=lda; the system fused-v1 has no such stream")
    if spec.search.weighs_streams and not plan.mfcc_stream:
        raise Refusal("mfcc-weight and mismatch-power need mfcc-stream")
    if spec.front_end.is_spectral:
        _refuse_nonsense_in_spectra(spec)


def _refuse_what_the_front_end_lacks(spec: OptionSets) -> None:
    plan = spec.plan
    options = spec.front_end
    front_end = options.front_end()
    copies = plan.copies()
    on_columns = {
        "truncation": spec.scoring.truncate or plan.adaptive or spec.scoring.drop_energy,
        "a warp search on truncated features": spec.warping.warp_ceps or spec.warping.first_pass_ceps,
        "missing-data decoding": spec.scoring.imputation != "none" or plan.deltas_from != "own",
        "shift normalization": plan.speaker_shift,
        "pitch normalization": plan.pitch_search,
    }
    if plan.projection != "none":
        for method in (method for method, wanted in on_columns.items() if wanted):
            raise Refusal(loader.PROJECTION_REFUSES + method)
        if plan.whiten or spec.feature_type == "prospect":
            raise Refusal(
                "a projection does not go with whitening or PROSPECT, which have matrices of their own"
            )
        if plan.projection_dim > front_end.dim - front_end.unprojected_columns:
            raise Refusal(
                f"projection-dim={plan.projection_dim}, but the front end has {front_end.dim} columns"
            )
    # Each method that works through an option of the front end, whether it is asked for, and that option.
    through_options = [
        ("LP formant modification", plan.formant_search, "lp_alpha"),
        ("speaking-rate normalization", plan.rate_search, "speaking_rate"),
        ("F0 normalization", plan.f0_normalize, "f0_reference"),
        *(
            (f"training copies with another {name}", any(getattr(copy, name, 0) for copy in copies), option)
            for name, option in OWN_VALUES.items()
        ),
    ]
    try:
        for method, wanted in (*on_columns.items(), ("the on-line F3 warp", plan.warp == "f3-online")):
            if wanted:
                options.require_cepstra(method)
        for method, wanted, option in through_options:
            if wanted:
                options.require_option(option, method)
        if not front_end.takes_warp and (
            plan.warp != "none" or plan.train_warp or any(c.warp != 1 for c in copies)
        ):
            front_end.check_warp(0.9)
    except StepsError as error:
        raise Refusal(str(error)) from None


def _refuse_nonsense_in_spectra(spec: OptionSets) -> None:
    plan = spec.plan
    config = spec.front_end.config
    if plan.warp == "f3-online" and (plan.normalizes_further or config.whole_utterance_options):
        raise Refusal("the other normalizations need the whole utterance, so they cannot stream")
    if plan.speaker_shift and (spec.feature_type != "mfcc" or config.shift_normalize):
        raise Refusal("a speaker's shift is removed in the MFCC's DCT, and only once")
    if config.filter_bank == "wosa" and (plan.formant_search or plan.f0_normalize):
        raise Refusal("WOSA has no DFT bins to move")


def _refuse_nonsense_in_imputation(spec: OptionSets) -> None:
    config = spec.front_end.config
    if spec.plan.warp == "none":
        raise Refusal("nothing is missing without a warp; add vtln, f3 or warp=<number>")
    if spec.plan.warp == "f3-online":
        raise Refusal("the mask needs one warp for a whole utterance")
    if spec.adaptation.fmllr != "none":
        raise Refusal("fMLLR would mix the missing filters into the reliable ones")
    if config.vtln_gap != "missing":
        raise Refusal("imputation and a gap filler would fill the same band")
    shifted = config.shift_normalize or spec.plan.speaker_shift
    if spec.feature_type not in ("mfcc", "prospect") or spec.plan.whiten or shifted:
        raise Refusal("imputation needs features that are a fixed linear map of the log filter outputs")
    if spec.scoring.imputation == "bounded" and spec.pipeline.norm_means:
        raise Refusal("mean subtraction leaves no bound")


def refuse_front_end(texts: Mapping[str, str]) -> None:
    """The front end would refuse these too, but as errors: a grid leaves a gap only for a Refusal."""
    if texts.get("filter-bank") == "wosa" and texts.get("vtln-gap") in ("extrapolate", "missing"):
        raise Refusal("WOSA has no DFT bins to extend or to miss")
    if texts.get("shift-normalize") == "true" and texts.get("feature-type", "mfcc") != "mfcc":
        raise Refusal("the shift is a phase factor in the MFCC's DCT; STCC discards phase")


def refuse_spectral_options(texts: Mapping[str, str], settings: Mapping[str, str]) -> None:
    """Refuse a part such as `wosa` or `cmdt` for a front end that lacks the spectral option that it sets.

    `texts` are the front end's options, and `settings` all of the system's.
    """
    lacking = (texts.keys() & loader.known_options({}).keys()) - loader.known_options(texts).keys()
    if lacking:
        what = (
            "missing-data decoding" if settings.get("imputation", "none") != "none" else f"--{min(lacking)}"
        )
        raise Refusal(f"the front end {texts['feature-type']} cannot take {what}: it is not spectral")
