"""What each column of a sheet means, going by its header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from steps_py.errors import StepsError
from steps_py.sources.cells import AGE_UNITS, TIME_UNITS, unit_size

TIMES = ("start", "end", "duration")

# Headers in lower case, with only letters and digits. The second list counts if the first finds nothing.
_NAMES = {
    "audio": (
        "audio audiopath audiofile path file filepath filename wav wavpath wavfile recording",
        "audiofilepath audiofilename wavfilename wavname wavfilepath soundfile clip media mediafile",
    ),
    "text": (
        "text transcript transcription sentence words",
        "transcripts normalizedtext orthography orthographic annotation reference word wrd",
    ),
    "speaker": (
        "speaker speakerid spk spkid talker",
        "clientid speakername talkerid participant participantid subject subjectid child childid",
    ),
    "id": ("id utt uttid utterance utteranceid", ""),
    "sex": ("sex gender", "speakersex speakergender childsex childgender"),
    "age": ("age ageyears", "years"),
    "months": ("", "months"),
    "age_group": ("", "agegroup agerange ageband"),
    "start": ("start starttime", ""),
    "end": ("end endtime", ""),
    "channel": ("channel", ""),
    "split": ("split", ""),
}
_TIME_WORDS = {
    "start": r"start|begin|beginning|beg|onset|from|[tx]min",
    "end": r"end|stop|finish|to|until|[tx]max",
    "offset": r"offset",
    "duration": r"duration|dur|length",
}
# ELAN's exports say "hh:mm:ss.ms" and "ss.msec"; both are read as written, in seconds.
_CLOCK_UNITS = r"(h?h)?m?mss(ms|msec|s+|f+)?|ssmsec"
_TIME_LIKE = re.compile(
    r"time|start|begin|onset|offset|duration|stop|finish|second|millis|[tx]m(in|ax)|debut|d\u00e9but|anfang|inicio"
    r"|(?<![a-z])(t[0-2]?|end|ende|fin|beg|dur|from|to|on|off|in|out|s|secs?|ms|msec|samples?|frames?)(?![a-z])"
)


@dataclass(frozen=True)
class Column:
    """One column of a sheet."""

    index: int
    header: str
    meaning: str = ""  # empty if the column is not used
    unit: float | None = 1.0  # seconds or years that a bare number counts; None for audio samples
    usual: bool = False  # whether the header is one that wins over other names for the same thing


def _time_column(column: Column, name: str) -> Column | None:
    for meaning, words in _TIME_WORDS.items():
        pattern = rf"(?:segment|seg|utterance|utt|clip|audio|speech|time|t)?(?:{words})(?:time)?(?:in)?(.*)"
        if not (match := re.fullmatch(pattern, name)):
            continue
        if re.fullmatch(rf"|{_CLOCK_UNITS}", match[1]):
            return replace(column, meaning=meaning)
        if re.fullmatch(r"samples?", match[1]):
            return replace(column, meaning=meaning, unit=None)
        # One letter is too little to go by, but for the s of seconds: `tom` is not `to` in minutes.
        if (match[1] == "s" or len(match[1]) > 1) and (size := unit_size(match[1], TIME_UNITS)):
            return replace(column, meaning=meaning, unit=size)
    return None


def _column(index: int, header: str) -> Column:
    column = Column(index, header)
    name = re.sub(r"[\W_]", "", header.lower())
    for meaning, (usual, others) in _NAMES.items():
        if name in usual.split() or name in others.split():
            unit = 1 / 12 if meaning == "months" else 1.0
            return Column(index, header, meaning, unit, usual=name in usual.split())
    if match := re.fullmatch(r"(?:speaker|child|targetchild|participant)?age(?:in)?(.*)", name):
        in_years = re.fullmatch(r"|y(ea)?r?s?m(onths|os?)?|yymm(dd)?|ymd", match[1])  # as in "age (y;m)"
        if size := 1.0 if in_years else unit_size(match[1], AGE_UNITS):
            return Column(index, header, "months" if size == 1 / 12 else "age", size)
    return _time_column(column, name) or column


def meanings_of(headers: Sequence[str]) -> set[str]:
    """Return the meanings that a row would give its columns, were it the header."""
    return {_column(0, header).meaning for header in headers if len(header) < 100} - {""}


def _meaning_of_offset(column: Column, meanings: set[str]) -> str:
    """`offset` is the end beside an onset, and the start beside a duration or an end."""
    if "start" in meanings:
        return "" if "end" in meanings else "end"
    if meanings & {"duration", "end"}:
        return "start"
    raise StepsError(f"the column '{column.header}' may be a start or an end; call it one of those")


def read_header(headers: Sequence[str]) -> list[Column]:
    """Return a column for each header, no two with the same meaning."""
    columns = [_column(index, header) for index, header in enumerate(headers)]
    meanings = {column.meaning for column in columns}
    columns = [
        replace(column, meaning=_meaning_of_offset(column, meanings))
        if column.meaning == "offset"
        else column
        for column in columns
    ]
    chosen = set()
    for meaning in dict.fromkeys(column.meaning for column in columns if column.meaning):
        rivals = [column for column in columns if column.meaning == meaning]
        rivals = [column for column in rivals if column.usual] or rivals
        # One time is often exported in several units. The first is used, and the rest are reported.
        if len(rivals) > 1 and (rivals[0].usual or meaning not in TIMES):
            raise StepsError(
                f"two columns give the {meaning}, '{rivals[0].header}' and '{rivals[1].header}'; rename one"
            )
        chosen.add(rivals[0].index)
    return [column if column.index in chosen else replace(column, meaning="") for column in columns]


def header_looks_like_time(header: str) -> bool:
    """Tell whether a header has a word that times go by."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    return bool(_TIME_LIKE.search(spaced.lower()))
