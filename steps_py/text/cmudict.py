"""The CMU Pronouncing Dictionary, read from the copy in the `pocketsphinx` package.

It has about 126,000 words of American English, in lower case, in ARPAbet without stress digits.
The dictionary and that package are Carnegie Mellon University's, under BSD licences.
"""

from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from steps_py.errors import StepsError
from steps_py.io.text import read_text

Phones = tuple[str, ...]


@cache
def _entries() -> Mapping[str, list[str]]:
    # The package is found but not imported: only its data is needed.
    package = find_spec("pocketsphinx")
    if package is None or package.origin is None:
        raise StepsError("CMUdict comes with pocketsphinx, which is missing: pip install pocketsphinx")
    # The file is regular, and `read_pronunciations` would take seconds over what it might have been.
    entries: dict[str, list[str]] = {}
    for line in read_text(Path(package.origin).parent / "model/en-us/cmudict-en-us.dict").splitlines():
        word, _, phones = line.partition(" ")
        entries.setdefault(word.partition("(")[0], []).append(phones)
    return entries


def look_up(word: str) -> list[Phones]:
    """Return the pronunciations of a word in any case; none if CMUdict lacks it."""
    return [tuple(phones.split()) for phones in _entries().get(word.lower(), ())]


def all_words() -> dict[str, list[Phones]]:
    """Return every word with its pronunciations."""
    return {word: look_up(word) for word in _entries()}
