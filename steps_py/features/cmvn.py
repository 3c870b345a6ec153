"""Per-speaker mean and variance statistics, in Kaldi's 2 x (dim + 1) layout."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from steps_py.errors import located
from steps_py.io import ark
from steps_py.io.datadir import DataDir
from steps_py.io.text import write_table


def cmvn_stats(matrices: Iterable[np.ndarray]) -> np.ndarray:
    total = np.zeros((2, 1))
    for matrix in matrices:
        values = matrix.astype(np.float64)
        sums = np.append(values.sum(axis=0), len(values)), np.append((values**2).sum(axis=0), 0)
        total = total + np.array(sums)
    return total


def compute_cmvn(data_dir: Path) -> None:
    """Stands in for steps/compute_cmvn_stats.sh."""
    data = DataDir(data_dir)
    features, archive = data.utterance_table("feats.scp"), data_dir.resolve() / "cmvn.ark"

    def load(key: str) -> np.ndarray:
        with located(features.where(key)):
            return ark.load_matrix(features[key])

    stats = ((speaker, cmvn_stats(map(load, data.spk2utt[speaker]))) for speaker in sorted(data.spk2utt))
    offsets = ark.write_archive(archive, stats)
    write_table(data_dir / "cmvn.scp", {speaker: f"{archive}:{at}" for speaker, at in offsets.items()})
