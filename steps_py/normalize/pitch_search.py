"""Pitch normalization: each utterance as it is, or moved to the F0 that the model likes best."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from steps_py.decoding.recognizer import Recognizer, RecognizerSetup
from steps_py.decoding.search_failures import FAILED_SEARCHES, SearchCounts
from steps_py.errors import StepsError, some
from steps_py.features.loader import FeatureOptions
from steps_py.frontend.waveform.psola import PitchShifter
from steps_py.frontend.waveform.signals import resampled
from steps_py.io.audio import Recording
from steps_py.io.datadir import DataDir
from steps_py.io.outputs import staged_file
from steps_py.io.text import write_table
from steps_py.jobs import Jobs
from steps_py.normalize.extraction import search_extractor
from steps_py.normalize.versions import VersionBatch, batches

log = logging.getLogger(__name__)

TARGETS = (0.0, 70.0, 100.0, 130.0, 160.0, 190.0, 220.0, 250.0)  # in Hz; 0 is the original


def _search(
    setup: RecognizerSetup, data_dir: Path, utterances: Sequence[str], front_end: FeatureOptions
) -> tuple[dict[str, float], SearchCounts]:
    """Return the likeliest target of each utterance in which the first pass found speech."""
    data = DataDir(data_dir)
    recognizer = Recognizer(setup)
    extractor = search_extractor(data, front_end, utterances)
    # Targets from an earlier search would move every version to the same pitch.
    extractor.own_values.pop("pitch_target", None)
    sources = data.sources()

    def versions(key: str, audio: Recording) -> np.ndarray:
        own = extractor.front_end_of(key)
        rate = own.config.input_rate
        own.check_rate(audio.rate)
        shifter = PitchShifter(resampled(audio, audio.rate, rate), rate)
        warp = [extractor.warp_of(key, audio)]
        seed = extractor.dither_key(key, audio)
        features = [own.compute_warps(shifter.at(f0), warp, rate, key=seed) for f0 in TARGETS]
        return extractor.finish(np.concatenate(features))

    chosen = {}
    for keys in data.speakers_of(utterances).values():
        for raw in batches(sources.read(keys, extractor.options.channel), versions):
            for key, scores in VersionBatch(recognizer, raw).on_first_pass(0).items():
                if scores.any():
                    chosen[key] = TARGETS[scores.argmax()]
    return chosen, recognizer.search_counts


def estimate_pitch_targets(
    setup: RecognizerSetup, data_dir: Path, front_end: FeatureOptions, out: Path, jobs: Jobs
) -> None:
    """Write utt2pitch, which make-feats honours: each utterance's likeliest F0 in Hz, or 0 for its own.

    This is equation 1 of Ghai and Sinha (2016). Every version is scored on a first pass over the
    original, whose alignment fits them all because a change of pitch keeps the timing.
    """
    front_end.require_cepstra("pitch normalization")
    if front_end.config.pitch_target or front_end.config.source_warp != 1:
        raise StepsError("the search chooses each pitch itself; drop --pitch-target and --source-warp")
    data = DataDir(data_dir)
    tasks = [(setup, data_dir, part, front_end) for part in data.split(jobs.nj)]
    parts = jobs.run(out / "log/pitch", _search, tasks)
    chosen = {key: target for part, _ in parts for key, target in part.items()}
    if unheard := [key for key in data.utt2spk if key not in chosen]:
        log.warning(
            "no speech to choose a pitch from, so it is kept, for %d: %s", len(unheard), some(unheard)
        )
    with staged_file(out / "utt2pitch", "estimate-pitch", [FAILED_SEARCHES]) as path:
        SearchCounts.total(search_counts for _, search_counts in parts).report(path.parent, out)
        write_table(path, {key: f"{chosen.get(key, 0):g}" for key in data.utt2spk})
