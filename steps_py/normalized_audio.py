"""A data directory's audio, rewritten as adults' voices, for recognizers that take no warp."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import IO, NamedTuple

import numpy as np

from steps_py.errors import StepsError, located, one_line, some, with_causes
from steps_py.features.applied_warps import SETTINGS_FILE
from steps_py.frontend.waveform.voice_change import VoiceChange, changed_voice, gain_against_clipping
from steps_py.frontend.waveform.voice_warp import VoiceMeter, VoiceOptions, check_rate
from steps_py.io.atomic import copy_files, scratch_dir
from steps_py.io.audio import Recording
from steps_py.io.datadir import DataDir, write_speakers
from steps_py.io.outputs import MadeFrom, Names, publish, read_record, recording_of, require_apart
from steps_py.io.recording import read_through
from steps_py.io.text import read_table, write_lines, write_table
from steps_py.io.wav_writer import write_wav
from steps_py.jobs import Jobs
from steps_py.options import to_options

log = logging.getLogger(__name__)

# What is as true of the new audio as of the old.
_CARRIED = (
    "text", "spk2age", "spk2age_group", "spk2gender", "spk2sex", "utt2context", "utt2original",
    "skipped_inputs",
)  # fmt: skip
_COMMAND = "normalize-audio"
_FAILED = "failed_utts"
_WRITTEN = (
    *_CARRIED, "wav.scp", "utt2spk", "spk2utt", "spk2warp", "utt2warp", "spk2f0", "spk2f3", "time_map",
    "utt2dur", "utt2gain", _FAILED, SETTINGS_FILE,
)  # fmt: skip
# What later stages say of the audio, and new audio puts out of date.
_DERIVED = ("segments", "reco2channel", "reco2dur", "feats.scp", "cmvn.scp", "vad.scp", "utt2num_frames")
_SPOOL_BYTES = 4 << 20


@dataclass(frozen=True)
class AudioTask:
    """What to normalize, and how."""

    data_dir: Path
    options: VoiceOptions
    channel: int = -1  # from 0; -1 expects mono
    warps: Mapping[str, float] | None = None  # by utterance, in place of an estimate from the signal
    file_names: Mapping[str, str] | None = None  # by utterance, without extension; by default, numbers
    failed: Mapping[str, str] | None = None  # utterances that were left out already, each with the cause
    given_names: Names | None = None  # the ids that a source's files got, for the next run to keep

    def files(self, data: DataDir) -> dict[str, str]:
        """Return where each utterance's audio goes, relative to the output folder."""
        names = self.file_names or {
            key: f"{number:06d}" for number, key in enumerate(sorted(data.utt2spk), 1)
        }
        return {key: f"wav/{names[key]}.wav" for key in data.utt2spk}


class _Written(NamedTuple):
    source_seconds: float
    seconds: float
    gain: float


def _unusable(data_dir: Path, utterances: list[str]) -> dict[str, str]:
    def rate_problem(key: str, audio: Recording) -> str:
        read_through(audio)
        try:
            check_rate(audio.rate)
        except StepsError as error:
            return one_line(error)
        return ""

    causes: dict[str, str] = {}
    results = dict(DataDir(data_dir).sources().process(utterances, 0, rate_problem, causes))
    return causes | {key: problem for key, problem in results.items() if problem}


def drop_unusable(data_dir: Path, jobs: Jobs) -> dict[str, str]:
    """Take the audio that cannot be normalized out of our own copy of a source. Returns each one's cause."""
    data = DataDir(data_dir)
    parts = [(data_dir, part) for part in data.split(jobs.nj)]
    causes = {
        key: cause
        for found in jobs.run(data_dir / "log/read", _unusable, parts)
        for key, cause in found.items()
    }
    if len(causes) == len(data.utt2spk):
        raise StepsError(f"none of the audio can be used: {with_causes(causes)}")
    if causes:
        data.drop(causes)
    return causes


def _measure_speakers(data_dir: Path, utterances: list[str], channel: int) -> dict[str, VoiceMeter]:
    data = DataDir(data_dir)
    meters = {speaker: VoiceMeter() for speaker in data.speakers_of(utterances)}
    for key, audio in data.sources().read(utterances, channel):
        with located(f"utterance {key}"):
            check_rate(audio.rate)
            meters[data.utt2spk[key]].add(audio, audio.rate)
    return meters


def _estimate_warps(task: AudioTask, data: DataDir, out: Path, logs: Path, jobs: Jobs) -> dict[str, float]:
    """Return each utterance's warp, which is its speaker's, and write spk2f0 and spk2f3 in `out`."""
    parts = [(task.data_dir, part, task.channel) for part in data.split(jobs.nj)]
    meters: dict[str, VoiceMeter] = {}
    for found in jobs.run(logs / "measure", _measure_speakers, parts):
        meters |= found
    write_table(out / "spk2f0", {speaker: f"{meter.f0:.0f}" for speaker, meter in meters.items()})
    write_table(out / "spk2f3", {speaker: f"{meter.f3:.0f}" for speaker, meter in meters.items()})
    if unmeasured := [speaker for speaker, meter in meters.items() if not meter.measured]:
        log.warning(
            "%d speakers have too little voiced speech to measure, and get a warp of 1: %s",
            len(unmeasured),
            some(unmeasured, 3),
        )
    warps = {speaker: meter.warp(task.options) for speaker, meter in meters.items()}
    return {key: warps[speaker] for key, speaker in data.utt2spk.items()}


def _read_back(spool: IO[bytes], gain: float) -> Iterator[np.ndarray]:
    spool.seek(0)
    while content := spool.read(_SPOOL_BYTES):
        yield np.frombuffer(content, np.float32) * np.float32(gain)


def _write_changed(audio: Recording, change: VoiceChange, path: Path) -> _Written:
    """Write one utterance. It waits in a temporary file until its peak, and so its gain, is known."""
    check_rate(audio.rate)
    lowest = 0.0
    highest = 0.0
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES, dir=os.fspath(path.parent)) as spool:
        for block in changed_voice(audio, audio.rate, change):
            lowest = min(lowest, float(block.min()))
            highest = max(highest, float(block.max()))
            spool.write(block.tobytes())
        gain = gain_against_clipping(lowest, highest)
        write_wav(path, _read_back(spool, gain), audio.rate)
    return _Written(audio.duration, change.output_length(len(audio)) / audio.rate, gain)


def _write_utterances(
    data_dir: Path, plans: dict[str, tuple[VoiceChange, Path]], channel: int
) -> dict[str, _Written]:
    written = {}
    for key, audio in DataDir(data_dir).sources().read(plans, channel):
        with located(f"utterance {key}"):
            written[key] = _write_changed(audio, *plans[key])
    return written


def _write_warps(data: DataDir, warps: Mapping[str, float], out: Path) -> None:
    """Write spk2warp, or utt2warp if some speaker has more than one warp."""
    by_speaker = {speaker: {warps[key] for key in keys} for speaker, keys in data.spk2utt.items()}
    if all(len(found) == 1 for found in by_speaker.values()):
        write_table(out / "spk2warp", {speaker: f"{min(found):g}" for speaker, found in by_speaker.items()})
    else:
        write_table(out / "utt2warp", {key: f"{warps[key]:g}" for key in data.utt2spk})


def _write_times_and_gains(data: DataDir, written: Mapping[str, _Written], speed: float, out: Path) -> None:
    """Write utt2dur, utt2gain and time_map.

    A line of time_map is <utterance> <recording> <start> <end> <speed>: second t of the new file
    was second start + t * speed of that recording.
    """
    time_map = {}
    for key, segment in data.sources().segments.items():
        end = segment.start + written[key].source_seconds
        time_map[key] = f"{segment.recording} {segment.start:.4f} {end:.4f} {speed!r}"
    write_table(out / "time_map", time_map)
    write_table(out / "utt2dur", {key: f"{result.seconds:.4f}" for key, result in written.items()})
    write_table(out / "utt2gain", {key: f"{result.gain:.6g}" for key, result in written.items()})
    if quieter := sum(result.gain < 1 for result in written.values()):
        log.info("  %d utterances were turned down so as not to clip: see utt2gain", quieter)


def _earlier_audio(out: Path) -> set[str]:
    """Return the WAV files that earlier runs wrote in `out`. Version 0.2 listed them only in wav.scp."""
    if not (out / SETTINGS_FILE).is_file():
        return set()
    if recorded := {name for name, entry in read_record(out).items() if entry.command == _COMMAND}:
        return {name for name in recorded if name.startswith("wav/")}
    listed = read_table(out / "wav.scp").values() if (out / "wav.scp").is_file() else ()
    return {f"wav/{PureWindowsPath(path).name}" for path in listed}


def check_target(task: AudioTask, out: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse an output folder in which an input, or anyone's recording, would have to make way."""
    if not str(out.absolute()).isprintable():
        raise StepsError(f"{str(out)!r}: wav.scp cannot hold this name; choose another directory")
    earlier = _earlier_audio(out)
    new = set(task.files(DataDir(task.data_dir)).values())
    require_apart([out / name for name in (*new, *earlier, *_WRITTEN, *_DERIVED)], inputs)
    for name in sorted(new - earlier):
        if (out / name).exists() and not any(_same_file(out / name, out / own) for own in earlier):
            raise StepsError(
                f"{out / name}: was not written by normalize-audio, and a recording is never moved; "
                "name another directory"
            )


def _same_file(one: Path, other: Path) -> bool:
    """Names that differ only in case are one file on Windows and macOS."""
    return one.name.casefold() == other.name.casefold() and other.exists() and one.samefile(other)


def _publish(staging: Path, out: Path, data: DataDir, files: Mapping[str, str], names: Names | None) -> None:
    sources = data.sources()
    by_recording = {name: recording_of(entry) for name, entry in sources.wav.items()}
    each = {name: by_recording[sources.segments[key].recording] for key, name in files.items()}
    earlier = _earlier_audio(out)
    everything = {place: digest for own in each.values() for place, digest in own.items()}
    made_from = MadeFrom(everything, {name: {} for name in earlier} | each)
    publish(staging, out, _COMMAND, "wav.scp", [*_WRITTEN, *_DERIVED, *earlier], made_from, names)


def normalize_data_dir(task: AudioTask, out: Path, jobs: Jobs) -> dict[str, float]:
    """Write `out` as a data directory with one WAV file for each utterance; return each one's warp.

    Only the audio and utt2spk decide anything. Transcripts, ages and sexes are copied unread.
    """
    data = DataDir(task.data_dir)
    files = task.files(data)
    with scratch_dir(out) as staging:
        if task.options.fixed_warp is not None:
            warps = dict.fromkeys(data.utt2spk, task.options.fixed_warp)
        elif task.warps is not None:
            warps = dict(task.warps)
        else:
            warps = _estimate_warps(task, data, staging, staging / "log", jobs)

        (staging / "wav").mkdir()
        plans = {key: (task.options.change(warps[key]), staging / name) for key, name in files.items()}
        parts = [
            (task.data_dir, {key: plans[key] for key in part}, task.channel) for part in data.split(jobs.nj)
        ]
        written: dict[str, _Written] = {}
        for found in jobs.run(staging / "log/normalize", _write_utterances, parts):
            written |= found

        copy_files(data.path, staging, *_CARRIED)
        write_speakers(staging, data.utt2spk)
        _write_warps(data, warps, staging)
        _write_times_and_gains(data, written, task.options.speed, staging)
        settings = to_options(task.options)
        write_lines(staging / SETTINGS_FILE, (f"--{name}={text}" for name, text in settings.items()))
        write_table(staging / "wav.scp", {key: out.absolute() / name for key, name in files.items()})
        if task.failed:
            write_table(staging / _FAILED, task.failed)
        shutil.rmtree(staging / "log")
        _publish(staging, out, data, files, task.given_names)
    if task.failed:
        log.warning("%d inputs failed; see %s: %s", len(task.failed), out / _FAILED, with_causes(task.failed))
    return warps
