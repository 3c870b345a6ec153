"""CSLU Kids (LDC2007S18): prompted words and sentences, from kindergarten to grade 10."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

from steps_py.corpora import children, sets
from steps_py.corpora.language import LanguageOptions
from steps_py.errors import StepsError
from steps_py.io.text import numbered_lines, read_text
from steps_py.options import option
from steps_py.sources.find_files import find_files
from steps_py.sources.utterances import Utterance

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CorpusOptions(LanguageOptions):
    """Options of the CSLU Kids recipe."""

    verified: str = option(
        "1,4",
        "the corpus's ratings to keep, or all: 1 good, 2 with other speech, 3 not said, 4 good with a puff",
    )


def _read_prompts(corpus: Path) -> dict[str, list[str]]:
    """Return each prompt's words by its code, in lower case."""
    maps = find_files(corpus, r"all\.map")
    if not maps:
        raise StepsError(f"{corpus}: is not CSLU Kids: it has no docs/all.map")
    prompts = {}
    for number, line in numbered_lines(read_text(maps[0], "latin-1")):
        if not (match := re.fullmatch(r'(\w\w)\s+"(.*)', line)):
            raise StepsError(f"{maps[0]}:{number}: expected a code and a prompt in quotes, found '{line}'")
        prompts[match[1].lower()] = children.clean_words(match[2])
    return prompts


def _accepted_ids(corpus: Path, wanted: str) -> set[str] | None:
    """Return the ids that the corpus rates as `wanted`, or None if all are to be kept."""
    if wanted == "all":
        return None
    if not re.fullmatch(r"[1-4]([, ]+[1-4])*", wanted):
        raise StepsError(f"--verified takes ratings from 1 to 4, such as 1,4, or all; not '{wanted}'")
    tables = find_files(corpus, r".*-verified\.txt")
    if not tables:
        log.warning("%s has no *-verified.txt, so every prompt is taken to be what was said", corpus)
        return None
    accepted = set()
    for path in tables:
        for number, line in numbered_lines(read_text(path, "latin-1")):
            if not (match := re.fullmatch(r"(\S+)\s+(\d)", line)):
                raise StepsError(f"{path}:{number}: expected a file and its rating, found '{line}'")
            if match[2] in wanted:
                accepted.add(Path(match[1]).stem.lower())
    return accepted


def prepare(corpus: Path, data: Path, options: CorpusOptions) -> None:
    """Write the scripted speech, split by speaker within each grade."""
    prompts = _read_prompts(corpus)
    accepted = _accepted_ids(corpus, options.verified)
    utterances = []
    unscripted = []
    rejected = []
    for path in find_files(corpus, r".*\.(wav|flac)"):
        kind, grade, _digit, speaker = ["", "", "", "", *map(str.lower, path.absolute().parts)][-5:-1]
        key = sets.as_id(path.stem.lower())
        words = prompts.get(key[len(speaker) :][:2])
        if kind != "scripted" or not key.startswith(speaker) or not words:
            unscripted.append(path)
        elif accepted is not None and key not in accepted:
            rejected.append(path)
        else:
            utterances.append(Utterance(key, speaker, path, words, age_group=sets.as_id(f"grade_{grade}")))
    if not utterances and not rejected:
        raise StepsError(
            f"{corpus}: holds no CSLU Kids audio, such as speech/scripted/00/0/ks001/ks001000.wav"
        )
    sets.report_left_out(data, "unscripted", unscripted, "audio files have no prompt, and are left out")
    sets.report_left_out(
        data, "unverified", rejected, f"audio files are not rated {options.verified}, and are left out"
    )
    splits = children.split_by_speaker(utterances, lambda utterance: (utterance.age_group,))
    children.write_corpus(corpus, data, splits, options)
