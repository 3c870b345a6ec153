"""PF-STAR's British children. The layout is unconfirmed, so audio and transcripts are found by name."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from steps_py.corpora import sets
from steps_py.corpora.sets import Utterance
from steps_py.errors import StepsError, located
from steps_py.io.text import read_text, split_words
from steps_py.sources import spreadsheet
from steps_py.sources.cells import parse_sex
from steps_py.sources.find_files import find_files
from steps_py.sources.sheet_files import read_sheet

log = logging.getLogger(__name__)

_SPLITS = {"train": r"train(ing)?", "dev": r"eval(uation)?|dev(elopment)?", "test": r"test(ing)?"}


def _words(text: str) -> list[str]:
    """Upper case, as BEEP has them, without noise marks, pauses or punctuation."""
    words = (word.strip('.,;:!?"') for word in split_words(re.sub(r"\[[^\]]*\]|<[^>]*>", " ", text)))
    return [word.upper() for word in words if word and word not in ("sil", "sp")]


def _stretches(path: Path) -> Iterator[tuple[float, float, str]]:
    """Start, end and text: between the sync marks of a Transcriber file, or the whole of a plain one."""
    if path.suffix.lower() != ".trs":
        yield 0.0, -1.0, read_text(path)
        return
    try:
        for turn in ElementTree.parse(path).iter("Turn"):
            start = float(turn.attrib["startTime"])
            text = turn.text or ""
            for child in turn:
                if child.tag == "Sync":
                    yield start, float(child.attrib["time"]), text
                    start = float(child.attrib["time"])
                    text = ""
                text += " " + (child.tail or "")
            yield start, float(turn.attrib["endTime"]), text
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise StepsError(f"{path}: not a Transcriber file ({error})") from None


def _split_named(name: str) -> str:
    return next(
        (split for split, names in _SPLITS.items() if re.search(rf"(^|[\W_])({names})($|[\W_])", name, re.I)),
        "",
    )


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


def read_splits(root: Path, table: Path | None, data: Path) -> dict[str, list[Utterance]]:
    """Return the utterances of train, dev and test; `table` is an optional sheet of speakers.

    A file's speaker is its folder or, directly under a split's folder, its name up to the first _ or -.
    """
    speakers = _read_speakers(table) if table else {}
    transcripts: dict[str, list[Path]] = {}
    for path in find_files(root, r".*\.trs") + find_files(root, r".*\.(txt|lab)"):
        transcripts.setdefault(path.stem.lower(), []).append(path)
    splits: dict[str, list[Utterance]] = {name: [] for name in _SPLITS}
    unused = []
    recordings = find_files(root, r".*\.(wav|flac|sph)")
    for audio in recordings:
        named = transcripts.get(audio.stem.lower(), [])
        beside = [path for path in named if path.parent == audio.parent] or (named if len(named) == 1 else [])
        folders = audio.relative_to(root).parts[:-1]
        own_folder = (
            folders
            and not _split_named(folders[-1])
            and folders[-1].lower() not in ("wav", "audio", "speech")
        )
        speaker = sets.as_id(folders[-1] if own_folder else re.split(r"[_-]", audio.stem)[0]).lower()
        sex, age, split = speakers.get(speaker, ("", None, ""))
        split = split or next(filter(None, map(_split_named, reversed(folders))), "")
        if not beside or not split:
            unused.append(audio)
            continue
        for number, (start, end, text) in enumerate(_stretches(beside[0])):
            if words := _words(text):
                key = sets.as_id(f"{speaker}-{audio.stem}-{number:04}")
                splits[split].append(Utterance(key, speaker, audio, words, sex, age, start, end))
    log.info(
        "  PF-STAR: %d audio files, %d with a transcript and a split",
        len(recordings),
        len(recordings) - len(unused),
    )
    sets.report_left_out(
        data, "pfstar_unused", unused, "PF-STAR files lack a transcript or a split, and are left out"
    )
    if table:
        absent = {u.speaker for members in splits.values() for u in members} - set(speakers)
        sets.report_left_out(data, "pfstar_unlisted", absent, f"speakers are not in {table}")
    if not splits["train"] or not splits["test"]:
        raise StepsError(
            f"{root}: found no training or no test speech; give --speakers a table with a split column"
        )
    return splits
