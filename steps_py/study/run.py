"""Running a study: plan every cell, compute what the cache lacks, and report."""

import itertools
import logging
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from steps_py import __version__
from steps_py.engines import EngineChoice
from steps_py.errors import StepsError, located
from steps_py.external.recognizers import recognizer_identity
from steps_py.io.atomic import copy_files
from steps_py.io.locks import locked
from steps_py.io.outputs import staged_dir
from steps_py.jobs import Jobs
from steps_py.options import Options, option
from steps_py.study.cache import DONE, WARNINGS, NotCached
from steps_py.study.cells import CellMaker
from steps_py.study.code_digest import describe_code, digest_of
from steps_py.study.earlier import earlier_cell
from steps_py.study.report import TEMPLATE, figure_files, write_report
from steps_py.study.results import OTHER_DATA, SEX_TABLES, Cell
from steps_py.study.results_file import Origin, merge_results
from steps_py.study.rows import Flag
from steps_py.study.spec import MAX_SEEDS, Study, parse_assignments
from steps_py.study.tuning import OTHER_SPEAKERS
from steps_py.system.refusals import Refusal
from steps_py.system.spec import SystemSpec
from steps_py.system.store import file_digest

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StudyOptions(Options):
    """What the command line may change about a study."""

    work_dir: str = option(".", "holds data/, and gets exp/")
    systems: str = option("", "systems to run in place of the study's")
    train: str = option("", "training sets in place of the study's")
    test: str = option("", "test sets in place of the study's")
    set: str = option("", "option=value words that override the study's settings")
    seeds: int = option(0, "times to train each system; 0 for the study's number", low=0, high=MAX_SEEDS)
    until: Literal["train", "decode", "report"] = option("report", "the last thing to do")


def _require_set(folder: Path) -> None:
    if not folder.is_dir():
        raise StepsError(f"{folder}: no such data directory; run the recipe's data stage first")


def _require_distinct_folders(systems: Iterable[str], data: Path) -> None:
    """Refuse systems whose names differ only in case, if they would share a folder on this disk."""
    ignores_case = data.with_name(data.name.upper()).exists()
    first: dict[str, str] = {}
    for name in systems if ignores_case else ():
        if first.setdefault(name.casefold(), name) != name:
            raise StepsError(
                f"the systems '{first[name.casefold()]}' and '{name}' would share a folder; rename one"
            )


def plan_cells(
    study: Study, options: StudyOptions
) -> tuple[dict[tuple[str, str, str], SystemSpec], dict[str, str]]:
    """Check every (train, system, test) before any work starts.

    Returns the options of each, and the reason for each system that the study's grid has to leave out.
    """
    data = Path(options.work_dir) / "data"
    present = [name for name in study.test_if_present if (data / name / "utt2spk").exists()]
    trains = options.train.split() or study.train
    tests = options.test.split() or [*study.test, *present]
    if not trains or not tests:
        raise StepsError(f"{study.path}: needs a training set and a test set")
    for name in tests:
        _require_set(data / name)
    named = options.systems.split() or study.named
    names = dict.fromkeys([*([] if options.systems else study.crossed), *named])
    overrides = parse_assignments(options.set.split())
    planned = {}
    refused = {}
    for train, name, test in itertools.product(trains, names, tests):
        only = study.only.get(train, {})  # what the command line names is run in any case
        if not (options.test or test in only.get("test", tests)):
            continue
        if not (options.systems or name in only.get("systems", names)):
            continue
        with located(f"system '{name}'"):
            try:
                spec = study.system(name, train, test, overrides)
            except Refusal as refusal:
                if name in named:
                    raise
                refused[name] = str(refusal)
                continue
        if spec.outside.recognizer:
            planned[OTHER_DATA, name, test] = study.system(name, OTHER_DATA, test, overrides)
        else:
            _require_set(data / train)
            planned[train, name, test] = spec
    if not planned:
        reason = next(iter(refused.values()), "[only] leaves none")
        raise StepsError(f"{study.path}: every combination is refused: {reason}")
    _require_distinct_folders([name for _, name, _ in planned], data)
    return planned, refused


def _require_means(specs: Iterable[SystemSpec], data: Path, jobs: Jobs) -> None:
    """Stop before any work if a dev set, an outside recognizer or the program of --cmd is missing."""
    jobs.launcher()
    for spec in specs:
        with located(f"system '{spec.name}'"):
            if spec.self_training.adapt_on:
                _require_set(data / spec.self_training.adapt_on)
            if spec.outside.recognizer:
                recognizer_identity(spec.outside)
            elif spec.plan.tune_on not in ("", OTHER_SPEAKERS):
                with located(f"tune-on takes a set's name or {OTHER_SPEAKERS}"):
                    _require_set(data / spec.plan.tune_on)


def _command(path: Path, options: StudyOptions, engine: str, jobs: Jobs) -> str:
    """Return the command line that repeats this run."""
    given = {name: getattr(options, name) for name in ("systems", "train", "test", "set", "seeds")}
    flags = {"work-dir": Path(options.work_dir).absolute(), "engine": engine, "nj": jobs.nj, **given}
    words = [f"--{name}={value}" for name, value in flags.items() if value]
    return shlex.join(["steps-py", "study", *words, str(path.absolute())])


def _repeated_cell(maker: CellMaker, train: str, name: str, test: str, seeds: int) -> Cell:
    """Return a cell with its repeats under further seeds, or else what earlier code left of it."""
    try:
        cell = maker.cell(train, name, test)
    except NotCached:
        if earlier := earlier_cell(maker, train, name, test):
            return earlier
        raise
    if train == OTHER_DATA:
        return cell
    repeats = tuple(maker.cell(train, name, test, repeat) for repeat in range(1, seeds))
    further = [
        Flag(flag.kind, f"with seed {other.system.training.seed}, {flag.text}")
        for other in repeats
        for flag in other.flags
        if flag.kind not in {own.kind for own in cell.flags}
    ]
    return replace(cell, repeats=repeats, flags=(*cell.flags, *further))


def run_study(
    path: Path, options: StudyOptions, engine_name: EngineChoice, jobs: Jobs, compute: bool = True
) -> str:
    """Run the study file at `path`, and return the table to print. Without `compute`, nothing is decoded."""
    study = Study.load(path)
    overrides = parse_assignments(options.set.split())
    maker = CellMaker(study, Path(options.work_dir), engine_name, jobs, overrides, compute)
    planned, refused = plan_cells(study, options)
    _require_means(planned.values(), maker.data, jobs)
    seeds = options.seeds or study.seeds
    cells = []
    for number, (train, name, test) in enumerate(planned, 1):
        maker.progress = f"[{number}/{len(planned)}]"
        if options.until != "train":
            cells.append(_repeated_cell(maker, train, name, test, seeds))
        elif train != OTHER_DATA:
            with located(f"system '{name}'"):
                for repeat in range(seeds):
                    maker.train(train, name, test, repeat)
    maker.cache.heading = ""
    summary = ""
    if options.until == "report":
        cells = [replace(cell, pitch=maker.pitch(cell.system, cell.test)) for cell in cells]
        engine = maker.bench.engine.name
        origin = Origin(path.stem, engine, " ".join(options.set.split()), _code())
        folder = _report(maker, cells, refused, origin, _command(path, options, engine, jobs))
        _publish(folder, maker.exp, path.stem)
        summary = (folder / "summary.txt").read_text(encoding="utf-8")
    log.info("%d steps computed, %d reused", len(maker.cache.computed), len(maker.cache.reused))
    return summary


def _code() -> str:
    """Return a digest of the code and libraries that train, decode and score."""
    return digest_of(describe_code([CellMaker.__module__]))


def _report(
    maker: CellMaker, cells: Sequence[Cell], refused: Mapping[str, str], origin: Origin, command: str
) -> Path:
    """Return the cached step that holds the report."""
    study = maker.study
    truth = {
        cell.test: file_digest(
            *(cell.data.path / name for name in ("text", "utt2spk", "spk2age", *SEX_TABLES))
        )
        for cell in cells
    }
    # earlier.py reads "cells" and the command, in reports of every version.
    key = {
        "cells": [
            [cell.train, cell.test, cell.system.name, cell.system.values, cell.outputs.folder, cell.pitch]
            for cell in cells
        ],
        "about": [study.title, study.note, study.baseline, refused, command, truth],
        "axes": list(study.axes.items()),
        "paper": repr(study.paper),
        "repeats": [other.outputs.folder for cell in cells for other in cell.repeats],
        "flags": [[cell.oov, *map(str, cell.flags)] for cell in cells],
        "page": [__version__, file_digest(TEMPLATE)],
    }
    return maker.cache.step(
        "report", "report", key, lambda out: write_report(study, cells, refused, origin, command, out)
    )


def _publish(folder: Path, exp: Path, study: str) -> None:
    """Copy a report out of the cache, and add its rows to exp/results.tsv."""
    target = exp / "report" / study
    names = {path.name for path in folder.iterdir()} - {DONE, WARNINGS}
    with locked(exp / ".results.lock"):
        with staged_dir(target, "study", "report.html", figure_files()) as staging:
            copy_files(folder, staging, *names)
        merge_results(folder / "results.tsv", exp / "results.tsv")
    log.info("results: %s\nreport:  %s", exp / "results.tsv", target / "report.html")
