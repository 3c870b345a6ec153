"""L.fst, the transducer from phones to words, with the states and weights that Kaldi gives it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from steps_py.acoustic.graph.fst import Fst
from steps_py.errors import StepsError
from steps_py.text.lexicon import Lexicon

POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}
START_STATE = 0
LOOP_STATE = 1  # words start here, and end here if no pause follows
PAUSE_STATE = 2  # words end here if one does
_HALF = math.log(2)  # the cost of either choice: a pause, or none


def with_positions(phones: tuple[str, ...]) -> tuple[str, ...]:
    """Mark each phone of a word as its beginning (_B), inside (_I), end (_E) or the whole of it (_S)."""
    marks = ["_S"] if len(phones) == 1 else ["_B", *["_I"] * (len(phones) - 2), "_E"]
    return tuple(phone + mark for phone, mark in zip(phones, marks, strict=True))


def disambiguated(lexicon: Lexicon) -> tuple[Lexicon, list[str]]:
    """Append #1, #2 ... to homophones and to prefixes of other words, so that the graph can be determinized.

    Also returns the symbols that are needed: #0 for the grammar, those appended, and a last one for silence.
    """
    uses = Counter(phones for _, phones in lexicon)
    prefixes = {phones[:end] for phones in uses for end in range(1, len(phones))}
    seen: Counter[tuple[str, ...]] = Counter()
    marked = {}
    for (word, phones), probability in lexicon.items():
        if uses[phones] > 1 or phones in prefixes:
            seen[phones] += 1
            phones = (*phones, f"#{seen[phones]}")
        marked[word, phones] = probability
    return marked, [f"#{number}" for number in range(max(seen.values(), default=0) + 2)]


def lexicon_fst(
    lexicon: Lexicon,
    phones: Mapping[str, int],
    words: Mapping[str, int],
    pauses: Sequence[str],
    after_pause: str = "",
) -> Fst:
    """Return the words in a loop, with one of `pauses` at either end and between them half of the time.

    A pronunciation of probability p costs -ln p. For L_disambig.fst, `after_pause` is the disambiguation
    symbol that follows a pause; the grammar's #0 is then let through as well.
    """
    rows = [(START_STATE, state, 0, 0, _HALF) for state in (LOOP_STATE, PAUSE_STATE)]
    free = PAUSE_STATE + 1
    paused = free if after_pause else LOOP_STATE
    rows += [(PAUSE_STATE, paused, phones[pause], 0, math.log(len(pauses))) for pause in pauses]
    if after_pause:
        rows.append((paused, LOOP_STATE, phones[after_pause], 0, 0))
        rows.append((LOOP_STATE, LOOP_STATE, phones["#0"], words["#0"], 0))
        free += 1
    for (word, (*leading, last)), probability in lexicon.items():
        # The word's label and cost go on its first arc.
        state = LOOP_STATE
        label = words[word]
        cost = math.log(1 / probability)
        for phone in leading:
            rows.append((state, free, phones[phone], label, cost))
            state = free
            free += 1
            label = 0
            cost = 0.0
        rows += [(state, end, phones[last], label, cost + _HALF) for end in (LOOP_STATE, PAUSE_STATE)]
    return Fst.from_rows(rows, {LOOP_STATE: 0}).sorted_by("olabel")


def read_lexicon_fst(
    fst: Fst, phones: Mapping[str, int], words: Mapping[str, int]
) -> tuple[Lexicon, list[str]]:
    """Return the lexicon and the pauses from which either engine made an L.fst."""
    arcs = fst.arcs
    opening = arcs[arcs["src"] == START_STATE]
    if sorted(opening["dst"]) != [LOOP_STATE, PAUSE_STATE] or not np.allclose(opening["weight"], _HALF, 1e-4):
        raise StepsError("has its own probabilities of silence; make it again with steps-py prepare-lang")
    phone_names = {number: name for name, number in phones.items()}
    word_names = {number: name for name, number in words.items()}
    # Each word has two last arcs, which differ only in whether a pause follows.
    rows = arcs[arcs["dst"] != PAUSE_STATE][["src", "dst", "ilabel", "olabel", "weight"]].tolist()
    onward = {source: (target, phone, cost) for source, target, phone, _, cost in rows}
    lexicon: Lexicon = {}
    for source, state, phone, word, total in rows:
        if source == LOOP_STATE:
            spoken = [phone_names[phone]]
            while state != LOOP_STATE:
                state, phone, cost = onward[state]
                spoken.append(phone_names[phone])
                total += cost
            lexicon[word_names[word], tuple(spoken)] = float(f"{math.exp(_HALF - total):.6g}")
    return lexicon, [phone_names[phone] for source, _, phone, _, _ in rows if source == PAUSE_STATE]
