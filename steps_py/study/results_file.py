"""results.tsv and steps.tsv: writing one run's rows, and merging results with those of other runs."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from steps_py.io.atomic import write_text
from steps_py.io.text import read_text
from steps_py.study.rows import Flag, Row, Step

# New columns go at the end, for scripts that count them.
TSV_COLUMNS = (
    *("test", "system", "group", "words", "errors", "wer", "sub", "del", "ins", "ci_low", "ci_high"),
    *("gain", "p", "speakers", "train", "note", "p_holm", "seeds", "wer_mean", "wer_min", "wer_max"),
    *("oov", "flags", "study", "engine", "set", "code", "fmllr"),
)
STEP_COLUMNS = (
    *("axis", "step", "train", "test", "without", "with", "words", "speakers", "errors_without"),
    *("errors_with", "wer_without", "wer_with", "gain", "p", "p_holm", "fmllr", "flags"),
)
EARLIER_CODE = Flag("earlier-code", "made by other code than the latest run's; run its study again")
_CELL_COLUMNS = ("train", "test", "system")
_RUN_COLUMNS = ("study", "engine", "set")
_FLAG_SEPARATOR = " | "

Record = Mapping[str, str]  # one line of the file, by column


@dataclass(frozen=True)
class Origin:
    """The run that rows come from."""

    study: str = ""  # the study file's name
    engine: str = ""
    set: str = ""  # the words of --set
    code: str = ""  # a digest of the code that trained, decoded and scored


def number(value: float | None, digits: int = 1) -> str:
    """Format a number to `digits` decimals, and None as nothing."""
    return "" if value is None else f"{value:.{digits}f}"


def _probability(p: float | None) -> str:
    return f"{p:.1e}" if p is not None and p < 0.0001 else number(p, 4)


def _as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def _record(row: Row, note: str, origin: Origin) -> Record:
    record = {
        "test": _as_text(row.test),
        "system": _as_text(row.system),
        "group": row.group,
        "words": str(row.words),
        "errors": str(row.errors),
        "wer": number(row.wer, 2),
        "sub": str(row.substitutions),
        "del": str(row.deletions),
        "ins": str(row.insertions),
        "ci_low": number(row.low, 2),
        "ci_high": number(row.high, 2),
        "gain": number(row.gain),
        "p": _probability(row.p),
        "speakers": str(row.speakers),
        "train": _as_text(row.train),
        "note": _as_text(" ".join(note.split())),
        "p_holm": _probability(row.p_holm),
        "oov": number(row.oov, 2),
        "flags": _FLAG_SEPARATOR.join(map(str, row.flags)),
        "fmllr": row.transforms,
    }
    if rates := row.seed_rates:
        record["seeds"] = str(len(rates))
        record["wer_mean"] = number(sum(rates) / len(rates), 2)
        record["wer_min"] = number(min(rates), 2)
        record["wer_max"] = number(max(rates), 2)
    return record | {name: _as_text(value) for name, value in asdict(origin).items()}


def _format(records: list[Record], first_columns: Sequence[str] = TSV_COLUMNS) -> str:
    # Columns that someone has added to the file stay.
    columns = dict.fromkeys([*first_columns, *(name for record in records for name in record)])
    output = io.StringIO()
    writer = csv.DictWriter(output, list(columns), delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return output.getvalue()


def tsv(rows: Iterable[Row], note: str, origin: Origin | None = None) -> str:
    """Return the text of a results.tsv."""
    return _format([_record(row, note, origin or Origin()) for row in rows])


def _step_record(step: Step) -> Record:
    before = step.before
    after = step.after
    names = (step.axis, step.part, after.train, after.test, before.system, after.system)
    values = (
        *map(_as_text, names),
        *map(str, (after.words, after.speakers, before.errors, after.errors)),
        *(number(before.wer, 2), number(after.wer, 2), number(after.gain)),
        *(_probability(after.p), _probability(after.p_holm)),
        after.transforms,
        _FLAG_SEPARATOR.join(map(str, step.flags)),
    )
    return dict(zip(STEP_COLUMNS, values, strict=True))


def steps_tsv(steps: Iterable[Step]) -> str:
    """Return the text of a steps.tsv."""
    return _format(list(map(_step_record, steps)), STEP_COLUMNS)


def read_records(path: Path) -> list[Record]:
    """Read a results.tsv of any version. A missing file has no rows."""
    if not path.exists():
        return []
    reader = csv.DictReader(io.StringIO(read_text(path)), delimiter="\t", restkey="rest", restval="")
    return list(reader)


def _identity(record: Record, columns: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(record.get(name, "") for name in columns)


def _marked(record: Record, code: str) -> Record:
    """Return the record, flagged if other code than `code` made it."""
    flags = record.get("flags", "")
    if record.get("code") == code or EARLIER_CODE.kind in flags:
        return record
    return {**record, "flags": _FLAG_SEPARATOR.join(filter(None, [flags, str(EARLIER_CODE)]))}


def merge_results(new_file: Path, target: Path) -> None:
    """Add the rows of `new_file` at the end of `target`. The caller holds the lock on `target`.

    They replace the rows of the same cells from the same study, engine and --set, and those of the same
    cells that name no study. Replaced figures that other code made move to results.earlier.tsv.
    """
    new = read_records(new_file)
    code = new[0]["code"]
    cells = {_identity(record, _CELL_COLUMNS) for record in new}
    runs = {_identity(new[0], _RUN_COLUMNS), ("",) * len(_RUN_COLUMNS)}
    kept = []
    retired = []
    for record in read_records(target):
        if _identity(record, _CELL_COLUMNS) not in cells or _identity(record, _RUN_COLUMNS) not in runs:
            kept.append(_marked(record, code))
        elif record.get("code") != code:
            retired.append(record)
    if retired:
        archive = target.with_suffix(".earlier.tsv")
        write_text(archive, _format(read_records(archive) + retired))
    write_text(target, _format(kept + new))
