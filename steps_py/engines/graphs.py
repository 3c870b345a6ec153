"""What an engine must supply to build lang directories and decoding graphs."""

from abc import ABC, abstractmethod
from pathlib import Path

from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.grammar import compile_grammar
from steps_py.acoustic.graph.lang import WORD_BOUNDARY_FILES, Dictionary, Lang, LangOptions
from steps_py.acoustic.graph.short_pause import tie_short_pause
from steps_py.errors import StepsError
from steps_py.io.atomic import copy_files
from steps_py.io.outputs import require_apart, staged_dir
from steps_py.jobs import Jobs
from steps_py.text.spelling import DEFAULT_RULE, TextOptions


class Graphs(ABC):
    """An engine supplies the two abstract methods. Each writes into `staging`, and logs into `logs`."""

    @abstractmethod
    def _prepare_lang(self, dictionary: Dictionary, options: LangOptions, staging: Path, logs: Path) -> None:
        """Write what utils/prepare_lang.sh writes."""

    @abstractmethod
    def _make_graph(self, lang: Path, grammar: Fst, model_dir: Path, staging: Path, logs: Path) -> None:
        """Write what utils/mkgraph.sh writes: HCLG.fst, and the lang's tables."""

    def prepare_lang(self, lexicon: Path, options: LangOptions, out: Path) -> None:
        """Write the lang directory `out` for a lexicon file."""
        require_apart([out / "words.txt", out / "phones.txt"], [lexicon])
        dictionary = Dictionary.from_lexicon(lexicon, options.short_pause)
        with staged_dir(out, "prepare-lang", "L.fst", WORD_BOUNDARY_FILES) as staging:
            self._prepare_lang(dictionary, options, staging, out / "log")
            if options.short_pause:
                tie_short_pause(staging)

    def make_graph(
        self,
        lang: Path,
        grammar: Path | None,
        model_dir: Path,
        out: Path,
        jobs: Jobs,
        text: TextOptions = DEFAULT_RULE,
    ) -> None:
        """Write the graph directory `out`. Without a grammar file, the lang directory's G.fst is used.

        `text` says how the grammar's words are matched with the lexicon's.
        """
        require_same_phones(lang, model_dir)
        require_apart([out / "HCLG.fst", out / "G.fst", out / "words.txt"], [grammar])
        with staged_dir(out, "make-graph", "HCLG.fst") as staging:
            task = (lang, grammar, text, model_dir, staging, out.absolute() / "log")
            jobs.run(out / "log/make_graph", self._graph_job, [task])

    def _graph_job(
        self, lang: Path, grammar: Path | None, text: TextOptions, model_dir: Path, staging: Path, logs: Path
    ) -> None:
        words = compile_grammar(grammar, Lang(lang), text) if grammar else Fst.load(lang / "G.fst")
        self._make_graph(lang, words, model_dir, staging, logs)
        # With these two, a graph directory can stand for a lang directory in steps/lmrescore.sh.
        words.sorted_by("ilabel").save(staging / "G.fst")
        copy_files(lang, staging, "L_disambig.fst")


def require_same_phones(lang: Path, model_dir: Path) -> None:
    """Raise an error if the model was trained with other phones, or phone numbers, than the lang has."""
    if (model_dir / "phones.txt").exists() and Lang(lang).phones != Lang(model_dir).phones:
        raise StepsError(f"{model_dir} was trained with other phones than {lang / 'phones.txt'}")
