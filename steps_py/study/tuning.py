"""Choosing each system's LM weight, insertion penalty and MFCC weight, never on the speaker being scored."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_table, write_table
from steps_py.study.rows import Flag
from steps_py.study.scoring import score_utterances, sum_by_speaker
from steps_py.system.spec import SystemSpec
from steps_py.system.trained import System
from steps_py.text.spelling import TextOptions, Transcripts

OTHER_SPEAKERS = "other-speakers"  # the value of `tune-on` that cross-validates over the test set
CHOICES = "spk2weights"

Weights = tuple[float, ...]  # the LM weight, the insertion penalty and, if it is tuned, the MFCC weight
SETTINGS = ("lm-weight", "insertion-penalty", "mfcc-weight")  # of those, in that order
NAMES = ("LM weight", "insertion penalty", "MFCC weight")
Candidates = Mapping[Weights, Transcripts]  # the hypotheses at each point of the grid
Chooser = Callable[[DataDir, Candidates, TextOptions, Path], None]


def grid_of(spec: SystemSpec) -> list[Weights]:
    """Return the weights to try. Those nearest the system's own come first, so that they win ties."""
    grid: Sequence[Weights] = spec.plan.tuning_grid
    if spec.plan.mfcc_stream and spec.plan.mfcc_weight_grid:
        grid = [(*pair, weight) for pair in grid for weight in spec.plan.mfcc_weight_grid]
    start = np.array([spec.search.lm_weight, spec.search.insertion_penalty, spec.search.mfcc_weight])
    return sorted(grid, key=lambda point: tuple(abs(point - start[: len(point)])))


def decoding_at(system: System, weights: Weights) -> System:
    """Return the system whose lattices are read at `weights`: with their MFCC weight, if they have one."""
    if len(weights) < len(SETTINGS):
        return system
    search = replace(system.spec.search, mfcc_weight=weights[2])
    return replace(system, spec=replace(system.spec, search=search))


def most_chosen(choices: Sequence[Weights]) -> Weights:
    """Return the weights that most speakers got."""
    return Counter(choices).most_common(1)[0][0]


def _errors_by_speaker(data: DataDir, candidates: Candidates, options: TextOptions) -> np.ndarray:
    """Return the errors of each candidate on each speaker: candidates x speakers, the speakers sorted."""
    text = data.transcripts()
    references = {key: text[key] for key in data.utt2spk}
    speakers = [data.utt2spk[key] for key in sorted(references)]
    scores = (score_utterances(references, words, options) for words in candidates.values())
    return np.array([sum_by_speaker(each.errors, speakers) for each in scores])


def _write_choices(data: DataDir, candidates: Candidates, best: Sequence[int], out: Path) -> None:
    """Write `spk2weights` and `hyp`, given the index of each sorted speaker's candidate."""
    grid = list(candidates)
    chosen = {speaker: grid[index] for speaker, index in zip(sorted(data.spk2utt), best, strict=True)}
    write_table(out / CHOICES, {speaker: " ".join(map(str, point)) for speaker, point in chosen.items()})
    words = {key: candidates[chosen[speaker]].get(key, ()) for key, speaker in data.utt2spk.items()}
    write_table(out / "hyp", {key: " ".join(line) for key, line in words.items()})


def choose_for_all(data: DataDir, candidates: Candidates, options: TextOptions, out: Path) -> None:
    """Give every speaker of a dev set the same weights: those with fewest errors. The earlier wins a tie."""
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
    """Return the weights that were chosen for each speaker."""
    return [tuple(map(float, line.split())) for line in read_table(folder / CHOICES).values()]


def edge_flags(chosen: Sequence[Weights], grid: Sequence[Weights]) -> list[Flag]:
    """Flag choices at an end of the grid, since a better weight may lie beyond it."""
    flags = []
    for axis, name in enumerate(NAMES[: len(grid[0])]):
        tried = sorted({point[axis] for point in grid})
        for edge, side in ((tried[0], "lowest"), (tried[-1], "highest")):
            count = sum(point[axis] == edge for point in chosen)
            is_limit = SETTINGS[axis] == "mfcc-weight" and edge in (0, 1)
            if count and len(tried) > 1 and not is_limit:
                share = f" for {count} of {len(chosen)} speakers" if count < len(chosen) else ""
                flags.append(Flag("grid-edge", f"the {name} chosen{share} is {edge:g}, the {side} tried"))
    return flags
