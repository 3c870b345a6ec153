"""Writing a CSV file that a spreadsheet opens as it was meant: text stays text."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from steps_py.io.atomic import write_bytes

Cell = str | int | float | None

# Excel spills a cell of over 32,767 characters into the next rows, and counts an emoji as two.
_LONGEST_CELL = 16_000
_MONTH = (
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|nov(ember)?|dec(ember)?"
)
# What a spreadsheet takes for a formula or an error, and text that begins with our own mark.
_FORMULA = re.compile(r"""[=+\-@#'\u2212]|"\s*[=+\-@]|(true|false)$""", re.IGNORECASE)
# What may stand between the digits of a number, date or time: 007, 1-2, 1e5, 50%, Mar-3, 3 pm.
_BESIDE_DIGITS = re.compile(rf"{_MONTH}|(?<=\d)[et](?=[-+\d])|(?<=[\d ])[ap]m?$|[\W\d]", re.IGNORECASE)
_SHOWN_AS_WRITTEN = re.compile(r"0|[1-9][0-9]{0,10}")  # a longer number is shown as 1.23457E+11


def as_text_cell(text: str) -> str:
    """Return `text` on one line, after an apostrophe if a spreadsheet would compute or convert it.

    CSV has no types, and quotes do not stop that. Very long text is cut, and then ends in "…".
    """
    text = " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split())
    if len(text) > _LONGEST_CELL:
        text = text[: _LONGEST_CELL - 1] + "…"
    plain = unicodedata.normalize("NFKC", text)  # a full-width equals sign starts a formula too
    is_value = re.search(r"\d", plain) and not _BESIDE_DIGITS.sub("", plain)
    is_changed = _FORMULA.match(plain) or (is_value and not _SHOWN_AS_WRITTEN.fullmatch(text))
    return f"'{text}" if is_changed else text


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Write a table in UTF-8, with the byte-order mark by which Excel knows that. None is an empty cell."""
    content = io.StringIO()
    csv.writer(content).writerow(header)
    # All text is quoted, since some spreadsheets split at semicolons too.
    writer = csv.writer(content, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([as_text_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    write_bytes(path, content.getvalue().encode("utf-8-sig", errors="replace"))
