"""Dividing speakers among the cores, before any audio has been decoded."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from steps_py.io.streams import files_named_by
from steps_py.transcribe.audio.survey import UtteranceAudio

_BYTES_PER_SECOND = 32000  # of 16-bit audio at 16 kHz
# A batch's speech is held in a working file, so speakers who share recordings are joined only up to this.
_LONGEST_BATCH_SECONDS = 3 * 3600
_MOST_OVER_FAIR_SHARE = 1.5


class Group(NamedTuple):
    """Speakers who are worked on together, and about how many seconds of audio they have."""

    speakers: list[str]
    seconds: float


def rough_seconds(utterances: Sequence[UtteranceAudio], wav: Mapping[str, str]) -> Counter[str]:
    """Return about how much audio each speaker has: by their segments, or else by their files' sizes."""
    seconds: Counter[str] = Counter()
    for utterance in utterances:
        segment = utterance.segment
        length = segment.end - segment.start
        if segment.end < 0:
            files = files_named_by(wav[segment.recording])
            length = sum(path.stat().st_size for path in files) / _BYTES_PER_SECOND
        seconds[utterance.speaker] += max(round(length), 1)
    return seconds


def sharing_recordings(utterances: Sequence[UtteranceAudio], seconds: Mapping[str, int]) -> list[Group]:
    """Return groups in which speakers who share a recording are together, the longest group first."""
    group_of = {speaker: [speaker] for speaker in seconds}
    first_speaker: dict[str, str] = {}  # of each recording
    for utterance in utterances:
        first = group_of[first_speaker.setdefault(utterance.segment.recording, utterance.speaker)]
        second = group_of[utterance.speaker]
        if first is not second and sum(seconds[name] for name in first + second) <= _LONGEST_BATCH_SECONDS:
            first += second
            group_of |= dict.fromkeys(second, first)
    groups = {tuple(speakers) for speakers in group_of.values()}
    found = (Group(sorted(speakers), sum(seconds[name] for name in speakers)) for speakers in groups)
    return sorted(found, key=lambda group: (-group.seconds, group.speakers))


def count_too_long(groups: Sequence[Group], cores: int) -> int:
    """Return how many of the longest groups would leave cores idle, unless each had them all in turn."""
    left = sum(group.seconds for group in groups)
    for count, group in enumerate(groups):
        if group.seconds <= _MOST_OVER_FAIR_SHARE * left / cores:
            return count
        left -= group.seconds
    return len(groups)


def packed(groups: Sequence[Group], seconds: float) -> list[Group]:
    """Join neighbouring groups until each has at least `seconds`, but for the last."""
    batches: list[Group] = []
    for group in groups:
        if batches and batches[-1].seconds < seconds:
            batches[-1] = Group(batches[-1].speakers + group.speakers, batches[-1].seconds + group.seconds)
        else:
            batches.append(group)
    return batches
