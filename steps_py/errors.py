"""The one exception that users are meant to see."""

import difflib
import os
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

# Ends a doubt or an error about speech, or a transcript, that is not in English.
OTHER_LANGUAGE_ADVICE = "another language needs a system of your own: see docs/english.md#other-languages"


class StepsError(Exception):
    """Bad input or a failed stage. The message names the place and the cause."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix errors raised inside with a file, line or utterance."""
    try:
        yield
    except StepsError as error:
        raise StepsError(f"{place}: {error}") from error


def unknown(kind: str, name: str, known: Iterable[str]) -> StepsError:
    """Return an error for a misspelt name, with the nearest known one."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name, names, n=1, cutoff=0.6)
    if nearest:
        return StepsError(f"unknown {kind} '{name}'; did you mean '{nearest[0]}'?")
    choices = f"; choose from {', '.join(names)}" if 0 < len(names) <= 12 else ""
    return StepsError(f"unknown {kind} '{name}'{choices}")


def describe(error: OSError) -> str:
    """Return an operating-system error as `file: cause`."""
    cause = error.strerror or str(error)
    return f"{error.filename}: {cause}" if error.filename else cause


def one_line(error: StepsError | OSError) -> str:
    """Return an error as one line that can be written in a table, whatever the bytes of a file's name."""
    message = describe(error) if isinstance(error, OSError) else str(error)
    return " ".join(message.encode(errors="backslashreplace").decode().split())


def as_problem(error: Exception) -> str:
    """Return any error as the one-line cause for which an utterance is listed. Lack of memory is raised."""
    if isinstance(error, MemoryError):
        raise error
    if not isinstance(error, StepsError | OSError):
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{os.path.basename(place.filename)}, line {place.lineno}"
        error = StepsError(f"an unexpected error ({type(error).__name__}: {error}; {where})")
    return one_line(error)


def failure_cause(said: str, status: int) -> str:
    """Return the end of what a failed program wrote, or else how it ended, from `subprocess`'s status."""
    ending = f"it was stopped by signal {-status}" if status < 0 else f"it ended with status {status}"
    return said.strip()[-400:] or f"{ending}, and gave no reason"


def with_causes(causes: Mapping[str, str], limit: int = 3) -> str:
    """Return the first few items that failed, each with its cause, for a message."""
    return some((f"{name} ({cause})" for name, cause in causes.items()), limit)


def some(names: Iterable[str], limit: int = 8) -> str:
    """Return the first few names, and how many more there are, for a message."""
    items = list(names)
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest
