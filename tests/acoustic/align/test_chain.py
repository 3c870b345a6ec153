"""The search over a row of states, against trying every way to divide the frames."""

import itertools

import numpy as np
import pytest

from steps_py.acoustic.align.chain import Chain, best_ends


def total_of(ends, scores, chain, rewards, pull):
    total = 0.0
    for state, (start, end) in enumerate(itertools.pairwise([0, *ends])):
        if not chain.earliest[state] <= end <= chain.latest[state]:
            return -np.inf
        if start == end and chain.costs[state] > 0:
            continue
        if end - start < chain.shortest[state]:
            return -np.inf
        total += scores[start:end, chain.columns[state]].sum() - chain.costs[state]
        total += chain.is_edge[state] * (rewards[end] - pull * abs(end - chain.expected[state]))
    return total


def test_the_best_times_are_those_that_brute_force_finds():
    random = np.random.default_rng(0)
    frames, states, solved = 9, 4, 0
    for _ in range(60):
        expected = np.append(np.sort(random.integers(0, frames, states - 1)), frames)
        reach = np.append(random.integers(0, 5, states - 1), 0)
        chain = Chain(
            random.integers(0, 3, states), random.integers(1, 4, states), random.choice([0.0, 0.5], states),
            expected - reach, expected + reach, expected, random.integers(0, 2, states),
        )  # fmt: skip
        given = random.normal(size=(frames, 3)), chain, random.random(frames + 1), 0.3
        best = max(
            total_of(ends, *given)
            for ends in itertools.combinations_with_replacement(range(frames + 1), states)
        )
        found = best_ends(*given)
        assert (-np.inf if found is None else total_of(found, *given)) == pytest.approx(best)
        solved += found is not None
    assert 20 < solved < 60
