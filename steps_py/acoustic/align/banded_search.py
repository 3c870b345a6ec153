"""Banded Viterbi search: the best times for a fixed row of states, each ending near its expected time."""

from typing import NamedTuple

import numpy as np

from steps_py.compiled import compiled


class StateSequence(NamedTuple):
    """States in order of time. Each array has an entry for each state, and times are in frames."""

    columns: np.ndarray  # of the scores
    shortest: np.ndarray  # the fewest frames that it lasts, if it is there at all
    costs: np.ndarray  # of being there. A state with a cost above 0 may be left out.
    earliest: np.ndarray  # at which it may end
    latest: np.ndarray
    expected: np.ndarray  # where it is expected to end
    is_edge: np.ndarray  # whether a phone or a pause ends with it


@compiled()
def _best_ends(
    sums: np.ndarray,
    rewards: np.ndarray,
    pull: float,
    columns: np.ndarray,
    shortest: np.ndarray,
    costs: np.ndarray,
    earliest: np.ndarray,
    latest: np.ndarray,
    expected: np.ndarray,
    is_edge: np.ndarray,
) -> np.ndarray:
    places = np.cumsum(latest - earliest + 1) - (latest - earliest + 1)  # of each state's row in `starts`
    starts = np.zeros((latest - earliest + 1).sum(), np.int64)
    before = np.zeros(1)  # the best total for each time at which the last state may have ended
    first = 0  # the time of before[0]
    for state in range(len(columns)):
        column = columns[state]
        now = np.full(latest[state] - earliest[state] + 1, -np.inf)
        best = -np.inf
        best_start = 0
        start = first
        for end in range(earliest[state], latest[state] + 1):
            while start < first + len(before) and start <= end - shortest[state]:
                if before[start - first] - sums[start, column] > best:
                    best = before[start - first] - sums[start, column]
                    best_start = start
                start += 1
            total = best + sums[end, column] - costs[state]
            if is_edge[state]:
                total += rewards[end] - pull * abs(end - expected[state])
            chosen = best_start
            if costs[state] > 0 and first <= end < first + len(before) and before[end - first] >= total:
                total = before[end - first]
                chosen = end
            now[end - earliest[state]] = total
            starts[places[state] + end - earliest[state]] = chosen
        before = now
        first = earliest[state]
    ends = np.full(len(columns), -1)
    if np.isfinite(before.max()):
        end = first + int(before.argmax())
        for state in range(len(columns) - 1, -1, -1):
            ends[state] = end
            end = starts[places[state] + end - earliest[state]]
    return ends


def best_ends(
    scores: np.ndarray, sequence: StateSequence, rewards: np.ndarray, pull: float
) -> np.ndarray | None:
    """Return the frame at which each state ends on the best path from frame 0; None if there is no path.

    `scores` has log-likelihoods, frames x columns. A state that is left out ends where the one before does.
    An edge earns `rewards` (frames + 1) for its time, and pays `pull` for each frame that it has moved.
    Time and memory grow with the widths of the states' windows, and not with frames times states.
    """
    sums = np.vstack([np.zeros(scores.shape[1]), np.cumsum(scores, axis=0, dtype=np.float64)])
    earliest, latest = (np.clip(times, 0, len(scores)) for times in (sequence.earliest, sequence.latest))
    ends = _best_ends(sums, rewards, pull, *sequence._replace(earliest=earliest, latest=latest))
    return ends if ends[0] >= 0 else None
