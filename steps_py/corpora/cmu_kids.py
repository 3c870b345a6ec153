"""CMU Kids (LDC97S63): sentences read aloud by children of 6 to 11."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from steps_py.corpora import children, sets
from steps_py.corpora.language import LanguageOptions
from steps_py.errors import StepsError
from steps_py.io.text import numbered_lines, read_text
from steps_py.options import option
from steps_py.sources.find_files import find_files
from steps_py.sources.utterances import Utterance

log = logging.getLogger(__name__)

# The transcribers wrote what was no word in these phones, between slashes.
_PHONES = frozenset(
    """AA AE AH AO AW AX AXR AY B BD CH D DD DH DX EH ER EY F G GD HH IH IX IY JH K KD L M N NG OW OY P PD
    R S SH T TD TH TS UH UW V W Y Z ZH""".split()  # noqa: SIM905
)
_LONGEST_PHONE = max(map(len, _PHONES))
_NOISE_TAG = re.compile(r"\[[^\[\]]*\]|<[^<>]*>|\[\w*|\w*\]")  # whole, or with a bracket missing


@dataclass(frozen=True)
class CorpusOptions(LanguageOptions):
    """Options of the CMU Kids recipe."""

    text: Literal["said", "prompt"] = option("said", "what the child said, or was asked to read")


def said_words(transcript: str) -> list[str]:
    """Return the words of a .trn file in upper case, with <UNK> for each stretch of /phones/.

    Where the slashes do not pair up, phones are told from words by their spelling.
    """
    stretches = [stretch.split() for stretch in _NOISE_TAG.sub(" ", transcript).upper().split("/")]
    is_paired = len(stretches) % 2 == 1 and all(
        len(token) <= _LONGEST_PHONE for inside in stretches[1::2] for token in inside
    )
    words: list[str] = []
    for index, stretch in enumerate(stretches):
        for token in stretch:
            is_phone = index % 2 == 1 if is_paired else token in _PHONES
            if not is_phone:
                words += children.clean_words(token)
            elif words[-1:] != [children.UNCLEAR]:
                words.append(children.UNCLEAR)
    return words


def _table_lines(corpus: Path, name: str) -> list[str]:
    paths = find_files(corpus, re.escape(name))
    return [line for path in paths[:1] for _, line in numbered_lines(read_text(path, "latin-1"))]


def _read_ages(corpus: Path) -> dict[str, float]:
    """Return the speakers' ages from speaker.tbl, whose third column is grade/age."""
    matches = (re.match(r"(\w+)\s+\S+\s+\w+/(\d+)\b", line) for line in _table_lines(corpus, "speaker.tbl"))
    ages = {match[1].lower(): float(match[2]) for match in matches if match}
    if not ages:
        log.warning("%s has no speaker.tbl with ages, so results will not be given by age", corpus)
    return ages


def _read_prompts(corpus: Path) -> dict[str, str]:
    """Return each prompt by the three characters of its code."""
    rows = [line.split("\t") for line in _table_lines(corpus, "sentence.tbl")]
    if not rows:
        raise StepsError(f"{corpus}: has no tables/sentence.tbl, which --text=prompt needs")
    return {row[0].strip().lower(): " ".join(row[2:]) for row in rows}


def prepare(corpus: Path, data: Path, options: CorpusOptions) -> None:
    """Write the corpus, split by speaker within each age."""
    found = find_files(corpus, r".*\.(sph|wav|flac)")
    recordings = {path.stem.lower(): path for path in found if path.parent.name.lower() == "signal"}
    if not recordings:
        raise StepsError(f"{corpus}: holds no CMU Kids audio, such as kids/fabm/signal/fabm2aa1.sph")
    ages = _read_ages(corpus)
    prompts = _read_prompts(corpus) if options.text == "prompt" else {}
    transcripts = {path.stem.lower(): path for path in find_files(corpus, r".*\.trn")}
    utterances = []
    wordless = []
    for key, path in recordings.items():
        speaker = sets.as_id(path.absolute().parents[1].name.lower())
        if options.text == "prompt":
            words = children.clean_words(prompts.get(key[len(speaker) :][:3], ""))
        else:
            text = read_text(transcripts[key], "latin-1") if key in transcripts else ""
            words = said_words(text)
        if children.has_words(words):
            sex = speaker[0] if speaker[:1] in ("m", "f") else ""
            utterances.append(Utterance(sets.as_id(key), speaker, path, words, sex, ages.get(speaker)))
        else:
            wordless.append(path)
    sets.report_left_out(
        data, "wordless", wordless, "audio files have no transcript or no words, and are left out"
    )
    splits = children.split_by_speaker(utterances, lambda utterance: (utterance.age or 0,))
    children.write_corpus(corpus, data, splits, options)
