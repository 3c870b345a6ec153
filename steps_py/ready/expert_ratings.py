"""speechocean762's ratings, and which of our aligned phones each belongs to."""

import json
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steps_py.errors import StepsError
from steps_py.io.text import read_text
from steps_py.study.scoring import align_words


class WordMarks(NamedTuple):
    """The experts' accuracy for a word and for each phone that they rated it by, all from 0 to 10."""

    accuracy: float
    phones: list[str]
    phone_accuracies: list[float]

    def of_phones(self, aligned: Sequence[str]) -> list[float]:
        """Return the mark for each phone of our pronunciation; NaN for one that theirs has no place for."""
        marks = iter(self.phone_accuracies)
        paired = [
            (next(marks) if theirs else np.nan, ours) for theirs, ours in align_words(self.phones, aligned)
        ]
        return [mark for mark, ours in paired if ours]


class Marks(NamedTuple):
    """The experts' accuracy for a sentence, from 0 to 10, and for each of its words."""

    accuracy: float
    words: list[WordMarks]


def _word_marks(word: dict[str, Any]) -> WordMarks:
    written = word["phones"].split() if isinstance(word["phones"], str) else word["phones"]
    # The corpus marks phones from 0 to 2.
    pairs = [
        (phone.rstrip("012"), 5 * float(mark))
        for phone, mark in zip(written, word["phones-accuracy"], strict=True)
    ]
    return WordMarks(float(word["accuracy"]), [phone for phone, _ in pairs], [mark for _, mark in pairs])


def read_marks(path: Path, wanted: Container[str]) -> dict[str, Marks]:
    """Return the marks of the `wanted` utterances in the corpus's scores.json."""
    marks = {}
    where = str(path)
    try:
        for key, entry in json.loads(read_text(path)).items():
            where = f"{path}: utterance {key}"
            if key in wanted:
                marks[key] = Marks(float(entry["accuracy"]), [_word_marks(word) for word in entry["words"]])
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise StepsError(f"{where}: is not as in speechocean762's scores.json ({error!r})") from None
    return marks
