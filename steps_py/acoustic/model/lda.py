"""Transforms from class statistics: LDA, PCA, and whitening of the within-class covariance."""

from dataclasses import dataclass

import numpy as np

from steps_py.acoustic.model.gmm import sum_by


@dataclass(frozen=True)
class ClassStats:
    """The sums over labelled frames that LDA and whitening need."""

    sums: np.ndarray  # classes x [count, sum x]
    scatter: np.ndarray  # sum x x' over all frames

    @staticmethod
    def gather(features: np.ndarray, classes: np.ndarray, size: int) -> "ClassStats":
        """Return the statistics of `features` (frames x dim), whose `classes` lie below `size`."""
        values = features.astype(np.float64)
        return ClassStats(
            sum_by(classes, np.column_stack([np.ones(len(values)), values]), size), values.T @ values
        )

    def __add__(self, other: "ClassStats") -> "ClassStats":
        return ClassStats(self.sums + other.sums, self.scatter + other.scatter)

    def centred(self) -> "ClassStats":
        """Return the statistics of the same frames less their mean."""
        counts = self.sums[:, :1]
        mean = self.sums[:, 1:].sum(axis=0) / counts.sum()
        sums = np.hstack([counts, self.sums[:, 1:] - counts * mean])
        return ClassStats(sums, self.scatter - counts.sum() * np.outer(mean, mean))

    def covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the covariance within classes (pooled, weighted by count) and that between them."""
        counts = self.sums[:, :1]
        sums = self.sums[:, 1:]
        of_means = sums.T @ (sums / np.maximum(counts, 1)) / counts.sum()
        mean = sums.sum(axis=0) / counts.sum()
        within = self.scatter / counts.sum() - of_means
        return within + 1e-9 * np.trace(within) * np.eye(len(within)), of_means - np.outer(mean, mean)

    def whitening(self) -> np.ndarray:
        """Return the within-class covariance's symmetric inverse root, which keeps outputs near inputs."""
        values, vectors = np.linalg.eigh(self.covariances()[0])
        return (vectors / np.sqrt(values)) @ vectors.T

    def lda(self, dim: int) -> np.ndarray:
        """Return the `dim` most discriminating directions as rows, with unit variance within classes."""
        whitening = self.whitening()
        _, vectors = np.linalg.eigh(whitening @ self.covariances()[1] @ whitening)
        return _with_fixed_signs(vectors[:, ::-1].T[:dim] @ whitening)

    def pca(self, dim: int) -> np.ndarray:
        """Return the `dim` principal directions of the standardized columns, as rows that take raw ones."""
        covariance = np.add(*self.covariances())
        deviations = np.sqrt(np.diag(covariance))
        _, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
        return _with_fixed_signs(vectors[:, ::-1].T[:dim]) / deviations


def _with_fixed_signs(rows: np.ndarray) -> np.ndarray:
    """An eigenvector's sign is arbitrary, so make each row's largest entry positive."""
    return rows * np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])[:, None]
