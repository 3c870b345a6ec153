"""The search over a row of states, against trying every way to divide the frames."""

import itertools

import numpy as np
import pytest

from steps_py.acoustic.align.banded_search import StateSequence, best_ends


def total_of(ends, scores, sequence, rewards, pull):
    total = 0.0
    for state, (start, end) in enumerate(itertools.pairwise([0, *ends])):
        if not sequence.earliest[state] <= end <= sequence.latest[state]:
            return -np.inf
        if start == end and sequence.costs[state] > 0:
            continue
        if end - start < sequence.shortest[state]:
            return -np.inf
        total += scores[start:end, sequence.columns[state]].sum() - sequence.costs[state]
        total += sequence.is_edge[state] * (rewards[end] - pull * abs(end - sequence.expected[state]))
    return total


def test_the_best_times_are_those_that_brute_force_finds():
    random = np.random.default_rng(0)
    frames, states, solved = 9, 4, 0
    for _ in range(60):
        expected = np.append(np.sort(random.integers(0, frames, states - 1)), frames)
        reach = np.append(random.integers(0, 5, states - 1), 0)
        sequence = StateSequence(
            random.integers(0, 3, states), random.integers(1, 4, states), random.choice([0.0, 0.5], states),
            expected - reach, expected + reach, expected, random.integers(0, 2, states),
        )  # fmt: skip
        given = random.normal(size=(frames, 3)), sequence, random.random(frames + 1), 0.3
        best = max(
            total_of(ends, *given)
            for ends in itertools.combinations_with_replacement(range(frames + 1), states)
        )
        found = best_ends(*given)
        assert (-np.inf if found is None else total_of(found, *given)) == pytest.approx(best)
        solved += found is not None
    assert 20 < solved < 60
