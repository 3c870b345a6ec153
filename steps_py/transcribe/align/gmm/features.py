"""What a GMM sees of each piece: computed in memory, or read from what the stages have written."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from steps_py.acoustic.model.scorer import Scorer
from steps_py.decoding.decode_request import DecodeRequest, UtteranceScorers
from steps_py.decoding.options import ScoringOptions
from steps_py.decoding.passes import speaker_features
from steps_py.decoding.recognizer import Recognizer, require_decodable
from steps_py.errors import StepsError
from steps_py.features.cmvn import cmvn_stats
from steps_py.features.extractor import Extractor
from steps_py.features.loader import FeatureOptions
from steps_py.features.make import data_extractor
from steps_py.features.pipeline import FeatureReader
from steps_py.io.conf import read_conf
from steps_py.io.datadir import DataDir
from steps_py.system.spec import SystemSpec
from steps_py.system.trained import System
from steps_py.transcribe.align.timing import frame_edges
from steps_py.transcribe.audio.spool import Spool
from steps_py.transcribe.audio.survey import SpeechPiece, by_voice
from steps_py.transcribe.workers import Workers


class PieceFeatures(NamedTuple):
    """One piece before fMLLR. All but `frames` (frames x the model's dim) are as in `PieceScores`."""

    frames: np.ndarray
    times: np.ndarray
    warp: float | None = None
    embeddings: Callable[[], np.ndarray] | None = None


class SpeakerFeatures(NamedTuple):
    """The features of a speaker's pieces, by name. `scorers(model)(piece)` is that piece's scorer."""

    pieces: dict[str, PieceFeatures]
    scorers: Callable[[Recognizer], Callable[[str], Scorer]]


def needs_stages(spec: SystemSpec) -> bool:
    """Tell whether a system warps or truncates, or does anything else that only its stages can set up."""
    plan = spec.plan
    normalizes = plan.warp != "none" or plan.adaptive or plan.normalizes_further or plan.deltas_from != "own"
    return normalizes or spec.scoring != ScoringOptions() or spec.feature_type == "prospect"


def _extracted(extractor: Extractor, piece: SpeechPiece) -> np.ndarray:
    frames = extractor(piece.name, piece.audio)
    if frames is None:
        raise StepsError(f"{piece.name}: is too short for a frame ({piece.seconds:.3f} s)")
    return frames


class PlainFeatures:
    """The front end, projection and CMVN of a system that needs no stages."""

    def __init__(self, system: System) -> None:
        options = system.with_trained_settings(system.spec.front_end).unwarped()
        self._projecting = Extractor(options)
        self._front_end = Extractor(options.with_extraction(projection="", whitening="", subtract_mean=False))

    def __call__(
        self, pieces: Sequence[SpeechPiece], model: Recognizer, spool: Spool | None, workers: Workers
    ) -> SpeakerFeatures:
        """Return the features of one speaker. With a `spool`, the front end's own frames are kept in it."""

        def before_cmvn(piece: SpeechPiece) -> tuple[str, PieceFeatures]:
            require_decodable(piece.name, piece.seconds)
            wide = _extracted(self._front_end, piece)
            embeddings = spool.add_frames(wide) if spool else None
            times = frame_edges(self._front_end.front_end, piece.segment, len(wide))
            return piece.name, PieceFeatures(self._projecting.finish(wide), times, None, embeddings)

        found = dict(workers.map(before_cmvn, pieces))
        for voice in by_voice(pieces).values():
            stats = cmvn_stats(found[piece.name].frames for piece in voice)
            for piece in voice:
                raw = found[piece.name]
                found[piece.name] = raw._replace(frames=model.features(raw.frames, stats))
        return SpeakerFeatures(found, lambda recognizer: lambda _: recognizer.scorer)


def stored_features(
    request: DecodeRequest, pieces: Sequence[SpeechPiece], model: Recognizer
) -> SpeakerFeatures:
    """Return the features of some pieces from the data directory of a decode."""
    readers = [FeatureReader(path) for path in (request.data, request.delta_data) if path]
    data = readers[0].data
    made_with = FeatureOptions.parse(read_conf(data.path / "conf/mfcc.conf"))
    extractor = data_extractor(data, made_with, warps_are_new=True)
    warps = data.per_utterance("warp") or {}
    found = {}
    for name, voice in by_voice(pieces).items():
        matrices = speaker_features(model, readers, name, [piece.name for piece in voice])
        for piece, frames in zip(voice, matrices, strict=True):
            times = frame_edges(extractor.front_end_of(piece.name), piece.segment, len(frames))
            found[piece.name] = PieceFeatures(frames, times, warps.get(piece.name))
    return SpeakerFeatures(found, lambda recognizer: UtteranceScorers(request, recognizer, data))


def with_embeddings(
    features: SpeakerFeatures,
    pieces: Sequence[SpeechPiece],
    data: DataDir,
    options: FeatureOptions,
    spool: Spool,
) -> SpeakerFeatures:
    """Add the frames of the front end `options`, under the warps and the like of a data directory."""
    extractor = data_extractor(data, options, warps_are_new=True)
    found = {
        piece.name: features.pieces[piece.name]._replace(
            embeddings=spool.add_frames(_extracted(extractor, piece))
        )
        for piece in pieces
    }
    return features._replace(pieces=found)
