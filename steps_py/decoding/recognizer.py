"""A model directory and a graph, ready to decode on either engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.lattice.word_lattice import BestPath
from steps_py.acoustic.model.acoustic_model import unadapted_model_path
from steps_py.acoustic.model.scorer import Scorer
from steps_py.acoustic.model.streams import TwoStreamScorer, stream_dims
from steps_py.decoding.options import SearchOptions
from steps_py.decoding.search_failures import SearchCounts
from steps_py.engines import EngineName, get_engine
from steps_py.engines.search import Beams
from steps_py.engines.training import TRAINING_MEAN
from steps_py.errors import StepsError
from steps_py.features.pipeline import Pipeline
from steps_py.features.provenance import (
    USUAL_FRAME_SHIFT,
    loudness_column,
    model_frame_shift,
    model_front_end,
)
from steps_py.io import ark

MAX_SECONDS = 900  # of an utterance that is decoded in one piece


@dataclass(frozen=True)
class RecognizerSetup:
    """All that a job needs to open a recognizer."""

    engine: EngineName
    model_dir: Path
    graph_dir: Path
    options: SearchOptions


def require_decodable(key: str, seconds: float) -> None:
    """Raise an error if an utterance is too long to decode in one piece."""
    if seconds > MAX_SECONDS:
        raise StepsError(
            f"utterance {key} lasts {seconds:.0f} s; decoding takes {MAX_SECONDS}, so use segments"
        )


class Recognizer:
    """Turns stored features into the model's, and decodes them. `search_counts` counts its searches.

    With `adapted`, the model is the one that expects fMLLR; the two differ after SAT.
    """

    def __init__(self, setup: RecognizerSetup, adapted: bool = False) -> None:
        self.setup = setup
        self.options = setup.options
        self.pipeline = Pipeline.load(setup.model_dir)
        self.frame_shift = model_frame_shift(setup.model_dir)  # seconds
        self.search_counts = SearchCounts()
        path = setup.model_dir / "final.mdl" if adapted else unadapted_model_path(setup.model_dir)
        self.decoder = get_engine(setup.engine).decoder(path, setup.graph_dir, self.options.insertion_penalty)
        self.gmm = self.decoder.model.gmm
        self.transitions = self.decoder.model.transitions
        self.is_silence = np.isin(self.transitions.phone, Lang(setup.graph_dir).phone_list("silence"))
        self.streams = 1 + self.pipeline.options.delta_order if self.pipeline.matrix is None else 1
        self.cepstra = self.gmm.dim // self.streams
        self.weighted_streams = stream_dims(setup.model_dir, self.gmm.dim)  # the dimensions of each
        if len(self.weighted_streams) == 1 and self.options.weighs_streams:
            raise StepsError(
                f"--mfcc-weight and --mismatch-power need a model with two streams; {setup.model_dir} has one"
            )

    def require_cepstra(self, method: str) -> None:
        """Raise an error, naming `method`, if the model's dimensions are not cepstra and their deltas."""
        if self.pipeline.matrix is not None:
            raise StepsError(
                f"{method} needs a model on cepstra and deltas; LDA mixes them ({self.setup.model_dir})"
            )
        if front_end := model_front_end(self.setup.model_dir):
            front_end.require_cepstra(method)

    @cached_property
    def scorer(self) -> Scorer:
        """The scorer that uses the whole model."""
        if len(self.weighted_streams) == 1:
            return Scorer(self.gmm)
        options = self.options
        return TwoStreamScorer(self.gmm, self.weighted_streams, options.mfcc_weight, options.mismatch_power)

    def truncated(self, length: int) -> Scorer:
        """Return a scorer that uses only the first `length` cepstra and their deltas."""
        self.require_cepstra("truncation")
        return Scorer(self.gmm, (np.arange(self.gmm.dim) % self.cepstra < length).astype(float))

    @cached_property
    def _training_mean(self) -> np.ndarray:
        path = self.setup.model_dir / TRAINING_MEAN
        if not path.exists():
            raise StepsError(f"--mean-prior needs {path}, the training set's CMVN statistics")
        stats = ark.load_matrix_file(path)
        return stats / stats[0, -1]

    @cached_property
    def _loudness_column(self) -> int | None:
        return loudness_column(self.setup.model_dir)

    def features(self, raw: np.ndarray, stats: np.ndarray) -> np.ndarray:
        """Return what the model sees, from stored features and their speaker's CMVN statistics.

        `raw` is frames x dim and `stats` is 2 x (dim + 1); both may have the same leading axes.
        """
        if self.options.mean_prior:
            if self._training_mean.shape != stats.shape[-2:]:
                raise StepsError(f"--mean-prior: {self.setup.model_dir / TRAINING_MEAN} is of other features")
            prior = np.broadcast_to(self._training_mean, stats.shape).copy()
            if (column := self._loudness_column) is not None:
                # Loudness is the recording's, so it keeps its own mean. `stats` ends in a count.
                prior[..., :-1][..., column] = stats[..., :-1][..., column] / stats[..., :1, -1]
            frames = self.options.mean_prior * (USUAL_FRAME_SHIFT / self.frame_shift)
            # One word's mean says more of the word than of the speaker; that fades quickly with more.
            stats = stats + frames**2 / stats[..., :1, -1:] * prior
        return self.pipeline(raw, stats)

    def decode(
        self,
        features: Sequence[np.ndarray],
        scorers: Sequence[Scorer],
        quick: bool = False,
        keys: Sequence[str] = (),
        lattice_beam: float = 0.0,
    ) -> list[BestPath | None]:
        """Return each utterance's best path; None if even the widened search reaches no final state.

        `quick` takes the first-pass beams, for a pass that only guides a later one. `keys` name the
        utterances that fail. With `lattice_beam` above 0, each path comes with its lattice.
        """
        options = self.options
        beam, max_active = options.first_pass_beams if quick else (options.beam, options.max_active)
        beams = Beams(beam, max_active, options.min_active, lattice_beam)
        paths = self.decoder.decode(features, scorers, options.lm_weight, beams)
        failed = [index for index, path in enumerate(paths) if path is None]
        self.search_counts.searches += len(paths)
        self.search_counts.widened += len(failed) if options.retries else 0
        for _ in range(options.retries):
            beams = beams.widened()
            again = [features[index] for index in failed], [scorers[index] for index in failed]
            for index, path in zip(
                failed, self.decoder.decode(*again, options.lm_weight, beams), strict=True
            ):
                paths[index] = path
            failed = [index for index in failed if paths[index] is None]
        self.search_counts.failed.update(keys[index] if keys else "(unnamed)" for index in failed)
        return paths
