"""Putting the page together: one HTML file with its style, its scripts and all of the results."""

import html
import json
import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from steps_py.errors import some
from steps_py.io.atomic import atomic_file
from steps_py.transcribe.judge.summary import SummaryRow, WordSource, mean_of
from steps_py.transcribe.results import Outline, Status, Transcript
from steps_py.transcribe.write.page.sound import SoundMaker, Track
from steps_py.transcribe.write.page.text import pieces_of, sureness

log = logging.getLogger(__name__)

_DEPARTURES: tuple[Status, ...] = ("misread", "skipped", "repeated", "extra")
_SCRIPTS = ("player.js", "waveform.js", "text.js", "list.js", "page.js")


class Shown(NamedTuple):
    """A recording that the page lists."""

    name: str  # its path under the output folder, without an extension
    audio: str  # its value in wav.scp
    seconds: float  # 0 if it could not be read
    outlines: Mapping[int, Outline]  # by channel
    transcripts: Sequence[Transcript]
    readings: Sequence[SummaryRow]


def _trust(recording: Shown) -> tuple[bool, bool, float, str]:
    """Return a key that sorts the most doubtful first: failures, then doubts, then the worst fit."""
    transcripts = recording.transcripts
    fits = (
        0.0 if word.status in _DEPARTURES else sureness(word)
        for transcript in transcripts
        for word in transcript.words
    )
    return (
        not any(transcript.problem for transcript in transcripts),
        not any(transcript.doubts for transcript in transcripts),
        mean_of(fits, 6) or 0.0,
        recording.name,
    )


def _listed(recording: Shown) -> dict[str, Any]:
    """Return what the list says of a recording."""
    transcripts = recording.transcripts
    words = [word for transcript in transcripts for word in transcript.words]
    counts = Counter(word.status for word in words)
    marks = [f"{counts[status]} {status}" for status in _DEPARTURES if counts[status]]
    if any(transcript.doubts for transcript in transcripts):
        marks.insert(0, "doubtful")
    if failures := sum(bool(transcript.problem) for transcript in transcripts):
        marks.insert(0, "failed" if failures == len(transcripts) else f"{failures} failed")
    elif not words:
        marks.append("no words")
    return {
        "name": recording.name,
        "speakers": [reading.speaker for reading in recording.readings],
        "marks": ", ".join(marks),
        "rating": mean_of((transcript.rating for transcript in transcripts if not transcript.problem), 1),
        "sureness": mean_of((sureness(word) for word in words if word.status != "repeated"), 2),
    }


def _details(recording: Shown, tracks: Mapping[int, Track]) -> dict[str, Any]:
    """Return what the page reads only when a recording is opened."""
    utterances = [
        {
            "speaker": transcript.speaker,
            "channel": transcript.channel,
            "start": transcript.start,
            "end": transcript.end,
            "notes": list(
                filter(None, (transcript.problem and f"Failed: {transcript.problem}", *transcript.doubts))
            ),
            "pieces": pieces_of(transcript),
        }
        for transcript in sorted(recording.transcripts, key=lambda transcript: transcript.start)
    ]
    figures = ("speaker", "total_words", "correct", "words_correct_per_minute", "words_per_minute", "pauses")
    return {
        "seconds": recording.seconds,
        "tracks": {channel: track._asdict() for channel, track in tracks.items()},
        "readings": [
            [getattr(row, name) for name in (*figures, "mean_rating")] for row in recording.readings
        ],
        "utterances": utterances,
    }


def _data_block(name: str, content: object) -> str:
    """Return an element that holds JSON. With no "<" in it, no transcript can end it or start a comment."""
    text = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json" id="{name}">{text}</script>\n'


def _on_copies(copies: Mapping[str, str], folder: str) -> str:
    if not copies:
        return "This page holds no copies of the audio: it plays your own files where they are."
    count = len(set(copies.values()))
    return (
        f"This page comes with copies of the audio of {count} recording{'s' * (count != 1)}, in the folder "
        f"{folder} beside it. Whoever gets that folder can hear the voices."
    )


def _packaged(name: str) -> str:
    return resources.files("steps_py.transcribe.write.page").joinpath(name).read_text(encoding="utf-8")


def write_page(
    path: Path,
    recordings: Mapping[str, Shown],
    skipped: Mapping[str, str],
    source: WordSource,
    sound: SoundMaker,
) -> dict[str, str]:
    """Write the page.

    Args:
        path: The HTML file.
        recordings: What it lists, by id.
        skipped: The inputs that never became utterances, each with the reason.
        source: Where the words come from.
        sound: What makes the waveforms, and any copies of the audio.

    Returns:
        The path of each copy under the output folder, with the id of its recording.
    """
    ordered = sorted(recordings.items(), key=lambda item: _trust(item[1]))
    blocks = []
    copies: dict[str, str] = {}
    unplayable = []
    for number, (key, shown) in enumerate(ordered):
        channels = sorted({transcript.channel for transcript in shown.transcripts})
        tracks = {}
        if shown.seconds:
            tracks = {
                channel: sound.track(shown.audio, shown.name, channel, shown.outlines.get(channel))
                for channel in channels
            }
        copies |= {track.copy: key for track in tracks.values() if track.copy}
        if any(track.peaks and not track.urls for track in tracks.values()):
            unplayable.append(shown.name)
        blocks.append(_data_block(f"recording-{number}", _details(shown, tracks)))
    index = {
        "source": source,
        "recordings": [_listed(shown) for _, shown in ordered],
        "skipped": dict(skipped),
    }
    parts = {
        "style": [f"<style>\n{_packaged('page.css')}</style>"],
        "copies": [html.escape(_on_copies(copies, sound.copies))],
        "data": [_data_block("index", index), *blocks],
        "scripts": [f"<script>\n{_packaged(name)}</script>\n" for name in _SCRIPTS],
    }
    with atomic_file(path) as stream:
        # Splitting gives the template's own text and the names of its slots by turns.
        for place, text in enumerate(re.split(r"<!-- slot: (\w+) -->", _packaged("page.html"))):
            stream.writelines(part.encode() for part in (parts[text] if place % 2 else [text]))
    if unplayable:
        log.info(
            "%s cannot play %d recordings unless --page-audio=needed makes copies of them: %s",
            path.name, len(unplayable), some(unplayable, 3),
        )  # fmt: skip
    return copies
