"""Decoding and training graphs: context and determinization by kaldifst, HMMs by array arithmetic."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import kaldifst
import numpy as np

from steps_py.acoustic.graph.fst import Fst, make_arcs
from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.model.transitions import Transitions
from steps_py.acoustic.model.tree import Tree
from steps_py.errors import StepsError

_Step = tuple[int, int, int]  # (state, next state or -1 for the arc's end, input label)


def _steps(window: Sequence[int], tree: Tree, transitions: Transitions) -> list[_Step]:
    phone = window[tree.centre]
    hmm = transitions.topology[phone]
    steps = []
    for index, state in enumerate(hmm):
        first = transitions.first_id[phone, index, tree.pdf(window, state.pdf_class)]
        for offset, (target, _) in enumerate(state.transitions):
            if target == 0 and index:
                raise StepsError(f"the HMM of phone {phone} returns to its first state; use the kaldi engine")
            if target != index:
                steps.append((index, -1 if target == len(hmm) else target, first + offset))
    return steps


def _expand(fst: Fst, templates: Sequence[Sequence[_Step]]) -> Fst:
    """Replace each arc by the steps of its input label."""
    sizes = np.array([len(steps) for steps in templates])
    inner = np.array([max(step[0] for step in steps) for steps in templates])[fst.arcs["ilabel"]]
    table = np.array([step for steps in templates for step in steps])
    counts = sizes[fst.arcs["ilabel"]]
    parent = np.repeat(np.arange(len(fst.arcs)), counts)
    within = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
    arcs = fst.arcs[parent]
    state, target, label = table[(np.cumsum(sizes) - sizes)[arcs["ilabel"]] + within].T
    base = (len(fst.finals) + np.cumsum(inner) - inner - 1)[parent]
    src = np.where(state == 0, arcs["src"], base + state)
    dst = np.where(target < 0, arcs["dst"], base + target)
    arcs = make_arcs(src, dst, label, arcs["olabel"] * (state == 0), arcs["weight"] * (state == 0))
    return Fst(arcs, np.append(fst.finals, np.full(inner.sum(), np.inf, np.float32)), fst.start)


def _add_self_loops(fst: Fst, transitions: Transitions) -> Fst:
    """Each loop follows its state's exit arc, as Kaldi orders them. Loops are given no cost."""
    arcs = fst.arcs.copy()
    states = len(fst.finals)
    ids = len(transitions.pdf)
    entries = arcs["dst"].astype(np.int64) * ids + transitions.loop_id[arcs["ilabel"]]
    kinds, kind_of = np.unique(np.append(entries, fst.start * ids), return_inverse=True)
    target, loop = np.divmod(kinds, ids)
    # A state that is entered from several HMM states gets an antechamber for each loop.
    apart = (np.bincount(target)[target] > 1) & (loop > 0)
    holder = np.where(apart, states + np.cumsum(apart) - 1, target)
    arcs["dst"] = holder[kind_of[:-1]]
    loops = make_arcs(holder[loop > 0], holder[loop > 0], loop[loop > 0], 0, 0)
    doors = make_arcs(holder[apart], target[apart], 0, 0, 0)
    finals = np.append(fst.finals, np.full(apart.sum(), np.inf, np.float32))
    return Fst(np.concatenate([arcs, loops, doors]), finals, fst.start)


def _bypass_epsilons(fst: Fst) -> Fst:
    """Skip states whose only arc has no labels, and drop those left unreachable."""
    arcs = fst.arcs.copy()
    states = len(fst.finals)
    only = (np.bincount(arcs["src"], minlength=states) == 1) & np.isinf(fst.finals)
    only[fst.start] = False
    idle = only[arcs["src"]] & (arcs["ilabel"] == 0) & (arcs["olabel"] == 0)
    onward = np.full(states, -1)
    toll = np.zeros(states, np.float32)
    onward[arcs["src"][idle]] = arcs["dst"][idle]
    toll[arcs["src"][idle]] = arcs["weight"][idle]
    arcs = arcs[~idle]
    while (through := onward[arcs["dst"]] >= 0).any():
        arcs["weight"][through] += toll[arcs["dst"][through]]
        arcs["dst"][through] = onward[arcs["dst"][through]]
    number = np.cumsum(onward < 0) - 1
    arcs["src"], arcs["dst"] = number[arcs["src"]], number[arcs["dst"]]
    return Fst(arcs, fst.finals[onward < 0], int(number[fst.start]))


def _is_phone(window: Sequence[int], tree: Tree) -> bool:
    return len(window) == tree.width and window[tree.centre] > 0


def _read_sorted(path: Path, label: str) -> kaldifst.StdVectorFst:
    fst = Fst.load(path).to_kaldifst()
    kaldifst.arcsort(fst, label)
    return fst


def _optimize(fst: kaldifst.StdVectorFst) -> None:
    kaldifst.determinize_star(fst, use_log=True)
    kaldifst.minimize_encoded(fst)


def decoding_graph(lang: Lang, grammar: Fst, tree: Tree, transitions: Transitions) -> Fst:
    """Return HCLG, with the weights and transition ids that utils/mkgraph.sh gives it."""
    words = grammar.to_kaldifst()
    kaldifst.arcsort(words, "ilabel")
    lg = kaldifst.compose(_read_sorted(lang.path / "L_disambig.fst", "olabel"), words)
    if not lg.num_states:
        raise StepsError("the grammar accepts no sentence that the lexicon can pronounce")
    _optimize(lg)
    clg, windows = kaldifst.compose_context(lang.phone_list("disambig"), tree.width, tree.centre, lg)
    # Disambiguation symbols are numbered after the transition ids until determinization is done.
    ids = len(transitions.pdf)
    templates = [
        _steps(window, tree, transitions)
        if _is_phone(window, tree)
        else [(0, -1, ids + label if window else 0)]
        for label, window in enumerate(windows)
    ]
    choice, duration = transitions.costs()
    graph = _expand(Fst.from_kaldifst(clg), templates)
    graph.arcs["weight"] += np.pad(choice, (0, len(windows)))[graph.arcs["ilabel"]]
    hclg = graph.to_kaldifst()
    _optimize(hclg)
    graph = Fst.from_kaldifst(hclg)
    graph.arcs["ilabel"][graph.arcs["ilabel"] >= ids] = 0
    graph = _add_self_loops(_bypass_epsilons(graph), transitions)
    graph.arcs["weight"] += duration[graph.arcs["ilabel"]]
    return graph


class TrainingGraphs:
    """Compiles transcripts. The graphs leave out transition costs, which change during training."""

    def __init__(self, lang: Lang, tree: Tree, transitions: Transitions) -> None:
        self._lang = lang
        self._tree = tree
        self._transitions = transitions
        self._lexicon = _read_sorted(lang.path / "L.fst", "olabel")
        self._labels: dict[tuple[int, ...], int] = {}
        self._templates: list[list[_Step]] = [[(0, -1, 0)]]

    def _label(self, window: tuple[int, ...]) -> int:
        if window not in self._labels:
            self._labels[window] = len(self._templates) if _is_phone(window, self._tree) else 0
            if self._labels[window]:
                self._templates.append(_steps(window, self._tree, self._transitions))
        return self._labels[window]

    def compile(self, transcripts: Iterable[Sequence[str]]) -> tuple[Fst, list[int]]:
        """Return all the transcripts' graphs side by side in one FST, and the start state of each."""
        parts = []
        starts = []
        states = 0
        for words in transcripts:
            phones = kaldifst.compose(
                self._lexicon, kaldifst.make_linear_acceptor(self._lang.word_ids(words))
            )
            clg, windows = kaldifst.compose_context([], self._tree.width, self._tree.centre, phones)
            part = Fst.from_kaldifst(clg)
            part.arcs["ilabel"] = np.array([self._label(tuple(window)) for window in windows])[
                part.arcs["ilabel"]
            ]
            part.arcs["src"] += states
            part.arcs["dst"] += states
            parts.append(part)
            starts.append(states + part.start)
            states += len(part.finals)
        joined = Fst(
            np.concatenate([part.arcs for part in parts]), np.concatenate([part.finals for part in parts])
        )
        return _add_self_loops(
            _expand(replace(joined, start=starts[0]), self._templates), self._transitions
        ), starts
