"""HMM topologies: the `topo` file."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from steps_py.acoustic.model.kaldi_tokens import Reader, Writer, reading
from steps_py.errors import StepsError


class State(NamedTuple):
    """An emitting state. States of one pdf class have the same pdf."""

    pdf_class: int
    transitions: tuple[tuple[int, float], ...]  # (next state, probability)


Hmm = tuple[State, ...]  # emitting states; the final state is len(hmm)
Topology = dict[int, Hmm]  # by phone
_CHAIN = "the topology has separate self-loop pdfs, as in chain models; only GMM-HMMs are supported"


def left_to_right(states: int) -> Hmm:
    """Return an HMM whose states each stay or move to the next, with Kaldi's starting probabilities."""
    return tuple(State(i, ((i, 0.75), (i + 1, 0.25))) for i in range(states))


def silence_hmm(states: int) -> Hmm:
    """Return Kaldi's HMM for silence, in which the inner states are fully connected."""
    if states < 3:
        return left_to_right(states)
    share = 1 / (states - 1)
    inner = [State(i, tuple((j + (i > 0), share) for j in range(states - 1))) for i in range(states - 1)]
    return (*inner, left_to_right(states)[-1])


def middle_state_first(hmm: Hmm) -> Hmm:
    """Return the same HMM with pdf class 0 on its middle state, and the middle's old class on the first."""
    middle = hmm[len(hmm) // 2].pdf_class
    swap = {middle: 0, 0: middle}
    return tuple(State(swap.get(state.pdf_class, state.pdf_class), state.transitions) for state in hmm)


def pdf_classes(topology: Topology, phones: Iterable[int]) -> int:
    """Return the most pdf classes that any of `phones` has."""
    return 1 + max(state.pdf_class for phone in phones for state in topology[phone])


def topology_text(topology: Topology) -> str:
    """Return the text of a `topo` file."""
    lines = ["<Topology>"]
    for hmm in dict.fromkeys(topology.values()):
        phones = " ".join(str(phone) for phone in sorted(topology) if topology[phone] == hmm)
        lines += ["<TopologyEntry>", "<ForPhones>", phones, "</ForPhones>"]
        for index, state in enumerate(hmm):
            moves = " ".join(f"<Transition> {target} {chance:g}" for target, chance in state.transitions)
            lines.append(f"<State> {index} <PdfClass> {state.pdf_class} {moves} </State>")
        lines += [f"<State> {len(hmm)} </State>", "</TopologyEntry>"]
    return "\n".join([*lines, "</Topology>", ""])


def _read_text(reader: Reader) -> Topology:
    topology: Topology = {}
    while reader.token() == "<TopologyEntry>":
        reader.expect("<ForPhones>")
        phones = reader.until("</ForPhones>")
        states = []
        while reader.token() == "<State>":
            _, *words = reader.until("</State>")
            if "<ForwardPdfClass>" in words:
                raise StepsError(_CHAIN)
            if words:
                moves = zip(map(int, words[3::3]), map(float, words[4::3]), strict=True)
                states.append(State(int(words[1]), tuple(moves)))
        topology |= dict.fromkeys(map(int, phones), tuple(states))
    return topology


def read_topology(reader: Reader) -> Topology:
    """Read a topology, binary or text, at the reader's place in a `topo` file or a model."""
    reader.expect("<Topology>")
    if not reader.binary:
        return _read_text(reader)

    def state() -> State:
        return State(
            reader.integer(), tuple((reader.integer(), reader.real()) for _ in range(reader.integer()))
        )

    phones = reader.integers()
    entry_of = reader.integers()
    count = reader.integer()
    if count < 0:
        raise StepsError(_CHAIN)
    entries = [tuple(state() for _ in range(reader.integer()))[:-1] for _ in range(count)]
    reader.expect("</Topology>")
    return {phone: entries[entry_of[phone]] for phone in phones}


def load_topology(path: Path) -> Topology:
    """Read a `topo` file."""
    with reading(path) as reader:
        return read_topology(reader)


def write_topology(writer: Writer, topology: Topology) -> None:
    """Write a topology in the binary form that it has in a model."""
    entries = list(dict.fromkeys(topology.values()))
    writer.put("<Topology>")
    writer.put_integers(sorted(topology))
    writer.put_integers(entries.index(topology[p]) if p in topology else -1 for p in range(max(topology) + 1))
    writer.put(len(entries))
    for hmm in entries:
        writer.put(len(hmm) + 1)
        for state in (*hmm, State(-1, ())):
            writer.put(state.pdf_class, len(state.transitions))
            for target, chance in state.transitions:
                writer.put(target, float(chance))
    writer.put("</Topology>")
