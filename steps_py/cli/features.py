"""Subcommands that write features."""

import logging
from dataclasses import dataclass
from pathlib import Path

from steps_py.cli.arguments import Arguments, JobOptions
from steps_py.options import Options, option

log = logging.getLogger(__name__)
_RECIPE_CONFIG = "conf/mfcc.conf"


@dataclass(frozen=True)
class MakeMfccOptions(Options):
    """The name that steps/make_mfcc.sh has for the conf file."""

    mfcc_config: str = option("", f"the same as --config; by default {_RECIPE_CONFIG}, if it is there")


def compute_feats(arguments: Arguments) -> None:
    """Write the features of a wav table."""
    from steps_py.features import compute

    source, target = arguments.parse("<wav-rspecifier> <feats-wspecifier>", front_end="")
    log.info("wrote features of %d utterances", compute.compute_feats(arguments.front_end, source, target))


def make_feats(arguments: Arguments) -> None:
    """Write the features of a data directory."""
    from steps_py.features import make

    default = _RECIPE_CONFIG if Path(_RECIPE_CONFIG).is_file() else ""
    sets = JobOptions, MakeMfccOptions, make.OutputOptions
    data, *others = arguments.parse("<data-dir> [<log-dir> [<feat-dir>]]", *sets, front_end=default)
    logs, features = (Path(name) if name else None for name in others)
    make.make_feats(
        Path(data), arguments.front_end, arguments.jobs, logs, features, arguments[make.OutputOptions]
    )
    log.info("wrote %s", Path(data) / "feats.scp")


def compute_cmvn(arguments: Arguments) -> None:
    """Write the CMVN statistics of a data directory."""
    from steps_py.features import cmvn

    cmvn.compute_cmvn(Path(*arguments.parse("<data-dir>")))
