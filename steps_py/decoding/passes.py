"""The passes over one speaker: a first pass, fMLLR, and the last pass."""

import logging
from typing import NamedTuple

import numpy as np

from steps_py.acoustic.lattice.word_lattice import BestPath, FramePosteriors
from steps_py.acoustic.model import fmllr
from steps_py.acoustic.model.acoustic_model import unadapted_model_path
from steps_py.decoding.adaptation import adapt_speaker, posteriors_of
from steps_py.decoding.decode_request import DecodeRequest, UtteranceScorers
from steps_py.decoding.recognizer import Recognizer, require_decodable
from steps_py.errors import StepsError
from steps_py.features.pipeline import FeatureReader, apply_affine
from steps_py.io import ark

log = logging.getLogger(__name__)


class Adapted(NamedTuple):
    """A speaker's fMLLR transform (dim x dim + 1), its kind, and the frames of speech behind it."""

    transform: np.ndarray
    kind: str
    frames: float


class SpeakerResult(NamedTuple):
    """The best path of each of a speaker's utterances (None where the search failed), and any transform."""

    speaker: str
    paths: dict[str, BestPath | None]
    adapted: Adapted | None = None


def speaker_features(
    recognizer: Recognizer, readers: list[FeatureReader], speaker: str, keys: list[str]
) -> list[np.ndarray]:
    """Return what the model sees of each utterance (frames x dim). A second reader gives the deltas."""
    versions = []
    for reader in readers:
        stats = reader.stats(speaker)
        versions.append([recognizer.features(reader.raw(key), stats) for key in keys])
    for key, statics, deltas in zip(keys, versions[0], versions[-1], strict=True):
        require_decodable(key, len(statics) * recognizer.frame_shift)
        if deltas is not statics:
            statics[:, recognizer.cepstra :] = deltas[:, recognizer.cepstra :]
    return versions[0]


class Passes:
    """Decodes the speakers of a task, one at a time. `final.search_counts` covers all the passes."""

    def __init__(self, task: DecodeRequest) -> None:
        self.task = task
        self._readers = [FeatureReader(path) for path in (task.data, task.delta_data) if path]
        self.data = self._readers[0].data
        self.adapting = task.adaptation.fmllr != "none"
        self.final = Recognizer(task.setup, adapted=self.adapting or task.transforms is not None)
        self.scorer_of = UtteranceScorers(task, self.final, self.data)
        self._first = self.final
        self._first_scorer_of = self.scorer_of
        if self.adapting and unadapted_model_path(task.setup.model_dir).name != "final.mdl":
            self._first = Recognizer(task.setup)
            self._first.search_counts = self.final.search_counts
            self._first_scorer_of = UtteranceScorers(task, self._first, self.data)
        # Alignments cannot stand in for a first pass that is to give lattices.
        earlier = None if task.adaptation.fmllr_lattice_beam else task.first_pass
        self._earlier = ark.read_alignments(earlier) if earlier else None
        self._transforms = ark.read_transforms(task.transforms) if task.transforms else {}

    def features(self, speaker: str, keys: list[str]) -> list[np.ndarray]:
        """Return what the model sees of each utterance before fMLLR, as frames x dim."""
        return speaker_features(self.final, self._readers, speaker, keys)

    def given_transform(self, speaker: str) -> np.ndarray | None:
        """Return the speaker's transform from the task's `transforms`; None if the task has none."""
        if self.task.transforms and speaker not in self._transforms:
            raise StepsError(f"{self.task.transforms}: has no transform for speaker {speaker}")
        return self._transforms.get(speaker)

    def decode_speaker(self, speaker: str, keys: list[str]) -> SpeakerResult:
        """Run every pass over the utterances `keys` of one speaker."""
        features = self.features(speaker, keys)
        transform = self.given_transform(speaker)
        adapted = None
        if self.adapting:
            adapted = self._adapt(keys, features)
            transform = adapted.transform
            log.info("speaker %s: %s transform from %.0f frames", speaker, adapted.kind, adapted.frames)
        return SpeakerResult(speaker, self.last_pass(keys, features, transform), adapted)

    def last_pass(
        self, keys: list[str], features: list[np.ndarray], transform: np.ndarray | None
    ) -> dict[str, BestPath | None]:
        """Return each utterance's best path at the full beams, with its lattice if the task asks for one."""
        if transform is not None:
            features = [apply_affine(transform, matrix) for matrix in features]
        scorers = [self.scorer_of(key) for key in keys]
        paths = self.final.decode(features, scorers, keys=keys, lattice_beam=self.final.options.lattice_beam)
        return dict(zip(keys, paths, strict=True))

    def _guides(
        self, recognizer: Recognizer, scorer_of: UtteranceScorers, keys: list[str], features: list[np.ndarray]
    ) -> list[FramePosteriors | None]:
        """Run a pass at the first-pass beams, and return what it says of each frame."""
        scorers = [scorer_of(key) for key in keys]
        beam = self.task.adaptation.fmllr_lattice_beam
        paths = recognizer.decode(features, scorers, quick=True, keys=keys, lattice_beam=beam)
        return [posteriors_of(path, recognizer.options) for path in paths]

    def _adapt(self, keys: list[str], features: list[np.ndarray]) -> Adapted:
        options = self.task.adaptation
        if self._earlier is None:
            guides = self._guides(self._first, self._first_scorer_of, keys, features)
        else:
            earlier = self._earlier
            guides = [FramePosteriors.of_alignment(earlier[key]) if key in earlier else None for key in keys]
        # One transform serves utterances of every length, so it covers the longest.
        exponents = np.max([self.scorer_of(key).exponents for key in keys], axis=0)
        transform = fmllr.identity(self.final.gmm.dim)
        for done in range(options.fmllr_passes):
            if done:
                moved = [apply_affine(transform, matrix) for matrix in features]
                guides = self._guides(self.final, self.scorer_of, keys, moved)
            transform, kind, frames = adapt_speaker(
                self.final, features, guides, exponents, transform, options
            )
        return Adapted(transform.astype(np.float32), kind, frames)
