"""Adding a stream of MFCCs alone to a model that was trained on MFCCs and an encoder's layer together.

LDA mixes the two by how well they serve the training speakers, and leaves the MFCCs little say. A stream of
their own, with the same states and Gaussians, can be weighted when decoding.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.fmllr import estimate_mllt
from steps_py.acoustic.model.lda import ClassStats
from steps_py.acoustic.model.scorer import Scorer
from steps_py.acoustic.model.streams import STREAM_DIMS
from steps_py.engines.training import MODEL_FILES
from steps_py.features.pipeline import FeatureReader, Pipeline, splice
from steps_py.features.provenance import model_frame_shift
from steps_py.io.atomic import copy_files, write_text
from steps_py.io.datadir import DataDir
from steps_py.io.outputs import staged_dir
from steps_py.jobs import Jobs, total_of
from steps_py.training.retrain import aligned_features, with_smoothed_variances

_CONTEXT_SECONDS = 0.04  # on each side, as in Kaldi's recipes
_MOST_CONTEXT_FRAMES = 20  # that splice_opts may name
_DIM = 20
_MLLT_ITERATIONS = 2


def _frames(
    data_dir: Path, utterances: list[str], ali_dir: Path, model: Model
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each utterance's features after CMVN (frames x stored dim), and the pdf of each frame."""
    for features, ids in aligned_features(data_dir, utterances, ali_dir):
        yield features, model.transitions.pdf[ids]


def _lda_stats(
    data_dir: Path, utterances: list[str], ali_dir: Path, cepstra: int, context: int
) -> ClassStats | None:
    model = Model.load(ali_dir / "final.mdl")
    return total_of(
        ClassStats.gather(splice(features[:, :cepstra], context, context), pdfs, model.gmm.num_pdfs)
        for features, pdfs in _frames(data_dir, utterances, ali_dir, model)
    )


def _gaussian_stats(
    data_dir: Path, utterances: list[str], ali_dir: Path, lda: np.ndarray, context: int
) -> np.ndarray:
    """Return each Gaussian's sum of [1, x][1, x]' in the new stream, by its posteriors in the old."""
    model = Model.load(ali_dir / "final.mdl")
    pipeline = Pipeline.load(ali_dir)
    scorer = Scorer(model.gmm)
    cepstra = lda.shape[1] // (2 * context + 1)
    stats = np.zeros((len(model.gmm.weights), 1 + len(lda), 1 + len(lda)))
    for features, pdfs in _frames(data_dir, utterances, ali_dir, model):
        posteriors, _ = scorer.posteriors(pipeline.expand(features), pdfs)
        rows = np.column_stack([np.ones(len(pdfs)), splice(features[:, :cepstra], context, context) @ lda.T])
        products = (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
        used = np.unique(posteriors.indices)
        stats[used] += (posteriors[:, used].T @ products).reshape(-1, *stats.shape[1:])
    return stats


def _full_moments(stats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and covariance matrices of classes, given the sum of [1, x][1, x]' of each."""
    averages = stats / stats[:, :1, :1]
    means = averages[:, 0, 1:]
    return means, averages[:, 1:, 1:] - means[:, :, None] * means[:, None]


def _variances_after(rotation: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    return np.maximum(((rotation @ covariances) * rotation).sum(axis=2), 1e-6)


def _mllt(stats: np.ndarray) -> np.ndarray:
    """Return the MLLT (semi-tied covariance) of one Gaussian for each class of `_full_moments`."""
    counts = stats[:, 0, 0]
    _, covariances = _full_moments(stats)
    rotation = np.eye(covariances.shape[1])
    for _ in range(_MLLT_ITERATIONS):
        weights = counts[:, None] / _variances_after(rotation, covariances)
        scatter = np.tensordot(weights.T, rotation @ covariances @ rotation.T, axes=1)
        rotation = estimate_mllt(scatter, counts.sum()) @ rotation
    return rotation


def with_mfcc_rows(pipeline: Pipeline, width: int, lda: np.ndarray, context: int) -> Pipeline:
    """Return a pipeline that gives the columns of `pipeline`, and after them those of the MFCC stream.

    Args:
        pipeline: Has a matrix on spliced frames, with or without a last column of offsets.
        width: The number of stored columns, of which the MFCCs are the first.
        lda: The new stream's matrix, on spliced MFCCs alone.
        context: The frames on each side that `lda` takes.
    """
    assert pipeline.matrix is not None
    options = pipeline.options
    left, right = max(options.left_context, context), max(options.right_context, context)
    old_dim = len(pipeline.matrix)
    spliced = (options.left_context + 1 + options.right_context) * width
    linear, offsets = np.split(pipeline.matrix, [spliced], axis=1)
    rows = np.zeros((old_dim + len(lda), left + 1 + right, width))
    old_frames = slice(left - options.left_context, left + 1 + options.right_context)
    rows[:old_dim, old_frames] = linear.reshape(old_dim, -1, width)
    by_frame = lda.reshape(len(lda), 2 * context + 1, -1)
    rows[old_dim:, left - context : left + 1 + context, : by_frame.shape[2]] = by_frame
    matrix = np.hstack([rows.reshape(len(rows), -1), np.pad(offsets, ((0, len(lda)), (0, 0)))])
    return Pipeline(replace(options, left_context=left, right_context=right), matrix)


def add_mfcc_stream(
    data_dir: Path, ali_dir: Path, cepstra: int, smoothing: float, out: Path, jobs: Jobs
) -> None:
    """Write the LDA model of `ali_dir` with further dimensions: LDA+MLLT of the first `cepstra` columns.

    Each Gaussian gets its mean and variance in those by single-pass retraining, and the share `smoothing`
    of the average variance. The old dimensions stay as they are, and the result is a model that Kaldi reads.
    """
    model = Model.load(ali_dir / "final.mdl")
    gmm = model.gmm
    context = min(max(round(_CONTEXT_SECONDS / model_frame_shift(ali_dir)), 1), _MOST_CONTEXT_FRAMES)
    parts = DataDir(data_dir).split(jobs.nj)
    tasks = [(data_dir, part, ali_dir, cepstra, context) for part in parts]
    lda = total_of(jobs.run(out / "log/lda", _lda_stats, tasks)).lda(_DIM)
    tasks_after_lda = [(data_dir, part, ali_dir, lda, context) for part in parts]
    stats = total_of(jobs.run(out / "log/retrain", _gaussian_stats, tasks_after_lda))
    # One frame of the global distribution keeps a Gaussian with few frames, or none, sound.
    stats += stats.sum(axis=0) / stats[:, 0, 0].sum()
    rotation = _mllt(gmm.by_pdf(stats))
    means, covariances = _full_moments(stats)
    stream = replace(gmm, means=means @ rotation.T, variances=_variances_after(rotation, covariances))
    stream = with_smoothed_variances(stream, smoothing)
    both = with_mfcc_rows(Pipeline.load(ali_dir), FeatureReader(data_dir).width, rotation @ lda, context)
    joined = replace(
        gmm,
        means=np.hstack([gmm.means, stream.means]),
        variances=np.hstack([gmm.variances, stream.variances]),
    )
    with staged_dir(out, "train", "final.mdl", MODEL_FILES) as staging:
        copy_files(ali_dir, staging, *MODEL_FILES)
        both.save(staging)
        write_text(staging / STREAM_DIMS, f"{gmm.dim} {stream.dim}\n")
        replace(model, gmm=joined).save(staging / "final.mdl")
