"""Best paths and lattices through a graph of transition ids."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from steps_py.acoustic.graph import search_kernels
from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.lattice import determinize_kernels
from steps_py.acoustic.lattice.determinize import Links, determinize
from steps_py.acoustic.lattice.word_lattice import BestPath
from steps_py.acoustic.model.kernels import FAR
from steps_py.acoustic.model.scorer import Scorer
from steps_py.acoustic.model.transitions import Transitions
from steps_py.errors import StepsError

__all__ = ["BestPath", "SearchGraph"]

_NO_PARAMS = np.zeros((0, 0), np.float32)
_NO_OFFSETS = np.zeros(0, np.int64)


class SearchGraph:
    """A graph laid out for the search. Each word on a path costs `insertion_penalty` more."""

    def __init__(self, fst: Fst, transitions: Transitions, insertion_penalty: float = 0.0) -> None:
        if fst.arcs["ilabel"].max(initial=0) >= len(transitions.pdf) or fst.start < 0:
            raise StepsError("the graph is empty, or was made for another model")
        group = 2 * fst.arcs["src"].astype(np.int64) + (fst.arcs["ilabel"] > 0)
        order = np.argsort(group, kind="stable")
        arcs = np.append(fst.arcs.take(order), np.zeros(2, fst.arcs.dtype))  # the kernel reads arcs in pairs
        self._spans = np.searchsorted(group[order], np.arange(2 * len(fst.finals) + 1)).astype(np.int32)
        pdfs = np.maximum(transitions.pdf[arcs["ilabel"]], 0)
        self._arcs = np.column_stack([arcs["dst"], pdfs]).astype(np.int32)
        self._ids = arcs["ilabel"].copy()
        self._words = arcs["olabel"].copy()
        self._penalty = insertion_penalty
        self._graph_weights = arcs["weight"] + np.float32(insertion_penalty) * (self._words > 0)
        self._weights = self._graph_weights
        self._finals = np.minimum(fst.finals, FAR).astype(np.float32)
        self._start = fst.start

    def add_transition_costs(self, transitions: Transitions) -> None:
        """Add the costs that training graphs leave out, in place of any added before."""
        self._weights = self._graph_weights + np.add(*transitions.costs())[self._ids]

    # These are made on first use, because training graphs are stored between passes.

    @cached_property
    def _tokens(self) -> np.ndarray:
        return np.full(len(self._finals), search_kernels.NO_TOKEN)

    @cached_property
    def _onward(self) -> np.ndarray:
        return np.full(len(self._finals), FAR, np.float64)

    @cached_property
    def _sources(self) -> np.ndarray:
        return np.repeat(np.arange(len(self._finals), dtype=np.int32), np.diff(self._spans[::2]))

    def decode(
        self,
        likelihoods: np.ndarray,
        scale: float,
        beam: float,
        max_active: int,
        min_active: int = 0,
        lattice_beam: float = 0.0,
    ) -> BestPath | None:
        """Return the best path that ends in a final state, or None if the beam leaves none.

        `likelihoods` is frames x pdfs, and counts `scale` times against the graph's costs. The beam
        moves so that between about `min_active` and `max_active` states are active. With `lattice_beam`
        above 0, the path comes with a lattice of the word sequences that cost at most that much more.
        """
        complete, taken, bounds = search_kernels.viterbi(
            self._spans, self._arcs, self._weights, self._finals, self._start,
            likelihoods, _NO_PARAMS, _NO_OFFSETS, np.float32(scale), np.float32(beam), min_active, max_active,
            float(lattice_beam), self._tokens, self._onward if lattice_beam else np.zeros(0),
        )  # fmt: skip
        if not complete or not len(likelihoods):
            return None
        if lattice_beam:
            links = self._links(taken, bounds, likelihoods)
            lattice = determinize(links, scale, self._penalty, float(lattice_beam), len(likelihoods))
            return lattice.best_path(1 / scale, self._penalty)
        words = self._words[taken]
        ids = self._ids[taken]
        return BestPath(words[words > 0], ids[ids > 0])

    def _links(self, taken: np.ndarray, bounds: np.ndarray, likelihoods: np.ndarray) -> Links:
        """Return the state-level lattice of the arcs that the search kept."""
        scratch = np.empty(len(self._finals), np.int32)
        nodes, last_states = determinize_kernels.number_nodes(
            taken, bounds, self._sources, self._arcs, self._start, scratch
        )
        if not len(last_states):
            raise StepsError("the graph has a cycle of arcs that read no frame, so it gives no lattices")
        frames = np.repeat(np.arange(-1, len(likelihoods)), np.diff(bounds[:, 0], append=len(taken)))
        ids = self._ids[taken]
        words = self._words[taken]
        graph = self._weights[taken] - np.float32(self._penalty) * (words > 0)
        acoustic = np.where(ids > 0, -likelihoods[frames, self._arcs[taken, 1]], 0)

        end = nodes[:, 1].max() + 1
        final = np.flatnonzero(self._finals[last_states] < FAR)
        nothing = np.zeros(len(final), np.int32)
        return Links(
            source=np.append(nodes[:, 0], end - len(last_states) + final),
            target=np.append(nodes[:, 1], nothing + end),
            word=np.append(words, nothing),
            id=np.append(ids, nothing),
            graph=np.append(graph, self._finals[last_states[final]]),
            acoustic=np.append(acoustic, nothing),
        )

    def align(
        self, start: int, features: np.ndarray, scorer: Scorer, scale: float, beams: Sequence[float]
    ) -> np.ndarray | None:
        """Return a transition id for each frame on the best path from `start`; None if there is no path.

        `features` is frames x dim. Only the pdfs that the search reaches are scored, and they count
        `scale` times against the graph's costs. Each of `beams` is tried in turn.
        """
        design = scorer.design(features)
        for beam in beams:
            complete, taken, _ = search_kernels.viterbi(
                self._spans, self._arcs, self._weights, self._finals, start,
                design, scorer.params, scorer.offsets, np.float32(scale), np.float32(beam),
                0, len(self._finals), 0.0, self._tokens, np.zeros(0),
            )  # fmt: skip
            if complete:
                ids = self._ids[taken]
                return ids[ids > 0]
        return None
