"""A model's phones without their contexts, for alignment.

Trained triphones drift: a phone in one context takes over the edge of its neighbour, which does recognition
no harm and moves every boundary. So here each state of a phone is an even mixture of all the pdfs that it
has in any context. For monophones and whole words that changes nothing.
"""

from typing import NamedTuple

import numpy as np

from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.model.transitions import Transitions

_FLOOR = -70.0  # nats below a frame's best pdf; keeps float32 from underflowing


class PhoneState(NamedTuple):
    """One state of a phone's HMM."""

    column: int  # of the matrix of scores
    moves: tuple[tuple[int, float], ...]  # (next state, cost); the last state's number plus one is the exit


class PhoneStates:
    """The HMM of each phone, in `hmms`. Scores have a column for each state, and a last one for a filler."""

    def __init__(self, transitions: Transitions, lang: Lang) -> None:
        pdfs: list[np.ndarray] = []  # of each column
        self.hmms: dict[int, list[PhoneState]] = {}
        for phone, hmm in transitions.topology.items():
            is_own = (transitions.phone == phone) & (transitions.index == 0)
            self.hmms[phone] = []
            for index, state in enumerate(hmm):
                ids = np.flatnonzero(is_own & (transitions.state == index))
                log_probs = transitions.log_probs[ids[:, None] + np.arange(len(state.transitions))]
                costs = -np.log(np.exp(log_probs).mean(axis=0))
                moves = zip((target for target, _ in state.transitions), costs.tolist(), strict=True)
                self.hmms[phone].append(PhoneState(len(pdfs), tuple(moves)))
                pdfs.append(transitions.pdf[ids])
        self.filler_column = len(pdfs)
        self._mixtures = np.zeros((transitions.pdf.max() + 1, len(pdfs)), np.float32)
        for column, own in enumerate(pdfs):
            self._mixtures[own, column] = 1 / len(own)
        self._speech = [state.column for phone in lang.phone_list("nonsilence") for state in self.hmms[phone]]
        # The forms of a phone at each place in a word are one phone to a listener.
        self._phone_pdfs: dict[int, np.ndarray] = {}
        for phones in lang.int_rows("phones/sets.int"):
            own = np.unique(transitions.pdf[np.isin(transitions.phone, phones)])
            self._phone_pdfs |= dict.fromkeys(phones, own)

    @staticmethod
    def relative(likelihoods: np.ndarray) -> np.ndarray:
        """Return log-likelihoods (frames x pdfs) as shares of each frame's best, for the other methods."""
        return np.exp(np.maximum(likelihoods - likelihoods.max(axis=1, keepdims=True), np.float32(_FLOOR)))

    def scores(self, shares: np.ndarray, filler_margin: float) -> np.ndarray:
        """Return log-likelihoods by column. The filler's is `filler_margin` below the best of speech."""
        scores = np.log(shares @ self._mixtures)
        return np.column_stack([scores, scores[:, self._speech].max(axis=1) - np.float32(filler_margin)])

    def goodness(self, shares: np.ndarray, phone: int) -> float:
        """Return the mean over frames of log P(phone | frame), with every pdf equally likely beforehand."""
        return float(np.log(shares[:, self._phone_pdfs[phone]].sum(axis=1) / shares.sum(axis=1)).mean())
