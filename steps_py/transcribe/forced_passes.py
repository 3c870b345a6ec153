"""Forced alignment of a data directory: a first pass, fMLLR on the transcripts, and a last pass."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steps_py.acoustic.align.aligner import DetourOptions, ForcedAligner, ForcedAlignment
from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.lattice.word_lattice import FramePosteriors
from steps_py.acoustic.model import fmllr
from steps_py.acoustic.model.tree import Tree
from steps_py.decoding.adaptation import adapt_speaker
from steps_py.decoding.decode_request import DecodeRequest
from steps_py.decoding.options import AdaptOptions
from steps_py.decoding.passes import Passes
from steps_py.features.pipeline import apply_affine
from steps_py.io import ark
from steps_py.io.datadir import DataDir
from steps_py.jobs import Jobs
from steps_py.text.tokens import Token
from steps_py.transcribe import edges
from steps_py.transcribe.results import Word
from steps_py.transcribe.timing import WordTimer


class Passage(NamedTuple):
    """A transcript, and the utterances of one speaker that hold its audio, in order of time."""

    pieces: Sequence[str]
    tokens: Sequence[Token]


@dataclass(frozen=True)
class AlignTask:
    """What to align. `decoding` has the model, features and adaptation; its graph is not used."""

    decoding: DecodeRequest
    lang: Path
    passages: Mapping[str, Passage]
    detours: DetourOptions
    refine_edges: bool = True


class _Pass:
    """One model, ready to align."""

    def __init__(self, task: AlignTask, decoding: DecodeRequest, detours: DetourOptions) -> None:
        self.passes = Passes(decoding)
        self._passages = task.passages
        tree = Tree.load(decoding.setup.model_dir / "tree")
        model = self.passes.final
        self._aligner = ForcedAligner(Lang(task.lang), tree, model.transitions, detours, model.frame_shift)

    def speakers(self) -> Iterator[tuple[str, list[str], dict[str, np.ndarray]]]:
        """Yield each speaker, their passages, and the features (frames x dim) of each piece of those."""
        by_speaker: dict[str, list[str]] = {}
        for key, passage in self._passages.items():
            by_speaker.setdefault(self.passes.data.utt2spk[passage.pieces[0]], []).append(key)
        for speaker, keys in by_speaker.items():
            pieces = [piece for key in keys for piece in self._passages[key].pieces]
            yield speaker, keys, dict(zip(pieces, self.passes.features(speaker, pieces), strict=True))

    def align(
        self, key: str, features: Mapping[str, np.ndarray], transform: np.ndarray | None
    ) -> ForcedAlignment | None:
        """Align one passage, as if its pieces were joined end to end."""
        pieces, tokens = self._passages[key]
        offsets = np.cumsum([0, *(len(features[piece]) for piece in pieces)])

        def likelihoods(first: int, end: int) -> np.ndarray:
            blocks = []
            for index in np.flatnonzero((offsets[:-1] < end) & (offsets[1:] > first)).tolist():
                frames = features[pieces[index]][max(first - offsets[index], 0) : end - offsets[index]]
                if transform is not None:
                    frames = apply_affine(transform, frames)
                blocks.append(self.passes.scorer_of(pieces[index]).search_likelihoods(frames))
            return np.concatenate(blocks)

        phrases = [[[word.name for word in reading] for reading in token.readings] for token in tokens]
        return self._aligner.align(likelihoods, int(offsets[-1]), phrases)

    def guides(
        self, keys: Sequence[str], features: Mapping[str, np.ndarray], transform: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Return the transition id of each frame of each piece of the passages that can be aligned."""
        found: dict[str, np.ndarray] = {}
        for key in keys:
            if fit := self.align(key, features, transform):
                pieces = self._passages[key].pieces
                ends = np.cumsum([len(features[piece]) for piece in pieces])
                found |= zip(pieces, np.split(fit.ids, ends[:-1]), strict=True)
        return found


def _first_pass(task: AlignTask) -> _Pass:
    """Before normalization even the right words fit badly, so a filler has to be harder to enter."""
    detours = replace(task.detours, filler_margin=min(1.5 * task.detours.filler_margin, 1e3))
    return _Pass(task, replace(task.decoding, adaptation=AdaptOptions()), detours)


def _guides(task: AlignTask) -> dict[str, np.ndarray]:
    first = _first_pass(task)
    return {
        piece: ids
        for _, keys, features in first.speakers()
        for piece, ids in first.guides(keys, features).items()
    }


def _adapt(
    first: _Pass, last: _Pass, keys: Sequence[str], features: Mapping[str, np.ndarray], options: AdaptOptions
) -> np.ndarray:
    """Return the fMLLR transform (dim x dim + 1) of one speaker's passages."""
    recognizer = last.passes.final
    exponents = np.max([last.passes.scorer_of(piece).exponents for piece in features], axis=0)
    transform = fmllr.identity(recognizer.gmm.dim)
    for done in range(options.fmllr_passes):
        found = last.guides(keys, features, transform) if done else first.guides(keys, features)
        guides = [FramePosteriors.of_alignment(ids) for ids in found.values()]
        matrices = [features[piece] for piece in found]
        transform, _, _ = adapt_speaker(recognizer, matrices, guides, exponents, transform, options)
    return transform


def _timed_words(task: AlignTask) -> dict[str, list[Word]]:
    last = _Pass(task, task.decoding, task.detours)
    first = _first_pass(task) if last.passes.adapting else None
    timer = WordTimer(last.passes.data, Lang(task.lang))
    words = {}
    for speaker, keys, features in last.speakers():
        transform = last.passes.given_transform(speaker)
        if first:
            transform = _adapt(first, last, keys, features, task.decoding.adaptation)
        for key in keys:
            if fit := last.align(key, features, transform):
                pieces, tokens = task.passages[key]
                words[key] = timer.words(fit, tokens, {piece: len(features[piece]) for piece in pieces})
    return _with_better_edges(words, task, last.passes.data) if task.refine_edges else words


def _with_better_edges(
    words: Mapping[str, list[Word]], task: AlignTask, data: DataDir
) -> dict[str, list[Word]]:
    sources = data.sources()
    owners = {piece: key for key in words for piece in task.passages[key].pieces}
    times = {key: edges.boundaries(own) for key, own in words.items()}
    moved: dict[str, dict[float, float]] = {key: {} for key in words}
    for piece, audio in sources.read(owners):
        moved[owners[piece]] |= edges.better_times(audio, sources.segments[piece], times[owners[piece]])
    return {key: [edges.with_times(word, moved[key]) for word in own] for key, own in words.items()}


def _split(task: AlignTask, jobs: Jobs) -> list[tuple[AlignTask]]:
    """Return a task for each job, keeping each speaker's passages together."""
    owners = {passage.pieces[0]: key for key, passage in task.passages.items()}
    parts = [
        [owners[piece] for piece in part if piece in owners]
        for part in DataDir(task.decoding.data).split(jobs.nj)
    ]
    return [(replace(task, passages={key: task.passages[key] for key in part}),) for part in parts if part]


def write_guides(task: AlignTask, out: Path, jobs: Jobs) -> None:
    """Write a first pass as ali.*.gz, for the warp search. Frames that a filler took count as silence."""
    parts = jobs.run(out / "log/align", _guides, _split(task, jobs))
    for job, alignments in enumerate(parts, 1):
        ark.write_int_archive(out / f"ali.{job}.gz", alignments)


def timed_words(task: AlignTask, logs: Path, jobs: Jobs) -> dict[str, list[Word]]:
    """Return the words of each passage, with times and scores. One too short for its words is left out."""
    parts = jobs.run(logs / "align", _timed_words, _split(task, jobs))
    return {key: words for part in parts for key, words in part.items()}
