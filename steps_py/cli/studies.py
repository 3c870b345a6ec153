"""Subcommands that score and compare."""

from dataclasses import dataclass
from pathlib import Path

from steps_py.cli.arguments import Arguments, EngineOption, JobOptions
from steps_py.errors import StepsError
from steps_py.options import Options, option


@dataclass(frozen=True)
class VowelOptions(Options):
    """The sets of a vowel study."""

    train: str = option("vowels_train", "training sets")
    test: str = option("vowels_test", "test sets")
    paper: str = option("", "a study file whose [paper] is printed beside the results; its sets are run too")


@dataclass(frozen=True)
class TablesOptions(Options):
    """Which tables to remake, and where to work."""

    work_dir: str = option("exp/tables", "holds a prepared work directory for each recipe")
    only: str = option("", "tables to remake; all if none is named")
    recipes: str = option("", "recipes to compute for, or none; other cells come from the cache")
    systems: str = option("", "remake only these systems' rows, and keep the others as the page has them")


def score(arguments: Arguments) -> None:
    """Print the word error rate of a decode."""
    from steps_py.study.results import score_decode
    from steps_py.text.spelling import TextOptions

    data, decode = map(Path, arguments.parse("<data-dir> <decode-dir>", TextOptions))
    print(score_decode(data, decode, arguments[TextOptions]))


def study(arguments: Arguments, compute: bool = True) -> None:
    """Run a study file, and print its error rates."""
    from steps_py.study.run import StudyOptions, run_study

    path = Path(*arguments.parse("<study.toml>", EngineOption, JobOptions, StudyOptions))
    print(
        run_study(path, arguments[StudyOptions], arguments[EngineOption].engine, arguments.jobs, compute),
        end="",
    )


def report(arguments: Arguments) -> None:
    """Write the report of a study, without training or decoding."""
    study(arguments, compute=False)


def make_tables(arguments: Arguments) -> None:
    """Remake the tables of results in Markdown pages."""
    from steps_py.tools.doc_tables.remake import remake_tables

    path = Path(*arguments.parse("<tables.toml>", JobOptions, TablesOptions))
    options = arguments[TablesOptions]
    only, recipes, systems = (text.split() for text in (options.only, options.recipes, options.systems))
    remake_tables(path, Path(options.work_dir), only, recipes, arguments.jobs, systems)


def vowel_study(arguments: Arguments) -> None:
    """Classify vowels with and without oracle shifts, and print the accuracies."""
    from steps_py.study.spec import Study
    from steps_py.study.vowels import run_vowel_study

    data, out = map(Path, arguments.parse("<data> <out-dir>", VowelOptions, front_end="vowels"))
    options = arguments[VowelOptions]
    paper = Study.load(Path(options.paper)).paper if options.paper else None
    if options.paper and not paper:
        raise StepsError(f"{options.paper}: has no [paper]")
    columns = [column for table in paper.tables for column in table.columns] if paper else []
    # A part of a corpus may lack some of the paper's sets; those columns stay empty.
    columns = [
        column for column in columns if (data / column.train).is_dir() and (data / column.test).is_dir()
    ]
    trains = [data / name for name in dict.fromkeys([*options.train.split(), *(c.train for c in columns)])]
    tests = [data / name for name in dict.fromkeys([*options.test.split(), *(c.test for c in columns)])]
    print(run_vowel_study(trains, tests, arguments.front_end, out, paper), end="")


def benchmark(arguments: Arguments) -> None:
    """Print our times and memory beside Kaldi's."""
    from steps_py.tools.benchmark.run import BenchmarkOptions, run_benchmark

    corpus, out = map(Path, arguments.parse("<speechocean762-dir> <work-dir>", BenchmarkOptions))
    print(run_benchmark(corpus, out, arguments[BenchmarkOptions]), end="")
