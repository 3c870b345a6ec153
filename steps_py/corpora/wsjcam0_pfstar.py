"""WSJCAM0's British adults (LDC95S24) with PF-STAR's children, and the BEEP lexicon."""

import re
from dataclasses import dataclass
from pathlib import Path

from steps_py.acoustic.graph import grammar
from steps_py.acoustic.graph.lang import SILENCE
from steps_py.corpora import pfstar, sets, wsjcam0
from steps_py.corpora.archives import unpacked
from steps_py.corpora.wsjcam0 import dot_words as dot_words
from steps_py.errors import StepsError
from steps_py.options import Options, option
from steps_py.sources.find_files import find_files
from steps_py.text.lexicon import Lexicon, read_pronunciations, words_of
from steps_py.text.spelling import Speller

_BEEP_FILE = r"beep([-_.]?\d[\d.]*)?(\.?txt)?"


@dataclass(frozen=True)
class CorpusOptions(Options):
    """Options of the WSJCAM0 and PF-STAR recipe."""

    pfstar: str = option("", "PF-STAR's tree; by default a folder of that name in <corpus> or beside it")
    lexicon: str = option("", "BEEP or its archive; by default named beep*, in <corpus> or beside it")
    speakers: str = option("", "PF-STAR's speakers: a spreadsheet of speaker, and any of age, sex and split")
    arpa: str = option("", "language model for the adults, such as WSJ0's 5k bigram")
    children_arpa: str = option("", "language model for the children")


def _near(corpus: Path, given: str, pattern: str, flag: str) -> Path:
    if given:
        return Path(given)
    for folder in (corpus, corpus.absolute().parent):
        if found := sorted(path for path in folder.iterdir() if re.fullmatch(pattern, path.name, re.I)):
            return found[0]
    raise StepsError(f"{corpus}: found nothing for {flag} in it or beside it; give {flag}")


def _read_beep(place: Path, data: Path) -> Lexicon:
    """Read BEEP from its file, its folder or its archive, with the words in upper case."""
    path = place
    if place.is_dir() or re.search(r"\.(tar|tgz|zip)(\.\w+)?$", place.name, re.I):
        found = find_files(unpacked(place, data, _BEEP_FILE), _BEEP_FILE)
        if not found:
            raise StepsError(f"{place}: holds no lexicon named like beep-1.0; give --lexicon the file itself")
        path = found[0]
    return {
        (word.upper(), tuple(SILENCE if phone == "sil" else phone for phone in phones)): probability
        for (word, phones), probability in read_pronunciations(path).items()
    }


def prepare(corpus: Path, data: Path, options: CorpusOptions) -> None:
    """Write the adults' and the children's sets, their grammars, and the part of BEEP that they need."""
    found = wsjcam0.read_splits(corpus, data)
    table = Path(options.speakers) if options.speakers else None
    children = pfstar.read_splits(_near(corpus, options.pfstar, r"pf.?star.*", "--pfstar"), table, data)
    found["children"] = children.pop("train")
    found |= {f"children_{split}": members for split, members in children.items()}
    beep = _read_beep(_near(corpus, options.lexicon, r"beep.*", "--lexicon"), data)
    known = set(words_of(beep))
    speller = Speller(known)
    needed = set()
    for group, arpa in (("adults", options.arpa), ("children", options.children_arpa)):
        sentences = [speller.spell(utterance.words or (), keep_noises=False) for utterance in found[group]]
        spoken = {word for words in sentences for word in words}
        needed |= spoken
        if arpa:
            grammar.check_arpa(Path(arpa), known)
            needed |= set(speller.spell(sorted(grammar.arpa_words(Path(arpa)))))
        sets.write_set(data / group, found[group])
        for name in (name for name in found if name.startswith(f"{group}_")):
            if not sets.write_optional_set(data / name, found[name]):
                continue
            if arpa:
                sets.copy_arpa(data / name, Path(arpa))
            else:
                sets.write_bigram(data / name, sentences, spoken & known)
    # BEEP has a quarter of a million words; those that no grammar holds would only slow every graph.
    sets.save_lexicon(data, {entry: probability for entry, probability in beep.items() if entry[0] in needed})
