"""Word errors, and their uncertainty under resampling of speakers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

RESAMPLES = 10_000
_SUBSTITUTION, _GAP = 4, 3  # sclite's costs


@dataclass(frozen=True)
class Scores:
    keys: list[str]
    counts: np.ndarray  # utterances x (words, substitutions, deletions, insertions)
    confusions: Counter[tuple[str, str]]  # (said, recognized); "" stands for no word


def _mistakes(said: Sequence[str], heard: Sequence[str]) -> list[tuple[str, str]]:
    """Ties go to a substitution, as in sclite. kaldialign breaks them otherwise, which changes the counts."""
    changes = _SUBSTITUTION * (np.array(said, object)[:, None] != np.array(heard, object)).astype(np.int8)
    ramp = _GAP * np.arange(len(heard) + 1, dtype=np.int32)
    costs = np.tile(ramp, (len(said) + 1, 1))
    for above, row, change in zip(costs, costs[1:], changes, strict=False):
        row[:] = above + _GAP
        row[1:] = np.minimum(row[1:], above[:-1] + change)
        row[:] = np.minimum.accumulate(row - ramp) + ramp
    pairs, i, j = [], len(said), len(heard)
    while i or j:
        if i and j and costs[i, j] == costs[i - 1, j - 1] + changes[i - 1, j - 1]:
            i, j = i - 1, j - 1
            pairs.append((said[i], heard[j]))
        elif j and costs[i, j] == costs[i, j - 1] + _GAP:
            j -= 1
            pairs.append(("", heard[j]))
        else:
            i -= 1
            pairs.append((said[i], ""))
    return [pair for pair in reversed(pairs) if pair[0] != pair[1]]


def score_utterances(
    references: Mapping[str, Sequence[str]], hypotheses: Mapping[str, Sequence[str]]
) -> Scores:
    """Aligned with sclite's costs. Every reference counts: one with no hypothesis is all deletions."""
    keys, rows = sorted(references), []
    confusions: Counter[tuple[str, str]] = Counter()
    for key in keys:
        wrong = _mistakes(references[key], hypotheses.get(key, ()))
        confusions.update(wrong)
        deleted, inserted = sum(not heard for _, heard in wrong), sum(not said for said, _ in wrong)
        rows.append((len(references[key]), len(wrong) - deleted - inserted, deleted, inserted))
    return Scores(keys, np.array(rows, np.int64).reshape(-1, 4), confusions)


@lru_cache(maxsize=16)
def _draws(speakers: int) -> np.ndarray:
    """How often each speaker is drawn in each resample."""
    return (
        np.random.default_rng(0)
        .multinomial(speakers, np.full(speakers, 1 / speakers), RESAMPLES)
        .astype(np.float32)
    )


def resampled_rates(errors: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Error rates in percent, from totals by speaker."""
    draws = _draws(len(words))
    return 100 * (draws @ errors.astype(np.float32)) / np.maximum(draws @ words.astype(np.float32), 1)


def interval(errors: np.ndarray, words: np.ndarray) -> tuple[float, float]:
    """The 95% percentile interval."""
    low, high = np.percentile(resampled_rates(errors, words), [2.5, 97.5])
    return float(low), float(high)


def paired_p_value(errors: np.ndarray, baseline: np.ndarray, words: np.ndarray) -> float:
    """Two-sided: twice the share of resamples in which the difference is not on its usual side."""
    difference = resampled_rates(errors - baseline, words)
    return min(1.0, 2 * (1 + int(min((difference <= 0).sum(), (difference >= 0).sum()))) / (RESAMPLES + 1))
