"""Searching a folder for files, past what only clutters it."""

import os
import re
from pathlib import Path

from steps_py.errors import StepsError
from steps_py.io.journal import MOVED_ASIDE


def find_files(root: Path, pattern: str) -> list[Path]:
    """Return the files at any depth whose names match a regular expression, in any case.

    Hidden ones, macOS's extras and what a command has moved aside are passed over.
    """
    if not root.is_dir():
        raise StepsError(f"{root}: no such directory")
    found = []
    seen = set()
    matches = re.compile(pattern, re.I | re.S).fullmatch
    for folder, children, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            children.clear()
            continue
        seen.add(real)
        children[:] = sorted(
            name for name in children if not name.startswith((".", "__MACOSX")) and name != MOVED_ASIDE
        )
        found += [Path(folder, name) for name in sorted(names) if matches(name) and not name.startswith(".")]
    return found
