"""Subcommands that write features."""

import logging
from dataclasses import dataclass
from pathlib import Path

from steps_py.cli.arguments import Arguments, JobOptions
from steps_py.errors import StepsError
from steps_py.options import Options, option

log = logging.getLogger(__name__)
_RECIPE_CONFIG = "conf/mfcc.conf"


@dataclass(frozen=True)
class RecipeOptions(Options):
    """Options for the place of steps/make_mfcc.sh or steps/make_fbank.sh in a recipe."""

    mfcc_config: str = option("", f"the same as --config; by default {_RECIPE_CONFIG}, if it is there")
    fbank_config: str = option("", "the same as --config with --feature-type=fbank")
    warps_from: str = option("", "take the warps of this data directory, of which <data-dir> is a copy")


def _with_fbank_config(words: list[str]) -> list[str]:
    """Spell --fbank-config as the options that it stands for."""
    names = [word.partition("=")[0].replace("_", "-") for word in words]
    if "--fbank-config" not in names:
        return words
    if others := {"--config", "--mfcc-config"} & set(names):
        raise StepsError(f"--fbank-config and {min(others)} each name the one conf file; drop one")
    renamed = [
        "--config" + word[len(name) :] if name == "--fbank-config" else word
        for word, name in zip(words, names, strict=True)
    ]
    return ["--feature-type=fbank", *renamed]


def compute_feats(arguments: Arguments) -> None:
    """Write the features of a wav table."""
    from steps_py.features import compute

    source, target = arguments.parse("<wav-rspecifier> <feats-wspecifier>", front_end="")
    log.info("wrote features of %d utterances", compute.compute_feats(arguments.front_end, source, target))


def make_feats(arguments: Arguments) -> None:
    """Write the features of a data directory."""
    from steps_py.features import make, warp_tables

    default = _RECIPE_CONFIG if Path(_RECIPE_CONFIG).is_file() else ""
    arguments.words = _with_fbank_config(arguments.words)
    sets = JobOptions, RecipeOptions, make.OutputOptions
    data, *others = arguments.parse("<data-dir> [<log-dir> [<feat-dir>]]", *sets, front_end=default)
    logs, features = (Path(name) if name else None for name in others)
    front_end, output = arguments.front_end, arguments[make.OutputOptions]
    if source := arguments[RecipeOptions].warps_from:
        warp_tables.copy_warps(Path(source), Path(data))
    make.make_feats(Path(data), front_end, arguments.jobs, logs, features, output, report_warps=True)
    log.info("wrote %s", Path(data) / "feats.scp")


def compute_cmvn(arguments: Arguments) -> None:
    """Write the CMVN statistics of a data directory."""
    from steps_py.features import cmvn

    cmvn.compute_cmvn(Path(*arguments.parse("<data-dir>")))
