"""Shift normalization by speaker: one shift from all of their utterances, as spk2shift. It needs no model."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from steps_py.errors import StepsError, located, some
from steps_py.features.loader import FeatureOptions
from steps_py.frontend.spectral.front_end import FrontEnd
from steps_py.frontend.spectral.shift import ShiftEstimator
from steps_py.io.datadir import DataDir
from steps_py.io.text import write_table
from steps_py.jobs import Jobs
from steps_py.normalize.extraction import search_extractor

log = logging.getLogger(__name__)


def _measure(data_dir: Path, utterances: Sequence[str], front_end: FeatureOptions) -> dict[str, float | None]:
    """Return each speaker's shift in filters, or None if their audio is silent or too short."""
    data = DataDir(data_dir)
    extractor = search_extractor(data, front_end, utterances)
    sources = data.sources()
    shifts = {}
    for speaker, keys in data.speakers_of(utterances).items():
        estimator = ShiftEstimator(front_end.config)
        for key, audio in sources.read(keys, extractor.options.channel):
            with located(f"utterance {key}"):
                warp = extractor.warp_of(key, audio)
                seed = extractor.dither_key(key, audio)
                own = cast(FrontEnd, extractor.front_end_of(key))
                own.measure_shift(estimator, audio, audio.rate, warp=warp, key=seed)
        shifts[speaker] = estimator.shift if estimator.has_sound else None
    return shifts


def estimate_shifts(data_dir: Path, front_end: FeatureOptions, out: Path, jobs: Jobs) -> None:
    """Write spk2shift, which make-feats honours: each speaker's `spectral_shift`, in filters.

    If the directory has warps, this is the shift that is left after them.
    """
    front_end.require_cepstra("shift normalization")
    if front_end.config.spectral_shift or front_end.config.shift_normalize:
        raise StepsError("each speaker's shift is measured here; drop --spectral-shift and --shift-normalize")
    front_end.with_config(spectral_shift=1.0)  # a front end that cannot take a shift fails here
    tasks = [(data_dir, part, front_end) for part in DataDir(data_dir).split(jobs.nj)]
    parts = jobs.run(out / "log/shifts", _measure, tasks)
    shifts = {speaker: shift for part in parts for speaker, shift in part.items()}
    if unheard := [speaker for speaker, shift in shifts.items() if shift is None]:
        log.warning("no sound to measure a shift on, so it is 0, for %d: %s", len(unheard), some(unheard))
    write_table(out / "spk2shift", {speaker: f"{shift or 0:.2f}" for speaker, shift in shifts.items()})
