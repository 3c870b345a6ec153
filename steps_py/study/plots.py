"""The report's figures of error rates and warps.

Each function draws one, or returns None if the study has nothing for it. Its docstring is the caption.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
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


def _sweeps(cells: Sequence[Cell], name: str, value: Callable[[Cell], float | None]) -> dict[str, Curves]:
    """Return WER along the option `name`, for systems that are otherwise the same.

    The curves are in one panel without a title or, if they would crowd it, in one for each test set.
    """
    alike: dict[tuple[str, str, str], list[tuple[float, Cell]]] = {}
    for cell in cells:
        if (x := value(cell)) is not None:
            rest = str(sorted(item for item in cell.system.values.items() if item[0] != name))
            alike.setdefault((cell.train, cell.test, rest), []).append((x, cell))
    several_trains = len({cell.train for cell in cells}) > 1
    swept = {key: points for key, points in alike.items() if len({x for x, _ in points}) > 1}
    panels: dict[str, Curves] = {}
    for (train, test, _), points in swept.items():
        parts = points[-1][1].system.name.split("+")
        system = "+".join(part for part in parts if not part.startswith(f"{name}=") and part != "baseline")
        panel = test if len(swept) > MOST_LINES else ""
        label = " ".join(filter(None, [train if several_trains else "", "" if panel else test, system]))
        panels.setdefault(panel, {})[label or "baseline"] = sorted((x, cell.wer) for x, cell in points)
    return panels


def _draw_curves(label: str, panels: Mapping[str, Curves]) -> Figure | None:
    """Draw the curves of each titled panel, one panel under another. A name keeps its style in all."""
    panels = {title: curves for title, curves in panels.items() if curves}
    if not panels:
        return None
    figure, grid = new_figure(1, len(panels), 3.6 * len(panels))
    names = dict.fromkeys(name for curves in panels.values() for name in curves)
    # The ten colours come round again, so each round has its own style.
    rounds = itertools.cycle(f"C{colour}{style}" for style in ("o-", "s--", "^:") for colour in range(10))
    styles = dict(zip(names, rounds, strict=False))
    for axes, (title, curves) in zip(grid.flat, panels.items(), strict=True):
        for name, points in curves.items():
            axes.plot(*zip(*points, strict=True), styles[name], label=name, markersize=4)
        axes.set(title=title, xlabel=label, ylabel="WER %")
        axes.set_ylim(bottom=0)
    add_legend(figure, max(grid.flat, key=lambda axes: len(axes.get_lines())))
    return figure


def _first_estimated(cells: Sequence[Cell]) -> Iterator[Cell]:
    """For each test set, yield the first system that estimates warps."""
    seen = set()
    for cell in cells:
        if cell.outputs.warps and cell.system.plan.fixed_warp is None and cell.test not in seen:
            seen.add(cell.test)
            yield cell


def wer_against_warp(cells: Sequence[Cell]) -> Figure | None:
    """Word error rate against warp: one warp for everyone if the study sweeps it, else by estimated warp.

    Beside the point of an estimated warp stand its speakers and words.
    """

    def given_warp(cell: Cell) -> float | None:
        return 1.0 if cell.system.plan.warp == "none" else cell.system.plan.fixed_warp

    if swept := _sweeps(cells, "warp", given_warp):
        return _draw_curves("warp given to every speaker", swept)
    curves: Curves = {}
    sizes = []
    for cell in _first_estimated(cells):
        steps = np.array(
            [round(cell.measures["warp"].get(key, 1.0) / _WARP_STEP) for key in cell.scores.keys]
        )
        points = curves[f"{cell.test} {cell.system.name}"] = []
        for step in np.unique(steps):
            words, *errors = cell.scores.counts[steps == step].sum(axis=0)
            points.append((step * _WARP_STEP, 100 * sum(errors) / max(words, 1)))
            speakers = set(np.array(cell.speakers)[steps == step])
            sizes.append((f"{len(speakers)}, {words}", points[-1]))
    if figure := _draw_curves("estimated warp", {"": curves}):
        for text, point in sizes:
            figure.axes[0].annotate(text, point, (3, 3), textcoords="offset points", fontsize=7)
    return figure


def wer_against_length(cells: Sequence[Cell]) -> Figure | None:
    """Word error rate against the number of cepstra kept."""

    def length(cell: Cell) -> float | None:
        spec = cell.system
        if spec.plan.adaptive or not spec.front_end.is_spectral:
            return None
        return spec.scoring.truncate or int(spec.front_end.config.num_ceps)

    return _draw_curves("cepstra kept, C0 included", _sweeps(cells, "truncate", length))


def wer_against_layer(cells: Sequence[Cell]) -> Figure | None:
    """Word error rate against the encoder's layer, counted from its input."""

    def layer(cell: Cell) -> float | None:
        text = cell.system.values.get("encoder-layer", "")
        return int(text) if text.isdecimal() else None

    return _draw_curves("layer of the encoder", _sweeps(cells, "encoder-layer", layer))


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
