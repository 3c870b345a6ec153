"""A prior on the warp from F0, for speakers of whom there is only a word or two.

One vowel at one warp can look like another vowel at another warp, so the likelihood alone cannot choose.
A higher voice tends to come with a shorter vocal tract.
"""

import logging
from pathlib import Path

import numpy as np

from steps_py.errors import located
from steps_py.frontend.waveform.pitch import mean_pitch
from steps_py.io.datadir import DataDir
from steps_py.io.text import write_table
from steps_py.normalize.warp_search import best_warp, read_scores

log = logging.getLogger(__name__)

# Hillenbrand's men speak at 132 Hz, and his children at 237 Hz with a warp near 0.78.
_EXPONENT = 0.42
_DEVIATION = 0.06  # of the log warp about its expectation
# Frames are far from independent, so a log-likelihood overstates its evidence by about this much.
_WEIGHT = 40.0


def log_prior(grid: np.ndarray, f0: float, reference_f0: float) -> np.ndarray:
    """Return the weighted log prior of each warp: a Gaussian in log warp about (reference / F0) ** 0.42."""
    expected = (reference_f0 / f0) ** _EXPONENT
    return -_WEIGHT * np.log(grid / expected) ** 2 / (2 * _DEVIATION**2)


def apply_pitch_prior(
    data_dir: Path, warps: Path, reference_f0: float, seconds: float, channel: int, out: Path
) -> None:
    """Choose the warps of a finished search again, with the prior for those with under `seconds` of audio.

    `warps` is the search's spk2warp or utt2warp; a table of the same name is written in `out`.
    `reference_f0` is the training speakers' mean in Hz.
    """
    data = DataDir(data_dir)
    sources = data.sources()
    grid, scores = read_scores(warps.parent)
    guided = 0
    for unit in scores:
        heard = 0.0
        pitches = []
        for key, audio in sources.read(data.spk2utt[unit] if warps.name == "spk2warp" else [unit], channel):
            heard += audio.duration
            if heard >= seconds:
                break
            with located(f"utterance {key}"):
                pitches.append(mean_pitch(audio, audio.rate))
        voiced = [pitch for pitch in pitches if pitch]
        if heard < seconds and voiced:
            scores[unit] = scores[unit] + log_prior(grid, float(np.mean(voiced)), reference_f0)
            guided += 1
    if guided:
        log.info("  %d of %d warps have little speech behind them, and lean on F0", guided, len(scores))
    write_table(out / warps.name, {unit: f"{best_warp(grid, row):g}" for unit, row in scores.items()})
