"""The report's figures of error rates and warps.

Each function draws one, or returns None if the study has nothing for it. Its docstring is the caption.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from steps_py.study.results import Cell
from steps_py.study.rows import Row

MOST_LINES = 8
_MOST_PANELS = 4  # side by side
_WARP_STEP = 0.02

Curves = dict[str, list[tuple[float, float]]]  # the points (x, WER) of each named line


def new_figure(columns: int = 1, rows: int = 1, height: float = 3.6, **sharing: Any) -> tuple[Figure, Any]:
    """Return a figure as wide as the page, and its axes as rows x columns."""
    figure = Figure(figsize=(8, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def add_legend(figure: Figure, axes: Any) -> None:
    """Name the lines of `axes`, to the right of the figure."""
    lines = axes.get_lines()
    labels = [line.get_label() for line in lines]
    figure.legend(lines, labels, loc="outside right upper", fontsize="small", frameon=False, markerscale=1.5)


def _draw_rate(axes: Any, row: Row, height: int) -> None:
    rate = row.wer or 0.0
    if row.low is not None:
        axes.plot([row.low, row.high], [height, height], color="C0", linewidth=2, alpha=0.45)
    if row.seed_rates:
        axes.plot(row.seed_rates, [height] * len(row.seed_rates), "|", color="C1", markersize=8)
    axes.plot(rate, height, "o", color="C0", markersize=5, markerfacecolor="white" if row.flags else "C0")
    end = max(rate, row.high or 0, *row.seed_rates)
    axes.annotate(f"{rate:.1f}", (end, height), (5, 0), textcoords="offset points", va="center", fontsize=8)


def error_rates(rows: Sequence[Row]) -> Figure:
    """Each system's word error rate on each test set, with its 95% interval over speakers.

    A hollow dot has flags, which are listed under the table. Orange ticks, if any, are the seeds.
    """
    whole = [row for row in rows if row.group == "all"]
    systems = list(dict.fromkeys(row.system for row in whole))
    panels = list(dict.fromkeys((row.train, row.test) for row in whole))
    columns = min(len(panels), _MOST_PANELS)
    lines = -(-len(panels) // columns)
    figure, grid = new_figure(columns, lines, lines * (1.1 + 0.24 * len(systems)), sharey=True)
    highest = max(max(row.wer or 0, row.high or 0, *row.seed_rates) for row in whole)
    for (train, test), axes in zip(panels, grid.flat, strict=False):
        for row in whole:
            if (row.train, row.test) == (train, test):
                _draw_rate(axes, row, systems.index(row.system))
        axes.set_title(f"{test}\ntrained on {train}", fontsize="medium")
        axes.set(xlabel="WER %", xlim=(0, 1.25 * highest + 1), ylim=(len(systems) - 0.5, -0.5))
        axes.set_yticks(range(len(systems)), systems, fontsize="small")
        axes.grid(color="0.92")
    for unused in grid.flat[len(panels) :]:
        unused.set_visible(False)
    return figure


def _sweeps(cells: Sequence[Cell], name: str, value: Callable[[Cell], float | None]) -> Curves:
    """Return WER along the option `name`, for systems that are otherwise the same."""
    alike: dict[tuple[str, str, str], list[tuple[float, Cell]]] = {}
    for cell in cells:
        if (x := value(cell)) is not None:
            rest = str(sorted(item for item in cell.system.values.items() if item[0] != name))
            alike.setdefault((cell.train, cell.test, rest), []).append((x, cell))
    several_trains = len({cell.train for cell in cells}) > 1
    curves = {}
    for (train, test, _), points in alike.items():
        if len({x for x, _ in points}) > 1:
            parts = points[-1][1].system.name.split("+")
            system = "+".join(
                part for part in parts if not part.startswith(f"{name}=") and part != "baseline"
            )
            label = f"{train if several_trains else ''} {test} {system}".strip()
            curves[label] = sorted((x, cell.wer) for x, cell in points)
    return curves


def _draw_curves(curves: Curves, label: str) -> Figure | None:
    if not curves:
        return None
    figure, ((axes,),) = new_figure()
    # The ten colours come round again, so each round has its own style.
    styles = itertools.cycle(style for style in ("o-", "s--", "^:") for _ in range(10))
    for name, points in curves.items():
        axes.plot(*zip(*points, strict=True), next(styles), label=name, markersize=4)
    axes.set(xlabel=label, ylabel="WER %")
    axes.set_ylim(bottom=0)
    add_legend(figure, axes)
    return figure


def _first_estimated(cells: Sequence[Cell]) -> Iterator[Cell]:
    """For each test set, yield the first system that estimates warps."""
    seen = set()
    for cell in cells:
        if cell.outputs.warps and cell.system.plan.fixed_warp is None and cell.test not in seen:
            seen.add(cell.test)
            yield cell


def wer_against_warp(cells: Sequence[Cell]) -> Figure | None:
    """Word error rate against warp: one warp for everyone if the study sweeps it, else by estimated warp."""

    def given_warp(cell: Cell) -> float | None:
        return 1.0 if cell.system.plan.warp == "none" else cell.system.plan.fixed_warp

    if swept := _sweeps(cells, "warp", given_warp):
        return _draw_curves(swept, "warp given to every speaker")
    curves: Curves = {}
    for cell in _first_estimated(cells):
        steps = np.array(
            [round(cell.measures["warp"].get(key, 1.0) / _WARP_STEP) for key in cell.scores.keys]
        )
        points = curves[f"{cell.test} {cell.system.name}"] = []
        for step in np.unique(steps):
            words, *errors = cell.scores.counts[steps == step].sum(axis=0)
            points.append((step * _WARP_STEP, 100 * sum(errors) / max(words, 1)))
    return _draw_curves(curves, "estimated warp")


def wer_against_length(cells: Sequence[Cell]) -> Figure | None:
    """Word error rate against the number of cepstra kept."""

    def length(cell: Cell) -> float | None:
        spec = cell.system
        if spec.plan.adaptive or not spec.front_end.is_spectral:
            return None
        return spec.scoring.truncate or int(spec.front_end.config.num_ceps)

    return _draw_curves(_sweeps(cells, "truncate", length), "cepstra kept, C0 included")


def wer_against_layer(cells: Sequence[Cell]) -> Figure | None:
    """Word error rate against the encoder's layer, counted from its input."""

    def layer(cell: Cell) -> float | None:
        text = cell.system.values.get("encoder-layer", "")
        return int(text) if text.isdecimal() else None

    return _draw_curves(_sweeps(cells, "encoder-layer", layer), "layer of the encoder")


def warp_against_age(cells: Sequence[Cell]) -> Figure | None:
    """Each speaker's estimated warp against age."""
    aged = [cell for cell in _first_estimated(cells) if cell.measures["age"]][:MOST_LINES]
    if not aged:
        return None
    figure, ((axes,),) = new_figure()
    for cell in aged:
        ages = cell.measures["age"]
        warps = cell.measures["warp"]
        speakers = [keys for keys in cell.data.spk2utt.values() if keys[0] in ages]
        axes.plot(
            [ages[keys[0]] for keys in speakers],
            [np.mean([warps.get(key, 1.0) for key in keys]) for keys in speakers],
            "o",
            alpha=0.5,
            label=f"{cell.test} {cell.system.name}",
        )
    axes.set(xlabel="age in years", ylabel="warp")
    add_legend(figure, axes)
    return figure


PLOTS = (wer_against_warp, wer_against_length, wer_against_layer, warp_against_age)
