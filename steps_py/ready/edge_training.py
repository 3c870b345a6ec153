"""Training an edge model, starting from a system's own rough alignments."""

from collections.abc import Sequence

import numpy as np

from steps_py.acoustic.model.gmm import Gmm, moment_rows, moments, sum_by
from steps_py.acoustic.model.scorer import Scorer
from steps_py.transcribe.align.edge_model import (
    STATES,
    AlignedPiece,
    EdgeModel,
    columns_of,
    states_of,
    timed_states,
)

# More Gaussians place boundaries no better.
_GAUSSIANS = 400
_ITERATIONS = 10
_PULL = 0.3  # weaker than in use, so that the model can leave the first pass's habits behind


def train_edge_model(pieces: Sequence[AlignedPiece]) -> EdgeModel:
    """Train by Viterbi re-estimation, on pieces whose words were all said as written."""
    phones = sorted({phone.label for piece in pieces for phone in piece.phones.values()})
    pdfs = STATES * len(phones) + 1
    sequences = [states_of(piece, phones)[0] for piece in pieces]
    features = np.vstack([piece.features for piece in pieces])
    rows = moment_rows(features)
    random = np.random.default_rng(0)

    ends = [np.maximum.accumulate(sequence.expected) for sequence in sequences]
    states = np.concatenate(list(map(columns_of, sequences, ends)))
    gmm = Gmm.single(*moments(sum_by(states, rows, pdfs), 0.01))

    def reestimated(gmm: Gmm) -> Gmm:
        posteriors, _ = Scorer(gmm).posteriors(features, states)
        return gmm.reestimated(posteriors.T @ rows)

    for done in range(1, _ITERATIONS):
        size = pdfs + (_GAUSSIANS - pdfs) * done // (_ITERATIONS - 1)
        gmm = reestimated(reestimated(gmm).mixed_up(np.bincount(states, minlength=pdfs), size, 0.3, random))
        scorer = Scorer(gmm)
        for at, (piece, sequence) in enumerate(zip(pieces, sequences, strict=True)):
            if (better := timed_states(scorer, piece, sequence, _PULL)) is not None:
                ends[at] = better
        states = np.concatenate(list(map(columns_of, sequences, ends)))
    return EdgeModel(phones, reestimated(reestimated(gmm)))
