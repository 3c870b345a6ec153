"""Training an edge model, starting from a system's own rough alignments."""

from collections.abc import Sequence

import numpy as np

from steps_py.acoustic.model.gmm import Gmm, moment_rows, moments, sum_by
from steps_py.acoustic.model.scorer import Scorer
from steps_py.transcribe.align.edge_model import (
    STATES,
    EdgeModel,
    Stretch,
    chain_of,
    columns_of,
    timed_states,
)

# More Gaussians place boundaries no better.
_GAUSSIANS = 400
_ITERATIONS = 10
_PULL = 0.3  # weaker than in use, so that the model can leave the first pass's habits behind


def train_edge_model(stretches: Sequence[Stretch]) -> EdgeModel:
    """Train by Viterbi re-estimation, on stretches whose words were all said as written."""
    phones = sorted({phone.label for stretch in stretches for phone in stretch.phones.values()})
    pdfs = STATES * len(phones) + 1
    chains = [chain_of(stretch, phones)[0] for stretch in stretches]
    features = np.vstack([stretch.features for stretch in stretches])
    rows = moment_rows(features)
    random = np.random.default_rng(0)

    ends = [np.maximum.accumulate(chain.expected) for chain in chains]
    states = np.concatenate(list(map(columns_of, chains, ends)))
    gmm = Gmm.single(*moments(sum_by(states, rows, pdfs), 0.01))

    def reestimated(gmm: Gmm) -> Gmm:
        posteriors, _ = Scorer(gmm).posteriors(features, states)
        return gmm.reestimated(posteriors.T @ rows)

    for done in range(1, _ITERATIONS):
        size = pdfs + (_GAUSSIANS - pdfs) * done // (_ITERATIONS - 1)
        gmm = reestimated(reestimated(gmm).mixed_up(np.bincount(states, minlength=pdfs), size, 0.3, random))
        scorer = Scorer(gmm)
        for at, (stretch, chain) in enumerate(zip(stretches, chains, strict=True)):
            if (better := timed_states(scorer, stretch, chain, _PULL)) is not None:
                ends[at] = better
        states = np.concatenate(list(map(columns_of, chains, ends)))
    return EdgeModel(phones, reestimated(reestimated(gmm)))
