"""Result rows as tables, in plain text, Markdown and LaTeX. Every name and word is escaped."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from steps_py.study.results_file import TSV_COLUMNS, number, tsv
from steps_py.study.rows import GROUP_ORDER, Flag, Row

__all__ = ["TSV_COLUMNS", "Table", "details", "latex", "markdown", "number", "overview", "plain_text", "tsv"]

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{character: "\\" + character for character in "&%$#_{}"},
}
_GROUP_KINDS = {"sex": "sex", "age": "age", "f0": "F0 in Hz", "warp": "warp"}


@dataclass(frozen=True)
class Table:
    """Text in rows and columns, not yet escaped for any format."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  # leading columns that hold text; the rest hold numbers
    notes: tuple[str, ...] = ()  # lines that go under the table


def _p_value(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else number(p, 3)


def _rate(row: Row) -> str:
    return number(row.wer)


def _spread(row: Row) -> str:
    rates = row.seed_rates
    return f"{sum(rates) / len(rates):.1f} ({min(rates):.1f} to {max(rates):.1f})"


def _pivot(
    title: str, rows: Sequence[Row], columns: dict[str, str], by: str, show: Callable[[Row], str]
) -> Table:
    """Make a table with a line for each system. `columns` maps values of the field `by` to headings."""
    cells = {(row.system, getattr(row, by)): show(row) for row in rows}
    systems = dict.fromkeys(row.system for row in rows)
    lines = [[system, *(cells.get((system, column), "") for column in columns)] for system in systems]
    return Table(title, ["system", *columns.values()], lines)


def _with_flags(table: Table, rows: Sequence[Row]) -> Table:
    """Number the flags of `rows`, point to them from each system's line, and spell them out underneath."""
    numbers: dict[tuple[str, Flag], int] = {}
    of_system: dict[str, set[int]] = {}
    for row in rows:
        for flag in row.flags:
            index = numbers.setdefault((row.test, flag), len(numbers) + 1)
            of_system.setdefault(row.system, set()).add(index)
    if not numbers:
        return table
    lines = [[*line, "".join(f"[{n}]" for n in sorted(of_system.get(line[0], ())))] for line in table.rows]
    notes = tuple(f"[{index}] {test}, {flag}" for (test, flag), index in numbers.items())
    return Table(table.title, [*table.header, "flags"], lines, notes=notes)


def overview(rows: Sequence[Row]) -> list[Table]:
    """For each training set, tabulate systems against test sets, and their spread over seeds if any."""
    tables = []
    for train in dict.fromkeys(row.train for row in rows):
        whole = [row for row in rows if row.train == train and row.group == "all"]
        tests = {row.test: row.test for row in whole}
        tables.append(_with_flags(_pivot(f"WER %, trained on {train}", whole, tests, "test", _rate), whole))
        if repeated := [row for row in whole if row.seed_rates]:
            title = f"WER % over {len(repeated[0].seed_rates)} seeds, trained on {train}: mean (range)"
            tables.append(_pivot(title, repeated, tests, "test", _spread))
    return tables


def details(rows: Sequence[Row]) -> list[Table]:
    """Tabulate one training set and test set: the whole set first, then by sex, age, F0 and warp."""
    place = f"{rows[0].test}, trained on {rows[0].train}"
    whole = [row for row in rows if row.group == "all"]
    header = ["system", "WER %", "95% interval", "sub", "del", "ins", "words", "gain %", "p", "Holm p"]
    lines = [
        [
            row.system,
            number(row.wer),
            "" if row.low is None else f"{number(row.low)} to {number(row.high)}",
            *map(str, (row.substitutions, row.deletions, row.insertions, row.words)),
            number(row.gain),
            _p_value(row.p),
            _p_value(row.p_holm),
        ]
        for row in whole
    ]
    tables = [_with_flags(Table(place, header, lines), whole)]
    rank = {group: at for at, group in enumerate(GROUP_ORDER)}
    for kind, name in _GROUP_KINDS.items():
        if members := [row for row in rows if row.group.startswith(f"{kind}:")]:
            groups = sorted((row.group for row in members), key=lambda group: rank.get(group, len(rank)))
            columns = {group: group.removeprefix(f"{kind}:") for group in groups}
            tables.append(_pivot(f"{place}: WER % by {name}", members, columns, "group", _rate))
    return tables


def plain_text(table: Table) -> str:
    """Lay a table out for a terminal."""
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    padded = (
        "  ".join(
            cell.ljust(width) if at < table.labels else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        for line in lines
    )
    return "\n".join([table.title, *map(str.rstrip, padded), *table.notes, ""])


def escape_markdown(text: str) -> str:
    """Return `text` on one line, with nothing that Markdown or HTML would act on."""
    text = re.sub(r"([\\`*_\[\]|#~$!])", r"\\\1", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_grid(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int) -> list[str]:
    """Return the lines of a Markdown table whose cells are Markdown already."""
    rule = ["---" if at < labels else "---:" for at in range(len(header))]
    return [f"| {' | '.join(line)} |" for line in (header, rule, *rows)]


def markdown(table: Table) -> str:
    """Write a table in Markdown, under a heading."""
    header, *rows = ([escape_markdown(cell) for cell in line] for line in [table.header, *table.rows])
    grid = markdown_grid(header, rows, table.labels)
    notes = (f"\n{escape_markdown(note)}" for note in table.notes)
    return "\n".join([f"## {escape_markdown(table.title)}", "", *grid, *notes, ""])


def escape_latex(text: str) -> str:
    """Return `text` on one line, with nothing that LaTeX would act on."""
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def latex(table: Table, note: str) -> str:
    """Write a table in LaTeX, with `note` in its caption. It needs the booktabs package."""
    header, *rows = (" & ".join(map(escape_latex, line)) + r" \\" for line in [table.header, *table.rows])
    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    caption = escape_latex(f"{table.title}. {note}")
    opening = [
        r"\begin{table}[ht]",
        r"\centering",
        rf"\caption{{{caption}}}",
        rf"\begin{{tabular}}{{{columns}}}",
    ]
    return "\n".join(
        [
            *opening,
            r"\toprule",
            header,
            r"\midrule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
            *(rf"\par{{\footnotesize {escape_latex(line)}}}" for line in table.notes),
            r"\end{table}",
            "",
        ]
    )
