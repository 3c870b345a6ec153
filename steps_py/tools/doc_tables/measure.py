"""Running the systems that a table needs, through the cache of each recipe's work directory."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError, located, unknown
from steps_py.features.loader import FeatureOptions, read_options
from steps_py.io.datadir import DataDir
from steps_py.jobs import Jobs
from steps_py.study import vowels
from steps_py.study.cache import NotCached
from steps_py.study.cells import CellMaker
from steps_py.study.results_file import read_records
from steps_py.study.rows import Flag
from steps_py.study.scoring import sum_by_speaker
from steps_py.study.spec import Study
from steps_py.tools.doc_tables.spec import Column
from steps_py.tools.doc_tables.verdicts import Contest

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Measurement:
    """One system on one column. The arrays hold a total for each speaker."""

    errors: np.ndarray
    words: np.ndarray
    flags: tuple[Flag, ...] = ()

    @property
    def rate(self) -> float:
        """The error rate, in percent."""
        return float(100 * self.errors.sum() / max(self.words.sum(), 1))


class Measurer:
    """Measures systems on columns. For recipes not in `computing`, it takes only what the cache has."""

    def __init__(self, folder: Path, work_dir: Path, jobs: Jobs, computing: Collection[str]) -> None:
        self._folder = folder
        self._work_dir = work_dir
        self._jobs = jobs
        self._computing = computing
        self._study = cache(Study.load)
        self._makers: dict[tuple[str, str, str], CellMaker] = {}
        self._measured: dict[tuple[str, int], Measurement | None] = {}
        self._accuracies: dict[str, dict[str, float]] = {}

    def _data(self, column: Column) -> Path:
        return self._work_dir / column.recipe / "data"

    def _is_prepared(self, column: Column) -> bool:
        prepared = (self._data(column) / column.test).is_dir()
        if not prepared and column.recipe in self._computing:
            raise StepsError(f"{self._data(column) / column.test}: no such data directory")
        return prepared

    def check(self, column: Column, system: str) -> None:
        """Refuse a misspelt or senseless system, before any work starts."""
        if column.study:
            study = self._study(self._folder / column.study)
            with located(f"system '{column.full_name(system)}'"):
                study.system(column.full_name(system), study.train[0], column.test, {})

    def _run(self, column: Column, system: str, seed: int) -> Measurement:
        key = (column.recipe, column.study, column.engine)
        if key not in self._makers:
            study = self._study(self._folder / column.study)
            compute = column.recipe in self._computing
            self._makers[key] = CellMaker(
                study, self._work_dir / column.recipe, column.engine, self._jobs, {}, compute
            )
        maker = self._makers[key]
        name = column.full_name(system)
        train = maker.study.train[0]
        cells = [] if column.halves else [maker.cell(train, name, column.test, seed)]
        for test, other in zip(column.halves, reversed(column.halves), strict=True):
            if column.learn == "train":
                cells.append(maker.cell(other, name, test, seed))
            else:
                cells.append(maker.cell(train, f"{name}+adapt-on={other}", test, seed))
        speakers = [speaker for cell in cells for speaker in cell.speakers]
        return Measurement(
            sum_by_speaker(np.concatenate([cell.scores.errors for cell in cells]), speakers),
            sum_by_speaker(np.concatenate([cell.scores.counts[:, 0] for cell in cells]), speakers),
            tuple(flag for cell in cells for flag in cell.flags),
        )

    def measure(self, column: Column, system: str, seed: int = 0) -> Measurement | None:
        """Return the system's errors, or None if it is left out or may not be computed."""
        key = (f"{column} {system}", seed)
        if key not in self._measured:
            self._measured[key] = None
            if column.runs(system) and self._is_prepared(column):
                try:
                    self._measured[key] = self._run(column, system, seed)
                except NotCached:
                    log.debug("%s has not been run on %s", system, column.title)
                except BaseException:
                    del self._measured[key]  # so that the next table fails too, and shows no gap
                    raise
        return self._measured[key]

    def seed_rates(self, column: Column, system: str) -> list[float] | None:
        """Return the system's error rate under each of the column's seeds."""
        runs = [self.measure(column, system, seed) for seed in range(column.seeds)]
        return [run.rate for run in runs if run] if all(runs) else None

    def contest(self, column: Column, reference: str, challenger: str) -> Contest | None:
        """Set two systems against each other, or return None if a figure is missing.

        The spread is the widest range over seeds: of these two systems, or of those in `column.repeat`.
        """
        one = self.measure(column, reference)
        other = self.measure(column, challenger) if one else None
        if not one or not other:
            return None
        if column.seeds == 1:
            return Contest(one.errors, other.errors, one.words, None)
        repeats = [self.seed_rates(column, system) for system in column.repeat or (reference, challenger)]
        if not all(repeats):
            return None
        return Contest(one.errors, other.errors, one.words, max(max(r) - min(r) for r in repeats if r))

    def vowel_accuracy(self, column: Column, system: str) -> float | None:
        """Return the share of vowels that one of the vowel study's systems gets right, in percent."""
        if not self._is_prepared(column):
            return None
        if str(column) not in self._accuracies:
            data = self._data(column)
            out = data.parent / "exp/vowels" / column.test
            vowels.run_vowel_study(
                [data / column.vowels],
                [data / column.test],
                FeatureOptions.parse(read_options("vowels", {})),
                out,
            )
            self._accuracies[str(column)] = {
                record["system"]: 100 * (1 - int(record["errors"]) / int(record["words"]))
                for record in read_records(out / "results.tsv")
            }
        found = self._accuracies[str(column)]
        if system not in found:
            raise unknown("vowel system", system, found)
        return found[system]

    def describe(self, column: Column) -> str:
        """Say how large the column's test set is, and at what rate it was recorded."""
        if not self._is_prepared(column):
            return ""
        data = DataDir(self._data(column) / column.test)
        rates = [audio.rate for _, audio in data.sources().read([min(data.utt2spk)])]
        return (
            f"{len(data.spk2utt)} speakers, {len(data.utt2spk):,} utterances, {rates[0] / 1000:g} kHz source"
        )
