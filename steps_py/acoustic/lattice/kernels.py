# Numba checks the kernels' types, and to it a NumPy integer is an int.
# mypy: disable-error-code="assignment, arg-type, misc"
"""The inner loops over a word lattice, compiled by Numba. `arcs` are those of a `Lattice`."""

import numpy as np

from steps_py.acoustic.model.kernels import U, kernel

_UNREACHED = 1e30
_INSERTION_BIAS = 1e-5  # of two equal edits, prefer the one that puts a word in a slot


@kernel
def state_times(arcs: np.ndarray, states: int) -> np.ndarray:
    """Return the number of frames before each state."""
    times = np.zeros(states, np.int64)
    for arc in arcs:
        times[arc.target] = times[arc.source] + arc.frames
    return times


@kernel
def cheapest_path(arcs: np.ndarray, costs: np.ndarray, states: int) -> np.ndarray:
    """Return the indices of the cheapest path's arcs. Of equal paths the earlier arcs win, as in Kaldi."""
    lowest = np.full(states, _UNREACHED)
    arrival = np.zeros(states, np.int64)
    lowest[0] = 0
    for index in range(len(arcs)):
        cost = lowest[arcs[index].source] + costs[index]
        if cost < lowest[arcs[index].target]:
            lowest[arcs[index].target] = cost
            arrival[arcs[index].target] = index
    path = np.empty(states, np.int64)
    first = states
    state = states - 1
    while state:
        first -= 1
        path[first] = arrival[state]
        state = arcs[arrival[state]].source
    return path[first:]


@kernel
def _either(one: float, other: float, summed: bool) -> float:
    """Return the cost of two alternatives: of their sum as probabilities, or of the better."""
    gap = abs(one - other)
    return min(one, other) - (np.log1p(np.exp(-gap)) if summed and gap < 40 else 0.0)


@kernel
def costs_around(
    arcs: np.ndarray, costs: np.ndarray, states: int, summed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each state's cost from the start and to the end: over all paths if `summed`, else the best."""
    before = np.full(states, _UNREACHED)
    after = np.full(states, _UNREACHED)
    before[0] = after[states - 1] = 0
    for index in range(len(arcs)):
        arc = arcs[index]
        before[arc.target] = _either(before[arc.target], before[arc.source] + costs[index], summed)
    for index in range(len(arcs) - 1, -1, -1):
        arc = arcs[index]
        after[arc.source] = _either(after[arc.source], after[arc.target] + costs[index], summed)
    return before, after


@kernel
def sum_by_frame(
    arcs: np.ndarray, ids: np.ndarray, times: np.ndarray, weights: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (frames, ids, sums of the arcs' weights) for each pair of frame and id above `least`."""
    frames = times[-1]
    # Each frame has a list of the arcs that begin there; those under way are kept in `active`.
    heads = np.full(frames + 1, -1, np.int64)
    following = np.empty(len(arcs), np.int64)
    shifts = np.empty(len(arcs), np.int64)
    ends = np.empty(len(arcs), np.int64)
    offset = 0
    for index in range(len(arcs)):
        begin = times[arcs[index].source]
        shifts[index] = offset - begin
        ends[index] = begin + arcs[index].frames
        offset += arcs[index].frames
        following[index] = heads[begin]
        heads[begin] = index
    largest = 0
    for id_ in ids:
        largest = max(largest, id_)
    sums = np.zeros(largest + 1)
    active = np.empty(len(arcs), np.int64)
    out_frames = np.empty(len(ids), np.int32)
    out_ids = np.empty(len(ids), np.int32)
    out_weights = np.empty(len(ids))
    count = used = 0
    for t in range(frames):
        index = heads[t]
        while index >= 0:
            active[count] = index
            count += ends[index] > t and weights[index] > 0
            index = following[index]
        listed = used
        staying = 0
        for place in range(count):
            index = active[place]
            id_ = ids[U(shifts[index] + t)]
            out_ids[listed] = id_
            listed += sums[U(id_)] == 0
            sums[U(id_)] += weights[index]
            active[staying] = index
            staying += ends[index] > t + 1
        count = staying
        for place in range(used, listed):
            id_ = out_ids[place]
            out_frames[used] = t
            out_ids[used] = id_
            out_weights[used] = sums[id_]
            used += sums[id_] > least
            sums[id_] = 0
    return out_frames[:used].copy(), out_ids[:used].copy(), out_weights[:used].copy()


@kernel
def topological_numbers(arcs: np.ndarray, start: int, end: int) -> np.ndarray:
    """Number the states between `start` and `end` so that arcs lead upward; others get -1.

    States that are already in such an order keep it. The result is empty if there is a cycle.
    """
    firsts = np.zeros(end + 2, np.int64)
    upward = True
    for arc in arcs:
        firsts[arc.source + 1] += 1
        upward = upward and arc.source < arc.target
    for state in range(end + 1):
        firsts[state + 1] += firsts[state]
    # A depth-first walk finishes each state after all that follow it.
    cursor = firsts.copy()
    opened = np.zeros(end + 1, np.bool_)
    finished = np.zeros(end + 1, np.bool_)
    useful = np.zeros(end + 1, np.bool_)
    stack = np.empty(end + 1, np.int64)
    backward = np.empty(end + 1, np.int64)
    stack[0] = start
    opened[start] = True
    depth = 1
    count = 0
    while depth:
        state = stack[depth - 1]
        if cursor[state] == firsts[state + 1]:
            finished[state] = True
            useful[state] |= state == end
            backward[count] = state
            count += useful[state]
            depth -= 1
            continue
        target = arcs[cursor[state]].target
        if finished[target]:
            useful[state] |= useful[target]
            cursor[state] += 1
        elif opened[target]:
            return np.empty(0, np.int32)
        else:
            opened[target] = True
            stack[depth] = target
            depth += 1
    number = np.full(end + 1, -1, np.int32)
    if upward:
        count = 0
        for state in range(end + 1):
            number[state] = count if useful[state] else -1
            count += useful[state]
    else:
        for place in range(count):
            number[backward[place]] = count - 1 - place
    return number


@kernel
def _edit_arc(word: int, slots: np.ndarray, before: np.ndarray, after: np.ndarray, edits: np.ndarray) -> None:
    """Extend the edit distances `before` by one word. Edits: 0 fills a slot, 1 is extra, 2 skips a slot."""
    extra = 1 + _INSERTION_BIAS if word else 0.0
    after[0] = before[0] + extra
    for q in range(1, len(before)):
        filled = before[q - 1] + (word != slots[q - 1])
        inserted = before[q] + extra
        skipped = after[q - 1] + (slots[q - 1] != 0)
        after[q] = min(filled, inserted, skipped)
        edits[q] = 0 if filled <= min(inserted, skipped) else 1 if inserted <= skipped else 2


@kernel
def slot_posteriors(
    arcs: np.ndarray,
    words: np.ndarray,
    shares: np.ndarray,
    states: int,
    slots: np.ndarray,
    totals: np.ndarray,
) -> float:
    """Align every path to `slots`, and add to totals[q, w] the probability that word w lands in slot q.

    Word 0 is no word. `words` has each arc's word, and `shares` its share of the probability that arrives
    at its target. Returns the expected edit distance (Xu et al., 2011, figures 4 and 5).
    """
    size = len(slots) + 1
    distances = np.zeros((states, size))
    for q in range(1, size):
        distances[0, q] = distances[0, q - 1] + (slots[q - 1] != 0)
    row = np.empty(size)
    edits = np.empty(size, np.int8)
    for index in range(len(arcs)):
        _edit_arc(words[index], slots, distances[arcs[index].source], row, edits)
        for q in range(size):
            distances[arcs[index].target, q] += shares[index] * row[q]

    masses = np.zeros((states, size))
    masses[states - 1, size - 1] = 1
    for index in range(len(arcs) - 1, -1, -1):
        source = arcs[index].source
        target = arcs[index].target
        _edit_arc(words[index], slots, distances[source], row, edits)
        carried = 0.0
        for q in range(size - 1, 0, -1):
            mass = carried + shares[index] * masses[target, q]
            carried = 0.0
            if edits[q] == 0:
                masses[source, q - 1] += mass
                totals[q - 1, words[index]] += mass
            elif edits[q] == 1:
                masses[source, q] += mass
            else:
                carried = mass
                totals[q - 1, 0] += mass
        masses[source, 0] += carried + shares[index] * masses[target, 0]
    carried = 0.0
    for q in range(size - 1, 0, -1):
        carried += masses[0, q]
        totals[q - 1, 0] += carried
    return distances[states - 1, size - 1]
