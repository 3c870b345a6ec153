"""WSJCAM0's British adults (LDC95S24) with PF-STAR's children, and the BEEP lexicon."""

import re
from dataclasses import dataclass
from pathlib import Path

from steps_py.acoustic.grammar import arpa_words
from steps_py.acoustic.lang import SILENCE, read_lexicon
from steps_py.corpora import pfstar, sets
from steps_py.corpora.archives import find_files
from steps_py.corpora.sets import Utterance
from steps_py.errors import StepsError
from steps_py.io.text import numbered_lines, read_text
from steps_py.options import Options, option

_SPLITS = {"si_tr": "adults", "si_dt": "adults_dev", "si_et_1": "adults_test", "si_et_2": "adults_test"}
_FIVE_THOUSAND_WORD_TASK = "c02"


@dataclass(frozen=True)
class CorpusOptions(Options):
    pfstar: str = option("", "PF-STAR's tree; by default a folder of that name in <corpus> or beside it")
    lexicon: str = option("", "BEEP; by default a file named beep* in <corpus> or beside it")
    speakers: str = option("", "PF-STAR's speakers: a spreadsheet of speaker, and any of age, sex and split")
    arpa: str = option("", "language model for the adults, such as WSJ0's 5k bigram")
    children_arpa: str = option("", "language model for the children")


def dot_words(text: str) -> list[str]:
    """Without escapes, noises, the brackets of deleted words, or marks of pause, cut-off and emphasis."""
    words = []
    for word in re.sub(r"\[[^\]]*\]", " ", text).upper().split():
        word = re.sub(r"(?<!\\)[<>*~!:]", "", word).replace("\\", "")
        words += [word] if word not in ("", ".") else []
    return words


def _read_dots(root: Path) -> dict[str, list[str]]:
    text = {}
    for path in find_files(root, r".*\.dot"):
        for number, line in numbered_lines(read_text(path, "latin-1")):
            if not (match := re.fullmatch(r"(.*)\((\w{8})\)", line)):
                raise StepsError(f"{path}:{number}: expected 'text (id)', found '{line}'")
            text[match[2].lower()] = dot_words(match[1])
    return text


def _read_adults(root: Path, data: Path) -> dict[str, list[Utterance]]:
    text, unused = _read_dots(root), []
    splits: dict[str, list[Utterance]] = {name: [] for name in _SPLITS.values()}
    for path in find_files(root, r"\w{8}\.wv1"):
        key, name = path.stem.lower(), _SPLITS.get(path.absolute().parents[1].name.lower())
        if name and text.get(key) and (name == "adults" or key[3:6] == _FIVE_THOUSAND_WORD_TASK):
            splits[name].append(Utterance(key, key[:3], path, text[key]))
        else:
            unused.append(path)
    if not splits["adults"]:
        raise StepsError(
            f"{root}: holds no transcribed WSJCAM0 training audio, such as si_tr/c02/c02c0201.wv1"
        )
    sets.report_left_out(
        data, "wsjcam0_unused", unused, "WSJCAM0 files lack a transcript or are not of the 5k task"
    )
    splits["adults_test"] = splits["adults_test"] or splits["adults_dev"]
    return splits


def _near(corpus: Path, given: str, pattern: str, flag: str) -> Path:
    if given:
        return Path(given)
    for folder in (corpus, corpus.absolute().parent):
        if found := sorted(path for path in folder.iterdir() if re.fullmatch(pattern, path.name, re.I)):
            return found[0]
    raise StepsError(f"{corpus}: found nothing for {flag} in it or beside it; give {flag}")


def prepare(corpus: Path, data: Path, options: CorpusOptions) -> None:
    found = _read_adults(corpus, data)
    table = Path(options.speakers) if options.speakers else None
    children = pfstar.read_splits(_near(corpus, options.pfstar, r"pf.?star.*", "--pfstar"), table, data)
    found |= {
        "children": children["train"],
        "children_dev": children["dev"],
        "children_test": children["test"],
    }
    beep = _near(corpus, options.lexicon, r"beep.*", "--lexicon")
    beep = next(iter(find_files(beep, r"beep[-\d.]*(txt)?")), beep) if beep.is_dir() else beep
    entries = [
        (word.replace("\\", "").upper(), tuple(SILENCE if phone == "sil" else phone for phone in phones))
        for word, phones in read_lexicon(beep)
    ]
    known, needed = set(dict(entries)), set()
    for group, arpa in (("adults", options.arpa), ("children", options.children_arpa)):
        sentences = [utterance.words for utterance in found[group]]
        spoken = {word for words in sentences for word in words}
        needed |= spoken | (arpa_words(Path(arpa)) if arpa else set())
        sets.write_set(data / group, found[group])
        for name in (f"{group}_dev", f"{group}_test"):
            if not sets.write_optional_set(data / name, found[name]):
                continue
            if arpa:
                sets.copy_arpa(data / name, Path(arpa))
            else:
                sets.write_bigram(data / name, sentences, spoken & known)
    # BEEP has a quarter of a million words; those that no grammar holds would only slow every graph.
    sets.save_lexicon(data, (entry for entry in entries if entry[0] in needed))
