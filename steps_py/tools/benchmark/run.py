"""The benchmark command: which parts make which tables, and where the tables go."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from steps_py import __version__
from steps_py.engines import get_engine
from steps_py.errors import StepsError, unknown
from steps_py.io.atomic import scratch_dir, write_text
from steps_py.io.datadir import DataDir
from steps_py.io.outputs import staged_file
from steps_py.io.text import read_text
from steps_py.jobs import available_cores, require_shell_safe
from steps_py.options import Options, option
from steps_py.study import tables
from steps_py.tools.benchmark import alignment, features, scaling, speed
from steps_py.tools.benchmark.bench import TEST, Bench, Comparison
from steps_py.tools.doc_tables.remake import find_regions, processor

log = logging.getLogger(__name__)

# Each table's name is that of its marker in a page, after "speed-".
_TABLES: dict[str, Callable[[Bench], Iterator[Comparison]]] = {
    "features": features.features,
    "search": speed.searches,
    "training": speed.training,
    "methods": speed.methods,
    "adaptation": speed.adaptation,
    "scaling": scaling.scaling,
}
_PARTS = {name: (name,) for name in _TABLES} | {"recognition": ("search", "training", "methods")}
_ALIGNMENT = "alignment"
_WITHOUT_KALDI = {"methods", "scaling"}  # these set us against ourselves


@dataclass(frozen=True)
class BenchmarkOptions(Options):
    """What to measure, on how much, and where to put it."""

    parts: str = option(
        "features recognition adaptation",
        f"any of: {' '.join(_PARTS)}; or {_ALIGNMENT} alone, whose corpus is the TIMIT sample",
    )
    cores: int = option(2, "cores for both sides; features run on one", low=1)
    thinning: int = option(4, "decode every n-th child speaker; 1 takes all", low=1, high=20)
    page: str = option("", "a Markdown page whose marked tables are rewritten, such as docs/speed.md")
    against: str = option(
        "", f"for {_ALIGNMENT}: the checkout of an earlier release, to time beside this one"
    )


def as_table(name: str, results: Sequence[Comparison], note: str) -> tables.Table:
    """Lay out one table's comparisons. Columns that no row fills are left out."""
    own = name in _WITHOUT_KALDI
    ours, theirs = ("this", "that") if own else ("ours", "theirs")
    header = ["job", "against", f"{ours} s", f"{theirs} s", "times the cost" if own else "times as fast"]
    header += [f"{side} {measure}" for measure in ("MB", "WER", "oracle WER") for side in (ours, theirs)]
    rows = []
    for result in results:
        ratio = result.theirs.seconds / result.ours.seconds
        row = [result.job, result.against]
        row += [
            f"{value:.1f}"
            for value in (result.ours.seconds, result.theirs.seconds, 1 / ratio if own else ratio)
        ]
        row += [f"{cost.megabytes:.0f}" for cost in (result.ours, result.theirs)]
        for rates in (result.rates, result.oracle_rates):
            row += [f"{rate:.1f}" for rate in rates] or ["", ""]
        rows.append(row)
    width = max(index + 1 for row in rows for index, cell in enumerate(row) if cell)
    return tables.Table(name, header[:width], [row[:width] for row in rows], labels=2, notes=(note,))


def rewrite_page(page: Path, table: tables.Table) -> None:
    """Put a table between its markers in a Markdown page."""
    text = read_text(page)
    content = "\n".join([*tables.markdown_grid(table.header, table.rows, table.labels), "", *table.notes])
    for region in reversed(find_regions(text, page)):
        if region.table == f"speed-{table.title}":
            text = f"{text[: region.start]}\n\n{content}\n\n{text[region.end :]}"
    write_text(page, text)


def _chosen_tables(options: BenchmarkOptions, out: Path) -> list[str]:
    """Return the tables that the parts make, after checking all that they need."""
    parts = options.parts.split()
    if parts == [_ALIGNMENT]:
        names = list(alignment.TABLES)
    elif _ALIGNMENT in parts or options.against:
        raise StepsError(
            f"the part {_ALIGNMENT} has a corpus of its own, so it runs alone; --against is for it"
        )
    else:
        for part in set(parts) - set(_PARTS):
            raise unknown("part", part, [*_PARTS, _ALIGNMENT])
        names = list(dict.fromkeys(name for part in parts for name in _PARTS[part]))
    if options.page:
        page = Path(options.page)
        marked = {region.table for region in find_regions(read_text(page), page)}
        for name in names:
            if f"speed-{name}" not in marked:
                raise StepsError(f"{page}: has no marker <!-- table: speed-{name} -->")
    if sys.platform != "linux":
        raise StepsError("the benchmark pins processes to cores, which needs Linux")
    if set(names) - _WITHOUT_KALDI - set(alignment.TABLES):
        get_engine("kaldi")
        require_shell_safe(out.absolute(), "Kaldi")
    return names


def _note(name: str, bench: Bench) -> str:
    cores = 1 if name == "features" else bench.cores
    note = f"Made by steps-py {__version__} on {cores} {'cores' if cores > 1 else 'core'} of {processor()}."
    if name in ("features", "scaling", *alignment.TABLES):
        return note
    test = DataDir(bench.path / TEST)
    return f"{note} Decoding is of {len(test.utt2spk)} utterances by {len(test.spk2utt)} children."


def _recognition_tables(bench: Bench, corpus: Path, names: Sequence[str]) -> Iterator[tables.Table]:
    bench.prepare(corpus)
    bench.warm_up()
    for name in names:
        results = []
        for result in _TABLES[name](bench):
            results.append(result)
            log.info(
                "%s: %.1f s (%.1f s of CPU), against %.1f s (%.1f) for %s",
                result.job, result.ours.seconds, result.ours.cpu_seconds,
                result.theirs.seconds, result.theirs.cpu_seconds, result.against,
            )  # fmt: skip
        yield as_table(name, results, _note(name, bench))


def run_benchmark(corpus: Path, out: Path, options: BenchmarkOptions) -> str:
    """Run the benchmark, and return its tables as text. Each goes into benchmark.md when it is whole."""
    names = _chosen_tables(options, out)
    made = []
    with scratch_dir(out) as path:
        bench = Bench(path, out / "log", min(options.cores, available_cores()), options.thinning)
        if _ALIGNMENT in names:
            found = alignment.alignment_tables(
                bench, corpus, Path(options.against) if options.against else None
            )
            coming: Iterator[tables.Table] = (
                replace(table, notes=(_note(table.title, bench),)) for table in found
            )
        else:
            coming = _recognition_tables(bench, corpus, names)
        for table in coming:
            made.append(table)
            with staged_file(out / "benchmark.md", "benchmark") as summary:
                write_text(summary, "\n".join(map(tables.markdown, made)))
            if options.page:
                rewrite_page(Path(options.page), table)
    return "\n".join(map(tables.plain_text, made))
