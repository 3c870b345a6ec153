"""How far an error rate can be trusted. The speaker is the unit: one speaker's errors go together."""

from collections.abc import Sequence

import numpy as np

ALPHA = 0.05
# With fewer, even the whole range of the speakers' rates misses their median more than 5% of the time,
# and no paired test can reach p < 0.05.
FEWEST_SPEAKERS = 6


def _quantile_of_rate(errors: np.ndarray, words: np.ndarray, probability: float) -> float:
    """Return a quantile of errors per word (0 to 1), when each speaker gets a random, exponential weight.

    That is the Bayesian bootstrap. The beta distribution with its mean and variance stands in for the draws.
    """
    from scipy import special

    mean = errors.sum() / words.sum()
    variance = ((errors - mean * words) ** 2).sum() / (words.sum() ** 2 + (words**2).sum())
    if variance < 1e-15:
        return float(mean)
    size = mean * (1 - mean) / variance - 1
    return float(special.betaincinv(mean * size, (1 - mean) * size, probability))


def interval(errors: np.ndarray, words: np.ndarray) -> tuple[float, float] | None:
    """Return the 95% interval of the error rate in percent, or None if there are too few speakers.

    A few children often make most of the errors, and a small sample may have none of them. So the upper end
    allows for one more speaker, who gets every word wrong, and the lower end for one who gets every word
    right. If all speakers were of those two kinds, this would be Clopper and Pearson's exact interval.

    Args:
        errors: The errors of each speaker, shape (speakers,).
        words: The number of words that each has said.
    """
    if np.count_nonzero(words) < FEWEST_SPEAKERS:
        return None
    # Insertions can take a rate past 100%, so the scale ends at the worst speaker's rate.
    ceiling = max(1.0, float((errors / np.maximum(words, 1)).max()), float(errors.sum() / words.sum()))
    words = words.astype(float)
    added = (words**2).sum() / words.sum()  # the speaker of a word that is picked at random says this many
    with_added = np.append(words, added)
    low = _quantile_of_rate(np.append(errors / ceiling, 0), with_added, ALPHA / 2)
    high = _quantile_of_rate(np.append(errors / ceiling, added), with_added, 1 - ALPHA / 2)
    return 100 * ceiling * low, 100 * ceiling * high


def permutation_p_value(errors: np.ndarray, other: np.ndarray) -> float:
    """Return the two-sided p-value of the paired permutation test on two systems' errors by speaker.

    It is the share of all 2^n ways to swap the systems within speakers that leave the totals at least
    as far apart as they are. Errors are whole numbers, so the ways are counted exactly for any n.
    """
    differences = np.rint(errors - other).astype(np.int64)
    smaller_side = int(min(differences[differences > 0].sum(), -differences[differences < 0].sum()))
    # chances[k] is the chance that the speakers so far put k errors on one given system's side.
    chances = np.zeros(smaller_side + 1)
    chances[0] = 1.0
    for size in np.abs(differences[differences != 0]):
        chances /= 2
        if size <= smaller_side:
            chances[size:] += chances[:-size].copy()
    return min(1.0, 2 * float(chances.sum()))


def holm(p_values: Sequence[float]) -> list[float]:
    """Return Holm's corrected p-values, in the order given.

    Calling those below 0.05 significant raises a false alarm in at most 5% of such families.
    """
    corrected = [1.0] * len(p_values)
    highest = 0.0
    for rank, index in enumerate(np.argsort(p_values)):
        highest = max(highest, (len(p_values) - rank) * p_values[index])
        corrected[index] = min(1.0, highest)
    return corrected
