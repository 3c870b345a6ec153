"""From options to a front end: conf files, presets and users' own classes."""

import importlib
import importlib.util
import re
import sys
import threading
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from steps_py import resources
from steps_py.errors import StepsError, located, unknown
from steps_py.frontend.encoder.front_end import Encoder
from steps_py.frontend.interface import BaseFrontEnd
from steps_py.frontend.spectral.config import FeatureConfig
from steps_py.frontend.spectral.front_end import Fbank, FrontEnd, Prospect, Stcc
from steps_py.io.conf import read_conf_lines
from steps_py.options import Options, build, option, option_fields, parse_value, pick, to_options

BUILT_IN: dict[str, type[BaseFrontEnd]] = {
    "mfcc": FrontEnd,
    "fbank": Fbank,
    "prospect": Prospect,
    "stcc": Stcc,
    "encoder": Encoder,
}
PROJECTION_REFUSES = "a projection mixes the cepstra, so the features cannot take "
ENTRY_POINTS = "steps_py.front_ends"
# These matter only when the warp is not 1.
WARP_ONLY = ("vtln_bandwidth", "vtln_gap", "vtln_gain", "extrapolation_padding", "vtln_low", "vtln_high")


@dataclass(frozen=True)
class ExtractionOptions(Options):
    """Options of compute-feats that lie outside the front end."""

    vtln_warp: float = option(1.0, "warp of every utterance, if there is no map")
    vtln_grid: str = option("", "first:last:step; writes each utterance at every warp, as <id>-warp<warp>")
    vtln_map: str = option("", "table of warps by utterance, or by speaker with --utt2spk")
    utt2spk: str = option("", "table of speakers, for --vtln-map and --f3-reference")
    channel: int = option(-1, "channel to read, from 0; -1 expects mono", low=-1)
    min_duration: float = option(0.0, "skip audio shorter than this many seconds")
    subtract_mean: bool = option(False, "subtract each utterance's mean")
    output_format: Literal["kaldi", "htk"] = option("kaldi", "format of each matrix")
    write_utt2dur: str = option("", "where to write durations")
    f3_reference: float = option(0.0, "warp by F3: the training speakers' mean in Hz", low=0, high=4000)
    f3_online: bool = option(False, "with --f3-reference: use a running mean, as a stream would")
    whitening: str = option("", "Kaldi matrix to multiply features by (decorrelated STCC)")
    projection: str = option("", "Kaldi matrix that projects the features to fewer columns (PCA or LDA)")
    feature_cache: str = option("", "folder in which a costly front end keeps its output, to compute it once")
    dither_seed: int = option(0, "another number gives every utterance other dither", low=0)
    dither_by: Literal["id", "audio"] = option(
        "id", "what seeds the dither: an utterance's id, or its samples"
    )
    verbose: int = option(0, "accepted, as by every Kaldi program")
    print_args: bool = option(True, "accepted, as by every Kaldi program")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.vtln_grid and (self.vtln_map or self.f3_reference or self.vtln_warp != 1):
            raise StepsError("--vtln-grid gives every warp; drop --vtln-warp, --vtln-map and --f3-reference")
        if self.whitening and self.projection:
            raise StepsError("--whitening and --projection each name the one matrix that follows; drop one")
        if self.f3_online and not self.f3_reference:
            raise StepsError("--f3-online needs --f3-reference")
        if self.f3_reference and (self.vtln_map or self.vtln_warp != 1):
            raise StepsError("--f3-reference chooses the warp itself; drop --vtln-warp and --vtln-map")


_importing_file = threading.RLock()  # or two threads would get two classes, of which only one can be pickled


@cache
def _import_file(path: Path) -> ModuleType:
    name = f"steps_py_plugin_{zlib.crc32(bytes(path)):08x}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def front_end_class(name: str) -> type[BaseFrontEnd]:
    """Return the front end for a built-in name, `file.py:Class`, `package.module:Class` or an entry point."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    target = name
    if ":" not in name:
        from importlib.metadata import entry_points

        installed = {entry.name: entry.value for entry in entry_points(group=ENTRY_POINTS)}
        if name not in installed:
            raise unknown("feature type", name, [*BUILT_IN, *installed])
        target = installed[name]
    source, _, attribute = target.rpartition(":")
    try:
        if source.endswith(".py"):
            with _importing_file:
                module = _import_file(Path(source).resolve())
        else:
            module = importlib.import_module(source)
        found = getattr(module, attribute)
    except Exception as error:
        raise StepsError(f"cannot load front end '{name}': {type(error).__name__}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, BaseFrontEnd)):
        raise StepsError(f"front end '{name}' is not a subclass of steps_py.FrontEnd or BaseFrontEnd")
    return found


def anchor_plugin(options: Mapping[str, str], base: Path) -> dict[str, str]:
    """Make a plug-in's or an encoder's path absolute, looking beside the file that names it first."""
    for folder in (base / name, Path(name)) if (name := options.get("encoder")) else ():
        if folder.is_dir():
            return {**options, "encoder": str(folder.resolve())}
    source, _, attribute = options.get("feature-type", "").rpartition(":")
    if not source.endswith(".py"):
        return dict(options)
    path = base / source if (base / source).exists() else Path(source)
    return {**options, "feature-type": f"{path.resolve()}:{attribute}"}


def known_options(options: Mapping[str, str]) -> dict[str, Any]:
    """Return the fields of every option that goes with this feature type."""
    cls = front_end_class(options.get("feature-type", "mfcc"))
    return option_fields(cls.Config) | option_fields(ExtractionOptions)


def _with_kaldi_program(options: dict[str, str], conf: Path | None) -> dict[str, str]:
    """Kaldi has a program for each feature type, so its conf files show theirs only by name and content."""
    if "feature-type" in options:
        return options
    words = re.split(r"[^a-z]+", conf.stem.lower()) if conf else []
    if "plp" in words:
        raise StepsError(f"{conf}: is named for PLP, which is not here; for MFCCs add --feature-type=mfcc")
    if not ({"fbank", "fbanks"} & set(words) or "use-log-fbank" in options):
        return options
    if "mfcc" in words or options.keys() & {"num-ceps", "cepstral-lifter"}:
        raise StepsError(
            f"{conf or 'the options'}: could mean filter banks or MFCCs; add --feature-type=fbank or =mfcc"
        )
    return options | {"feature-type": "fbank"}


def read_options(config: str, overrides: Mapping[str, str], base: Path = Path()) -> dict[str, str]:
    """Return the option texts of a conf file or preset, overridden by flags."""
    overrides = anchor_plugin(overrides, base)
    if not config:
        return _with_kaldi_program(overrides, None)
    path = resources.find_config(config, base)
    is_preset = path.parent == resources.SHARE / "conf"
    if is_preset and not issubclass(front_end_class(overrides.get("feature-type", "mfcc")), FrontEnd):
        return overrides  # the presets are of the spectral family, and say nothing of another front end
    lines = read_conf_lines(path)
    options = anchor_plugin({name: value for _, name, value in lines}, path.parent) | overrides
    options = _with_kaldi_program(options, path)
    known_fields = known_options(options)
    for number, name, value in lines:
        with located(f"{path}:{number}"):
            if name not in known_fields:
                raise unknown("option", f"--{name}", (f"--{known}" for known in known_fields))
            parse_value(name, value, type(known_fields[name].default))
    return options


@dataclass(frozen=True)
class FeatureOptions:
    """All the options of compute-feats, parsed: the front end's own, and those around it.

    `config` is an instance of the front end's `Config`.
    """

    config: Any = field(default_factory=FeatureConfig)
    extraction: ExtractionOptions = field(default_factory=ExtractionOptions)

    @staticmethod
    def parse(texts: Mapping[str, str]) -> "FeatureOptions":
        """Parse option texts, as `read_options` gives them. Unknown names are errors."""
        cls = front_end_class(texts.get("feature-type", "mfcc"))
        outside = option_fields(ExtractionOptions)
        known = known_options(texts)
        for name in texts:
            if name not in known:
                raise unknown("option", f"--{name}", (f"--{other}" for other in [*known, "config"]))
        config = build(cls.Config, {name: text for name, text in texts.items() if name not in outside})
        options = FeatureOptions(config, pick(ExtractionOptions, texts))
        options.front_end()  # a front end has checks of its own
        return options

    def texts(self, changed_only: bool = True) -> dict[str, str]:
        """Return the texts that `parse` takes: those that differ from the defaults, or all."""
        own = to_options(self.config, changed_only=changed_only)
        return own | to_options(self.extraction, changed_only=changed_only)

    def __reduce__(self) -> tuple[Any, ...]:
        # A job on another machine has to import a user's own Config class before it can rebuild one.
        return FeatureOptions.parse, (self.texts(),)

    def front_end(self) -> BaseFrontEnd:
        """Return a new front end with these options."""
        return front_end_class(self.config.feature_type)(self.config)

    def lasting_texts(self, changed_only: bool = True) -> dict[str, str]:
        """Return the texts that say what the features are: with the weights' digest, and with no cache."""
        return self.with_weights_named().with_extraction(feature_cache="").texts(changed_only)

    def with_weights_named(self) -> "FeatureOptions":
        """Return these options with the digest of the front end's weights, or refuse other weights."""
        found = self.front_end().identity()
        if self.config.weights_digest not in ("", found):
            raise StepsError(
                f"the front end needs the weights that it was trained with, {self.config.weights_digest}, "
                f"but has {found or 'none'}"
            )
        return self.with_config(weights_digest=found)

    @property
    def is_spectral(self) -> bool:
        """Whether the front end is of the spectral family, whose options are a `FeatureConfig`."""
        return issubclass(front_end_class(self.config.feature_type), FrontEnd)

    def require_option(self, name: str, method: str) -> None:
        """Raise an error, naming `method`, unless the front end has the option `name`, which it needs."""
        if not hasattr(self.config, name):
            flag = "--" + name.replace("_", "-")
            raise StepsError(
                f"the front end {self.config.feature_type} cannot take {method}: it has no {flag}"
            )

    def require_cepstra(self, method: str) -> None:
        """Raise an error, naming `method`, unless each column is still the spectral front end's own."""
        if not self.is_spectral:
            raise StepsError(
                f"the front end {self.config.feature_type} cannot take {method}: it is not spectral"
            )
        if self.extraction.projection:
            raise StepsError(PROJECTION_REFUSES + method)

    def with_config(self, **changes: Any) -> "FeatureOptions":
        """Return these options with some of the front end's changed, its `feature_type` included."""
        cls = front_end_class(changes.get("feature_type", self.config.feature_type)).Config
        shared = {f.name: getattr(self.config, f.name) for f in fields(cls) if hasattr(self.config, f.name)}
        return replace(self, config=cls(**(shared | changes)))

    def with_extraction(self, **changes: Any) -> "FeatureOptions":
        """Return these options with some of those around the front end changed."""
        return replace(self, extraction=replace(self.extraction, **changes))

    def with_defaults(self, *names: str) -> "FeatureOptions":
        """Return these options with the named fields of the front end back at their defaults."""
        return self.with_config(**{f.name: f.default for f in fields(self.config) if f.name in names})

    def unwarped(self) -> "FeatureOptions":
        """Return the same front end at warp 1, spelt so that systems which differ in warping share it."""
        return self.with_defaults(*WARP_ONLY)
