"""The make-tables command: rewriting the marked regions of Markdown pages."""

import logging
import platform
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from steps_py import __version__, resources
from steps_py.errors import StepsError, located, some, unknown
from steps_py.io.atomic import write_text
from steps_py.io.text import read_text
from steps_py.jobs import Jobs
from steps_py.study.cache import locked
from steps_py.tools.doc_tables.kept import KeptText
from steps_py.tools.doc_tables.measure import Measurer
from steps_py.tools.doc_tables.ready.render import ReadyWriter
from steps_py.tools.doc_tables.ready.runs import Runs
from steps_py.tools.doc_tables.ready.spec import ReadyTable, recipe_of
from steps_py.tools.doc_tables.render import TableWriter
from steps_py.tools.doc_tables.spec import Pages

log = logging.getLogger(__name__)
_OPENING = re.compile(r"^<!-- table: (\S+) -->$", re.MULTILINE)
_CLOSING = "<!-- end of table -->"


@dataclass(frozen=True)
class Region:
    """The characters of a page between a table's two markers."""

    table: str
    start: int
    end: int


def find_regions(text: str, page: Path) -> list[Region]:
    """Return the marked regions of a page, in order."""
    regions = []
    for opening in _OPENING.finditer(text):
        end = text.find(_CLOSING, opening.end())
        if end < 0 or _OPENING.search(text, opening.end(), end):
            line = text.count("\n", 0, opening.start()) + 1
            raise StepsError(f"{page}:{line}: table '{opening[1]}' has no closing {_CLOSING}")
        regions.append(Region(opening[1], opening.end(), end))
    return regions


def _rewrite(page: Path, table: str, content: str) -> None:
    text = read_text(page)
    for region in reversed(find_regions(text, page)):
        if region.table == table:
            text = f"{text[: region.start]}\n\n{content}\n\n{text[region.end :]}"
    write_text(page, text)


def processor() -> str:
    """Name the processor and its widest vector instructions, which decide how sums are rounded."""
    path = Path("/proc/cpuinfo")
    facts = path.read_text() if path.exists() else ""
    model = re.search(r"model name\s*: (.*)", facts)
    name = model[1].strip() if model else platform.processor() or platform.machine()
    return name + (" (AVX-512)" if " avx512f" in facts else " (AVX2)" if " avx2" in facts else "")


def _require_one_machine(work_dir: Path, machine: str) -> None:
    """Keep a caption from naming this machine for figures that another one left in the cache."""
    stamp = work_dir / "machine"
    if stamp.exists() and (earlier := read_text(stamp).strip()) != machine:
        raise StepsError(f"{work_dir}: was begun on {earlier}, and this is {machine}; use another --work-dir")
    write_text(stamp, machine + "\n")


def pages_of_tables(pages: Pages) -> dict[str, list[Path]]:
    """Return the pages that show each table. A marker that names no table is an error."""
    found: dict[str, list[Path]] = {name: [] for name in [*pages.tables, *pages.ready]}
    for page in pages.pages:
        for region in find_regions(read_text(page), page):
            with located(page):
                if region.table not in found:
                    raise unknown("table", region.table, found)
            found[region.table].append(page)
    return found


def _kept_text(pages: Pages, name: str, page: Path, systems: Collection[str]) -> KeptText:
    """Return what a table keeps of its text on `page` when the rows of `systems` are remade."""
    if name in pages.ready:
        raise StepsError("it is all of one system, so it cannot be remade in part")
    table = pages.tables[name]
    if table.pairs():
        raise StepsError("its comparisons are corrected together, so it cannot be remade in part")
    if len({line.system for line in table.rows if line.system}) < sum(
        bool(line.system) for line in table.rows
    ):
        raise StepsError("it has two rows of one system, so it cannot be remade in part")
    if not set(systems) & set(table.systems()):
        raise StepsError("has none of the --systems; name the tables that do with --only")
    text = read_text(page)
    region = next(region for region in find_regions(text, page) if region.table == name)
    titles = [pages.columns[column].title for column in table.columns]
    kept = KeptText(text[region.start : region.end], titles, systems)
    for system in set(table.systems()) - set(systems):
        kept.figures(system)
    return kept


def _ready_tables(pages: Pages, path: Path) -> dict[str, ReadyTable]:
    tables = {}
    for name, values in pages.ready.items():
        with located(f"{path}: table '{name}'"):
            tables[name] = ReadyTable.parse(values)
    return tables


def _system_file(table: ReadyTable, pages: Pages) -> Path:
    return resources.READY_SYSTEMS.get(table.system) or pages.folder / table.system


def remake_tables(
    path: Path, work_dir: Path, only: list[str], recipes: list[str], jobs: Jobs, systems: Collection[str] = ()
) -> None:
    """Remake the tables that the file at `path` lists, or `only` some, writing each as soon as it is whole.

    Only the `recipes` named, or all if none is, are computed for; `none` computes nothing. A table that
    fails keeps its old text, and the others go on. If `systems` are named, all other rows stay as they are.
    """
    pages = Pages.load(path)
    ready = _ready_tables(pages, path)
    known_recipes = {column.recipe for column in pages.columns.values()}
    known_recipes |= {recipe_of(name) for table in ready.values() for name in table.sets()}
    known_tables = [*pages.tables, *ready]
    for name in set(only) - set(known_tables):
        raise unknown("table", name, known_tables)
    for name in set(recipes) - known_recipes - {"none"}:
        raise unknown("recipe", name, known_recipes)
    shown_in = pages_of_tables(pages)
    computing = recipes or known_recipes
    measurer = Measurer(pages.folder, work_dir, jobs, computing)
    names = only or known_tables
    known_systems = {system for name in set(names) - set(ready) for system in pages.tables[name].systems()}
    for system in set(systems) - known_systems:
        raise unknown("system", system, known_systems)
    kept = {}
    for name in names:
        with located(f"{path}: table '{name}'"):
            if not shown_in[name]:
                raise StepsError(f"no page has the marker <!-- table: {name} -->")
            for column, system in () if name in ready else pages.cells(pages.tables[name]):
                measurer.check(column, system)
            if systems:
                kept[name] = _kept_text(pages, name, shown_in[name][0], systems)
    machine = f"{processor()} with --nj {jobs.nj}"
    _require_one_machine(work_dir, processor())
    failed = []
    for number, name in enumerate(names, 1):
        log.info("== Table %d of %d: %s", number, len(names), name)
        try:
            writer = (
                ReadyWriter(ready[name], Runs(_system_file(ready[name], pages), work_dir, jobs, computing))
                if name in ready
                else TableWriter(pages, pages.tables[name], measurer, kept.get(name))
            )
            content = writer.markdown(f"Made by steps-py {__version__} on {machine}.")
        except StepsError as error:
            log.error("table '%s': %s", name, error)
            failed.append(name)
            continue
        with locked(work_dir / ".pages.lock"):
            for page in shown_in[name]:
                _rewrite(page, name, content)
    if failed:
        raise StepsError(f"these tables failed, and are left as they were: {some(failed)}")
