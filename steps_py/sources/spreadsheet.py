"""A sheet with a row for each utterance."""

import functools
import logging
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from steps_py.errors import StepsError, located, one_line, some
from steps_py.io.audio import parse_audio, stated_length
from steps_py.io.datadir import MAX_OVERSHOOT
from steps_py.io.text import split_words
from steps_py.sources import cells
from steps_py.sources.columns import TIMES, header_looks_like_time
from steps_py.sources.ids import Naming, as_id, recording_names
from steps_py.sources.sheet_files import Sheet, read_sheet
from steps_py.sources.utterances import Utterance

log = logging.getLogger(__name__)

_AUDIO_FOLDERS = ("", "clips", "audios")  # the last two are Common Voice's
_DURATION_TOLERANCE = 0.05  # seconds by which three rounded times may disagree

Row = Mapping[str, str]


class _NoAudio(StepsError):
    """A row's recording is missing or damaged, or its place in it is unknown. The sheet itself is sound."""


def _find_audio(name: str, folder: Path) -> Path:
    if not name:
        raise StepsError("the audio is empty")
    spellings = (
        name,
        name.replace("\\", "/"),
        unicodedata.normalize("NFD", name),  # as macOS names files
        unicodedata.normalize("NFC", name),
        f"{name}.mp3",  # early releases of Common Voice left it out
    )
    for spelling in spellings:
        for subfolder in _AUDIO_FOLDERS:
            if (path := folder / subfolder / spelling).is_file():
                return path
    raise _NoAudio(f"{folder / name}: no such file")


def read_age(sheet: Sheet, row: Row) -> tuple[float | None, str]:
    """Return the age in years and the age group that a row gives."""
    column = sheet.column("age")
    years, group = cells.parse_age(row.get("age", ""), (column and column.unit) or 1.0)
    from_months, _ = cells.parse_age(row.get("months", ""), 1 / 12)
    if not cells.is_blank(row.get("age_group", "")):
        group = as_id(row["age_group"])
    if years is None or from_months is None:
        return (from_months if years is None else years), group
    # Beside years, months are either the months since the birthday or the same age again.
    if from_months < 1 and years == int(years):
        return years + from_months, group
    if abs(years - from_months) < 1:
        return from_months, group
    raise StepsError(f"the age is {years:g} years in one column and {row['months']} months in another")


class _Times:
    """Reads the rows' times, and collects the lines whose times are in doubt."""

    def __init__(self, sheet: Sheet, may_decode: bool) -> None:
        self.sheet = sheet
        self.columns = [column for column in sheet.columns if column.meaning in TIMES]
        if [column.meaning for column in self.columns] == ["duration"]:
            self.columns = []  # most likely the length of the whole file
        self.contradicted: list[int] = []
        self.past_the_end: list[int] = []
        self.taken_whole: list[int] = []
        self._measure = functools.cache(self._rate_and_duration)
        self._length = (
            (lambda audio: self._measure(audio)[1]) if may_decode else functools.cache(stated_length)
        )
        self._rows_of = Counter((row["audio"], row.get("channel")) for _, row in sheet.records())

    @staticmethod
    def _rate_and_duration(audio: Path) -> tuple[int, float]:
        try:
            with located(audio), open(audio, "rb") as stream:
                recording = parse_audio(stream)
        except (StepsError, OSError) as error:
            raise _NoAudio(one_line(error)) from error
        return recording.rate, recording.duration

    def read(self, number: int, row: Row, audio: Path) -> tuple[float, float]:
        """Return a row's start and end in seconds; an end of -1 is the end of the recording."""
        times = {}
        for column in self.columns:
            unit = column.unit or 1 / self._measure(audio)[0]
            times[column.meaning] = cells.parse_time(row[column.meaning], column.meaning, unit)
        start, end, duration = (times.get(meaning) for meaning in TIMES)
        unknown = {meaning for meaning, time in times.items() if time is None and row[meaning].strip()}
        if (
            start is None
            and end is not None
            and duration is not None
            and ("start" in unknown or "start" not in times)
        ):
            start = round(end - duration, 9)
        if start is not None:
            unknown.discard("start")
        if end is not None or duration is not None:
            unknown -= {"end", "duration"}
        if unknown:
            self._refuse_unless_whole(number, row, max(unknown), (start, end, duration) == (None, None, None))
        start = start or 0.0
        if end is None:
            end = -1.0 if duration is None else round(start + duration, 9)
        elif duration is not None and end != -1 and abs(end - start - duration) > _DURATION_TOLERANCE:
            self.contradicted.append(number)
        if start < 0 or (end <= start and end != -1):
            raise StepsError(f"{start:g} to {end:g} is not a stretch of time")
        with suppress(StepsError, OSError):  # damaged audio is reported by whatever needs its samples
            length = self._length(audio) if max(start, end) > 0 else None
            if length is not None and max(start, end) > length + MAX_OVERSHOOT:
                self.past_the_end.append(number)
        return start, end

    def _refuse_unless_whole(self, number: int, row: Row, meaning: str, has_no_time: bool) -> None:
        """A time such as n/a is unknown, unless it is in a recording's one row, which has no other time."""
        if not has_no_time or self._rows_of[row["audio"], row.get("channel")] > 1:
            edge = "beginning" if meaning == "start" else "end"
            raise _NoAudio(
                f"the {meaning} '{row[meaning]}' is not a time; "
                f"give one, or leave the cell empty for the {edge} of the file"
            )
        self.taken_whole.append(number)

    def report(self) -> None:
        """Warn of the rows whose times are in doubt."""
        doubts = (
            (self.taken_whole, "have n/a or the like for their times, so their whole recordings are used"),
            (self.contradicted, "have a duration that is not their end minus their start, and it is ignored"),
            (
                self.past_the_end,
                "run past the end of their audio; if the times are not in seconds, "
                "say so in the headers, as in start_ms or start_sample",
            ),
        )
        for lines, doubt in doubts:
            if lines:
                log.warning("%s:%d: %d rows %s", self.sheet.path, lines[0], len(lines), doubt)


def _report_unused_columns(sheet: Sheet, times: _Times, files_repeat: bool) -> None:
    """Name the columns that are not used, with a warning for those that may be times."""
    has_both_ends = len(times.columns) >= 2
    unused = [c for c in sheet.columns if not c.meaning or (c.meaning in TIMES and c not in times.columns)]
    suspects = []
    others = []
    for column in unused:
        values = [row[column.index] for _, row in sheet.rows if not cells.is_blank(row[column.index])]
        if not values:
            continue
        clocks = all(re.fullmatch(r"\d+(:\d\d)+([.,]\d+)?|[\d.,]+ ?m?s", value) for value in values)
        numbers = all(cells.plain_number(value) is not None for value in values)
        fractions = not all(value.isdecimal() for value in values)
        named = column.meaning or header_looks_like_time(column.header)
        label = f"'{column.header}'" if column.header else f"number {column.index + 1}"
        if named or clocks or (numbers and not has_both_ends and (fractions or files_repeat)):
            suspects.append(label)
        else:
            others.append(label)
    if suspects:
        used = " and ".join(f"'{column.header}'" for column in times.columns)
        log.warning(
            "%s: columns that may be times are not used: %s; %s",
            sheet.path,
            ", ".join(suspects),
            f"the times come from {used}"
            if used
            else "whole files are read unless columns are named start and end",
        )
    if others:
        log.info("  %s: columns not used: %s", sheet.path.name, some(others, 12))


def _utterance(sheet: Sheet, row: Row, about_speakers: bool) -> Utterance:
    """Return a row as an utterance with no times, and with its id and speaker empty if it gives none."""
    if row.get("speaker") == "":
        raise StepsError("the speaker is empty")
    utterance = Utterance(
        as_id(row.get("id", "")),
        as_id(unicodedata.normalize("NFC", row.get("speaker", ""))),
        _find_audio(row["audio"], sheet.path.parent),
        split_words(row["text"]) if "text" in row else None,
        channel=cells.parse_channel(row.get("channel", "")),
    )
    if not about_speakers:
        return utterance
    age, age_group = read_age(sheet, row)
    return replace(utterance, age=age, age_group=age_group, sex=cells.parse_sex(row.get("sex", "")))


def _named(
    utterances: Sequence[Utterance], timed: Sequence[bool], folder: Path, naming: Naming
) -> list[Utterance]:
    """Fill in the recordings' names, and the ids and speakers that the sheet in `folder` does not give."""
    places = {u.audio: str(u.audio).removeprefix(f"{folder}{os.sep}") for u in utterances}
    names = naming.paths(
        "file name", recording_names({place: Path(audio) for audio, place in places.items()})
    )
    sharing_a_stem = Counter(
        (speaker, Path(audio).stem) for speaker, audio in {(u.speaker, u.audio) for u in utterances}
    )
    labels = {}
    for utterance in utterances:
        place = places[utterance.audio]
        stem = Path(place).stem
        label = names[place].replace("/", "-") if sharing_a_stem[utterance.speaker, stem] > 1 else stem
        labels[f"{utterance.speaker} {place}"] = as_id("-".join(filter(None, (utterance.speaker, label))))
    labels = naming.ids("speaker's file", labels)
    named = []
    for utterance, has_start in zip(utterances, timed, strict=True):
        place = places[utterance.audio]
        label = labels[f"{utterance.speaker} {place}"]
        key = utterance.key or (f"{label}-{round(1000 * utterance.start):08}" if has_start else label)
        named.append(replace(utterance, key=key, speaker=utterance.speaker or label, name=names[place]))
    return named


def _report_likely_slips(sheet: Sheet, utterances: Sequence[Utterance]) -> None:
    """Warn of what is allowed, but is more often a mistake."""
    if not sheet.column("speaker"):
        log.warning("%s: has no speaker column, so each recording counts as its own speaker", sheet.path)
    spellings: dict[str, list[str]] = {}
    for speaker in sorted({utterance.speaker for utterance in utterances}):
        spellings.setdefault(unicodedata.normalize("NFKC", speaker).casefold().strip("._"), []).append(
            speaker
        )
    open_ended = Counter((u.name, u.channel) for u in utterances if u.end < 0)
    slips = {
        "speakers count as different, though they are spelt nearly alike": [
            " and ".join(names) for names in spellings.values() if len(names) > 1
        ],
        "recordings have several rows with no end, and each runs to the end of the file": [
            name for (name, _), count in open_ended.items() if count > 1
        ],
        "rows have an empty text, which means that nothing was said": [
            u.key for u in utterances if u.words == []
        ],
    }
    for slip, names in slips.items():
        if names:
            log.warning("%s: %d %s: %s", sheet.path, len(names), slip, some(names, 3))


def read_utterances(
    path: Path,
    encoding: str = "",
    about_speakers: bool = True,
    skipped: dict[str, str] | None = None,
    naming: Naming | None = None,
    may_decode: bool = True,
) -> list[Utterance]:
    """Return an utterance for each row of a sheet. Audio paths are relative to the sheet.

    Only the audio column is needed. Without a speaker column, each recording is its own speaker.
    A row whose audio is missing is an error, unless there is a `skipped` to list it in, with the cause.
    `naming` and `may_decode` are as for `read_source`.
    """
    sheet = read_sheet(path, "audio", encoding)
    times = _Times(sheet, may_decode)
    utterances = []
    timed = []
    lines = []
    for number, row in sheet.records():
        with located(f"{path}:{number}"):
            try:
                utterance = _utterance(sheet, row, about_speakers)
                start, end = times.read(number, row, Path(utterance.audio))
            except _NoAudio as error:
                if skipped is None:
                    raise
                skipped[f"{path.name}:{number}"] = one_line(error)
                continue
        lines.append(number)
        utterances.append(replace(utterance, start=start, end=end))
        timed.append(bool(row.get("start")) or start > 0)
    utterances = _named(utterances, timed, path.parent, naming or Naming())
    if not any(utterance.words for utterance in utterances):  # a text column that is yet to be filled in
        utterances = [replace(utterance, words=None) for utterance in utterances]

    times.report()
    _report_unused_columns(sheet, times, len({u.audio for u in utterances}) < len(utterances))
    _report_likely_slips(sheet, utterances)
    first_lines: dict[str, int] = {}
    for number, utterance in zip(lines, utterances, strict=True):
        if first_lines.setdefault(utterance.key, number) != number:
            first = first_lines[utterance.key]
            raise StepsError(
                f"{path}:{number}: duplicate id '{utterance.key}' (first on line {first}); "
                "if both rows are meant, tell them apart in an id column"
            )
    return utterances
