"""Features of one utterance after another, with each one's warp."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import cast

import numpy as np

from steps_py.errors import StepsError, located
from steps_py.features.cache import CostlyRuns, samples_digest
from steps_py.features.loader import FeatureOptions
from steps_py.frontend.interface import BaseFrontEnd
from steps_py.frontend.spectral.banks import parse_grid
from steps_py.frontend.spectral.front_end import FrontEnd
from steps_py.frontend.spectral.streaming import StreamingExtractor
from steps_py.frontend.waveform.formants import F3Average
from steps_py.io.ark import load_matrix, read_specified_table
from steps_py.io.audio import Recording

log = logging.getLogger(__name__)
_CHUNK = 1 << 16


def average_f3(audio: Iterable[tuple[str, Recording]], utt2spk: Mapping[str, str]) -> dict[str, F3Average]:
    """Return the F3 average of each speaker. An utterance that has none is its own."""
    averages: dict[str, F3Average] = {}
    for key, recording in audio:
        with located(f"utterance {key}"):
            averages.setdefault(utt2spk.get(key, key), F3Average()).add(recording, recording.rate)
    return averages


def f3_warps(averages: Mapping[str, F3Average], reference: float) -> dict[str, float]:
    """Return each speaker's warp: `reference` (Hz) over their mean F3."""
    for speaker, average in averages.items():
        if not average.count:
            log.warning("%s has no voiced frame with a measurable F3; its warp is 1", speaker)
    return {speaker: average.warp(reference) for speaker, average in averages.items()}


class Extractor:
    """Computes an utterance's features at its own warp.

    `warps` is keyed by speaker when there is an `utt2spk`, else by utterance.
    """

    def __init__(self, options: FeatureOptions) -> None:
        self.front_end = options.with_weights_named().front_end()
        self.options = options.extraction
        self.utt2spk: Mapping[str, str] = (
            read_specified_table(self.options.utt2spk) if self.options.utt2spk else {}
        )
        self.warps: Mapping[str, float] | None = None
        self.grid = parse_grid(self.options.vtln_grid).tolist() if self.options.vtln_grid else []
        # Fields of the front end's config that differ by utterance, such as `pitch_target`.
        self.own_values: dict[str, Mapping[str, float]] = {}
        self._front_end_with = lru_cache(maxsize=16)(self._changed_front_end)
        if self.options.vtln_map:
            self.warps = read_specified_table(self.options.vtln_map).numbers()
        else:
            self.front_end.check_warp(self.options.vtln_warp)
        matrix = self.options.whitening or self.options.projection
        self._matrix = load_matrix(matrix) if matrix else None
        if self._matrix is not None and self._matrix.shape[1:] != (self.front_end.dim,):
            raise StepsError(f"{matrix}: needs {self.front_end.dim} columns, one a feature")
        self._streams: dict[str, StreamingExtractor] = {}

    @property
    def dim(self) -> int:
        """The number of columns that come out, after any projection."""
        return self.front_end.dim if self._matrix is None else len(self._matrix)

    @property
    def needs_f3_pass(self) -> bool:
        """Whether `measure_f3` has to hear all the audio before any features can be computed."""
        return bool(self.options.f3_reference and self.utt2spk and not self.options.f3_online)

    def measure_f3(self, audio: Iterable[tuple[str, Recording]]) -> None:
        """Set each speaker's warp from their F3 in `audio`."""
        self.warps = f3_warps(average_f3(audio, self.utt2spk), self.options.f3_reference)

    def _speaker(self, key: str) -> str:
        if self.utt2spk and key not in self.utt2spk:
            raise StepsError(f"it is missing from {self.options.utt2spk}")
        return self.utt2spk.get(key, key)

    def warp_of(self, key: str, audio: Recording) -> float:
        """Return an utterance's warp: from the map, else from its F3, else --vtln-warp."""
        if self.warps is not None:
            speaker = self._speaker(key)
            if speaker not in self.warps:
                who = "it" if speaker == key else f"its speaker {speaker}"
                raise StepsError(f"{who} is missing from the warp map {self.options.vtln_map}")
            return self.warps[speaker]
        if self.options.f3_reference:
            return f3_warps(average_f3([(key, audio)], {}), self.options.f3_reference)[key]
        return self.options.vtln_warp

    def _streamed(self, key: str, audio: Recording) -> np.ndarray:
        speaker = self._speaker(key)
        if speaker not in self._streams:
            reference = self.options.f3_reference
            self._streams[speaker] = StreamingExtractor(
                cast(FrontEnd, self.front_end), audio.rate, f3_reference=reference
            )
        stream = self._streams[speaker]
        stream.restart(audio.rate, key=self.dither_key(key, audio))
        blocks = [stream.accept(audio[at : at + _CHUNK]) for at in range(0, len(audio), _CHUNK)]
        return np.concatenate([*blocks, stream.finish()])

    def finish(self, features: np.ndarray) -> np.ndarray:
        """Apply what follows the front end, a matrix and mean subtraction, to ... x frames x dim."""
        if self._matrix is not None:
            features = features @ self._matrix.T.astype(np.float32)
        if self.options.subtract_mean and features.shape[-2]:
            features -= features.mean(axis=-2, keepdims=True, dtype=np.float64)
        return features

    def _changed_front_end(self, changes: tuple[tuple[str, float], ...]) -> BaseFrontEnd:
        return type(self.front_end)(replace(self.front_end.config, **dict(changes)))

    def front_end_of(self, key: str) -> BaseFrontEnd:
        """Return the front end with an utterance's own values. A value of 0 leaves the option as it is."""
        changes = tuple((name, values[key]) for name, values in self.own_values.items() if values.get(key))
        return self._front_end_with(changes) if changes else self.front_end

    def dither_key(self, key: str, audio: Recording) -> str:
        """Return the text that seeds an utterance's dither."""
        key = samples_digest(audio) if self.options.dither_by == "audio" else key
        return f"{key}#{self.options.dither_seed}" if self.options.dither_seed else key

    def at_warps(self, key: str, audio: Recording, warps: Iterable[float]) -> np.ndarray:
        """Return an utterance's features at each warp: warps x frames x dim."""
        front_end = self.front_end_of(key)
        if front_end.is_costly:
            folder = Path(self.options.feature_cache) if self.options.feature_cache else None
            run = CostlyRuns(audio, folder)
            # One warp at a time, since a wide front end is much smaller once it is projected.
            versions = front_end.versions(audio, list(warps), audio.rate, self.dither_key(key, audio), run)
            return np.stack([self.finish(version) for version in versions])
        return self.finish(
            front_end.compute_warps(audio, list(warps), audio.rate, key=self.dither_key(key, audio))
        )

    def __call__(self, key: str, audio: Recording, warp: float | None = None) -> np.ndarray | None:
        """Return frames x dim, or with --vtln-grid warps x frames x dim. None if the audio is too short.

        `warp` takes the place of the utterance's own.
        """
        with located(f"utterance {key}"):
            if audio.duration < self.options.min_duration:
                log.warning("skipping %s: %.3f s is below --min-duration", key, audio.duration)
                return None
            if self.options.f3_online:
                features = self.finish(self._streamed(key, audio))
            elif self.grid:
                features = self.at_warps(key, audio, self.grid)
            else:
                features = self.at_warps(key, audio, [self.warp_of(key, audio) if warp is None else warp])[0]
        if not features.size:
            log.warning("skipping %s: its %d samples are less than one frame", key, len(audio))
            return None
        if not np.isfinite(features).all():
            raise StepsError(f"utterance {key}: the front end gave values that are not numbers")
        return features
