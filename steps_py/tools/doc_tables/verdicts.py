"""The rule by which a difference between two systems counts, and by which a claim is judged."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from steps_py.study import statistics

K = TypeVar("K")


@dataclass(frozen=True)
class Contest:
    """Two systems on one test set. The arrays hold a total for each speaker."""

    reference: np.ndarray  # the errors of the system to beat
    challenger: np.ndarray
    words: np.ndarray
    spread: float | None  # how far seeds alone move a rate, in points; None if training was not repeated


@dataclass(frozen=True)
class Outcome:
    """What a contest shows."""

    gain: float  # the reference's rate less the challenger's, in points
    p_holm: float
    spread: float | None

    @property
    def counts(self) -> bool:
        """Whether the difference is significant, and also larger than the spread over seeds."""
        # The margin keeps rounding from deciding when the two are the same number of errors.
        return self.p_holm < statistics.ALPHA and abs(self.gain) > (self.spread or 0) + 1e-9


def judge(contests: Mapping[K, Contest]) -> dict[K, Outcome]:
    """Test every contest, with Holm's correction over all of them."""
    p_values = [statistics.permutation_p_value(one.reference, one.challenger) for one in contests.values()]
    return {
        key: Outcome(float(100 * (one.reference - one.challenger).sum() / one.words.sum()), p, one.spread)
        for (key, one), p in zip(contests.items(), statistics.holm(p_values), strict=True)
    }


def verdict(outcomes: Iterable[Outcome]) -> str:
    """Judge a claim from its outcome on each test set."""
    outcomes = list(outcomes)
    if not outcomes:
        return "not run"
    directions = {outcome.gain > 0 for outcome in outcomes if outcome.counts}
    if not directions:
        return "no gain shown"
    if len(directions) == 2:
        return "mixed"
    return "holds" if True in directions else "reversed"
