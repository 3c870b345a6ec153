"""What a saved system keeps in memory while it works."""

from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from steps_py.acoustic.align.aligner import DetourOptions
from steps_py.acoustic.graph.extend_lang import read_vocabulary
from steps_py.acoustic.graph.lang import Lang
from steps_py.engines import Engine
from steps_py.frontend.interface import BaseFrontEnd
from steps_py.system.saved.archive import SavedSystem
from steps_py.system.trained import System
from steps_py.text.pronouncer import Vocabulary
from steps_py.transcribe.align.core import CoreOptions
from steps_py.transcribe.align.edge_model import EdgeModel
from steps_py.transcribe.align.gmm.scorer import GmmScorer, GmmSystem
from steps_py.transcribe.align.scorer import FrameScorer
from steps_py.transcribe.judge.ratings.model import RatingModel

if TYPE_CHECKING:
    from steps_py.external.whisper import WhisperDecoder


def _for_pieces(system: System) -> System:
    """Return the system for pieces of any rate, whose channel and voice the survey has chosen."""
    spec = system.spec
    front_end = spec.front_end.with_config(allow_downsample=True, allow_upsample=True)
    spec = replace(
        spec, front_end=front_end.with_extraction(channel=-1), plan=replace(spec.plan, speakers="given")
    )
    return replace(system, spec=spec)


class Models:
    """An unpacked system's models. Each is loaded when it is first needed, and once in each process.

    `folder` is for working files.
    """

    def __init__(self, saved: SavedSystem, engine: Engine, folder: Path) -> None:
        self.saved = saved
        self.gmm = GmmSystem(_for_pieces(saved.system), engine, folder)
        self.folder = folder
        self._whispers: dict[str, WhisperDecoder] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _models_of_job, (self.saved, self.gmm.engine, self.folder)

    @cached_property
    def front_end(self) -> BaseFrontEnd:
        """The front end, for audio at any rate."""
        return self.gmm.system.spec.front_end.front_end()

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """The words and phones of the system's lang directory."""
        return read_vocabulary(Lang(self.saved.system.lang))

    @cached_property
    def edge_model(self) -> EdgeModel | None:
        """What places boundaries finely, if the system has a model for that."""
        return EdgeModel.load(self.saved.edges) if self.saved.edges else None

    @cached_property
    def rating_model(self) -> RatingModel | None:
        """What rates pronunciation, if the system has a model for that."""
        path = self.saved.ratings
        return RatingModel.load(path, self.front_end.dim, self.vocabulary.phones.speech) if path else None

    def whisper(self, model: str, threads: int) -> "WhisperDecoder":
        """Return the decoder of the Whisper that has this name or folder, for so many threads at once."""
        from steps_py.external.whisper import WhisperDecoder

        if model not in self._whispers:
            self._whispers[model] = WhisperDecoder(model, threads)
        return self._whispers[model]

    def warm_up(self) -> None:
        """Load the encoder and Numba's runtime now, so that forked workers share them and load neither."""
        if self.front_end.is_costly:
            rate = self.front_end.config.sample_frequency
            self.front_end.compute(np.zeros(round(rate / 10), np.float32), rate)
        model = self.gmm.last_model.recognizer
        model.scorer.likelihoods(np.zeros((1, model.gmm.dim), np.float32))

    def scorer(self, keep_embeddings: bool = False) -> FrameScorer:
        """Return the acoustic model. With `keep_embeddings`, its scores come with what the ratings need."""
        return GmmScorer(self.gmm, keep_embeddings)

    def core_options(self, detours: DetourOptions, refine_edges: bool) -> CoreOptions:
        """Return the options of the alignment core, with the system's edge model."""
        return CoreOptions(detours, refine_edges, self.edge_model)


@lru_cache(maxsize=1)
def _models_of_job(saved: SavedSystem, engine: Engine, folder: Path) -> Models:
    """A worker process gets many batches, and keeps the models from one to the next."""
    return Models(saved, engine, folder)
