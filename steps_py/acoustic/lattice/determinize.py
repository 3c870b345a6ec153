"""From the arcs that a search kept to a word lattice: one path, the best, for each word sequence."""

import logging
from typing import NamedTuple

import numpy as np

from steps_py.acoustic.lattice import determinize_kernels as kernels
from steps_py.acoustic.lattice.word_lattice import ARC, Lattice

log = logging.getLogger(__name__)

_FIRST_CELLS = 1 << 19
_MOST_CELLS = 1 << 22  # at most about 200 MB, with the tables that grow with it
_CELLS_PER_FRAME = 400  # the limit for long recordings


class Links(NamedTuple):
    """A state-level lattice, with an entry in each array for each link.

    Links lead from node 0 upward to the last node, and those into it carry the final costs.
    """

    source: np.ndarray
    target: np.ndarray
    word: np.ndarray  # 0 for none
    id: np.ndarray  # a transition id, or 0 for a link that reads no frame
    graph: np.ndarray
    acoustic: np.ndarray


def _laid_out(links: Links, scale: float, penalty: float) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the links as the kernel takes them, where each node's links begin, and the end's label."""
    last = int(links.target.max())
    end_label = int(links.word.max()) + 1
    labels = np.where(links.target == last, end_label, links.word)
    groups = 2 * links.source + (labels > 0)
    order = np.argsort(groups, kind="stable")
    # A new node 0 and link 0 come before the start, so every number moves up by one.
    table = np.zeros(len(order) + 1, kernels.LINK)
    table["target"][0] = 1
    rest = table[1:]
    rest["source"] = links.source[order] + 1
    rest["target"] = links.target[order] + 1
    rest["label"] = labels[order]
    rest["id"] = links.id[order]
    rest["graph"] = links.graph[order]
    rest["acoustic"] = links.acoustic[order]
    rest["cost"] = (links.graph + scale * links.acoustic.astype(np.float64) + penalty * (links.word > 0))[
        order
    ]
    counts = np.bincount(groups, minlength=2 * (last + 1))
    firsts = np.cumsum(np.concatenate([[0, 0, 1], counts])).astype(np.int32)
    return table, firsts, end_label


def determinize(links: Links, scale: float, penalty: float, beam: float, frames: int) -> Lattice:
    """Return the word lattice that has the best path of every word sequence within `beam` of the best.

    A path costs graph + `scale` x acoustic + `penalty` for each word. The lattice holds the first two
    apart and unscaled, and no penalty. If it would not fit in memory, the beam narrows, with a warning.
    """
    table, firsts, end_label = _laid_out(links, scale, penalty)
    visits = np.empty(len(firsts) // 2, kernels.VISIT)
    room = _FIRST_CELLS
    most = max(_MOST_CELLS, _CELLS_PER_FRAME * frames)
    used_beam = beam
    while True:
        cells = np.empty(room + len(table), kernels.CELL)
        tips = np.empty(room + len(table), kernels.TIP)
        steps = np.empty(room // 8, kernels.STEP)
        count, earliest, covered = kernels.explore(
            table, firsts, end_label, used_beam, visits, cells, tips, steps
        )
        if count >= 0:
            break
        if room >= most and covered > 1e-3:
            used_beam = 0.9 * covered
        else:
            room *= 2 if room >= most // 2 else 4
    if used_beam < beam:
        log.warning("a lattice of %d frames is too large at beam %g, and has %.2f", frames, beam, used_beam)

    # A state's earliest node rises along every arc. State 0 and step 0 only lead into the start.
    number = np.empty(len(earliest), np.int32)
    number[np.argsort(earliest, kind="stable")] = np.arange(len(earliest)) - 1
    steps = steps[1:count]
    steps = steps.take(np.argsort(number[steps["source"]], kind="stable"))
    arcs = np.empty(len(steps), ARC)
    arcs["source"] = number[steps["source"]]
    arcs["target"] = number[steps["target"]]
    arcs["word"] = np.where(steps["label"] == end_label, 0, steps["label"])
    return Lattice(arcs, kernels.spell_out(steps, cells, table, arcs))
