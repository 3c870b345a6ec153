"""A table of text, and its plain and Markdown forms. Every name and word is escaped."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from steps_py.study.results_file import TSV_COLUMNS, number, tsv

__all__ = ["TSV_COLUMNS", "Table", "markdown", "number", "plain_text", "tsv"]


@dataclass(frozen=True)
class Table:
    """Text in rows and columns, not yet escaped for any format."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  # leading columns that hold text; the rest hold numbers
    notes: tuple[str, ...] = ()  # lines that go under the table
    legend: str = ""  # how to read the table; unlike a note, it warns of nothing

    @property
    def footer(self) -> list[str]:
        """The legend, if any, and the notes."""
        return [*filter(None, [self.legend]), *self.notes]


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
    return "\n".join([table.title, *map(str.rstrip, padded), *table.footer, ""])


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
    notes = (f"\n{escape_markdown(note)}" for note in table.footer)
    return "\n".join([f"## {escape_markdown(table.title)}", "", *grid, *notes, ""])
