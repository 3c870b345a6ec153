"""Lang directories and decoding graphs, built with kaldifst."""

from pathlib import Path

from steps_py.acoustic.graph.compile import decoding_graph
from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.lang import Dictionary, Lang, LangOptions, write_lang
from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.tree import Tree
from steps_py.engines.graphs import Graphs
from steps_py.io.atomic import copy_files
from steps_py.io.text import write_lines


class EmbeddedGraphs(Graphs):
    """Writes the files that Kaldi's scripts would, without Kaldi."""

    def _prepare_lang(self, dictionary: Dictionary, options: LangOptions, staging: Path, logs: Path) -> None:
        write_lang(dictionary, options, staging)

    def _make_graph(self, lang: Path, grammar: Fst, model_dir: Path, staging: Path, logs: Path) -> None:
        model = Model.load(model_dir / "final.mdl")
        graph = decoding_graph(Lang(lang), grammar, Tree.load(model_dir / "tree"), model.transitions)
        graph.save(staging / "HCLG.fst")
        tables = [f"phones/{path.name}" for path in (lang / "phones").iterdir()]
        copy_files(lang, staging, "words.txt", "phones.txt", *tables)
        write_lines(staging / "num_pdfs", [model.gmm.num_pdfs])
