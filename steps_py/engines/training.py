"""What an engine must supply to train and align, and the checks and reports that engines share."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.model.streams import STREAM_DIMS
from steps_py.engines.graphs import require_same_phones
from steps_py.engines.options import AlignOptions, TrainOptions
from steps_py.errors import StepsError, some
from steps_py.features.pipeline import FeatureReader, PipelineOptions
from steps_py.features.provenance import FRAME_SHIFT, MODEL_CONF, record_front_end, require_same_front_end
from steps_py.io import ark
from steps_py.io.atomic import copy_files, see_also
from steps_py.io.datadir import DataDir
from steps_py.io.outputs import require_apart, staged_dir
from steps_py.io.text import write_lines, write_table
from steps_py.jobs import Jobs
from steps_py.text.spelling import Speller, TextOptions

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
    MODEL_CONF,
    FRAME_SHIFT,
    STREAM_DIMS,
    *_PIPELINE_FILES,
)
_OUTPUTS = (*MODEL_FILES, "ali.JOB.gz", "trans.JOB", "oov_words", "unaligned_utts")


@dataclass(frozen=True)
class Stage:
    """The inputs of one training or alignment.

    An engine writes into `staging`, whose files move into place when all has gone well.
    """

    data: Path
    lang: Path
    source: Path | None  # the directory with the model, or the alignments, to start from
    staging: Path
    logs: Path
    jobs: Jobs
    text: TextOptions
    aligning: AlignOptions


def spelt_transcripts(data_dir: Path, lang: Lang, options: TextOptions) -> dict[str, list[str]]:
    """Return each utterance's words as the lang spells them."""
    speller = Speller(lang.words, options)
    return {key: speller.spell(words) for key, words in DataDir(data_dir).transcripts().items()}


class Training(ABC):
    """An engine supplies the two abstract methods."""

    @abstractmethod
    def _train(self, stage: Stage, options: TrainOptions, pipeline: PipelineOptions) -> None:
        """Write a model (final.mdl, tree, its feature pipeline) and its last alignments (ali.*.gz)."""

    @abstractmethod
    def _align(self, stage: Stage) -> None:
        """Write ali.*.gz, and trans.* if the model in `stage.source` is speaker-adaptive."""

    def train(
        self,
        data: Path,
        lang: Path,
        alignments: Path | None,
        out: Path,
        options: TrainOptions,
        pipeline: PipelineOptions,
        jobs: Jobs,
        text: TextOptions | None = None,
        aligning: AlignOptions | None = None,
    ) -> None:
        """Train one rung of the ladder. SAT keeps the feature pipeline of its alignments."""
        if (alignments is None) != (options.model == "mono"):
            raise StepsError("mono starts flat and takes no alignments; every other model needs them")
        self._check_inputs(data, lang, alignments)
        require_apart([out / "final.mdl"], [alignments / "final.mdl"] if alignments else [])
        with staged_dir(out, "train", "final.mdl", _OUTPUTS) as staging:
            stage = Stage(
                data,
                lang,
                alignments,
                staging,
                out.absolute() / "log",
                jobs,
                text or TextOptions(),
                aligning or AlignOptions(),
            )
            self._report_unknown_words(stage)
            self._train(stage, options, pipeline)
            record_front_end(data, staging)
            reader = FeatureReader(data)
            ark.save_matrix(
                staging / TRAINING_MEAN, np.sum([reader.stats(s) for s in reader.data.spk2utt], axis=0)
            )
            self._report_unaligned(stage)

    def align(
        self,
        data: Path,
        lang: Path,
        model_dir: Path,
        out: Path,
        jobs: Jobs,
        text: TextOptions | None = None,
        aligning: AlignOptions | None = None,
        allow_other_front_end: bool = False,
    ) -> None:
        """Align a data directory to its transcripts. `out` gets ali.*.gz and a copy of the model."""
        self._check_inputs(data, lang, model_dir)
        if not allow_other_front_end:
            require_same_front_end(model_dir, data)
        with staged_dir(out, "align", "ali.1.gz", _OUTPUTS) as staging:
            stage = Stage(
                data,
                lang,
                model_dir,
                staging,
                out.absolute() / "log",
                jobs,
                text or TextOptions(),
                aligning or AlignOptions(),
            )
            self._report_unknown_words(stage)
            self._align(stage)
            self._report_unaligned(stage)
            copy_files(model_dir, staging, *MODEL_FILES)

    @staticmethod
    def _check_inputs(data: Path, lang: Path, source: Path | None) -> None:
        reader = FeatureReader(data)
        for key in reader.data.utt2spk:
            reader.raw(key)  # Kaldi's tools would train on a NaN, or stop without naming its utterance
        if source:
            require_same_phones(lang, source)

    @staticmethod
    def _report_unknown_words(stage: Stage) -> None:
        speller = Speller(Lang(stage.lang).words, stage.text)
        coverage = speller.check(DataDir(stage.data).transcripts(), stage.data)
        if coverage.unknown:
            write_table(stage.staging / "oov_words", coverage.unknown)

    @staticmethod
    def _report_unaligned(stage: Stage) -> None:
        utterances = DataDir(stage.data).utt2spk
        if lost := sorted(set(utterances) - set(ark.read_alignments(stage.staging))):
            if len(lost) == len(utterances):
                raise StepsError(f"{stage.data}: no utterance could be aligned to its transcript")
            write_lines(stage.staging / "unaligned_utts", lost)
            log.warning(
                "%d utterances would not align and are left out (a wider --align-retry-beam may help)%s: %s",
                len(lost), see_also(stage.logs.parent / "unaligned_utts"), some(lost),
            )  # fmt: skip


def checked_alignment(alignments: Mapping[str, np.ndarray], key: str, frames: int) -> np.ndarray:
    """Return an utterance's alignment, or raise an error if it has another number of frames."""
    if len(alignments[key]) != frames:
        raise StepsError(f"utterance {key} has {frames} frames but its alignment has {len(alignments[key])}")
    return alignments[key]
