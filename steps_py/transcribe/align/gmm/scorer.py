"""Log-likelihoods of a GMM-HMM system: features, a first pass, fMLLR on the transcripts, and scores."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from steps_py.acoustic.align.aligner import DetourOptions
from steps_py.acoustic.align.phone_states import PhoneStates
from steps_py.acoustic.align.transition_ids import transition_ids
from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.lattice.word_lattice import FramePosteriors
from steps_py.acoustic.model import fmllr
from steps_py.acoustic.model.acoustic_model import unadapted_model_path
from steps_py.acoustic.model.scorer import Scorer
from steps_py.acoustic.model.tree import Tree
from steps_py.decoding.adaptation import adapt_speaker
from steps_py.decoding.decode_request import DecodeRequest
from steps_py.decoding.recognizer import Recognizer, RecognizerSetup
from steps_py.engines import Engine
from steps_py.features.pipeline import apply_affine
from steps_py.io.datadir import DataDir
from steps_py.system.trained import System
from steps_py.transcribe.align.gmm.features import (
    PlainFeatures,
    SpeakerFeatures,
    needs_stages,
    stored_features,
    with_embeddings,
)
from steps_py.transcribe.align.scorer import Passage, PieceScores, Scores
from steps_py.transcribe.align.search import PassageSearch
from steps_py.transcribe.audio.spool import Spool
from steps_py.transcribe.audio.survey import SpeechPiece, by_voice
from steps_py.transcribe.workers import Workers

Transforms = Mapping[str, np.ndarray]  # each voice's fMLLR transform, dim x (dim + 1)


def _pieces_of(passages: Sequence[Passage]) -> list[SpeechPiece]:
    return [piece for passage in passages for piece in passage.pieces]


class _Model:
    """One .mdl file of a system, loaded. `scale` multiplies its log-likelihoods."""

    def __init__(self, setup: RecognizerSetup, adapted: bool, scale: float) -> None:
        self.recognizer = Recognizer(setup, adapted)
        self._lang = Lang(setup.graph_dir)
        self.phones = PhoneStates.of_kaldi_model(self.recognizer.transitions, self._lang)
        self._scale = np.float32(scale)

    @cached_property
    def _tree(self) -> Tree:
        return Tree.load(self.recognizer.setup.model_dir / "tree")

    def _log_scores(
        self,
        scorer: Callable[[], Scorer],
        frames: np.ndarray,
        transform: np.ndarray | None,
        first: int,
        end: int,
    ) -> np.ndarray:
        moved = frames[first:end] if transform is None else apply_affine(transform, frames[first:end])
        return scorer().search_likelihoods(moved) * self._scale

    def scores(
        self, passages: Sequence[Passage], features: SpeakerFeatures, transforms: Transforms
    ) -> Scores:
        """Return the scores of the passages' pieces. A voice that has no transform is taken as it is."""
        scorer_of = features.scorers(self.recognizer)
        scores = {}
        for piece in _pieces_of(passages):
            frames, times, warp, embeddings = features.pieces[piece.name]
            scorer = partial(scorer_of, piece.name)
            log_scores = partial(self._log_scores, scorer, frames, transforms.get(piece.voice))
            scores[piece.name] = PieceScores(times, log_scores, warp, embeddings)
        return scores

    def transition_ids(
        self, passages: Sequence[Passage], scores: Scores, detours: DetourOptions, workers: Workers
    ) -> dict[str, np.ndarray]:
        """Return the transition id of each frame of each piece that can be aligned."""
        search = PassageSearch(self.phones, self.recognizer.frame_shift, detours, workers.count)
        silence = self._lang.phone_list("optional_silence")[0]
        found: dict[str, np.ndarray] = {}
        for fit in filter(
            None, Workers(workers.count).map(lambda passage: search(passage, scores), passages)
        ):
            ids = transition_ids(fit.alignment, self.phones, self._tree, self.recognizer.transitions, silence)
            found |= zip(fit.frames, np.split(ids, np.cumsum(list(fit.frames.values()))[:-1]), strict=True)
        return found


def _for_first_pass(detours: DetourOptions) -> DetourOptions:
    """Before normalization even the right words fit badly, so a filler has to be harder to enter."""
    return replace(detours, filler_margin=min(1.5 * detours.filler_margin, 1e3))


class GmmSystem:
    """A trained system, each of whose models is loaded once. `folder` is for working files."""

    def __init__(self, system: System, engine: Engine, folder: Path) -> None:
        self.system = system
        self.engine = engine
        self.folder = folder
        self._models: dict[Path, _Model] = {}

    def model(self, folder: Path, adapted: bool = False) -> _Model:
        """Return the model of a directory. With `adapted` it expects fMLLR, which matters after SAT."""
        path = folder / "final.mdl" if adapted else unadapted_model_path(folder)
        if path not in self._models:
            spec = self.system.spec
            setup = RecognizerSetup(self.engine.name, folder, self.system.lang, spec.search)
            self._models[path] = _Model(setup, adapted, spec.plan.force_align_scale)
        return self._models[path]

    @property
    def last_model(self) -> _Model:
        """The model of the last pass."""
        return self.model(self.system.model, self.system.spec.adaptation.fmllr != "none")

    @cached_property
    def plain_features(self) -> PlainFeatures | None:
        """What computes the features in memory; None if the system needs its stages for them."""
        return None if needs_stages(self.system.spec) else PlainFeatures(self.system)


@dataclass(frozen=True)
class GmmScorer:
    """The `FrameScorer` of a GMM system. Its warp and fMLLR are estimated on the transcripts.

    With `keep_embeddings`, the scores come with the front end's frames.
    """

    gmm: GmmSystem
    keep_embeddings: bool = False

    @property
    def frame_shift(self) -> float:
        """The seconds from one frame to the next."""
        return self.gmm.last_model.recognizer.frame_shift

    @property
    def phones(self) -> PhoneStates:
        """The context-independent phones, whose outputs are the pdfs."""
        return self.gmm.last_model.phones

    def score(self, passages: Sequence[Passage], detours: DetourOptions, workers: Workers) -> Scores:
        """Return the log-likelihoods of one speaker's pieces, as `FrameScorer.score` describes."""
        with self._features(passages, detours, workers) as features:
            transforms = self._fmllr(passages, features, detours, workers)
            return self.gmm.last_model.scores(passages, features, transforms)

    @contextmanager
    def _features(
        self, passages: Sequence[Passage], detours: DetourOptions, workers: Workers
    ) -> Iterator[SpeakerFeatures]:
        gmm = self.gmm
        pieces = _pieces_of(passages)
        spool = Spool(gmm.folder) if self.keep_embeddings else None
        if gmm.plain_features:
            yield gmm.plain_features(pieces, gmm.last_model.recognizer, spool, workers)
            return
        # Imported here, since a system that needs no stages starts sooner without them.
        from steps_py.transcribe.align.gmm.stages import SupervisedChain, staged

        def first_pass(request: DecodeRequest) -> dict[str, np.ndarray]:
            model = gmm.model(request.setup.model_dir)
            scores = model.scores(passages, stored_features(request, pieces, model.recognizer), {})
            return model.transition_ids(passages, scores, _for_first_pass(detours), workers)

        tokens = [token for passage in passages for token in passage.tokens]
        with staged(pieces, gmm.engine, gmm.folder, workers) as (bench, data):
            request, _ = SupervisedChain(bench, gmm.system, data, tokens, first_pass).prepare()
            features = stored_features(request, pieces, gmm.last_model.recognizer)
            if spool:
                front_end = bench.with_cache(gmm.system.spec.front_end)  # before the system's projection
                features = with_embeddings(features, pieces, DataDir(request.data), front_end, spool)
            workers.report(1)
            yield features

    def _fmllr(
        self, passages: Sequence[Passage], features: SpeakerFeatures, detours: DetourOptions, workers: Workers
    ) -> Transforms:
        """Return each voice's transform, estimated on alignments; none if the system has no fMLLR."""
        options = self.gmm.system.spec.adaptation
        if options.fmllr == "none":
            return {}
        first = self.gmm.model(self.gmm.system.model)
        last = self.gmm.last_model
        scorer_of = features.scorers(last.recognizer)
        exponents = np.max([scorer_of(name).exponents for name in features.pieces], axis=0)
        voices = by_voice(_pieces_of(passages))
        transforms = dict.fromkeys(voices, fmllr.identity(last.recognizer.gmm.dim))
        for done in range(options.fmllr_passes):
            model = last if done else first
            scores = model.scores(passages, features, transforms if done else {})
            ids = model.transition_ids(
                passages, scores, detours if done else _for_first_pass(detours), workers
            )
            for voice, pieces in voices.items():
                names = [piece.name for piece in pieces if piece.name in ids]
                matrices = [features.pieces[name].frames for name in names]
                guides = [FramePosteriors.of_alignment(ids[name]) for name in names]
                transforms[voice], _, _ = adapt_speaker(
                    last.recognizer, matrices, guides, exponents, transforms[voice], options
                )
        return transforms


@dataclass(frozen=True, kw_only=True)
class DecodedScorer(GmmScorer):
    """Scores pieces as the last pass of a finished decode did, with its features and its transforms."""

    request: DecodeRequest
    transforms: Transforms

    def score(self, passages: Sequence[Passage], detours: DetourOptions, workers: Workers) -> Scores:
        """Return the log-likelihoods of one speaker's pieces, as `FrameScorer.score` describes."""
        model = self.gmm.last_model
        features = stored_features(self.request, _pieces_of(passages), model.recognizer)
        return model.scores(passages, features, self.transforms)
