"""Per-speaker mean and variance statistics, in Kaldi's 2 x (dim + 1) layout."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from steps_py.features.pipeline import FeatureReader
from steps_py.io import ark
from steps_py.io.outputs import staged_dir
from steps_py.io.text import write_table


def cmvn_stats(matrices: Iterable[np.ndarray]) -> np.ndarray:
    """Return [[sum x, count], [sum x^2, 0]] over the frames of all the matrices."""
    total = np.zeros((2, 1))
    for matrix in matrices:
        values = matrix.astype(np.float64)
        sums = np.append(values.sum(axis=0), len(values)), np.append((values**2).sum(axis=0), 0)
        total = total + np.array(sums)
    return total


def compute_cmvn(data_dir: Path) -> None:
    """Write cmvn.ark and cmvn.scp. Stands in for steps/compute_cmvn_stats.sh."""
    reader = FeatureReader(data_dir, need_cmvn=False)
    archive = data_dir.resolve() / "cmvn.ark"
    spk2utt = reader.data.spk2utt
    stats = ((speaker, cmvn_stats(map(reader.raw, spk2utt[speaker]))) for speaker in sorted(spk2utt))
    # These count as make-feats' products, since new features put them out of date.
    with staged_dir(data_dir, "make-feats", "cmvn.scp") as staging:
        offsets = ark.write_archive(staging / archive.name, stats)
        write_table(staging / "cmvn.scp", {speaker: f"{archive}:{at}" for speaker, at in offsets.items()})
