"""TIDIGITS (LDC93S10): connected digits by men, women, boys and girls."""

import logging
from pathlib import Path

from steps_py.acoustic.graph.grammar import WORD_LOOP
from steps_py.corpora import sets
from steps_py.corpora.sets import Utterance
from steps_py.errors import StepsError
from steps_py.io.text import numbered_lines, read_text
from steps_py.sources.find_files import find_files

log = logging.getLogger(__name__)

WORDS = dict(zip("123456789zo", "one two three four five six seven eight nine zero oh".split(), strict=True))  # noqa: SIM905
_SEXES = {"man": "m", "woman": "f", "boy": "m", "girl": "f"}
_ADULTS = ("man", "woman")
_CHILDREN = ("boy", "girl")
_SPLITS = ("train", "test")
_SETS = {
    "adults": (_ADULTS, ("train",)),
    "men": (("man",), ("train",)),
    "women": (("woman",), ("train",)),
    "children": (_CHILDREN, ("train",)),
    "adults_test": (_ADULTS, ("test",)),
    "men_test": (("man",), ("test",)),
    "women_test": (("woman",), ("test",)),
    "children_test": (_CHILDREN, ("test",)),
    "boys_test": (("boy",), ("test",)),
    "girls_test": (("girl",), ("test",)),
    "children_all": (_CHILDREN, _SPLITS),
}


def _read_ages(corpus: Path) -> dict[tuple[str, str], float]:
    """Return each speaker's age in years, by their two letters and m, w, b or g."""
    rows = [
        line.lower().split()
        for path in find_files(corpus, r"spkrinfo\.txt")
        for _, line in numbered_lines(read_text(path, "latin-1"))
    ]
    ages = {
        (r[0], r[1]): float(r[2])
        for r in rows
        if len(r) >= 3 and len(r[0]) == 2 and r[1] in "mwbg" and r[2].isdecimal()
    }
    if not ages:
        log.warning("%s has no spkrinfo.txt with ages, so results will not be given by age", corpus)
    return ages


def prepare(corpus: Path, data: Path) -> None:
    """Write the corpus's own splits by kind of speaker, each with a loop of digits as its grammar."""
    ages = _read_ages(corpus)
    found = []
    strays = []
    for path in find_files(corpus, r".*\.(wav|flac|sph)"):
        split, kind, letters = (["", "", ""] + [part.lower() for part in path.absolute().parts])[-4:-1]
        digits = path.stem.lower()[:-1]
        take = path.stem.lower()[-1]
        if (
            kind not in _SEXES
            or split not in _SPLITS
            or take not in "ab"
            or not digits
            or set(digits) - set(WORDS)
        ):
            strays.append(path)
            continue
        speaker = sets.as_id(f"{kind}-{split}-{letters}")
        words = [WORDS[digit] for digit in digits]
        key = f"{speaker}-{path.stem.lower()}"
        age = ages.get((letters, kind[0]))
        found.append((kind, split, Utterance(key, speaker, path, words, _SEXES[kind], age)))
    if not found:
        raise StepsError(f"{corpus}: holds no TIDIGITS audio, such as train/man/ae/12a.wav")
    sets.report_left_out(
        data, "stray_audio", strays, "audio files do not follow the corpus's naming, and are left out"
    )
    sets.save_whole_words(data, WORDS.values())
    for name, (kinds, splits) in _SETS.items():
        if sets.write_optional_set(
            data / name, [u for kind, split, u in found if kind in kinds and split in splits]
        ):
            sets.write_word_list(data / name, WORD_LOOP, WORDS.values())
        else:
            log.warning("%s has nobody for the set %s", corpus, name)
