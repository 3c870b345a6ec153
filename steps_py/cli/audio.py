"""The subcommand that writes audio."""

import logging
import statistics
from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.cli.arguments import Arguments, EngineOption, JobOptions
from steps_py.cli.tier_option import TierOption
from steps_py.errors import StepsError
from steps_py.frontend.waveform.voice_warp import VoiceOptions
from steps_py.io.atomic import working_in
from steps_py.io.datadir import DataDir
from steps_py.io.text import write_table
from steps_py.normalized_audio import AudioTask, check_target, drop_unusable, normalize_data_dir
from steps_py.options import Options, option
from steps_py.sources import any_source
from steps_py.sources.ids import as_file_name, distinct_names
from steps_py.system.saved.own_front_end import FrontEndParts

log = logging.getLogger(__name__)
_SIGNAL_FLAGS = ("target-f3", "adult-f3", "child-f3", "adult-f0")


@dataclass(frozen=True)
class SourceOptions(Options):
    """Where the warps come from, and which channel is read."""

    system: str = option(
        "", "Take each speaker's warp from this saved system's search, instead of from their formants."
    )
    system_margin: float = option(
        0.06, "Leave a voice as it is if the system's warp is within this of 1.", low=0
    )
    channel: int = option(
        -1,
        "Which channel of a stereo recording to use: 0 is the left, 1 the right, and -1 the first.",
        low=-1,
    )


def _refuse_idle_flags(arguments: Arguments) -> None:
    """Refuse a flag that another one would leave without effect."""
    given = set(arguments.flags)
    has_system = bool(arguments[SourceOptions].system)
    if arguments[VoiceOptions].fixed_warp is not None:
        idle = given & {"system", "system-margin", "feature-type", "encoder", "engine", *_SIGNAL_FLAGS}
        reason = "with a fixed --warp"
    elif has_system:
        idle = given & set(_SIGNAL_FLAGS)
        reason = "with --system"
    else:
        idle = given & {"system-margin", "feature-type", "encoder"}
        reason = "without --system"
    if idle:
        raise StepsError(f"--{min(idle)} has no effect {reason}; drop one")


def _choose_channel(data: DataDir, channel: int) -> None:
    """Write the channel into our copy of the source, so that a system's search hears the same one."""
    chosen = data.table("reco2channel") if data.has("reco2channel") else {}
    own_choice = {segment.recording for segment in data.sources().segments.values() if segment.channel >= 0}
    others = {name: channel for name in data.table("wav.scp") if name not in own_choice}
    write_table(data.path / "reco2channel", {**others, **chosen})


def _report(data: DataDir, warps: dict[str, float], out: Path) -> None:
    by_speaker = [statistics.median(warps[key] for key in keys) for keys in data.spk2utt.values()]
    moved = [warp for warp in by_speaker if warp != 1]
    log.info("wrote %s: %d utterances by %d speakers", out, len(warps), len(by_speaker))
    if moved:
        log.info("  %d speakers were warped, by %g to %g", len(moved), min(moved), max(moved))
        log.info("  the audio has had these warps; Kaldi's make_mfcc.sh would apply spk2warp again")
    if len(moved) < len(by_speaker):
        log.info("  %d speakers keep their formants", len(by_speaker) - len(moved))


def normalize_audio(arguments: Arguments) -> None:
    """Write a source's recordings as adults' voices, in a new data directory."""
    sets = (SourceOptions, TierOption, FrontEndParts, VoiceOptions, EngineOption, JobOptions)
    source, out = map(Path, arguments.parse("<source> <out-dir>", *sets))
    _refuse_idle_flags(arguments)
    chosen = arguments[SourceOptions]
    kind = any_source.source_kind(source)
    if out.resolve() == source.resolve() or (kind == "folder" and source.resolve() in out.resolve().parents):
        raise StepsError(
            f"{out}: is within the source, which it would then be part of; name another directory"
        )
    with working_in(out) as scratch:
        # Kaldi refuses ids that do not sort by speaker, so such ids get a prefix; all others stay.
        imported = any_source.write_data_dir(
            source,
            scratch / "source",
            about_speakers=True,
            tier=arguments[TierOption].tier,
            keep_ids=False,
            earlier=out,
        )
        data = DataDir(imported.path)
        names = distinct_names({key: [as_file_name(key)] for key in sorted(data.utt2spk)})
        task = AudioTask(
            data.path, arguments[VoiceOptions], file_names=names, given_names=imported.given_names
        )
        system = Path(chosen.system) if chosen.system else None
        check_target(task, out, [*imported.files, system])
        if chosen.channel >= 0:
            _choose_channel(data, chosen.channel)
        task = replace(task, failed=drop_unusable(data.path, arguments.jobs))
        if system:
            from steps_py.transcribe.run.audio_warps import warps_by_system
            from steps_py.transcribe.transcriber import Transcriber

            engine = arguments[EngineOption].engine
            transcriber = Transcriber(
                system, scratch, engine, parts=arguments[FrontEndParts], ids_are_ours=kind != "data_dir"
            )
            task = replace(
                task, warps=warps_by_system(transcriber, data.path, chosen.system_margin, arguments.jobs)
            )
        warps = normalize_data_dir(task, out, arguments.jobs)
        _report(DataDir(data.path), warps, out)
