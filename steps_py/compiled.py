"""Compiling inner loops with Numba, wherever the package is installed."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import njit

log = logging.getLogger(__name__)


@cache
def _warn_of_no_cache() -> None:
    log.warning(
        "neither the package's folder nor a home folder can be written to, so compiled code cannot be kept, "
        "and each run starts slowly; set NUMBA_CACHE_DIR to a folder of your own"
    )


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles on first use, as `numba.njit` does, and keeps the result if it can.

    The compiled function releases Python's lock, so that threads can run it side by side.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # Numba has found no folder for its cache
            _warn_of_no_cache()
            return njit(nogil=True, **options)(function)

    return decorate
