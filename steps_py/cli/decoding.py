"""The subcommands that decode, and that read a decode's lattices at other weights."""

from dataclasses import dataclass
from pathlib import Path

from steps_py.cli.arguments import Arguments, EngineOption, JobOptions
from steps_py.decoding import decode as decoding
from steps_py.decoding import rescore as rescoring
from steps_py.decoding.options import AdaptOptions, ScoringOptions, SearchOptions
from steps_py.decoding.recognizer import RecognizerSetup
from steps_py.options import Options, option


@dataclass(frozen=True)
class DecodeInputs(Options):
    """Files that a decode may read beside its model, graph and data."""

    lengths: str = option("", "utt2ceps, from estimate-lengths")
    delta_data: str = option("", "data directory whose features give the deltas")
    transform_dir: str = option("", "directory whose trans.* are applied")


@dataclass(frozen=True)
class RescoreOptions(Options):
    """The weights that lattices are read with."""

    lm_weight: float = option(SearchOptions.lm_weight, "inverse of the acoustic scale", low=0.1, high=1000)
    insertion_penalty: float = option(0.0, "cost of each word, in the language model's units")


def _path_or_none(name: str) -> Path | None:
    return Path(name) if name else None


def decode(arguments: Arguments) -> None:
    """Run `steps-py decode`."""
    sets = EngineOption, JobOptions, ScoringOptions, AdaptOptions, DecodeInputs, SearchOptions
    names = arguments.parse("<model-dir> <graph-dir> <data-dir> <out-dir>", *sets)
    model, graph, data, out = map(Path, names)
    inputs = arguments[DecodeInputs]
    task = decoding.DecodeRequest(
        RecognizerSetup(arguments.engine.name, model, graph, arguments[SearchOptions]),
        data,
        arguments[ScoringOptions],
        arguments[AdaptOptions],
        lengths=_path_or_none(inputs.lengths),
        delta_data=_path_or_none(inputs.delta_data),
        transforms=_path_or_none(inputs.transform_dir),
    )
    decoding.decode(task, out, arguments.jobs)


def rescore(arguments: Arguments) -> None:
    """Run `steps-py rescore`."""
    graph, source, out = map(Path, arguments.parse("<graph-dir> <decode-dir> <out-dir>", RescoreOptions))
    options = arguments[RescoreOptions]
    rescoring.rescore(source, graph, {(options.lm_weight, options.insertion_penalty): out})
