"""Tables as one LaTeX file, which compiles by itself and can be \\input into a paper."""

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence

from steps_py.study.tables import Table

_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{character: "\\" + character for character in "&%$#_{}"},
}
# Sizes in characters and lines, for the article class's page: the smallest in common use.
_CELL_WIDTH = 44  # a longer cell is wrapped
_HEADING_WIDTH = 14  # a longer heading is wrapped, between words
_TABLE_WIDTH = 130  # further columns go to another float; up to here a float is scaled down to fit
_TEXT_WIDTH = 65
_FLOAT_LINES = 42
_MOST_NOTE_LINES = 14  # longer notes follow the floats as text, which may run over a page
_FLOATS_PER_FLUSH = 12  # LaTeX holds back at least 18 floats, and then stops
_LONGEST_WORD = 24

# \@nodocument is \relax once a document has begun.
_OPENING = r"""% Run pdflatex on this file, or input it into a paper that loads booktabs and graphicx,
% and for words beyond English, fontenc with T1.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\stepspyend{}
\else
  \documentclass{article}
  \usepackage[margin=25mm]{geometry}
  \usepackage[T1]{fontenc}
  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
  \usepackage{booktabs,graphicx}
  \def\stepspyend{\end{document}}
  \begin{document}
\fi
\providecommand{\resizebox}[3]{#3}
"""
_UNKNOWN_CHARACTER = r"""% pdflatex prints the code of a character that it has not been set up for.
\def\stepspychar#1#2{\ifcsname u8:\detokenize{#1}\endcsname\else
  \expandafter\def\csname u8:\detokenize{#1}\endcsname{{[U+#2]}}\fi}
"""


def _escape_word(word: str) -> str:
    escaped = "".join(
        f"{{[}}U+{ord(character):04X}{{]}}"
        if unicodedata.category(character).startswith("C")
        else _ESCAPES.get(character, character)
        for character in word
    )
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # a pair of these would be set as one sign


def escape(text: str) -> str:
    """Return `text` on one line, with nothing that LaTeX would act on. A long word may be broken."""
    words = unicodedata.normalize("NFC", text).split()
    pieces = (re.findall(f".{{1,{_LONGEST_WORD}}}", word) for word in words)
    return " ".join(r"\allowbreak{}".join(map(_escape_word, word)) for word in pieces)


def _wrapped(row: Sequence[str]) -> list[list[str]]:
    """Return the lines of each cell. A cell that has the row to itself may be twice as wide."""
    return [textwrap.wrap(cell, _CELL_WIDTH * (2 if len(row) == 1 else 1)) or [""] for cell in row]


def _wrapped_header(header: Sequence[str]) -> list[list[str]]:
    def lines(heading: str) -> list[str]:
        between_words = textwrap.wrap(heading, _HEADING_WIDTH, break_long_words=False, break_on_hyphens=False)
        return [piece for line in between_words for piece in textwrap.wrap(line, _CELL_WIDTH)] or [""]

    return list(map(lines, header))


def _cell(lines: Sequence[str], is_label: bool, anchor: str) -> str:
    """Return a cell of several lines. `anchor` is the one that stands level with the row: t or b."""
    lines = list(map(escape, lines))
    if not is_label:
        lines = [re.sub(r"(?<!\S)-(?=\d)", "$-$", line) for line in lines]
    if len(lines) == 1:
        return lines[0]
    opening = rf"\begin{{tabular}}[{anchor}]{{@{{}}{'l' if is_label else 'r'}@{{}}}}"
    return opening + r" \\ ".join(lines) + r"\end{tabular}"


def _column_groups(table: Table) -> Iterator[list[int]]:
    """Yield the columns of each float: the labels, and as many others as fit beside them."""
    cells = zip(_wrapped_header(table.header), *map(_wrapped, table.rows), strict=True)
    widths = [2 + max(len(line) for cell in column for line in cell) for column in cells]
    labels = list(range(table.labels))
    group = labels
    for column in range(table.labels, len(widths)):
        if group != labels and sum(widths[at] for at in (*group, column)) > _TABLE_WIDTH:
            yield group
            group = labels
        group = [*group, column]
    yield group


def _height(row: Sequence[str]) -> int:
    return max(map(len, _wrapped(row)))


def _row_groups(rows: Sequence[list[str]], room: int) -> Iterator[list[list[str]]]:
    """Yield runs of rows that take at most `room` lines."""
    group: list[list[str]] = []
    for row in rows:
        if group and sum(map(_height, (*group, row))) > room:
            yield group
            group = []
        group.append(row)
    yield group


def _text_lines(*paragraphs: str) -> int:
    return sum(len(textwrap.wrap(paragraph, _TEXT_WIDTH)) for paragraph in paragraphs)


def _notes(lines: Sequence[str]) -> list[str]:
    return [rf"{{\footnotesize\centering {escape(line)}\par}}" for line in lines]


def _tabular(rows: Sequence[Sequence[str]], columns: Sequence[int], labels: int) -> list[str]:
    """Return the lines of a tabular, scaled down if it is wider than the text. The first row is its head."""

    def line(cells: Sequence[Sequence[str]], anchor: str) -> str:
        gap = r" \addlinespace[2pt]" if anchor == "t" and any(len(cells[at]) > 1 for at in columns) else ""
        return " & ".join(_cell(cells[at], at < labels, anchor) for at in columns) + r" \\" + gap

    header = line(_wrapped_header(rows[0]), "b")
    body = [line(_wrapped(row), "t") for row in rows[1:]]
    alignment = "".join("l" if at < labels else "r" for at in columns)
    return [
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}}\par\smallskip",
    ]


def _floats(table: Table, note: str, label: str) -> list[str]:
    """Return a table as one float, or as several if it would not fit a page."""
    notes = [line for line in (note, *table.footer) if line]
    inside = notes if _text_lines(*notes) <= _MOST_NOTE_LINES else []
    room = _FLOAT_LINES - _text_lines(table.title, *inside) - max(map(len, _wrapped_header(table.header)))
    parts = [(rows, columns) for columns in _column_groups(table) for rows in _row_groups(table.rows, room)]
    floats = []
    for count, (rows, columns) in enumerate(parts, 1):
        caption = table.title + (f" (part {count} of {len(parts)})" if len(parts) > 1 else "")
        lines = [
            r"\begin{table}[htbp]",
            r"\centering\small",
            rf"\caption{{{escape(caption)}}}",
            rf"\label{{{label}{f':{count}' if count > 1 else ''}}}\smallskip",
            *_tabular([table.header, *rows], columns, table.labels),
            *_notes(inside),
            r"\end{table}",
        ]
        floats.append("\n".join(lines) + "\n")
    if notes and not inside:
        floats[-1] += "\n".join(["", *_notes([f"Notes to {table.title}:", *notes]), r"\clearpage", ""])
    return floats


def _slug(text: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", text.lower()))


def document(tables: Sequence[Table], note: str, study: str) -> str:
    """Return the text of tables.tex. `note` stands under every table.

    A table's label is tab:<study>:<its title>, in lower case and with hyphens.
    """
    floats = []
    seen: Counter[str] = Counter()
    for table in tables:
        label = f"tab:{_slug(study)}:{_slug(table.title)}"
        seen[label] += 1
        floats += _floats(table, note, label + (f".{seen[label]}" if seen[label] > 1 else ""))
    runs = (floats[at : at + _FLOATS_PER_FLUSH] for at in range(0, len(floats), _FLOATS_PER_FLUSH))
    body = "\\clearpage\n".join("\n".join(run) for run in runs)
    characters = [rf"\stepspychar{{{c}}}{{{ord(c):04X}}}" for c in sorted(set(body)) if not c.isascii()]
    fallbacks = [_UNKNOWN_CHARACTER, *characters] if characters else []
    return "\n".join([_OPENING, *fallbacks, body, r"\stepspyend", ""])
