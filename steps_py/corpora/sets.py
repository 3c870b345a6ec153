"""Writing a corpus's data directories, lexicon and grammars."""

import hashlib
import logging
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from steps_py.acoustic import grammar
from steps_py.acoustic.lang import Entry, write_lexicon
from steps_py.errors import StepsError, some
from steps_py.io.atomic import staged_dir, write_text
from steps_py.io.datadir import Segment, write_speakers
from steps_py.io.text import write_lines, write_table

log = logging.getLogger(__name__)

_OPTIONAL_TABLES = ("segments", "reco2channel", "spk2age", "spk2gender", "utt2context")


@dataclass(frozen=True)
class Utterance:
    key: str
    speaker: str
    audio: Path | str  # a string is a value of wav.scp as the user wrote it, and may be a command
    words: Sequence[str]
    sex: str = ""
    age: float | None = None
    start: float = 0.0
    end: float = -1.0
    channel: int = -1
    context: str = ""


def as_id(name: str) -> str:
    """Kaldi's ids hold no space or control character."""
    return "".join(c if c.isprintable() and not c.isspace() else "_" for c in name.strip())


def _wav_entry(audio: Path | str, folder: Path) -> str:
    """A name that wav.scp would read as a command, an offset or two lines is reached through a link."""
    if isinstance(audio, str):
        return audio
    name = str(audio.absolute())
    if name.isprintable() and not re.search(r"(\||:\d+|\s)$", name):
        return name
    link = folder.absolute() / "links" / f"{hashlib.sha256(os.fsencode(name)).hexdigest()[:16]}.audio"
    link.parent.mkdir(parents=True, exist_ok=True)
    if not link.is_symlink():
        link.symlink_to(name)
    return str(link)


def _speaker_table(utterances: Iterable[Utterance], name: str) -> dict[str, str]:
    table: dict[str, str] = {}
    for utterance in utterances:
        if (value := getattr(utterance, name)) not in ("", None):
            text = f"{value:g}" if name == "age" else value
            if table.setdefault(utterance.speaker, text) != text:
                raise StepsError(
                    f"utterance {utterance.key}: speaker {utterance.speaker} has {name} {text} here "
                    f"and {table[utterance.speaker]} before"
                )
    return table


def write_set(folder: Path, utterances: Sequence[Utterance]) -> None:
    if not utterances:
        raise StepsError(f"{folder}: the corpus has no utterances for this set")
    by_key: dict[str, Utterance] = {}
    for utterance in utterances:
        if (other := by_key.setdefault(utterance.key, utterance)) is not utterance:
            raise StepsError(f"duplicate id '{utterance.key}': {other.audio} and {utterance.audio}")
    segmented = any((u.start, u.end) != (0, -1) for u in utterances)
    # A recording is named after its first utterance.
    first: dict[tuple[Path | str, int], str] = {}
    owners = {
        key: first.setdefault((u.audio, u.channel), key) if segmented else key
        for key, u in sorted(by_key.items())
    }
    recordings = {name: by_key[name] for name in owners.values()}
    tables = {
        "wav.scp": {name: _wav_entry(u.audio, folder) for name, u in recordings.items()},
        "reco2channel": {name: str(u.channel) for name, u in recordings.items() if u.channel >= 0},
        "segments": {
            key: Segment(owners[key], u.start, u.end).line() for key, u in by_key.items() if segmented
        },
        "text": {key: " ".join(u.words) for key, u in by_key.items()},
        "utt2context": {key: u.context for key, u in by_key.items() if u.context},
        "spk2age": _speaker_table(utterances, "age"),
        "spk2gender": _speaker_table(utterances, "sex"),
    }
    with staged_dir(folder, "utt2spk", _OPTIONAL_TABLES) as staging:
        for name, table in tables.items():
            if table:
                write_table(staging / name, table)
        write_speakers(staging, {key: u.speaker for key, u in by_key.items()})
    log.info(
        "  %s: %d utterances by %d speakers", folder.name, len(by_key), len({u.speaker for u in utterances})
    )


def write_optional_set(folder: Path, utterances: Sequence[Utterance]) -> bool:
    """A set that this copy of the corpus may lack. One left by another copy is withdrawn."""
    if utterances:
        write_set(folder, utterances)
    elif (folder / "utt2spk").exists():
        os.replace(folder / "utt2spk", folder / "utt2spk.withdrawn")
    return bool(utterances)


def _grammar_path(folder: Path, name: str) -> Path:
    for other in set(grammar.GRAMMAR_FILES) - {name}:
        (folder / other).unlink(missing_ok=True)
    return folder / name


def write_word_list(folder: Path, name: str, words: Iterable[str]) -> None:
    write_lines(_grammar_path(folder, name), sorted(set(words)))


def write_bigram(folder: Path, sentences: Iterable[Sequence[str]], vocabulary: Iterable[str]) -> None:
    grammar.train_ngram(sentences, vocabulary, 2, _grammar_path(folder, grammar.ARPA))


def copy_arpa(folder: Path, arpa: Path) -> None:
    write_text(_grammar_path(folder, grammar.ARPA), grammar.read_arpa(arpa))


def save_lexicon(data: Path, entries: Iterable[Entry]) -> None:
    write_lexicon(data / "local/lexicon.txt", entries)


def save_whole_words(data: Path, words: Iterable[str]) -> None:
    """Each word is its own unit."""
    save_lexicon(data, [(word, (word,)) for word in words])


def report_left_out(data: Path, name: str, items: Iterable[object], why: str) -> None:
    """List in data/local/<name> what a corpus holds but no set uses."""
    names, path = sorted(as_id(str(item)) for item in items), data / "local" / name
    path.unlink(missing_ok=True)
    if names:
        write_lines(path, names)
        log.warning("%d %s; see %s: %s", len(names), why, path, some(names, 3))
