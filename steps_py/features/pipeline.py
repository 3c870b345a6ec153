"""From stored features to what a model sees: CMVN, then deltas or splicing and a matrix."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError, located
from steps_py.io import ark
from steps_py.io.atomic import write_text
from steps_py.io.conf import split_option
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_text
from steps_py.options import Options, build, option, to_options

_OPTION_FILES = {
    "cmvn_opts": ("norm-means", "norm-vars"),
    "delta_opts": ("delta-order", "delta-window"),
    "splice_opts": ("left-context", "right-context"),
}


@dataclass(frozen=True)
class PipelineOptions(Options):
    """Those of apply-cmvn, add-deltas and splice-feats."""

    norm_means: bool = option(True, "subtract each speaker's mean")
    norm_vars: bool = option(False, "divide by each speaker's standard deviation")
    delta_order: int = option(2, "0 for no deltas", low=0, high=3)
    delta_window: int = option(2, "frames on each side", low=1, high=10)
    left_context: int = option(4, "frames spliced for LDA", low=0, high=20)
    right_context: int = option(4, "frames spliced for LDA", low=0, high=20)

    def flags(self, name: str) -> str:
        """The content of an experiment directory's cmvn_opts, delta_opts or splice_opts."""
        changed = to_options(self, changed_only=True)
        return " ".join(f"--{key}={changed[key]}" for key in _OPTION_FILES[name] if key in changed)


def splice(features: np.ndarray, left: int, right: int) -> np.ndarray:
    """Neighbouring frames side by side, the end frames repeated. Leading axes are kept."""
    *leading, frames, dim = features.shape
    index = np.clip(np.arange(frames)[:, None] + np.arange(-left, right + 1), 0, frames - 1)
    return features.take(index, axis=-2).reshape(*leading, frames, (left + right + 1) * dim)


def delta_taps(order: int, window: int) -> np.ndarray:
    """Row i is the regression filter applied i times."""
    ramp = np.arange(-window, window + 1.0)
    taps = [np.ones(1)]
    for _ in range(order):
        taps.append(np.convolve(taps[-1], ramp / (ramp**2).sum()))
    return np.array([np.pad(row, (order - i) * window) for i, row in enumerate(taps)])


def apply_affine(matrix: np.ndarray, features: np.ndarray) -> np.ndarray:
    """As transform-feats: an extra last column is an offset."""
    dim, matrix = features.shape[-1], matrix.astype(np.float32, copy=False)
    if matrix.shape[1] not in (dim, dim + 1):
        raise StepsError(
            f"a transform with {matrix.shape[1]} columns does not fit {dim}-dimensional features"
        )
    result = features @ matrix[:, :dim].T
    return result + matrix[:, dim] if matrix.shape[1] > dim else result


@dataclass(frozen=True)
class Pipeline:
    """`matrix` is final.mat, on spliced frames; without one, deltas are appended."""

    options: PipelineOptions
    matrix: np.ndarray | None = None

    @staticmethod
    def load(model_dir: Path) -> "Pipeline":
        paths = [model_dir / name for name in _OPTION_FILES if (model_dir / name).is_file()]
        with located(f"{model_dir}/*_opts"):
            flags = dict(split_option(flag) for path in paths for flag in read_text(path).split())
            options = build(PipelineOptions, flags)
        path = model_dir / "final.mat"
        return Pipeline(options, ark.load_matrix_file(path) if path.exists() else None)

    def save(self, model_dir: Path) -> None:
        for name in ("cmvn_opts", "delta_opts" if self.matrix is None else "splice_opts"):
            write_text(model_dir / name, self.options.flags(name) + "\n")
        if self.matrix is not None:
            ark.save_matrix(model_dir / "final.mat", self.matrix.astype(np.float32))

    def normalize(self, features: np.ndarray, stats: np.ndarray) -> np.ndarray:
        """`stats` may have the features' leading axes."""
        if not self.options.norm_means:
            return features
        if stats.shape[-1] != features.shape[-1] + 1:
            raise StepsError("cmvn.scp does not fit feats.scp; compute the statistics again")
        moments = stats[..., :-1] / stats[..., :1, -1:]
        mean = moments[..., :1, :]
        features = features - mean.astype(np.float32)
        if self.options.norm_vars:
            features /= np.sqrt(np.maximum(moments[..., 1:, :] - mean**2, 1e-10)).astype(np.float32)
        return features

    @cached_property
    def _delta_matrices(self) -> dict[int, np.ndarray]:
        return {}

    def expand(self, features: np.ndarray) -> np.ndarray:
        options, dim = self.options, features.shape[-1]
        if self.matrix is not None:
            return apply_affine(self.matrix, splice(features, options.left_context, options.right_context))
        if dim not in self._delta_matrices:
            taps = delta_taps(options.delta_order, options.delta_window)
            self._delta_matrices[dim] = np.kron(taps, np.eye(dim)).astype(np.float32)
        reach = options.delta_order * options.delta_window
        return apply_affine(self._delta_matrices[dim], splice(features, reach, reach))

    def __call__(self, features: np.ndarray, stats: np.ndarray) -> np.ndarray:
        return self.expand(self.normalize(features, stats))


class FeatureReader:
    """The stored features and CMVN statistics of a data directory."""

    def __init__(self, data_dir: Path) -> None:
        self.data = DataDir(data_dir)
        self._features, self._cmvn = self.data.utterance_table("feats.scp"), self.data.table("cmvn.scp")

    def raw(self, utterance: str) -> np.ndarray:
        with located(self._features.where(utterance)):
            return ark.load_matrix(self._features[utterance]).astype(np.float32, copy=False)

    def stats(self, speaker: str) -> np.ndarray:
        if speaker not in self._cmvn:
            raise StepsError(f"{self._cmvn.source}: no entry for speaker {speaker}")
        return ark.load_matrix(self._cmvn[speaker])

    def normalized(
        self, pipeline: Pipeline, utterances: Iterable[str]
    ) -> Iterator[tuple[str, str, np.ndarray]]:
        """(speaker, utterance, features after CMVN), speaker by speaker."""
        for speaker, keys in self.data.speakers_of(utterances).items():
            stats = self.stats(speaker)
            for key in keys:
                yield speaker, key, pipeline.normalize(self.raw(key), stats)
