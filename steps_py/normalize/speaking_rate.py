"""Speaking-rate normalization: how much slower than the model each speaker is, as spk2rate.

Likelihoods over different numbers of frames do not compare, so the rate comes from durations: the frames
that a first pass spends in speech, over the frames that the model expects of the same states.
"""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from steps_py.acoustic.model.transitions import Transitions
from steps_py.decoding.recognizer import Recognizer, RecognizerSetup
from steps_py.decoding.search_failures import SearchCounts
from steps_py.errors import some
from steps_py.features.loader import FeatureOptions
from steps_py.io.audio import Recording
from steps_py.io.datadir import DataDir
from steps_py.io.text import write_table
from steps_py.jobs import Jobs
from steps_py.normalize.extraction import search_extractor
from steps_py.normalize.versions import VersionBatch, batches

log = logging.getLogger(__name__)

RATE_RANGE = (0.6, 2.0)
_PASSES = 3
_SETTLED = 0.03  # a pass that changes the rate by less than this share is the last


def expected_frames(transitions: Transitions, alignment: np.ndarray) -> float:
    """Return the frames that the model expects to spend in the states that an alignment passes through.

    Each visit to a state has one transition out of it, and lasts 1 / (1 - p) frames on average, where p
    is the probability of the state's self-loop.
    """
    loops = transitions.loop_id[alignment[~transitions.is_loop[alignment]]]
    staying = np.where(loops > 0, np.exp(transitions.log_probs[loops]), 0)
    return float(np.sum(1 / (1 - staying)))


def _durations(batch: VersionBatch) -> np.ndarray:
    """Return the frames of speech in a first pass over the batch, and the frames that the model expects."""
    recognizer = batch.recognizer
    totals = np.zeros(2)
    for alignment in batch.decode([(key, 0) for key in batch.raw], quick=True):
        if alignment is not None:
            speech = alignment[~recognizer.is_silence[alignment]]
            totals += (len(speech), expected_frames(recognizer.transitions, speech))
    return totals


def _measure(
    setup: RecognizerSetup,
    data_dir: Path,
    utterances: Sequence[str],
    front_end: FeatureOptions,
    seconds: float,
) -> tuple[dict[str, float | None], SearchCounts]:
    """Return each speaker's rate, or None if no speech was recognized."""
    data = DataDir(data_dir)
    recognizer = Recognizer(setup)
    extractor = search_extractor(data, front_end, utterances)
    sources = data.sources()

    def features(key: str, audio: Recording) -> np.ndarray:
        return extractor.at_warps(key, audio, [extractor.warp_of(key, audio)])

    rates: dict[str, float | None] = {}
    for speaker, keys in data.speakers_of(utterances).items():
        rates[speaker] = None
        rate = front_end.config.speaking_rate
        # A first pass fills slow speech with too many phones, so the rate is measured again once applied.
        for _ in range(_PASSES):
            extractor.own_values["speaking_rate"] = dict.fromkeys(keys, rate)
            totals = np.zeros(2)
            for raw in batches(sources.read(keys, extractor.options.channel), features, seconds):
                totals += _durations(VersionBatch(recognizer, raw))
            found, expected = totals
            if not expected:
                break
            rate = round(float(np.clip(rate * found / expected, *RATE_RANGE)), 2)
            rates[speaker] = rate
            if abs(found / expected - 1) < _SETTLED:
                break
    return rates, recognizer.search_counts


def estimate_rates(
    setup: RecognizerSetup,
    data_dir: Path,
    front_end: FeatureOptions,
    out: Path,
    jobs: Jobs,
    seconds: float = 30.0,
) -> None:
    """Write spk2rate, which make-feats honours: each speaker's `speaking_rate`, above 1 if they are slow.

    About `seconds` of a speaker's audio are heard, at the directory's warps if it has any, and no
    transcript is read.
    """
    front_end.require_option("speaking_rate", "speaking-rate normalization")
    tasks = [(setup, data_dir, part, front_end, seconds) for part in DataDir(data_dir).split(jobs.nj)]
    parts = jobs.run(out / "log/rates", _measure, tasks)
    SearchCounts.total(search_counts for _, search_counts in parts).report(out, out)
    rates = {speaker: rate for part, _ in parts for speaker, rate in part.items()}
    given = front_end.config.speaking_rate
    if unheard := [speaker for speaker, rate in rates.items() if rate is None]:
        log.warning("no speech to measure, so the rate is %g, for %d: %s", given, len(unheard), some(unheard))
    if held := [speaker for speaker, rate in rates.items() if rate in RATE_RANGE]:
        log.warning("the rate is held between %g and %g for %d: %s", *RATE_RANGE, len(held), some(held))
    write_table(out / "spk2rate", {speaker: f"{rate or given:g}" for speaker, rate in rates.items()})
