"""A saved system's warps, for normalizing audio."""

import logging
from pathlib import Path

from steps_py.errors import StepsError, some
from steps_py.frontend.waveform.voice_warp import FACTOR_RANGE
from steps_py.io.datadir import DataDir
from steps_py.jobs import Jobs
from steps_py.transcribe.run.folder import FolderRun
from steps_py.transcribe.transcriber import Transcriber

log = logging.getLogger(__name__)


def warps_by_system(transcriber: Transcriber, data_dir: Path, margin: float, jobs: Jobs) -> dict[str, float]:
    """Return the warp that a saved system finds for each utterance of a data directory.

    A warp within `margin` of 1 becomes 1: that voice is like those that the system was trained on.
    """
    data = DataDir(data_dir)
    results = FolderRun(transcriber, transcriber.finding_warps(), data, jobs).results()
    found = {transcript.utterance: transcript.warp for transcript in results.transcripts}
    low, high = FACTOR_RANGE
    warps = {}
    unheard = []
    for key, speaker in data.utt2spk.items():
        # An utterance that is silent or very short goes with the rest of its speaker's.
        warp = found[key] or next(filter(None, map(found.get, data.spk2utt[speaker])), None)
        if warp is None:
            unheard.append(key)
            warp = 1.0
        if not low <= warp <= high:
            raise StepsError(f"the system gives {key} a warp of {warp:g}; audio takes {low:g} to {high:g}")
        warps[key] = 1.0 if round(abs(warp - 1), 6) <= margin else warp
    if unheard:
        log.warning(
            "%d utterances are silent or too short, and get a warp of 1: %s", len(unheard), some(unheard)
        )
    return warps
