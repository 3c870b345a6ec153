"""Guessing a word's phones from its letters, with a joint-sequence model (Bisani and Ney, 2008).

A *graphone* is one letter with the phones that it stands for: none, one or two. A word and its pronunciation
are then one sequence of graphones, and an n-gram model says how likely that sequence is. Words are read from
their last letter to their first, since an English ending decides much about the vowels before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from steps_py.text.cmudict import Phones

ENGLISH_MODEL = Path(__file__).with_name("english_guesser.npz")  # made by local/train_guesser.py
WORD_EDGE = 0  # the graphone before and after every word
COST_STEP = 0.1  # nats; costs are whole numbers of these, so that each fits in a byte
LONGEST_WORD = 50  # letters
_BEAM = 30  # sequences kept after each letter
_MOST_GUESSES = 3
_FARTHEST_GUESS = 2.5  # nats behind the best
_ABSENT = -1  # in place of an n-gram's number


@dataclass(frozen=True)
class Guesser:
    """A back-off n-gram model of graphones.

    N-grams are numbered from 1 in the order of their keys, and 0 is the empty one. An n-gram's key is
    `history * len(graphones) + graphone`, where `history` is the number of the n-gram without its last item.
    """

    graphones: Sequence[str]  # each a letter and its phones, as in "x K S"
    order: int
    keys: np.ndarray
    costs: np.ndarray  # of each n-gram's last graphone, given its history
    back_offs: np.ndarray  # the cost of leaving each n-gram as a history, for a shorter one

    def save(self, path: Path) -> None:
        """Write the model as NumPy arrays. Keys are stored as differences, which compress well."""
        np.savez_compressed(
            path,
            graphones=np.array(self.graphones),
            order=self.order,
            key_steps=np.diff(self.keys, prepend=0).astype(np.uint32),
            costs=self.costs,
            back_offs=self.back_offs,
        )

    @staticmethod
    def load(path: Path) -> "Guesser":
        """Read what `save` wrote."""
        with np.load(path, allow_pickle=False) as arrays:
            keys = np.cumsum(arrays["key_steps"], dtype=np.int64)
            graphones = arrays["graphones"].tolist()
            return Guesser(graphones, int(arrays["order"]), keys, arrays["costs"], arrays["back_offs"])

    @cached_property
    def _graphones_of(self) -> dict[str, list[int]]:
        by_letter: dict[str, list[int]] = {}
        for number, graphone in enumerate(self.graphones):
            if number != WORD_EDGE:
                by_letter.setdefault(graphone[0], []).append(number)
        return by_letter

    def guess(self, word: str) -> list[Phones]:
        """Return up to three pronunciations of a word in lower case, the likeliest first.

        There are none if the word is longer than `LONGEST_WORD`, or has a letter that training did not.
        """
        if len(word) > LONGEST_WORD or not self._graphones_of.keys() >= set(word):
            return []
        nothing = np.array([[0] + [_ABSENT] * (self.order - 1)])
        _, histories = self._extend(nothing, [WORD_EDGE])
        totals = np.zeros(1)
        spoken: list[Phones] = [()]
        for choices in [*(self._graphones_of[letter] for letter in reversed(word)), [WORD_EDGE]]:
            costs, histories = self._extend(histories, choices)
            totals = np.repeat(totals, len(choices)) + costs
            best = np.argsort(totals, kind="stable")[:_BEAM]
            totals, histories = totals[best], histories[best]
            steps = (divmod(index, len(choices)) for index in best.tolist())
            spoken = [(*self.graphones[choices[new]].split()[1:], *spoken[old]) for old, new in steps]
        # Several sequences may give the same phones, as when either of two letters is the silent one.
        scores: dict[Phones, float] = {}
        for phones, total in zip(spoken, totals.tolist(), strict=True):
            if phones:
                scores[phones] = np.logaddexp(scores.get(phones, -np.inf), -COST_STEP * total)
        ranked = sorted(scores, key=lambda phones: -scores[phones])[:_MOST_GUESSES]
        return [phones for phones in ranked if scores[ranked[0]] - scores[phones] <= _FARTHEST_GUESS]

    def _extend(self, histories: np.ndarray, choices: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Follow each history with each graphone. Returns a cost and a new history for each such pair.

        A history is a row with the number of the n-gram of its last 0, 1, 2 ... graphones, or `_ABSENT`.
        """
        old = np.repeat(histories, len(choices), axis=0)
        wanted = old * len(self.graphones) + np.tile(choices, len(histories))[:, None]
        places = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        found = self.keys[places] == wanted
        # Whatever ends an n-gram of the model is in the model too, so what is found has no gaps.
        longest = places[np.arange(len(places)), found.sum(axis=1) - 1]
        left = np.where(~found & (old > 0), self.back_offs[old - 1], 0).sum(axis=1)
        new = np.column_stack([old[:, 0], np.where(found, places + 1, _ABSENT)[:, :-1]])
        return self.costs[longest] + left, new


@cache
def english_guesser() -> Guesser:
    """Return the guesser that was trained on CMUdict. It gives ARPAbet without stress digits."""
    return Guesser.load(ENGLISH_MODEL)
