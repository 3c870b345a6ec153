"""The HMM of each phone, as the aligner needs it from any kind of acoustic model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from steps_py.acoustic.graph.extend_lang import plain_phone_names
from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.graph.lexicon_fst import with_positions
from steps_py.acoustic.model.transitions import Transitions

_FLOOR = -70.0  # nats below a frame's best output; keeps float32 from underflowing

Moves = tuple[tuple[int, float], ...]  # (next state, cost in nats); the number of states stands for the exit


class HmmState(NamedTuple):
    """One state of a phone. It emits an even mixture of `outputs`, columns of the model's log scores."""

    outputs: Sequence[int]
    moves: Moves


class PhoneHmm(NamedTuple):
    """A phone's states. `position` is _B, _I, _E or _S if the model has an HMM for each place in a word."""

    name: str
    states: Sequence[HmmState]
    position: str = ""
    is_speech: bool = True


class PhoneState(NamedTuple):
    """One state of a phone, with its column in the matrix of `PhoneStates.scores`."""

    column: int
    moves: Moves


class PhoneStates:
    """A model's phones, numbered from 1. Those in `pauses` may stand between words.

    Every column of the model's log scores has to be an output of some state.
    """

    def __init__(self, phones: Mapping[int, PhoneHmm], pauses: Sequence[int]) -> None:
        self.pauses = pauses
        self.names = {number: phone.name for number, phone in phones.items()}
        self.speech = {number for number, phone in phones.items() if phone.is_speech}
        self.speech_names = {self.names[number] for number in self.speech}
        self._numbers = {phone.name + phone.position: number for number, phone in phones.items()}
        self.hmms: dict[int, list[PhoneState]] = {}
        outputs: list[Sequence[int]] = []  # of each column
        outputs_by_name: dict[str, set[int]] = {}
        for number, phone in phones.items():
            self.hmms[number] = [
                PhoneState(column, state.moves) for column, state in enumerate(phone.states, len(outputs))
            ]
            outputs += [state.outputs for state in phone.states]
            outputs_by_name.setdefault(phone.name, set()).update(*(state.outputs for state in phone.states))
        self.filler_column = len(outputs)
        self._mixtures = np.zeros((max(map(max, outputs)) + 1, len(outputs)), np.float32)
        for column, mixed in enumerate(outputs):
            self._mixtures[mixed, column] = 1 / len(mixed)
        self._speech_columns = [state.column for number in self.speech for state in self.hmms[number]]
        # The forms of a phone at each place in a word are one phone to a listener.
        self._outputs_by_name = {name: np.array(sorted(found)) for name, found in outputs_by_name.items()}

    @staticmethod
    def of_kaldi_model(transitions: Transitions, lang: Lang) -> "PhoneStates":
        """Return the context-independent phones of a model whose outputs are its pdfs.

        Trained triphones drift: a phone in one context takes over the edge of its neighbour, which does
        recognition no harm and moves every boundary. So each state mixes the pdfs that it has in any
        context. For monophones and whole words that changes nothing.
        """
        names = plain_phone_names(lang)
        marked = {number: name for name, number in lang.phones.items()}
        speech = set(lang.phone_list("nonsilence"))
        phones = {}
        for phone, hmm in transitions.topology.items():
            firsts = np.flatnonzero((transitions.phone == phone) & (transitions.index == 0))
            states = []
            for index, state in enumerate(hmm):
                ids = firsts[transitions.state[firsts] == index]
                log_probs = transitions.log_probs[ids[:, None] + np.arange(len(state.transitions))]
                costs = -np.log(np.exp(log_probs).mean(axis=0))
                moves = zip((target for target, _ in state.transitions), costs.tolist(), strict=True)
                states.append(HmmState(transitions.pdf[ids].tolist(), tuple(moves)))
            position = marked[phone].removeprefix(names[phone])
            phones[phone] = PhoneHmm(names[phone], states, position, phone in speech)
        pauses = [row[2] for row in lang.int_rows("phones/align_lexicon.int") if row[0] == 0]
        return PhoneStates(phones, pauses)

    def numbered(self, pronunciations: Sequence[tuple[str, ...]]) -> list[tuple[int, ...]]:
        """Return a word's pronunciations in phone numbers, each once, in an order that is always the same."""
        marked = {
            with_positions(phones) if with_positions(phones)[0] in self._numbers else phones
            for phones in pronunciations
        }
        return [tuple(self._numbers[phone] for phone in phones) for phones in sorted(marked)]

    @staticmethod
    def relative(log_scores: np.ndarray) -> np.ndarray:
        """Return log scores (frames x outputs) as shares of each frame's best, for the other methods."""
        return np.exp(np.maximum(log_scores - log_scores.max(axis=1, keepdims=True), np.float32(_FLOOR)))

    def scores(self, shares: np.ndarray, filler_margin: float) -> np.ndarray:
        """Return log scores with a column for each state, and a last one for a filler (a garbage model).

        The filler scores `filler_margin` below the best state of speech.
        """
        scores = np.log(shares @ self._mixtures)
        filler = scores[:, self._speech_columns].max(axis=1) - np.float32(filler_margin)
        return np.column_stack([scores, filler])

    def goodness(self, shares: np.ndarray, phone: int) -> float:
        """Return the goodness of pronunciation: the mean of log P(phone | frame), with even priors."""
        outputs = self._outputs_by_name[self.names[phone]]
        return float(np.log(shares[:, outputs].sum(axis=1) / shares.sum(axis=1)).mean())
