"""Subcommands for recipes and their data."""

import importlib
import logging
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from steps_py import resources
from steps_py.cli.arguments import Arguments
from steps_py.cli.tier_option import TierOption
from steps_py.errors import StepsError, unknown
from steps_py.options import Options, option, parse_value
from steps_py.text.spelling import TextOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class UrlOption(Options):
    """Options of download."""

    url: str = option("", "a mirror to use in place of the corpus's home")


@dataclass(frozen=True)
class ImportOptions(Options):
    """Options of import-data."""

    encoding: str = option("", "of a source that is not Unicode, such as cp1252")
    transcripts: Literal["auto", "require", "omit"] = option(
        "auto", "auto takes the transcribed audio, or all of it if none is transcribed"
    )
    keep_ids: bool = option(False, "keep ids that do not sort by speaker, which Kaldi's scripts refuse")


def _recipe(name: str) -> Path:
    if name not in (recipes := resources.recipes()):
        raise unknown("recipe", name, recipes)
    return recipes[name]


def run(arguments: Arguments) -> None:
    """Replace this process with a recipe's run.sh, working in a folder named after the recipe."""
    options = arguments.words[1:]
    arguments.words = arguments.words[:1]
    (name,) = arguments.parse("<recipe>")
    script = _recipe(name) / "run.sh"
    if not shutil.which("bash"):
        raise StepsError("a recipe is a bash script, and bash is not on PATH; on Windows, run it in WSL")
    os.environ["STEPS_PY_PYTHON"] = sys.executable
    # A later --work-dir overrides this one.
    os.execvp("bash", ["bash", str(script), "--work-dir", name, *options])


def copy_recipe(arguments: Arguments) -> None:
    """Copy a recipe to a new folder, where it can be edited and run."""
    name, target = arguments.parse("<recipe> <new-dir>")
    resources.copy_recipe(_recipe(name), Path(target))
    print(Path(target) / "run.sh")


def download(arguments: Arguments) -> None:
    """Fetch a free corpus, and print where its archive is."""
    from steps_py.corpora import archives

    name, folder = arguments.parse("<corpus> <dir>", UrlOption)
    if name not in archives.URLS:
        raise unknown("free corpus", name, archives.URLS)
    print(archives.download(arguments[UrlOption].url or archives.URLS[name], Path(folder)))


def prepare(arguments: Arguments) -> None:
    """Turn a corpus into a recipe's data directories, lexicon and grammars, and print their sizes."""
    from steps_py.corpora import sizes

    recipes = resources.recipes()
    named = next((word for word in arguments.words if word in recipes), None)
    module = importlib.import_module(f"steps_py.corpora.{named}") if named else None
    sets = [module.CorpusOptions] if module and hasattr(module, "CorpusOptions") else []
    name, corpus, data = arguments.parse("<recipe> <corpus> <data>", *sets)
    _recipe(name)
    assert module
    module.prepare(Path(corpus), Path(data), *(arguments[cls] for cls in sets))
    found = sizes.measure_sets(Path(data))
    print(sizes.size_table(found), flush=True)
    for mismatch in sizes.mismatches(name, found):
        log.warning("%s", mismatch)


def pool_folds(arguments: Arguments) -> None:
    """Score each system on all folds of a cross-validation together."""
    from steps_py.study import folds

    study, out, *work_dirs = map(Path, arguments.parse("<study.toml> <out.tsv> <work-dir>...", TextOptions))
    table = folds.pool_folds(study, work_dirs, out, arguments[TextOptions])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def import_data(arguments: Arguments) -> None:
    """Write any source as a data directory that Kaldi accepts."""
    from steps_py.sources import any_source

    source, out = map(Path, arguments.parse("<source> <data-dir>", ImportOptions, TierOption))
    options = arguments[ImportOptions]
    # --transcripts=omit asks for all the audio, so transcripts do not cut it unless a tier is named.
    tier = arguments[TierOption].tier or (any_source.NO_TIER if options.transcripts == "omit" else "")
    any_source.write_data_dir(
        source,
        out,
        transcripts=options.transcripts,
        about_speakers=True,
        encoding=options.encoding,
        tier=tier,
        keep_ids=options.keep_ids,
    )


def export_lhotse(arguments: Arguments) -> None:
    """Write a data directory as lhotse manifests, with its warps."""
    from steps_py.features.warp_tables import due_warps
    from steps_py.io.datadir import DataDir
    from steps_py.sources import manifest_export

    data, out = map(Path, arguments.parse("<data-dir> <manifest-dir>"))
    warps = due_warps(DataDir(data))
    manifest_export.write_manifests(data, out, warps)
    if warps:
        log.info(
            "each supervision has its warp. In steps_py.lhotse, OnTheFlyWarpedFeatures and "
            "StepsExtractor.store_cuts apply it; lhotse's own methods pass over it"
        )


def job(arguments: Arguments) -> None:
    """Run one job that was submitted to a cluster."""
    from steps_py.jobs import run_submitted

    folder, index = arguments.parse("<folder> <index>")
    raise SystemExit(run_submitted(Path(folder), parse_value("index", index, int)))
