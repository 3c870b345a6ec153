"""Hillenbrand, Getty, Clark and Wheeler (1995): twelve /hVd/ words by men, women and children."""

import re
from dataclasses import replace
from pathlib import Path

from steps_py.acoustic.graph.grammar import SINGLE_WORD
from steps_py.corpora import sets
from steps_py.corpora.archives import unpacked
from steps_py.corpora.sets import Utterance
from steps_py.errors import StepsError
from steps_py.io.text import numbered_lines, read_text
from steps_py.sources.find_files import find_files

WORDS = {
    "ae": "had", "ah": "hod", "aw": "hawed", "eh": "head", "ei": "hayed", "er": "heard",
    "ih": "hid", "iy": "heed", "oa": "hoed", "oo": "hood", "uh": "hud", "uw": "whod",
}  # fmt: skip
_TOKEN = rf"[mwbg]\d\d({'|'.join(WORDS)})"
# The paper has nine vowels and does not name them; these are the monophthongs.
_NINE_VOWELS = set(WORDS) - {"ei", "oa", "er"}


def _choose(utterances: list[Utterance], groups: str, held_out: bool | None = None) -> list[Utterance]:
    """Return the talkers of `groups` (m, w, b, g). One whose number divides by 3 is held out."""
    return [u for u in utterances if u.key[0] in groups and held_out in (None, int(u.key[1:3]) % 3 == 0)]


def _write_vowel_sets(times: Path, utterances: list[Utterance], data: Path) -> None:
    rows = (line.split() for _, line in numbered_lines(read_text(times, "latin-1")))
    spans = {
        row[0]: row[1:3] for row in rows if re.fullmatch(rf"{_TOKEN}( \d+\.?\d*){{2}}", " ".join(row[:3]))
    }
    tokens = [
        replace(u, words=[u.key[3:]], start=float(spans[u.key][0]) / 1000, end=float(spans[u.key][1]) / 1000)
        for u in utterances
        if u.key[3:] in _NINE_VOWELS and u.key in spans
    ]
    men, women = _choose(tokens, "m"), _choose(tokens, "w")
    half = {speaker for group in (men, women) for speaker in sorted({u.speaker for u in group})[::2]}
    chosen = {
        "train": [u for u in men if u.speaker in half],
        "men": [u for u in men if u.speaker not in half],
        "women": women,
        "women_train": [u for u in women if u.speaker in half],
        "women_test": [u for u in women if u.speaker not in half],
        "girls": _choose(tokens, "g", held_out=False),
        "boys": _choose(tokens, "b", held_out=False),
    }
    for name, members in chosen.items():
        sets.write_optional_set(data / f"vowels_{name}", members)


def prepare(corpus: Path, data: Path) -> None:
    """Write the sets of whole words and, if the vowels' times are there, of vowels."""
    root = unpacked(corpus, data, rf"{_TOKEN}\.wav")
    names = [(path.stem.lower(), path) for path in find_files(root, rf"{_TOKEN}\.wav")]
    if not names:
        raise StepsError(f"{corpus}: holds no Hillenbrand audio, such as men/m01ae.wav")
    utterances = [
        Utterance(key, key[:3], path, [WORDS[key[3:]]], "m" if key[0] in "mb" else "f") for key, path in names
    ]
    sets.save_whole_words(data, WORDS.values())
    chosen = {
        "men": _choose(utterances, "m", held_out=False),
        "men_test": _choose(utterances, "m", held_out=True),
        "women": _choose(utterances, "w"),
        "kids_dev": _choose(utterances, "bg", held_out=False),
    }
    for name, members in chosen.items():
        sets.write_set(data / name, members)
    if sets.write_optional_set(data / "kids_eval", _choose(utterances, "bg", held_out=True)):
        chosen["kids_eval"] = []
    for name in chosen:
        sets.write_word_list(data / name, SINGLE_WORD, WORDS.values())
    # The times may lie beside the inner archives, one unpacking up.
    for times in find_files(unpacked(corpus, data, r"timedata\.dat"), r"timedata\.dat")[:1]:
        _write_vowel_sets(times, utterances, data)
