"""Rating aligned passages, as jobs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from steps_py.features.loader import FeatureOptions
from steps_py.features.make import data_extractor
from steps_py.io.datadir import DataDir, split_groups
from steps_py.system.trained import System
from steps_py.system.workbench import Workbench
from steps_py.transcribe.entries import Entries
from steps_py.transcribe.judge.ratings.evidence import Evidence, mean_frames, phones_to_rate
from steps_py.transcribe.judge.ratings.model import Rated, RatingModel
from steps_py.transcribe.results import Transcript, Word

Aligned = Mapping[str, tuple[Sequence[str], Sequence[Word]]]  # each passage's pieces and words


def _rate(model_path: Path, data_dir: Path, front_end: FeatureOptions, aligned: Aligned) -> dict[str, Rated]:
    data = DataDir(data_dir)
    extractor = data_extractor(data, front_end, warps_are_new=True)
    model = RatingModel.load(model_path, extractor.dim)
    numbers = {name: number for number, name in enumerate(model.phones)}
    owners = {piece: key for key, (pieces, _) in aligned.items() for piece in pieces}
    phones = {key: phones_to_rate(words) for key, (_, words) in aligned.items()}
    measures = {key: np.zeros((len(own), Evidence.MEASURES)) for key, own in phones.items()}
    heard = {key: np.zeros(len(own), int) for key, own in phones.items()}
    # A piece's frames are wide, so they are measured at once and not kept.
    for piece, inside, means in mean_frames(
        extractor, data.sources(), {own: phones[key] for own, key in owners.items()}
    ):
        key = owners[piece]
        meant = np.array([numbers[phones[key][at].label] for at in inside], int)
        lengths = np.array([phones[key][at].end - phones[key][at].start for at in inside])
        measures[key][inside], heard[key][inside] = model.listener.measure(means, meant, lengths)
    return {key: model.rate(words, measures[key], heard[key]) for key, (_, words) in aligned.items()}


def with_ratings(
    transcripts: Sequence[Transcript],
    entries: Entries,
    model: Path,
    bench: Workbench,
    system: System,
    features: Path,
) -> list[Transcript]:
    """Return the transcripts with their ratings. `features` is the data directory of their pieces."""
    aligned = {
        own.utterance: (list(entries[own.utterance].pieces), own.words) for own in transcripts if own.words
    }
    front_end = bench.with_cache(system.spec.front_end)  # as it is before the system's projection
    parts = split_groups({key: [key] for key in aligned}, bench.jobs.nj)
    tasks = [(model, features, front_end, {key: aligned[key] for key in part}) for part in parts if part]
    done = bench.jobs.run(bench.store.root / "log/rate", _rate, tasks) if tasks else []
    rated = {key: own for part in done for key, own in part.items()}
    return [
        replace(own, words=tuple(found.words), rating=found.rating)
        if (found := rated.get(own.utterance))
        else own
        for own in transcripts
    ]
