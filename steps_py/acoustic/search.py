"""Best paths through a graph of transition ids."""

from typing import NamedTuple

import numpy as np

from steps_py.acoustic import kernels
from steps_py.acoustic.fst import Fst
from steps_py.acoustic.scorer import Scorer
from steps_py.acoustic.transitions import Transitions
from steps_py.errors import StepsError

_ALIGNMENT_SCALE, _ALIGNMENT_BEAMS = 0.1, (10.0, 40.0)
_NO_PARAMS, _NO_OFFSETS = np.zeros((0, 0), np.float32), np.zeros(0, np.int64)


class BestPath(NamedTuple):
    words: np.ndarray
    alignment: np.ndarray  # a transition id for each frame


class SearchGraph:
    """A graph laid out for the search kernel."""

    def __init__(self, fst: Fst, transitions: Transitions, insertion_penalty: float = 0.0) -> None:
        if fst.arcs["ilabel"].max(initial=0) >= len(transitions.pdf) or fst.start < 0:
            raise StepsError("the graph is empty, or was made for another model")
        group = 2 * fst.arcs["src"].astype(np.int64) + (fst.arcs["ilabel"] > 0)
        order = np.argsort(group, kind="stable")
        arcs = np.append(fst.arcs[order], np.zeros(2, fst.arcs.dtype))  # the kernel reads arcs in pairs
        self._spans = np.searchsorted(group[order], np.arange(2 * len(fst.finals) + 1)).astype(np.int32)
        pdfs = np.maximum(transitions.pdf[arcs["ilabel"]], 0)
        self._arcs = np.column_stack([arcs["dst"], pdfs]).astype(np.int32)
        self._ids, self._words = arcs["ilabel"].copy(), arcs["olabel"].copy()
        self._graph_weights = arcs["weight"] + np.float32(insertion_penalty) * (self._words > 0)
        self._weights = self._graph_weights
        self._finals, self._start = np.minimum(fst.finals, kernels.FAR).astype(np.float32), fst.start

    def add_transition_costs(self, transitions: Transitions) -> None:
        """For training graphs; replaces the costs added before."""
        self._weights = self._graph_weights + np.add(*transitions.costs())[self._ids]

    def _search(
        self,
        start: int,
        frames: np.ndarray,
        scorer: Scorer | None,
        scale: float,
        beam: float,
        max_active: int,
    ) -> tuple[BestPath, bool]:
        if not hasattr(self, "_tokens"):
            self._tokens = np.full(len(self._finals), kernels.NO_TOKEN)
        params, offsets = (scorer.params, scorer.offsets) if scorer else (_NO_PARAMS, _NO_OFFSETS)
        arcs, complete = kernels.viterbi(
            self._spans, self._arcs, self._weights, self._finals, start, frames, params, offsets,
            np.float32(scale), np.float32(beam), max_active, self._tokens,
        )  # fmt: skip
        words, ids = self._words[arcs], self._ids[arcs]
        return BestPath(words[words > 0], ids[ids > 0]), complete

    def decode(self, likelihoods: np.ndarray, scale: float, beam: float, max_active: int) -> BestPath | None:
        """The best path; one that stops short of a final state if no other survives."""
        path, _ = self._search(self._start, likelihoods, None, scale, beam, max_active)
        return path if len(path.alignment) else None

    def align(self, start: int, features: np.ndarray, scorer: Scorer) -> np.ndarray | None:
        design = scorer.design(features)
        for beam in _ALIGNMENT_BEAMS:
            path, complete = self._search(start, design, scorer, _ALIGNMENT_SCALE, beam, len(self._finals))
            if complete:
                return path.alignment
        return None
