"""Training a `Guesser` on a lexicon, and measuring it on words that were held out."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steps_py.text.cmudict import Phones
from steps_py.text.guesser import COST_STEP, LONGEST_WORD, WORD_EDGE, Guesser

Words = Mapping[str, Sequence[Phones]]  # each word, in lower case, with its pronunciations

_ORDER = 7
_ALIGNMENT_PASSES = 6
_WIDTHS = (0, 1, 2)  # how many phones a letter may stand for
_FIRST_CHANCES = (0.1, 1.0, 0.01)  # of each width: most letters have one phone
_HELD_OUT_SHARE = 20  # one word in so many


def split_held_out(words: Words) -> tuple[Words, Words]:
    """Return the words to train on, and a twentieth to measure on, which is chosen by spelling alone."""
    held = {word: words[word] for word in words if zlib.crc32(word.encode()) % _HELD_OUT_SHARE == 0}
    return {word: words[word] for word in words if word not in held}, held


def _lattices(words: Words) -> tuple[list[np.ndarray], list[str]]:
    """Number every graphone that an entry might hold, and return those numbers and the graphones.

    Entries of one size share an array, of shape (letters, widths, phones + 1, entries). Item [i, w, j] is
    letter i with the w phones before place j, or `WORD_EDGE` if there are not so many.
    """
    numbers = {"": WORD_EDGE}
    by_size: dict[tuple[int, int], list[list[int]]] = {}
    for word, pronunciations in words.items():
        for phones in pronunciations:
            if len(word) <= LONGEST_WORD and len(phones) <= _WIDTHS[-1] * len(word):
                runs = [
                    " ".join(["", *phones[end - width : end]]) if end >= width else None
                    for width in _WIDTHS
                    for end in range(len(phones) + 1)
                ]
                names = ("" if run is None else letter + run for letter in word for run in runs)
                row = [numbers.setdefault(name, len(numbers)) for name in names]
                by_size.setdefault((len(word), len(phones)), []).append(row)
    lattices = [
        np.array(rows, np.int32).T.reshape(letters, len(_WIDTHS), phones + 1, len(rows))
        for (letters, phones), rows in by_size.items()
    ]
    return lattices, list(numbers)


def _forward(chances: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """Return the chance that the first i letters give the first j phones: (letters + 1, phones + 1, entries).

    `combine` is `np.add` for all ways together, or `np.maximum` for the best one.
    """
    reached = np.zeros((len(chances) + 1, *chances.shape[2:]))
    reached[0, 0] = 1
    for letter, own in enumerate(chances):
        for width in _WIDTHS:
            # What rolls round from the end meets a chance of 0.
            onward = np.roll(reached[letter], width, 0) * own[width]
            reached[letter + 1] = combine(reached[letter + 1], onward)
    return reached


def _expected_counts(lattice: np.ndarray, chance_of: np.ndarray) -> np.ndarray:
    """Return how often each graphone is used in the entries of one lattice, by forward-backward."""
    chances = chance_of[lattice]
    reached = _forward(chances, np.add)
    rest = np.zeros_like(reached[0])
    rest[-1] = 1 / np.maximum(reached[-1, -1], np.finfo(float).tiny)
    for letter in reversed(range(len(chances))):
        onward = chances[letter] * rest
        chances[letter] = [np.roll(reached[letter], width, 0) * onward[width] for width in _WIDTHS]
        rest = np.sum([np.roll(onward[width], -width, 0) for width in _WIDTHS], axis=0)
    return np.bincount(lattice.ravel(), chances.ravel(), len(chance_of))


def _best_sequences(lattice: np.ndarray, chance_of: np.ndarray) -> np.ndarray:
    """Return each entry's likeliest graphones, last letter first, between two word edges."""
    chances = chance_of[lattice]
    reached = _forward(chances, np.maximum)
    entries = np.arange(lattice.shape[-1])
    place = np.full(len(entries), lattice.shape[2] - 1)
    sequences = np.full((len(entries), len(lattice) + 2), WORD_EDGE)
    for column, letter in enumerate(reversed(range(len(lattice))), 1):
        ways = [reached[letter, place - w, entries] * chances[letter, w, place, entries] for w in _WIDTHS]
        # Rounding makes a tie of the two ways to share out a double letter, so that all words agree.
        width = np.argmax(np.array(ways) >= np.max(ways, axis=0) * (1 - 1e-9), axis=0)
        sequences[:, column] = lattice[letter, width, place, entries]
        place -= width
    return sequences[reached[-1, -1] > 0]


def _aligned(words: Words) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Share out each word's phones among its letters, by expectation-maximization.

    Returns all the words' graphones end to end, the place of each in its word, and the graphones' names.
    """
    lattices, names = _lattices(words)
    chance_of = np.array([_FIRST_CHANCES[name.count(" ")] if name else 0 for name in names])
    for _ in range(_ALIGNMENT_PASSES):
        counts = np.sum([_expected_counts(lattice, chance_of) for lattice in lattices], axis=0)
        chance_of = counts / counts.sum()
    groups = [_best_sequences(lattice, chance_of) for lattice in lattices]
    used, items = np.unique(np.concatenate([group.ravel() for group in groups]), return_inverse=True)
    places = np.concatenate([np.indices(group.shape)[1].ravel() for group in groups])
    return items, places, [names[number] for number in used]


@dataclass
class _Ngrams:
    """The n-grams of one length. `history` and `ending` number them without their last and first item."""

    history: np.ndarray
    last: np.ndarray
    ending: np.ndarray
    counts: np.ndarray
    opens_word: np.ndarray


def _count(items: np.ndarray, places: np.ndarray, size: int) -> list[_Ngrams]:
    """Return the n-grams of each length from 1, among `items` that are numbered below `size`."""
    tables = []
    ending_here = np.zeros(len(items), np.int64)  # the number of the last, shorter n-gram at each item
    for length in range(1, _ORDER + 1):
        at = np.flatnonzero(places >= length - 1)
        keys, first, numbers, counts = np.unique(
            ending_here[at - 1] * size + items[at], return_index=True, return_inverse=True, return_counts=True
        )
        opens_word = (places[at[first]] == length - 1) & (length > 1)
        tables.append(_Ngrams(keys // size, keys % size, ending_here[at[first]], counts, opens_word))
        ending_here[at] = numbers
    return tables


def _discounts(counts: np.ndarray) -> np.ndarray:
    """Return what modified Kneser-Ney smoothing takes from each count (Chen and Goodman, 1998)."""
    n = np.maximum(np.bincount(counts, minlength=5)[:5], 1)
    k = np.arange(1, 4)
    taken = k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k]
    return np.clip(taken, 0.1, k - 0.05)[np.minimum(counts, 3) - 1]


def _smoothed(tables: Sequence[_Ngrams]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return each n-gram's Kneser-Ney probability, and what it adds to the log-likelihood of the lexicon."""
    chances, gains = [], []
    shorter = np.array([1 / len(tables[0].last)])
    for table, longer in zip(tables, [*tables[1:], None], strict=True):
        counts = table.counts
        if longer is not None:
            counts = np.where(table.opens_word, counts, np.bincount(longer.ending, minlength=len(counts)))
        taken = _discounts(counts)
        totals = np.bincount(table.history, counts)[table.history]
        backed_off = np.bincount(table.history, taken)[table.history] / totals * shorter[table.ending]
        shorter = (counts - taken) / totals + backed_off
        chances.append(shorter)
        gains.append(table.counts * np.log(shorter / backed_off))
    return chances, gains


def _as_costs(chances: Sequence[np.ndarray]) -> np.ndarray:
    return np.clip(np.round(-np.log(np.concatenate(chances)) / COST_STEP), 0, 255).astype(np.uint8)


def train_guesser(words: Words, least_gain: float = 0.0) -> Guesser:
    """Return a guesser for the letters and phones of `words`.

    Entries with more than two phones to a letter, such as abbreviations, are not learnt from; there must be
    others. An n-gram that adds less than `least_gain` nats to the lexicon's log-likelihood is left out.
    """
    items, places, graphones = _aligned(words)
    tables = _count(items, places, len(graphones))
    chances, gains = _smoothed(tables)
    kept = [gain >= least_gain for gain in gains]
    kept[0][:] = True
    for index in range(_ORDER - 1, 0, -1):
        for needed in (tables[index].history, tables[index].ending):
            kept[index - 1][needed[kept[index]]] = True

    keys = [tables[0].last]
    back_offs = []
    for index in range(1, _ORDER):
        table, own, shorter = tables[index], kept[index], kept[index - 1]
        numbers = sum(map(len, keys[:-1])) + np.cumsum(shorter)
        keys.append(numbers[table.history[own]] * len(graphones) + table.last[own])
        # What a history's own n-grams leave over is shared among the other graphones.
        left, left_below = (
            np.maximum(1 - np.bincount(table.history[own], chance[own], len(shorter)), 1e-9)
            for chance in (chances[index], chances[index - 1][table.ending])
        )
        back_offs.append((left / left_below)[shorter])
    costs = _as_costs([chance[own] for chance, own in zip(chances, kept, strict=True)])
    return Guesser(graphones, _ORDER, np.concatenate(keys), costs, _as_costs(back_offs))


class GuessErrors(NamedTuple):
    """The errors of first guesses, in percent."""

    phones: float  # substituted, left out or added
    words: float  # with any such error


def _edit_distance(first: Phones, second: Phones) -> int:
    row = list(range(len(second) + 1))
    for done, phone in enumerate(first, 1):
        above, row = row, [done]
        for at, other in enumerate(second):
            row.append(min(above[at] + (phone != other), above[at + 1] + 1, row[at] + 1))
    return row[-1]


def guess_errors(guesser: Guesser, words: Words) -> GuessErrors:
    """Compare each word's first guess with the nearest of its pronunciations. No guess is all errors."""
    nearest = []
    for word, pronunciations in words.items():
        guess = next(iter(guesser.guess(word)), ())
        nearest.append(min((_edit_distance(guess, phones), len(phones)) for phones in pronunciations))
    errors, lengths = np.array(nearest).T
    return GuessErrors(100 * errors.sum() / lengths.sum(), 100 * (errors > 0).mean())
