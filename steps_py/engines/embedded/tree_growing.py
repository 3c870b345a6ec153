"""Growing a triphone tree from single-Gaussian statistics."""

import heapq
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.model.gmm import moments, sum_by
from steps_py.acoustic.model.topology import load_topology, pdf_classes
from steps_py.acoustic.model.tree import PDF_CLASS, Node, Split, Table, Tree

_VARIANCE_FLOOR = 0.01
_MIN_GAIN = 300.0  # in log-likelihood, for a split
_MIN_COUNT = 20.0  # frames on each side of it


def pool_events(events: np.ndarray, stats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add up the statistics of equal events. An event is (left, centre, right, pdf class)."""
    unique, labels = unique_rows(events)
    return unique, sum_by(labels, stats, len(unique))


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, and for each row its index among them.

    This is np.unique(axis=0) for small non-negative integers, and far faster.
    """
    codes = np.ravel_multi_index(tuple(rows.T), rows.max(axis=0) + 1)
    _, first, labels = np.unique(codes, return_index=True, return_inverse=True)
    return rows[first], labels


def _likelihood(stats: np.ndarray) -> np.ndarray:
    """Return the log-likelihood of data under its own Gaussian, less a constant for each frame."""
    return -0.5 * stats[..., 0] * np.log(moments(stats, _VARIANCE_FLOOR)[1]).sum(axis=-1)


def phone_questions(
    events: np.ndarray, stats: np.ndarray, phone_sets: Sequence[Sequence[int]]
) -> list[list[int]]:
    """Return the sets of phones that a tree may ask about.

    Phones are merged bottom-up by how alike they sound, once for each of their first three states, and
    every cluster met on the way is a question. `events` and `stats` are as for `grow_tree`.
    """
    questions = {tuple(phones) for phones in phone_sets}
    last = int(events[:, PDF_CLASS].max())
    for pdf_class in sorted({0, 1, 2} & set(range(last + 1))):
        clusters = [tuple(phones) for phones in phone_sets]
        chosen = events[:, PDF_CLASS] == pdf_class
        totals = np.array([stats[chosen & np.isin(events[:, 1], phones)].sum(axis=0) for phones in clusters])
        while len(clusters) > 2:
            own = _likelihood(totals)
            loss = own[:, None] + own - _likelihood(totals[:, None] + totals)
            np.fill_diagonal(loss, np.inf)
            a, b = sorted(map(int, np.unravel_index(loss.argmin(), loss.shape)))
            clusters[a] = tuple(sorted(clusters[a] + clusters.pop(b)))
            totals[a] += totals[b]
            totals = np.delete(totals, b, axis=0)
            questions.add(clusters[a])
    return [list(question) for question in sorted(questions)]


@dataclass
class _Branch:
    """A node of a growing tree. `members` index the events that reach it."""

    members: np.ndarray
    question: tuple[int, frozenset[int]] | None = None  # its best one: a key, and the values that say yes
    children: tuple["_Branch", ...] = ()


class _Grower:
    """Keeps the leaves in order of what their best split would gain."""

    def __init__(self, events: np.ndarray, stats: np.ndarray, questions: Sequence[Sequence[int]]) -> None:
        self.events = events
        self.stats = stats
        self.phones = 1 + max(map(max, questions))
        classes = 1 + int(events[:, PDF_CLASS].max())
        about_phones = np.array([np.isin(np.arange(self.phones), question) for question in questions], float)
        # For each key, questions x values, with 1 for yes.
        self.asked = {PDF_CLASS: np.tri(classes), 0: about_phones, 1: about_phones, 2: about_phones}
        self.queue: list[tuple[float, int, _Branch]] = []
        self.order = itertools.count()
        self.leaf_stats: list[np.ndarray] = []

    def leaf(self, members: np.ndarray) -> _Branch:
        """Make a leaf, and queue its best split if that gains enough."""
        branch = _Branch(members)
        own = self.stats[members]
        total = own.sum(axis=0)
        best = _MIN_GAIN
        for key, answers in self.asked.items():
            values, labels = np.unique(self.events[members, key], return_inverse=True)
            if len(values) > 1:
                yes = answers[:, values] @ sum_by(labels, own, len(values))
                usable = np.flatnonzero(np.minimum(yes[:, 0], total[0] - yes[:, 0]) >= _MIN_COUNT)
                gains = _likelihood(yes[usable]) + _likelihood(total - yes[usable]) - _likelihood(total)
                if gains.max(initial=0) > best:
                    best = gains.max()
                    branch.question = key, frozenset(np.flatnonzero(answers[usable[gains.argmax()]]).tolist())
        if branch.question:
            heapq.heappush(self.queue, (-round(best, 3), next(self.order), branch))
        return branch

    def split(self, times: int) -> None:
        """Make the best split that is queued, up to so many times."""
        for _ in range(times):
            if not self.queue:
                break
            branch = heapq.heappop(self.queue)[2]
            assert branch.question
            key, values = branch.question
            yes = np.isin(self.events[branch.members, key], list(values))
            branch.children = self.leaf(branch.members[yes]), self.leaf(branch.members[~yes])

    def freeze(self, branch: _Branch) -> Node:
        """Return the finished node. Its leaves get the next pdf numbers."""
        if branch.children and branch.question:
            return Split(*branch.question, self.freeze(branch.children[0]), self.freeze(branch.children[1]))
        self.leaf_stats.append(self.stats[branch.members].sum(axis=0))
        return len(self.leaf_stats) - 1


def grow_tree(events: np.ndarray, stats: np.ndarray, lang: Lang, max_leaves: int) -> tuple[Tree, np.ndarray]:
    """Grow a triphone tree by splitting whichever leaf gains most likelihood, until `max_leaves`.

    `events` is events x 4 and `stats` is events x (1 + 2 dim), the sums of [1, x, x^2]. Returns the tree
    and the same sums for each pdf. As in Kaldi, each line of phones/roots.int is one root: `not-shared`
    gives each pdf class a leaf of its own from the start, and `not-split` keeps the leaves whole.
    """
    questions = phone_questions(events, stats, lang.int_rows("phones/sets.int"))
    grower = _Grower(events, stats, questions + lang.int_rows("phones/extra_questions.int"))
    topology = load_topology(lang.path / "topo")
    roots = []
    for sharing, splitting, *numbers in lang.rows("phones/roots.int"):
        phones = [int(number) for number in numbers]
        chosen = np.isin(events[:, 1], phones)
        parts = [chosen]
        if sharing == "not-shared":
            parts = [chosen & (events[:, PDF_CLASS] == at) for at in range(pdf_classes(topology, phones))]
        new_leaf = grower.leaf if splitting == "split" else _Branch
        roots.append((phones, [new_leaf(np.flatnonzero(part)) for part in parts]))
    grower.split(max_leaves - sum(len(branches) for _, branches in roots))
    by_phone: list[Node] = [None] * grower.phones
    for phones, branches in roots:
        nodes = tuple(map(grower.freeze, branches))
        for phone in phones:
            by_phone[phone] = Table(PDF_CLASS, nodes) if len(nodes) > 1 else nodes[0]
    return Tree(3, 1, Table(1, tuple(by_phone))), np.array(grower.leaf_stats)
