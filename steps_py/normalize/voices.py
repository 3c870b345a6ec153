"""F0 and F3 of each speaker, and warps from F3. No model is involved."""

import logging
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError, located, with_causes
from steps_py.features.extractor import f3_warps
from steps_py.frontend.waveform.formants import F3Average
from steps_py.frontend.waveform.pitch import mean_pitch
from steps_py.io.atomic import see_also
from steps_py.io.audio import Recording
from steps_py.io.datadir import DataDir
from steps_py.io.outputs import staged_dir
from steps_py.io.text import write_table
from steps_py.jobs import Jobs

log = logging.getLogger(__name__)

_UNREADABLE = "unmeasured_utts"


def _measure(
    data_dir: Path, utterances: list[str], channel: int, f3: bool
) -> tuple[dict[str, float], dict[str, F3Average], dict[str, str]]:
    data = DataDir(data_dir)
    averages = {speaker: F3Average() for speaker in data.speakers_of(utterances)} if f3 else {}
    unreadable: dict[str, str] = {}

    def measure(key: str, audio: Recording) -> float:
        with located(f"utterance {key}"):
            pitch = mean_pitch(audio, audio.rate)
            if f3:
                averages[data.utt2spk[key]].add(audio, audio.rate)
        return pitch

    return dict(data.sources().process(utterances, channel, measure, unreadable)), averages, unreadable


def measure_voices(
    data_dir: Path, out: Path, jobs: Jobs, channel: int = -1, f3: bool = True, f3_reference: float = 0.0
) -> None:
    """Write utt2f0, spk2f0, spk2f3 (0 where nothing is voiced), and `voice`: the means over speakers.

    With `f3_reference`, the training speakers' mean F3 in Hz, spk2warp is that over each speaker's own.
    Audio that cannot be read is listed in unmeasured_utts, and counts as not voiced.
    """
    data = DataDir(data_dir)
    results = jobs.run(
        out / "log/voices", _measure, [(data_dir, part, channel, f3) for part in data.split(jobs.nj)]
    )
    pitches = dict.fromkeys(data.utt2spk, 0.0) | {
        key: f0 for part, _, _ in results for key, f0 in part.items()
    }
    averages = {speaker: average for _, part, _ in results for speaker, average in part.items()}
    unreadable = {key: cause for _, _, part in results for key, cause in part.items()}
    if len(unreadable) == len(pitches):
        raise StepsError(f"none of the audio can be read: {with_causes(unreadable)}")
    tables = {"f0": {s: _mean([pitches[key] for key in keys]) for s, keys in data.spk2utt.items()}}
    if f3:
        tables["f3"] = {speaker: average.mean for speaker, average in averages.items()}
    with staged_dir(out, "measure-voices", "voice", [_UNREADABLE]) as staging:
        write_table(staging / "utt2f0", {key: f"{value:.1f}" for key, value in pitches.items()})
        for name, table in tables.items():
            write_table(
                staging / f"spk2{name}", {speaker: f"{value:.1f}" for speaker, value in table.items()}
            )
        means = {name: f"{_mean(list(table.values())):.1f}" for name, table in tables.items()}
        write_table(staging / "voice", means)
        if f3_reference:
            warps = f3_warps(averages, f3_reference)
            write_table(staging / "spk2warp", {speaker: f"{warp:g}" for speaker, warp in warps.items()})
        if unreadable:
            write_table(staging / _UNREADABLE, unreadable)
            where = see_also(out / _UNREADABLE)
            log.warning("%d utterances cannot be read%s: %s", len(unreadable), where, with_causes(unreadable))


def _mean(values: list[float]) -> float:
    measured = [value for value in values if value]
    return float(np.mean(measured)) if measured else 0.0


def estimate_f3_warps(data_dir: Path, reference: float, out: Path, jobs: Jobs, channel: int = -1) -> None:
    """Write spk2warp: `reference`, the training speakers' mean F3 in Hz, over each speaker's own."""
    if reference <= 0:
        raise StepsError("F3 warping needs the training speakers' mean F3, and none could be measured")
    measure_voices(data_dir, out, jobs, channel, f3_reference=reference)
