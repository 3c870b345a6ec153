"""The embedded engine's training jobs. Data waits on disk in shards, so a job's memory is bounded."""

import itertools
import logging
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from steps_py.acoustic.graph.compile import TrainingGraphs
from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.graph.search import SearchGraph
from steps_py.acoustic.model import fmllr
from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.gmm import moment_rows
from steps_py.acoustic.model.lda import ClassStats
from steps_py.acoustic.model.scorer import Scorer
from steps_py.acoustic.model.transitions import Transitions
from steps_py.acoustic.model.tree import PDF_CLASS, Tree
from steps_py.engines.embedded.tree_growing import pool_events, unique_rows
from steps_py.engines.options import AlignOptions
from steps_py.engines.training import checked_alignment, spelt_transcripts
from steps_py.features.pipeline import FeatureReader, Pipeline, apply_affine, splice
from steps_py.io import ark
from steps_py.jobs import total_of
from steps_py.text.spelling import TextOptions

log = logging.getLogger(__name__)

_SHARD_FRAMES = 30_000
_MIN_SAT_FRAMES = 500  # as gmm-est-fmllr


@dataclass
class Shard:
    """Utterances end to end. An alignment of 0 marks the frames of one that is not aligned."""

    keys: list[str]
    speakers: list[str]
    bounds: np.ndarray
    features: np.ndarray
    alignment: np.ndarray
    path: Path = field(default=Path())

    def spans(self) -> list[slice]:
        """Return each utterance's rows of `features`."""
        return list(map(slice, self.bounds[:-1], self.bounds[1:]))

    def speaker_spans(self) -> Iterator[tuple[str, slice]]:
        """Yield each speaker, with the rows of their utterances."""
        for speaker, group in itertools.groupby(range(len(self.keys)), self.speakers.__getitem__):
            members = list(group)
            yield speaker, slice(self.bounds[members[0]], self.bounds[members[-1] + 1])

    def aligned(self) -> Iterator[tuple[str, slice]]:
        """Yield each utterance that has an alignment, with its rows."""
        return (
            (key, span)
            for key, span in zip(self.keys, self.spans(), strict=True)
            if self.alignment[span.start]
        )

    def save(self, part: str, value: Any) -> None:
        """Store something about this shard in a scratch file beside it."""
        self.path.with_suffix(f".{part}").write_bytes(pickle.dumps(value, protocol=5))

    def load(self, part: str) -> Any:
        """Return what `save` stored."""
        return pickle.loads(self.path.with_suffix(f".{part}").read_bytes())


@dataclass(frozen=True)
class TrainingJob:
    """One job's share of the data. Each method is a job; `folder` is named by its number."""

    folder: Path
    data: Path
    lang: Path
    text: TextOptions
    aligning: AlignOptions

    def _batches(
        self, utterances: list[str], pipeline: Pipeline
    ) -> Iterator[list[tuple[str, str, np.ndarray]]]:
        batch = []
        frames = 0
        for speaker, key, features in FeatureReader(self.data).normalized(pipeline, utterances):
            batch.append((speaker, key, features))
            frames += len(features)
            if frames >= _SHARD_FRAMES:
                yield batch
                batch = []
                frames = 0
        if batch:
            yield batch

    def _shards(self, transformed: bool = True) -> Iterator[Shard]:
        transforms = self._transforms() if transformed else {}
        for path in sorted(self.folder.glob("*.npy")):
            shard = Shard([], [], np.zeros(0), np.load(path), np.zeros(0), path)
            shard.keys, shard.speakers, shard.bounds = shard.load("index")
            shard.alignment = shard.load("ali")
            for speaker, span in shard.speaker_spans():
                if speaker in transforms:
                    shard.features[span] = apply_affine(transforms[speaker], shard.features[span])
            yield shard

    def _transforms(self) -> dict[str, np.ndarray]:
        return ark.read_transforms(self.folder)

    def lda_stats(
        self, utterances: list[str], pipeline: Pipeline, source: Path, model: Transitions
    ) -> ClassStats | None:
        """Return the statistics of spliced speech frames by pdf, on the alignments in `source`."""
        alignments = ark.read_alignments(source)
        total = None
        is_speech = ~np.isin(model.phone, Lang(self.lang).phone_list("silence"))
        for batch in self._batches([key for key in utterances if key in alignments], pipeline):
            context = pipeline.options.left_context, pipeline.options.right_context
            features = np.concatenate([splice(features, *context) for _, _, features in batch])
            ids = np.concatenate([checked_alignment(alignments, key, len(f)) for _, key, f in batch])
            stats = ClassStats.gather(
                features[is_speech[ids]], model.pdf[ids[is_speech[ids]]], model.pdf.max() + 1
            )
            total = total + stats if total else stats
        return total

    def store(self, utterances: list[str], pipeline: Pipeline, source: Path | None) -> np.ndarray:
        """Write the shards, with the alignments in `source` if any. Returns the sums of [1, x, x^2]."""
        self.folder.mkdir()
        alignments = ark.read_alignments(source) if source else {}
        total = np.zeros(1)
        for number, batch in enumerate(self._batches(utterances, pipeline)):
            speakers, keys, matrices = map(list, zip(*batch, strict=True))
            features = np.concatenate([pipeline.expand(matrix) for matrix in matrices])
            bounds = np.cumsum([0, *map(len, matrices)])
            shard = Shard(
                keys,
                speakers,
                bounds,
                features,
                np.zeros(len(features), np.int32),
                self.folder / f"{number:06}.npy",
            )
            for key, span in zip(keys, shard.spans(), strict=True):
                if key in alignments:
                    shard.alignment[span] = checked_alignment(alignments, key, span.stop - span.start)
            np.save(shard.path, features)
            shard.save("index", (keys, speakers, bounds))
            shard.save("ali", shard.alignment)
            total = total + moment_rows(features).sum(axis=0)
        return total

    def tree_stats(self, old: Transitions) -> tuple[np.ndarray, np.ndarray]:
        """Return each (left, centre, right, pdf class) that occurs, and its sums of [1, x, x^2]."""
        independent = Lang(self.lang).phone_list("context_indep")
        events = np.zeros((0, 4), int)
        stats = None
        for shard in self._shards():
            if (used := shard.alignment > 0).any():
                frames = _events(shard, old)
                frames[np.isin(frames[:, 1], independent), 0:3:2] = 0
                new_events, new_stats = pool_events(frames, moment_rows(shard.features[used]))
                events, stats = pool_events(
                    np.vstack([events, new_events]),
                    new_stats if stats is None else np.vstack([stats, new_stats]),
                )
        return events, np.zeros(0) if stats is None else stats

    def compile(
        self, tree: Tree, transitions: Transitions, old: Transitions | None, flat_start: bool
    ) -> None:
        """Build the training graphs, and carry the alignments over from `old`, or make equal ones."""
        lang = Lang(self.lang)
        text = spelt_transcripts(self.data, lang, self.text)
        compiler = TrainingGraphs(lang, tree, transitions)
        spoken = {
            row[0]: row[2:]
            for row in sorted(lang.int_rows("phones/align_lexicon.int"), key=len, reverse=True)
        }
        pause = lang.phone_list("optional_silence")
        for shard in self._shards(transformed=False):
            graphs, starts = compiler.compile(text[key] for key in shard.keys)
            shard.save("graph", (SearchGraph(graphs, transitions), starts))
            if old and shard.alignment.any():
                shard.alignment[shard.alignment > 0] = _converted(shard, old, tree, transitions)
            for key, span in zip(shard.keys, shard.spans(), strict=True) if flat_start else ():
                phones = [phone for word in lang.word_ids(text[key]) for phone in spoken[word]]
                equal = transitions.equal_alignment([*pause, *phones, *pause], span.stop - span.start, tree)
                shard.alignment[span] = 0 if equal is None else equal
            shard.save("ali", shard.alignment)

    def _realigned(self, model: Model, scorer: Scorer, realign: bool) -> Iterator[Shard]:
        for shard in self._shards():
            if realign:
                graph, starts = shard.load("graph")
                graph.add_transition_costs(model.transitions)
                for key, start, span in zip(shard.keys, starts, shard.spans(), strict=True):
                    alignment = graph.align(
                        start, shard.features[span], scorer, self.aligning.align_scale, self.aligning.beams
                    )
                    shard.alignment[span] = 0 if alignment is None else alignment
                    if alignment is None:
                        log.info("%s did not align", key)
                shard.save("ali", shard.alignment)
            yield shard

    def accumulate(
        self, model: Model, realign: bool, unadapted: bool = False
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return Gaussian statistics (without fMLLR if `unadapted`), transition counts and log-likelihood."""
        scorer = Scorer(model.gmm)
        transitions = model.transitions
        stats = np.zeros((len(scorer.params), 1 + 2 * model.gmm.dim))
        counts = np.zeros(len(transitions.pdf))
        total = 0.0
        for shard in self._realigned(model, scorer, realign):
            used = np.flatnonzero(shard.alignment)
            # In order of pdf, each mixture's parameters and sums stay in cache.
            used = used[np.argsort(transitions.pdf[shard.alignment[used]], kind="stable")]
            features = shard.features[used]
            ids = shard.alignment[used]
            posteriors, likes = scorer.posteriors(features, transitions.pdf[ids])
            stats += posteriors.T @ moment_rows(np.load(shard.path)[used] if unadapted else features)
            counts += np.bincount(ids, minlength=len(counts))
            total += likes.sum(dtype=np.float64)
        return stats, counts, total

    def mllt_stats(self, model: Model) -> tuple[np.ndarray, float]:
        """Return the sum over speech frames of precision_i (x - mean)(x - mean)', and their number."""
        gmm = model.gmm
        scorer = Scorer(model.gmm)
        is_speech = self._is_speech(model)
        scatter = np.zeros((gmm.dim,) * 3)
        sums = np.zeros((len(gmm.weights), 1 + 2 * gmm.dim))
        for shard in self._shards():
            used = is_speech[shard.alignment]
            features = shard.features[used]
            posteriors, _ = scorer.posteriors(features, model.transitions.pdf[shard.alignment[used]])
            scatter += fmllr.weighted_scatter(features, posteriors @ gmm.precisions)
            sums += posteriors.T @ moment_rows(features)
        halfway = sums[:, 1 : 1 + gmm.dim] - sums[:, :1] * gmm.means / 2
        cross = np.stack([(halfway.T * precision) @ gmm.means for precision in gmm.precisions.T])
        return scatter - cross - cross.transpose(0, 2, 1), float(sums[:, 0].sum())

    def rotate(self, matrix: np.ndarray) -> None:
        """Multiply the stored features by an MLLT matrix (dim x dim)."""
        for shard in self._shards():
            np.save(shard.path, apply_affine(matrix, shard.features))

    def _is_speech(self, model: Model) -> np.ndarray:
        return ~np.isin(model.transitions.phone, [0, *Lang(self.lang).phone_list("silence")])

    def adapt(self, model: Model) -> None:
        """Estimate each speaker's transform again."""
        scorer = Scorer(model.gmm)
        is_speech = self._is_speech(model)
        dim = model.gmm.dim
        transforms = self._transforms()

        def pieces() -> Iterator[tuple[str, fmllr.FmllrStats]]:
            for shard in self._shards(transformed=False):
                for speaker, span in shard.speaker_spans():
                    ids = shard.alignment[span]
                    current = transforms.setdefault(speaker, fmllr.identity(dim))
                    pdfs = model.transitions.pdf[ids]
                    weights = is_speech[ids].astype(float)
                    yield (
                        speaker,
                        fmllr.FmllrStats.gather(scorer, shard.features[span], current, pdfs, weights),
                    )

        for speaker, group in itertools.groupby(pieces(), lambda piece: piece[0]):
            stats = total_of(piece for _, piece in group)
            if stats.count >= _MIN_SAT_FRAMES:
                transforms[speaker] = fmllr.estimate(stats, "full", [np.arange(dim)])
            else:
                log.info("%s has %d frames of speech, too few for a transform", speaker, stats.count)
        ark.write_archive(
            self.folder / "trans.1", ((s, transforms[s].astype(np.float32)) for s in sorted(transforms))
        )

    def write_alignments(self, model: Model, out: Path) -> None:
        """Align once more, and write this job's ali.N.gz, and trans.N if it has transforms."""
        alignments: dict[str, np.ndarray] = {}
        for shard in self._realigned(model, Scorer(model.gmm), realign=True):
            alignments |= {key: shard.alignment[span] for key, span in shard.aligned()}
        ark.write_int_archive(out / f"ali.{self.folder.name}.gz", alignments)
        if transforms := self._transforms():
            ark.write_archive(out / f"trans.{self.folder.name}", transforms.items())


def _events(shard: Shard, transitions: Transitions) -> np.ndarray:
    """(left, centre, right, pdf class) of each aligned frame."""
    windows = np.vstack(
        [transitions.phone_windows(shard.alignment[span], 3, 1) for _, span in shard.aligned()]
    )
    return np.column_stack([windows, transitions.pdf_class[shard.alignment[shard.alignment > 0]]])


def _converted(shard: Shard, old: Transitions, tree: Tree, new: Transitions) -> np.ndarray:
    ids = shard.alignment[shard.alignment > 0]
    contexts, labels = unique_rows(np.column_stack([old.state[ids], _events(shard, old)]))
    firsts = [new.first_id[row[2], row[0], tree.pdf(row[1:4], row[PDF_CLASS])] for row in contexts.tolist()]
    return np.array(firsts)[labels] + old.index[ids]
