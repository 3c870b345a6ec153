"""A system as JSON beside its directories: in a study's exp/<train>/<system>/, and inside a saved file."""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from steps_py.engines import EngineName
from steps_py.errors import StepsError, located
from steps_py.io.atomic import write_text
from steps_py.system.spec import SystemSpec
from steps_py.system.trained import System

RECORD = "system.json"
FORMAT = 1  # raised when a reader of the present format would misread a new record
# The name of each of a system's paths in the record, and in `System`.
_PLACES = {
    "lang": "lang",
    "plain": "base_model",
    "model": "model",
    "whitening": "whitening",
    "projection": "projection",
}


def describe(system: System, engine: EngineName, name_of: Callable[[Path], str]) -> dict[str, Any]:
    """Return a system as plain data. `name_of` gives the text that stands for each of its paths."""
    places = {name: getattr(system, attribute) for name, attribute in _PLACES.items()}
    return {
        "format": FORMAT,
        "name": system.spec.name,
        "engine": engine,
        "settings": system.spec.settings(),
        "places": {name: name_of(path) for name, path in places.items() if path},
        "mean_f0": system.mean_f0,
        "mean_f3": system.mean_f3,
        "tuned": system.tuned,
    }


def rebuild(record: dict[str, Any], folder: Path) -> tuple[System, EngineName]:
    """Return the system that `describe` described, with its paths inside `folder`, and its engine."""
    try:
        if record["engine"] not in ("kaldi", "embedded"):
            raise ValueError(f"engine {record['engine']!r}")
        settings = {str(name): str(text) for name, text in record["settings"].items()}
        places = {name: folder / path for name, path in record["places"].items()}
        tuned = record["tuned"]
        system = System(
            SystemSpec.parse(str(record["name"]), settings),
            places["lang"],
            places["plain"],
            places["model"],
            places.get("whitening"),
            float(record["mean_f0"]),
            float(record["mean_f3"]),
            (float(tuned[0]), float(tuned[1])) if tuned else None,
            places.get("projection"),
        )
        if not all(map(math.isfinite, (system.mean_f0, system.mean_f3, *(system.tuned or ())))):
            raise ValueError("a number is not finite")
    except (KeyError, IndexError, TypeError, ValueError, OverflowError, AttributeError) as error:
        raise StepsError(f"its description is damaged ({type(error).__name__}: {error})") from None
    return system, record["engine"]


def parse_record(content: bytes) -> dict[str, Any]:
    """Return a record's JSON, if this release can read its format."""
    try:
        record = json.loads(content)
    except (ValueError, RecursionError):
        raise StepsError(f"{RECORD} is damaged: it is not JSON") from None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        raise StepsError(f"{RECORD} does not describe a steps-py system")
    if record["format"] > FORMAT:
        raise StepsError(
            f"it has format {record['format']}, and this release reads up to {FORMAT}; upgrade steps-py"
        )
    return record


def record_path(folder: Path, test: str = "") -> Path:
    """Return where a study keeps a system as trained, or as it was run on a test set."""
    return folder / (f"system_{test}.json" if test else RECORD)


def write_record(path: Path, system: System, engine: EngineName) -> None:
    """Write a system's record, with its paths relative to the record."""
    record = describe(system, engine, lambda place: os.path.relpath(place, path.parent.resolve()))
    write_text(path, json.dumps(record, indent=1, sort_keys=True) + "\n")


def read_record(path: Path) -> tuple[System, EngineName]:
    """Return the system that `write_record` wrote, and the engine that trained it."""
    with located(path):
        return rebuild(parse_record(path.read_bytes()), path.parent.resolve())
