"""Study files: which systems to run on which sets."""

import itertools
import math
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from steps_py import resources
from steps_py.errors import StepsError, located, unknown
from steps_py.features.loader import anchor_plugin
from steps_py.io.conf import split_option
from steps_py.io.text import read_text
from steps_py.options import as_text
from steps_py.study.paper import Paper
from steps_py.system.refusals import Refusal
from steps_py.system.spec import SystemSpec

MAX_SYSTEMS = 1000
MAX_SEEDS = 100
_KEYS: dict[str, type] = {
    "extends": str,
    "title": str,
    "note": str,
    "baseline": str,
    "seeds": int,
    "train": list,
    "test": list,
    "test-if-present": list,
    "systems": list,
    "settings": dict,
    "sets": dict,
    "parts": dict,
    "axes": dict,
    "only": dict,
    "paper": dict,
}
_KINDS: dict[type, str] = {str: "a string", list: "a list of strings", dict: "a table", int: "a whole number"}


def _parse(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise StepsError(f"{path}: {error}") from None


def _options(table: Any, folder: Path) -> dict[str, str]:
    if not isinstance(table, dict):
        raise StepsError(f"expected a table of options, found {table!r}")
    options = {
        split_option(name)[0]: " ".join(map(as_text, value)) if isinstance(value, list) else as_text(value)
        for name, value in table.items()
    }
    if "config" in options and (folder / options["config"]).is_file():
        options["config"] = str((folder / options["config"]).resolve())
    return anchor_plugin(options, folder)


def _is_names(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def _check_only(only: Mapping[str, Any]) -> None:
    for train, limits in only.items():
        keys = limits.keys() if isinstance(limits, dict) else {""}
        if keys - {"test", "systems"} or not all(map(_is_names, limits.values())):
            raise StepsError(f"[only.{train}] takes 'test' and 'systems', each a list of strings")


def _paper(study: dict[str, Any], inherited: Paper | None, path: Path) -> Paper | None:
    """Return a study's paper. It adds to what differs in the one that it extends, and replaces its tables."""
    if "paper" in study:
        paper = Paper.parse(study["paper"])
        if not inherited:
            return paper
        return Paper(paper.name or inherited.name, inherited.differs + paper.differs, paper.tables)
    changed = [f"{name}={value}" for name, value in study["settings"].items()]
    changed += [f"[{key}.{name}]" for key in ("sets", "parts") for name in study[key]]
    if inherited and changed:
        return replace(inherited, differs=[*inherited.differs, f"{path.name} sets {' '.join(changed)}."])
    return inherited


def _read(path: Path, seen: tuple[Path, ...] = ()) -> dict[str, Any]:
    """Read a study with what it extends. Tables are merged; systems and axes are replaced together."""
    if path.resolve() in seen:
        raise StepsError(f"{path}: extends itself")
    study = _parse(path)
    with located(path):
        for key, value in study.items():
            if key not in _KEYS:
                raise unknown("key", key, _KEYS)
            if not (_is_names(value) if _KEYS[key] is list else type(value) is _KEYS[key]):
                raise StepsError(f"'{key}' takes {_KINDS[_KEYS[key]]}")
        if not 1 <= study.get("seeds", 1) <= MAX_SEEDS:
            raise StepsError(f"'seeds' is the number of times to train, from 1 to {MAX_SEEDS}")
        if not all(_is_names(axis) and axis for axis in study.get("axes", {}).values()):
            raise StepsError("each axis takes a list of parts")
        _check_only(study.get("only", {}))
        study["settings"] = _options(study.get("settings", {}), path.parent)
        for key in ("sets", "parts"):
            study[key] = {name: _options(table, path.parent) for name, table in study.get(key, {}).items()}
    parent = _read(path.parent / study["extends"], (*seen, path.resolve())) if "extends" in study else {}
    with located(path):
        study["paper"] = _paper(study, parent.get("paper"), path)
    if not parent:
        return study
    if study.keys() & {"train", "test", "systems", "axes"}:
        parent["only"] = {}
    if study.keys() & {"systems", "axes"}:
        parent |= {"systems": [], "axes": {}}
    if "test" in study:
        parent["test-if-present"] = []
    return parent | study | {key: parent[key] | study[key] for key in ("settings", "sets", "parts")}


def _with_inherited(
    name: str, parts: Mapping[str, dict[str, str]], seen: tuple[str, ...] = ()
) -> dict[str, str]:
    """Return a part's options, over those of the part that it `extends`."""
    if name not in parts:
        raise unknown("part to extend", name, parts)
    if name in seen:
        raise StepsError(f"the part '{name}' extends itself")
    own = dict(parts[name])
    parent = own.pop("extends", "")
    return _with_inherited(parent, parts, (*seen, name)) | own if parent else own


def parse_assignments(words: Sequence[str]) -> dict[str, str]:
    """Parse `option=value` words, as in --set and in a system's name."""
    for word in words:
        if "=" not in word:
            raise StepsError(f"expected option=value, found '{word}'")
    return anchor_plugin(dict(map(split_option, words)), Path())


def system_name(parts: Iterable[str]) -> str:
    """Return the name of the system that takes one entry from each axis."""
    return "+".join(part for part in parts if part != "baseline") or "baseline"


@dataclass(frozen=True)
class Study:
    """A study file, merged with those that it extends. Settings are still text."""

    path: Path
    title: str
    note: str
    baseline: str
    train: list[str]
    test: list[str]
    test_if_present: list[str]
    named: list[str]  # refusing one of these is an error
    crossed: list[str]  # refusing one of these leaves a gap in the grid
    settings: dict[str, str]
    sets: dict[str, dict[str, str]]
    parts: dict[str, dict[str, str]]
    seeds: int = 1  # times that each system is trained
    axes: dict[str, list[str]] = field(default_factory=dict)
    # By training set: the `test` sets and the `systems` to which its models are limited.
    only: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    paper: Paper | None = None

    @staticmethod
    def load(path: Path) -> "Study":
        """Read and check a study file."""
        study = _read(path)
        built_in = {
            name: _options(table, Path())
            for name, table in _parse(resources.SHARE / "conf/systems.toml").items()
        }
        written = built_in | study["parts"]
        with located(path):
            parts = {name: _with_inherited(name, written) for name in written}
        axes = study.get("axes", {})
        named = study.get("systems", [])
        if (size := len(named) + math.prod(map(len, axes.values()))) > MAX_SYSTEMS:
            raise StepsError(f"{path}: has {size} systems; the limit is {MAX_SYSTEMS}")
        crossed = list(map(system_name, itertools.product(*axes.values()))) if axes else []
        loaded = Study(
            path,
            study.get("title", path.stem),
            study.get("note", ""),
            study.get("baseline", "baseline"),
            study.get("train", ["train"]),
            study.get("test", []),
            study.get("test-if-present", []),
            named if named or axes else ["baseline"],
            crossed,
            study["settings"],
            study["sets"],
            parts,
            study.get("seeds", 1),
            axes,
            study.get("only", {}),
            study["paper"],
        )
        with located(path):
            loaded._check_limits()
        return loaded

    def _check_limits(self) -> None:
        """Refuse a name in [only] that the study lacks, since it would leave cells out unseen."""
        known = {"test": self.test + self.test_if_present, "systems": self.named + self.crossed}
        for train, limits in self.only.items():
            if train not in self.train:
                raise unknown("training set in [only]", train, self.train)
            for key, names in limits.items():
                for name in (name for name in names if name not in known[key]):
                    raise unknown(f"name in [only.{train}]", name, known[key])

    def _compose(self, name: str) -> dict[str, str]:
        """Merge a system's parts. They may not contradict each other, but an option=value overrides them."""
        if re.search(r"\s", name):
            raise StepsError("a system's name has no spaces")
        values: dict[str, str] = {}
        set_by: dict[str, str] = {}
        pieces = name.split("+")
        for part in (piece for piece in pieces if "=" not in piece):
            if part not in self.parts:
                raise unknown("system", part, self.parts)
            for key, value in self.parts[part].items():
                if values.setdefault(key, value) != value:
                    raise Refusal(f"'{set_by[key]}' sets {key}={values[key]} but '{part}' sets {key}={value}")
                set_by[key] = part
        return values | parse_assignments([piece for piece in pieces if "=" in piece])

    def system(self, name: str, train: str, test: str, overrides: Mapping[str, str]) -> SystemSpec:
        """Return a system's options for one cell. Later wins: settings, sets, `overrides`, its parts."""
        values = self.settings | self.sets.get(train, {}) | self.sets.get(test, {}) | dict(overrides)
        return SystemSpec.parse(name, values | self._compose(name), self.path.parent)
