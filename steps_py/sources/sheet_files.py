"""The rows of a CSV, TSV or Excel file, below whichever row is its header."""

import csv
import datetime
import io
import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steps_py.errors import StepsError, located, some
from steps_py.io.content import binary_kind
from steps_py.io.text import decode, read_bytes
from steps_py.sources.columns import Column, meanings_of, read_header

log = logging.getLogger(__name__)

_TITLE_LINES = 20
_DELIMITERS = "\t,;|"
_UNCALCULATED = "\0"  # stands for a formula whose result was not saved; no cell can hold this

Rows = list[tuple[int, list[str]]]  # each row's line number and trimmed cells


@dataclass(frozen=True)
class Sheet:
    """A table with a header. Every row has a cell for each column."""

    path: Path
    columns: list[Column]
    rows: Rows

    def column(self, meaning: str) -> Column | None:
        """Return the column that has `meaning`, if there is one."""
        return next((column for column in self.columns if column.meaning == meaning), None)

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Yield each row's line number, and its cells by the meaning of their columns."""
        used = [column for column in self.columns if column.meaning]
        for number, cells in self.rows:
            yield number, {column.meaning: cells[column.index] for column in used}


def _best_header(candidates: Sequence[Sequence[str]], needed: str) -> int | None:
    """Return the index of the first candidate that names the most columns, `needed` among them."""
    meanings = [meanings_of(cells) for cells in candidates]
    usable = [index for index, found in enumerate(meanings) if needed in found]
    return max(usable, key=lambda index: len(meanings[index]), default=None)


def _no_header(path: Path, needed: str) -> StepsError:
    return StepsError(
        f"{path}: needs a header row within its first {_TITLE_LINES} lines; found no {needed} column"
    )


def _sheet(
    path: Path, header_line: int, headers: Sequence[str], rows: Iterable[tuple[int, list[str]]]
) -> Sheet:
    with located(f"{path}:{header_line}"):
        columns = read_header([header.strip() for header in headers])
    kept = []
    for number, cells in rows:
        if not any(cells):
            continue
        for column in columns[len(cells) :]:
            if column.meaning in ("audio", "text", "speaker"):
                raise StepsError(f"{path}:{number}: the row ends before its {column.meaning}")
        cells = cells + [""] * (len(columns) - len(cells))
        for column in columns:
            if column.meaning and cells[column.index] == _UNCALCULATED:
                raise StepsError(
                    f"{path}:{number}: the {column.meaning} is a formula with no saved result; "
                    "open the workbook in a spreadsheet program and save it"
                )
        kept.append((number, cells))
    return Sheet(path, columns, kept)


def _unquoted(cell: str, quotes_are_text: bool) -> str:
    is_quoted = re.fullmatch(r'"([^"]|"")*"', cell)
    if is_quoted and (not quotes_are_text or '""' in cell):
        return cell[1:-1].replace('""', '"').strip()
    return cell


def _split_at_tabs(lines: Sequence[str], first: int, quotes_are_text: bool) -> Rows:
    return [
        (number, [_unquoted(cell.strip(), quotes_are_text) for cell in line.split("\t")])
        for number, line in enumerate(lines, first)
    ]


def _split_as_csv(lines: Sequence[str], first: int, delimiter: str, width: int, path: Path) -> Rows:
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    rows = []
    number = first
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any("\n" in cell and cell.count(delimiter) >= min(width - 1, 2) for cell in cells):
                raise StepsError(
                    f"{path}:{number}: a quotation mark is left open, and swallows the rows below"
                )
            rows.append((number, cells))
            number = first + reader.line_num
    except csv.Error as error:
        raise StepsError(f"{path}:{number}: {error}; is a quotation mark left open?") from None
    return rows


def _read_delimited(text: str, path: Path, needed: str) -> Sheet:
    lines = text.split("\n")
    places = [(index, mark) for index in range(len(lines[:_TITLE_LINES])) for mark in _DELIMITERS]
    candidates = [
        next(csv.reader([lines[index][:10_000]], delimiter=mark, skipinitialspace=True), [])
        for index, mark in places
    ]
    best = _best_header(candidates, needed)
    if best is None:
        raise _no_header(path, needed)
    index, delimiter = places[best]
    headers = candidates[best]
    body = lines[index + 1 :]

    # Most TSV files, Common Voice's among them, do not escape quotation marks, so one may be left open.
    common_voice = "client_id" in headers
    one_row_a_line = all(line.count("\t") == len(headers) - 1 for line in body if line.strip())
    if delimiter == "\t" and (common_voice or one_row_a_line):
        rows = _split_at_tabs(body, index + 2, quotes_are_text=common_voice)
    else:
        rows = _split_as_csv(body, index + 2, delimiter, len(headers), path)
    for number, cells in rows:
        if any(cells[len(headers) :]):
            raise StepsError(
                f"{path}:{number}: has more cells than the header; quote text that holds {delimiter!r}"
            )
    return _sheet(path, index + 1, headers, rows)


def _cell_text(value: object, number_format: str) -> str:
    """Return an Excel cell as text, without losing precision that its format hides."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        shown = f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
        # Excel stores a typed 1:02 as an hour and two minutes, but still shows 1:02.
        if "s" not in number_format.lower() and not seconds:
            return shown
        return f"{shown}:{seconds:09.6f}".rstrip("0").rstrip(".")
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        return str(int(value)).zfill(len(number_format) if set(number_format) == {"0"} else 0)
    return "" if value is None else str(value).strip()


def _worksheet_rows(values: Any, formulas: Any) -> Rows:
    """Return the rows of a worksheet, given as opened for its values and for its formulas."""
    grid = [[_cell_text(cell.value, cell.number_format) for cell in row] for row in values.iter_rows()]
    for row in formulas.iter_rows():
        for cell in row:
            result = values.cell(cell.row, cell.column)
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                grid[cell.row - 1][cell.column - 1] = _UNCALCULATED
    # A cell merged downwards, such as a speaker's name, holds for each of its rows.
    for merged in values.merged_cells.ranges:
        for cells in grid[merged.min_row : merged.max_row]:
            cells[merged.min_col - 1] = grid[merged.min_row - 1][merged.min_col - 1]
    return list(enumerate(grid, 1))


def _read_workbook(content: bytes, path: Path, needed: str) -> Sheet:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            values = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(content))
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise StepsError(f"{path}: is a damaged Excel workbook ({error})") from None
    found = {}
    for worksheet in values.worksheets:
        rows = _worksheet_rows(worksheet, formulas[worksheet.title])
        header = _best_header([cells for _, cells in rows[:_TITLE_LINES]], needed)
        if header is not None:
            found[worksheet.title] = rows[header:]
    if not found:
        raise _no_header(path, needed)
    title, *others = found
    if others:
        log.warning(
            "%s: only the worksheet '%s' is read; to read %s, save it as a file of its own",
            path,
            title,
            some(f"'{other}'" for other in others),
        )
    (header_line, headers), *body = found[title]
    return _sheet(path, header_line, headers, body)


def read_sheet(path: Path, needed: str, encoding: str = "") -> Sheet:
    """Read a CSV, TSV or .xlsx file that must have a column with the meaning `needed`."""
    content = read_bytes(path)
    kind = binary_kind(content)
    if "(.xlsx)" in kind:
        return _read_workbook(content, path, needed)
    if re.search(r"\.xls|\.ods|Numbers|Parquet|SPSS", kind):
        raise StepsError(f"{path}: is {kind}; save it as .xlsx or CSV")
    return _read_delimited(decode(content, path, encoding), path, needed)
