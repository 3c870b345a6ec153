"""Word lattices: Kaldi's CompactLattice as flat arrays, with best paths and posteriors."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from steps_py.acoustic.lattice import kernels
from steps_py.errors import StepsError

ARC = np.dtype(
    [("source", "i4"), ("target", "i4"), ("word", "i4"), ("frames", "i4"),
     ("graph", "f4"), ("acoustic", "f4")],
    align=True,
)  # fmt: skip


class BestPath(NamedTuple):
    """What a search found for one utterance."""

    words: np.ndarray  # their numbers in words.txt
    alignment: np.ndarray  # a transition id for each frame
    lattice: "Lattice | None" = None  # if one was asked for


class FramePosteriors(NamedTuple):
    """Frame `frames[i]` has transition id `ids[i]` with probability `weights[i]`. Frames never fall."""

    frames: np.ndarray
    ids: np.ndarray
    weights: np.ndarray

    @staticmethod
    def of_alignment(alignment: np.ndarray) -> "FramePosteriors":
        """Return the posteriors of a single path: 1 for each frame's own id."""
        return FramePosteriors(np.arange(len(alignment)), alignment, np.ones(len(alignment)))


@dataclass(frozen=True, eq=False)
class Lattice:
    """The likely word sequences of one utterance, each with an alignment and two costs.

    `arcs` (of dtype ARC) are in the order of their sources, and lead from state 0 upward to the last state.
    An arc into the last state has no word, and stands for Kaldi's final weight. `ids` has each arc's
    transition ids, end to end. An arc's frames need not be its word's: the graph moves words about.

    Costs are negative natural logs. A path costs graph + acoustic / LM weight + a penalty for each word.
    """

    arcs: np.ndarray
    ids: np.ndarray

    @cached_property
    def num_states(self) -> int:
        """The number of states, with the last."""
        return int(self.arcs["target"][-1]) + 1

    @cached_property
    def offsets(self) -> np.ndarray:
        """Arc a has ids[offsets[a] : offsets[a + 1]]."""
        return np.concatenate([[0], np.cumsum(self.arcs["frames"], dtype=np.int64)])

    @cached_property
    def times(self) -> np.ndarray:
        """The number of frames before each state."""
        times = kernels.state_times(self.arcs, self.num_states)
        if (times[self.arcs["source"]] + self.arcs["frames"] != times[self.arcs["target"]]).any():
            raise StepsError("the lattice's paths have different numbers of frames")
        return times

    @property
    def num_frames(self) -> int:
        """The utterance's length."""
        return int(self.times[-1])

    def frames_of_ids(self) -> np.ndarray:
        """Return the frame that each entry of `ids` belongs to."""
        shifts = self.times[self.arcs["source"]] - self.offsets[:-1]
        return np.repeat(shifts, self.arcs["frames"]) + np.arange(len(self.ids))

    def costs(self, lm_weight: float, penalty: float = 0.0) -> np.ndarray:
        """Return each arc's cost: graph + acoustic / lm_weight, plus the penalty if it has a word."""
        arcs = self.arcs
        return arcs["graph"] + arcs["acoustic"].astype(np.float64) / lm_weight + penalty * (arcs["word"] > 0)

    def best_path(self, lm_weight: float, penalty: float = 0.0) -> BestPath:
        """Return the cheapest path, as lattice-scale, lattice-add-penalty and lattice-best-path find it."""
        path = kernels.cheapest_path(self.arcs, self.costs(lm_weight, penalty), self.num_states)
        words = self.arcs["word"][path]
        alignment = np.concatenate([self.ids[self.offsets[arc] : self.offsets[arc + 1]] for arc in path])
        return BestPath(words[words > 0], alignment, self)

    def arc_posteriors(self, lm_weight: float, penalty: float = 0.0) -> tuple[np.ndarray, float]:
        """Return each arc's probability, by forward-backward, and the log of the sum over all paths."""
        costs = self.costs(lm_weight, penalty)
        before, after = kernels.costs_around(self.arcs, costs, self.num_states, True)
        through = before[self.arcs["source"]] + costs + after[self.arcs["target"]]
        return np.exp(after[0] - through), -float(after[0])

    def frame_posteriors(self, lm_weight: float, penalty: float = 0.0, least: float = 0.0) -> FramePosteriors:
        """Return the probability of each transition id at each frame, as lattice-to-post does.

        Entries of `least` or less are left out.
        """
        weights, _ = self.arc_posteriors(lm_weight, penalty)
        return FramePosteriors(*kernels.sum_by_frame(self.arcs, self.ids, self.times, weights, least))

    def with_costs(self, graph: np.ndarray | None = None, acoustic: np.ndarray | None = None) -> "Lattice":
        """Return a copy with new graph or acoustic costs, one for each arc."""
        arcs = self.arcs.copy()
        if graph is not None:
            arcs["graph"] = graph
        if acoustic is not None:
            arcs["acoustic"] = acoustic
        return Lattice(arcs, self.ids)

    def _sum_by_arc(self, values: np.ndarray) -> np.ndarray:
        """Add up a value for each entry of `ids` into one for each arc."""
        return np.diff(np.concatenate([[0], np.cumsum(values, dtype=np.float64)])[self.offsets])

    def rescored(self, likelihoods: np.ndarray, pdf_of_id: np.ndarray) -> "Lattice":
        """Return a copy with acoustic costs from `likelihoods` (frames x pdfs), like gmm-rescore-lattice."""
        self._require_frames(len(likelihoods))
        return self.with_costs(
            acoustic=-self._sum_by_arc(likelihoods[self.frames_of_ids(), pdf_of_id[self.ids]])
        )

    def boosted(
        self, reference: np.ndarray, boost: float, phone_of_id: np.ndarray, is_silence: np.ndarray
    ) -> "Lattice":
        """Return a copy for boosted MMI (Povey et al., 2008), as lattice-boost-ali does.

        An arc's graph cost falls by `boost` for each frame whose phone is not that of the alignment
        `reference`. Frames where the arc has silence (`is_silence`, by transition id) count as right.
        """
        self._require_frames(len(reference))
        wrong = (phone_of_id[self.ids] != phone_of_id[reference][self.frames_of_ids()]) & ~is_silence[
            self.ids
        ]
        return self.with_costs(graph=self.arcs["graph"] - boost * self._sum_by_arc(wrong))

    def _require_frames(self, frames: int) -> None:
        if frames != self.num_frames:
            raise StepsError(f"the lattice has {self.num_frames} frames, not {frames}")

    def pruned(self, beam: float, lm_weight: float, penalty: float = 0.0) -> "Lattice":
        """Return the arcs on paths that cost at most `beam` more than the best, as lattice-prune does."""
        costs = self.costs(lm_weight, penalty)
        before, after = kernels.costs_around(self.arcs, costs, self.num_states, False)
        through = before[self.arcs["source"]] + costs + after[self.arcs["target"]]
        kept = through <= after[0] + beam + 1e-6
        arcs = self.arcs[kept]
        lattice = connected(arcs, self.ids[np.repeat(kept, self.arcs["frames"])], 0, self.num_states - 1)
        assert lattice  # the best path is kept
        return lattice


def connected(arcs: np.ndarray, ids: np.ndarray, start: int, end: int) -> Lattice | None:
    """Return the lattice of the arcs that lie between `start` and `end`, or None if no path joins those.

    The arcs are in the order of their sources, but the states may be numbered in any way below `end`.
    """
    number = kernels.topological_numbers(arcs, start, end)
    if not len(number):
        raise StepsError("the lattice has a cycle")
    if number[end] < 0:
        return None
    sources = number[arcs["source"]]
    targets = number[arcs["target"]]
    kept = np.flatnonzero((sources >= 0) & (targets >= 0))
    kept = kept[np.argsort(sources[kept], kind="stable")]
    chosen = arcs.take(kept)
    chosen["source"] = sources[kept]
    chosen["target"] = targets[kept]
    old_ends = np.cumsum(arcs["frames"], dtype=np.int64)[kept]
    shifts = np.repeat(old_ends - np.cumsum(chosen["frames"]), chosen["frames"])
    return Lattice(chosen, ids[shifts + np.arange(len(shifts))])
