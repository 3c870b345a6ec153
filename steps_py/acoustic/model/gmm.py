"""Diagonal Gaussian mixtures, one for each pdf, held in flat arrays; and their estimation."""

import heapq
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from steps_py.acoustic.model.kaldi_tokens import Reader, Writer

_MIN_SPLIT_COUNT = 20
_SPLIT_OFFSET = 0.2  # standard deviations


@dataclass(frozen=True)
class Gmm:
    """The mixtures of all pdfs. Pdf p owns Gaussians offsets[p] to offsets[p + 1]."""

    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    offsets: np.ndarray

    @staticmethod
    def single(means: np.ndarray, variances: np.ndarray) -> "Gmm":
        """Return a model with one Gaussian for each pdf, from arrays of pdfs x dim."""
        return Gmm(np.ones(len(means)), means, variances, np.arange(len(means) + 1))

    @staticmethod
    def read(reader: Reader) -> "Gmm":
        """Read Kaldi's AmDiagGmm."""
        reader.expect("<DIMENSION>")
        dim = reader.integer()
        reader.expect("<NUMPDFS>")
        pdfs = []
        for _ in range(reader.integer()):
            reader.expect("<DiagGMM>")
            pdfs.append({token: reader.reals() for token in iter(reader.token, "</DiagGMM>")})
        weights, scaled_means, precisions = (
            np.concatenate([pdf[token] for pdf in pdfs])
            for token in ("<WEIGHTS>", "<MEANS_INVVARS>", "<INV_VARS>")
        )
        offsets = np.cumsum([0] + [len(pdf["<WEIGHTS>"]) for pdf in pdfs])
        return Gmm(
            weights, (scaled_means / precisions).reshape(-1, dim), 1 / precisions.reshape(-1, dim), offsets
        )

    def write(self, writer: Writer) -> None:
        """Write Kaldi's AmDiagGmm."""
        constants = self.constants(np.ones(self.dim))
        writer.put("<DIMENSION>", self.dim, "<NUMPDFS>", self.num_pdfs)
        for own in map(slice, self.offsets[:-1], self.offsets[1:]):
            writer.put("<DiagGMM>", "<GCONSTS>", constants[own], "<WEIGHTS>", self.weights[own])
            writer.put("<MEANS_INVVARS>", self.scaled_means[own], "<INV_VARS>", self.precisions[own])
            writer.put("</DiagGMM>")

    @property
    def dim(self) -> int:
        """The dimension of the features."""
        return int(self.means.shape[1])

    @property
    def num_pdfs(self) -> int:
        """The number of mixtures."""
        return len(self.offsets) - 1

    @cached_property
    def owner(self) -> np.ndarray:
        """Each Gaussian's pdf."""
        return np.repeat(np.arange(self.num_pdfs), np.diff(self.offsets))

    @cached_property
    def precisions(self) -> np.ndarray:
        """One over the variances, Gaussians x dim."""
        return np.ascontiguousarray(1 / self.variances)

    @cached_property
    def scaled_means(self) -> np.ndarray:
        """Means over variances, Gaussians x dim."""
        return np.ascontiguousarray(self.means / self.variances)

    def by_pdf(self, values: np.ndarray) -> np.ndarray:
        """Add up a value for each Gaussian into one for each pdf."""
        return np.add.reduceat(values, self.offsets[:-1])

    def constants(self, exponents: np.ndarray) -> np.ndarray:
        """Return the part of log(w * prod_d N_d ** exponent_d) that does not depend on the frame."""
        per_dim = np.log(2 * np.pi * self.variances) + self.means**2 / self.variances
        return np.log(np.maximum(self.weights, 1e-30)) - 0.5 * per_dim @ exponents

    def marginal(self, dims: np.ndarray) -> "Gmm":
        """Return the model of just the dimensions `dims`."""
        return replace(self, means=self.means[:, dims], variances=self.variances[:, dims])

    def _select(self, chosen: np.ndarray, weights: np.ndarray) -> "Gmm":
        owner = self.owner[chosen]
        offsets = np.searchsorted(owner, np.arange(self.num_pdfs + 1))
        weights = weights / np.bincount(owner, weights)[owner]
        return Gmm(weights, self.means[chosen], self.variances[chosen], offsets)

    def reestimated(self, stats: np.ndarray, min_count: float = 10, prune: bool = True) -> "Gmm":
        """Return the model that fits rows of [count, sum x, sum x^2], one for each Gaussian.

        Gaussians with under `min_count` frames go, or without `prune`, stay unchanged.
        """
        counts = stats[:, 0]
        total = stats.sum(axis=0, keepdims=True)
        means, variances = moments(stats, 0.01 * moments(total)[1])
        fed = counts >= min_count
        updated = replace(
            self,
            means=np.where(fed[:, None], means, self.means),
            variances=np.where(fed[:, None], variances, self.variances),
        )
        weights = np.where(self.by_pdf(counts)[self.owner] > 0, np.maximum(counts, 1e-5), self.weights)
        heaviest = weights == np.maximum.reduceat(weights, self.offsets[:-1])[self.owner]
        kept = np.flatnonzero(fed | heaviest | (not prune))
        return updated._select(kept, weights[kept])

    def mixed_up(self, occupancy: np.ndarray, total: int, power: float, rng: np.random.Generator) -> "Gmm":
        """Split the heaviest Gaussians, sharing `total` among pdfs in proportion to occupancy ** power."""
        sizes = np.diff(self.offsets)
        gmm = self
        queue = [
            (-(count**power) / size, pdf)
            for pdf, (count, size) in enumerate(zip(occupancy, sizes, strict=True))
        ]
        heapq.heapify(queue)
        spare = total - len(self.weights)
        while spare > 0 and queue:
            _, pdf = heapq.heappop(queue)
            if (sizes[pdf] + 1) * _MIN_SPLIT_COUNT < occupancy[pdf]:
                sizes[pdf] = sizes[pdf] + 1
                spare = spare - 1
                heapq.heappush(queue, (-(occupancy[pdf] ** power) / sizes[pdf], pdf))
        while (wanted := sizes - np.diff(gmm.offsets)).any():
            rank = np.empty(len(gmm.weights), int)
            rank[np.lexsort((-gmm.weights, gmm.owner))] = np.arange(len(rank)) - gmm.offsets[gmm.owner]
            copies = 1 + (rank < wanted[gmm.owner])
            parents = np.repeat(np.arange(len(rank)), copies)
            gmm = gmm._select(parents, (gmm.weights / copies)[parents])
            twins = np.flatnonzero(np.diff(parents) == 0)
            step = _SPLIT_OFFSET * np.sqrt(gmm.variances[twins]) * rng.standard_normal((len(twins), gmm.dim))
            gmm.means[twins] += step
            gmm.means[twins + 1] -= step
        return gmm


def moment_rows(features: np.ndarray) -> np.ndarray:
    """Return [1, x, x^2] for each frame, in float64."""
    dim = features.shape[1]
    rows = np.ones((len(features), 1 + 2 * dim))
    rows[:, 1 : 1 + dim] = features
    np.square(rows[:, 1 : 1 + dim], out=rows[:, 1 + dim :])
    return rows


def moments(stats: np.ndarray, floor: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Return means and floored variances from rows of [count, sum x, sum x^2]."""
    first, second = np.split(stats[..., 1:] / np.maximum(stats[..., :1], 1e-10), 2, axis=-1)
    return first, np.maximum(second - first**2, np.maximum(floor, 1e-6))


def sum_by(labels: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Add up the rows (n x columns) that share a label (n, each below `size`). Returns size x columns."""
    from scipy.sparse import csc_array

    count = len(labels)
    return csc_array((np.ones(count), labels, np.arange(count + 1)), shape=(size, count)) @ rows
