"""A change of duration that keeps pitch and formants: waveform-similarity overlap-add (WSOLA).

The method is that of Verhelst and Roelands (1993). It needs no pitch track, so noise and creaky
voice do not derail it.
"""

from collections.abc import Iterator

import numpy as np

from steps_py.frontend.waveform.signals import Signal, zero_padded

HOP_SECONDS = 0.010
# Two stretches of this length hold a period of the lowest voice, 60 Hz, so a match can always be found.
REACH_SECONDS = 0.0085
_SEARCH_RATE = 8000  # Hz; the coarse search looks at about this many samples a second
_HOPS_IN_BLOCK = 500


def _best_match(samples: np.ndarray, wanted: np.ndarray, first: int, last: int, step: int) -> int:
    """Return the start, among `first`, `first + step` ... `last`, of the stretch most like `wanted`.

    Likeness is the normalized cross-correlation over every `step`-th sample.
    """
    template = wanted[::step]
    region = samples[first : last + len(wanted) : step]
    products = np.correlate(region, template)
    running = np.zeros(len(region) + 1)
    np.cumsum(region * region, out=running[1:])
    energies = running[len(template) :] - running[: -len(template)]
    return first + step * int(np.argmax(products / np.sqrt(energies + 1e-9)))


def _next_start(samples: np.ndarray, natural: int, nominal: int, size: int, reach: int, step: int) -> int:
    """Return where to cut the next piece of `size` samples, within `reach` of `nominal`.

    `natural` is where the last piece would go on. If that is within reach, no splice is needed.
    """
    if abs(natural - nominal) <= reach:
        return natural
    wanted = samples[natural : natural + size]
    if not wanted.any():
        return nominal
    best = _best_match(samples, wanted, nominal - reach, nominal + reach, step)
    if step == 1:
        return best
    return _best_match(
        samples, wanted, max(best - step, nominal - reach), min(best + step, nominal + reach), 1
    )


def time_scaled(signal: Signal, sample_rate: float, factor: float, length: int) -> Iterator[np.ndarray]:
    """Yield, in blocks, the first `length` samples of `signal` made `factor` times as long.

    Output sample n comes from within REACH_SECONDS of input sample n / factor, give or take the
    drift inside one hop, however long the signal is.
    """
    hop = max(round(HOP_SECONDS * sample_rate), 1)
    reach = round(REACH_SECONDS * sample_rate)
    step = max(int(sample_rate // _SEARCH_RATE), 1)
    fade_in = (np.sin(np.pi / 2 * (np.arange(hop) + 0.5) / hop) ** 2).astype(np.float32)
    hops = -(-length // hop)
    natural = 0
    for first in range(0, hops, _HOPS_IN_BLOCK):
        numbers = np.arange(first, min(first + _HOPS_IN_BLOCK, hops))
        # The middle of each hop, not its start, is put at the right time.
        nominals = np.round((numbers + 0.5) * hop / factor - hop / 2).astype(int)
        offset = min(natural, int(nominals[0]) - reach)
        stop = max(natural, int(nominals[-1]) + reach) + 3 * hop
        samples = zero_padded(signal, offset, stop).astype(np.float64)
        block = np.empty((len(numbers), hop), np.float32)
        for row, nominal in zip(block, nominals.tolist(), strict=True):
            old = natural - offset
            new = _next_start(samples, old, nominal - offset, 2 * hop, reach, step)
            row[:] = samples[old : old + hop]
            if new != old:
                row += fade_in * (samples[new : new + hop] - row)
            natural = offset + new + hop
        yield block.ravel()[: length - first * hop]
