"""Files that appear whole or not at all, and working folders. `outputs` says what may be replaced."""

import os
import platform
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from steps_py.errors import StepsError
from steps_py.io.journal import mend, remove
from steps_py.io.locks import locked_if_free

_SCRATCH_NAME = re.compile(r"\.work\.[0-9a-f]{8}\.partial")
_scratch_in_use: list[Path] = []  # outermost first


def partial_name(path: Path) -> Path:
    """Return a hidden name beside `path`, new each time, under which to build it."""
    return path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")


@contextmanager
def _claimed(partial: Path) -> Iterator[None]:
    """Mark a `partial_name` as in use by a lock beside it, and delete those whose runs have died.

    Some network disks keep locks for each machine apart, so another machine's files are left alone.
    """
    if in_scratch(partial.parent):  # it goes with the folder around it
        yield
        return
    suffix = f".{zlib.crc32(os.fsencode(platform.node())):08x}.lock"
    for lock in partial.parent.glob(f".*.{'[0-9a-f]' * 8}.partial{suffix}"):
        with suppress(OSError), locked_if_free(lock) as is_abandoned:
            if is_abandoned:
                remove(lock.with_name(lock.name.removesuffix(suffix)))
    with locked_if_free(partial.with_name(partial.name + suffix)):
        yield


@contextmanager
def atomic_file(path: Path, is_brief: bool = False) -> Iterator[BinaryIO]:
    """Yield a stream whose content replaces `path` on success. Devices and FIFOs are written directly.

    Unless the writing `is_brief`, a later run will delete what is left if this one is killed.
    """
    direct = path.exists() and not path.is_file()
    partial = path if direct else partial_name(path.resolve())
    claim = ExitStack()
    try:
        if not (direct or is_brief):
            claim.enter_context(_claimed(partial))
        with open(partial, "wb") as stream:
            yield stream
        if not direct:
            os.replace(partial, path.resolve())
    except OSError as error:
        if error.filename not in (None, str(partial)):
            raise
        lasting = next(place for place in (path, *path.absolute().parents) if not in_scratch(place))
        raise StepsError(f"{lasting}: cannot write: {error.strerror}") from error
    finally:
        with claim:
            if not direct:
                partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file atomically, making its folder. An unchanged one keeps its time, so caches stay valid."""
    if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path, is_brief=True) as stream:
        stream.write(content)


def write_text(path: Path, content: str) -> None:
    """Write a file atomically, in UTF-8."""
    write_bytes(path, content.encode())


def copy_files(source: Path, target: Path, *names: str) -> None:
    """Copy those of the named files that exist."""
    for name in names:
        if (source / name).is_file():
            write_bytes(target / name, (source / name).read_bytes())


def link_or_copy(place: Path, target: Path, spelt: str = "") -> None:
    """Make `place` a symbolic link to the file or folder `target`, or a copy where there are no such links.

    Windows gives links only to some users, and memory sticks to none. `spelt` is the text of the link, if
    that is not to be `target` as given.
    """
    try:
        place.symlink_to(spelt or target, target.is_dir())
    except (OSError, NotImplementedError):
        if os.path.lexists(place):
            raise
        if target.is_dir():
            shutil.copytree(target, place)
        else:
            shutil.copyfile(target, place)


@contextmanager
def scratch_dir(parent: Path) -> Iterator[Path]:
    """Yield a working folder in `parent`, where cluster jobs can reach it, and delete it afterwards.

    First `parent` is mended, and rid of working files, if a run was killed there.
    """
    folder = partial_name(parent.absolute() / "work")
    parent.mkdir(parents=True, exist_ok=True)
    mend(parent)
    with _claimed(folder):
        _scratch_in_use.append(folder)
        try:
            folder.mkdir()
            yield folder
        except StepsError as error:
            error.args = (without_scratch_paths(str(error)),)
            raise
        finally:
            _scratch_in_use.remove(folder)
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def working_in(out: Path) -> Iterator[Path]:
    """Yield a `scratch_dir` in an output folder. If that folder is new and stays empty, it goes too."""
    is_new = not out.exists()
    try:
        with scratch_dir(out) as scratch:
            yield scratch
    finally:
        if is_new:
            with suppress(OSError):
                out.rmdir()


def in_scratch(path: Path) -> bool:
    """Tell whether `path` lies in a `scratch_dir`, and so will be gone when the command ends."""
    return any(_SCRATCH_NAME.fullmatch(part) for part in path.absolute().parts)


def without_scratch_paths(message: str) -> str:
    """Reword a message so that it names no working file, which will be gone when anyone looks for it."""
    for folder in tuple(_scratch_in_use):  # other threads add and remove theirs
        for spelling in {str(folder), str(folder.resolve())}:
            message = re.sub(
                re.escape(spelling) + r"[^\s:;,]*",
                lambda path: f"working file '{Path(path[0]).name}'",
                message,
            )
    return message


def see_also(path: Path) -> str:
    """Return "; see <path>" for a message, or nothing if the file will be gone when the command ends."""
    return "" if in_scratch(path) else f"; see {path}"


def lasting_log(path: Path) -> Path:
    """Return the log of a failure: itself, or a copy among the temporary files if it lies in scratch."""
    if not in_scratch(path):
        return path
    with tempfile.NamedTemporaryFile(prefix="steps-py-", suffix=f"-{path.name}", delete=False) as copy:
        copy.write(path.read_bytes() if path.is_file() else b"")
    return Path(copy.name)
