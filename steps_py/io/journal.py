"""Changing several files of a folder as one transaction, with an undo log that outlasts a killed process."""

import errno
import hashlib
import json
import logging
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path

from steps_py.errors import StepsError, describe
from steps_py.io.locks import briefly_locked

log = logging.getLogger(__name__)

MOVED_ASIDE = "moved-aside"
NOTICE = "INCOMPLETE-steps-py.txt"
_NOTICE_TEXT = """\
steps-py is replacing the results in this folder, or was stopped while it did so.
Some files may be old, some new and some missing. Do not use them as they are.
Run the command again: that mends the folder, and removes this note.
"""
_LOCK = ".steps-py.record.lock"
_UNDO = ".steps-py.undo"  # holds the log, and the old files until the new ones are all in place
_LOG = f"{_UNDO}/log"


def fingerprint(path: Path) -> str:
    """Return a digest of a file, or of a folder with all in it. A link counts by where it points."""
    if path.is_symlink():
        return f"link to {os.readlink(path)}"
    if path.is_dir():
        listing = [(item.name, fingerprint(item)) for item in sorted(path.iterdir())]
        return hashlib.sha256(ascii(listing).encode()).hexdigest()
    if not path.is_file():
        return "not a file"  # a pipe or a device, which reading would disturb
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def is_inside(name: str) -> bool:
    """Tell whether a path stays within the folder that it is relative to."""
    return bool(Path(name).parts) and not Path(name).anchor and ".." not in Path(name).parts


def remove(path: Path) -> None:
    """Delete a file, a link, or a folder with all in it."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _new_aside_folder(folder: Path) -> str:
    """Return an unused place, relative to `folder`, for the files that are moved aside now."""
    usual = f"{MOVED_ASIDE}/{time.strftime('%Y-%m-%d_%H.%M.%S')}"
    names = chain([usual], (f"{usual}_{number}" for number in count(2)))
    return next(name for name in names if not os.path.lexists(folder / name))


def _move(source: Path, target: Path) -> None:
    """Rename, even to another disk. Unlike `shutil.move`, never leave a part or a copy after a refusal."""
    try:
        os.rename(source, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        copy = target.with_name(f".{target.name}.copy.partial")
        remove(copy)
        if source.is_dir() and not source.is_symlink():
            shutil.copytree(source, copy, symlinks=True)
        else:
            shutil.copy2(source, copy, follow_symlinks=False)
        os.rename(copy, target)
        remove(source)


class Transaction:
    """Changes to one folder, each logged before it is made. Names are relative, with / between folders."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.moved_aside: list[str] = []
        self.aside_folder = ""
        self._steps = 0

    def _log(self, action: str, name: str, detail: str = "") -> None:
        if not self._steps:
            (self.folder / _UNDO).mkdir()
            (self.folder / NOTICE).write_text(_NOTICE_TEXT, encoding="utf-8")
        self._steps += 1
        with open(self.folder / _LOG, "ab") as stream:
            stream.write(f"{json.dumps([action, name, detail])}\n".encode())

    def _make_parents(self, name: str) -> None:
        for parent in reversed(Path(name).parents[:-1]):
            if not (self.folder / parent).is_dir():
                self._log("made", parent.as_posix())
                (self.folder / parent).mkdir()

    def _move_out(self, name: str, refuge: str) -> None:
        self._log("out", name, refuge)
        _move(self.folder / name, self.folder / refuge)

    def delete(self, name: str) -> None:
        """Take away what is at `name`. It is deleted once all the changes are made."""
        self._move_out(name, f"{_UNDO}/{self._steps}")

    def move_aside(self, name: str) -> None:
        """Move what is at `name` to where the user can find it."""
        self.aside_folder = self.aside_folder or _new_aside_folder(self.folder)
        self._make_parents(f"{self.aside_folder}/{name}")
        self._move_out(name, f"{self.aside_folder}/{name}")
        self.moved_aside.append(name)

    def add(self, source: Path, name: str, digest: str = "") -> None:
        """Move `source` to the empty place `name`. `digest` is its fingerprint, if that is known."""
        self._make_parents(name)
        self._log("in", name, digest or fingerprint(source))
        _move(source, self.folder / name)

    def rewrite(self, name: str, content: bytes) -> None:
        """Give the file `name` this content, in place of any that it has."""
        path = self.folder / name
        if path.is_file() and path.read_bytes() == content:
            return
        if path.is_dir():
            self.move_aside(name)
        elif os.path.lexists(path):
            self.delete(name)
        self._log("in", name, hashlib.sha256(content).hexdigest())
        (self.folder / _UNDO / "new").write_bytes(content)
        _move(self.folder / _UNDO / "new", path)


def _undo_step(folder: Path, action: str, name: str, detail: str) -> None:
    """Undo one step, which may not have been taken, or may have been undone already."""
    path = folder / name
    if action == "made":
        with suppress(OSError):  # the user has put something in it
            path.rmdir()
    elif action == "in" and os.path.lexists(path) and fingerprint(path) == detail:
        remove(path)
    elif action == "out" and is_inside(detail) and os.path.lexists(folder / detail):
        if os.path.lexists(path):
            aside = folder / _new_aside_folder(folder) / name
            aside.parent.mkdir(parents=True, exist_ok=True)
            _move(path, aside)
            log.warning("%s was changed after a run was stopped, and is now %s", path, aside)
        path.parent.mkdir(parents=True, exist_ok=True)
        _move(folder / detail, path)


def _steps_logged(folder: Path) -> list[tuple[int, str, str, str]]:
    """Return each step of the log, after its offset in bytes. A line that was cut short was not acted on."""
    steps = []
    offset = 0
    for line in (folder / _LOG).read_bytes().splitlines(keepends=True):
        with suppress(ValueError, TypeError):
            action, name, detail = map(str, json.loads(line))
            if is_inside(name):  # a folder may come from anyone
                steps.append((offset, action, name, detail))
        offset += len(line)
    return steps


def _settle(folder: Path) -> bool:
    """Undo whatever is in the log, and clear up. Return whether there was anything to undo."""
    if not (folder / _UNDO).is_dir():
        return False
    if (folder / _UNDO).is_symlink() or (folder / _LOG).is_symlink():
        raise StepsError(f"{folder / _UNDO}: is or holds a link, which steps-py did not make; remove it")
    steps = _steps_logged(folder) if (folder / _LOG).exists() else []
    for offset, *step in reversed(steps):
        _undo_step(folder, *step)
        os.truncate(folder / _LOG, offset)  # or a second attempt would take a restored file for a new one
    (folder / NOTICE).unlink(missing_ok=True)
    shutil.rmtree(folder / _UNDO)
    return bool(steps)


def _mend(folder: Path) -> None:
    if _settle(folder):
        log.warning("%s: a run was stopped while it replaced files here; the earlier ones are back", folder)


def mend(folder: Path) -> None:
    """Bring back the files that `folder` had before a transaction that was cut short, if there was one."""
    if (folder / _UNDO).is_dir() or (folder / _LOCK).exists():
        with briefly_locked(folder / _LOCK):
            _mend(folder)


def _roll_back(folder: Path) -> str:
    """Undo a transaction that has failed, and return what to tell the user about the folder."""
    try:
        return f"nothing in {folder} was changed" if _settle(folder) else ""
    except OSError as error:
        return f"{folder} is left with old and new files, until the next run mends it ({describe(error)})"


@contextmanager
def transaction(folder: Path) -> Iterator[Transaction]:
    """Yield the means to change `folder`, for one process at a time. An error or Ctrl-C undoes it all.

    After a kill the folder has a NOTICE, until `mend` or the next transaction undoes the changes.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with briefly_locked(folder / _LOCK):
        try:
            _mend(folder)
            yield Transaction(folder)
            (folder / _LOG).unlink(missing_ok=True)  # the commit
            with suppress(OSError):  # the results are whole, and the next run will clear up
                _settle(folder)
        except OSError as error:
            cause = describe(error)
            if isinstance(error, PermissionError):
                cause = (
                    f"{error.filename}: cannot be replaced ({error.strerror}); "
                    "if another program has it open, close that and run the command again"
                )
            raise StepsError("; ".join(filter(None, (cause, _roll_back(folder))))) from error
        except BaseException:
            if state := _roll_back(folder):
                log.warning("stopped while the results were moved in; %s", state)
            raise
