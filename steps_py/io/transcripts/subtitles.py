"""Reading SubRip (.srt) and WebVTT (.vtt) subtitles."""

import html
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from steps_py.errors import StepsError, some
from steps_py.io.transcripts.document import (
    AnnotationTier,
    Document,
    Unplaced,
    said_in,
    sharing,
    speakers_tiers,
)

_TIME = r"(?:(\d{1,4}):)?([0-5]?\d):([0-5]?\d)(?:[.,](\d{1,9}))?"
SIGNATURE = re.compile(rf"\s*(WEBVTT\b|\d+[ \t]*\n\s*{_TIME} *-->)")
_TIMES = re.compile(rf"{_TIME}\s*--?>\s*{_TIME}(?:\s.*)?")
_LIKE_TIMES = re.compile(r"[-\d].*-->|\d+:\d+:\d+[,.:]\d+\s.*\d:\d\d")
_NO_CUE = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s([^<>]*)>|</v>")
_WORD_TIME = r"<\d[\d:.]*>"
_MARKUP = re.compile(
    rf"""  <rt\b[^<>]*>[^<>]* | </?(?:[biusc]|v|em|strong|font|span|lang|ruby|rt)(?:[.\s][^<>]*)?>
         | {_WORD_TIME} | \{{(?:\\[^{{}}]*|/?[biu])\}}""",
    re.VERBOSE | re.IGNORECASE,
)
_DESCRIPTION = re.compile(r"\[[^\[\]]*\]|\([^()]*\)|[\u2669-\u266c]")
_UNCLEAR = re.compile(r"\W*(inaudible|unintelligible|indistinct|unclear|xxx)\b", re.IGNORECASE)
_NEW_TURN = re.compile(r"^\s*(?:[-\u2010-\u2015](?!\d)|>>+)\s*")
_NAME = re.compile(r"\[?([^\W\d][\w.'-]{0,30}(?: [\w.'-]{1,30}){0,2})\]?:(?:\s+|$)")


class Cue(NamedTuple):
    """Lines of text with their times in seconds, if they have any, and the number of the first line."""

    start: float | None
    end: float | None
    lines: list[str]
    line: int


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    return float(f"{3600 * int(hours or 0) + 60 * int(minutes) + int(seconds)}.{fraction or 0}")


def _cues(content: str, source: object) -> list[Cue]:
    lines = [line.strip() for line in content.split("\n")]
    filled = [(number, line) for number, line in enumerate(lines, 1) if line]
    is_webvtt = bool(filled) and filled[0][1].startswith("WEBVTT")
    cues: list[Cue] = []
    in_remark = False
    for (number, line), (next_number, following) in zip(filled, [*filled[1:], (0, "")], strict=False):
        starts_block = number == 1 or not lines[number - 2]
        if starts_block:
            in_remark = is_webvtt and bool(_NO_CUE.match(line))
        # SubRip numbers its cues. WebVTT may give one any name, on the line before its times.
        is_adjacent = next_number == number + 1
        is_name = (
            (starts_block or is_adjacent) if line.isdecimal() else is_webvtt and starts_block and is_adjacent
        )
        if times := _TIMES.fullmatch(line):
            cues.append(Cue(_seconds(*times.groups()[:4]), _seconds(*times.groups()[4:]), [], number))
            in_remark = False
        elif in_remark:
            continue
        elif _LIKE_TIMES.match(line):
            raise StepsError(f"{source}:{number}: expected times such as 00:01:02,500 --> 00:01:04,000")
        elif is_name and (_TIMES.fullmatch(following) or "-->" in following):
            continue
        elif cues:
            cues[-1].lines.append(line)
        else:
            raise StepsError(f"{source}:{number}: expected a subtitle's number or times, found '{line[:40]}'")
    return cues


def _plain(text: str) -> str:
    return html.unescape(re.sub(r"(?i:<br ?/?>)|\\[Nnh]", " ", _MARKUP.sub("", text)))


def _without_rolled_lines(cues: Iterable[Cue]) -> Iterator[Cue]:
    """Automatic captions show each line again above the next one. It was said once."""
    shown = ""
    for cue in cues:
        is_repeat = cue.lines and cue.lines[0] == shown
        yield cue._replace(lines=cue.lines[1:]) if is_repeat else cue
        shown = _plain(cue.lines[-1]).strip() if cue.lines else ""


def _said(text: str) -> str:
    """A description, such as [whispering], need take no time in the audio, so it is no noise tag."""
    spoken = _DESCRIPTION.sub(lambda match: " xxx " if _UNCLEAR.match(match[0]) else " ", text)
    return said_in(" ".join(_NEW_TURN.sub("", line) for line in spoken.split("\n")))


def _turns(cue: Cue) -> Iterator[tuple[str, str]]:
    """Yield each line of a cue, or part of one, without markup and after the name of its voice or ""."""
    texts_and_voices = ["", *_VOICE.split("\n".join(cue.lines))]
    for voice, text in zip(texts_and_voices[::2], texts_and_voices[1::2], strict=True):
        for line in filter(str.strip, _plain(text).split("\n")):
            yield " ".join(html.unescape(voice or "").split()), line.strip()


def _named(line: str) -> re.Match[str] | None:
    match = _NAME.match(_NEW_TURN.sub("", line))
    return match if match and all(not word[0].islower() for word in match[1].split()) else None


def pieces_of(cues: list[Cue], said: Callable[[str], str]) -> list[Unplaced]:
    """Return what each speaker says in each cue. `said` finds the words in their lines.

    A speaker is a WebVTT voice, or a name and a colon that start a line. Since `Look: a cat` has that form,
    the name must be in capitals, unless most of the cues start with one.
    """
    turns = [list(_turns(cue)) for cue in cues]
    named = sum(bool(own and _named(own[0][1])) for own in turns)
    names_are_usual = named > max(1, len(cues) / 2)
    pieces = []
    for cue, own in zip(cues, turns, strict=True):
        parts: list[tuple[str, list[str], list[str]]] = []  # a speaker, their lines, and those without names
        speaker = ""
        for voice, line in own:
            name = None if voice else _named(line)
            if name and (names_are_usual or name[1].isupper()):
                speaker = name[1]
                spoken = name.string[name.end() :]
            else:
                spoken = line
            if not parts or parts[-1][0] != (voice or speaker):
                parts.append((voice or speaker, [], []))
            parts[-1][1].append(line)
            parts[-1][2].append(spoken)
        unplaced = [
            Unplaced(who, None, None, " ".join(written), said("\n".join(spoken)), cue.line)
            for who, written, spoken in parts
        ]
        pieces += sharing(unplaced, cue.start, cue.end)
    return pieces


def doubts_about_names(tiers: list[AnnotationTier]) -> tuple[str, ...]:
    """Return a warning if only some lines have a speaker, since what looks like a name may be a word."""
    names = [f"'{tier.name}'" for tier in tiers if tier.name]
    if not 0 < len(names) < len(tiers):
        return ()
    return (
        f"had {some(names, 3)} read as speakers' names and not as words; its other lines have no speaker",
    )


def parse_subtitles(content: str, source: object) -> Document:
    """Return a tier for each speaker, and one with no name for the other cues."""
    cues = _cues(content, source)
    if re.search(f"{_WORD_TIME}<c>", content):
        cues = list(_without_rolled_lines(cues))
    tiers = speakers_tiers(pieces_of(cues, _said))
    return Document(tiers, warnings=doubts_about_names(tiers))
