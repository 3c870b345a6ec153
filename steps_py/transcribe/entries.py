"""From surveyed utterances to the batches that are worked on, and to their transcripts."""

import bisect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from steps_py.io.datadir import DataDir, group_by
from steps_py.transcribe.audio.survey import SurveyedAudio
from steps_py.transcribe.results import Transcript, Word

Entries = Mapping[str, SurveyedAudio]  # by utterance


def batches(entries: Entries, seconds: float) -> Iterator[dict[str, SurveyedAudio]]:
    """Yield whole speakers, about `seconds` of audio at a time. No step looks beyond one speaker."""
    batch: dict[str, SurveyedAudio] = {}
    total = 0.0
    for keys in group_by({key: entry.speaker for key, entry in entries.items() if entry.pieces}).values():
        batch |= {key: entries[key] for key in keys}
        total += sum(entries[key].segment.end - entries[key].segment.start for key in keys)
        if total >= seconds:
            yield batch
            batch = {}
            total = 0.0
    if batch:
        yield batch


def transcript_of(key: str, entry: SurveyedAudio, words: Sequence[Word] = ()) -> Transcript:
    """Return an utterance's result, with what the survey found wrong or doubtful."""
    segment = entry.segment
    end = max(segment.end, segment.start)
    transcript = Transcript(
        key, entry.speaker, segment.recording, max(segment.channel, 0), segment.start, end
    )
    return replace(transcript, words=tuple(words), problem=entry.problem, doubts=entry.doubts)


def with_warps(transcripts: Sequence[Transcript], entries: Entries, features: Path) -> list[Transcript]:
    """Add the warp that each utterance's features were made with; of several pieces, the longest's."""
    warps = DataDir(features).per_utterance("warp") or {}
    return [replace(own, warp=warps.get(entries[own.utterance].longest_piece)) for own in transcripts]


def with_doubts_on_voices(entry: SurveyedAudio, words: Sequence[Word]) -> SurveyedAudio:
    """If an aligned utterance has two voices, add a doubt that says which of them has the words."""
    if not entry.low_voice:
        return entry
    names = list(entry.pieces)
    starts = [segment.start for segment in entry.pieces.values()]
    middles = [(word.start + word.end) / 2 for word in words if word.status in ("ok", "misread")]
    on_low = sum(names[bisect.bisect(starts, middle) - 1] in entry.low_voice for middle in middles)
    doubt = f"two voices: {on_low} words lie on the low one and {len(middles) - on_low} on the high one"
    return replace(entry, doubts=(*entry.doubts, doubt))
