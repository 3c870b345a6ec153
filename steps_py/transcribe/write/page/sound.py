"""The sound of one recording on the page: the outline of its waveform, and a file for the browser to play."""

import base64
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import quote

import numpy as np

from steps_py.errors import StepsError, one_line
from steps_py.io.atomic import in_scratch
from steps_py.io.audio import Recording, open_audio
from steps_py.io.content import binary_kind
from steps_py.io.recording import sample_blocks
from steps_py.io.wav_writer import write_wav
from steps_py.transcribe.write.page.options import PageAudio

# How well a browser plays a file. In a compressed one it may start beside the time that it is asked for.
Playable = Literal["exactly", "roughly", "not"]

_PEAKS_PER_SECOND = 200
_SAMPLES_PER_READ = 1 << 18
_WAV_CODINGS = ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "ULAW", "ALAW")
_COMPRESSED = ("MP3", "Ogg", "AAC", "M4A", "WebM")  # as `binary_kind` names them


class Track(NamedTuple):
    """One channel of a recording, as the page's script needs it."""

    peaks: str = ""  # a byte for each step, in base 64
    step: float = 0.0  # seconds
    urls: tuple[str, ...] = ()  # to try in order; none if it cannot be played
    copy: str = ""  # the path under the output folder, if the first URL is that of a copy
    note: str = ""  # why it cannot be played, or not as it was aligned


def peaks_of(audio: Recording) -> tuple[np.ndarray, float]:
    """Return the waveform's height in each step of about 5 ms, as bytes, and the step in seconds.

    The audio is read a block at a time. The top 0.5% are clipped, so that a bang does not flatten speech.
    A byte is 255 times the square root of the height, which keeps some detail in a soft voice.
    """
    size = max(round(audio.rate / _PEAKS_PER_SECOND), 1)
    block_size = size * max(_SAMPLES_PER_READ // size, 1)
    parts = []
    for start in range(0, len(audio), block_size):
        block = audio[start : start + block_size]
        edges = np.arange(0, len(block), size)
        parts.append(np.maximum.reduceat(block, edges) - np.minimum.reduceat(block, edges))
    heights = np.concatenate(parts or [np.zeros(1)])
    rank = len(heights) * 995 // 1000
    top = np.partition(heights, rank)[rank] or heights.max() or 1
    return (255 * np.sqrt(np.minimum(heights / top, 1))).astype(np.uint8), size / audio.rate


def how_playable(path: Path) -> Playable:
    """Tell from a file's content how well the usual browsers play it."""
    import soundfile

    with open(path, "rb", buffering=0) as stream:  # unbuffered, so that libsndfile sees the seek
        kind = binary_kind(head := stream.read(512))
        if kind.startswith("WAV") and not head.startswith(b"RIFX"):
            stream.seek(0)
            with (
                suppress(soundfile.LibsndfileError),
                soundfile.SoundFile(stream.fileno(), closefd=False) as own,
            ):
                return "exactly" if own.subtype in _WAV_CODINGS else "not"
    if kind.startswith("FLAC"):
        return "exactly"
    return "roughly" if any(name in kind for name in _COMPRESSED) else "not"


def _url(relative: str) -> str:
    return quote(os.fsencode(relative.replace(os.sep, "/")))


def urls_of(path: Path, folder: Path) -> tuple[str, ...]:
    """Return the URLs of a file for a page in `folder`. Both paths must be resolved.

    The relative one holds if the two are moved together, and the absolute one if the page is moved alone.
    """
    try:
        return _url(os.path.relpath(path, folder)), path.as_uri()
    except ValueError:  # they are on two drives of Windows
        return (path.as_uri(),)


def _note(playable: Playable, is_file: bool, channel: int, channels: int) -> str:
    """Return what a listener should know about hearing the user's own file, if anything."""
    if playable == "not":
        cause = "it is in a format that browsers lack" if is_file else "it comes from a command or an archive"
        return f"This recording cannot be played: {cause}."
    notes = []
    if channels > 1:
        notes.append(
            f"You hear all {channels} channels, but the words are those of channel {channel} (from 0)."
        )
    if playable == "roughly":
        notes.append(
            "This file is compressed, so a browser may miss the word: in an MP3, by half a second or more."
        )
    return " ".join(notes)


@dataclass(frozen=True)
class SoundMaker:
    """Makes the tracks of one page."""

    folder: Path  # where the page will be, resolved
    staging: Path  # where it is written first, and any copies too
    copies: str  # the name of the folder for copies
    wanted: PageAudio

    def tracks(self, entry: str, name: str, channels: Sequence[int]) -> dict[int, Track]:
        """Return a track for each of `channels` (from 0) of the recording `name`, at `entry` in wav.scp."""
        # An odd file name is reached through a link among the working files, or on Windows through a
        # copy there. Those will be gone when the page is opened.
        path = Path(entry).resolve() if os.path.isfile(entry) else None
        path = None if path and in_scratch(path) else path
        try:
            with open_audio(entry) as audio:
                return {
                    number: self._track(audio.pick_channel(number, name), path, name) for number in channels
                }
        except (StepsError, OSError) as error:
            if isinstance(error, OSError) and self.wanted != "link":
                raise  # a copy that was asked for has not been made, as on a full disk
            # The page must own up to every copy, so half a one cannot stay.
            for number in channels if self.wanted != "link" else ():
                (self.staging / self._copy_name(name, number)).unlink(missing_ok=True)
            return {
                number: Track(note=f"This recording cannot be read: {one_line(error)}") for number in channels
            }

    def _copy_name(self, name: str, channel: int) -> str:
        return f"{self.copies}/{name}.{channel}.wav"

    def _track(self, audio: Recording, path: Path | None, name: str) -> Track:
        peaks, step = peaks_of(audio)
        track = Track(base64.b64encode(peaks.tobytes()).decode(), step)
        playable = how_playable(path) if path else "not"
        note = _note(playable, path is not None, audio.channel, audio.channels)
        if self.wanted == "copy" or (note and self.wanted == "needed"):
            copy = self._copy_name(name, audio.channel)
            (self.staging / copy).parent.mkdir(parents=True, exist_ok=True)
            blocks = (np.clip(block, -32768, 32767) for block in sample_blocks(audio))
            write_wav(self.staging / copy, blocks, audio.rate)
            return track._replace(urls=(_url(copy),), copy=copy)
        return track._replace(
            urls=urls_of(path, self.folder) if path and playable != "not" else (),
            note=note and f"{note} To mend that, run the command again with --page-audio=needed.",
        )
