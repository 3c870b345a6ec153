"""The tiers of a user's transcript, as they go into an output TextGrid."""

import itertools
import math
from collections.abc import Iterator, Sequence

from steps_py.io.textgrid import Interval, Tier, untangled
from steps_py.io.transcripts.document import AnnotationTier, Document, groups_in_time, joined
from steps_py.sources.tier_choice import KEPT_MARK


def _intervals(tier: AnnotationTier, duration: float) -> Iterator[Interval]:
    """Annotations that have no times of their own become one interval, from bound to bound."""
    for own in map(joined, groups_in_time(tier.annotations)):
        yield Interval(own.start, duration if own.end == math.inf else own.end, own.text)


def with_users_tiers(ours: Sequence[Tier], documents: Sequence[Document], duration: float) -> list[Tier]:
    """Return `ours`, and then the documents' tiers with their labels as written.

    Many readers of TextGrids need distinct names. So a user's tier that is named like one of ours gets
    KEPT_MARK, and any other that repeats a name gets a number.
    """
    our_names = {tier.name for tier in ours}
    taken = set(our_names)
    kept = []
    for given in (tier for document in documents for tier in document.tiers):
        name = given.name or "transcript"
        name += KEPT_MARK if name in our_names else ""
        for tier in untangled(name, _intervals(given, duration), given.is_points):
            names = itertools.chain([name], (f"{name} {number}" for number in itertools.count(2)))
            kept.append(tier._replace(name=next(free for free in names if free not in taken)))
            taken.add(kept[-1].name)
    return [*ours, *kept]
