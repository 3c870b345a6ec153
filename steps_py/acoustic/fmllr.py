"""fMLLR (CMLLR): y = A x + b, estimated row by row (Gales, 1998)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.acoustic import kernels
from steps_py.acoustic.scorer import Scorer

KINDS = ("full", "block", "diag", "offset")  # richest first
_ITERATIONS = 40


def weighted_scatter(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """sum_t weights[t, i] v_t v_t' for each column i."""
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
    """For rows w_i of [A b], the objective is count log|A| + sum_i (w_i . k_i - w_i' G_i w_i / 2)."""

    count: float
    k: np.ndarray
    g: np.ndarray

    @staticmethod
    def gather(
        scorer: Scorer, features: np.ndarray, current: np.ndarray, pdfs: np.ndarray, weights: np.ndarray
    ) -> "FmllrStats":
        """Posteriors come from the features under `current`, the transform so far."""
        used = weights > 0
        gmm, weights = scorer.gmm, weights[used, None]
        extended = np.column_stack([features[used], np.ones(len(weights), np.float32)])
        posteriors, _ = scorer.posteriors(extended @ current.T.astype(np.float32), pdfs[used])
        pulls = weights * (posteriors @ gmm.scaled_means)
        return FmllrStats(
            float(weights.sum()),
            pulls.T @ extended,
            weighted_scatter(extended, weights * (posteriors @ gmm.precisions)),
        )

    def __add__(self, other: "FmllrStats") -> "FmllrStats":
        return FmllrStats(self.count + other.count, self.k + other.k, self.g + other.g)

    def objective(self, transform: np.ndarray) -> float:
        quadratic = np.einsum("ij,ijk,ik", transform, self.g, transform)
        return float(
            self.count * np.linalg.slogdet(transform[:, :-1])[1] + (transform * self.k).sum() - quadratic / 2
        )


def identity(dim: int) -> np.ndarray:
    return np.eye(dim, dim + 1)


def blocks_of(kind: str, dims: np.ndarray, block_size: int) -> list[np.ndarray]:
    """Groups of dimensions that a transform of this kind mixes."""
    group = {"full": 0 * dims, "block": dims // block_size}.get(kind, dims)
    return [dims[group == value] for value in np.unique(group)]


def estimate(stats: FmllrStats, kind: str, blocks: Sequence[np.ndarray]) -> np.ndarray:
    """The transform [A b]. Dimensions in no block are left as they are."""
    dim = len(stats.k)
    transform = identity(dim)
    for block in blocks:
        size, columns = len(block), np.append(block, dim)
        g, k = stats.g[np.ix_(block, columns, columns)], stats.k[np.ix_(block, columns)]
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
    """The square transform for a semi-tied covariance: the same objective, with k = 0."""
    rows = np.eye(len(scatter))
    _solve_rows(rows, np.linalg.inv(scatter), np.zeros_like(rows), count, 200)
    return rows
