"""The short pause of HTK's recipes: one state, which shares its pdf with the middle state of silence.

Kaldi ties pdfs of two phones when they have one pdf class and one root of the tree. A phone of one state
can only have class 0, so silence's classes are renumbered to give class 0 to its middle state.
"""

from pathlib import Path

from steps_py.acoustic.graph.dictionary import SHORT_PAUSE, SILENCE
from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.lang import Lang, write_phone_table, write_words
from steps_py.acoustic.graph.lexicon_fst import read_lexicon_fst
from steps_py.acoustic.model.topology import left_to_right, load_topology, middle_state_first, topology_text
from steps_py.io.atomic import write_text
from steps_py.io.text import write_lines


def tie_short_pause(folder: Path) -> None:
    """Make SP a short pause in a new lang directory of either engine, whose silence phones start SIL, SP.

    Wherever the graph allows a pause, it is then SIL or SP with equal probability.
    """
    lang = Lang(folder)
    phones = lang.phones
    # With word positions, each of these rows has a phone's five forms.
    silences, pauses, *others = lang.rows("phones/sets.txt")
    assert (silences[0], pauses[0]) == (SILENCE, SHORT_PAUSE)

    topology = load_topology(folder / "topo")
    topology |= {phones[phone]: middle_state_first(topology[phones[phone]]) for phone in silences}
    topology |= {phones[phone]: left_to_right(1) for phone in pauses}
    write_text(folder / "topo", topology_text(topology))

    write_phone_table(folder, "sets", [silences + pauses, *others], phones)
    for kind in ("txt", "int"):
        tied, *rest = (" ".join(row) for row in lang.rows(f"phones/sets.{kind}"))
        roots = [f"not-shared not-split {tied}", *(f"shared split {row}" for row in rest)]
        write_lines(folder / f"phones/roots.{kind}", roots)

    lexicon, _ = read_lexicon_fst(Fst.load(folder / "L.fst"), phones, lang.words)
    write_words(folder, lexicon, phones, lang.words, [SILENCE, SHORT_PAUSE])
