"""Which front end made a data directory's features, and whether a model was trained on the same."""

import logging
from pathlib import Path

from steps_py.errors import StepsError, located
from steps_py.features import loader
from steps_py.features.loader import WARP_ONLY, FeatureOptions
from steps_py.io.atomic import copy_files
from steps_py.io.conf import write_conf
from steps_py.io.text import read_text
from steps_py.options import as_text, parse_value, to_options

log = logging.getLogger(__name__)

MODEL_CONF = "features.conf"  # in a model directory: the front end of its training data
FRAME_SHIFT = "frame_shift"  # in seconds; Kaldi has it in a data directory, and we in a model's too
USUAL_FRAME_SHIFT = 0.01
_MATRICES = ("whitening", "projection")
# These normalize a test speaker towards the model, or change no value's meaning, so they may differ.
_FREE_IN_TEST = {
    *WARP_ONLY,
    *("dither", "allow_downsample", "allow_upsample", "max_feature_vectors", "debug_mel", "snip_edges"),
    *("pitch_target", "source_warp", "lp_alpha", "lp_order", "pole_jitter", "speaking_rate", "f0_reference"),
    *("spectral_shift", "shift_reference"),
    "encoder",  # where the weights are; their digest says which they are
}


def data_conf(data_dir: Path) -> Path | None:
    """Return the conf file that make-feats, make_mfcc.sh or make_fbank.sh left last in a data directory."""
    paths = [path for name in ("mfcc", "fbank") if (path := data_dir / f"conf/{name}.conf").is_file()]
    return max(paths, key=lambda path: path.stat().st_mtime_ns, default=None)


def _read(conf: Path | None) -> FeatureOptions | None:
    """Features from other programs have conf files that are not ours to judge."""
    if conf is None or not conf.is_file():
        return None
    try:
        return FeatureOptions.parse(loader.read_options(str(conf.absolute()), {}))
    except StepsError as error:
        log.warning("cannot check that features and model have one front end: %s", error)
        return None


def record_front_end(data_dir: Path, model_dir: Path) -> None:
    """Note in a model directory which front end made its training data, if that is known."""
    if options := data_front_end(data_dir):
        write_model_conf(options, model_dir)
    copy_files(data_dir, model_dir, FRAME_SHIFT)


def model_frame_shift(model_dir: Path) -> float:
    """Return the seconds between the frames that a model was trained on; 10 ms if it does not say."""
    path = model_dir / FRAME_SHIFT
    if not path.is_file():
        return USUAL_FRAME_SHIFT
    with located(path):
        seconds = parse_value("frame-shift", read_text(path).strip(), float)
        if not 0.0005 <= seconds <= 4:
            raise StepsError(f"{seconds:g} s is no frame shift")
    return round(seconds, 4)  # 10 ms is not a whole number of samples at every rate


def loudness_column(model_dir: Path) -> int | None:
    """Return the column of a model's stored features that follows the recording's level, if there is one."""
    options = model_front_end(model_dir)
    if options is None:
        return 0  # a model that does not say is Kaldi's own, on MFCCs
    front_end = options.front_end()
    column = front_end.loudness_column
    is_kept = not options.extraction.projection or column in range(front_end.unprojected_columns)
    return column if is_kept else None


def write_model_conf(options: FeatureOptions, model_dir: Path) -> None:
    """Note in a model directory which front end it expects."""
    texts = to_options(options.config, changed_only=True)
    for name in _MATRICES:
        if path := getattr(options.extraction, name):
            texts[name] = Path(path).name  # the path is of one machine
    write_conf(model_dir / MODEL_CONF, texts)


def model_front_end(model_dir: Path) -> FeatureOptions | None:
    """Return the front end that a model expects; None for a model that does not say, such as Kaldi's own."""
    return _read(model_dir / MODEL_CONF)


def _meaning(options: FeatureOptions) -> dict[str, str]:
    """Return the options that decide what a feature's value means."""
    config = options.config
    texts = to_options(config) | {
        name: as_text(bool(getattr(options.extraction, name))) for name in _MATRICES
    }
    texts["feature-type"] = Path(config.feature_type).name  # a user's own file may have moved
    if options.is_spectral:
        texts["high-freq"] = str(config.top_freq)
    if not config.weights_digest:
        del texts["weights-digest"]
    return {name: text for name, text in texts.items() if name.replace("-", "_") not in _FREE_IN_TEST}


def require_front_end(model_dir: Path, options: FeatureOptions, source: object) -> None:
    """Raise an error if the model was trained on another front end than `options`, which `source` has."""
    trained = model_front_end(model_dir)
    if trained is None:
        return
    expected = _meaning(trained)
    differences = [
        f"--{name}={text} for {expected[name]}"
        for name, text in _meaning(options).items()
        if expected.get(name, text) != text
    ]
    if differences:
        raise StepsError(
            f"{source}: has another front end than the model in {model_dir}: {', '.join(differences)}. "
            f"Use --config={model_dir / MODEL_CONF}, or if you mean it, --allow-other-front-end"
        )


def data_front_end(data_dir: Path) -> FeatureOptions | None:
    """Return the front end that made a data directory's features; None if it does not say."""
    return _read(data_conf(data_dir))


def require_same_front_end(model_dir: Path, data_dir: Path) -> None:
    """Raise an error if a data directory's features and a model are known to have different front ends."""
    if options := data_front_end(data_dir):
        require_front_end(model_dir, options, data_dir)
