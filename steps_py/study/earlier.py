"""Finding the decodes that other code left in a work directory, so that they can still be reported."""

import json
from pathlib import Path
from typing import Any

from steps_py.io.datadir import DataDir
from steps_py.io.text import read_table, read_text
from steps_py.study.cache import DONE
from steps_py.study.cells import CellMaker
from steps_py.study.links import file_name
from steps_py.study.results import Cell, Outputs, failed_searches
from steps_py.study.results_file import EARLIER_CODE
from steps_py.study.rows import Flag

_WARP_TABLES = ("spk2warp", "utt2warp")


def _key(folder: Path) -> dict[str, Any]:
    return json.loads(read_text(folder / DONE))


def _decode_behind(cache: Path, folder: Path) -> Path | None:
    """Return the decode that a tuned or rescored folder was made from."""
    while "graph" not in (key := _key(folder)):
        named = [word for word in json.dumps(key).split('"') if word.startswith(("decode-", "rescore"))]
        if not named:
            return None
        folder = cache / named[0]
    return folder


def _find_folder(maker: CellMaker, train: str, name: str, test: str) -> Path | None:
    """Return the latest decode of this cell that had the same settings and engine."""
    cache = maker.cache.root
    settings = dict(maker.spec(train, name, test).values)
    wanted = [[train, test, name, settings]]
    if "fused" in name.split("+"):  # which had no such setting in version 0.2
        wanted.append([train, test, name, {key: settings[key] for key in settings.keys() - {"mfcc-stream"}}])
    reported = set()
    for path in sorted(cache.glob(f"report-*/{DONE}"), key=lambda path: -path.stat().st_mtime_ns):
        key = _key(path.parent)
        same_engine = f"--engine={maker.bench.engine.name}" in json.dumps(key["about"])
        for cell in key["cells"]:
            if cell[:4] in wanted and same_engine and (cache / cell[4] / DONE).exists():
                return cache / cell[4]
            reported.add(cell[4])
    # Version 0.1.0 kept no other record of a decode that was never reported.
    linked = (maker.exp / file_name(train) / file_name(name) / f"decode_{file_name(test)}").resolve()
    if (linked / DONE).exists() and "code" not in _key(linked) and linked.name not in reported:
        return linked
    return None


def earlier_cell(maker: CellMaker, train: str, name: str, test: str) -> Cell | None:
    """Return a cell from a decode that the cache no longer serves, flagged as such; None if there is none."""
    folder = _find_folder(maker, train, name, test)
    data = DataDir(maker.data / test)
    if not folder or read_table(folder / "hyp", allow_empty=True).keys() - data.utt2spk.keys():
        return None
    outputs = Outputs(folder)
    if decode := _decode_behind(maker.cache.root, folder):
        key = _key(decode)
        features = maker.cache.root / key["data"]
        warps = next((features / table for table in _WARP_TABLES if (features / table).exists()), None)
        adapted = maker.cache.root / key["transforms"] if key.get("transforms") else decode
        model = maker.cache.root / key["model"]
        outputs = Outputs(folder, warps, model, features, transforms=adapted / "spk2fmllr")
    spec = maker.spec(train, name, test)
    stale = Flag(
        EARLIER_CODE.kind, "decoded by other code, or from other data, than now; run the study again"
    )
    flags = (stale, *maker.overlaps(spec, train, test), *failed_searches(data, folder))
    return Cell(train, test, spec, data, outputs, flags)
