"""The steps-py command. Subcommands import what they need, so that each starts quickly."""

import atexit
import contextvars
import gc
import importlib
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

from steps_py import __version__
from steps_py.cli.commands import COMMANDS, overview
from steps_py.errors import StepsError, describe, unknown
from steps_py.io.atomic import without_scratch_paths
from steps_py.io.text import default_encoding, set_default_encoding

log = logging.getLogger("steps_py")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"steps-py: {record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return prefix + without_scratch_paths(record.getMessage())


def _start_logging() -> None:
    logging.raiseExceptions = False  # a log on a full disk must not bury the real message
    handlers: list[logging.Handler] = [logging.StreamHandler()]
    log.handlers = handlers
    log.setLevel(logging.INFO)
    handlers[0].setFormatter(_Formatter())
    if path := os.environ.pop("STEPS_PY_LOG", ""):
        handlers.append(logging.FileHandler(path, encoding="utf-8", errors="backslashreplace"))
        handlers[1].setFormatter(_Formatter())


def _dispatch(name: str, words: list[str]) -> None:
    from steps_py.cli.arguments import Arguments

    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    module = COMMANDS[name].module
    command = getattr(importlib.import_module(f"steps_py.cli.{module}"), name.replace("-", "_"))
    command(Arguments(name, words))
    sys.stdout.flush()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return the exit status."""
    name, *words = (sys.argv[1:] if argv is None else argv) or [""]
    if name in ("", "-h", "--help", "help", "--version"):
        with suppress(BrokenPipeError):  # as when `head` has read enough
            text = __version__ if name == "--version" else overview()
            print(f"{text}\n", end="", file=sys.stdout if name else sys.stderr, flush=True)
        return 0 if name else 2
    # Jobs use the cores; threads within each would only fight over them.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    bytes(30 << 20)  # freeing one large block stops glibc from unmapping and faulting in every smaller one
    if argv is None:  # the process is ours
        # What the imports create lasts for ever, so searching it for garbage only costs time, at exit too.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that partial files go
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a table may hold what the locale cannot
    encoding = default_encoding()
    try:
        _start_logging()
        contextvars.copy_context().run(_dispatch, name, words)  # --overwrite ends with the command
    except (StepsError, OSError) as error:
        log.error("%s", describe(error) if isinstance(error, OSError) else error)
        # Python would try to flush what could not be written, and complain again.
        if isinstance(error, OSError) and error.filename is None and argv is None:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except MemoryError:
        log.error("out of memory; cut long recordings into segments")
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        set_default_encoding(encoding)
    return 0
