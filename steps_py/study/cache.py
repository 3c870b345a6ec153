"""Outputs of steps, in directories named by a hash of everything that went into them."""

import hashlib
import json
import logging
import shutil
import time
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from steps_py.errors import StepsError
from steps_py.io.atomic import write_text
from steps_py.io.locks import locked
from steps_py.io.text import default_encoding, read_text, write_lines
from steps_py.options import to_options
from steps_py.study.code_digest import describe_code

log = logging.getLogger(__name__)
DONE = "key.json"  # written last
WARNINGS = "warnings"  # what the step logged, so that a cached run can say it again

# A step's code is the module that defines it, with all that this imports. These steps need much less than
# their module imports, so they name what they need, and outlive a change to training or decoding.
_NEEDS_ONLY = {
    ("steps_py.system.workbench", "audio"): ["steps_py.io.datadir"],
    ("steps_py.system.workbench", "feats"): ["steps_py.features.make", "steps_py.features.cmvn"],
    ("steps_py.system.workbench", "front-end"): ["steps_py.features.extractor"],
    ("steps_py.system.workbench", "voices"): ["steps_py.normalize.voices"],
    ("steps_py.study.cells", "fingerprints"): ["steps_py.study.overlap"],
}


class NotCached(StepsError):
    """A step is not in the cache, and may not be computed."""


class _WarningList(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.lines[" ".join(record.getMessage().split())] = None


def read_warnings(folder: Path) -> list[str]:
    """Return the warnings that a step gave when it was computed."""
    return read_text(folder / WARNINGS).splitlines() if (folder / WARNINGS).exists() else []


class Cache:
    """A store of steps that lasts. `tools` has the versions of outside programs that the engine runs."""

    def __init__(self, root: Path, tools: Mapping[str, str] | None = None) -> None:
        self.root = root.resolve()
        self.computed: list[str] = []
        self.reused: set[str] = set()
        self.trail: list[Path] = []  # every step asked for, in order
        self.heading = ""  # logged before the next step that has work to do
        self.may_build: Callable[[str], bool] = lambda kind: True
        self._tools = dict(tools or {})
        self._code: dict[tuple[str, str], dict[str, str]] = {}

    def _as_json(self, value: Any) -> Any:
        if isinstance(value, Path):
            return str(value.relative_to(self.root))
        assert is_dataclass(value), value
        return to_options(value)

    def _code_of(self, module: str, kind: str) -> dict[str, str]:
        step = (module, kind)
        if step not in self._code:
            if step in _NEEDS_ONLY:
                self._code[step] = describe_code(_NEEDS_ONLY[step], alone=[module])
            else:
                self._code[step] = describe_code([module]) | self._tools
        return self._code[step]

    def step(self, kind: str, label: str, key: Mapping[str, object], build: Callable[[Path], object]) -> Path:
        """Return the directory for `key`, which `build` fills if it is not whole.

        Paths in a key are earlier steps. Option sets count with their defaults, and `build` with its code.
        """
        whole_key = {**key, "code": self._code_of(build.__module__, kind)}
        if encoding := default_encoding():
            whole_key["encoding"] = encoding
        text = json.dumps(whole_key, sort_keys=True, indent=1, default=self._as_json)
        folder = self.root / f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:12]}"
        if not (folder / DONE).exists():
            if not self.may_build(kind):
                raise NotCached(
                    f"its {kind} stage has not been run with these options and this code; run the study first"
                )
            with locked(self.root / ".locks" / folder.name):  # another run may be building the same step
                if not (folder / DONE).exists():
                    self._build(folder, label, build)
                    write_text(folder / DONE, text + "\n")
        if folder.name not in self.computed:
            self.reused.add(folder.name)
        self.trail.append(folder)
        return folder

    def _build(self, folder: Path, label: str, build: Callable[[Path], object]) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(exist_ok=True)
        if self.heading:
            log.info("%s", self.heading)
            self.heading = ""
        started = time.perf_counter()
        warnings = _WarningList()
        package_log = logging.getLogger("steps_py")
        package_log.addHandler(warnings)
        try:
            build(folder)
        finally:
            package_log.removeHandler(warnings)
        if warnings.lines:
            write_lines(folder / WARNINGS, warnings.lines)
        self.computed.append(folder.name)
        if label:
            log.info("  %s (%.1f s, %s)", label, time.perf_counter() - started, folder.name)
