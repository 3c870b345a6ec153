"""A study's results as tables: by system, by group, and what each system estimated."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from steps_py.study.results import TRANSFORM_KINDS, Cell
from steps_py.study.results_file import number
from steps_py.study.rows import GROUP_ORDER, Flag, Row
from steps_py.study.statistics import FEWEST_SPEAKERS
from steps_py.study.tables import Table
from steps_py.study.tuning import NAMES

_GROUP_KINDS = {"sex": "sex", "age": "age", "f0": "F0 in Hz", "warp": "warp"}
_CONFUSIONS = 10


def p_value(p: float | None) -> str:
    """Format a p-value for reading."""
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


def with_flags(table: Table, flags: Iterable[Iterable[tuple[str, Flag]]]) -> Table:
    """Number the flags, point to them from each line of the table, and spell them out underneath.

    `flags` has, for each line, the test set and the flag of everything that stands behind it.
    """
    numbers: dict[tuple[str, Flag], int] = {}
    marks = [sorted({numbers.setdefault(flag, len(numbers) + 1) for flag in line}) for line in flags]
    if not numbers:
        return table
    lines = [[*line, "".join(f"[{n}]" for n in mark)] for line, mark in zip(table.rows, marks, strict=True)]
    notes = (f"[{index}] {test}, {flag}" for (test, flag), index in numbers.items())
    return replace(table, header=[*table.header, "flags"], rows=lines, notes=(*table.notes, *notes))


def _with_flags(table: Table, rows: Sequence[Row]) -> Table:
    """Add the flags of `rows` to a table that has a line for each system."""
    flags = (
        [(row.test, flag) for row in rows if row.system == system for flag in row.flags]
        for system, *_ in table.rows
    )
    return with_flags(table, flags)


def _by_group(title: str, rows: Sequence[Row], columns: dict[str, str]) -> Table:
    """Tabulate the rates of groups, with each group's speakers and words."""
    sizes = {row.group: (row.speakers, row.words) for row in rows}
    notes = []
    if any(row.speakers < FEWEST_SPEAKERS for row in rows):
        notes.append(f"A group of fewer than {FEWEST_SPEAKERS} speakers says little about other speakers.")
    if all(sizes[row.group] == (row.speakers, row.words) for row in rows):
        table = _pivot(title, rows, columns, "group", _rate)
        for at, name in enumerate(("(speakers)", "(words)")):
            table.rows.append([name, *(str(sizes[group][at]) for group in columns)])
    else:  # each system has its own warps, and so its own groups
        table = _pivot(title, rows, columns, "group", lambda r: f"{_rate(r)} ({r.speakers}, {r.words})")
        table = replace(table, legend="In brackets: the group's speakers and words.")
    return replace(table, notes=tuple(notes))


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


def details(rows: Sequence[Row], baseline: str) -> list[Table]:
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
            p_value(row.p),
            p_value(row.p_holm),
        ]
        for row in whole
    ]
    legend = f"Gain and p are against {baseline}: they are those of all of a system's parts together."
    tables = [_with_flags(Table(place, header, lines, legend=legend), whole)]
    rank = {group: at for at, group in enumerate(GROUP_ORDER)}
    for kind, name in _GROUP_KINDS.items():
        if members := [row for row in rows if row.group.startswith(f"{kind}:")]:
            groups = sorted((row.group for row in members), key=lambda group: rank.get(group, len(rank)))
            columns = {group: group.removeprefix(f"{kind}:") for group in groups}
            tables.append(_by_group(f"{place}: WER % by {name}", members, columns))
    return tables


def confusions(cells: Sequence[Cell]) -> Table:
    """List each system's commonest errors, for the cells of one training set and test set."""
    rows = [
        [cell.system.name, said or "(inserted)", heard or "(deleted)", str(count)]
        for cell in cells
        for (said, heard), count in cell.scores.confusions.most_common(_CONFUSIONS)
    ]
    title = f"{cells[0].test}, trained on {cells[0].train}: commonest confusions"
    return Table(title, ["system", "said", "recognized", "times"], rows, labels=3)


def test_sets(rows: Sequence[Row]) -> Table:
    """Give the size and the out-of-vocabulary rate of each test set."""
    # Of a set's rows, one that knows the out-of-vocabulary rate comes last and wins.
    whole = sorted((row for row in rows if row.group == "all"), key=lambda row: row.oov is not None)
    lines = {row.test: [row.test, str(row.speakers), str(row.words), number(row.oov, 2)] for row in whole}
    return Table("Test sets", ["set", "speakers", "words", "out of vocabulary %"], list(lines.values()))


def span(values: Sequence[float]) -> str:
    """Return `low to high`, or the one value that all have."""
    return f"{min(values):g}" if min(values) == max(values) else f"{min(values):g} to {max(values):g}"


def weights(cells: Sequence[Cell]) -> Table:
    """List the weights and penalties that tuning chose."""
    rows = [
        [cell.system.name, cell.train, cell.test, *map(span, zip(*cell.outputs.weights, strict=True))]
        for cell in cells
        if cell.outputs.weights
    ]
    header = ["system", "train", "test", *NAMES][: max(map(len, rows), default=3)]
    return Table("Weights chosen", header, [row + [""] * (len(header) - len(row)) for row in rows], 3)


def transforms(cells: Sequence[Cell]) -> Table:
    """Count the speakers that got each kind of fMLLR transform, for each system that adapts."""
    kinds = list(TRANSFORM_KINDS.values())
    rows = [
        [cell.system.name, cell.train, cell.test, *(str(cell.transform_counts[kind]) for kind in kinds)]
        for cell in cells
        if cell.transform_counts
    ]
    legend = (
        "A block transform treats cepstra and each order of deltas apart, and an offset only adds a bias. "
        "With fmllr=auto, each speaker gets the richest that their speech supports; fmllr=full asks for more."
    )
    header = ["system", "train", "test", *kinds]
    title = "fMLLR (CMLLR) transforms estimated: speakers with each kind"
    return Table(title, header, rows, labels=3, legend=legend)
