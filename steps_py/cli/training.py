"""Subcommands that build langs, models and graphs."""

from dataclasses import dataclass
from pathlib import Path

from steps_py.acoustic.graph import grammar
from steps_py.acoustic.graph.lang import LangOptions, read_lexicon
from steps_py.cli.arguments import Arguments, EngineOption, JobOptions
from steps_py.engines.options import AlignOptions, TrainOptions
from steps_py.features.pipeline import PipelineOptions
from steps_py.io.outputs import require_apart, require_no_recording
from steps_py.io.text import read_transcripts
from steps_py.options import Options, option, parse_value
from steps_py.text.spelling import TextOptions


@dataclass(frozen=True)
class LmOptions(Options):
    """Options of train-lm."""

    order: int = option(2, "2 for a bigram", low=2, high=6)
    lexicon: str = option("", "its words are the vocabulary; by default, the text's")


@dataclass(frozen=True)
class AlignmentOption(Options):
    """Names the alignments that training starts from."""

    alignments: str = option("", "alignment directory to start from; not for mono")


@dataclass(frozen=True)
class GrammarOption(Options):
    """Names the grammar."""

    grammar: str = option(
        "", "ARPA file, or a word list named word_loop or single_word; else the lang's G.fst"
    )


@dataclass(frozen=True)
class FrontEndCheck(Options):
    """Lets align take features that the model was not trained on."""

    allow_other_front_end: bool = option(False, "take features from another front end than the model's")


def prepare_lang(arguments: Arguments) -> None:
    """Write a lang directory for a lexicon."""
    lexicon, out = map(Path, arguments.parse("<lexicon> <lang-dir>", EngineOption, LangOptions))
    arguments.engine.graphs.prepare_lang(lexicon, arguments[LangOptions], out)


def train_lm(arguments: Arguments) -> None:
    """Write a Kneser-Ney n-gram of a Kaldi `text` file, as ARPA."""
    text, out = map(Path, arguments.parse("<text> <arpa>", LmOptions, TextOptions))
    options = arguments[LmOptions]
    sentences = list(read_transcripts(text).values())
    vocabulary = [word for word, _ in read_lexicon(Path(options.lexicon))] if options.lexicon else None
    require_apart([out], [text, Path(options.lexicon) if options.lexicon else None])
    require_no_recording(out)
    grammar.train_ngram(sentences, vocabulary, options.order, out, arguments[TextOptions])


def train(arguments: Arguments) -> None:
    """Train one rung of the ladder of models."""
    sets = EngineOption, JobOptions, TrainOptions, AlignmentOption, AlignOptions, PipelineOptions, TextOptions
    data, lang, out = map(Path, arguments.parse("<data-dir> <lang-dir> <exp-dir>", *sets))
    source = Path(name) if (name := arguments[AlignmentOption].alignments) else None
    options = arguments[TrainOptions]
    arguments.engine.training.train(
        data,
        lang,
        source,
        out,
        options,
        arguments[PipelineOptions],
        arguments.jobs,
        arguments[TextOptions],
        arguments[AlignOptions],
    )


def align(arguments: Arguments) -> None:
    """Align training data to its transcripts."""
    sets = EngineOption, JobOptions, AlignOptions, TextOptions, FrontEndCheck
    data, lang, model, out = map(Path, arguments.parse("<data-dir> <lang-dir> <model-dir> <ali-dir>", *sets))
    allow = arguments[FrontEndCheck].allow_other_front_end
    arguments.engine.training.align(
        data, lang, model, out, arguments.jobs, arguments[TextOptions], arguments[AlignOptions], allow
    )


def make_graph(arguments: Arguments) -> None:
    """Compile a grammar and a model into a graph directory."""
    sets = EngineOption, JobOptions, GrammarOption, TextOptions
    lang, model, out = map(Path, arguments.parse("<lang-dir> <model-dir> <graph-dir>", *sets))
    words = Path(name) if (name := arguments[GrammarOption].grammar) else None
    arguments.engine.graphs.make_graph(lang, words, model, out, arguments.jobs, arguments[TextOptions])


def truncate_model(arguments: Arguments) -> None:
    """Write a copy of a model that keeps fewer cepstra."""
    from steps_py.training.truncate_model import truncate_model as write_truncated

    length, model, out = arguments.parse("<num-ceps> <model-dir> <out-dir>")
    write_truncated(Path(model), parse_value("num-ceps", length, int), Path(out))
