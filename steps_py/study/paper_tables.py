"""A paper's tables with a run's figures beside the published ones, and the list of what still differs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from steps_py.study.paper import MEASURES, Column, Paper, PaperTable
from steps_py.study.result_tables import with_flags
from steps_py.study.results import Cell
from steps_py.study.results_file import number
from steps_py.study.rows import Flag
from steps_py.study.tables import Table

_SAME_WARP = 0.005


class Count(NamedTuple):
    """One system's errors on the speech of one column."""

    errors: int  # of every kind, or of the one confusion that the column names
    words: int
    speakers: int
    flags: tuple[Flag, ...] = ()


# Takes the name of a system, and gives None if that was not run.
CountErrors = Callable[[PaperTable, Column, str], Count | None]


def _selected(cell: Cell, column: Column, warped: Cell | None) -> np.ndarray:
    """Return a mask over a cell's scored utterances. One that lacks a measure is in no group by it."""
    keys = cell.scores.keys
    mask = cell.groups().get(f"sex:{column.sex}" if column.sex else "all", np.zeros(len(keys), bool))
    near = None if column.warp is None else (column.warp - _SAME_WARP, column.warp + _SAME_WARP)
    for ends, values in (
        (column.age, cell.measures["age"]),
        (column.f0, cell.measures["f0"]),
        (near, warped.measures["warp"] if warped else {}),
    ):
        if ends:
            mask = mask & [key in values and ends[0] <= values[key] < ends[1] for key in keys]
    return mask


def counter_of(cells: Sequence[Cell]) -> CountErrors:
    """Return the function that counts these cells' errors for a paper's columns."""
    found = {(cell.train, cell.test, cell.system.name): cell for cell in cells}

    def count(table: PaperTable, column: Column, system: str) -> Count | None:
        if not (cell := found.get((column.train, column.test, system))):
            return None
        mask = _selected(cell, column, found.get((column.train, column.test, table.warps_of or system)))
        errors = int(cell.scores.errors[mask].sum())
        if column.said:
            wanted = [column.said.casefold(), column.recognized.casefold()]
            confusions = cell.scores.confusions.items()
            errors = sum(times for pair, times in confusions if list(map(str.casefold, pair)) == wanted)
        speakers = len(set(np.array(cell.speakers)[mask]))
        return Count(errors, int(cell.scores.counts[mask, 0].sum()), speakers, cell.flags)

    return count


def _figure(measure: str, count: Count | None, reference: Count | None) -> str:
    if not count or not count.words:
        return ""
    if measure == "confusions":
        return str(count.errors)
    if measure == "gain":
        return number(100 * (1 - count.errors / reference.errors)) if reference and reference.errors else ""
    rate = 100 * count.errors / count.words
    return number(rate if measure == "wer" else 100 - rate, 2)


def _headings(columns: Sequence[Column]) -> tuple[list[str], str]:
    """Return each column's heading, and the words for the title that name the sets which all share."""
    trains = {column.train for column in columns}
    tests = {column.test for column in columns}
    headings = []
    for column in columns:
        sets = [column.train] * (len(trains) > 1) + [column.test] * (len(tests) > 1 or len(trains) > 1)
        headings.append(", ".join(filter(None, [" / ".join(sets), column.selection])) or "all")
    if len(trains) > 1:
        return headings, ", by training set / test set"
    return headings, f"{f', on {columns[0].test}' if len(tests) == 1 else ''}, trained on {columns[0].train}"


def _size_line(name: str, sizes: Sequence[set[int]]) -> list[str]:
    spans = (" to ".join(map(str, sorted({min(size), max(size)}))) if size else "" for size in sizes)
    return [f"({name})", "here", *spans]


def _beside(paper: Paper, table: PaperTable, count: CountErrors) -> Table | None:
    """Return a table with two lines for each system that was run; None if none was."""
    counts = {system: [count(table, column, system) for column in table.columns] for system in table.rows}
    counts = {system: line for system, line in counts.items() if any(line)}
    if not counts:
        return None
    references = [count(table, column, table.against) for column in table.columns]
    lines = []
    flags: list[list[tuple[str, Flag]]] = []
    for system, line in counts.items():
        ours = [_figure(table.measure, *pair) for pair in zip(line, references, strict=True)]
        lines += [[system, "here", *ours], ["", "paper", *table.rows[system]]]
        behind = zip(table.columns * 2, line + references, strict=True)
        flags += [[(column.test, flag) for column, one in behind if one for flag in one.flags], []]
    by_column = [list(filter(None, column)) for column in zip(*counts.values(), strict=True)]
    lines.append(_size_line("speakers", [{one.speakers for one in column} for column in by_column]))
    lines.append(_size_line("words", [{one.words for one in column} for column in by_column]))
    headings, sets = _headings(table.columns)
    title = f"{paper.name}, {table.title}: {MEASURES[table.measure]}{sets}".removeprefix(", ")
    title = title[0].upper() + title[1:]
    legends = [
        table.against and f"The gain is over {table.against}.",
        table.warps_of and f"Utterances are grouped by the warp that {table.warps_of} gave them.",
    ]
    legend = " ".join(filter(None, legends))
    return with_flags(Table(title, ["system", "", *headings], lines, 2, legend=legend), [*flags, [], []])


def paper_tables(paper: Paper, count: CountErrors, changes: str = "") -> list[Table]:
    """Return the paper's tables that the run has figures for, and then what differs.

    `changes` has the settings that the command line changed.
    """
    tables = []
    differs = [*paper.differs, *([f"This run also sets {changes}."] if changes else [])]
    for published in paper.tables:
        if table := _beside(paper, published, count):
            tables.append(table)
        else:
            differs.append(f"This run has none of the systems and sets of {published.title}.")
    if differs:
        title = f"What still differs from {paper.name or 'the paper'}"
        tables.append(Table(title, ["difference"], [[line] for line in differs]))
    return tables
