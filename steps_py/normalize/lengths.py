"""Cepstral truncation (Ghai and Sinha): fixed, and adaptive for each utterance."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from steps_py.errors import StepsError
from steps_py.io.outputs import staged_file
from steps_py.io.text import write_table
from steps_py.normalize.warp_options import WarpOptions, WarpSearch
from steps_py.normalize.warp_search import best_warp, read_scores
from steps_py.options import Options, option, parse_numbers

PAPER_GRID = "0.88:1.12:0.02"


def _parse_map(name: str, text: str) -> tuple[list[float], list[float]]:
    numbers = parse_numbers(name, text.replace(":", " "))
    warps = numbers[0::2]
    lengths = numbers[1::2]
    if not lengths or len(warps) != len(lengths) or warps != sorted(warps) or min(lengths) < 1:
        raise StepsError(
            f"--{name} takes warp:length points by rising warp, such as 0.88:6,1:13; not '{text}'"
        )
    return warps, lengths


@dataclass(frozen=True)
class LengthOptions(Options):
    """Options of adaptive truncation. The maps are reconstructions: the paper's figures of them are lost."""

    trained_on: Literal["adults", "children"] = option("adults", "whose speech the model learnt")
    length_search: WarpSearch = option("first-pass", "warp search behind the lengths")
    length_pass_ceps: int = option(5, "cepstra in its first pass; the paper uses all (0)", low=0)
    mismatched_lengths: str = option("0.88:5,1:6", "warp:length points for a child on adult models")
    matched_lengths: str = option("0.88:6,0.94:10,1:13,1.06:13,1.12:10", "the same for an adult")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.maps()

    @property
    def search(self) -> WarpOptions:
        """The options of the warp search that the lengths come from."""
        return WarpOptions(
            warp_search=self.length_search,
            warp_per="utterance",
            warp_grid=PAPER_GRID,
            first_pass_ceps=self.length_pass_ceps,
            jacobian=0,
        )

    def maps(self) -> dict[bool, tuple[list[float], list[float]]]:
        """Return the (warps, lengths) points of each map, by whether the speaker is unlike the model's."""
        return {
            True: _parse_map("mismatched-lengths", self.mismatched_lengths),
            False: _parse_map("matched-lengths", self.matched_lengths),
        }


def choose_length(grid: np.ndarray, scores: np.ndarray, options: LengthOptions) -> int:
    """Return the cepstra to keep, from an utterance's log-likelihood at each warp of `grid`.

    It is a child's if the lowest warp is likelier than 1; its best warp then maps to a length. Child-trained
    models mirror the test and the maps about warp 1.
    """
    adults = options.trained_on == "adults"
    mismatched = bool(scores[0 if adults else -1] > scores[np.abs(grid - 1).argmin()])
    warp = best_warp(grid, scores)
    return round(float(np.interp(warp if adults else 2 - warp, *options.maps()[mismatched])))


def write_lengths(warp_dir: Path, options: LengthOptions, out: Path) -> None:
    """Write utt2ceps, from a search over PAPER_GRID for each utterance."""
    grid, scores = read_scores(warp_dir)
    with staged_file(out / "utt2ceps", "estimate-lengths") as path:
        write_table(path, {key: choose_length(grid, row, options) for key, row in scores.items()})
