"""A first look at users' audio: which utterances are unusable, and which parts of the rest hold speech."""

import itertools
import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steps_py.errors import StepsError, one_line, some
from steps_py.features.loader import FeatureOptions
from steps_py.frontend.waveform.voice_activity import STEP, Activity, detect_activity
from steps_py.io.audio import Recording, open_audio
from steps_py.io.datadir import AudioSources, DataDir, Segment, group_by, split_groups, write_speakers
from steps_py.io.recording import sample_blocks
from steps_py.io.text import write_table
from steps_py.jobs import Jobs
from steps_py.transcribe.audio.channels import channels_with_other_speech, choose_channel
from steps_py.transcribe.audio.pieces import (
    IN_LONG_AUDIO,
    IN_SHORT_AUDIO,
    Piece,
    Sound,
    find_pieces,
    short_enough,
)

log = logging.getLogger(__name__)

# A shorter utterance may be one sound from end to end, with no background to set it against.
_SHORTEST_JUDGED_SECONDS = 1.0
_NO_SPEECH = "no speech was found, only steady noise or hum; if there is some, give --find-speech=false"


class Cuts(NamedTuple):
    """How utterances are cut: always if they last over `longest` seconds, and to their speech if asked."""

    longest: float
    find_speech: bool = True


@dataclass(frozen=True)
class SurveyedAudio:
    """One utterance's audio. `pieces` are what the recognizer is given; there are none after a `problem`."""

    speaker: str
    segment: Segment  # with a real end and channel, if the audio could be read
    recording_seconds: float = 0.0
    rate: int = 0
    channels: int = 1  # that there were to choose from
    pieces: dict[str, Segment] = field(default_factory=dict)
    problem: str = ""
    sounds: dict[str, Sound] = field(default_factory=dict)  # of the pieces that are not one voice's speech
    doubts: tuple[str, ...] = ()  # reasons to check the result

    @property
    def low_voice(self) -> frozenset[str]:
        """The pieces in which a man speaks, if a much higher voice has others."""
        if "high voice" not in self.sounds.values():
            return frozenset()
        return frozenset(piece for piece, sound in self.sounds.items() if sound == "low voice")

    @property
    def longest_piece(self) -> str:
        """The name of the piece that lasts longest."""
        return max(self.pieces, key=lambda piece: self.pieces[piece].end - self.pieces[piece].start)

    def is_speech(self, piece: str) -> bool:
        """Tell whether a piece sounds like speech, and not like music or noise."""
        return self.sounds.get(piece) not in ("music", "noise")


def _is_silent(audio: Recording) -> bool:
    """Tell whether no 20 ms vary by as much as one 16-bit step. Every sample is read, to find any fault."""
    size = max(round(STEP * audio.rate), 1)
    padded = (np.pad(block, (0, -len(block) % size), "edge") for block in sample_blocks(audio))
    return max(float(block.reshape(-1, size).var(axis=1, dtype=np.float64).max()) for block in padded) < 1


def _problem(audio: Recording, options: FeatureOptions) -> str:
    front_end = options.front_end()
    if not front_end.num_frames(audio.duration) or audio.duration < options.extraction.min_duration:
        return f"too short ({audio.duration:.3f} s)"
    try:
        front_end.check_rate(audio.rate)
    except StepsError as error:
        return one_line(error)
    return ""


def _pieces(activity: Activity, seconds: float, cuts: Cuts) -> tuple[list[Piece], list[str]]:
    """Return the pieces of an utterance that lasts `seconds`, and any doubts about them."""
    is_long = seconds > cuts.longest
    pieces = [Piece(0, len(activity.f0))]
    doubts = []
    if cuts.find_speech and seconds >= _SHORTEST_JUDGED_SECONDS:
        if activity.f0.any():
            pieces = find_pieces(activity, IN_LONG_AUDIO if is_long else IN_SHORT_AUDIO)
        elif activity.sounding.mean() > 0.05:
            pieces = [pieces[0]._replace(sound="noise")]
            doubts.append("it has no voiced sound, so it is noise or a whisper")
        else:
            pieces = []
    if music := [piece for piece in pieces if piece.sound == "music"]:
        doubts.append(f"{STEP * sum(end - start for start, end, _ in music):.0f} s of it sound like music")
    if is_long:
        pieces = [part for piece in pieces for part in short_enough(piece, activity.level)]
    return pieces, doubts


def _survey_utterance(
    key: str, entry: SurveyedAudio, whole: Recording, front_end: FeatureOptions, cuts: Cuts
) -> SurveyedAudio:
    asked = entry.segment.channel_or(front_end.extraction.channel)
    numbers = [asked] if asked >= 0 else range(whole.channels)
    choices = [entry.segment.cut(whole.pick_channel(number, key)) for number in numbers]

    def stretch(audio: Recording, first: int, last: int) -> Segment:
        start, end = ((audio.start - whole.start + min(at, len(audio))) / audio.rate for at in (first, last))
        return Segment(entry.segment.recording, start, end, audio.channel)

    audio = choices[0]
    entry = SurveyedAudio(
        entry.speaker, stretch(audio, 0, len(audio)), whole.duration, audio.rate, len(choices)
    )
    if problem := _problem(audio, front_end):
        return replace(entry, problem=problem)
    if not (choices := [choice for choice in choices if not _is_silent(choice)]):
        return replace(entry, problem="silent")
    activities = [detect_activity(choice, choice.rate) for choice in choices]
    chosen = choose_channel(activities)
    audio = choices[chosen]
    found, doubts = _pieces(activities[chosen], audio.duration, cuts)
    for other in (choices[index].channel for index in channels_with_other_speech(activities, chosen)):
        doubts.append(
            f"channel {audio.channel} was used, and channel {other} has other speech (give --channel={other})"
        )
    entry = replace(entry, segment=replace(entry.segment, channel=audio.channel), doubts=tuple(doubts))
    if not found:
        advice = ", or try another --channel" if asked >= 0 and whole.channels > 1 else ""
        return replace(entry, problem=_NO_SPEECH + advice)
    names = [key] if len(found) == 1 else [f"{key}~{number:06d}" for number in range(len(found))]
    samples = STEP * audio.rate
    named = list(zip(names, found, strict=True))
    return replace(
        entry,
        pieces={
            name: stretch(audio, round(own.start * samples), round(own.end * samples)) for name, own in named
        },
        sounds={name: own.sound for name, own in named if own.sound != "speech"},
    )


def _survey(
    data_dir: Path, keys: Sequence[str], front_end: FeatureOptions, cuts: Cuts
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
                    found[key] = _survey_utterance(key, found[key], whole, front_end, cuts)
                except (StepsError, OSError) as error:
                    found[key] = replace(
                        found[key], recording_seconds=whole.duration, problem=one_line(error)
                    )
    return found


def survey(
    data: DataDir, front_end: FeatureOptions, cuts: Cuts, logs: Path, jobs: Jobs
) -> dict[str, SurveyedAudio]:
    """Read every utterance once, choose its channel, and cut it into pieces."""
    parts = split_groups(data.sources().by_recording(data.utt2spk), jobs.nj)
    results = jobs.run(logs / "survey", _survey, [(data.path, part, front_end, cuts) for part in parts])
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
    several = {key: entry for key, entry in found.items() if entry.channels > 1 and entry.pieces}
    for channel, keys in sorted(
        group_by({key: str(own.segment.channel) for key, own in several.items()}).items()
    ):
        log.warning(
            "%d utterances have several channels; using channel %s (choose with --channel): %s",
            len(keys), channel, some(keys, 3),
        )  # fmt: skip
    return found


def write_pieces(folder: Path, sources: AudioSources, entries: dict[str, SurveyedAudio], alone: bool) -> None:
    """Write the pieces as a data directory. With `alone`, each utterance is a speaker of its own.

    Each of two voices is a speaker of its own too, and so is music, so that none enters another's mean.
    """
    pieces = {name: piece for entry in entries.values() for name, piece in entry.pieces.items()}
    speakers = {
        name: "~".join([key if alone else entry.speaker, *entry.sounds.get(name, "").split()])
        for key, entry in entries.items()
        for name in entry.pieces
    }
    write_table(
        folder / "wav.scp", {piece.recording: sources.wav[piece.recording] for piece in pieces.values()}
    )
    write_table(folder / "segments", {name: piece.line() for name, piece in pieces.items()})
    write_speakers(folder, speakers)
