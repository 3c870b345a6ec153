"""The features of a rating: each phone's sound, length and score, pooled over words and phrases.

Nothing here describes a recording as a whole, nor names a word. So there is little from which a model could
learn a speaker's age, the microphone or the sentence.
"""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steps_py.acoustic.model.gmm import sum_by
from steps_py.transcribe.results import Phone, Word

_LONGEST_PHRASE = 12  # words. The experts rated short sentences, so a long passage is rated in such parts.


def can_be_rated(word: Word) -> bool:
    """Tell whether a word's own phones were laid on the audio."""
    return bool(word.phones) and all(phone.score is not None for phone in word.phones)


def phones_to_rate(words: Sequence[Word]) -> list[Phone]:
    """Return the phones of those words that can be rated, in order of time."""
    return [phone for word in words if can_be_rated(word) for phone in word.phones]


def mean_frames(frames: np.ndarray, times: np.ndarray, phones: Sequence[Phone]) -> tuple[range, np.ndarray]:
    """Return which of a passage's `phones` start in one piece, and their mean frames (phones x dim).

    The piece's `frames` (frames x dim) meet at `times`, in seconds.
    """
    ends = (bisect.bisect(phones, time - 1e-5, key=lambda phone: phone.start) for time in times[[0, -1]])
    inside = range(*ends)
    middles = (times[1:] + times[:-1]) / 2
    means = np.zeros((len(inside), frames.shape[1]), np.float32)
    for row, at in enumerate(inside):
        first, end = np.searchsorted(middles, (phones[at].start, phones[at].end)).tolist()
        first = min(first, len(frames) - 1)
        means[row] = frames[first : max(end, first + 1)].mean(axis=0)
    return inside, means


class Layout(NamedTuple):
    """The phones of some passages, and how they make up words and phrases. Times are in seconds."""

    labels: np.ndarray  # of each phone
    scores: np.ndarray
    lengths: np.ndarray
    places: np.ndarray  # in its word: 1 if it is first, plus 2 if it is last
    word_of_phone: np.ndarray
    is_misread: np.ndarray  # of each word
    gaps: np.ndarray  # before it, within its phrase
    phrase_of_word: np.ndarray

    @staticmethod
    def of(passages: Sequence[Sequence[Word]]) -> "Layout":
        """Lay out the words that can be rated. There has to be at least one."""
        phrases: list[list[Word]] = []
        for passage in passages:
            words = list(filter(can_be_rated, passage))
            count = -(-len(words) // _LONGEST_PHRASE)
            phrases += [
                words[len(words) * at // count : len(words) * (at + 1) // count] for at in range(count)
            ]
        of_words = [
            (word.status == "misread", word.start - phrase[at - 1].end if at else 0.0, number)
            for number, phrase in enumerate(phrases)
            for at, word in enumerate(phrase)
        ]
        of_phones = [
            (
                phone.label,
                phone.score,
                phone.end - phone.start,
                (at == 0) + 2 * (at == len(word.phones) - 1),
                number,
            )
            for number, word in enumerate(word for phrase in phrases for word in phrase)
            for at, phone in enumerate(word.phones)
        ]
        return Layout(
            *map(np.array, zip(*of_phones, strict=True)), *map(np.array, zip(*of_words, strict=True))
        )

    @property
    def phrase_of_phone(self) -> np.ndarray:
        """The number of each phone's phrase."""
        return np.asarray(self.phrase_of_word[self.word_of_phone])


def _means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    rows = values.reshape(len(values), -1).astype(float)
    return sum_by(groups, rows, groups[-1] + 1) / np.bincount(groups)[:, None]


def _minima(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.minimum.reduceat(values, np.flatnonzero(np.diff(groups, prepend=-1)))


class Evidence:
    """The rows that the trees are given, for each level in turn.

    `measures` (phones x MEASURES) has what `PhoneRegressors.measure` says of each phone's sound and length.
    """

    MEASURES = 6
    WIDTHS = (31, 24, 12)  # of the rows for a phone, a word and a phrase

    def __init__(self, layout: Layout, measures: np.ndarray) -> None:
        self._layout = layout
        self._usual_ratings = measures[:, -1]
        phones = np.column_stack([layout.scores, measures[:, :-1]])
        words = layout.word_of_phone
        self._phones = phones
        self._words = np.column_stack(
            [_means(phones, words), _minima(phones, words), np.bincount(words), layout.is_misread]
        )
        self._phrases = np.column_stack(
            [_means(phones, layout.phrase_of_phone), _means(layout.gaps, layout.phrase_of_word)]
        )

    def of_phones(self) -> np.ndarray:
        """Return a row for each phone."""
        layout = self._layout
        phrases = layout.phrase_of_phone
        neighbours = [
            np.where(np.roll(phrases, step) == phrases, np.roll(layout.scores, step), layout.scores)
            for step in (1, -1)
        ]
        around = (self._words[layout.word_of_phone], self._phrases[phrases])
        return np.column_stack([self._phones, self._usual_ratings, layout.places, *neighbours, *around])

    def of_words(self, phone_ratings: np.ndarray) -> np.ndarray:
        """Return a row for each word."""
        layout = self._layout
        rated = (pool(phone_ratings, layout.word_of_phone) for pool in (_means, _minima))
        return np.column_stack([self._words, *rated, layout.gaps, self._phrases[layout.phrase_of_word]])

    def of_phrases(self, phone_ratings: np.ndarray, word_ratings: np.ndarray) -> np.ndarray:
        """Return a row for each phrase."""
        phrases = self._layout.phrase_of_word
        return np.column_stack(
            [
                self._phrases,
                _means(phone_ratings, self._layout.phrase_of_phone),
                _means(word_ratings, phrases),
                _minima(word_ratings, phrases),
                _means(np.maximum(word_ratings, 9), phrases),  # tells perfect words from nearly perfect ones
                np.bincount(phrases),
            ]
        )
