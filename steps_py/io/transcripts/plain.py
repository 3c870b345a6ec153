"""Reading plain text, whose lines may start with times.

A number is taken for a time only if it can hardly be a word: `1 2 buckle my shoe` has none.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from steps_py.io.text import numbered_lines
from steps_py.io.transcripts.document import Document, Unplaced, said_in, speakers_tiers
from steps_py.io.transcripts.subtitles import Cue, doubts_about_names, pieces_of

_TIME = r"\d{1,12}(?::\d\d){0,2}(?:[.,]\d{1,20}(?:[eE][-+]0\d)?)?"
_STAMP = re.compile(
    rf"""(?P<bracket>[\[(])?\ ?(?P<start>{_TIME})s?
         (?:(?P<between>\s*(?:--?>|[-\u2013\u2014])\s*|,?\s+)(?P<end>{_TIME})s?)?
         (?(bracket)\ ?[\])]:?|:?(?=\s|$))(?P<tab>\ *\t)?""",
    re.VERBOSE,
)
# A row that a spreadsheet saved. Whole numbers are left alone, since `1,2,buckle my shoe` has that form.
_CELLS = re.compile(r'("?)([\d:]+[.,]\d+)\1([,;\t])\1([\d:]+[.,]\d+)\1\3(?:"(.*)"|(.*))')
_FREQUENCIES = re.compile(r"\\\t[-\d.,]+\t[-\d.,]+")  # Audacity may put these under a label
_HTK_UNIT = 1e-7  # seconds
_SHORTEST_WORD = 0.1  # seconds, on average
_SLACK = 0.5  # seconds by which a time may pass the end of the audio

Measure = Callable[[], tuple[float, int]]  # gives the audio's length in seconds, and its sample rate


class _Stamp(NamedTuple):
    """The numbers that start a line, which may be times."""

    start: float
    end: float | None
    is_clock: bool
    has_fraction: bool
    is_set_off: bool  # by brackets, a tab or an arrow
    is_long_clock: bool  # such as 0:01:02, 00:07 or 1:02.5, which is no time of day
    text: str  # the rest of the line


def _value(written: str) -> float:
    parts = written.replace(",", ".").split(":")
    return round(sum(float(part) * 60**power for power, part in enumerate(reversed(parts))), 9)


def _stamp(line: str) -> _Stamp | None:
    if cells := _CELLS.fullmatch(line):
        line = f"{cells[2]}\t{cells[4]}\t{cells[5] or cells[6] or ''}"
    if not (match := _STAMP.match(line)):
        return None
    start, end = match["start"], match["end"]
    rest = line[match.end() :]
    if end and (":" in start) != (":" in end) and not match["bracket"]:  # as in `0:05 3 cats`
        end = None
        rest = line[match.end("start") :]
    both = f"{start} {end}"
    return _Stamp(
        _value(start),
        _value(end) if end else None,
        ":" in start,
        bool(re.search(r"\.|,(?!\d{3}\b)|:\d\d,", both)),  # 1,000 is a thousand
        bool(match["bracket"] or match["tab"] or ">" in (match["between"] or "")),
        bool(re.search(r":\d\d[:.,]|^00:", start)),
        rest,
    )


def _form(stamp: _Stamp) -> tuple[bool, bool]:
    return stamp.is_clock, stamp.end is None


def _unit_of_counts(stamps: Sequence[_Stamp], measure: Measure) -> tuple[float, str]:
    """Return the largest unit in which pairs of whole numbers fit the audio, and its name; else 0."""
    duration, rate = measure()
    last = max(stamp.end or 0 for stamp in stamps)
    words = sum(len(stamp.text.split()) for stamp in stamps)
    units = {"milliseconds": 0.001, "samples": 1 / rate, "units of 100 ns": _HTK_UNIT}
    are_set_off = all(stamp.is_set_off for stamp in stamps)
    # People count from 1, and go on with more numbers.
    start_as_times = len(stamps) > 1 and not stamps[0].start and not re.match(r"\s*\d", stamps[0].text)
    if are_set_off or start_as_times:
        units = {"seconds": 1.0} | units
    for name, unit in units.items():
        if last * unit <= duration + _SLACK:
            # Two numbers on a single line are little evidence, so they must span much of the audio.
            least = max(_SHORTEST_WORD * words, duration / 2 if len(stamps) == 1 and not are_set_off else 0)
            return (unit, name) if (last - stamps[0].start) * unit >= least else (0, "")
    return 0, ""


def _judge(stamps: Sequence[_Stamp], lines: int, measure: Measure) -> tuple[float | None, str]:
    """Return the stamps' unit in seconds, and a warning or "". The unit is None if they are words, and 0 if
    they are times that are too coarse to cut the audio at.
    """
    first = stamps[0]
    are_pairs = first.end is not None
    are_exact = any(stamp.has_fraction for stamp in stamps)
    rise = all(own.end is None or own.start <= own.end for own in stamps) and stamps[-1].start >= first.start
    are_usual = rise and 2 * len(stamps) >= lines
    if not (first.is_clock or are_exact):
        if not (are_pairs and rise and len(stamps) == lines):
            return None, ""
        unit, name = _unit_of_counts(stamps, measure)
        if unit:
            return (
                unit,
                ""
                if lines == 1 and not first.start
                else f"has whole numbers as times, which were read as {name}",
            )
        if first.start or (stamps[-1].end or 0) < 1000:
            return None, ""
        return 0, "has times that fit its audio in no unit, so they were left out"
    are_marked = all(own.is_set_off or own.is_long_clock for own in stamps) and (first.is_clock or are_usual)
    if not are_marked:
        are_many = len(stamps) > 1 and (are_usual or (rise and first.is_clock))
        if not (are_many or (are_usual and (are_pairs or first.start == 0))):
            return None, ""
        if first.start and stamps[len(stamps) // 2].start > measure()[0]:
            return None, ""
    if are_pairs and are_exact:
        return 1.0, ""
    return 0, "has times that only start its lines, or are whole seconds, so they were left out"


def parse_plain(content: str, measure: Measure) -> Document:
    """Return a text as one annotation, or as one for each line that starts with its start and end."""
    lines = [(number, line) for number, line in numbered_lines(content) if not _FREQUENCIES.fullmatch(line)]
    stamps = {number: stamp for number, line in lines if (stamp := _stamp(line))}
    unit, warning = None, ""
    if stamps:
        usual_form = Counter(map(_form, stamps.values())).most_common(1)[0][0]
        stamps = {number: stamp for number, stamp in stamps.items() if _form(stamp) == usual_form}
        unit, warning = _judge(list(stamps.values()), len(lines), measure)
    if unit is None:
        return Document(speakers_tiers([Unplaced("", None, None, content, content, 1)]), is_plain=True)
    cues: list[Cue] = []
    for number, line in lines:
        if stamp := stamps.get(number):
            if unit and stamp.end is not None:
                cues.append(Cue(stamp.start * unit, stamp.end * unit, [stamp.text], number))
            else:
                cues.append(Cue(None, None, [stamp.text], number))
        elif cues:
            cues[-1].lines.append(line)
        else:
            cues.append(Cue(None, None, [line], number))
    tiers = speakers_tiers(pieces_of(cues, said_in))
    return Document(tiers, warnings=(*filter(None, [warning]), *doubts_about_names(tiers)), is_plain=True)
