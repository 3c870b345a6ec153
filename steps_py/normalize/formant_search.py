"""LP formant modification by likelihood: each speaker's all-pass coefficient, as spk2alpha."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from steps_py.decoding.recognizer import Recognizer, RecognizerSetup
from steps_py.decoding.search_failures import SearchCounts
from steps_py.errors import StepsError, some
from steps_py.features.loader import FeatureOptions
from steps_py.io.audio import Recording
from steps_py.io.datadir import DataDir
from steps_py.io.text import write_table
from steps_py.jobs import Jobs
from steps_py.normalize.extraction import search_extractor
from steps_py.normalize.versions import VersionBatch, batches

log = logging.getLogger(__name__)

ALPHAS = np.arange(-2, 11) / 40  # -0.05 to 0.25
# An alignment flatters the alpha that it was made at, so one first pass at 0 would hold children near 0.
_DECODED_AT = np.flatnonzero(np.isin(ALPHAS, [0.0, 0.1, 0.2])).tolist()


def _likelihoods(batch: VersionBatch) -> np.ndarray:
    """Return the batch's log-likelihood at each alpha, each utterance on the alignment that suits it best."""
    requests = [(key, index) for key in batch.raw for index in _DECODED_AT]
    best: dict[str, np.ndarray] = {}
    for (key, _), alignment in zip(requests, batch.decode(requests, quick=True), strict=True):
        if alignment is not None:
            scores = batch.score(key, alignment, slice(None))
            best[key] = np.maximum(best.get(key, scores), scores)
    return sum(best.values(), np.zeros(len(ALPHAS)))


def _search(
    setup: RecognizerSetup,
    data_dir: Path,
    utterances: Sequence[str],
    front_end: FeatureOptions,
    seconds: float,
    jacobian: float,
) -> tuple[dict[str, np.ndarray], SearchCounts]:
    """Return each speaker's log-likelihood at each of `ALPHAS`."""
    data = DataDir(data_dir)
    recognizer = Recognizer(setup)
    extractor = search_extractor(data, front_end, utterances)
    sources = data.sources()

    def versions(key: str, audio: Recording) -> np.ndarray:
        warp = [extractor.warp_of(key, audio)]
        features = []
        for alpha in ALPHAS.tolist():
            extractor.own_values["lp_alpha"] = {key: alpha}
            features.append(extractor.at_warps(key, audio, warp))
        return np.concatenate(features)

    totals = {}
    for speaker, keys in data.speakers_of(utterances).items():
        totals[speaker] = np.zeros(len(ALPHAS))
        for raw in batches(sources.read(keys, extractor.options.channel), versions, seconds):
            totals[speaker] += _likelihoods(VersionBatch(recognizer, raw, jacobian))
    return totals, recognizer.search_counts


def estimate_alphas(
    setup: RecognizerSetup,
    data_dir: Path,
    front_end: FeatureOptions,
    out: Path,
    jobs: Jobs,
    seconds: float = 30.0,
    jacobian: float = 1.0,
) -> None:
    """Write spk2alpha, which make-feats honours: the likeliest `lp_alpha` of each speaker.

    About `seconds` of a speaker's audio are heard, at the directory's warps if it has any, and no
    transcript is read. `jacobian` weights the features' spread, as in the warp search.
    """
    front_end.require_option("lp_alpha", "LP formant modification")
    if front_end.config.lp_alpha:
        raise StepsError("the search chooses each speaker's alpha itself; drop --lp-alpha")
    front_end.with_config(lp_alpha=0.1)  # a front end that cannot take an alpha fails here, before any job
    tasks = [
        (setup, data_dir, part, front_end, seconds, jacobian) for part in DataDir(data_dir).split(jobs.nj)
    ]
    parts = jobs.run(out / "log/alphas", _search, tasks)
    SearchCounts.total(search_counts for _, search_counts in parts).report(out, out)
    scores = {speaker: row for part, _ in parts for speaker, row in part.items()}
    if unheard := [speaker for speaker, row in scores.items() if not row.any()]:
        log.warning("no speech to choose an alpha from, so it is 0, for %d: %s", len(unheard), some(unheard))
    alphas = {speaker: ALPHAS[row.argmax()] if row.any() else 0.0 for speaker, row in scores.items()}
    write_table(out / "spk2alpha", {speaker: f"{alpha:g}" for speaker, alpha in alphas.items()})
