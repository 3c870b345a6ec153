"""Subcommands that measure voices, and choose warps, lengths and pitch targets."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steps_py.cli.arguments import Arguments, EngineOption, JobOptions
from steps_py.decoding.options import SearchOptions
from steps_py.decoding.recognizer import RecognizerSetup
from steps_py.errors import StepsError
from steps_py.features import loader
from steps_py.features.provenance import MODEL_CONF, data_conf
from steps_py.io.text import read_text
from steps_py.normalize import lengths, pitch_search, voices, warp_search
from steps_py.normalize.warp_options import WarpOptions
from steps_py.options import Options, option

_USAGE = "<model-dir> <graph-dir> <data-dir> <out-dir>"


@dataclass(frozen=True)
class VoiceOptions(Options):
    """Options of measure-voices."""

    channel: int = option(-1, "channel to read, from 0; -1 expects mono", low=-1)
    f3_reference: float = option(0.0, "the training speakers' mean F3 in Hz; also writes spk2warp", low=0)


@dataclass(frozen=True)
class WarpInputs(Options):
    """What estimate-warps may use besides the audio."""

    lengths: str = option("", "utt2ceps, from estimate-lengths: search on truncated features")
    supervised: bool = option(
        False, "for training: use the alignments in <model-dir>; <graph-dir> may be the lang"
    )


def _parse(arguments: Arguments, *sets: Any) -> tuple[RecognizerSetup, Path, Path]:
    """Parse a search's command line. Without --config, the front end is the data directory's own."""
    sets = EngineOption, JobOptions, *sets, SearchOptions
    model, graph, data, out = map(Path, arguments.parse(_USAGE, *sets, front_end=""))
    if "config" not in arguments.flags:
        conf = data_conf(data) or model / MODEL_CONF
        if conf.is_file():
            arguments.front_end_texts = loader.read_options(str(conf.absolute()), arguments.front_end_texts)
        elif not arguments.front_end_texts:
            raise StepsError(
                f"{data / 'conf/mfcc.conf'} is not there; name the model's front end with --config"
            )
    return RecognizerSetup(arguments.engine.name, model, graph, arguments[SearchOptions]), data, out


def measure_voices(arguments: Arguments) -> None:
    """Write each speaker's F0 and F3, and print their means."""
    data, out = map(Path, arguments.parse("<data-dir> <out-dir>", JobOptions, VoiceOptions))
    options = arguments[VoiceOptions]
    if options.f3_reference:
        voices.estimate_f3_warps(data, options.f3_reference, out, arguments.jobs, options.channel)
    else:
        voices.measure_voices(data, out, arguments.jobs, options.channel)
    print(read_text(out / "voice"), end="")


def estimate_warps(arguments: Arguments) -> None:
    """Write the likeliest warp of each speaker or utterance."""
    setup, data, out = _parse(arguments, WarpOptions, WarpInputs)
    supervision = setup.model_dir if arguments[WarpInputs].supervised else None
    lengths = Path(name) if (name := arguments[WarpInputs].lengths) else None
    warp_search.estimate_warps(
        setup,
        data,
        arguments.front_end,
        arguments[WarpOptions],
        out,
        arguments.jobs,
        supervision,
        lengths=lengths,
    )


def estimate_lengths(arguments: Arguments) -> None:
    """Write the number of cepstra to keep for each utterance."""
    setup, data, out = _parse(arguments, lengths.LengthOptions)
    options = arguments[lengths.LengthOptions]
    warp_search.estimate_warps(
        setup, data, arguments.front_end, options.search, out, arguments.jobs, warn_at_edges=False
    )
    lengths.write_lengths(out, options, out)


def estimate_pitch(arguments: Arguments) -> None:
    """Write the likeliest pitch target of each utterance."""
    setup, data, out = _parse(arguments)
    pitch_search.estimate_pitch_targets(setup, data, arguments.front_end, out, arguments.jobs)
