"""GMM log-likelihoods as float32 matrix products."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from steps_py.acoustic.model import kernels
from steps_py.acoustic.model.gmm import Gmm
from steps_py.errors import StepsError

# A block of scores stays in the level-2 cache.
_BLOCK_GAUSSIANS = 384
_BLOCK_FRAMES = 512
_POSTERIOR_PRUNE = 1e-4


def _rounded_up(size: int, step: int) -> int:
    """Return the next multiple of `step`, so that rows are whole SIMD vectors."""
    return -(-size // step) * step


class Scorer:
    """Scores log sum_g w_g prod_d N(x_d) ** exponent_d. An exponent of 0 drops its dimension."""

    def __init__(self, gmm: Gmm, exponents: np.ndarray | None = None) -> None:
        self.gmm = gmm
        self.exponents = np.ones(gmm.dim) if exponents is None else exponents
        self._dims = np.flatnonzero(self.exponents)
        precisions = (self.exponents / gmm.variances)[:, self._dims]
        columns = np.column_stack(
            [gmm.constants(self.exponents), gmm.means[:, self._dims] * precisions, -precisions / 2]
        )
        self.params = np.zeros((len(columns), _rounded_up(columns.shape[1], 8)), np.float32)
        self.params[:, : columns.shape[1]] = columns
        self.offsets = gmm.offsets.astype(np.int64)

    @property
    def uses_whole_model(self) -> bool:
        """Whether Kaldi's GMM tools would give the same scores from the model's file."""
        return type(self) is Scorer and bool((self.exponents == 1).all())

    @property
    def gain(self) -> float:
        """What the search multiplies log-likelihoods by: 1 / sqrt(the share of dimensions kept).

        Fewer dimensions give smaller scores, which the language model would otherwise outweigh.
        """
        return float(np.sqrt(self.gmm.dim / len(self._dims)))

    def design(self, features: np.ndarray) -> np.ndarray:
        """Return [1, x, x^2] for each frame: its product with `params` gives each Gaussian's score."""
        if features.shape[1] != self.gmm.dim:
            raise StepsError(
                f"the features have {features.shape[1]} dimensions but the model has {self.gmm.dim}"
            )
        count = len(self._dims)
        kept = features if count == self.gmm.dim else features[:, self._dims]
        rows = np.zeros((len(features), self.params.shape[1]), np.float32)
        rows[:, 0] = 1
        rows[:, 1 : 1 + count] = kept
        rows[:, 1 + count : 1 + 2 * count] = kept * kept
        return rows

    @cached_property
    def _blocks(self) -> list[tuple[slice, slice, np.ndarray]]:
        """Runs of whole pdfs: their rows, their Gaussians, and offsets within the run."""
        cuts = np.searchsorted(self.offsets, np.arange(0, self.offsets[-1], _BLOCK_GAUSSIANS))
        cuts = np.unique(np.append(cuts, self.gmm.num_pdfs))
        return [
            (slice(a, b), slice(self.offsets[a], self.offsets[b]), self.offsets[a : b + 1] - self.offsets[a])
            for a, b in itertools.pairwise(cuts)
        ]

    def _gaussian_scores(self, gaussians: slice, design: np.ndarray) -> np.ndarray:
        """Return scores as Gaussians x frames. `design` is transposed here."""
        return self.params[gaussians] @ design

    def likelihoods(self, features: np.ndarray) -> np.ndarray:
        """Return the log-likelihoods (frames x pdfs) of `features` (frames x dim)."""
        result = np.empty((len(features), self.gmm.num_pdfs), np.float32)
        for first in range(0, len(features), _BLOCK_FRAMES):
            rows = self.design(features[first : first + _BLOCK_FRAMES])
            design = np.zeros((rows.shape[1], _rounded_up(len(rows), 32)), np.float32)
            design[:, : len(rows)] = rows.T
            peaks, sums = np.empty((2, self.gmm.num_pdfs, design.shape[1]), np.float32)
            for pdfs, gaussians, offsets in self._blocks:
                kernels.pool_mixtures(
                    self._gaussian_scores(gaussians, design), offsets, peaks[pdfs], sums[pdfs]
                )
            peaks += np.log(sums, out=sums)
            result[first : first + len(rows)] = peaks[:, : len(rows)].T
        return result

    def search_likelihoods(self, features: np.ndarray) -> np.ndarray:
        """Return the log-likelihoods (frames x pdfs) times `gain`, as the search takes them."""
        likelihoods = self.likelihoods(features)
        if self.gain != 1:
            likelihoods *= np.float32(self.gain)
        return likelihoods

    def path_likelihoods(self, features: np.ndarray, pdfs: np.ndarray) -> np.ndarray:
        """Return each frame's log-likelihood in its own pdf."""
        return kernels.score_path(self.params, self.offsets, self.design(features), pdfs, 1.0)[0]

    def posteriors(self, features: np.ndarray, pdfs: np.ndarray) -> tuple[Any, np.ndarray]:
        """Return posteriors (sparse, frames x Gaussians) within each frame's pdf, and log-likelihoods."""
        from scipy.sparse import csr_array

        likes, starts, gaussians, values = kernels.score_path(
            self.params, self.offsets, self.design(features), pdfs, _POSTERIOR_PRUNE
        )
        return csr_array((values, gaussians, starts), shape=(len(pdfs), len(self.params))), likes
