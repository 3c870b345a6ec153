"""What is learnt from a finished model's alignments: single-pass retraining, and whitening."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.gmm import Gmm, moment_rows, moments
from steps_py.acoustic.model.lda import ClassStats
from steps_py.acoustic.model.scorer import Scorer
from steps_py.engines.training import MODEL_FILES, checked_alignment
from steps_py.errors import StepsError
from steps_py.features.pipeline import FeatureReader, Pipeline
from steps_py.features.provenance import record_front_end
from steps_py.io import ark
from steps_py.io.atomic import copy_files
from steps_py.io.datadir import DataDir
from steps_py.io.outputs import staged_dir
from steps_py.jobs import Jobs, total_of


def aligned_features(
    data_dir: Path, utterances: list[str], ali_dir: Path
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the features after CMVN (frames x stored dim) and transition ids of each aligned utterance."""
    alignments = ark.read_alignments(ali_dir)
    keys = [key for key in utterances if key in alignments]
    for _, key, features in FeatureReader(data_dir).normalized(Pipeline.load(ali_dir), keys):
        yield features, checked_alignment(alignments, key, len(features))


def _two_feature_stats(
    old_data: Path, new_data: Path, utterances: list[str], ali_dir: Path
) -> np.ndarray | None:
    model = Model.load(ali_dir / "final.mdl")
    pipeline = Pipeline.load(ali_dir)
    scorer = Scorer(model.gmm)
    stats = None
    pairs = zip(
        aligned_features(old_data, utterances, ali_dir),
        aligned_features(new_data, utterances, ali_dir),
        strict=True,
    )
    for (old, alignment), (new, _) in pairs:
        posteriors, _ = scorer.posteriors(pipeline.expand(old), model.transitions.pdf[alignment])
        rows = moment_rows(pipeline.expand(new))
        used = np.unique(posteriors.indices)
        stats = np.zeros((len(scorer.params), rows.shape[1])) if stats is None else stats
        stats[used] += posteriors[:, used].T @ rows
    return stats


def single_pass_retrain(old_data: Path, new_data: Path, ali_dir: Path, out: Path, jobs: Jobs) -> None:
    """Write a model of the new features, from the old model's Gaussian posteriors on the old features."""
    if (ali_dir / "final.mat").exists() or (ali_dir / "final.alimdl").exists():
        raise StepsError(f"{ali_dir}: single-pass retraining takes a model without LDA or SAT")
    tasks = [(old_data, new_data, part, ali_dir) for part in DataDir(old_data).split(jobs.nj)]
    stats = total_of(jobs.run(out / "log/retrain", _two_feature_stats, tasks))
    model = Model.load(ali_dir / "final.mdl")
    means, variances = (np.tile(row, (len(stats), 1)) for row in moments(stats.sum(axis=0)))
    gmm = Gmm(model.gmm.weights, means, variances, model.gmm.offsets).reestimated(stats, min_count=3)
    with staged_dir(out, "train", "final.mdl", MODEL_FILES) as staging:
        copy_files(ali_dir, staging, *MODEL_FILES)
        record_front_end(new_data, staging)
        replace(model, gmm=gmm).save(staging / "final.mdl")


def _phone_stats(data_dir: Path, utterances: list[str], ali_dir: Path) -> ClassStats | None:
    phone = Model.load(ali_dir / "final.mdl").transitions.phone
    frames = aligned_features(data_dir, utterances, ali_dir)
    return total_of(ClassStats.gather(features, phone[ids], phone.max() + 1) for features, ids in frames)


def estimate_whitening(data_dir: Path, ali_dir: Path, out: Path, jobs: Jobs) -> None:
    """Write whitening.mat, which makes the pooled within-phone covariance of the stored features I."""
    tasks = [(data_dir, part, ali_dir) for part in DataDir(data_dir).split(jobs.nj)]
    stats = total_of(jobs.run(out / "log/whitening", _phone_stats, tasks))
    ark.save_matrix(out / "whitening.mat", stats.whitening().astype(np.float32))


def with_smoothed_variances(gmm: Gmm, share: float) -> Gmm:
    """Return the mixtures with that share of each variance replaced by the average variance."""
    average = np.average(gmm.variances, axis=0, weights=gmm.weights)
    return replace(gmm, variances=(1 - share) * gmm.variances + share * average)


def smooth_variances(model_dir: Path, share: float, out: Path) -> None:
    """Move every variance towards the model's average. Narrow Gaussians fit their own speakers too well."""
    with staged_dir(out, "train", "final.mdl", MODEL_FILES) as staging:
        copy_files(model_dir, staging, *MODEL_FILES)
        for path in staging.glob("final.*mdl"):
            model = Model.load(path)
            replace(model, gmm=with_smoothed_variances(model.gmm, share)).save(path)
