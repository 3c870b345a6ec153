"""The inner loops of scoring and fMLLR, compiled by Numba on first use and cached on disk.

Numba's cache does not see changes in another file: after editing `mixture`, touch search_kernels.py.
"""

import numpy as np

from steps_py.compiled import compiled

_FAST = {"reassoc", "contract", "arcp", "nsz", "afn", "nnan", "ninf"}
kernel = compiled(fastmath=_FAST, error_model="numpy")
inline = compiled(fastmath=_FAST, error_model="numpy", inline="always")

FAR = np.float32(1e30)  # stands for infinity, which fast math rules out
F = np.float32
U = np.uint32  # an unsigned index spares the test for negative ones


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
    """Sum each pdf's Gaussians, so that its log-likelihood is its peak + log(its sum).

    `scores` is Gaussians x frames; `peaks` and `sums`, which are filled in, are pdfs x frames.
    """
    frames = scores.shape[1]
    for pdf in range(len(offsets) - 1):
        peak = peaks[pdf]
        total = sums[pdf]
        for t in range(frames):
            peak[t] = -FAR
            total[t] = 0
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
    """Add half the squared length of `residuals` (Gaussians x rank x frames) to `scores`."""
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
    size = pulls.shape[1]
    frames = pulls.shape[2]
    best = np.empty(frames, F)
    gain = np.empty(frames, F)
    step = np.empty(frames, F)
    for g in range(len(scores)):
        best[:] = 0
        for support in range(1, 1 << size):
            gain[:] = 0
            for i in range(size):
                if support >> i & 1:
                    step[:] = 0
                    for j in range(size):
                        if support >> j & 1:
                            factor = inverses[g, support, i, j]
                            pull = pulls[g, j]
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
def mixture(
    params: np.ndarray, first: int, last: int, design: np.ndarray, t: int, shares: np.ndarray
) -> np.float32:
    """Return one pdf's log-likelihood at frame t; leave its Gaussians' unnormalized shares in `shares`."""
    peak = -FAR
    count = last - first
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
    """Return each frame's log-likelihood in its pdf, and Gaussian posteriors above `prune` as CSR arrays."""
    widest = 0
    for pdf in range(len(offsets) - 1):
        widest = max(widest, offsets[pdf + 1] - offsets[pdf])
    frames = len(pdfs)
    room = frames * widest if prune < 1 else 0
    shares = np.empty(widest, F)
    likes = np.empty(frames, F)
    starts = np.zeros(frames + 1, np.int32)
    gaussians = np.empty(room, np.int32)
    posteriors = np.empty(room)
    used = 0
    for t in range(frames):
        first = offsets[pdfs[t]]
        last = offsets[pdfs[t] + 1]
        likes[t] = mixture(params, first, last, design, t, shares)
        if room:
            kept = 0.0
            for g in range(last - first):
                kept += shares[g] if shares[g] > prune else 0
            for g in range(last - first):
                gaussians[used] = first + g
                posteriors[used] = shares[g] / kept
                used += shares[g] > prune
            starts[t + 1] = used
    return likes, starts, gaussians[:used], posteriors[:used]


@compiled()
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
    along = np.empty(width)
    towards = np.empty(width)
    change = np.empty(size)
    for _ in range(iterations):
        for i in range(size):
            for a in range(width):
                along[a] = towards[a] = 0
                for b in range(size):
                    along[a] += precisions[i, a, b] * inverse[b, i]
                for b in range(width):
                    towards[a] += precisions[i, a, b] * k[i, b]
            e1 = e2 = 0.0
            for b in range(size):
                e1 += inverse[b, i] * along[b]
                e2 += inverse[b, i] * towards[b]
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
