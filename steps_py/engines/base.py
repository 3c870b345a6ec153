"""What an engine does, and the checks and reports that both share."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.acoustic import fmllr
from steps_py.acoustic.fst import Fst
from steps_py.acoustic.grammar import compile_grammar
from steps_py.acoustic.lang import Dictionary, Lang, LangOptions
from steps_py.acoustic.model import Model
from steps_py.acoustic.scorer import Scorer
from steps_py.acoustic.search import BestPath
from steps_py.engines.options import TrainOptions
from steps_py.errors import StepsError, some
from steps_py.features.pipeline import FeatureReader, PipelineOptions
from steps_py.io import ark
from steps_py.io.atomic import copy_files, staged_dir
from steps_py.io.datadir import DataDir
from steps_py.io.text import write_lines, write_table
from steps_py.jobs import Jobs

log = logging.getLogger(__name__)

TRAINING_MEAN = "global_cmvn"
_PIPELINE_FILES = ("final.mat", "cmvn_opts", "delta_opts", "splice_opts")
MODEL_FILES = (
    "final.mdl",
    "final.alimdl",
    "final.occs",
    "tree",
    "phones.txt",
    TRAINING_MEAN,
    *_PIPELINE_FILES,
)
_OUTPUTS = (*MODEL_FILES, "ali.*.gz", "trans.[0-9]*", "oov_words", "unaligned_utts")


@dataclass(frozen=True)
class Stage:
    """An engine writes into `staging`, whose files move into place when all has gone well."""

    data: Path
    lang: Path
    source: Path | None  # the directory with the model, or the alignments, to start from
    staging: Path
    logs: Path
    jobs: Jobs


@dataclass(frozen=True)
class Speech:
    """One speaker's frames, aligned, with each frame's weight in adaptation."""

    features: np.ndarray
    alignment: np.ndarray
    weights: np.ndarray


class Decoder(ABC):
    """Search and adaptation with one model and graph."""

    def __init__(self, model_path: Path, graph_dir: Path, insertion_penalty: float) -> None:
        self.model_path, self.graph_dir, self.insertion_penalty = model_path, graph_dir, insertion_penalty
        self.model = Model.load(model_path)

    @abstractmethod
    def decode(
        self,
        features: Sequence[np.ndarray],
        scorers: Sequence[Scorer],
        scales: Sequence[float],
        beam: float,
        max_active: int,
    ) -> list[BestPath | None]:
        """The best path of each utterance, under its own scorer and acoustic scale."""

    def adapt(
        self,
        speech: Speech,
        scorer: Scorer,
        kind: str,
        blocks: Sequence[np.ndarray],
        current: np.ndarray,
    ) -> np.ndarray:
        """A better fMLLR transform than `current`."""
        pdfs = self.model.transitions.pdf[speech.alignment]
        stats = fmllr.FmllrStats.gather(scorer, speech.features, current, pdfs, speech.weights)
        return fmllr.estimate(stats, kind, blocks)


class Engine(ABC):
    name: str

    @abstractmethod
    def decoder(self, model_path: Path, graph_dir: Path, insertion_penalty: float) -> Decoder: ...

    @abstractmethod
    def _prepare_lang(
        self, dictionary: Dictionary, options: LangOptions, staging: Path, logs: Path
    ) -> None: ...

    @abstractmethod
    def _train(self, stage: Stage, options: TrainOptions, pipeline: PipelineOptions) -> None: ...

    @abstractmethod
    def _align(self, stage: Stage) -> None: ...

    @abstractmethod
    def _make_graph(self, lang: Path, grammar: Fst, model_dir: Path, staging: Path, logs: Path) -> None: ...

    def prepare_lang(self, lexicon: Path, options: LangOptions, out: Path) -> None:
        dictionary = Dictionary.from_lexicon(lexicon)
        with staged_dir(out, "L.fst", ("phones/word_boundary.*",)) as staging:
            self._prepare_lang(dictionary, options, staging, out / "log")

    def train(
        self,
        data: Path,
        lang: Path,
        alignments: Path | None,
        out: Path,
        options: TrainOptions,
        pipeline: PipelineOptions,
        jobs: Jobs,
    ) -> None:
        """One rung of the ladder. SAT keeps the feature pipeline of its alignments."""
        if (alignments is None) != (options.model == "mono"):
            raise StepsError("mono starts flat and takes no alignments; every other model needs them")
        self._check_inputs(data, lang, alignments)
        with staged_dir(out, "final.mdl", _OUTPUTS) as staging:
            stage = Stage(data, lang, alignments, staging, out.absolute() / "log", jobs)
            self._report_unknown_words(stage)
            self._train(stage, options, pipeline)
            reader = FeatureReader(data)
            ark.save_matrix(
                staging / TRAINING_MEAN, np.sum([reader.stats(s) for s in reader.data.spk2utt], axis=0)
            )
            self._report_unaligned(stage)

    def align(self, data: Path, lang: Path, model_dir: Path, out: Path, jobs: Jobs) -> None:
        self._check_inputs(data, lang, model_dir)
        with staged_dir(out, "ali.1.gz", _OUTPUTS) as staging:
            stage = Stage(data, lang, model_dir, staging, out.absolute() / "log", jobs)
            self._report_unknown_words(stage)
            self._align(stage)
            self._report_unaligned(stage)
            copy_files(model_dir, staging, *MODEL_FILES)

    def make_graph(self, lang: Path, grammar: Path | None, model_dir: Path, out: Path, jobs: Jobs) -> None:
        """Without a grammar file, the lang directory's G.fst is used."""
        _require_same_phones(lang, model_dir)
        with staged_dir(out, "HCLG.fst") as staging:
            task = (lang, grammar, model_dir, staging, out.absolute() / "log")
            jobs.run(out / "log/make_graph", self._graph_job, [task])

    def _graph_job(
        self, lang: Path, grammar: Path | None, model_dir: Path, staging: Path, logs: Path
    ) -> None:
        words = compile_grammar(grammar, Lang(lang)) if grammar else Fst.load(lang / "G.fst")
        self._make_graph(lang, words, model_dir, staging, logs)

    @staticmethod
    def _check_inputs(data: Path, lang: Path, source: Path | None) -> None:
        FeatureReader(data)
        if source:
            _require_same_phones(lang, source)

    @staticmethod
    def _report_unknown_words(stage: Stage) -> None:
        lang, text = Lang(stage.lang), DataDir(stage.data).transcripts()
        unknown = Counter(word for words in text.values() for word in words if not lang.knows(word))
        if unknown:
            write_table(stage.staging / "oov_words", unknown)
            first = next(key for key, words in text.items() if unknown.keys() & words)
            log.warning(
                "%d out-of-vocabulary words (first in %s) stand as the unknown word; see %s: %s",
                len(unknown), first, stage.logs.parent / "oov_words", some(sorted(unknown)),
            )  # fmt: skip

    @staticmethod
    def _report_unaligned(stage: Stage) -> None:
        utterances = DataDir(stage.data).utt2spk
        if lost := sorted(set(utterances) - set(ark.read_alignments(stage.staging))):
            if len(lost) == len(utterances):
                raise StepsError(f"{stage.data}: no utterance could be aligned to its transcript")
            write_lines(stage.staging / "unaligned_utts", lost)
            log.warning(
                "%d utterances would not align and are left out; see %s: %s",
                len(lost), stage.logs.parent / "unaligned_utts", some(lost),
            )  # fmt: skip


def _require_same_phones(lang: Path, model_dir: Path) -> None:
    def phones(folder: Path) -> list[list[str]]:
        return [row for row in Lang(folder).rows("phones.txt") if not row[0].startswith("#")]

    if (model_dir / "phones.txt").exists() and phones(lang) != phones(model_dir):
        raise StepsError(f"{model_dir} was trained with other phones than {lang / 'phones.txt'}")
