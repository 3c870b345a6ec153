"""Choosing each system's LM weight and insertion penalty, never on the speaker being scored."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_table, write_table
from steps_py.study.rows import Flag
from steps_py.study.scoring import score_utterances, sum_by_speaker
from steps_py.text.spelling import TextOptions, Transcripts

OTHER_SPEAKERS = "other-speakers"  # the value of `tune-on` that cross-validates over the test set
CHOICES = "spk2weights"

Weights = tuple[float, float]  # the LM weight and the insertion penalty
Candidates = Mapping[Weights, Transcripts]  # the hypotheses at each pair of weights
Chooser = Callable[[DataDir, Candidates, TextOptions, Path], None]


def nearest_first(grid: Sequence[Weights], own: Weights) -> list[Weights]:
    """Sort the grid by distance from the system's own weights, so that those win ties."""
    return sorted(grid, key=lambda point: (abs(point[0] - own[0]), abs(point[1] - own[1])))


def _errors_by_speaker(data: DataDir, candidates: Candidates, options: TextOptions) -> np.ndarray:
    """Return the errors at each pair of weights on each speaker: pairs x speakers, the speakers sorted."""
    text = data.transcripts()
    references = {key: text[key] for key in data.utt2spk}
    speakers = [data.utt2spk[key] for key in sorted(references)]
    scores = (score_utterances(references, words, options) for words in candidates.values())
    return np.array([sum_by_speaker(each.errors, speakers) for each in scores])


def _write_choices(data: DataDir, candidates: Candidates, best: Sequence[int], out: Path) -> None:
    """Write `spk2weights` and `hyp`, given the index of each sorted speaker's candidate."""
    grid = list(candidates)
    chosen = {speaker: grid[index] for speaker, index in zip(sorted(data.spk2utt), best, strict=True)}
    write_table(out / CHOICES, {speaker: f"{pair[0]} {pair[1]}" for speaker, pair in chosen.items()})
    words = {key: candidates[chosen[speaker]].get(key, ()) for key, speaker in data.utt2spk.items()}
    write_table(out / "hyp", {key: " ".join(line) for key, line in words.items()})


def choose_for_all(data: DataDir, candidates: Candidates, options: TextOptions, out: Path) -> None:
    """Give every speaker of a dev set the one pair of weights with fewest errors. The earlier wins a tie."""
    best = int(_errors_by_speaker(data, candidates, options).sum(axis=1).argmin())
    _write_choices(data, candidates, [best] * len(data.spk2utt), out)


def cross_validate(data: DataDir, candidates: Candidates, options: TextOptions, out: Path) -> None:
    """Give each speaker the weights with fewest errors on all the other speakers. The earlier wins a tie."""
    if len(data.spk2utt) < 2:
        raise StepsError(f"{data.path}: has one speaker, so there are no others to tune on")
    errors = _errors_by_speaker(data, candidates, options)
    on_others = errors.sum(axis=1, keepdims=True) - errors
    _write_choices(data, candidates, on_others.argmin(axis=0).tolist(), out)


def read_choices(folder: Path) -> list[Weights]:
    """Return the weights that were chosen, one pair for each speaker."""
    pairs = (line.split() for line in read_table(folder / CHOICES).values())
    return [(float(weight), float(penalty)) for weight, penalty in pairs]


def edge_flags(chosen: Sequence[Weights], grid: Sequence[Weights]) -> list[Flag]:
    """Flag choices at an end of the grid, since a better weight may lie beyond it."""
    flags = []
    for axis, name in enumerate(("LM weight", "insertion penalty")):
        tried = sorted({point[axis] for point in grid})
        for edge, side in ((tried[0], "lowest"), (tried[-1], "highest")):
            count = sum(point[axis] == edge for point in chosen)
            if count and len(tried) > 1:
                share = f" for {count} of {len(chosen)} speakers" if count < len(chosen) else ""
                flags.append(Flag("grid-edge", f"the {name} chosen{share} is {edge:g}, the {side} tried"))
    return flags
