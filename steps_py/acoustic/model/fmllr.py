"""fMLLR (CMLLR): y = A x + b, estimated row by row (Gales, 1998)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.acoustic.model import kernels
from steps_py.acoustic.model.scorer import Scorer

KINDS = ("full", "block", "diag", "offset")  # richest first
_ITERATIONS = 40
_BLOCK_ENTRIES = 50_000  # bounds the memory for a speaker with hours of speech


def weighted_scatter(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return sum_t weights[t, i] v_t v_t' for each column i, as columns x size x size."""
    size = vectors.shape[1]
    rows, columns = np.triu_indices(size)
    packed = np.zeros((len(rows), weights.shape[1]))
    for at in range(0, len(vectors), 256):
        block = np.ascontiguousarray(vectors[at : at + 256].T, np.float32)
        packed += (block[rows] * block[columns]) @ weights[at : at + 256].astype(np.float32)
    scatter = np.empty((weights.shape[1], size, size))
    scatter[:, rows, columns] = scatter[:, columns, rows] = packed.T
    return scatter


@dataclass(frozen=True)
class FmllrStats:
    """What a transform is estimated from: a frame count, k (dim x dim + 1), and one matrix G for each row.

    For rows w_i of [A b], the objective is count log|A| + sum_i (w_i . k_i - w_i' G_i w_i / 2).
    """

    count: float
    k: np.ndarray
    g: np.ndarray

    @staticmethod
    def gather(
        scorer: Scorer,
        features: np.ndarray,
        current: np.ndarray,
        pdfs: np.ndarray,
        weights: np.ndarray,
        frames: np.ndarray | None = None,
    ) -> "FmllrStats":
        """Return the statistics of `features` (frames x dim), where frame frames[i] is weights[i] in pdfs[i].

        `frames` never falls; without it, each frame has one entry. Gaussian posteriors come from the
        features under `current`, the transform so far.
        """
        from scipy.sparse import csr_array

        gmm = scorer.gmm
        frames = np.arange(len(features)) if frames is None else frames
        used = np.flatnonzero(weights > 0)
        total = FmllrStats(0.0, np.zeros_like(current), np.zeros((gmm.dim, gmm.dim + 1, gmm.dim + 1)))
        for first in range(0, len(used), _BLOCK_ENTRIES):
            block = used[first : first + _BLOCK_ENTRIES]
            rows, starts, row_of_entry = np.unique(frames[block], return_index=True, return_inverse=True)
            extended = np.column_stack([features[rows], np.ones(len(rows), np.float32)])
            adapted = extended @ current.T.astype(np.float32)
            by_entry, _ = scorer.posteriors(adapted[row_of_entry], pdfs[block])
            # A frame's entries are neighbours, so dropping the bounds between them makes one row.
            values = by_entry.data * np.repeat(weights[block], np.diff(by_entry.indptr))
            bounds = by_entry.indptr[np.append(starts, len(block))]
            by_frame = csr_array((values, by_entry.indices, bounds), shape=(len(rows), len(gmm.weights)))
            pulls = by_frame @ gmm.scaled_means
            scatter = weighted_scatter(extended, by_frame @ gmm.precisions)
            total += FmllrStats(float(weights[block].sum()), pulls.T @ extended, scatter)
        return total

    def __add__(self, other: "FmllrStats") -> "FmllrStats":
        return FmllrStats(self.count + other.count, self.k + other.k, self.g + other.g)

    def objective(self, transform: np.ndarray) -> float:
        """Return the objective's value, the log-likelihood up to a constant, for a transform [A b]."""
        quadratic = np.einsum("ij,ijk,ik", transform, self.g, transform)
        return float(
            self.count * np.linalg.slogdet(transform[:, :-1])[1] + (transform * self.k).sum() - quadratic / 2
        )


def identity(dim: int) -> np.ndarray:
    """Return the transform [I 0], which changes nothing."""
    return np.eye(dim, dim + 1)


def blocks_of(kind: str, dims: np.ndarray, block_size: int) -> list[np.ndarray]:
    """Return the groups of dimensions that a transform of this kind mixes."""
    group = {"full": 0 * dims, "block": dims // block_size}.get(kind, dims)
    return [dims[group == value] for value in np.unique(group)]


def estimate(stats: FmllrStats, kind: str, blocks: Sequence[np.ndarray]) -> np.ndarray:
    """Return the best transform [A b] of a kind. Dimensions in no block are left as they are."""
    dim = len(stats.k)
    transform = identity(dim)
    for block in blocks:
        size = len(block)
        columns = np.append(block, dim)
        g = stats.g[np.ix_(block, columns, columns)]
        k = stats.k[np.ix_(block, columns)]
        rows = identity(size)
        if kind == "offset":
            rows[0, 1] = (k[0, 1] - g[0, 1, 0]) / g[0, 1, 1]
        else:
            ridge = 1e-9 * np.einsum("ijj->ij", g)[:, :, None] * np.eye(size + 1) + 1e-12 * np.eye(size + 1)
            _solve_rows(rows, np.linalg.inv(g + ridge), k, stats.count, _ITERATIONS if size > 1 else 1)
        transform[np.ix_(block, columns)] = rows
    return transform


def _solve_rows(rows: np.ndarray, inverses: np.ndarray, k: np.ndarray, count: float, iterations: int) -> None:
    kernels.update_rows(rows, np.linalg.inv(rows[:, : len(rows)]), inverses, k, count, iterations)


def estimate_mllt(scatter: np.ndarray, count: float) -> np.ndarray:
    """Return the square transform for a semi-tied covariance: the same objective, with k = 0."""
    rows = np.eye(len(scatter))
    _solve_rows(rows, np.linalg.inv(scatter), np.zeros_like(rows), count, 200)
    return rows
