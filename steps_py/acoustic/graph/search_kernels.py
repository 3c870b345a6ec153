# Numba checks the kernels' types, and to it a NumPy integer is an int.
# mypy: disable-error-code="assignment, arg-type, return-value"
"""The beam search's inner loops, compiled by Numba.

The passes choose by arithmetic, not by branches, because mispredictions would take most of the time.

- The *trace* has an entry (earlier entry, arc) for each arc that the search took. Entry 0 is the root.
- A *token* is one int64, its cost above its trace entry, so that `min` picks the better of two.
- The *front* has a row (first arc, end of arcs, trace entry) for each state about to be expanded.

Numba's cache does not see changes in another file: after editing `kernels.mixture`, touch this one.
"""

import numpy as np

from steps_py.acoustic.model.kernels import FAR, F, U, inline, kernel, mixture

NO_TOKEN = 0x7FFFFFFF << 32
_NO_BEAM = F(1e20)  # prunes nothing, yet stays well under FAR
_BINS = 128
_BEAM_DELTA = F(0.5)  # as Kaldi's --beam-delta
_TRACE_ENTRIES = 1 << 15
_LATTICE_ENTRIES = 1 << 21  # enough for most utterances to be pruned only once


@inline
def _ordered(bits: np.int32) -> np.int32:
    """Turn a float's bits into an integer that sorts as the float does, or back."""
    return np.int32(bits ^ (bits >> 31 & 0x7FFFFFFF))


@inline
def _cost_of(token: int) -> np.float32:
    return np.int32(_ordered(np.int32(token >> 32))).view(np.float32)


@kernel
def _with_room(trace: np.ndarray, used: int, needed: int) -> np.ndarray:
    larger = np.empty((max(2 * (used + needed), _TRACE_ENTRIES), 2), np.int32)
    for entry in range(used):
        larger[entry, 0] = trace[entry, 0]
        larger[entry, 1] = trace[entry, 1]
    return larger


@kernel
def _collect(trace: np.ndarray, spare: np.ndarray, front: np.ndarray, count: int) -> int:
    """Copy to `spare` the entries that the front leads back to, and return their number."""
    kept = 1
    for index in range(count):
        entry = front[index, 2]
        last = -1
        while True:
            earlier = trace[entry, 0]
            place = 0 if entry == 0 else -earlier if earlier < 0 else kept
            if last < 0:
                front[index, 2] = place
            else:
                spare[last, 0] = place
            if place < kept:
                break
            spare[kept, 1] = trace[entry, 1]
            trace[entry, 0] = -kept  # where the entry has moved to
            entry = earlier
            last = kept
            kept += 1
    return kept


@kernel
def _width_holding(costs: np.ndarray, count: int, best: np.float32, span: np.float32, wanted: int) -> float:
    """Return about the least width above `best` that holds `wanted` costs, and at most `span`."""
    histogram = np.zeros(_BINS + 1, np.int32)
    scale = F(_BINS) / span
    for token in range(count):
        histogram[U(min((costs[token] - best) * scale, F(_BINS)))] += 1
    inside = 0
    for index in range(_BINS):
        inside += histogram[index]
        if inside >= wanted:
            return (index + 1) / scale
    return span


@kernel
def _beam_for(
    costs: np.ndarray, count: int, best: np.float32, beam: np.float32, min_active: int, max_active: int
) -> np.float32:
    """Return the beam, moved until between about `min_active` and `max_active` tokens are inside it."""
    if count <= min_active:
        return _NO_BEAM
    inside = 0
    worst = best
    for token in range(count):
        inside += costs[token] - best < beam
        worst = max(worst, costs[token])
    if inside > max_active:
        return F(_width_holding(costs, count, best, beam, max_active))
    if inside < min_active:
        return F(max(beam, _width_holding(costs, count, best, worst - best, min_active)))
    return beam


@kernel
def _follow(
    front: np.ndarray,
    front_costs: np.ndarray,
    count: int,
    arcs: np.ndarray,
    weights: np.ndarray,
    likes: np.ndarray,
    scale: np.float32,
    limit: np.float32,
    width: np.float32,
    trace: np.ndarray,
    costs: np.ndarray,
) -> tuple[int, np.float32]:
    """List the front's arcs that stay under the limit, which falls to `width` above the best of them."""
    found = 0
    for index in range(count):
        first = front[index, 0]
        last = front[index, 1]
        entry = front[index, 2]
        so_far = front_costs[index]
        # Most states have two arcs or fewer, so going in pairs makes the loop's end predictable.
        while True:
            for step in range(2):
                arc = U(first + step)
                cost = so_far + weights[arc] - scale * likes[U(arcs[arc, 1])] + FAR * F(first + step >= last)
                trace[U(found), 0] = entry
                trace[U(found), 1] = arc
                costs[U(found)] = cost
                found += cost < limit
                limit = min(limit, cost + width)
            first += 2
            if first >= last:
                break
    return found, limit


@kernel
def _merge(
    trace: np.ndarray,
    costs: np.ndarray,
    used: int,
    found: int,
    spans: np.ndarray,
    arcs: np.ndarray,
    tokens: np.ndarray,
    states: np.ndarray,
    count: int,
    pending: np.ndarray,
) -> tuple[int, int]:
    """Give each state its best arrival. Improved states that have epsilon arcs go into `pending`."""
    waiting = 0
    bits = costs.view(np.int32)
    for index in range(found):
        state = U(arcs[U(trace[U(used + index), 1]), 0])
        old = tokens[state]
        new = np.int64(_ordered(bits[index])) << 32 | used + index
        tokens[state] = min(old, new)
        states[U(count)] = state
        pending[U(waiting)] = state
        count += old == NO_TOKEN
        waiting += (new < old) & (np.int32(old) < used) & (spans[U(2 * state)] < spans[U(2 * state + 1)])
    return count, waiting


@kernel
def _score_front(
    front: np.ndarray,
    count: int,
    arcs: np.ndarray,
    params: np.ndarray,
    offsets: np.ndarray,
    design: np.ndarray,
    t: int,
    likes: np.ndarray,
    scored_at: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Put in `likes` the log-likelihoods at frame t of just those pdfs that the front needs."""
    for index in range(count):
        for arc in range(U(front[index, 0]), U(front[index, 1])):
            pdf = U(arcs[arc, 1])
            if scored_at[pdf] != t + 1:
                likes[pdf] = mixture(params, offsets[pdf], offsets[pdf + 1], design, t, shares)
                scored_at[pdf] = t + 1


@kernel
def _record(arrivals: np.ndarray, room: int, used: int, costs: np.ndarray, found: int) -> np.ndarray:
    """Append the costs of `found` new entries to `arrivals`, which first grows to `room` entries."""
    if len(arrivals) < room:
        larger = np.empty(room, F)
        for entry in range(used):
            larger[entry] = arrivals[entry]
        arrivals = larger
    tail = arrivals[used:]
    for index in range(found):
        tail[index] = costs[index]
    return arrivals


@kernel
def _prune(
    trace: np.ndarray,
    arrivals: np.ndarray,
    used: int,
    bounds: np.ndarray,
    arcs: np.ndarray,
    ends: np.ndarray,
    excesses: np.ndarray,
    beam: float,
    onward: np.ndarray,
) -> int:
    """Keep only the entries on paths within `beam` of the best, in place, and return their number.

    `arrivals` is each entry's cost. Row t of `bounds` has the first emitting and the first epsilon entry
    of step t. Paths stop at the entries `ends`, which lie `excesses` above the best; `ends` and `bounds`
    are renumbered. `onward` is scratch space by state, FAR before and after: within one step, an
    entry's cost plus `onward` of its state is the excess of the best path through it.
    """
    kept = np.empty(used, np.int32)  # falling
    sources = np.empty(used + len(ends), np.int32)
    source_excesses = np.empty(used + len(ends))
    for index in range(len(ends)):
        sources[index] = ends[index]
        source_excesses[index] = excesses[index]
    waiting = len(ends)
    count = 0
    stop = used
    inside = beam - 1e-6  # so that rounding never keeps an entry without the one before it
    for t in range(len(bounds) - 1, -1, -1):
        first = bounds[t, 0]
        middle = bounds[t, 1]
        for index in range(waiting):
            entry = sources[index]
            state = arcs[trace[entry, 1], 0]
            onward[state] = min(onward[state], min(source_excesses[index], inside) - arrivals[entry])
        # Epsilon arcs follow one another in any order, so go over them until nothing improves.
        step_start = count
        improved = True
        while improved:
            improved = False
            count = step_start
            for entry in range(stop - 1, middle - 1, -1):
                excess = arrivals[U(entry)] + onward[U(arcs[U(trace[U(entry), 1]), 0])]
                if excess <= beam:
                    kept[count] = entry
                    count += 1
                    earlier = trace[entry, 0]
                    state = arcs[trace[earlier, 1], 0]
                    rest = min(excess, inside) - arrivals[earlier]
                    if earlier and rest < onward[state] - 1e-7:
                        onward[state] = rest
                        improved = True
        waiting = 0
        for entry in range(middle - 1, first - 1, -1):
            excess = arrivals[U(entry)] + onward[U(arcs[U(trace[U(entry), 1]), 0])]
            if excess <= beam:
                kept[count] = entry
                count += 1
                sources[waiting] = trace[entry, 0]
                source_excesses[waiting] = excess
                waiting += trace[entry, 0] > 0
        for index in range(step_start, count):
            onward[arcs[trace[kept[index], 1], 0]] = FAR
        stop = first

    places = sources  # its work is done, so it now holds each entry's new number
    places[0] = 0
    edges = bounds.reshape(-1)
    edge = 0
    for place in range(1, count + 1):
        entry = kept[count - place]
        while edge < len(edges) and edges[edge] <= entry:
            edges[edge] = place
            edge += 1
        places[entry] = place
        trace[place, 0] = places[trace[entry, 0]]
        trace[place, 1] = trace[entry, 1]
        arrivals[place] = arrivals[entry]
    for index in range(edge, len(edges)):
        edges[index] = count + 1
    for index in range(len(ends)):
        ends[index] = places[ends[index]]
    return count + 1


@kernel
def _prune_behind(
    trace: np.ndarray,
    arrivals: np.ndarray,
    used: int,
    bounds: np.ndarray,
    arcs: np.ndarray,
    front: np.ndarray,
    live: int,
    beam: float,
    onward: np.ndarray,
) -> int:
    """Prune in mid-utterance, where any token of the front may yet turn out the best."""
    ends = np.empty(live, np.int32)
    for index in range(live):
        ends[index] = front[index, 2]
    used = _prune(trace, arrivals, used, bounds, arcs, ends, np.zeros(live), beam, onward)
    for index in range(live):
        front[index, 2] = ends[index]
    return used


@kernel
def viterbi(
    spans: np.ndarray,
    arcs: np.ndarray,
    weights: np.ndarray,
    finals: np.ndarray,
    start: int,
    frames: np.ndarray,
    params: np.ndarray,
    offsets: np.ndarray,
    scale: np.float32,
    beam: np.float32,
    min_active: int,
    max_active: int,
    lattice_beam: float,
    tokens: np.ndarray,
    onward: np.ndarray,
) -> tuple[bool, np.ndarray, np.ndarray]:
    """Search the graph. Return whether a final state was reached, the arcs taken, and their bounds.

    With `lattice_beam` 0 the arcs are the best path's. Otherwise they are those of all paths within that
    beam, and row t of the bounds says where the arcs that read frame t - 1 begin, and where the epsilon
    arcs after them begin.

    State s has epsilon arcs from spans[2s] to spans[2s + 1], then emitting arcs up to spans[2s + 2].
    An arc is (next state, pdf); two spare ones end the list. `frames` holds log-likelihoods by pdf; or,
    if `params` has rows, design rows to be scored on demand. `tokens` and, for lattices, `onward` are
    scratch space by state: all NO_TOKEN and all FAR, before and after.
    """
    size = len(finals) + 1
    on_demand = len(params) > 0
    keep_all = lattice_beam > 0
    states = np.empty(size, np.int32)
    pending = np.empty(size, np.int32)
    entries = np.empty(size, np.int32)
    front = np.empty((size, 3), np.int32)
    front_costs = np.empty(size, F)
    costs = np.empty(max(size, len(arcs)), F)
    shares = np.empty(len(params), F)
    likes = np.zeros(len(offsets) if on_demand else frames.shape[1], F)
    scored_at = np.zeros(len(offsets), np.int32)
    trace = np.empty((_LATTICE_ENTRIES if keep_all else _TRACE_ENTRIES, 2), np.int32)
    spare = np.empty((_TRACE_ENTRIES, 2), np.int32)
    arrivals = np.zeros(1, F)
    bounds = np.empty((len(frames) + 1, 2), np.int32)

    trace[0, 0] = trace[0, 1] = 0
    bounds[0, 0] = 1
    states[0] = pending[0] = start
    tokens[start] = 0
    used = count = waiting = np.int64(1)
    limit = _NO_BEAM if min_active else beam
    for t in range(len(frames) + 1):
        bounds[t, 1] = used
        while waiting:
            needed = 1
            for index in range(waiting):
                state = U(pending[index])
                first = spans[U(2 * state)]
                last = spans[U(2 * state + 1)]
                front[index, 0] = first
                front[index, 1] = last
                front[index, 2] = np.int32(tokens[state])
                front_costs[index] = _cost_of(tokens[state])
                needed += last - first
            if used + needed > len(trace):
                trace = _with_room(trace, used, needed)
            found, _ = _follow(
                front, front_costs, waiting, arcs, weights, likes, F(0), limit, FAR, trace[used:], costs
            )
            count, waiting = _merge(trace, costs, used, found, spans, arcs, tokens, states, count, pending)
            if keep_all:
                arrivals = _record(arrivals, len(trace), used, costs, found)
            used += found

        leader = NO_TOKEN
        for index in range(count):
            token = tokens[U(states[index])]
            tokens[U(states[index])] = NO_TOKEN
            leader = min(leader, token)
            costs[index] = _cost_of(token)
            entries[index] = np.int32(token)
        if t == len(frames) or count == 0:
            break
        best = _cost_of(leader)
        width = _beam_for(costs, count, best, beam, min_active, max_active)
        live = top = np.int64(0)
        needed = 1
        for index in range(count):
            state = U(states[index])
            cost = costs[index] - best
            first = spans[U(2 * state + 1)]
            last = spans[U(2 * state + 2)]
            front[U(live), 0] = first
            front[U(live), 1] = last
            front[U(live), 2] = entries[index]
            front_costs[U(live)] = cost
            needed += last - first
            top = live if cost <= 0 and first < last else top
            live += (cost < width) & (first < last)
        if used + 2 * needed > len(trace):
            if not keep_all:
                if len(spare) < len(trace):
                    spare = np.empty_like(trace)
                used = _collect(trace, spare, front, live)
                trace, spare = spare, trace
            elif t:
                past = bounds[: t + 1]
                used = _prune_behind(trace, arrivals, used, past, arcs, front, live, lattice_beam, onward)
            if 2 * (used + 2 * needed) > len(trace):
                trace = _with_room(trace, used, 4 * needed + used)

        row = likes if on_demand else frames[t]
        if on_demand:
            _score_front(front, live, arcs, params, offsets, frames, t, likes, scored_at, shares)
        width = min(beam, width + _BEAM_DELTA) if width <= beam else width + _BEAM_DELTA
        # The best token is tried first, so that the limit is tight from the start.
        _, limit = _follow(
            front[top:], front_costs[top:], min(live, 1), arcs, weights, row, scale, FAR / F(2), width,
            trace[used:], costs,
        )  # fmt: skip
        found, limit = _follow(
            front, front_costs, live, arcs, weights, row, scale, limit, width, trace[used:], costs
        )
        count, waiting = _merge(trace, costs, used, found, spans, arcs, tokens, states, np.int64(0), pending)
        if keep_all:
            arrivals = _record(arrivals, len(trace), used, costs, found)
        bounds[t + 1, 0] = used
        used += found

    winner = 0
    lowest = np.float64(FAR / F(2))
    excesses = np.empty(count)
    for index in range(count):
        excesses[index] = np.float64(costs[index]) + finals[states[index]]
        if excesses[index] < lowest:
            winner = entries[index]
            lowest = excesses[index]
    if lowest >= FAR / F(2) or winner == 0:
        return False, np.empty(0, np.int32), bounds

    if keep_all:
        ends = 0
        for index in range(count):
            entries[ends] = entries[index]
            excesses[ends] = excesses[index] - lowest
            ends += excesses[ends] <= lattice_beam
        used = _prune(trace, arrivals, used, bounds, arcs, entries[:ends], excesses, lattice_beam, onward)
        taken = np.empty(used - 1, np.int32)
        for entry in range(1, used):
            taken[entry - 1] = trace[entry, 1]
        for t in range(len(bounds)):
            bounds[t, 0] -= 1
            bounds[t, 1] -= 1
        return True, taken, bounds

    length = 0
    entry = winner
    while entry:
        length += 1
        entry = trace[entry, 0]
    taken = np.empty(length, np.int32)
    for index in range(length - 1, -1, -1):
        taken[index] = trace[winner, 1]
        winner = trace[winner, 0]
    return True, taken, bounds
