"""The probability that each recognized word is right, from a lattice.

The method is that of Xu, Povey, Mangu and Zhu (2011), as in Kaldi's lattice-to-ctm-conf. A hypothesis is a
row of slots: its words, with an empty slot on each side of each. Every path is aligned to the slots by edit
distance, which gives each word's probability in each slot.
"""

import logging

import numpy as np

from steps_py.acoustic.lattice import kernels
from steps_py.acoustic.lattice.word_lattice import Lattice

log = logging.getLogger(__name__)

_MOST_CELLS = 20_000_000  # states x slots: 320 MB


def _small_enough(lattice: Lattice, slots: int, lm_weight: float, penalty: float) -> Lattice:
    """Prune the lattice of a very long utterance until its alignment fits in memory."""
    pruned = lattice
    beam = 8.0
    while pruned.num_states * slots > _MOST_CELLS and beam > 0.01:
        beam *= 0.7
        pruned = pruned.pruned(beam, lm_weight, penalty)
    if pruned is not lattice:
        log.warning("a lattice of %d words is pruned to beam %.2f for its confidences", slots // 2, beam)
    return pruned


def word_confidences(
    lattice: Lattice, words: np.ndarray, lm_weight: float, penalty: float = 0.0
) -> np.ndarray:
    """Return the posterior probability of each of `words`, which are usually the best path's.

    These are the confidences of lattice-to-ctm-conf --decode-mbr=false.
    """
    lattice = _small_enough(lattice, 2 * len(words) + 1, lm_weight, penalty)
    arcs = lattice.arcs
    # Words go by their index here, and the first entry, 0, is the empty slot.
    vocabulary = np.unique(np.concatenate([[0], words, arcs["word"]]))
    slots = np.zeros(2 * len(words) + 1, np.int64)
    slots[1::2] = np.searchsorted(vocabulary, words)
    costs = lattice.costs(lm_weight, penalty)
    before, _ = kernels.costs_around(arcs, costs, lattice.num_states, True)
    arrival_shares = np.exp(before[arcs["target"]] - before[arcs["source"]] - costs)
    posteriors = np.zeros((len(slots), len(vocabulary)))
    arc_words = np.searchsorted(vocabulary, arcs["word"])
    kernels.slot_posteriors(arcs, arc_words, arrival_shares, lattice.num_states, slots, posteriors)
    return np.minimum(posteriors[np.arange(1, len(slots), 2), slots[1::2]], 1)
