"""Word errors, and their uncertainty under resampling of speakers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import kaldialign
import numpy as np

RESAMPLES = 10_000
_GAP = " "  # no word holds a space


@dataclass(frozen=True)
class Scores:
    keys: list[str]
    counts: np.ndarray  # utterances x (words, substitutions, deletions, insertions)
    confusions: Counter[tuple[str, str]]  # (said, recognized); "" stands for no word


def score_utterances(
    references: Mapping[str, Sequence[str]], hypotheses: Mapping[str, Sequence[str]]
) -> Scores:
    """Aligned with sclite's costs. Every reference counts: one with no hypothesis is all deletions."""
    keys, rows = sorted(references), []
    confusions: Counter[tuple[str, str]] = Counter()
    for key in keys:
        pairs = kaldialign.align(list(references[key]), list(hypotheses.get(key, ())), _GAP, sclite_mode=True)
        wrong = [(said.strip(), heard.strip()) for said, heard in pairs if said != heard]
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
