"""Learning the matrix that brings a wide front end down to what a GMM can model: PCA or LDA."""

from pathlib import Path

import numpy as np

from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.lda import ClassStats
from steps_py.engines.training import checked_alignment
from steps_py.errors import StepsError
from steps_py.features.loader import FeatureOptions
from steps_py.features.make import data_extractor
from steps_py.io import ark
from steps_py.io.datadir import DataDir
from steps_py.jobs import Jobs, total_of

PROJECTION = "projection.mat"


def _statistics(
    data_dir: Path, utterances: list[str], front_end: FeatureOptions, ali_dir: Path | None
) -> ClassStats | None:
    """Return the statistics of the frames about each speaker's own mean: by pdf, or all in one class."""
    data = DataDir(data_dir)
    sources = data.sources()
    extractor = data_extractor(data, front_end)
    alignments = ark.read_alignments(ali_dir) if ali_dir else {}
    pdf_of_id = Model.load(ali_dir / "final.mdl").transitions.pdf if ali_dir else np.zeros(1, int)
    kept = extractor.front_end.unprojected_columns
    total = None
    for keys in data.speakers_of(key for key in utterances if key in alignments or not ali_dir).values():
        speaker = None
        for key, audio in sources.read(keys, extractor.options.channel):
            if (features := extractor(key, audio)) is not None:
                ids = checked_alignment(alignments, key, len(features)) if ali_dir else [0] * len(features)
                speaker = total_of(
                    [speaker, ClassStats.gather(features[:, kept:], pdf_of_id[ids], pdf_of_id.max() + 1)]
                )
        total = total_of([total, speaker and speaker.centred()])
    return total


def estimate_projection(
    data_dir: Path, front_end: FeatureOptions, dim: int, ali_dir: Path | None, out: Path, jobs: Jobs
) -> None:
    """Write projection.mat, of shape (dim, the front end's dim), as `transform-feats` takes it.

    With `ali_dir`, which has alignments of the same frames, it is the LDA of their pdfs. Without, it is the
    PCA of the standardized columns. Speakers' means are left out of both, since CMVN removes them afterwards.
    The front end's `unprojected_columns` pass through, in as many more rows.
    """
    tasks = [(data_dir, part, front_end, ali_dir) for part in DataDir(data_dir).split(jobs.nj)]
    stats = total_of(jobs.run(out / "log/projection", _statistics, tasks))
    if stats is None:
        raise StepsError(f"{data_dir}: has no frames to learn a projection from")
    rows = stats.lda(dim) if ali_dir else stats.pca(dim)
    kept = front_end.front_end().unprojected_columns
    matrix = np.zeros((kept + dim, kept + rows.shape[1]), np.float32)
    matrix[:kept, :kept] = np.eye(kept)
    matrix[kept:, kept:] = rows
    ark.save_matrix(out / PROJECTION, matrix)
