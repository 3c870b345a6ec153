"""Ways to score every warp of a grid without a transcript. Each returns a log-likelihood for each warp."""

from collections.abc import Mapping

import numpy as np

from steps_py.normalize.versions import VersionBatch

_ANCHOR_SPACING = 0.14
_REACH = 0.08  # how far from its own warp an alignment is trusted
_ROUNDS = 3


def full_search(batch: VersionBatch) -> dict[str, np.ndarray]:
    """Decode each utterance at every warp. One that fails at any warp says nothing, and is left out."""
    scores = {}
    for key in batch.raw:
        alignments = batch.decode([(key, index) for index in range(batch.count)], quick=False)
        likelihoods = [
            batch.score(key, alignment, slice(index, index + 1))[0]
            for index, alignment in enumerate(alignments)
            if alignment is not None
        ]
        if len(likelihoods) == batch.count:
            scores[key] = np.array(likelihoods)
    return scores


def _midpoint_of_best_anchors(anchors: list[int], scores: np.ndarray) -> int:
    """Return the grid index halfway between the best anchor and its better neighbour.

    `scores` has one log-likelihood for each warp of the grid. An alignment flatters its own warp,
    so a peak between two anchors shows only when we decode there.
    """
    best = int(np.argmax(scores[anchors]))
    neighbours = [anchors[i] for i in (best - 1, best + 1) if 0 <= i < len(anchors)]
    runner_up = max(neighbours, key=lambda index: scores[index], default=anchors[best])
    return (anchors[best] + runner_up) // 2


def fast_search(
    batch: VersionBatch, units: Mapping[str, list[str]], grid: np.ndarray
) -> dict[str, np.ndarray]:
    """Decode at a few anchors and between the best two, score nearby warps, and repeat at the winner.

    `units` lists the utterances that share a warp; the result has the scores of each unit.
    """
    span = grid[-1] - grid[0]
    count = max(round(span / _ANCHOR_SPACING), 1)
    anchors = sorted({int((2 * index + 1) * len(grid) / (2 * count)) for index in range(count)})
    reach = max(_REACH, span / (2 * count)) + np.diff(grid).max(initial=0) / 2
    # Each utterance keeps, for each warp, its best score on any alignment so far.
    best = {key: np.full(len(grid), -np.inf) for key in batch.raw}
    tried: dict[str, set[int]] = {unit: set() for unit in units}
    wanted = {unit: set(anchors) for unit in units}
    for round_ in range(2 + _ROUNDS):
        requests = [
            (key, index) for unit, keys in units.items() for index in sorted(wanted[unit]) for key in keys
        ]
        for (key, index), alignment in zip(requests, batch.decode(requests, quick=True), strict=True):
            if alignment is not None:
                near = slice(*np.searchsorted(grid, [grid[index] - reach, grid[index] + reach]))
                best[key][near] = np.maximum(best[key][near], batch.score(key, alignment, near))
        scores = {unit: _total([best[key] for key in keys]) for unit, keys in units.items()}
        for unit in units:
            tried[unit] |= wanted[unit]
            choice = (
                int(scores[unit].argmax()) if round_ else _midpoint_of_best_anchors(anchors, scores[unit])
            )
            wanted[unit] = {choice} - tried[unit]
    return scores


def _total(rows: list[np.ndarray]) -> np.ndarray:
    """Sum utterances' scores. Where an utterance failed to decode, it counts with its worst score.

    Otherwise one failure would rule a warp out for the whole speaker.
    """
    total = np.zeros(len(rows[0]))
    for row in rows:
        if (scored := np.isfinite(row)).any():
            total += np.where(scored, row, row[scored].min() - 1)
    return total
