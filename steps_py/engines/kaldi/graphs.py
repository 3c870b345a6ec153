"""Lang directories and decoding graphs, built by Kaldi's scripts."""

from pathlib import Path

from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.lang import UNKNOWN, Dictionary, LangOptions
from steps_py.engines.graphs import Graphs
from steps_py.engines.kaldi.shell import workspace
from steps_py.io.atomic import copy_files


class KaldiGraphs(Graphs):
    """Runs utils/prepare_lang.sh and utils/mkgraph.sh."""

    def _prepare_lang(self, dictionary: Dictionary, options: LangOptions, staging: Path, logs: Path) -> None:
        with workspace(logs) as space:
            dictionary.save(space.path / "dict")
            space.run(
                "utils/prepare_lang.sh",
                *("--num-nonsil-states", options.states, "--num-sil-states", options.silence_states),
                *("--position-dependent-phones", str(options.word_position).lower()),
                *("dict", UNKNOWN, "tmp", "out"),
            )
            space.collect(staging, "*", "phones/*")

    def _make_graph(self, lang: Path, grammar: Fst, model_dir: Path, staging: Path, logs: Path) -> None:
        with workspace(logs) as space:
            tables = [f"phones/{path.name}" for path in (lang / "phones").iterdir()]
            copy_files(
                lang, space.path / "lang", "L.fst", "L_disambig.fst", "words.txt", "phones.txt", *tables
            )
            grammar.sorted_by("ilabel").save(space.path / "lang/G.fst")
            space.run("utils/mkgraph.sh", "lang", space.link("model", model_dir), "out")
            space.collect(staging, "*", "phones/*")
