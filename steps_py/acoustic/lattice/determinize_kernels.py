# Numba checks the kernels' types, and to it a NumPy integer is an int.
# mypy: disable-error-code="assignment, arg-type, misc"
"""The inner loops that make a word lattice, compiled by Numba.

This is pruned determinization (Povey et al., 2012, "Generating exact lattices in the WFST framework"),
with paths in place of strings of transition ids:

- A *node* is a state of the graph at one frame, and a *link* is an arc between two nodes.
- A *cell* is a path from the start: an earlier cell and one more link. Cells form a tree.
- A *tip* is a cell and a link with a word that could follow it. A state of the lattice is the set of tips
  that one word sequence leads to, and its *anchor* is the last cell that all of them share.
- An arc of the lattice is the path from one anchor to the next, so its costs are those of its own frames.

Two sets of tips are one state if their paths from the anchor on are the same, which a 64-bit hash decides.
"""

import heapq

import numpy as np

from steps_py.acoustic.model.kernels import U, inline, kernel

# `label` is a word's number, 0 for none; `cost` is the sum that the search minimized.
LINK = np.dtype(
    [("source", "i4"), ("target", "i4"), ("label", "i4"), ("id", "i4"),
     ("graph", "f4"), ("acoustic", "f4"), ("cost", "f8")],
    align=True,
)  # fmt: skip
CELL = np.dtype([("parent", "i4"), ("link", "i4"), ("cost", "f8"), ("hash", "u8")], align=True)
TIP = np.dtype([("cell", "i4"), ("link", "i4"), ("next", "i4")], align=True)
# An arc's path is in two pieces, each running from just after a cell `after` to a cell `last`.
STEP = np.dtype(
    [("source", "i4"), ("target", "i4"), ("label", "i4"), ("after", "i4", 2), ("last", "i4", 2)], align=True
)
# A node while the paths without words are followed: its best arrival is by `link`, from a cell `seed` or not.
VISIT = np.dtype(
    [("cost", "f8"), ("link", "i4"), ("seed", "i4"), ("cell", "i4"), ("needed", "i4")], align=True
)

_UNREACHED = 1e30


@kernel
def number_nodes(
    taken: np.ndarray,
    bounds: np.ndarray,
    sources: np.ndarray,
    arcs: np.ndarray,
    start: int,
    node_of: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two nodes of each arc taken, numbered so that links lead up, and the last frame's states.

    No states are returned if epsilon arcs form a cycle. `node_of` is scratch space by state.
    """
    ends = np.empty((len(taken), 2), np.int32)
    states = np.empty(len(taken) + 1, np.int32)
    depths = np.empty(len(taken) + 1, np.int32)
    ordered = np.empty(len(taken) + 1, np.int32)
    total = count = 0
    for t in range(len(bounds)):
        first = bounds[t, 0]
        middle = bounds[t, 1]
        stop = bounds[t + 1, 0] if t + 1 < len(bounds) else len(taken)
        for index in range(first, middle):
            ends[index, 0] = node_of[sources[taken[index]]]
        for index in range(first, stop):
            node_of[arcs[taken[index], 0]] = -1
        count = 0
        if t == 0:
            states[0] = start
            node_of[start] = depths[0] = 0
            count = 1
        for index in range(first, stop):
            state = arcs[taken[index], 0]
            if node_of[state] < 0:
                node_of[state] = count
                states[count] = state
                depths[count] = 0
                count += 1
        deepest = 0
        changed = True
        while changed:
            changed = False
            for index in range(middle, stop):
                depth = depths[node_of[sources[taken[index]]]] + 1
                target = node_of[arcs[taken[index], 0]]
                if depth > depths[target]:
                    depths[target] = depth
                    deepest = max(deepest, depth)
                    changed = True
            if deepest > count:
                return ends, ordered[:0]
        for depth in range(deepest + 1):
            for index in range(count):
                if depths[index] == depth:
                    node_of[states[index]] = total
                    ordered[total] = states[index]
                    total += 1
        for index in range(first, stop):
            ends[index, 1] = node_of[arcs[taken[index], 0]]
        for index in range(middle, stop):
            ends[index, 0] = node_of[sources[taken[index]]]
    return ends, ordered[total - count : total]


@inline
def _mixed(value: np.uint64) -> np.uint64:
    """Scramble 64 bits (the SplitMix64 generator's output function)."""
    value += np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ value >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ value >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return value ^ value >> np.uint64(31)


@kernel
def _identify(
    tips: np.ndarray, head: int, cells: np.ndarray, seen: np.ndarray, mark: int
) -> tuple[int, np.uint64]:
    """Return the anchor of the list of tips that starts at `head`, and the hash of their paths from it.

    `seen` is scratch space by cell, which does not yet hold `mark`.
    """
    anchor = tips[head].cell
    tip = head
    while tip >= 0:
        cell = tips[tip].cell
        # A parent's number is below its child's; a cell already seen descends from the anchor.
        while cell != anchor and (cell < anchor or seen[cell] != mark):
            if cell > anchor:
                seen[cell] = mark
                cell = cells[cell].parent
            else:
                seen[anchor] = mark
                anchor = cells[anchor].parent
        tip = tips[tip].next
    signature = np.uint64(0)
    tip = head
    while tip >= 0:
        path = cells[tips[tip].cell].hash - cells[anchor].hash
        signature += _mixed(path + _mixed(np.uint64(tips[tip].link)))
        tip = tips[tip].next
    return anchor, signature


@kernel
def _advance(
    head: int,
    links: np.ndarray,
    firsts: np.ndarray,
    visits: np.ndarray,
    reached: np.ndarray,
    order: np.ndarray,
    cells: np.ndarray,
    cell_count: int,
    tips: np.ndarray,
    tip_count: int,
) -> tuple[int, int]:
    """Take the word of the tips from `head`, then every link without a word; append the new cells and tips.

    Node n has links without words from firsts[2n], and with words from firsts[2n + 1] to firsts[2n + 2].
    The new tips form one list, in the order of their nodes. Returns the new numbers of cells and tips.
    """
    node = len(visits)
    waiting = 0
    tip = head
    while tip >= 0:
        link = links[tips[tip].link]
        cost = cells[tips[tip].cell].cost + link.cost
        visit = visits[link.target]
        if not reached[link.target] or cost < visit.cost:
            visit.cost = cost
            visit.link = tips[tip].link
            visit.seed = tips[tip].cell
        waiting += not reached[link.target]
        reached[link.target] = True
        node = min(node, link.target)
        tip = tips[tip].next
    count = 0
    while waiting:
        while not reached[U(node)]:
            node += 1
        reached[U(node)] = False
        waiting -= 1
        order[U(count)] = node
        count += 1
        here = visits[U(node)]
        here.needed = firsts[U(2 * node + 1)] < firsts[U(2 * node + 2)]
        for index in range(firsts[U(2 * node)], firsts[U(2 * node + 1)]):
            link = links[U(index)]
            target = U(link.target)
            visit = visits[target]
            if not reached[target] or here.cost + link.cost < visit.cost:
                visit.cost = here.cost + link.cost
                visit.link = index
                visit.seed = -1
            waiting += not reached[target]
            reached[target] = True

    # Only the paths that lead to a word become cells.
    for index in range(count - 1, -1, -1):
        visit = visits[U(order[index])]
        if visit.needed and visit.seed < 0:
            visits[U(links[U(visit.link)].source)].needed = 1
    for index in range(count):
        node = order[index]
        visit = visits[U(node)]
        if visit.needed:
            cell = cells[U(cell_count)]
            cell.parent = visit.seed if visit.seed >= 0 else visits[U(links[U(visit.link)].source)].cell
            cell.link = visit.link
            cell.cost = visit.cost
            cell.hash = cells[U(cell.parent)].hash + _mixed(np.uint64(visit.link))
            visit.cell = cell_count
            for word_link in range(firsts[U(2 * node + 1)], firsts[U(2 * node + 2)]):
                tips[tip_count].cell = cell_count
                tips[tip_count].link = word_link
                tips[tip_count].next = tip_count + 1
                tip_count += 1
            cell_count += 1
    tips[tip_count - 1].next = -1
    return cell_count, tip_count


@kernel
def _costs_to_end(links: np.ndarray, nodes: int) -> np.ndarray:
    """Return each node's least cost to the last node. Links are in the order of their sources."""
    to_end = np.full(nodes, _UNREACHED)
    to_end[nodes - 1] = 0
    for index in range(len(links) - 1, -1, -1):
        link = links[index]
        to_end[link.source] = min(to_end[link.source], link.cost + to_end[link.target])
    return to_end


@kernel
def explore(
    links: np.ndarray,
    firsts: np.ndarray,
    end_label: int,
    beam: float,
    visits: np.ndarray,
    cells: np.ndarray,
    tips: np.ndarray,
    steps: np.ndarray,
) -> tuple[int, np.ndarray, float]:
    """Find the lattice's arcs, those on the best paths first, and put them in `steps`.

    Link 0 leads into the start, and links with `end_label` lead to the last node. Returns the number of
    steps (-1 if a table filled up), each state's earliest node, and the beam that was covered. State 0
    comes before the start, and state 1 is the end.
    """
    nodes = len(visits)
    to_end = _costs_to_end(links, nodes)
    reached = np.zeros(nodes, np.bool_)
    order = np.empty(nodes, np.int32)
    seen = np.empty(len(cells), np.int32)
    heads = np.full(end_label + 1, -1, np.int32)
    lowest = np.empty(end_label + 1)
    labels = np.empty(end_label + 1, np.int32)
    anchors = np.empty(len(steps) + 2, np.int32)
    earliest = np.empty(len(steps) + 2, np.int32)
    step_of = {np.uint64(0): 0}  # by the hash of one word's tips: the first step that took them
    state_of = {np.uint64(0): 0}

    cells[0].parent = cells[0].link = seen[0] = 0
    cells[0].cost = 0
    cells[0].hash = 0
    tips[0].cell = tips[0].link = 0
    tips[0].next = -1
    anchors[0] = earliest[0] = 0
    earliest[1] = nodes
    cell_count = tip_count = np.int64(1)
    state_count = 2
    step_count = 0
    queue = [(to_end[0], 0, 0)]  # the best complete path's cost, the state, and the tips of one word
    while queue:
        priority, source, head = heapq.heappop(queue)
        if step_count == len(steps) or cell_count + nodes > len(cells) or tip_count + len(links) > len(tips):
            return -1, earliest, priority - to_end[0]
        step = steps[step_count]
        step_count += 1
        step.source = source
        step.label = links[tips[head].link].label
        step.after[0] = anchors[source]
        if step.label == end_label:
            best = _UNREACHED
            while head >= 0:
                cost = cells[tips[head].cell].cost + links[tips[head].link].cost
                if cost < best:
                    best = cost
                    step.last[0] = cells[cell_count].parent = tips[head].cell
                    cells[cell_count].link = tips[head].link
                head = tips[head].next
            step.target = 1
            step.after[1] = step.last[0]
            step.last[1] = cell_count
            cell_count += 1
            continue

        anchor, signature = _identify(tips, head, cells, seen, 2 * step_count)
        step.last[0] = anchor
        if signature in step_of:
            twin = steps[step_of[signature]]
            step.target = twin.target
            step.after[1] = twin.after[1]
            step.last[1] = twin.last[1]
            continue
        step_of[signature] = step_count - 1
        step.after[1] = anchor

        first_cell = cell_count
        first_tip = tip_count
        cell_count, tip_count = _advance(
            head, links, firsts, visits, reached, order, cells, cell_count, tips, tip_count
        )
        seen[first_cell:cell_count] = 0
        anchor, signature = _identify(tips, first_tip, cells, seen, 2 * step_count + 1)
        if source == 0:
            anchor = 0  # what all paths share at first goes on the start's own arcs
        step.last[1] = anchor
        if signature in state_of:
            step.target = state_of[signature]
            cell_count = max(first_cell, anchor + 1)
            tip_count = first_tip
            continue
        step.target = state_of[signature] = state_count
        anchors[state_count] = anchor
        earliest[state_count] = links[tips[first_tip].link].source

        # Sort the new tips into one list for each word, and queue the words that lie within the beam.
        label_count = 0
        for tip in range(first_tip, tip_count):
            link = links[tips[tip].link]
            if heads[link.label] < 0:
                labels[label_count] = link.label
                lowest[link.label] = _UNREACHED
                label_count += 1
            through = cells[tips[tip].cell].cost + link.cost + to_end[link.target]
            lowest[link.label] = min(lowest[link.label], through)
            tips[tip].next = heads[link.label]
            heads[link.label] = tip
        # The margin keeps the path that led here, whatever the rounding.
        limit = max(to_end[0] + beam, priority + 1e-7)
        for label in labels[:label_count]:
            if lowest[label] <= limit:
                heapq.heappush(queue, (lowest[label], state_count, np.int64(heads[label])))
            heads[label] = -1
        state_count += 1
    return step_count, earliest[:state_count], beam


@kernel
def spell_out(steps: np.ndarray, cells: np.ndarray, links: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    """Fill in each arc's costs and number of frames, and return the arcs' transition ids, end to end."""
    ids = np.empty(1 << 16, np.int32)
    used = 0
    for index in range(len(steps) - 1, -1, -1):
        if used + len(links) > len(ids):
            larger = np.empty(2 * (used + len(links)), np.int32)
            for place in range(used):
                larger[place] = ids[place]
            ids = larger
        first = used
        graph = acoustic = 0.0
        for piece in range(1, -1, -1):
            cell = steps[index].last[piece]
            while cell != steps[index].after[piece]:
                link = links[U(cells[U(cell)].link)]
                graph += link.graph
                acoustic += link.acoustic
                ids[U(used)] = link.id
                used += link.id > 0
                cell = cells[U(cell)].parent
        arcs[index].graph = graph
        arcs[index].acoustic = acoustic
        arcs[index].frames = used - first
    forward = np.empty(used, np.int32)
    for place in range(used):
        forward[place] = ids[used - 1 - place]
    return forward
