"""Growing a triphone tree from single-Gaussian statistics."""

import heapq
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.acoustic.gmm import moments
from steps_py.acoustic.lang import Lang
from steps_py.acoustic.tree import PDF_CLASS, Node, Split, Table, Tree

_VARIANCE_FLOOR = 0.01
_MIN_GAIN, _MIN_COUNT = 300.0, 20.0


def sum_by(labels: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    from scipy.sparse import csc_array

    count = len(labels)
    return csc_array((np.ones(count), labels, np.arange(count + 1)), shape=(size, count)) @ rows


def pool_events(events: np.ndarray, stats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add up the statistics of equal events. An event is (left, centre, right, pdf class)."""
    unique, labels = unique_rows(events)
    return unique, sum_by(labels, stats, len(unique))


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As np.unique(axis=0) with its inverse, for small non-negative integers, and far faster."""
    codes = np.ravel_multi_index(tuple(rows.T), rows.max(axis=0) + 1)
    _, first, labels = np.unique(codes, return_index=True, return_inverse=True)
    return rows[first], labels


def _likelihood(stats: np.ndarray) -> np.ndarray:
    """Of data under its own Gaussian, less a constant for each frame."""
    return -0.5 * stats[..., 0] * np.log(moments(stats, _VARIANCE_FLOOR)[1]).sum(axis=-1)


def phone_questions(
    events: np.ndarray, stats: np.ndarray, phone_sets: Sequence[Sequence[int]]
) -> list[list[int]]:
    """Every cluster met while merging phones bottom-up, by the sound of each of their states."""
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
    members: np.ndarray
    question: tuple[int, frozenset[int]] | None = None
    children: tuple["_Branch", ...] = ()


def grow_tree(events: np.ndarray, stats: np.ndarray, lang: Lang, max_leaves: int) -> tuple[Tree, np.ndarray]:
    """Split whichever leaf gains most likelihood, until `max_leaves`. Also returns each pdf's statistics."""
    questions = phone_questions(events, stats, lang.int_rows("phones/sets.int"))
    questions += lang.int_rows("phones/extra_questions.int")
    phones, classes = 1 + max(map(max, questions)), 1 + int(events[:, PDF_CLASS].max())
    about_phones = np.array([np.isin(np.arange(phones), question) for question in questions], float)
    asked = {PDF_CLASS: np.tri(classes), 0: about_phones, 1: about_phones, 2: about_phones}
    queue: list[tuple[float, int, _Branch]] = []
    order = itertools.count()

    def propose(members: np.ndarray) -> _Branch:
        branch, own, best = _Branch(members), stats[members], _MIN_GAIN
        total = own.sum(axis=0)
        for key, answers in asked.items():
            values, labels = np.unique(events[members, key], return_inverse=True)
            if len(values) > 1:
                yes = answers[:, values] @ sum_by(labels, own, len(values))
                usable = np.flatnonzero(np.minimum(yes[:, 0], total[0] - yes[:, 0]) >= _MIN_COUNT)
                gains = _likelihood(yes[usable]) + _likelihood(total - yes[usable]) - _likelihood(total)
                if gains.max(initial=0) > best:
                    best = gains.max()
                    branch.question = key, frozenset(np.flatnonzero(answers[usable[gains.argmax()]]).tolist())
        if branch.question:
            heapq.heappush(queue, (-round(best, 3), next(order), branch))
        return branch

    root_phones = [[int(word) for word in row[2:]] for row in lang.rows("phones/roots.int")]
    roots = [propose(np.flatnonzero(np.isin(events[:, 1], group))) for group in root_phones]
    for _ in range(max_leaves - len(roots)):
        if not queue:
            break
        branch = heapq.heappop(queue)[2]
        assert branch.question
        yes = np.isin(events[branch.members, branch.question[0]], list(branch.question[1]))
        branch.children = propose(branch.members[yes]), propose(branch.members[~yes])
    leaf_stats = []

    def freeze(branch: _Branch) -> Node:
        if branch.children and branch.question:
            return Split(*branch.question, freeze(branch.children[0]), freeze(branch.children[1]))
        leaf_stats.append(stats[branch.members].sum(axis=0))
        return len(leaf_stats) - 1

    by_phone: list[Node] = [None] * phones
    for group, root in zip(root_phones, roots, strict=True):
        node = freeze(root)
        for phone in group:
            by_phone[phone] = node
    return Tree(3, 1, Table(1, tuple(by_phone))), np.array(leaf_stats)
