"""How far a long run has come: a bar on a terminal, and otherwise a line now and then."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context

log = logging.getLogger(__name__)

_QUIET_SECONDS = 2.0  # a shorter run shows nothing
_SECONDS_BETWEEN_BARS = 0.2
_SECONDS_BETWEEN_LINES = 60.0

Advance = Callable[[float], object]  # takes a further share of the work, from 0 to 1, that is done


class _Lines:
    """Stands in for the bar where the messages go to a file."""

    def __init__(self) -> None:
        self.n = 0.0
        self._started = self._last = time.monotonic()
        self._context = copy_context()  # a job holds back what is logged in its own

    def update(self, share: float) -> None:
        self.n += share
        now = time.monotonic()
        if now - self._last >= _SECONDS_BETWEEN_LINES and 0 < self.n < 1:
            self._last = now
            minutes = (now - self._started) * (1 - self.n) / self.n / 60
            self._context.run(log.info, "%.0f%% done, and about %.0f min left", 100 * self.n, max(minutes, 1))

    def close(self) -> None:
        pass


@contextmanager
def showing_progress() -> Iterator[Advance]:
    """Yield a function by which any thread can move the bar. The time left goes by the mean speed so far."""
    if sys.stderr.isatty():
        from tqdm import tqdm

        tqdm.monitor_interval = 0  # its thread would be running when the workers are forked
        layout = "{percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} left"
        bar = tqdm(
            total=1.0,
            bar_format=layout,
            smoothing=0,
            miniters=0,
            mininterval=_SECONDS_BETWEEN_BARS,
            delay=_QUIET_SECONDS,
            leave=False,
        )
    else:
        bar = _Lines()
    lock = threading.Lock()

    def advance(share: float) -> None:
        with lock:
            bar.update(min(share, 1 - bar.n))

    try:
        yield advance
    finally:
        bar.close()
