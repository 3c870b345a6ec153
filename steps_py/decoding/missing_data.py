"""Missing-data VTLN: each Gaussian fills in the filters that warping pushed past Nyquist."""

import numpy as np

from steps_py.acoustic.model import kernels
from steps_py.acoustic.model.gmm import Gmm
from steps_py.acoustic.model.scorer import Scorer
from steps_py.errors import StepsError
from steps_py.frontend.spectral.front_end import FrontEnd

MAX_BOUNDED_FILTERS = 7  # the exact solution tries every subset


def filter_directions(front_end: FrontEnd) -> np.ndarray:
    """Return how the static features move with each log filter output: features x filters."""
    config = front_end.config
    if config.feature_type not in ("mfcc", "prospect") or config.shift_normalize or config.htk_compat:
        raise StepsError(
            "imputation needs features that are linear in the log filter outputs: mfcc or prospect"
        )
    directions = front_end.transform(np.eye(config.num_mel_bins, dtype=np.float32)).T.astype(np.float64)
    if config.use_energy and config.feature_type == "prospect":
        raise StepsError("imputation takes PROSPECT features without --use-energy")
    if config.use_energy:
        directions[0] = 0
    return directions


class ImputingScorer(Scorer):
    """Scores each Gaussian at its best x + D d, where D's columns are the missing filters' directions.

    With W the Gaussian's precision, b = D'W(mean - x) and H = D'WD, the score rises by the maximum of
    b'd - d'Hd / 2. Unbounded, that is b' inv(H) b / 2, the paper's equation 9; `bounded` keeps d >= 0.
    """

    def __init__(self, gmm: Gmm, exponents: np.ndarray, directions: np.ndarray, bounded: bool) -> None:
        super().__init__(gmm, exponents)
        statics = np.flatnonzero(exponents[: len(directions)])
        directions = directions[statics]
        self._missing = directions.shape[1]
        self._bounded = bounded
        if bounded and self._missing > MAX_BOUNDED_FILTERS:
            raise StepsError(
                f"{self._missing} filters are missing; bounded imputation takes {MAX_BOUNDED_FILTERS}"
            )
        weighted = directions.T * (exponents * gmm.precisions)[:, None, statics]
        curvature = weighted @ directions
        curvature += 1e-10 * np.einsum("gii->g", curvature)[:, None, None] * np.eye(self._missing)
        # b as a product with the design's leading rows, [1, static x].
        pulls = np.concatenate([weighted @ gmm.means[:, statics, None], -weighted], axis=2)
        if bounded:
            self._inverses = np.zeros((len(pulls), 1 << self._missing, *curvature.shape[1:]), np.float32)
            for support in range(1, 1 << self._missing):
                on = np.flatnonzero(support >> np.arange(self._missing) & 1)
                self._inverses[:, support, on[:, None], on] = np.linalg.inv(curvature[:, on[:, None], on])
        else:
            pulls = np.linalg.solve(np.linalg.cholesky(curvature), pulls)
        self._pulls = np.ascontiguousarray(pulls, np.float32)

    def _gaussian_scores(self, gaussians: slice, design: np.ndarray) -> np.ndarray:
        scores = super()._gaussian_scores(gaussians, design)
        width = self._pulls.shape[2]
        pulls = (self._pulls[gaussians].reshape(-1, width) @ design[:width]).reshape(
            len(scores), self._missing, -1
        )
        if self._bounded:
            kernels.add_bounded_gains(scores, pulls, self._inverses[gaussians])
        else:
            kernels.add_half_squares(scores, pulls)
        return scores
