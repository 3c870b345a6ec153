"""Counting the searches that had to be widened, and those that failed all the same."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from steps_py.errors import some
from steps_py.io.atomic import see_also
from steps_py.io.text import write_table

log = logging.getLogger(__name__)

FAILED_SEARCHES = "failed_searches"


@dataclass
class SearchCounts:
    """A job returns its recognizer's counts, and `SearchCounts.total` adds them up."""

    searches: int = 0
    widened: int = 0  # those that reached no final state at the first try
    failed: Counter[str] = field(default_factory=Counter)  # those that never did, by utterance

    @staticmethod
    def total(parts: Iterable["SearchCounts"]) -> "SearchCounts":
        """Return the sum of several jobs' counts."""
        total = SearchCounts()
        for part in parts:
            total.searches += part.searches
            total.widened += part.widened
            total.failed += part.failed
        return total

    def report(self, staging: Path, out: Path) -> None:
        """Log the counts. If any search failed, warn, and write `failed_searches`: utterance, count.

        The file goes into `staging`, and the warning gives its later place in `out`.
        """
        if self.widened:
            log.info("  %d of %d searches were tried again with wider beams", self.widened, self.searches)
        if self.failed:
            write_table(staging / FAILED_SEARCHES, self.failed)
            log.warning(
                "%d of %d searches reached no final state of the graph, and are left out%s: %s",
                self.failed.total(), self.searches, see_also(out / FAILED_SEARCHES),
                some(sorted(self.failed)),
            )  # fmt: skip
