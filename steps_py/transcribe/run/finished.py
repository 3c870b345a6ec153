"""The results of finished speakers, kept in the output folder so that a later run need not repeat them.

Each speaker has a JSON file, named by a digest of all that their results rest on: the audio, the text, the
options, the system and our own code. So a file is either right or never asked for. None holds any audio.
"""

import hashlib
import json
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from steps_py.io.atomic import write_text
from steps_py.io.outputs import recording_of
from steps_py.transcribe.results import Outline, RecordingInfo, SpeakerResults, as_plain_data, from_plain_data
from steps_py.transcribe.speakers import Batch

FOLDER = ".finished-speakers"
_OUR_FILES = re.compile(r"[0-9a-f]{32}\.json|\.[0-9a-f]{32}\.json\.[0-9a-f]{8}\.partial")


@cache
def _code_digest() -> str:
    """The version alone would not tell apart two checkouts between releases."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def file_names(speakers: Mapping[str, Batch], wav: Mapping[str, str], settings: object) -> dict[str, str]:
    """Return the name of each speaker's file.

    `wav` has the values of wav.scp. The `repr` of `settings` must tell the system and the options. A speaker
    whose audio comes from a command gets no name, since nothing tells whether it would be the same again.
    """
    digests = {
        name: list(recording_of(entry).values()) for name, entry in wav.items() if os.path.isfile(entry)
    }
    names = {}
    for speaker, batch in speakers.items():
        audio = [digests.get(utterance.segment.recording) for utterance in batch.utterances]
        if all(audio):
            described = ascii((_code_digest(), settings, audio, batch))
            names[speaker] = f"{hashlib.sha256(described.encode()).hexdigest()[:32]}.json"
    return names


@dataclass(frozen=True)
class FinishedSpeakers:
    """The files in one folder. Any process may save."""

    folder: Path

    def load(self, name: str) -> SpeakerResults | None:
        """Return the results that were saved under a name; None if there are none, or they are damaged."""
        try:
            data = json.loads((self.folder / name).read_bytes())
            data["transcripts"] = list(map(from_plain_data, data["transcripts"]))
            data["recordings"] = {
                key: RecordingInfo(seconds, {int(channel): Outline(*line) for channel, line in lines.items()})
                for key, (seconds, lines) in data["recordings"].items()
            }
            return SpeakerResults(**data)
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return None

    def save(self, name: str | None, results: SpeakerResults) -> None:
        """Keep a speaker's results, unless they have no name or an error had a part in them."""
        if name and results.is_final:
            data = results._asdict() | {"transcripts": list(map(as_plain_data, results.transcripts))}
            write_text(self.folder / name, json.dumps(data, separators=(",", ":")))

    def keep_only(self, names: Collection[str]) -> None:
        """Delete the other speakers' files, so that nothing stays of a child who was taken out of a set."""
        for path in self.folder.glob("*"):
            if _OUR_FILES.fullmatch(path.name) and path.name not in names:
                with suppress(OSError):
                    path.unlink()
        with suppress(OSError):
            self.folder.rmdir()
