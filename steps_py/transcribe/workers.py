"""The cores that one speaker's work may use, and the report of how far it has come."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_in_thread: ContextVar[bool] = ContextVar("in_thread", default=False)


@dataclass(frozen=True)
class Workers:
    """`count` threads. They pay because the encoder, BLAS and our kernels all release Python's lock.

    `report` is called with each further share of the work, from 0 to 1, that has been done.
    """

    count: int = 1
    report: Callable[[float], object] = float

    def for_share(self, share: float) -> "Workers":
        """Return the same workers for a step that is this share of the work."""
        return replace(self, report=lambda done: self.report(share * done))

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Return `function` of each item, in order. Within another `map`'s threads, no more are started."""
        items = list(items)

        def work(item: Item) -> Result:
            result = function(item)
            self.report(1 / len(items))
            return result

        def work_in_thread(item: Item) -> Result:
            _in_thread.set(True)
            return work(item)

        if self.count < 2 or len(items) < 2 or _in_thread.get():
            return list(map(work, items))
        context = copy_context()
        with ThreadPoolExecutor(self.count) as pool:
            return list(pool.map(lambda item: context.copy().run(work_in_thread, item), items))


class _OneBlasThread:
    """A context in which BLAS has one thread, until the last caller has left it.

    Our products are too small to gain from more, and BLAS's idle threads spin, which triples the processor
    time. The command line sets the same limit for its whole process.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0

    @cached_property
    def _libraries(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit = self._libraries.limit(limits=1)
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
