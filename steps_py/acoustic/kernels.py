"""Inner loops, compiled by Numba on first use and cached on disk.

They share one file because Numba's cache misses changes to a function called from another file.
"""

import numpy as np
from numba import njit

_FAST = {"reassoc", "contract", "arcp", "nsz", "afn", "nnan", "ninf"}
kernel = njit(cache=True, fastmath=_FAST, error_model="numpy")
inline = njit(cache=True, fastmath=_FAST, error_model="numpy", inline="always")

FAR = np.float32(1e30)  # stands for infinity, which fast math rules out
F = np.float32
U = np.uint32  # an unsigned index spares the test for negative ones
NO_TOKEN = 0x7FFFFFFF << 32
_BINS, _TRACE_ENTRIES = 128, 1 << 15


@inline
def _exp_negative(x: np.float32) -> np.float32:
    """exp(x) for x <= 0, within 2e-6: the 16th power of a polynomial, which vectorizes."""
    y = max(x, F(-16)) * F(1 / 16)
    p = F(1) + y * (F(1) + y * (F(1 / 2) + y * (F(1 / 6) + y * (F(1 / 24) + y * F(1 / 120)))))
    p *= p
    p *= p
    p *= p
    return p * p


@kernel
def pool_mixtures(scores: np.ndarray, offsets: np.ndarray, peaks: np.ndarray, sums: np.ndarray) -> None:
    """Scores are Gaussians x frames. A pdf's log-likelihood is its peak + log(its sum)."""
    frames = scores.shape[1]
    for pdf in range(len(offsets) - 1):
        peak, total = peaks[pdf], sums[pdf]
        for t in range(frames):
            peak[t], total[t] = -FAR, 0
        for g in range(offsets[pdf], offsets[pdf + 1]):
            row = scores[g]
            for t in range(frames):
                peak[t] = max(peak[t], row[t])
        for g in range(offsets[pdf], offsets[pdf + 1]):
            row = scores[g]
            for t in range(frames):
                total[t] += _exp_negative(row[t] - peak[t])


@kernel
def add_half_squares(scores: np.ndarray, residuals: np.ndarray) -> None:
    """`residuals` is Gaussians x rank x frames."""
    for g in range(len(scores)):
        row = scores[g]
        for k in range(residuals.shape[1]):
            residual = residuals[g, k]
            for t in range(len(row)):
                row[t] += F(0.5) * residual[t] * residual[t]


@kernel
def add_bounded_gains(scores: np.ndarray, pulls: np.ndarray, inverses: np.ndarray) -> None:
    """Add max over d >= 0 of b'd - d'Hd / 2, exactly: the best feasible solution over all supports.

    `pulls` (b) is Gaussians x m x frames; inverses[g, s] inverts H on the support with bit mask s.
    """
    size, frames = pulls.shape[1], pulls.shape[2]
    best, gain, step = np.empty(frames, F), np.empty(frames, F), np.empty(frames, F)
    for g in range(len(scores)):
        best[:] = 0
        for support in range(1, 1 << size):
            gain[:] = 0
            for i in range(size):
                if support >> i & 1:
                    step[:] = 0
                    for j in range(size):
                        if support >> j & 1:
                            factor, pull = inverses[g, support, i, j], pulls[g, j]
                            for t in range(frames):
                                step[t] += factor * pull[t]
                    pull = pulls[g, i]
                    for t in range(frames):
                        gain[t] += F(0.5) * step[t] * pull[t] if step[t] >= 0 else -FAR
            for t in range(frames):
                best[t] = max(best[t], gain[t])
        row = scores[g]
        for t in range(frames):
            row[t] += best[t]


@kernel
def _mixture(
    params: np.ndarray, first: int, last: int, design: np.ndarray, t: int, shares: np.ndarray
) -> np.float32:
    """One pdf's log-likelihood at one frame. Leaves its Gaussians' unnormalized shares in `shares`."""
    peak, count = -FAR, last - first
    for g in range(count):
        score = F(0)
        for d in range(params.shape[1]):
            score += params[U(first + g), d] * design[U(t), d]
        shares[g] = score
        peak = max(peak, score)
    total = F(0)
    for g in range(count):
        shares[g] = _exp_negative(shares[g] - peak)
        total += shares[g]
    return F(peak + np.log(total))


@kernel
def score_path(
    params: np.ndarray, offsets: np.ndarray, design: np.ndarray, pdfs: np.ndarray, prune: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Log-likelihood of each frame in its pdf, and Gaussian posteriors above `prune` as CSR arrays."""
    widest = 0
    for pdf in range(len(offsets) - 1):
        widest = max(widest, offsets[pdf + 1] - offsets[pdf])
    frames, room = len(pdfs), len(pdfs) * widest if prune < 1 else 0
    shares, likes = np.empty(widest, F), np.empty(frames, F)
    starts, gaussians, posteriors = np.zeros(frames + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    used = 0
    for t in range(frames):
        first, last = offsets[pdfs[t]], offsets[pdfs[t] + 1]
        likes[t] = _mixture(params, first, last, design, t, shares)
        if room:
            kept = 0.0
            for g in range(last - first):
                kept += shares[g] if shares[g] > prune else 0
            for g in range(last - first):
                gaussians[used], posteriors[used] = first + g, shares[g] / kept
                used += shares[g] > prune
            starts[t + 1] = used
    return likes, starts, gaussians[:used], posteriors[:used]


# The search's passes choose by arithmetic, not by branches: mispredictions took most of its time.
# A token is one int64, its cost above its trace entry, so `min` picks the better of two.


@inline
def _ordered(bits: np.int32) -> np.int32:
    """A float's bits <-> an integer that sorts as the float does."""
    return np.int32(bits ^ (bits >> 31 & 0x7FFFFFFF))


@inline
def _cost_of(token: int) -> np.float32:
    return np.int32(_ordered(np.int32(token >> 32))).view(np.float32)


@kernel
def _with_room(trace: np.ndarray, used: int, needed: int) -> np.ndarray:
    larger = np.empty((max(2 * (used + needed), _TRACE_ENTRIES), 2), np.int32)
    for entry in range(used):
        larger[entry, 0], larger[entry, 1] = trace[entry, 0], trace[entry, 1]
    return larger


@kernel
def _collect(trace: np.ndarray, spare: np.ndarray, front: np.ndarray, count: int) -> int:
    """Copy to `spare` the entries that the front leads back to, and return their number."""
    kept = 1
    for index in range(count):
        entry, last = front[index, 2], -1
        while True:
            earlier = trace[entry, 0]
            place = 0 if entry == 0 else -earlier if earlier < 0 else kept
            if last < 0:
                front[index, 2] = place
            else:
                spare[last, 0] = place
            if place < kept:
                break
            spare[kept, 1], trace[entry, 0] = trace[entry, 1], -kept
            entry, last, kept = earlier, kept, kept + 1
    return kept


@kernel
def _beam_for(
    costs: np.ndarray, count: int, best: np.float32, beam: np.float32, max_active: int
) -> np.float32:
    """The beam, narrowed until about `max_active` tokens are inside it."""
    if count <= max_active:
        return beam
    histogram, scale = np.zeros(_BINS + 1, np.int32), F(_BINS) / beam
    for token in range(count):
        histogram[U(min((costs[token] - best) * scale, F(_BINS)))] += 1
    inside = 0
    for index in range(_BINS):
        inside += histogram[index]
        if inside >= max_active:
            return F((index + 1) / scale)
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
        first, last, entry, so_far = front[index, 0], front[index, 1], front[index, 2], front_costs[index]
        # Most states have two arcs or fewer, so going in pairs makes the loop's end predictable.
        while True:
            for step in range(2):
                arc = U(first + step)
                cost = so_far + weights[arc] - scale * likes[U(arcs[arc, 1])] + FAR * F(first + step >= last)
                trace[U(found), 0], trace[U(found), 1], costs[U(found)] = entry, arc, cost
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
    """Each state keeps its best arrival. Improved states that have epsilon arcs go into `pending`."""
    waiting, bits = 0, costs.view(np.int32)
    for index in range(found):
        state = U(arcs[U(trace[U(used + index), 1]), 0])
        old, new = tokens[state], np.int64(_ordered(bits[index])) << 32 | used + index
        tokens[state], states[U(count)], pending[U(waiting)] = min(old, new), state, state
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
    for index in range(count):
        for arc in range(U(front[index, 0]), U(front[index, 1])):
            pdf = U(arcs[arc, 1])
            if scored_at[pdf] != t + 1:
                likes[pdf] = _mixture(params, offsets[pdf], offsets[pdf + 1], design, t, shares)
                scored_at[pdf] = t + 1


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
    max_active: int,
    tokens: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Beam search. Returns the best path's arcs, and whether it ends in a final state.

    State s has epsilon arcs from spans[2s] to spans[2s + 1], then emitting arcs up to spans[2s + 2].
    An arc is (next state, pdf); two spare ones end the list. `frames` holds log-likelihoods by pdf; or,
    if `params` has rows, design rows to be scored on demand. `tokens` is scratch space by state, all
    NO_TOKEN before and after.
    """
    size, on_demand = len(finals) + 1, len(params) > 0
    states, pending, entries = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    # A row of the front is (first arc, end of arcs, trace entry).
    front, front_costs = np.empty((size, 3), np.int32), np.empty(size, F)
    costs, shares = np.empty(max(size, len(arcs)), F), np.empty(len(params), F)
    likes = np.zeros(len(offsets) if on_demand else frames.shape[1], F)
    scored_at = np.zeros(len(offsets), np.int32)
    # A trace entry is (earlier entry, arc); entry 0 is the root.
    trace, spare = np.empty((_TRACE_ENTRIES, 2), np.int32), np.empty((_TRACE_ENTRIES, 2), np.int32)
    used, count, waiting, limit = 1, 1, 1, beam
    states[0], pending[0], tokens[start] = start, start, 0
    for t in range(len(frames) + 1):
        while waiting:
            needed = 1
            for index in range(waiting):
                state = U(pending[index])
                first, last, token = spans[U(2 * state)], spans[U(2 * state + 1)], tokens[state]
                front[index, 0], front[index, 1], front[index, 2] = first, last, np.int32(token)
                front_costs[index], needed = _cost_of(token), needed + last - first
            if used + needed > len(trace):
                trace = _with_room(trace, used, needed)
            found, _ = _follow(
                front, front_costs, waiting, arcs, weights, likes, F(0), limit, FAR, trace[used:], costs
            )
            count, waiting = _merge(trace, costs, used, found, spans, arcs, tokens, states, count, pending)
            used += found

        leader = NO_TOKEN
        for index in range(count):
            token = tokens[U(states[index])]
            tokens[U(states[index])], leader = NO_TOKEN, min(leader, token)
            costs[index], entries[index] = _cost_of(token), np.int32(token)
        if t == len(frames) or count == 0:
            break
        best = _cost_of(leader)
        width = _beam_for(costs, count, best, beam, max_active)
        live, needed, top = 0, 1, 0
        for index in range(count):
            state, cost = U(states[index]), costs[index] - best
            first, last = spans[U(2 * state + 1)], spans[U(2 * state + 2)]
            front[U(live), 0], front[U(live), 1], front[U(live), 2] = first, last, entries[index]
            front_costs[U(live)], needed = cost, needed + last - first
            top = live if cost <= 0 and first < last else top
            live += (cost < width) & (first < last)
        if used + 2 * needed > len(trace):
            if len(spare) < len(trace):
                spare = np.empty_like(trace)
            trace, spare, used = spare, trace, _collect(trace, spare, front, live)
            if 2 * (used + 2 * needed) > len(trace):
                trace = _with_room(trace, used, 4 * needed + used)

        row = likes if on_demand else frames[t]
        if on_demand:
            _score_front(front, live, arcs, params, offsets, frames, t, likes, scored_at, shares)
        # The best token is tried first, so that the limit is tight from the start.
        width = min(beam, width + F(0.5))
        _, limit = _follow(
            front[top:], front_costs[top:], min(live, 1), arcs, weights, row, scale, FAR / F(2), width,
            trace[used:], costs,
        )  # fmt: skip
        found, limit = _follow(
            front, front_costs, live, arcs, weights, row, scale, limit, width, trace[used:], costs
        )
        count, waiting = _merge(trace, costs, used, found, spans, arcs, tokens, states, 0, pending)
        used += found

    winner, lowest, complete = 0, FAR, False
    for index in range(count):
        final = finals[states[index]] < FAR
        cost = costs[index] + (finals[states[index]] if final else F(0))
        if (final and not complete) or (final == complete and cost < lowest):
            winner, lowest, complete = entries[index], cost, final
    length, entry = 0, winner
    while entry:
        length, entry = length + 1, trace[entry, 0]
    path = np.empty(length, np.int32)
    for index in range(length - 1, -1, -1):
        path[index], winner = trace[winner, 1], trace[winner, 0]
    return path, complete


@njit(cache=True)
def update_rows(
    rows: np.ndarray,
    inverse: np.ndarray,
    precisions: np.ndarray,
    k: np.ndarray,
    count: float,
    iterations: int,
) -> None:
    """Maximize count log|A| + sum_i (w_i . k_i - w_i' G_i w_i / 2) over each row w_i in turn.

    `precisions` holds each G_i inverted. `inverse` is inv(A), and is kept so by rank-one updates.
    """
    size, width = rows.shape
    along, towards, change = np.empty(width), np.empty(width), np.empty(size)
    for _ in range(iterations):
        for i in range(size):
            for a in range(width):
                along[a], towards[a] = 0, 0
                for b in range(size):
                    along[a] += precisions[i, a, b] * inverse[b, i]
                for b in range(width):
                    towards[a] += precisions[i, a, b] * k[i, b]
            e1, e2 = 0.0, 0.0
            for b in range(size):
                e1, e2 = e1 + inverse[b, i] * along[b], e2 + inverse[b, i] * towards[b]
            # Of the two roots, the one on the side of e2 gives the larger determinant.
            root = np.sqrt(e2 * e2 + 4 * e1 * count)
            alpha = ((root if e2 >= 0 else -root) - e2) / (2 * e1)
            change[:] = 0
            for a in range(width):
                step = alpha * along[a] + towards[a] - rows[i, a]
                rows[i, a] += step
                for b in range(size if a < size else 0):
                    change[b] += step * inverse[a, b]
            for a in range(size):
                factor = inverse[a, i] / (1 + change[i])
                for b in range(size):
                    inverse[a, b] -= factor * change[b]
