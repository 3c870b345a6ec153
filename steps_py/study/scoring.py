"""Counting word errors, as sclite counts them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.study.statistics import interval, permutation_p_value
from steps_py.text.spelling import DEFAULT_RULE, TAG, UNKNOWN, TextOptions, fold_for_scoring, fold_words

__all__ = ["Scores", "align_words", "interval", "paired_p_value", "score_utterances", "sum_by_speaker"]

# sclite's costs
_SUBSTITUTION = 4
_GAP = 3
# Stands in a reference for speech that is no known word. With its space, it cannot be a word itself.
_WILDCARD = "<any words>"
# What a wildcard pays for each word that it takes. If that were free, a substitution beside one would count
# as a deletion.
_TAKEN = _SUBSTITUTION - _GAP


@dataclass(frozen=True)
class Scores:
    """The errors of one set of hypotheses."""

    keys: list[str]  # the utterances, sorted
    counts: np.ndarray  # utterances x (words, substitutions, deletions, insertions)
    confusions: Counter[tuple[str, str]]  # (said, recognized); "" stands for no word

    @property
    def errors(self) -> np.ndarray:
        """The number of errors in each utterance."""
        return self.counts[:, 1:].sum(axis=1)

    @property
    def wer(self) -> float:
        """The word error rate, in percent."""
        return float(100 * self.errors.sum() / max(self.counts[:, 0].sum(), 1))


def _edit_costs(changes: np.ndarray, wildcards: Sequence[bool]) -> np.ndarray:
    """Return the least cost of turning the first i words said into the first j heard, for all i and j.

    `changes` (said x heard) has the cost of putting each word in place of each other. `wildcards` marks
    the words said that match any number of words heard.
    """
    heard = np.arange(changes.shape[1] + 1, dtype=np.int32)
    insertions = _GAP * heard
    costs = np.tile(insertions, (len(changes) + 1, 1))
    for above, row, change, is_wildcard in zip(costs, costs[1:], changes, wildcards, strict=False):
        if is_wildcard:
            row[:] = np.minimum.accumulate(above - _TAKEN * heard) + _TAKEN * heard
            continue
        row[:] = above + _GAP
        row[1:] = np.minimum(row[1:], above[:-1] + change)
        # A running minimum tries every number of insertions at once.
        row[:] = np.minimum.accumulate(row - insertions) + insertions
    return costs


def align_words(said: Sequence[str], heard: Sequence[str]) -> list[tuple[str, str]]:
    """Return the (said, heard) pairs of the best alignment, with "" for a gap.

    Ties go to a substitution, as in sclite. kaldialign breaks them otherwise, which changes the counts.
    """
    changes = _SUBSTITUTION * (np.array(said, object)[:, None] != np.array(heard, object)).astype(np.int8)
    costs = _edit_costs(changes, [word == _WILDCARD for word in said])
    pairs = []
    i, j = changes.shape
    while i or j:
        if i and said[i - 1] == _WILDCARD:  # neither it nor what it takes is a pair
            if costs[i, j] == costs[i - 1, j]:
                i -= 1
            else:
                j -= 1
        elif i and j and costs[i, j] == costs[i - 1, j - 1] + changes[i - 1, j - 1]:
            i -= 1
            j -= 1
            pairs.append((said[i], heard[j]))
        elif j and costs[i, j] == costs[i, j - 1] + _GAP:
            j -= 1
            pairs.append(("", heard[j]))
        else:
            i -= 1
            pairs.append((said[i], ""))
    return pairs[::-1]


def _with_wildcards(words: Sequence[str], folded: list[str], options: TextOptions) -> list[str]:
    """Return `folded`, the words of a reference that count, with a wildcard wherever `words` has <UNK>."""
    marked = list(folded)
    parts = TAG.split(" ".join(words)) if options.noise_tags else []
    for at in reversed(range(len(parts))):
        if parts[at].upper() == UNKNOWN:
            marked.insert(len(fold_words(parts[:at], options)), _WILDCARD)
    return marked


def score_utterances(
    references: Mapping[str, Sequence[str]],
    hypotheses: Mapping[str, Sequence[str]],
    options: TextOptions = DEFAULT_RULE,
) -> Scores:
    """Count each utterance's errors, after folding case, punctuation and noise tags as `options` say.

    Every reference counts: one with no hypothesis is all deletions. <UNK> in a reference is speech that
    was no word, and matches any number of words, or none.
    """
    folded, hypotheses = fold_for_scoring(references, hypotheses, options)
    keys = sorted(references)
    rows = []
    confusions: Counter[tuple[str, str]] = Counter()
    for key in keys:
        pairs = align_words(_with_wildcards(references[key], folded[key], options), hypotheses.get(key, ()))
        wrong = [(said, heard) for said, heard in pairs if said != heard]
        confusions.update(wrong)
        deleted = sum(not heard for _, heard in wrong)
        inserted = sum(not said for said, _ in wrong)
        rows.append((len(folded[key]), len(wrong) - deleted - inserted, deleted, inserted))
    return Scores(keys, np.array(rows, np.int64).reshape(-1, 4), confusions)


def sum_by_speaker(values: np.ndarray, speakers: Sequence[str]) -> np.ndarray:
    """Add up one value for each utterance into one for each speaker, in the speakers' sorted order."""
    _, owner = np.unique(np.array(speakers), return_inverse=True)
    return np.bincount(owner, values)


def paired_p_value(errors: np.ndarray, baseline: np.ndarray, words: np.ndarray | None = None) -> float:
    """Return the permutation test's p-value for two systems' errors by speaker.

    Both systems face the same `words`, so their number does not matter.
    """
    return permutation_p_value(errors, baseline)
