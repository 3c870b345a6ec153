"""Forced alignment of a data directory: a first pass, fMLLR on the transcripts, and a last pass."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steps_py.acoustic.align.aligner import DetourOptions, ForcedAligner, ForcedAlignment
from steps_py.acoustic.align.visits import Visit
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
from steps_py.io.datadir import group_by, split_groups
from steps_py.jobs import Jobs
from steps_py.text.tokens import Token
from steps_py.transcribe.align.timing import WordTimer
from steps_py.transcribe.finishing import Finishing
from steps_py.transcribe.results import Word

_LEAST_ROOM = 0.75  # a child seldom says words in less than this share of the time that an adult takes
_Transforms = Mapping[str, np.ndarray | None]  # each speaker's, dim x dim + 1


class Passage(NamedTuple):
    """A transcript, and the utterances that hold its audio, in order of time.

    `speaker` is the user's name for whoever is heard. Passages that share it are adapted together, though
    the data directory may divide their pieces among several voices. `low_voice` has the pieces in which a
    man speaks, if a much higher voice is heard too.
    """

    pieces: Sequence[str]
    tokens: Sequence[Token]
    speaker: str
    low_voice: frozenset[str] = frozenset()


class _Fit(NamedTuple):
    """An alignment, and the number of frames in each piece that it runs through."""

    alignment: ForcedAlignment
    frames: dict[str, int]

    def visits_in(self, pieces: Container[str]) -> list[Visit]:
        """Return the words and fillers that start in some of the pieces."""
        names = list(self.frames)
        visits = self.alignment.visits
        starts = [visit.spans[0].start for visit in visits]
        places = np.searchsorted(np.cumsum(list(self.frames.values())), starts, "right")
        return [visit for visit, place in zip(visits, places, strict=True) if names[place] in pieces]


def _as_written(visits: Sequence[Visit]) -> list[Visit]:
    return [visit for visit in visits if not (visit.filled or visit.repeated)]


def _frames(visits: Sequence[Visit]) -> int:
    return sum(visit.frames for visit in visits)


@dataclass(frozen=True)
class AlignTask:
    """What to align. `decoding` has the model, features and adaptation; its graph is not used."""

    decoding: DecodeRequest
    lang: Path
    passages: Mapping[str, Passage]
    detours: DetourOptions
    finishing: Finishing = field(default_factory=Finishing)
    scale: float = 1.0  # on the log-likelihoods


class _Pass:
    """One model, ready to align."""

    def __init__(self, task: AlignTask, decoding: DecodeRequest, detours: DetourOptions) -> None:
        self.passes = Passes(decoding)
        self._passages = task.passages
        self._scale = np.float32(task.scale)
        self._may_skip = detours.detours
        tree = Tree.load(decoding.setup.model_dir / "tree")
        model = self.passes.final
        self._aligner = ForcedAligner(Lang(task.lang), tree, model.transitions, detours, model.frame_shift)

    def speakers(self) -> Iterator[tuple[list[str], dict[str, np.ndarray]]]:
        """Yield each speaker's passages, and the features (frames x dim) of each piece of those."""
        for keys in _by_speaker(self._passages).values():
            features: dict[str, np.ndarray] = {}
            pieces = (piece for key in keys for piece in self._passages[key].pieces)
            for voice, own in self.passes.data.speakers_of(pieces).items():
                features |= zip(own, self.passes.features(voice, own), strict=True)
            yield keys, features

    def align(self, key: str, features: Mapping[str, np.ndarray], transforms: _Transforms) -> _Fit | None:
        """Align one passage. A man's speech is left out if its words are found in the higher voice too.

        A model that was trained on adults would otherwise prefer an adult's prompt to the child's answer.
        """
        pieces, tokens, _, low_voice = self._passages[key]
        whole = self._align_pieces(pieces, tokens, features, transforms)
        if not (whole and low_voice and self._may_skip):
            return whole
        high = [piece for piece in pieces if piece not in low_voice]
        on_low = _as_written(whole.visits_in(low_voice))
        on_high = whole.visits_in(set(high))
        # The man's words can only move to speech that has none yet. Without enough, a second try is wasted.
        if _frames(on_high) - _frames(_as_written(on_high)) < _LEAST_ROOM * _frames(on_low):
            return whole
        without = self._align_pieces(high, tokens, features, transforms)
        if not without:
            return whole
        words_moved = len(_as_written(without.alignment.visits)) - len(_as_written(on_high))
        return without if words_moved >= len(on_low) / 2 else whole

    def _align_pieces(
        self,
        pieces: Sequence[str],
        tokens: Sequence[Token],
        features: Mapping[str, np.ndarray],
        transforms: _Transforms,
    ) -> _Fit | None:
        """Align the pieces as if they were joined end to end."""
        lengths = {piece: len(features[piece]) for piece in pieces}
        offsets = np.cumsum([0, *lengths.values()])

        def likelihoods(first: int, end: int) -> np.ndarray:
            blocks = []
            for index in np.flatnonzero((offsets[:-1] < end) & (offsets[1:] > first)).tolist():
                piece = pieces[index]
                frames = features[piece][max(first - offsets[index], 0) : end - offsets[index]]
                transform = transforms.get(self.passes.data.utt2spk[piece])
                if transform is not None:
                    frames = apply_affine(transform, frames)
                blocks.append(self.passes.scorer_of(piece).search_likelihoods(frames))
            return np.concatenate(blocks) * self._scale

        phrases = [[[word.name for word in reading] for reading in token.readings] for token in tokens]
        alignment = self._aligner.align(likelihoods, int(offsets[-1]), phrases)
        return _Fit(alignment, lengths) if alignment else None

    def guides(
        self, keys: Sequence[str], features: Mapping[str, np.ndarray], transforms: _Transforms
    ) -> dict[str, np.ndarray]:
        """Return the transition id of each frame of each piece that can be aligned."""
        found: dict[str, np.ndarray] = {}
        for key in keys:
            if fit := self.align(key, features, transforms):
                ends = np.cumsum(list(fit.frames.values()))
                found |= zip(fit.frames, np.split(fit.alignment.ids, ends[:-1]), strict=True)
        return found


def _by_speaker(passages: Mapping[str, Passage]) -> dict[str, list[str]]:
    return group_by({key: passage.speaker for key, passage in passages.items()})


def _first_pass(task: AlignTask) -> _Pass:
    """Before normalization even the right words fit badly, so a filler has to be harder to enter."""
    detours = replace(task.detours, filler_margin=min(1.5 * task.detours.filler_margin, 1e3))
    return _Pass(task, replace(task.decoding, adaptation=AdaptOptions()), detours)


def _guides(task: AlignTask) -> dict[str, np.ndarray]:
    first = _first_pass(task)
    return {
        piece: ids
        for keys, features in first.speakers()
        for piece, ids in first.guides(keys, features, {}).items()
    }


def _adapt(
    first: _Pass, last: _Pass, keys: Sequence[str], features: Mapping[str, np.ndarray], options: AdaptOptions
) -> _Transforms:
    """Return the fMLLR transform of each voice in one speaker's passages."""
    recognizer = last.passes.final
    data = last.passes.data
    exponents = np.max([last.passes.scorer_of(piece).exponents for piece in features], axis=0)
    transforms = dict.fromkeys(data.speakers_of(features), fmllr.identity(recognizer.gmm.dim))
    for done in range(options.fmllr_passes):
        found = last.guides(keys, features, transforms) if done else first.guides(keys, features, {})
        for voice, pieces in data.speakers_of(found).items():
            guides = [FramePosteriors.of_alignment(found[piece]) for piece in pieces]
            matrices = [features[piece] for piece in pieces]
            transforms[voice], _, _ = adapt_speaker(
                recognizer, matrices, guides, exponents, transforms[voice], options
            )
    return transforms


def _timed_words(task: AlignTask) -> dict[str, list[Word]]:
    last = _Pass(task, task.decoding, task.detours)
    first = _first_pass(task) if last.passes.adapting else None
    data = last.passes.data
    timer = WordTimer(data, Lang(task.lang))
    words = {}
    for keys, features in last.speakers():
        if first:
            transforms = _adapt(first, last, keys, features, task.decoding.adaptation)
        else:
            transforms = {voice: last.passes.given_transform(voice) for voice in data.speakers_of(features)}
        for key in keys:
            if fit := last.align(key, features, transforms):
                words[key] = timer.words(fit.alignment, task.passages[key].tokens, fit.frames)
    return task.finishing.apply(words, {key: task.passages[key].pieces for key in words}, data)


def _split(task: AlignTask, jobs: Jobs) -> list[tuple[AlignTask]]:
    """Return a task for each job, keeping each speaker's passages together."""
    parts = split_groups(_by_speaker(task.passages), jobs.nj)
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
