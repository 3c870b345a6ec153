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
_BINS = 128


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


@kernel
def _compact(
    trace: np.ndarray, used: int, backs: np.ndarray, count: int, needed: int
) -> tuple[np.ndarray, int]:
    """Drop trace entries that no live token leads back to, and leave room for `needed` more."""
    moved = np.zeros(used, np.int32)
    for token in range(count):
        moved[backs[token]] = 1
    for entry in range(used - 1, 0, -1):
        if moved[entry]:
            moved[trace[entry, 0]] = 1
    moved[0], kept = 0, 1
    for entry in range(1, used):
        if moved[entry]:
            trace[kept, 0], trace[kept, 1] = moved[trace[entry, 0]], trace[entry, 1]
            moved[entry], kept = kept, kept + 1
    for token in range(count):
        backs[token] = moved[backs[token]]
    if 2 * (kept + needed) > len(trace):
        larger = np.empty((4 * (kept + needed), 2), np.int32)
        for entry in range(kept):
            larger[entry, 0], larger[entry, 1] = trace[entry, 0], trace[entry, 1]
        trace = larger
    return trace, kept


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
    slots: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Beam search. Returns the best path's arcs, and whether it ends in a final state.

    State s has epsilon arcs from spans[2s] to spans[2s + 1], then emitting arcs up to spans[2s + 2].
    An arc is (next state, pdf). `frames` holds log-likelihoods by pdf; or, if `params` has rows,
    design rows to be scored on demand. `slots` is scratch space by state, all -1 before and after.
    """
    size, on_demand = len(finals), len(params) > 0
    states, costs, backs, vias = (
        np.empty(size, np.int32),
        np.empty(size, F),
        np.empty(size, np.int32),
        np.empty(size, np.int32),
    )
    live_states, live_costs, live_backs = (
        np.empty(size, np.int32),
        np.empty(size, F),
        np.empty(size, np.int32),
    )
    pending, waiting = np.empty(size + 1, np.int32), np.zeros(size, np.bool_)
    scored_at, likes, shares = (
        np.zeros(len(offsets), np.int32),
        np.empty(len(offsets), F),
        np.empty(len(params), F),
    )
    # A trace entry is (earlier entry, arc); entry 0 is the root.
    trace, used = np.zeros((1, 2), np.int32), 1
    trace, used = _compact(trace, used, backs, 0, 1 << 16)
    states[0], costs[0], backs[0], vias[0], slots[start] = start, 0, 0, -1, 0
    count, limit, width = 1, beam, beam
    for t in range(len(frames) + 1):
        depth = 0
        for token in range(count):
            state = U(states[token])
            if spans[U(2 * state)] < spans[U(2 * state + 1)] and costs[token] < limit:
                pending[depth], waiting[token], depth = token, True, depth + 1
        while depth:
            depth -= 1
            source = U(pending[depth])
            waiting[source] = False
            if used + 1 >= len(trace):
                trace, used = _compact(trace, used, backs, count, count)
            trace[used, 0], trace[used, 1] = backs[source], vias[source]
            state, used = U(states[source]), used + 1
            for arc in range(U(spans[U(2 * state)]), U(spans[U(2 * state + 1)])):
                cost = costs[source] + weights[arc]
                if cost < limit:
                    target = U(arcs[arc, 0])
                    slot = slots[target]
                    if slot < 0:
                        slot, slots[target], states[count], count = count, count, target, count + 1
                    elif cost >= costs[U(slot)]:
                        continue
                    costs[U(slot)], backs[U(slot)], vias[U(slot)] = cost, used - 1, arc
                    if spans[U(2 * target)] < spans[U(2 * target + 1)] and not waiting[U(slot)]:
                        pending[depth], waiting[U(slot)], depth = slot, True, depth + 1

        best = FAR
        for token in range(count):
            slots[U(states[token])] = -1
            best = min(best, costs[token])
        if t == len(frames) or count == 0:
            break
        width = _beam_for(costs, count, best, beam, max_active)
        if used + count + 1 >= len(trace):
            trace, used = _compact(trace, used, backs, count, count)
        live, leader = 0, 0
        for token in range(count):
            cost = costs[token] - best
            trace[U(used), 0], trace[U(used), 1] = backs[token], vias[token]
            live_states[U(live)], live_costs[U(live)], live_backs[U(live)] = states[token], cost, used
            leader = live if cost <= 0 else leader
            live += cost < width
            used += cost < width
        # The best token goes first, so that the limit is tight from the start.
        live_states[0], live_states[leader] = live_states[leader], live_states[0]
        live_costs[0], live_costs[leader] = live_costs[leader], live_costs[0]
        live_backs[0], live_backs[leader] = live_backs[leader], live_backs[0]

        count, limit, width = 0, FAR, min(beam, width + F(0.5))
        for token in range(live):
            state, so_far, back = U(live_states[token]), live_costs[token], live_backs[token]
            for arc in range(U(spans[U(2 * state + 1)]), U(spans[U(2 * state + 2)])):
                pdf = U(arcs[arc, 1])
                if on_demand:
                    if scored_at[pdf] != t + 1:
                        likes[pdf] = _mixture(params, offsets[pdf], offsets[pdf + 1], frames, t, shares)
                        scored_at[pdf] = t + 1
                    like = likes[pdf]
                else:
                    like = frames[U(t), pdf]
                cost = so_far + weights[arc] - scale * like
                if cost < limit:
                    limit = min(limit, cost + width)
                    target = U(arcs[arc, 0])
                    slot = slots[target]
                    if slot < 0:
                        slot, slots[target], states[U(count)], count = count, count, target, count + 1
                    elif cost >= costs[U(slot)]:
                        continue
                    costs[U(slot)], backs[U(slot)], vias[U(slot)] = cost, back, arc

    winner, lowest, complete = -1, FAR, False
    for token in range(count):
        final = finals[states[token]] < FAR
        cost = costs[token] + (finals[states[token]] if final else F(0))
        if (final and not complete) or (final == complete and cost < lowest):
            winner, lowest, complete = token, cost, final
    if winner < 0:
        return np.empty(0, np.int32), False
    trace[used, 0], trace[used, 1] = backs[winner], vias[winner]
    length, entry = 0, used
    while trace[entry, 1] >= 0 and entry:
        length, entry = length + 1, trace[entry, 0]
    path, entry = np.empty(length, np.int32), used
    for index in range(length - 1, -1, -1):
        path[index], entry = trace[entry, 1], trace[entry, 0]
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
