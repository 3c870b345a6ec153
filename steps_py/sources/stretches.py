"""From the speech tiers of a transcript to the stretches of audio that become utterances."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

from steps_py.io.datadir import late_start
from steps_py.io.transcripts.document import (
    UNINTELLIGIBLE,
    Annotation,
    AnnotationTier,
    Document,
    groups_in_time,
    joined,
)

_SHORTEST_PAUSE = 0.3  # seconds; words that lie closer are of one phrase
_LONGEST_PHRASE = 20.0  # seconds
_LONGEST_WORD = 1.0  # seconds; where single words usually last longer, each is an utterance with its pauses
_SHORTEST_WORD = 0.05  # seconds


class Stretch(NamedTuple):
    """What one speaker says between two times, or several speakers whose turns have no times."""

    speakers: tuple[str, ...]
    annotation: Annotation

    def problem(self, duration: float) -> str:
        """Return why it cannot be cut from audio of `duration` seconds, or ""."""
        own = self.annotation
        if own.turn and min(own.end, duration) - own.start < _SHORTEST_WORD * len(own.said.split()):
            return "has no time of its own, and there is no room for it between the times around it"
        if own.start >= duration:
            return late_start(own.start, duration)
        if own.end <= max(own.start, 0):
            return f"{own.start:g} to {own.end:g} s is not a stretch of time"
        return ""


def _phrases(annotations: list[Annotation]) -> list[Annotation]:
    """Join the intervals of a tier of single words, which are too short to be aligned one by one."""
    single = [own.end - own.start for own in annotations if len(own.said.split()) == 1]
    if len(single) <= 0.8 * len(annotations) or statistics.median(single) > _LONGEST_WORD:
        return annotations
    phrases: list[list[Annotation]] = []
    for word in sorted(annotations, key=lambda own: own.start):
        last = phrases[-1] if phrases else None
        if (
            last
            and word.start - last[-1].end < _SHORTEST_PAUSE
            and word.end - last[0].start < _LONGEST_PHRASE
        ):
            last.append(word)
        else:
            phrases.append([word])
    return list(map(joined, phrases))


def _spoken(tier: AnnotationTier) -> list[Annotation]:
    return [own for own in tier.annotations if own.said.strip() and not tier.is_points]


def stretches_of(tiers: Sequence[AnnotationTier], document: Document) -> list[Stretch]:
    """Return what is said on the chosen `tiers` of a document, in order of time."""
    stretches = []
    untimed: dict[Annotation, str] = {}  # each with its speaker
    for tier in tiers:
        untimed |= {own: tier.speaker for own in _spoken(tier) if own.turn}
        timed = [own for own in _spoken(tier) if not own.turn]
        stretches += [
            Stretch((tier.speaker,), own) for own in (timed if document.keeps_lines else _phrases(timed))
        ]
    # Another speaker's turn cannot be cut out if it has no times. Marking it keeps the words off it.
    chosen = {tier.name for tier in tiers}
    bounds = {(own.start, own.end) for own in untimed}
    for tier in (tier for tier in document.tiers if tier.is_speech and tier.name not in chosen):
        among = (own for own in _spoken(tier) if own.turn and (own.start, own.end) in bounds)
        untimed |= {own._replace(said=UNINTELLIGIBLE): tier.speaker for own in among}
    for group in groups_in_time(untimed):
        stretches.append(Stretch(tuple(sorted({untimed[own] for own in group})), joined(group)))
    return sorted(stretches, key=lambda stretch: stretch.annotation.start)
