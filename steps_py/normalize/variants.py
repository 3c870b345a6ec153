"""Scoring several versions of each utterance (warps, pitches) against the model."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.acoustic.scorer import Scorer
from steps_py.errors import located
from steps_py.io.audio import Recording
from steps_py.normalize.recognizer import Recognizer, require_decodable

_BATCH_VALUES = 10_000_000  # stored at once: about six minutes of speech at 22 warps
Versions = Callable[[str, Recording], np.ndarray]  # -> versions x frames x dim


@dataclass
class Batch:
    """Some utterances of one speaker. Each version is normalized by its own mean over the batch."""

    recognizer: Recognizer
    raw: dict[str, np.ndarray]
    jacobian: float = 0.0

    def __post_init__(self) -> None:
        frames = np.concatenate(list(self.raw.values()), axis=1)
        self.count = len(frames)
        self.stats = np.zeros((self.count, 2, frames.shape[2] + 1))
        self.stats[:, 0, -1] = frames.shape[1]
        self.stats[:, 0, :-1] = np.ones(frames.shape[1], np.float32) @ frames
        self.stats[:, 1, :-1] = np.einsum("vtd,vtd->vd", frames, frames)
        self.bonus = np.zeros(self.count)
        if self.jacobian:
            # A warp that shrinks the features' spread would win for that alone.
            for version in range(self.count):
                values = np.concatenate([self.features(key, version) for key in self.raw])
                self.bonus[version] = self.jacobian * 0.5 * np.log(values.var(axis=0) + 1e-6).sum()

    def features(self, key: str, versions: int | slice) -> np.ndarray:
        return self.recognizer.features(self.raw[key][versions], self.stats[versions])

    def decode(
        self, requests: Sequence[tuple[str, int]], quick: bool, scorer: Scorer | None = None
    ) -> list[np.ndarray | None]:
        features = [self.features(key, version) for key, version in requests]
        paths = self.recognizer.decode(features, [scorer or self.recognizer.scorer] * len(features), quick)
        return [path.alignment if path else None for path in paths]

    def score(
        self, key: str, alignment: np.ndarray, versions: slice, speech_only: bool = False
    ) -> np.ndarray:
        """The log-likelihood of each version on one alignment."""
        recognizer = self.recognizer
        used = ~recognizer.is_silence[alignment] if speech_only else np.ones(len(alignment), bool)
        # Frame by frame, so that a mixture is fetched once for all versions.
        features = self.features(key, versions).swapaxes(0, 1)[used]
        frames, count, dim = features.shape
        pdfs = np.repeat(recognizer.transitions.pdf[alignment[used]], count)
        likes = recognizer.scorer.path_likelihoods(features.reshape(-1, dim), pdfs)
        return likes.reshape(frames, count).sum(axis=0, dtype=np.float64) + frames * self.bonus[versions]

    def on_alignments(self, alignments: Mapping[str, np.ndarray | None]) -> dict[str, np.ndarray]:
        """Every version of each utterance that has an alignment, on its speech frames."""
        return {
            key: self.score(key, alignment, slice(None), speech_only=True)
            for key in self.raw
            if (alignment := alignments.get(key)) is not None
        }

    def on_first_pass(self, version: int, scorer: Scorer | None = None) -> dict[str, np.ndarray]:
        alignments = self.decode([(key, version) for key in self.raw], quick=True, scorer=scorer)
        return self.on_alignments(dict(zip(self.raw, alignments, strict=True)))


def batches(
    audio: Iterable[tuple[str, Recording]], versions: Versions, max_seconds: float = np.inf
) -> Iterator[dict[str, np.ndarray]]:
    """One speaker's utterances in groups of bounded size, up to about `max_seconds` in all."""
    raw: dict[str, np.ndarray] = {}
    values, seconds = 0, 0.0
    for key, recording in audio:
        require_decodable(key, 100 * recording.duration)
        with located(f"utterance {key}"):
            features = versions(key, recording)
        if features.size:
            if values + features.size > _BATCH_VALUES and raw:
                yield raw
                raw, values = {}, 0
            raw[key], values, seconds = features, values + features.size, seconds + recording.duration
        if seconds >= max_seconds:
            break
    if raw:
        yield raw
