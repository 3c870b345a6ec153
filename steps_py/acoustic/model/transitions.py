"""Kaldi's transition model: what each transition id means, and its probability."""

from collections.abc import Sequence

import numpy as np

from steps_py.acoustic.model.kaldi_tokens import Reader, Writer
from steps_py.acoustic.model.topology import Topology, read_topology, write_topology
from steps_py.acoustic.model.tree import Tree

SELF_LOOP_SCALE = 0.1
_FLOOR = 0.01
_MIN_COUNT = 5


class Transitions:
    """The phone, HMM state, pdf and probability of each transition id.

    Arrays are indexed by transition id, from 1. `triples` are (phone, HMM state, pdf).
    """

    def __init__(self, topology: Topology, triples: Sequence[tuple[int, int, int]]) -> None:
        self.topology = topology
        self.triples = list(triples)
        self.first_id: dict[tuple[int, int, int], int] = {}
        rows = [(0, 0, 0, -1, 0, 0, 0, 0)]
        chances = [1.0]
        for owner, (phone, state, pdf) in enumerate(triples, 1):
            hmm = topology[phone]
            self.first_id[phone, state, pdf] = len(rows)
            for index, (target, chance) in enumerate(hmm[state].transitions):
                rows.append((owner, phone, state, pdf, hmm[state].pdf_class, index, target, len(hmm)))
                chances.append(chance)
        columns = np.array(rows, np.int32).T.copy()
        self.owner, self.phone, self.state, self.pdf, self.pdf_class, self.index, self.target, size = columns
        self.is_loop = (self.target == self.state) & (self.owner > 0)
        self.is_final = (self.target == size) & (self.owner > 0)
        self.log_probs = np.log(chances)
        loop_of_owner = np.zeros(len(triples) + 1, np.int32)
        loop_of_owner[self.owner[self.is_loop]] = np.flatnonzero(self.is_loop)
        self.loop_id = loop_of_owner[self.owner]  # the self-loop of the same state, or 0

    @staticmethod
    def for_tree(topology: Topology, tree: Tree) -> "Transitions":
        """Return a model with every pdf that the tree can give each HMM state."""
        triples = [
            (phone, index, pdf)
            for phone in sorted(topology)
            for index, state in enumerate(topology[phone])
            for pdf in tree.possible_pdfs(phone, state.pdf_class)
        ]
        return Transitions(topology, triples)

    @staticmethod
    def read(reader: Reader) -> "Transitions":
        """Read Kaldi's TransitionModel."""
        reader.expect("<TransitionModel>")
        topology = read_topology(reader)
        reader.expect("<Triples>")
        triples = [(reader.integer(), reader.integer(), reader.integer()) for _ in range(reader.integer())]
        reader.expect("</Triples>", "<LogProbs>")
        transitions = Transitions(topology, triples)
        transitions.log_probs = reader.reals()
        reader.expect("</LogProbs>", "</TransitionModel>")
        return transitions

    def write(self, writer: Writer) -> None:
        """Write Kaldi's TransitionModel."""
        writer.put("<TransitionModel>")
        write_topology(writer, self.topology)
        writer.put("<Triples>", len(self.triples), *(value for triple in self.triples for value in triple))
        writer.put("</Triples>", "<LogProbs>", self.log_probs, "</LogProbs>", "</TransitionModel>")

    def costs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return graph costs by id, in two parts: which state is next, and (scaled) whether to stay."""
        stay = np.where(self.loop_id > 0, np.exp(self.log_probs[self.loop_id]), 0)
        log_leave = np.log(np.maximum(1 - stay, 1e-10))
        choice = np.where(self.is_loop, 0, log_leave - self.log_probs)
        duration = -SELF_LOOP_SCALE * np.where(self.is_loop, self.log_probs, log_leave)
        return choice.astype(np.float32), duration.astype(np.float32)

    def update(self, counts: np.ndarray) -> None:
        """Re-estimate the probabilities from a count for each id. Rarely seen states keep theirs."""
        totals = np.bincount(self.owner, counts)[self.owner]
        chances = np.maximum(counts / np.maximum(totals, 1), _FLOOR)
        chances /= np.bincount(self.owner, chances)[self.owner]
        self.log_probs = np.where(totals >= _MIN_COUNT, np.log(chances), self.log_probs)

    def phone_windows(self, alignment: np.ndarray, width: int, centre: int) -> np.ndarray:
        """Return each frame's phone in context (frames x width), 0 past the ends.

        Alignments are in Kaldi's default order: a state's exit comes first, then its self-loops.
        """
        exits = np.flatnonzero(~self.is_loop[alignment])
        starts = np.append(0, exits[1:][self.is_final[alignment[exits[:-1]]]])
        phones = np.pad(self.phone[alignment[starts]], (centre, width - centre - 1))
        windows = phones[np.arange(len(starts))[:, None] + np.arange(width)]
        return np.repeat(windows, np.diff(starts, append=len(alignment)), axis=0)

    def equal_alignment(self, phones: Sequence[int], frames: int, tree: Tree) -> np.ndarray | None:
        """Return ids that give each monophone's states equal time; None if there are too few frames."""
        exits = []
        for phone in phones:
            for index, state in enumerate(self.topology[phone]):
                forward = min(
                    (target, at) for at, (target, _) in enumerate(state.transitions) if target > index
                )
                exits.append(self.first_id[phone, index, tree.pdf([phone], state.pdf_class)] + forward[1])
        if frames < len(exits):
            return None
        starts = np.arange(len(exits)) * frames // len(exits)
        alignment = np.repeat(self.loop_id[exits], np.diff(starts, append=frames))
        alignment[starts] = exits
        return alignment
