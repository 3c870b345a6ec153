"""P-values and intervals keep their stated error rates, in simulations with a known truth."""

import numpy as np
import pytest
from scipy import stats

from steps_py.study import statistics


def speakers(rng, count, rate, concentration, words):
    """Each speaker's number of words, and chance of an error; those average `rate`."""
    chances = rng.beta(rate * concentration, (1 - rate) * concentration, count)
    return rng.integers(*words, count), chances


@pytest.mark.parametrize("count", [2, 3, 5, 6, 8, 12, 30])
def test_at_most_six_percent_false_alarms(count):
    rng = np.random.default_rng(count)
    alarms = []
    for _ in range(2000):
        words, chances = speakers(rng, count, 0.4, 8, (20, 200))
        # Each system suits some speakers better, and neither is better on the whole.
        one, other = rng.binomial(words, np.clip(chances + rng.normal(0, 0.05, (2, count)), 0, 1))
        alarms.append(statistics.permutation_p_value(one, other) < 0.05)
    assert np.mean(alarms) <= 0.06


def test_a_real_difference_is_found():
    rng = np.random.default_rng(0)
    words, chances = speakers(rng, 30, 0.4, 8, (20, 200))
    worse = rng.binomial(words, chances)
    assert statistics.permutation_p_value(worse, rng.binomial(words, 0.8 * chances)) < 0.001


@pytest.mark.parametrize("count", [2, 3, 5, 9])
def test_the_p_value_is_that_of_trying_every_swap(count):
    rng = np.random.default_rng(count)
    for _ in range(10):
        pair = rng.integers(0, 12, (2, count))
        expected = stats.permutation_test(
            pair, lambda a, b, axis: (a - b).sum(axis), permutation_type="samples", n_resamples=np.inf
        )
        assert statistics.permutation_p_value(*pair) == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("count", [6, 12, 30])
@pytest.mark.parametrize(
    ("rate", "concentration", "words"),
    [
        (0.05, 0.5, (12, 13)),
        (0.1, 1, (20, 200)),
        (0.04, 20, (12, 13)),
        (0.15, 5, (20, 200)),
        (0.5, 8, (20, 200)),
        (0.8, 10, (60, 160)),
    ],
)
def test_intervals_cover_the_true_rate(count, rate, concentration, words):
    rng = np.random.default_rng(count)
    covered = []
    for _ in range(1000):
        spoken, chances = speakers(rng, count, rate, concentration, words)
        low, high = statistics.interval(rng.binomial(spoken, chances), spoken)
        covered.append(low <= 100 * rate <= high)
    assert np.mean(covered) >= 0.92


@pytest.mark.parametrize("count", [6, 10, 20, 30])
@pytest.mark.parametrize(("share", "usual", "worst"), [(0.05, 0.01, 1), (0.1, 0.02, 0.8), (0.2, 0.05, 0.6)])
def test_intervals_hold_when_a_few_speakers_make_most_errors(count, share, usual, worst):
    rng = np.random.default_rng(count)
    truth = 100 * (share * worst + (1 - share) * usual)
    covered = []
    for _ in range(1000):
        spoken = 1 + rng.lognormal(4, 1, count).astype(int)
        chances = np.where(rng.random(count) < share, worst, usual)
        low, high = statistics.interval(rng.binomial(spoken, chances), spoken)
        covered.append(low <= truth <= high)
    assert np.mean(covered) >= 0.92


@pytest.mark.parametrize("wrong", [0, 1, 4, 10])
def test_speakers_who_are_all_right_or_all_wrong_give_the_exact_binomial_interval(wrong):
    exact = stats.binomtest(wrong, 10).proportion_ci()
    found = statistics.interval(12 * (np.arange(10) < wrong), np.full(10, 12))
    assert found == pytest.approx((100 * exact.low, 100 * exact.high))


def test_few_speakers_get_no_interval():
    assert statistics.interval(np.arange(5), np.full(5, 100)) is None
    assert statistics.interval(np.arange(6), np.array([100] * 5 + [0])) is None


def test_insertions_pass_a_hundred_percent():
    low, high = statistics.interval(np.arange(100, 150, 5), np.full(10, 100))
    assert 80 < low < 122.5 < high < 145


def test_holm_by_hand():
    assert statistics.holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert statistics.holm([0.7, 0.6]) == [1, 1]
    assert statistics.holm([]) == []
