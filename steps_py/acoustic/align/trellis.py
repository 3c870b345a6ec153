"""Viterbi search with no pruning, for the small graphs of transcripts.

A skip pays off only many frames after it is taken, so a beam would lose it. With every state active, plain
arrays are several times faster than the decoder's tokens.
"""

from typing import NamedTuple

import numpy as np

from steps_py.compiled import compiled

SILENT = -1  # the column of a state that takes no frame


class Trellis(NamedTuple):
    """A graph as each state's incoming arcs: those of state s are `first_arc[s]` to `first_arc[s + 1]`.

    A state that takes no frame comes after every other such state that leads to it.
    """

    columns: np.ndarray  # for each state, the column of the scores that it emits, or SILENT
    first_arc: np.ndarray
    sources: np.ndarray  # of each arc
    costs: np.ndarray


@compiled()
def _forward(
    columns: np.ndarray,
    first_arc: np.ndarray,
    sources: np.ndarray,
    costs: np.ndarray,
    scores: np.ndarray,
    start: int,
    choices: np.ndarray,
) -> np.ndarray:
    """Return each state's least cost after the last frame. `choices` gets its best arc after each frame."""
    emitting = np.flatnonzero(columns != SILENT).astype(np.uint32)
    silent = np.flatnonzero(columns == SILENT).astype(np.uint32)
    before = np.full(len(columns), np.inf)
    now = np.full(len(columns), np.inf)
    for done in range(len(scores) + 1):
        for states, known in ((emitting, before), (silent, now)):
            for state in states:
                best = 0.0 if state == start and done == 0 else np.inf
                choice = first_arc[state]
                for arc in range(first_arc[state], first_arc[state + np.uint32(1)]):
                    cost = known[sources[arc]] + costs[arc]
                    choice = arc if cost < best else choice
                    best = min(best, cost)
                if done and columns[state] != SILENT:
                    best -= scores[done - 1, columns[state]]
                now[state] = best
                choices[done, state] = choice - first_arc[state]
        before, now = now, before
    return before


def best_arcs(
    trellis: Trellis, scores: np.ndarray, start: int, finals: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each frame's state on the best path, and the arc that led into it; None if there is no path.

    `scores` has log-likelihoods, frames x columns. The path runs from `start`, which takes no frame, to
    any of `finals`.
    """
    most_arcs = int(np.diff(trellis.first_arc).max())
    choices = np.empty((len(scores) + 1, len(trellis.columns)), np.min_scalar_type(most_arcs))
    totals = _forward(*trellis, np.ascontiguousarray(scores, np.float32), start, choices)
    state = int(finals[totals[finals].argmin()])
    if not np.isfinite(totals[state]):
        return None
    states = np.empty(len(scores), np.int64)
    arcs = np.empty(len(scores), np.int64)
    done = len(scores)
    while done:
        arc = int(trellis.first_arc[state]) + int(choices[done, state])
        if trellis.columns[state] != SILENT:
            done -= 1
            states[done] = state
            arcs[done] = arc
        state = int(trellis.sources[arc])
    return states, arcs
