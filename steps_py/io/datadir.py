"""Kaldi data directories."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from steps_py.errors import StepsError, located, one_line
from steps_py.io.atomic import scratch_dir
from steps_py.io.audio import Recording, open_audio
from steps_py.io.journal import transaction
from steps_py.io.outputs import back_up
from steps_py.io.recording import damage_in
from steps_py.io.text import Table, read_table, read_transcripts, write_table

T = TypeVar("T")
log = logging.getLogger(__name__)

MAX_OVERSHOOT = 0.5  # seconds that a segment may run past its recording, as in extract-segments
_UTTERANCE_TABLES = ("text", "segments", "feats.scp", "vad.scp", "utt2*")
_SPEAKER_TABLES = ("cmvn.scp", "spk2*")
UNCHECKED_TIMES = "utt2unchecked"  # only in our own working directories
PAST_THE_END = "runs past the end of the audio, and was cut there"
OTHER_LENGTH = "is not as long as its audio, so its times may be those of another"


class TranscriptLine(NamedTuple):
    """Where a segment's times are from, if they have yet to be checked against the length of the audio."""

    number: int
    seconds: float  # the length that the transcript gives its recording; -1 if it gives none
    path: str

    @staticmethod
    def parse(text: str) -> "TranscriptLine":
        """Read a value of the table UNCHECKED_TIMES."""
        number, seconds, path = text.split(maxsplit=2)
        return TranscriptLine(int(number), float(seconds), path)

    def check(self, start: float, end: float, duration: float) -> None:
        """Refuse a line that starts after audio of `duration` seconds, and warn if it ends after it."""
        if self.seconds >= 0 and abs(self.seconds - duration) > MAX_OVERSHOOT:
            log.warning("%s: %s", self.path, OTHER_LENGTH)
        if start >= duration:
            raise StepsError(f"{self.path}:{self.number}: {late_start(start, duration)}")
        if end > duration + MAX_OVERSHOOT:
            log.warning("%s:%d: %s", self.path, self.number, PAST_THE_END)


def late_start(start: float, duration: float) -> str:
    """Word the fault of a line of a transcript that starts after its audio."""
    return f"starts at {start:g} s, after the end of the audio ({duration:.2f} s)"


@dataclass(frozen=True)
class Segment:
    """A stretch of a recording, in seconds. An `end` of -1 is its end; a `channel` of -1 is no choice."""

    recording: str
    start: float = 0.0
    end: float = -1.0
    channel: int = -1
    unchecked: TranscriptLine | None = None

    def line(self) -> str:
        """Return this segment as a value of the segments table."""
        return f"{self.recording} {self.start!r} {self.end!r}" + (
            f" {self.channel}" if self.channel >= 0 else ""
        )

    def channel_or(self, default: int) -> int:
        """Return this segment's channel, or `default` if it has no choice of its own."""
        return self.channel if self.channel >= 0 else default

    def cut(self, audio: Recording) -> Recording:
        """Return this stretch of `audio`, to the nearest sample. It may overshoot by `MAX_OVERSHOOT`."""
        if self.unchecked:
            self.unchecked.check(self.start, self.end, audio.duration)
        elif self.end > audio.duration + MAX_OVERSHOOT or self.start > audio.duration:
            raise StepsError(
                f"segment {self.start:g}-{self.end:g} s lies past the end of {self.recording} "
                f"({audio.duration:.2f} s)"
            )
        first = min(int(self.start * audio.rate + 0.5), len(audio))
        last = len(audio) if self.end < 0 else min(int(self.end * audio.rate + 0.5), len(audio))
        return replace(audio, start=audio.start + first, length=last - first)


def _parse_segment(table: Table, key: str) -> Segment:
    fields = table[key].split()
    if len(fields) not in (3, 4):
        raise StepsError(f"{table.where(key)}: expected <utterance> <recording> <start> <end>")
    start, end, *channel = (table.number(key, field) for field in fields[1:])
    if start < 0 or (end < start and end != -1):
        raise StepsError(f"{table.where(key)}: {start:g} to {end:g} is not a stretch of time")
    return Segment(fields[0], start, end, int(channel[0]) if channel else -1)


def group_by(utt2group: Mapping[str, str]) -> dict[str, list[str]]:
    """Return the sorted utterances of each group, with groups in the order of their first utterance."""
    groups: dict[str, list[str]] = {}
    for utterance in sorted(utt2group):
        groups.setdefault(utt2group[utterance], []).append(utterance)
    return groups


def split_groups(groups: Mapping[str, list[str]], parts: int) -> list[list[str]]:
    """Return the utterances of each job, never parting a group.

    The cuts are where Kaldi's split_data.sh makes them, so that ali.N.gz fits splitN/.
    """
    members = list(groups.values())
    parts = min(parts, len(members))
    before = [0, *itertools.accumulate(map(len, members))]
    cuts = [-(-part * len(members) // parts) for part in range(parts + 1)]

    def imbalance(boundary: int, cut: int) -> int:
        return abs(before[cuts[boundary + 1]] - 2 * before[cut] + before[cuts[boundary - 1]])

    changed = True
    while changed:
        changed = False
        for part in range(parts):
            for boundary, step in ((part + 1, -1), (part, 1)):
                cut = cuts[boundary]
                if 0 < boundary < parts and imbalance(boundary, cut + step) < imbalance(boundary, cut):
                    cuts[boundary] = cut + step
                    changed = True
    return [sorted(itertools.chain(*members[a:b])) for a, b in itertools.pairwise(cuts)]


class DataDir:
    """A Kaldi data directory. utt2spk is read at once; other tables are read and checked on request."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.utt2spk = read_table(path / "utt2spk")
        if not self.utt2spk:
            raise StepsError(f"{path / 'utt2spk'}: lists no utterances")
        for utterance, speaker in self.utt2spk.items():
            if len(speaker.split()) > 1:
                raise StepsError(f"{self.utt2spk.where(utterance)}: expected one speaker, found '{speaker}'")
        self.spk2utt = group_by(self.utt2spk)

    def has(self, name: str) -> bool:
        """Return whether the directory has a file of this name."""
        return (self.path / name).is_file()

    def table(self, name: str) -> Table:
        """Read one of the directory's tables."""
        return read_table(self.path / name)

    def _require_all(self, table: Mapping[str, object], name: str) -> None:
        for utterance in self.utt2spk:
            if utterance not in table:
                raise StepsError(f"{self.utt2spk.where(utterance)}: is missing from {self.path / name}")

    def utterance_table(self, name: str) -> Table:
        """Read a table, and require it to list every utterance."""
        table = self.table(name)
        self._require_all(table, name)
        return table

    def transcripts(self) -> dict[str, list[str]]:
        """Return the words of each utterance, from `text`."""
        text = read_transcripts(self.path / "text")
        self._require_all(text, "text")
        return text

    def sources(self) -> "AudioSources":
        """Return where each utterance's audio is, from wav.scp and any segments and reco2channel."""
        wav = self.table("wav.scp")
        table = self.table("segments") if self.has("segments") else wav
        self._require_all(table, "wav.scp" if table is wav else "segments")
        channels = self.table("reco2channel").numbers() if self.has("reco2channel") else {}
        unchecked = self.table(UNCHECKED_TIMES) if self.has(UNCHECKED_TIMES) else Table()
        segments = {}
        for key in table:
            if key not in self.utt2spk:
                raise StepsError(f"{table.where(key)}: is missing from {self.utt2spk.source}")
            segment = Segment(key) if table is wav else _parse_segment(table, key)
            if segment.recording not in wav:
                raise StepsError(f"{table.where(key)}: recording '{segment.recording}' is not in wav.scp")
            if key in unchecked:
                segment = replace(segment, unchecked=TranscriptLine.parse(unchecked[key]))
            segments[key] = replace(segment, channel=int(channels.get(segment.recording, segment.channel)))
        return AudioSources(dict(wav), segments)

    def per_utterance(self, name: str) -> dict[str, float] | None:
        """Return each utterance's number from spk2<name>, else utt2<name>; None if neither is there."""
        if self.has(f"spk2{name}"):
            return spread_over_utterances(self.table(f"spk2{name}"), self.utt2spk)
        if self.has(f"utt2{name}"):
            return self.utterance_table(f"utt2{name}").numbers()
        return None

    def split(self, parts: int) -> list[list[str]]:
        """Return the utterances of at most `parts` jobs, keeping each speaker's together."""
        return split_groups(self.spk2utt, parts)

    def speakers_of(self, utterances: Iterable[str]) -> dict[str, list[str]]:
        """Return the given utterances, grouped by speaker."""
        return group_by({utterance: self.utt2spk[utterance] for utterance in utterances})

    def drop(self, utterances: Iterable[str]) -> None:
        """Remove utterances from every table. The old tables go to .backup/."""
        dropped = set(utterances)
        utt2spk = {key: speaker for key, speaker in self.utt2spk.items() if key not in dropped}
        segments = self.sources().segments
        kept = (
            (_UTTERANCE_TABLES, set(utt2spk)),
            (_SPEAKER_TABLES, set(utt2spk.values())),
            (("wav.scp", "reco2*"), {segments[key].recording for key in utt2spk}),
        )
        with scratch_dir(self.path) as staging:
            for patterns, keys in kept:
                for path in itertools.chain.from_iterable(map(self.path.glob, patterns)):
                    # Not utt2spk.old or spk2age.xlsx, which are no tables of this directory.
                    if path.is_file() and path.suffix in ("", ".scp"):
                        back_up(path)
                        table = read_table(path, allow_empty=True)
                        write_table(staging / path.name, {key: table[key] for key in table if key in keys})
            write_speakers(staging, utt2spk)
            with transaction(self.path) as changes:
                for path in staging.iterdir():
                    changes.rewrite(path.name, path.read_bytes())


def spread_over_utterances(by_speaker: Table, utt2spk: Mapping[str, str]) -> dict[str, float]:
    """Give each utterance its speaker's number from a table that must list every speaker."""
    values = by_speaker.numbers()
    for utterance, speaker in utt2spk.items():
        if speaker not in values:
            raise StepsError(f"{by_speaker.source}: no entry for speaker {speaker} (utterance {utterance})")
    return {utterance: values[speaker] for utterance, speaker in utt2spk.items()}


def write_speakers(path: Path, utt2spk: Mapping[str, str]) -> None:
    """Write utt2spk and spk2utt in the directory `path`."""
    write_table(path / "utt2spk", utt2spk)
    write_table(path / "spk2utt", {speaker: " ".join(keys) for speaker, keys in group_by(utt2spk).items()})


@dataclass(frozen=True)
class AudioSources:
    """Where each utterance's audio is: `wav` has wav.scp's values, `segments` a stretch per utterance."""

    wav: dict[str, str]
    segments: dict[str, Segment]

    def by_recording(self, utterances: Iterable[str]) -> dict[str, list[str]]:
        """Return the given utterances, grouped by the recording that holds them."""
        return group_by({key: self.segments[key].recording for key in utterances})

    def read(self, utterances: Iterable[str], channel: int = -1) -> Iterator[tuple[str, Recording]]:
        """Yield each utterance with its audio, which can be read until the next one is asked for.

        Each recording is opened once. `channel` is for utterances whose segment names none.
        """
        for recording, keys in self.by_recording(utterances).items():
            with ExitStack() as stack:
                with located(f"utterance {keys[0]}"):
                    audio = stack.enter_context(open_audio(self.wav[recording]))
                for key in keys:
                    segment = self.segments[key]
                    with located(f"utterance {key}"):
                        piece = segment.cut(audio.pick_channel(segment.channel_or(channel), key))
                    yield key, piece

    def process(
        self,
        utterances: Iterable[str],
        channel: int,
        work: Callable[[str, Recording], T],
        unreadable: dict[str, str],
    ) -> Iterator[tuple[str, T]]:
        """Yield each utterance with `work(utterance, audio)`, so that one bad file costs only itself.

        An utterance whose audio cannot be read goes into `unreadable`, with the cause. Any other error of
        `work`, such as an option that does not fit, is raised.
        """
        for recording, keys in self.by_recording(utterances).items():
            with ExitStack() as stack:
                try:
                    whole = stack.enter_context(open_audio(self.wav[recording]))
                except (StepsError, OSError) as error:
                    unreadable |= dict.fromkeys(keys, one_line(error))
                    continue
                for key in keys:
                    segment = self.segments[key]
                    try:
                        audio = segment.cut(whole.pick_channel(segment.channel_or(channel), key))
                    except StepsError as error:
                        unreadable[key] = one_line(error)
                        continue
                    try:
                        result = work(key, audio)
                    except StepsError:
                        if not (damage := damage_in(audio)):
                            raise
                        unreadable[key] = f"{self.wav[recording]}: {damage}"
                        continue
                    yield key, result
