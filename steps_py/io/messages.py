"""Holding back the package's log messages in one thread, while those of other threads go their usual way."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

Messages = list[tuple[int, str]]  # each one's level and text

_held: ContextVar[Messages | None] = ContextVar("held", default=None)


def _unless_held(record: logging.LogRecord) -> bool:
    messages = _held.get()
    if messages is not None:
        messages.append((record.levelno, record.getMessage()))
    return messages is None


@cache
def _install_filter() -> None:
    # A logger's filter does not see its children's records, so each module's logger needs it, loaded or not.
    package = Path(__file__).parents[1]
    for path in package.rglob("*.py"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        logging.getLogger(name.removesuffix(".__init__")).addFilter(_unless_held)


@contextmanager
def held_back() -> Iterator[Messages]:
    """Yield a list that gets what this thread logs meanwhile, in place of any handler."""
    _install_filter()
    messages: Messages = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)
