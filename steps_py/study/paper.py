"""The [paper] of a study file: published figures, the systems and speech behind each, and what differs."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from steps_py.errors import StepsError, located, unknown

# Each measure that a table may hold, and what a title calls it.
MEASURES = {
    "wer": "WER %",
    "accuracy": "accuracy %",
    "gain": "relative cut in errors %",
    "confusions": "times said and recognized",
}
_NO_FIGURE = "-"
_NUMBER = (int, float)
_PAPER_KEYS: dict[str, Any] = {"name": str, "differs": list, "tables": list}
_COLUMN_KEYS: dict[str, Any] = {
    **dict.fromkeys(("train", "test", "sex", "said", "recognized"), str),
    **{"age": list, "f0": list, "warp": _NUMBER},
}
_TABLE_KEYS: dict[str, Any] = {
    **dict.fromkeys(("title", "measure", "train", "test", "against", "warps-of"), str),
    **{"columns": list, "rows": dict},
}
_KINDS = {str: "a string", list: "a list", dict: "a table", _NUMBER: "a number"}

Range = tuple[float, float]  # from the first, up to but without the second


def _check(table: Any, keys: Mapping[str, Any], *required: str) -> None:
    if not isinstance(table, dict):
        raise StepsError(f"expected a table, found {table!r}")
    for key, value in table.items():
        if key not in keys:
            raise unknown("key", key, keys)
        if not isinstance(value, keys[key]):
            raise StepsError(f"'{key}' takes {_KINDS[keys[key]]}")
    if missing := [key for key in required if not table.get(key)]:
        raise StepsError(f"'{missing[0]}' is missing")


def _range(name: str, ends: list[Any] | None) -> Range | None:
    if ends is None:
        return None
    if len(ends) != 2 or not all(isinstance(end, _NUMBER) for end in ends) or not ends[0] < ends[1]:
        raise StepsError(f"'{name}' takes [from, below], such as [6, 8] or [14, inf]; not {ends}")
    return ends[0], ends[1]


def _band(name: str, ends: Range | None, last_below: int = 0) -> str:
    """Name a range. Whole years end `last_below` the upper end: [6, 8] is 6-7."""
    if ends is None:
        return ""
    low, high = ends
    if math.isinf(high):
        return f"{name} >={low:g}"
    return f"{name} {low:g}-{high - last_below:g}" if low else f"{name} <{high:g}"


@dataclass(frozen=True)
class Column:
    """The models and the speech behind one column of a paper's table. What is not given does not select."""

    train: str
    test: str
    sex: str = ""
    age: Range | None = None  # in years
    f0: Range | None = None  # in Hz
    warp: float | None = None
    said: str = ""  # with `recognized`, the confusion that is counted
    recognized: str = ""

    @staticmethod
    def parse(written: Any, sets: Mapping[str, str]) -> "Column":
        """Check a column as written. `sets` has the table's `train` and `test`, if it gives them."""
        _check(written, _COLUMN_KEYS)
        values: dict[str, Any] = {**sets, **written}
        _check(values, _COLUMN_KEYS, "train", "test")
        values |= {name: _range(name, values.get(name)) for name in ("age", "f0")}
        return Column(**values)

    @property
    def selection(self) -> str:
        """What the column takes of its test set, in words; empty for all of it."""
        words = [
            self.sex,
            _band("age", self.age, last_below=1),
            _band("F0", self.f0),
            "" if self.warp is None else f"warp {self.warp:.2f}",
            self.said and f"{self.said} as {self.recognized}",
        ]
        return ", ".join(filter(None, words))


def _figures(system: str, written: Any, columns: int) -> list[str]:
    figures = written.split() if isinstance(written, str) else []
    if len(figures) != columns or not all(re.fullmatch(rf"-?\d+(\.\d+)?|{_NO_FIGURE}", f) for f in figures):
        raise StepsError(
            f"the row '{system}' takes a string of {columns} figures, with {_NO_FIGURE} where the paper "
            f"has none; not {written!r}"
        )
    return ["" if figure == _NO_FIGURE else figure for figure in figures]


@dataclass(frozen=True)
class PaperTable:
    """One table of a paper. Its figures stay text, so that they are printed as they were published."""

    title: str
    measure: str  # one of MEASURES
    columns: list[Column]
    rows: dict[str, list[str]]  # by the name of our system: a figure, or nothing, for each column
    against: str = ""  # the system that a gain is over
    warps_of: str = ""  # the system whose warps the columns select by; else each row's own

    @staticmethod
    def parse(written: Any) -> "PaperTable":
        """Check one of [[paper.tables]]."""
        _check(written, _TABLE_KEYS, "title", "rows")
        with located(f"'{written['title']}'"):
            measure = written.get("measure", "wer")
            if measure not in MEASURES:
                raise unknown("measure", measure, MEASURES)
            if (measure == "gain") != ("against" in written):
                raise StepsError("'against' and the measure 'gain' go together")
            sets = {key: written[key] for key in ("train", "test") if key in written}
            columns = [Column.parse(column, sets) for column in written.get("columns") or [{}]]
            counted = measure == "confusions"
            if any((bool(column.said), bool(column.recognized)) != (counted, counted) for column in columns):
                raise StepsError("'said', 'recognized' and the measure 'confusions' go together")
            if counted and any(column.sex or column.age or column.f0 or column.warp for column in columns):
                raise StepsError("confusions are counted on a whole test set, not by group")
            rows = {system: _figures(system, row, len(columns)) for system, row in written["rows"].items()}
        against, warps_of = (written.get(key, "") for key in ("against", "warps-of"))
        return PaperTable(written["title"], measure, columns, rows, against, warps_of)


@dataclass(frozen=True)
class Paper:
    """What a study knows of the paper that it repeats."""

    name: str
    differs: list[str]  # a sentence for each way in which the study is not the paper's
    tables: list[PaperTable]

    @staticmethod
    def parse(written: Any) -> "Paper":
        """Check a study file's [paper]."""
        with located("paper"):
            _check(written, _PAPER_KEYS)
            differs = written.get("differs", [])
            if not all(isinstance(line, str) for line in differs):
                raise StepsError("'differs' takes a list of strings")
            tables = list(map(PaperTable.parse, written.get("tables", [])))
        return Paper(written.get("name", ""), differs, tables)

    def error_rate(self, train: str, test: str, system: str) -> float | None:
        """Return the published error rate of a system on a whole test set, in percent, if there is one."""
        for table in self.tables:
            for column, figure in zip(table.columns, table.rows.get(system, ()), strict=False):
                if figure and column == Column(train, test) and table.measure in ("wer", "accuracy"):
                    return float(figure) if table.measure == "wer" else 100 - float(figure)
        return None
