"""PF-STAR's British children: <split>/<speaker>/[adapt|test]/<prompt>.wav, with Transcriber files.

Only parts of that layout are confirmed, so a recording's speaker and split are looked for all along its path.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from steps_py.corpora import sets
from steps_py.corpora.sets import Utterance
from steps_py.errors import StepsError, located, some
from steps_py.io.text import read_text, split_words
from steps_py.sources import spreadsheet
from steps_py.sources.cells import parse_sex
from steps_py.sources.find_files import find_files
from steps_py.sources.sheet_files import read_sheet

log = logging.getLogger(__name__)

_SPLITS = {"train": r"train(ing)?", "dev": r"eval(uation)?|dev(elopment)?", "test": r"test(ing)?"}
# A number, the sex, the age and two letters. Children share numbers, so the whole is the name.
_SPEAKER = re.compile(r"(?<!\d)\d{3}(?P<sex>[mf])(?P<age>\d\d)[a-z]{2}")
_ADAPTATION = ("adapt", "adaptation")
_MEDIA_FOLDERS = ("wav", "audio", "speech")
_SENTENCE_END = "sp"
_SILENCE = "sil"
_MARGIN_SECONDS = 0.2  # of the pause on each side of a sentence, so that silence can be trained


class _Stretch(NamedTuple):
    start: float  # seconds
    end: float
    text: str

    @property
    def pause(self) -> str:
        """`sil` or `sp` if the stretch is only that, else ""."""
        label = self.text.strip().lower()
        return label if label in (_SILENCE, _SENTENCE_END) else ""


@dataclass(frozen=True)
class _Place:
    """What a file's path says of it."""

    speaker: str
    split: str  # "" if no folder names one
    within: tuple[str, ...]  # the folders between the speaker's and the file

    @property
    def is_adaptation(self) -> bool:
        return any(folder in _ADAPTATION for folder in self.within)


def _words(text: str) -> list[str]:
    """Upper case, as BEEP has them, without noise marks, pauses or punctuation."""
    words = (word.strip('.,;:!?"') for word in split_words(re.sub(r"\[[^\]]*\]|<[^>]*>", " ", text)))
    return [word.upper() for word in words if word and word.lower() not in (_SILENCE, _SENTENCE_END)]


def _stretches(path: Path) -> Iterator[_Stretch]:
    """Yield what lies between the sync marks of a Transcriber file, or the whole of a plain one."""
    if path.suffix.lower() != ".trs":
        yield _Stretch(0.0, -1.0, read_text(path))
        return
    try:
        for turn in ElementTree.parse(path).iter("Turn"):
            start = float(turn.attrib["startTime"])
            text = turn.text or ""
            for child in turn:
                if child.tag == "Sync":
                    yield _Stretch(start, float(child.attrib["time"]), text)
                    start = float(child.attrib["time"])
                    text = ""
                text += " " + (child.tail or "")
            yield _Stretch(start, float(turn.attrib["endTime"]), text)
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise StepsError(f"{path}: not a Transcriber file ({error})") from None


def _sentences(stretches: Sequence[_Stretch]) -> list[list[int]]:
    """Return the indexes of the spoken stretches that make up each sentence.

    A sentence runs to the next `sp`. In a file that has none it runs to the next `sil` if each word has a
    sync mark; if not, the marks part the sentences.
    """
    lengths = [len(_words(stretch.text)) for stretch in stretches]
    pauses = {stretch.pause for stretch in stretches}
    if _SENTENCE_END in pauses:
        boundary = _SENTENCE_END
    elif _SILENCE in pauses and max(lengths) == 1:
        boundary = _SILENCE
    else:
        return [[index] for index, length in enumerate(lengths) if length]
    sentences: list[list[int]] = [[]]
    for index, stretch in enumerate(stretches):
        if stretch.pause == boundary:
            sentences.append([])
        elif lengths[index]:
            sentences[-1].append(index)
    return [sentence for sentence in sentences if sentence]


def _segments(path: Path) -> Iterator[tuple[int, float, float, list[str]]]:
    """Yield the number, the start and end in seconds, and the words of each sentence of a transcript."""
    stretches = list(_stretches(path))

    def margin(index: int) -> float:
        if not 0 <= index < len(stretches) or not stretches[index].pause:
            return 0.0
        return min(_MARGIN_SECONDS, (stretches[index].end - stretches[index].start) / 2)

    for indexes in _sentences(stretches):
        first, last = indexes[0], indexes[-1]
        start = round(stretches[first].start - margin(first - 1), 6)
        end = round(stretches[last].end + margin(last + 1), 6)
        yield first, start, end, [word for index in indexes for word in _words(stretches[index].text)]


def _split_named(name: str) -> str:
    return next(
        (split for split, names in _SPLITS.items() if re.search(rf"(^|[\W_])({names})($|[\W_])", name, re.I)),
        "",
    )


def _place(path: Path, root: Path) -> _Place:
    """Find a file's speaker and split.

    The speaker is the last name of the corpus's form in its path. Failing that it is the last folder that
    names no split or kind of recording, or else the file's name up to the first _ or -.
    """
    *folders, _ = (part.lower() for part in path.relative_to(root).parts)
    stem = path.stem.lower()
    named = [(at, match[0]) for at, name in enumerate(folders) if (match := _SPEAKER.search(name))]
    if named:
        at, speaker = named[-1]
    else:
        at = len(folders) - 1
        has_split_above = any(map(_split_named, folders[:-1]))
        if at >= 0 and (folders[at] in _ADAPTATION or (folders[at] == "test" and has_split_above)):
            at -= 1
        if match := _SPEAKER.search(stem):
            speaker = match[0]
        elif at >= 0 and not _split_named(folders[at]) and folders[at] not in _MEDIA_FOLDERS:
            speaker = folders[at]
        else:
            speaker = re.split(r"[_-]", stem)[0]
    within = tuple(folder for folder in folders[at + 1 :] if folder not in _MEDIA_FOLDERS)
    # <speaker>/test holds a speaker's test recordings, and names the split only if no folder above does.
    split = next(filter(None, map(_split_named, reversed(folders[: at + 1]))), "")
    if not split and {"test", *_ADAPTATION} & set(within):
        split = "test"
    return _Place(sets.as_id(speaker), split, within)


def _transcript(audio: Path, namesakes: Sequence[Path], root: Path) -> Path | None:
    """Choose among the transcripts that have the audio's name, which is a prompt that many children read."""
    if beside := [path for path in namesakes if path.parent == audio.parent]:
        return beside[0]
    # One that lies beside audio belongs to that audio.
    namesakes = [path for path in namesakes if not path.with_suffix(audio.suffix).exists()]
    place = _place(audio, root)
    places = {path: _place(path, root) for path in namesakes}
    for path, other in places.items():
        if (other.speaker, other.within) == (place.speaker, place.within) and other.split in (
            "",
            place.split,
        ):
            return path
    if len(namesakes) == 1 and not _SPEAKER.fullmatch(places[namesakes[0]].speaker):
        return namesakes[0]
    own = [path for path, other in places.items() if other.speaker == place.speaker and not other.within]
    return own[0] if len(own) == 1 and place.speaker in audio.stem.lower() else None


def _read_speakers(path: Path) -> dict[str, tuple[str, float | None, str]]:
    """Return each speaker's sex, age and split."""
    sheet = read_sheet(path, "speaker")
    speakers = {}
    for number, row in sheet.records():
        with located(f"{path}:{number}"):
            name = sets.as_id(row["speaker"]).lower()
            split = _split_named(row.get("split", ""))
            if name in speakers or (row.get("split") and not split):
                raise StepsError(f"speaker '{name}' is listed twice, or its split is not train, eval or test")
            age, group = spreadsheet.read_age(sheet, row)
            if group and age is None:
                log.warning("%s:%d: '%s' is an age group, so the age counts as unknown", path, number, group)
            speakers[name] = (parse_sex(row.get("sex", "")), age, split)
    return speakers


def _check_speakers(splits: dict[str, list[Utterance]], listed: set[str], root: Path) -> None:
    """Warn of speakers who may not be one child each, and of those who are both trained and tested on."""
    speakers = {name: {u.speaker for u in members} for name, members in splits.items()}
    guessed = sorted(
        name for name in set().union(*speakers.values()) - listed if not _SPEAKER.fullmatch(name)
    )
    if guessed:
        log.warning(
            "%s: %d speakers are not named like 003m13bh; check that each is one child: %s",
            root,
            len(guessed),
            some(guessed),
        )
    if shared := sorted(speakers["train"] & (speakers["dev"] | speakers["test"])):
        log.warning("%s: %d speakers are both trained and tested on: %s", root, len(shared), some(shared))


def read_splits(root: Path, table: Path | None, data: Path) -> dict[str, list[Utterance]]:
    """Return the utterances of train, dev and test, and of dev_adapt and test_adapt.

    The last two have the adaptation recordings of the dev and test speakers. `table` is an optional sheet
    of speakers, whose sexes, ages and splits override those in the paths.
    """
    speakers = _read_speakers(table) if table else {}
    transcripts: dict[str, list[Path]] = {}
    for path in find_files(root, r".*\.trs") + find_files(root, r".*\.(txt|lab)"):
        transcripts.setdefault(path.stem.lower(), []).append(path)
    splits: dict[str, list[Utterance]] = {name: [] for name in (*_SPLITS, "dev_adapt", "test_adapt")}
    unused = []
    recordings = find_files(root, r".*\.(wav|flac|sph)")
    for audio in recordings:
        place = _place(audio, root)
        sex, age, split = speakers.get(place.speaker, ("", None, ""))
        if name := _SPEAKER.fullmatch(place.speaker):
            sex = sex or name["sex"]
            age = float(name["age"]) if age is None else age
        split = split or place.split
        transcript = _transcript(audio, transcripts.get(audio.stem.lower(), []), root)
        segments = list(_segments(transcript)) if transcript and split else []
        if not segments:
            unused.append(audio)
        if place.is_adaptation and split != "train":
            split += "_adapt"
        for number, start, end, words in segments:
            key = sets.as_id("-".join([place.speaker, *place.within, audio.stem, f"{number:04}"]))
            splits[split].append(Utterance(key, place.speaker, audio, words, sex, age, start, end))
    log.info(
        "  PF-STAR: %d audio files, %d with words and a split", len(recordings), len(recordings) - len(unused)
    )
    sets.report_left_out(
        data, "pfstar_unused", unused, "PF-STAR files lack a transcript, words or a split, and are left out"
    )
    if table:
        absent = {u.speaker for members in splits.values() for u in members} - set(speakers)
        sets.report_left_out(data, "pfstar_unlisted", absent, f"speakers are not in {table}")
    if not splits["train"] or not splits["test"]:
        raise StepsError(
            f"{root}: found no training or no test speech; give --speakers a table with a split column"
        )
    _check_speakers(splits, set(speakers), root)
    return splits
