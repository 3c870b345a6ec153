"""A first look at users' audio: which utterances are unusable, and where the long ones are cut."""

import itertools
import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError, one_line, some
from steps_py.features.loader import FeatureOptions
from steps_py.io.audio import Recording, open_audio
from steps_py.io.datadir import AudioSources, DataDir, Segment, split_groups, write_speakers
from steps_py.io.text import write_table
from steps_py.jobs import Jobs

log = logging.getLogger(__name__)

STEP = 0.02  # seconds in each measurement of the level
_STEPS_PER_READ = 3000
_LONGEST_PIECE = 1500  # steps
_SHORTEST_PAUSE = 25
_MARGIN = 15  # steps of a pause that are kept beside speech
_QUIET_DB = 10.0  # a pause is at most this far above the background
_SILENT_DB = 0.0  # a standard deviation of one 16-bit step


@dataclass(frozen=True)
class SurveyedAudio:
    """One utterance's audio. `pieces` are what the recognizer is given; there are none after a `problem`."""

    speaker: str
    segment: Segment  # with a real end and channel, if the audio could be read
    recording_seconds: float = 0.0
    rate: int = 0
    channels: int = 1
    pieces: dict[str, Segment] = field(default_factory=dict)
    problem: str = ""


def levels_of(audio: Recording) -> np.ndarray:
    """Return the variance of each STEP of the audio, in dB on the 16-bit scale. It is read in blocks."""
    size = max(round(STEP * audio.rate), 1)
    variances = [np.zeros(0)]
    for first in range(0, len(audio), size * _STEPS_PER_READ):
        samples = audio[first : first + size * _STEPS_PER_READ]
        samples = np.pad(samples, (0, -len(samples) % size), "edge")
        variances.append(samples.reshape(-1, size).var(axis=1, dtype=np.float64))
    return 10 * np.log10(np.concatenate(variances) + 1e-3)


def _halved(smooth: np.ndarray, start: int, end: int) -> list[tuple[int, int]]:
    """Split a stretch at its quietest places until each part is short enough."""
    parts = []
    while end - start > _LONGEST_PIECE:
        first = start + _LONGEST_PIECE // 3
        last = min(start + _LONGEST_PIECE, end - _LONGEST_PIECE // 3)
        cut = first + int(smooth[first:last].argmin())
        parts.append((start, cut))
        start = cut
    return [*parts, (start, end)]


def find_pieces(levels: np.ndarray) -> list[tuple[int, int]]:
    """Return the stretches between pauses, as (first step, end step), none longer than 30 s.

    A pause is half a second or more near the background's level. The middle of a long one is left out,
    since it would pull the speaker's mean towards silence.
    """
    smooth = np.convolve(np.pad(levels, 2, "edge"), np.ones(5) / 5, "valid")
    background, loud = np.percentile(smooth, [5, 99.9])
    threshold = background + min(_QUIET_DB, (loud - background) / 4)
    sounding = np.flatnonzero(smooth > threshold)
    if loud - background < _QUIET_DB or not len(sounding):
        return _halved(smooth, 0, len(levels))
    before_pause = np.flatnonzero(np.diff(sounding) > _SHORTEST_PAUSE)
    starts = sounding[np.append(0, before_pause + 1)]
    ends = sounding[np.append(before_pause, -1)] + 1
    middles = (ends[:-1] + starts[1:]) // 2
    starts = np.maximum(starts - _MARGIN, np.append(0, middles))
    ends = np.minimum(ends + _MARGIN, np.append(middles, len(levels)))
    return [
        part for pair in zip(starts.tolist(), ends.tolist(), strict=True) for part in _halved(smooth, *pair)
    ]


def _problem(audio: Recording, levels: np.ndarray, options: FeatureOptions) -> str:
    front_end = options.front_end()
    if not front_end.num_frames(audio.duration) or audio.duration < options.extraction.min_duration:
        return f"too short ({audio.duration:.3f} s)"
    if levels.max() < _SILENT_DB:
        return "silent"
    try:
        front_end.check_rate(audio.rate)
    except StepsError as error:
        return one_line(error)
    return ""


def _survey_utterance(
    key: str, entry: SurveyedAudio, whole: Recording, front_end: FeatureOptions, longest: float
) -> SurveyedAudio:
    channel = entry.segment.channel_or(front_end.extraction.channel)
    audio = entry.segment.cut(whole.pick_channel(max(channel, 0), key))

    def stretch(first: int, last: int) -> Segment:
        times = (
            (audio.start - whole.start + min(sample, len(audio))) / audio.rate for sample in (first, last)
        )
        start, end = times
        return Segment(entry.segment.recording, start, end, audio.channel)

    unchosen = whole.channels if channel < 0 else 1
    entry = SurveyedAudio(entry.speaker, stretch(0, len(audio)), whole.duration, audio.rate, unchosen)
    levels = levels_of(audio)
    if problem := _problem(audio, levels, front_end):
        return replace(entry, problem=problem)
    if audio.duration <= longest:
        return replace(entry, pieces={key: entry.segment})
    size = max(round(STEP * audio.rate), 1)
    pieces = [stretch(start * size, end * size) for start, end in find_pieces(levels)]
    return replace(entry, pieces={f"{key}~{number:06d}": piece for number, piece in enumerate(pieces)})


def _survey(
    data_dir: Path, keys: Sequence[str], front_end: FeatureOptions, longest: float
) -> dict[str, SurveyedAudio]:
    data = DataDir(data_dir)
    sources = data.sources()
    found = {key: SurveyedAudio(data.utt2spk[key], sources.segments[key]) for key in keys}
    for recording, own_keys in sources.by_recording(keys).items():
        with ExitStack() as stack:
            try:
                whole = stack.enter_context(open_audio(sources.wav[recording]))
            except (StepsError, OSError) as error:
                found |= {key: replace(found[key], problem=one_line(error)) for key in own_keys}
                continue
            for key in own_keys:
                try:
                    found[key] = _survey_utterance(key, found[key], whole, front_end, longest)
                except (StepsError, OSError) as error:
                    found[key] = replace(
                        found[key], recording_seconds=whole.duration, problem=one_line(error)
                    )
    return found


def survey(
    data: DataDir, front_end: FeatureOptions, longest: float, logs: Path, jobs: Jobs
) -> dict[str, SurveyedAudio]:
    """Read every utterance once, and cut those that last more than `longest` seconds."""
    parts = split_groups(data.sources().by_recording(data.utt2spk), jobs.nj)
    results = jobs.run(logs / "survey", _survey, [(data.path, part, front_end, longest) for part in parts])
    found = dict(sorted(itertools.chain.from_iterable(result.items() for result in results)))
    wanted = front_end.config.sample_frequency
    if narrow := [key for key, entry in found.items() if entry.pieces and entry.rate < wanted]:
        log.warning(
            "%d utterances are sampled below the system's %g Hz and are resampled; they lack its upper band, "
            "so expect more errors: %s",
            len(narrow),
            wanted,
            some(narrow, 3),
        )
    if several := [key for key, entry in found.items() if entry.channels > 1]:
        log.warning(
            "%d utterances have several channels; using the first (choose with --channel): %s",
            len(several),
            some(several, 3),
        )
    return found


def write_pieces(folder: Path, sources: AudioSources, entries: dict[str, SurveyedAudio], alone: bool) -> None:
    """Write the pieces as a data directory. With `alone`, each utterance is a speaker of its own."""
    pieces = {name: piece for entry in entries.values() for name, piece in entry.pieces.items()}
    speakers = {
        name: key if alone else entry.speaker for key, entry in entries.items() for name in entry.pieces
    }
    write_table(
        folder / "wav.scp", {piece.recording: sources.wav[piece.recording] for piece in pieces.values()}
    )
    write_table(folder / "segments", {name: piece.line() for name, piece in pieces.items()})
    write_speakers(folder, speakers)
