"""A two-stream model, scored with dynamic stream weights.

Each Gaussian's dimensions fall into a main stream, which is mostly an encoder's, and a stream of MFCCs.
"""

import re
from pathlib import Path

import numpy as np

from steps_py.acoustic.model.gmm import Gmm
from steps_py.acoustic.model.scorer import Scorer
from steps_py.errors import StepsError
from steps_py.io.text import read_text

STREAM_DIMS = "stream_dims"  # in a model directory: the dimensions of the main stream, and of the MFCCs'
_BLOCK_FRAMES = 512


def stream_dims(model_dir: Path, dim: int) -> list[np.ndarray]:
    """Return the dimensions of each stream of a model that has `dim` in all. Most models have one stream."""
    path = model_dir / STREAM_DIMS
    if not path.exists():
        return [np.arange(dim)]
    sizes = re.fullmatch(r"\s*([1-9][0-9]{0,5})\s+([1-9][0-9]{0,5})\s*", read_text(path))
    if not sizes or int(sizes[1]) + int(sizes[2]) != dim:
        raise StepsError(f"{path}: expected the sizes of two streams, which add up to the model's {dim}")
    return np.split(np.arange(dim), [int(sizes[1])])


class _Stream(Scorer):
    """Scores the mixtures in one stream's dimensions, and says how far frames lie from all of them."""

    def __init__(self, gmm: Gmm, dims: np.ndarray) -> None:
        super().__init__(gmm.marginal(dims))
        self.dims = dims
        # Without weights and normalizers, a Gaussian's score is minus half its squared Mahalanobis distance.
        self._distance_params = self.params.copy()
        self._distance_params[:, 0] = -0.5 * (self.gmm.means * self.gmm.scaled_means).sum(axis=1)

    def mismatch(self, features: np.ndarray) -> np.ndarray:
        """Return each frame's squared Mahalanobis distance to the nearest Gaussian, per dimension.

        It is at least 1, which is what a Gaussian's own frames average. `features` is frames x `dims`.
        """
        nearest = -2 * (self.design(features) @ self._distance_params.T).max(axis=1)
        return np.maximum(nearest / len(self.dims), 1)


class TwoStreamScorer(Scorer):
    """Scores w log p(main) + (1 - w) k log p(MFCCs), where k is the ratio of the streams' dimensions.

    In each frame, w = (1 - `mfcc_weight`) min(1, MFCCs' mismatch / main stream's mismatch) ** `power`. Far
    from all that it was trained on, the main stream is as sure as ever and often wrong, so it yields there.

    Weights that vary would favour whichever features make them small. So what compares versions of the
    features, `path_likelihoods` and `posteriors`, keeps w = 1 - `mfcc_weight`, as `exponents`.
    """

    def __init__(self, gmm: Gmm, dims: list[np.ndarray], mfcc_weight: float, power: float) -> None:
        self._main, self._mfcc = (_Stream(gmm, each) for each in dims)
        self._most_main_weight = 1 - mfcc_weight
        self._power = power
        self._mfcc_scale = self._main.gmm.dim / self._mfcc.gmm.dim
        weights = [self._most_main_weight, mfcc_weight * self._mfcc_scale]
        super().__init__(gmm, np.repeat(weights, [len(each) for each in dims]))

    @property
    def gain(self) -> float:
        """1, since what one stream gives up the other gets."""
        return 1.0

    def likelihoods(self, features: np.ndarray) -> np.ndarray:
        """Return the weighted log-likelihoods (frames x pdfs) of `features` (frames x dim)."""
        self.design(features[:1])  # refuses features of another width
        result = np.empty((len(features), self.gmm.num_pdfs), np.float32)
        for first in range(0, len(features), _BLOCK_FRAMES):
            block = slice(first, first + _BLOCK_FRAMES)
            main, mfcc = (features[block, stream.dims] for stream in (self._main, self._mfcc))
            trust = np.minimum(self._mfcc.mismatch(mfcc) / self._main.mismatch(main), 1) ** self._power
            weights = self._most_main_weight * trust[:, None]
            result[block] = weights * self._main.likelihoods(main)
            result[block] += (1 - weights) * self._mfcc_scale * self._mfcc.likelihoods(mfcc)
        return result
