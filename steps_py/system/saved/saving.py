"""From a study's folder for a system to a saved file."""

import logging
from pathlib import Path
from urllib.parse import unquote

from steps_py.acoustic.graph.grammar import grammar_of
from steps_py.engines import EngineName
from steps_py.errors import StepsError
from steps_py.io.atomic import scratch_dir
from steps_py.io.outputs import require_apart, require_no_recording
from steps_py.io.text import read_table
from steps_py.jobs import Jobs
from steps_py.system.recognition import make_graph
from steps_py.system.saved import archive
from steps_py.system.saved.engine_choice import engine_for
from steps_py.system.saved.format_1 import read_format_1
from steps_py.system.saved.record import read_record, record_path
from steps_py.system.store import ScratchStore
from steps_py.system.trained import System
from steps_py.system.workbench import Workbench

log = logging.getLogger(__name__)


def _test_sets(folder: Path) -> dict[str, Path]:
    """Return the decoded test sets, largest first: each one's name in `folder`, and its data directory."""
    data = folder.resolve().parents[2] / "data"
    decodes = [path for path in sorted(folder.glob("decode_*")) if (path / "hyp").is_file()]
    decodes.sort(key=lambda path: -len(read_table(path / "hyp", allow_empty=True)))
    names = [path.name.removeprefix("decode_") for path in decodes]
    return {name: data / unquote(name) for name in names}


def _read_system(folder: Path, test: str) -> tuple[System, EngineName]:
    for path in (record_path(folder, test), record_path(folder)):
        if path.is_file():
            return read_record(path)
    if not test:
        raise StepsError(f"{folder}: does not say which system it holds; run the study again")
    return read_format_1(folder / f"decode_{test}")


def save_system(folder: Path, grammar: Path | None, path: Path) -> None:
    """Save the system in <work-dir>/exp/<train>/<system>.

    Settings can differ by test set. They are those of the set that `grammar` lies in, else of the largest set
    that the system was run on. That set's grammar is the default.
    """
    if not (folder / "model/final.mdl").is_file():
        raise StepsError(f"{folder}: has no trained model; name a study's <work-dir>/exp/<train>/<system>")
    require_apart([path], [grammar])
    require_no_recording(path)
    tests = _test_sets(folder)
    owners = [name for name, data in tests.items() if grammar and grammar.resolve().parent == data.resolve()]
    test = next(iter([*owners, *tests]), "")
    system, engine = _read_system(folder, test)
    if not grammar and test and tests[test].is_dir():
        grammar = grammar_of(tests[test])
        log.info("the grammar is %s; --grammar names another", grammar)
    elif not grammar:
        log.warning("saved without a grammar: it can align, but to transcribe it needs --grammar")
    with scratch_dir(path.absolute().parent) as scratch:
        bench = Workbench(ScratchStore(scratch), engine_for(engine), Jobs())
        graph = make_graph(bench, system, grammar) if grammar else None
        archive.save(archive.SavedSystem(system, engine, grammar, graph), path)
