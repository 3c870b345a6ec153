"""Result rows as TSV, plain text, Markdown and LaTeX. Every name and word is escaped."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from steps_py.study.results import GROUP_ORDER, Row

TSV_COLUMNS = (
    "test",
    "system",
    "group",
    "words",
    "errors",
    "wer",
    "sub",
    "del",
    "ins",
    "ci_low",
    "ci_high",
    "gain",
    "p",
    "speakers",
    "train",
    "note",
)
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


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  # leading columns that hold text; the rest hold numbers


def number(value: float | None, digits: int = 1) -> str:
    return "" if value is None else f"{value:.{digits}f}"


def _p_value(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else number(p, 3)


def tsv(rows: Iterable[Row], note: str) -> str:
    def text(name: str) -> str:
        return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name  # a spreadsheet would run it

    output = io.StringIO()
    writer = csv.writer(output, delimiter="\t", lineterminator="\n")
    writer.writerow(TSV_COLUMNS)
    for row in rows:
        writer.writerow(
            [
                text(row.test),
                text(row.system),
                row.group,
                row.words,
                row.errors,
                number(row.wer, 2),
                row.substitutions,
                row.deletions,
                row.insertions,
                number(row.low, 2),
                number(row.high, 2),
                number(row.gain),
                number(row.p, 4),
                row.speakers,
                text(row.train),
                text(" ".join(note.split())),
            ]
        )
    return output.getvalue()


def _pivot(title: str, rows: Sequence[Row], column: str) -> Table:
    rates = {(row.system, getattr(row, column)): number(row.wer) for row in rows}
    systems, columns = (list(dict.fromkeys(keys)) for keys in zip(*rates, strict=True))
    return Table(
        title, ["system", *columns], [[s, *(rates.get((s, c), "") for c in columns)] for s in systems]
    )


def overview(rows: Sequence[Row]) -> list[Table]:
    """Systems by test sets, for each training set."""
    return [
        _pivot(
            f"WER %, trained on {train}",
            [row for row in rows if row.train == train and row.group == "all"],
            "test",
        )
        for train in dict.fromkeys(row.train for row in rows)
    ]


def details(rows: Sequence[Row]) -> list[Table]:
    """The tables of one training set and test set."""
    place = f"{rows[0].test}, trained on {rows[0].train}"
    whole = [
        [
            row.system,
            number(row.wer),
            "" if row.low is None else f"{number(row.low)} to {number(row.high)}",
            *map(str, (row.substitutions, row.deletions, row.insertions, row.words)),
            number(row.gain),
            _p_value(row.p),
        ]
        for row in rows
        if row.group == "all"
    ]
    tables = [
        Table(place, ["system", "WER %", "95% interval", "sub", "del", "ins", "words", "gain %", "p"], whole)
    ]
    for kind, name in (("sex", "sex"), ("age", "age"), ("f0", "F0 in Hz"), ("warp", "warp")):
        if members := [row for row in rows if row.group.startswith(f"{kind}:")]:
            table = _pivot(f"{place}: WER % by {name}", members, "group")
            rank = {group: at for at, group in enumerate(GROUP_ORDER)}
            order = [
                0,
                *sorted(range(1, len(table.header)), key=lambda at: rank.get(table.header[at], len(rank))),
            ]
            header = [table.header[at].removeprefix(f"{kind}:") for at in order]
            tables.append(Table(table.title, header, [[line[at] for at in order] for line in table.rows]))
    return tables


def plain(table: Table) -> str:
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    padded = (
        "  ".join(
            cell.ljust(w) if at < table.labels else cell.rjust(w)
            for at, (cell, w) in enumerate(zip(line, widths, strict=True))
        )
        for line in lines
    )
    return "\n".join([table.title, *map(str.rstrip, padded), ""])


def escape_markdown(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|#~$!])", r"\\\1", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(table: Table) -> str:
    rule = ["---" if at < table.labels else "---:" for at in range(len(table.header))]
    lines = [
        list(map(escape_markdown, table.header)),
        rule,
        *(list(map(escape_markdown, row)) for row in table.rows),
    ]
    return "\n".join(
        [f"## {escape_markdown(table.title)}", "", *(f"| {' | '.join(line)} |" for line in lines), ""]
    )


def escape_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def latex(table: Table, note: str) -> str:
    """Needs the booktabs package."""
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
            r"\end{table}",
            "",
        ]
    )
