"""Boosted MMI, adaptation to untranscribed speech, and the F0 prior, on input with a known answer."""

import numpy as np
import pytest
from helpers import data_dir, speech, table, wav, write
from scipy.special import logsumexp, softmax

from steps_py.acoustic.lattice.word_lattice import FramePosteriors
from steps_py.acoustic.model.gmm import Gmm
from steps_py.acoustic.model.scorer import Scorer
from steps_py.normalize.warp_prior import apply_pitch_prior
from steps_py.training.mmi import MmiOptions, MmiStats, updated_means
from steps_py.training.self_training import confident_states, map_means


def two_classes(seed):
    """A model that is off the data, frames, and their true pdfs."""
    rng = np.random.default_rng(seed)
    gmm = Gmm(np.full(4, 0.5), rng.normal(size=(4, 3)), rng.uniform(0.5, 2, (4, 3)), np.array([0, 2, 4]))
    truth = rng.integers(2, size=300)
    return gmm, (rng.normal(size=(300, 3)) + truth[:, None]).astype(np.float32), truth


def log_posterior(gmm, frames, truth):
    squares = (frames[:, None] - gmm.means) ** 2 / gmm.variances + np.log(gmm.variances)
    likes = logsumexp(-squares.sum(axis=2).reshape(-1, 2, 2) / 2, axis=2)
    return (likes[np.arange(len(truth)), truth] - logsumexp(likes, axis=1)).sum()


def mmi_stats(gmm, frames, truth):
    weights = softmax(Scorer(gmm).likelihoods(frames), axis=1).ravel()
    rivals = FramePosteriors(np.repeat(np.arange(len(frames)), 2), np.tile([0, 1], len(frames)), weights)
    stats = MmiStats(np.zeros((4, 4)), np.zeros(4))
    stats.add(Scorer(gmm), frames, truth, rivals)
    return stats


@pytest.mark.parametrize("seed", range(3))
def test_mmi_statistics_are_the_gradient_and_the_update_climbs_it(seed):
    gmm, frames, truth = two_classes(seed)
    stats = mmi_stats(gmm, frames, truth)
    gradient = (stats.own[:, 1:] - stats.own[:, :1] * gmm.means) / gmm.variances
    before = log_posterior(gmm, frames, truth)
    for index in np.ndindex(4, 3):
        means = gmm.means.copy()
        means[index] += 1e-6
        slope = (
            log_posterior(Gmm(gmm.weights, means, gmm.variances, gmm.offsets), frames, truth) - before
        ) / 1e-6
        assert gradient[index] == pytest.approx(slope, abs=0.05)
    assert log_posterior(updated_means(gmm, stats, MmiOptions()), frames, truth) > before


def test_map_goes_halfway_when_data_and_prior_count_equally():
    gmm = Gmm.single(np.zeros((2, 1)), np.ones((2, 1)))
    assert map_means(gmm, np.array([[10.0, 40.0], [0.0, 0.0]]), prior=10).means.tolist() == [[2], [0]]


def test_confidence_is_summed_over_the_transitions_of_a_state():
    posteriors = FramePosteriors(
        np.array([0, 0, 0, 1, 1]), np.array([1, 2, 3, 1, 3]), np.array([0.3, 0.4, 0.3, 0.5, 0.5])
    )
    frames, pdfs, weights = confident_states(posteriors, np.array([-1, 5, 5, 7]), least=0.6)
    assert (frames.tolist(), pdfs.tolist(), weights.tolist()) == ([0], [5], [pytest.approx(0.7)])


def test_f0_settles_a_tie_for_a_lone_word_but_not_for_a_speaker(tmp_path):
    voices = {"high_1": ("one", 250), "low_1": ("one", 125), "long_1": ("one six nine two four five", 250)}
    audio = {key: wav(tmp_path / f"{key}.wav", speech(words, f0=f0)) for key, (words, f0) in voices.items()}
    write(tmp_path / "warp_grid", "0.76\n0.88\n1\n")
    write(tmp_path / "warp_scores", "high -20 -900 0\nlow 0 -900 -20\nlong -20 -900 0\n")
    apply_pitch_prior(data_dir(tmp_path / "d", audio), tmp_path / "spk2warp", 125, 2, -1, tmp_path / "out")
    assert table(tmp_path / "out/spk2warp") == {"high": "0.76", "low": "1", "long": "1"}
