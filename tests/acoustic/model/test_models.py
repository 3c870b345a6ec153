"""Scoring, imputation, search and fMLLR, against SciPy and brute force."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from steps_py import front_end
from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.search import SearchGraph
from steps_py.acoustic.model import fmllr
from steps_py.acoustic.model.gmm import Gmm
from steps_py.acoustic.model.scorer import Scorer
from steps_py.acoustic.model.topology import left_to_right
from steps_py.acoustic.model.transitions import Transitions
from steps_py.acoustic.model.tree import Tree
from steps_py.decoding.adaptation import choose_kind
from steps_py.decoding.missing_data import ImputingScorer, filter_directions
from steps_py.frontend.spectral.cepstra import dct_matrix
from steps_py.normalize.lengths import LengthOptions, choose_length

SEEDS = range(4)


def random_gmm(rng, dim, sizes=(1, 3, 2)):
    weights = np.concatenate([rng.dirichlet(np.ones(size)) for size in sizes])
    shape = len(weights), dim
    return Gmm(weights, rng.normal(size=shape), rng.uniform(0.5, 2, shape), np.cumsum([0, *sizes]))


def pooled(gmm, densities):
    weighted = densities + np.log(gmm.weights)
    return np.column_stack(
        [special.logsumexp(weighted[:, gmm.owner == pdf], axis=1) for pdf in range(gmm.num_pdfs)]
    )


@pytest.mark.parametrize("length", [3, 6, 13])
def test_a_truncated_model_gives_the_marginal_densities(length):
    rng = np.random.default_rng(length)
    gmm, frames, kept = (
        random_gmm(rng, 39),
        rng.normal(size=(40, 39)).astype(np.float32),
        np.arange(39) % 13 < length,
    )
    normals = [
        stats.multivariate_normal(m[kept], np.diag(v[kept]))
        for m, v in zip(gmm.means, gmm.variances, strict=True)
    ]
    expected = pooled(gmm, np.column_stack([normal.logpdf(frames[:, kept]) for normal in normals]))
    scorer, pdfs = Scorer(gmm, kept.astype(float)), rng.integers(0, 3, 40).astype(np.int32)
    np.testing.assert_allclose(scorer.likelihoods(frames), expected, atol=1e-3)
    np.testing.assert_allclose(
        Scorer(gmm.marginal(np.flatnonzero(kept))).likelihoods(frames[:, kept]), expected, atol=1e-3
    )
    np.testing.assert_allclose(
        scorer.path_likelihoods(frames, pdfs), expected[np.arange(40), pdfs], atol=1e-3
    )


def test_only_dropped_dimensions_change_the_acoustic_scale():
    gmm = random_gmm(np.random.default_rng(0), 8)
    assert Scorer(gmm, np.array([1, 1, 1, 0.5, 0.5, 0.5, 0.5, 0.5])).gain == 1
    assert Scorer(gmm, np.array([1, 0.5, 0, 0, 0, 0, 0, 0])).gain == 2


def least_by_nnls(matrix, target):
    return optimize.nnls(matrix, target)[1] ** 2


def least_by_minimization(matrix, target):
    return optimize.minimize(
        lambda d: np.sum((matrix @ d - target) ** 2), np.zeros(matrix.shape[1]), tol=1e-10
    ).fun


@pytest.mark.parametrize("kind", ["mfcc", "prospect"])
@pytest.mark.parametrize("missing", [1, 3, 4])
@pytest.mark.parametrize("least", [least_by_nnls, least_by_minimization])
def test_imputation_finds_each_gaussians_best_filling(kind, missing, least):
    rng = np.random.default_rng(missing)
    directions = filter_directions(front_end("missing-data", feature_type=kind))[:, -missing:]
    statics = len(directions)
    gmm, frames = random_gmm(rng, 2 * statics), rng.normal(size=(5, 2 * statics)).astype(np.float32)
    exponents = np.tile(np.where(np.arange(statics) < 3, 1, 0.5 if kind == "prospect" else 1), 2)
    padded, densities = np.vstack([directions, 0 * directions]), np.empty((5, len(gmm.weights)))
    for t, g in np.ndindex(densities.shape):
        root = np.sqrt(exponents / gmm.variances[g])
        distance = least(root[:, None] * padded, root * (gmm.means[g] - frames[t]))
        densities[t, g] = -0.5 * (distance + exponents @ np.log(2 * np.pi * gmm.variances[g]))
    scorer = ImputingScorer(gmm, exponents, directions, bounded=least is least_by_nnls)
    np.testing.assert_allclose(scorer.likelihoods(frames), pooled(gmm, densities), atol=5e-3)


def test_prospect_precision_is_equation_5():
    directions, dct = filter_directions(front_end("missing-data", feature_type="prospect")), dct_matrix(3, 23)
    precisions, rest = np.random.default_rng(0).uniform(1, 2, 26), np.eye(23) - dct.T @ dct
    expected = dct.T * precisions[:3] @ dct + 0.5 * rest * precisions[3:] @ rest
    np.testing.assert_allclose(
        directions.T * np.append(precisions[:3], 0.5 * precisions[3:]) @ directions, expected, atol=1e-6
    )


@pytest.mark.parametrize("seed", range(12))
def test_search_finds_the_path_that_exhaustion_finds(seed):
    rng, topology = np.random.default_rng(seed), {1: left_to_right(3)}
    transitions = Transitions.for_tree(topology, Tree.monophone([[1]], topology))
    ends = [(s, s) for s in range(5)] + [(s, s + 1) for s in range(4)] + rng.integers(0, 5, (4, 2)).tolist()
    arcs = [(a, b, int(rng.integers(1, 7)), n + 1, rng.random()) for n, (a, b) in enumerate(ends)]
    arcs += [(*sorted(rng.choice(5, 2, replace=False)), 0, 20 + n, rng.random()) for n in range(3)]
    likelihoods = rng.normal(size=(6, 3)).astype(np.float32)

    def paths(state, t):
        if (state, t) == (4, len(likelihoods)):
            yield 0.5, []
        for source, target, label, word, weight in arcs:
            if source == state and (not label or t < len(likelihoods)):
                cost = weight - (likelihoods[t, transitions.pdf[label]] if label else 0)
                yield from ((cost + rest, [word, *words]) for rest, words in paths(target, t + bool(label)))

    found = SearchGraph(Fst.from_rows(arcs, {4: 0.5}), transitions).decode(likelihoods, 1.0, 1000.0, 1000)
    assert found.words.tolist() == min(paths(0, 0))[1]


@pytest.mark.parametrize(("states", "frames"), [(40, 3000), (20_000, 12)])
def test_a_search_that_outgrows_its_trace_agrees_with_dynamic_programming(states, frames):
    rng, topology = np.random.default_rng(states), {1: left_to_right(3)}
    transitions = Transitions.for_tree(topology, Tree.monophone([[1]], topology))
    source, target = np.repeat(np.arange(states), 5), rng.integers(0, states, 5 * states)
    label, weight = rng.integers(1, 7, 5 * states), rng.normal(size=5 * states)
    # Epsilon arcs lead from the lower half to the upper, so they never follow one another.
    label[(source < states // 2) & (target >= states // 2) & (rng.random(5 * states) < 0.5)] = 0
    likelihoods, silent = rng.normal(size=(frames, 3)).astype(np.float32), label == 0

    costs = np.where(np.arange(states) == 0, 0, np.inf)
    for row in (None, *likelihoods):
        if row is not None:
            arrivals, costs = costs[source] + weight - row[transitions.pdf[label]], np.full(states, np.inf)
            np.minimum.at(costs, target[~silent], arrivals[~silent])
        np.minimum.at(costs, target[silent], (costs[source] + weight)[silent])

    rows = list(zip(source, target, label, np.arange(1, len(source) + 1), weight, strict=True))
    graph = SearchGraph(Fst.from_rows(rows, dict.fromkeys(range(states), 0)), transitions)
    found = graph.decode(likelihoods, 1.0, 1000.0, states)
    path, pdfs = found.words - 1, transitions.pdf[found.alignment]
    assert source[path].tolist() == [0, *target[path[:-1]]]
    cost = weight[path].sum() - likelihoods[np.arange(frames), pdfs].sum(dtype=float)
    assert cost == pytest.approx(costs.min(), abs=1e-3)


def distorted_statistics(seed, dim=4, frames=3000):
    rng = np.random.default_rng(seed)
    gmm, pdfs = random_gmm(rng, dim, [1] * 12), rng.integers(0, 12, frames).astype(np.int32)
    clean = gmm.means[pdfs] + np.sqrt(gmm.variances[pdfs]) * rng.normal(size=(frames, dim))
    truth = fmllr.identity(dim) + 0.15 * rng.normal(size=(dim, dim + 1))
    observed = np.linalg.solve(truth[:, :-1], (clean - truth[:, -1]).T).T.astype(np.float32)
    return (
        gmm,
        truth,
        fmllr.FmllrStats.gather(Scorer(gmm), observed, fmllr.identity(dim), pdfs, np.ones(frames)),
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_fmllr_undoes_an_affine_distortion_and_richer_kinds_fit_better(seed):
    _, truth, statistics = distorted_statistics(seed)
    found = {
        kind: fmllr.estimate(statistics, kind, fmllr.blocks_of(kind, np.arange(4), 2)) for kind in fmllr.KINDS
    }
    np.testing.assert_allclose(found["full"], truth, atol=0.1)
    objectives = [statistics.objective(transform) for transform in (*found.values(), fmllr.identity(4))]
    assert objectives == sorted(objectives, reverse=True)
    assert not found["block"][:2, 2:4].any()
    best = optimize.minimize(
        lambda w: -statistics.objective(w.reshape(4, 5)) / 3000, fmllr.identity(4).ravel()
    )
    assert objectives[0] / 3000 == pytest.approx(-best.fun, abs=1e-4)


def test_fmllr_statistics_of_posteriors_are_those_of_repeated_frames(monkeypatch):
    rng = np.random.default_rng(0)
    scorer, features = Scorer(random_gmm(rng, 4)), rng.normal(size=(30, 4)).astype(np.float32)
    frames, pdfs = np.sort(rng.integers(0, 30, 80)), rng.integers(0, 3, 80).astype(np.int32)
    weights = np.maximum(rng.random(80) - 0.2, 0)
    expected = fmllr.FmllrStats.gather(scorer, features[frames], fmllr.identity(4), pdfs, weights)
    monkeypatch.setattr(fmllr, "_BLOCK_ENTRIES", 25)
    found = fmllr.FmllrStats.gather(scorer, features, fmllr.identity(4), pdfs, weights, frames)
    assert found.count == pytest.approx(weights.sum())
    np.testing.assert_allclose(found.k, expected.k, atol=1e-4)
    np.testing.assert_allclose(found.g, expected.g, atol=1e-4)


def test_auto_takes_the_richest_transform_that_the_data_supports():
    chosen = [choose_kind("auto", frames, True) for frames in (0, 50, 400, 2000, 9000)]
    assert chosen == ["none", "offset", "diag", "block", "full"]


@pytest.mark.parametrize(("trained_on", "sign"), [("adults", 1), ("children", -1)])
def test_a_mismatched_utterance_keeps_fewer_cepstra(trained_on, sign):
    grid, options = np.linspace(0.88, 1.12, 13), LengthOptions(trained_on=trained_on)
    assert choose_length(grid, -np.abs(grid - 1), options) == 13
    assert choose_length(grid, -sign * grid, options) <= 6
