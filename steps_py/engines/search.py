"""What an engine must supply to decode and to adapt."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from steps_py.acoustic.lattice.word_lattice import BestPath, FramePosteriors
from steps_py.acoustic.model import fmllr
from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.scorer import Scorer

_MOST_ACTIVE = 2**31 - 1


@dataclass(frozen=True)
class Beams:
    """How widely to search, in the terms of gmm-latgen-faster. A `lattice_beam` of 0 asks for no lattice."""

    beam: float
    max_active: int
    min_active: int
    lattice_beam: float = 0.0

    def widened(self) -> "Beams":
        """Return the beams for another try: twice the beam, and four times the active states."""
        return replace(self, beam=2 * self.beam, max_active=min(4 * self.max_active, _MOST_ACTIVE))


@dataclass(frozen=True)
class Speech:
    """One speaker's features (frames x dim), and the weight of each transition id at each frame."""

    features: np.ndarray
    posteriors: FramePosteriors


class Decoder(ABC):
    """Search and adaptation with one model and graph. Each word costs `insertion_penalty` more."""

    def __init__(self, model_path: Path, graph_dir: Path, insertion_penalty: float) -> None:
        self.model_path = model_path
        self.graph_dir = graph_dir
        self.insertion_penalty = insertion_penalty
        self.model = Model.load(model_path)

    @abstractmethod
    def decode(
        self, features: Sequence[np.ndarray], scorers: Sequence[Scorer], lm_weight: float, beams: Beams
    ) -> list[BestPath | None]:
        """Return each utterance's best path under its own scorer; None if no final state was reached.

        Log-likelihoods count `scorer.gain / lm_weight` times. A lattice's acoustic costs include the
        gain, so that one LM weight reads all lattices. Its graph costs leave out the insertion penalty.
        """

    def adapt(
        self, speech: Speech, scorer: Scorer, kind: str, blocks: Sequence[np.ndarray], current: np.ndarray
    ) -> np.ndarray:
        """Return a better fMLLR transform than `current`; both are dim x (dim + 1)."""
        frames, ids, weights = speech.posteriors
        pdfs = self.model.transitions.pdf[ids]
        stats = fmllr.FmllrStats.gather(scorer, speech.features, current, pdfs, weights, frames)
        return fmllr.estimate(stats, kind, blocks)
