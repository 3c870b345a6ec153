"""Scoring several versions of each utterance (warps, pitches) against the model."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from steps_py.acoustic.model.scorer import Scorer
from steps_py.decoding.recognizer import Recognizer, require_decodable
from steps_py.errors import located
from steps_py.io.audio import Recording

_BATCH_VALUES = 10_000_000  # stored at once: about six minutes of speech at 22 warps
Versions = Callable[[str, Recording], np.ndarray]  # -> versions x frames x dim


class VersionBatch:
    """Some utterances of one speaker, each in several versions: `raw[key]` is versions x frames x dim.

    Each version is normalized by its own mean over the batch. `jacobian` weighs a bonus for the features'
    spread. `scorer_of` gives an utterance a truncated scorer; by default all use the whole model.
    """

    def __init__(
        self,
        recognizer: Recognizer,
        raw: dict[str, np.ndarray],
        jacobian: float = 0.0,
        scorer_of: Callable[[str], Scorer] | None = None,
    ) -> None:
        self.recognizer = recognizer
        self.raw = raw
        self.scorer_of = scorer_of or (lambda key: recognizer.scorer)
        frames = np.concatenate(list(raw.values()), axis=1)
        self.count = len(frames)
        self.stats = np.zeros((self.count, 2, frames.shape[2] + 1))
        self.stats[:, 0, -1] = frames.shape[1]
        self.stats[:, 0, :-1] = np.ones(frames.shape[1], np.float32) @ frames
        self.stats[:, 1, :-1] = np.einsum("vtd,vtd->vd", frames, frames)
        # A warp that shrinks the features' spread would win for that alone.
        self._bonus = np.zeros((self.count, recognizer.gmm.dim))
        if jacobian:
            for version in range(self.count):
                values = np.concatenate([self.features(key, version) for key in raw])
                self._bonus[version] = jacobian * 0.5 * np.log(values.var(axis=0) + 1e-6)

    def features(self, key: str, versions: int | slice) -> np.ndarray:
        """Return what the model sees of one version (frames x dim) or several (versions x frames x dim)."""
        return self.recognizer.features(self.raw[key][versions], self.stats[versions])

    def decode(
        self, requests: Sequence[tuple[str, int]], quick: bool, scorer: Scorer | None = None
    ) -> list[np.ndarray | None]:
        """Return the alignment of each (utterance, version), or None where the search failed."""
        features = [self.features(key, version) for key, version in requests]
        scorers = [scorer or self.scorer_of(key) for key, _ in requests]
        paths = self.recognizer.decode(features, scorers, quick, keys=[key for key, _ in requests])
        return [path.alignment if path else None for path in paths]

    def score(
        self, key: str, alignment: np.ndarray, versions: slice, speech_only: bool = False
    ) -> np.ndarray:
        """Return the log-likelihood of each version on one alignment."""
        recognizer = self.recognizer
        scorer = self.scorer_of(key)
        used = ~recognizer.is_silence[alignment] if speech_only else np.ones(len(alignment), bool)
        # Frame by frame, so that a mixture is fetched once for all versions.
        features = self.features(key, versions).swapaxes(0, 1)[used]
        frames, count, dim = features.shape
        pdfs = np.repeat(recognizer.transitions.pdf[alignment[used]], count)
        likes = scorer.path_likelihoods(features.reshape(-1, dim), pdfs).reshape(frames, count)
        return likes.sum(axis=0, dtype=np.float64) + frames * (self._bonus[versions] @ scorer.exponents)

    def on_alignments(self, alignments: Mapping[str, np.ndarray | None]) -> dict[str, np.ndarray]:
        """Score every version of each utterance that has an alignment, on its speech frames."""
        return {
            key: self.score(key, alignment, slice(None), speech_only=True)
            for key in self.raw
            if (alignment := alignments.get(key)) is not None
        }

    def on_first_pass(self, version: int, scorer: Scorer | None = None) -> dict[str, np.ndarray]:
        """Decode one version of each utterance, and score every version on that alignment."""
        alignments = self.decode([(key, version) for key in self.raw], quick=True, scorer=scorer)
        return self.on_alignments(dict(zip(self.raw, alignments, strict=True)))


def batches(
    audio: Iterable[tuple[str, Recording]], versions: Versions, max_seconds: float = np.inf
) -> Iterator[dict[str, np.ndarray]]:
    """Yield one speaker's utterances in groups of bounded size, up to about `max_seconds` in all."""
    raw: dict[str, np.ndarray] = {}
    values = 0
    seconds = 0.0
    for key, recording in audio:
        require_decodable(key, recording.duration)
        with located(f"utterance {key}"):
            features = versions(key, recording)
        if features.size:
            if values + features.size > _BATCH_VALUES and raw:
                yield raw
                raw = {}
                values = 0
            raw[key] = features
            values += features.size
            seconds += recording.duration
        if seconds >= max_seconds:
            break
    if raw:
        yield raw
