"""From options to a front end: conf files, presets and users' own classes."""

import importlib
import importlib.util
import sys
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from steps_py import resources
from steps_py.errors import StepsError, located, unknown
from steps_py.frontend.front_end import BUILT_IN, FrontEnd
from steps_py.io.conf import read_conf_lines
from steps_py.options import Options, build, option, option_fields, parse_value, pick

ENTRY_POINTS = "steps_py.front_ends"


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
    output_format: str = option("kaldi", "format of each matrix", choices=("kaldi", "htk"))
    write_utt2dur: str = option("", "where to write durations")
    f3_reference: float = option(0.0, "warp by F3: the training speakers' mean in Hz", low=0, high=4000)
    f3_online: bool = option(False, "with --f3-reference: use a running mean, as a stream would")
    whitening: str = option("", "Kaldi matrix to multiply features by (decorrelated STCC)")
    verbose: int = option(0, "accepted, as by every Kaldi program")
    print_args: bool = option(True, "accepted, as by every Kaldi program")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.vtln_grid and (self.vtln_map or self.f3_reference or self.vtln_warp != 1):
            raise StepsError("--vtln-grid gives every warp; drop --vtln-warp, --vtln-map and --f3-reference")
        if self.f3_online and not self.f3_reference:
            raise StepsError("--f3-online needs --f3-reference")
        if self.f3_reference and (self.vtln_map or self.vtln_warp != 1):
            raise StepsError("--f3-reference chooses the warp itself; drop --vtln-warp and --vtln-map")


@cache
def _import_file(path: Path) -> ModuleType:
    name = f"steps_py_plugin_{zlib.crc32(bytes(path)):08x}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def front_end_class(name: str) -> type[FrontEnd]:
    """A built-in name, `file.py:Class`, `package.module:Class` or an entry point."""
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
        module = (
            _import_file(Path(source).resolve())
            if source.endswith(".py")
            else importlib.import_module(source)
        )
        found = getattr(module, attribute)
    except Exception as error:
        raise StepsError(f"cannot load front end '{name}': {type(error).__name__}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, FrontEnd)):
        raise StepsError(f"front end '{name}' is not a subclass of steps_py.FrontEnd")
    return found


def anchor_plugin(options: Mapping[str, str], base: Path) -> dict[str, str]:
    """Make a plug-in's path absolute, looking beside the file that names it first."""
    source, _, attribute = options.get("feature-type", "").rpartition(":")
    if not source.endswith(".py"):
        return dict(options)
    path = base / source if (base / source).exists() else Path(source)
    return {**options, "feature-type": f"{path.resolve()}:{attribute}"}


def known_options(options: Mapping[str, str]) -> dict[str, Any]:
    """The fields of every option that goes with this feature type."""
    cls = front_end_class(options.get("feature-type", "mfcc"))
    return option_fields(cls.Config) | option_fields(ExtractionOptions)


def read_options(config: str, overrides: Mapping[str, str], base: Path = Path()) -> dict[str, str]:
    """A conf file or preset, then flags. A bad line is reported with its number."""
    overrides = anchor_plugin(overrides, base)
    if not config:
        return overrides
    path = resources.find_config(config, base)
    lines = read_conf_lines(path)
    options = anchor_plugin({name: value for _, name, value in lines}, path.parent) | overrides
    fields = known_options(options)
    for number, name, value in lines:
        with located(f"{path}:{number}"):
            if name not in fields:
                raise unknown("option", f"--{name}", (f"--{known}" for known in fields))
            parse_value(name, value, type(fields[name].default))
    return options


def load(options: Mapping[str, str]) -> tuple[FrontEnd, ExtractionOptions]:
    cls = front_end_class(options.get("feature-type", "mfcc"))
    outside = option_fields(ExtractionOptions)
    known = known_options(options)
    for name in options:
        if name not in known:
            raise unknown("option", f"--{name}", (f"--{other}" for other in [*known, "config"]))
    config = build(cls.Config, {name: value for name, value in options.items() if name not in outside})
    return cls(config), pick(ExtractionOptions, options)
