"""Locks between processes, on any operating system."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from steps_py.errors import StepsError

_BRIEF_WAIT_SECONDS = 300


@contextmanager
def locked(path: Path, if_taken: str = "") -> Iterator[None]:
    """Hold the lock file at `path`. The system frees it if this process dies, and the file may stay.

    Args:
        path: The lock file. Its folder is made if need be.
        if_taken: The message of an error to raise if another process has the lock. Without one, we wait.
    """
    import filelock

    path.parent.mkdir(parents=True, exist_ok=True)
    timeout = 0 if if_taken else -1
    with ExitStack() as stack:
        try:
            try:
                stack.enter_context(filelock.FileLock(path, timeout=timeout))
            except NotImplementedError:  # some cluster file systems have no locks of their own
                stack.enter_context(filelock.SoftFileLock(f"{path}.soft", timeout=timeout))
        except filelock.Timeout:
            raise StepsError(if_taken) from None
        yield


@contextmanager
def briefly_locked(path: Path) -> Iterator[None]:
    """Hold a lock for a moment in a user's folder, where no file should be left behind.

    The file names its holder, so one that a killed run left on this machine is taken over at once.
    """
    import filelock

    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.SoftFileLock(path, timeout=_BRIEF_WAIT_SECONDS))
        except filelock.Timeout:
            raise StepsError(f"{path}: another run is writing here; if none is, delete this file") from None
        yield


@contextmanager
def locked_if_free(path: Path) -> Iterator[bool]:
    """Yield whether the lock at `path` could be had at once. If so it is held, and its file goes afterwards.

    The system frees the lock if this process dies. Its folder has to exist.
    """
    import filelock

    lock = filelock.FileLock(path, timeout=0)
    with suppress(OSError, NotImplementedError):  # it is taken, or this disk has no locks
        if path.parent.is_dir():
            lock.acquire()
    if not lock.is_locked:
        yield False
        return
    try:
        yield True
    finally:
        lock.release()
        with suppress(OSError):
            path.unlink()
