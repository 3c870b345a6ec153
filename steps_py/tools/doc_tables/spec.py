"""The file that says which tables the pages have, such as docs/tables.toml."""

import tomllib
from collections.abc import Iterator
from dataclasses import MISSING, dataclass, field, fields
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from steps_py.engines import EngineName
from steps_py.errors import StepsError, located, unknown
from steps_py.io.text import read_text

T = TypeVar("T")
_KINDS = {str: "a string", int: "a whole number", bool: "true or false", list: "a list", dict: "a table"}


@dataclass(frozen=True)
class Column:
    """A test set, and how systems are run on it."""

    title: str
    recipe: str  # the name of its work directory
    test: str
    study: str = ""  # the study file that gives the settings and the training set
    vowels: str = ""  # in place of `study`: the training set of a vowel study, whose figures are accuracies
    engine: EngineName = "embedded"
    add: str = ""  # parts joined to every system
    # Two sets that make up `test`. Each is decoded after learning from the other, as `learn` says.
    halves: list[str] = field(default_factory=list)
    learn: Literal["train", "adapt"] = "train"
    seeds: int = 1
    repeat: list[str] = field(default_factory=list)  # if given, only these systems get every seed
    leave_out: list[str] = field(default_factory=list)  # patterns of systems that cost too much here
    note: str = ""

    def __post_init__(self) -> None:
        if bool(self.study) == bool(self.vowels):
            raise StepsError("needs either 'study' or 'vowels'")
        if len(self.halves) not in (0, 2):
            raise StepsError("'halves' takes two sets")
        if self.seeds < 1:
            raise StepsError("'seeds' is at least 1")

    def runs(self, system: str) -> bool:
        """Tell whether the column has a figure for `system`."""
        return not any(fnmatchcase(system, pattern) for pattern in self.leave_out)

    def full_name(self, system: str) -> str:
        """Return the system with the column's own parts added."""
        return f"{system}+{self.add}" if self.add else system


@dataclass(frozen=True)
class Line:
    """A row of a table of rates: a system, or figures quoted from a paper."""

    system: str = ""
    label: str = ""
    paper: str = ""  # the paper's figure, shown in a column of its own
    against: str = ""  # the system to compare with, if not the table's
    swap: dict = field(default_factory=dict)  # a column -> the one that this row's figure comes from instead
    quoted: list[str] = field(default_factory=list)  # in place of `system`: a figure for each column

    def __post_init__(self) -> None:
        if bool(self.system) == bool(self.quoted):
            raise StepsError("a row needs either 'system' or 'quoted'")


@dataclass(frozen=True)
class Claim:
    """A claim that the second system of `pair` makes fewer errors than the first."""

    claim: str
    pair: list[str]
    paper: str = ""

    def __post_init__(self) -> None:
        if len(self.pair) != 2:
            raise StepsError(f"'{self.claim}': 'pair' takes two systems")


@dataclass(frozen=True)
class PageTable:
    """A table of rates, if it has `rows`; of `claims`; or of the test `sets` of its columns."""

    columns: list[str]
    rows: list[Line] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    against: str = ""  # the system that the rows are compared with
    intervals: bool = False
    by_seed: bool = False  # show the rate under every seed
    note: str = ""  # for the caption
    sets: bool = False  # describe the columns' test sets, so that other captions need not
    full_caption: bool = False  # describe them in this caption all the same

    def __post_init__(self) -> None:
        if bool(self.rows) + bool(self.claims) + self.sets != 1:
            raise StepsError("needs one of 'rows', 'claims' and 'sets'")
        if any(len(line.quoted) not in (0, len(self.columns)) for line in self.rows):
            raise StepsError("'quoted' takes a figure for each column")

    def pairs(self) -> list[tuple[str, str]]:
        """List the comparisons, each as the reference system and the one set against it."""
        pairs = [(claim.pair[0], claim.pair[1]) for claim in self.claims]
        pairs += [(line.against or self.against, line.system) for line in self.rows]
        return [(one, other) for one, other in dict.fromkeys(pairs) if one and other and one != other]

    def systems(self) -> list[str]:
        """List every system that the table needs."""
        named = [line.system for line in self.rows if line.system]
        return list(dict.fromkeys([*named, *(system for pair in self.pairs() for system in pair)]))


def build(cls: type[T], values: Any) -> T:
    """Make a dataclass from a TOML table, checking its keys and their types."""
    if not isinstance(values, dict):
        raise StepsError(f"expected a table, found {values!r}")
    known = {item.name.replace("_", "-"): item for item in fields(cls)}  # type: ignore[arg-type]
    for key, value in values.items():
        if key not in known:
            raise unknown("key", key, known)
        kind: Any = get_origin(known[key].type) or known[key].type
        if kind is Literal:
            if value not in get_args(known[key].type):
                raise unknown(key, str(value), get_args(known[key].type))
        elif not isinstance(value, kind):
            raise StepsError(f"'{key}' takes {_KINDS[kind]}, not {value!r}")
        if known[key].type == list[str] and not all(isinstance(item, str) for item in value):
            raise StepsError(f"'{key}' takes a list of strings")
    for key, item in known.items():
        if key not in values and item.default is MISSING and item.default_factory is MISSING:
            raise StepsError(f"needs '{key}'")
    return cls(**{known[key].name: value for key, value in values.items()})


def _table(values: Any) -> PageTable:
    if isinstance(values, dict):
        for key in ("rows", "claims"):
            if not isinstance(values.get(key, []), list):
                raise StepsError(f"'{key}' takes a list")
        rows = ({"system": row} if isinstance(row, str) else row for row in values.get("rows", []))
        values = values | {
            "rows": [build(Line, row) for row in rows],
            "claims": [build(Claim, claim) for claim in values.get("claims", [])],
        }
    return build(PageTable, values)


@dataclass(frozen=True)
class _File:
    pages: list[str]
    columns: dict = field(default_factory=dict)
    tables: dict = field(default_factory=dict)
    ready: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Pages:
    """A whole file. Its paths are relative to `folder`."""

    folder: Path
    pages: list[Path]
    columns: dict[str, Column]
    tables: dict[str, PageTable]
    ready: dict[str, Any]  # the sections on a ready system, as `ReadyTable.parse` takes them

    @staticmethod
    def load(path: Path) -> "Pages":
        """Read and check the file."""
        text = read_text(path)
        with located(path):
            try:
                file = build(_File, tomllib.loads(text))
            except tomllib.TOMLDecodeError as error:
                raise StepsError(str(error)) from None
            pages = Pages(path.parent, [path.parent / name for name in file.pages], {}, {}, file.ready)
            for name in file.tables.keys() & file.ready.keys():
                raise StepsError(f"two tables are named '{name}'")
            for name, values in file.columns.items():
                with located(f"column '{name}'"):
                    defaults = {"title": name, "test": name}
                    pages.columns[name] = build(
                        Column, defaults | values if isinstance(values, dict) else values
                    )
            for name, values in file.tables.items():
                with located(f"table '{name}'"):
                    pages.tables[name] = _table(values)
                    swapped = {other for line in pages.tables[name].rows for other in line.swap.values()}
                    for column in {*pages.tables[name].columns, *swapped} - set(pages.columns):
                        raise unknown("column", column, pages.columns)
        return pages

    def cells(self, table: PageTable) -> Iterator[tuple[Column, str]]:
        """Yield each column of `table` with each system that is run there."""
        for name in table.columns:
            column = self.columns[name]
            yield from ((column, system) for system in table.systems() if column.runs(system))
