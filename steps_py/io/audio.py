"""Audio recognized by content, read in slices, on Kaldi's 16-bit scale."""

import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from steps_py.errors import StepsError, located
from steps_py.io.audio_formats import containers, ffmpeg, mpeg, ogg, sndfile, sphere, video, wav
from steps_py.io.audio_formats.lengths import STREAMED_SIZES
from steps_py.io.audio_formats.spliced import Spliced, read_at
from steps_py.io.content import binary_kind
from steps_py.io.recording import MAX_HOURS, Recording
from steps_py.io.streams import open_input

__all__ = ["MAX_HOURS", "STREAMED_SIZES", "Recording", "open_audio", "parse_audio", "stated_length"]

_NEVER_VIDEO = (b"FORM", b"RIFX", b"riff", b"caff", b".snd", b"dns.")  # whose samples may look like anything


def _read_any(stream: IO[bytes], start: int, name: str) -> Recording:
    """Hand the audio that begins at byte `start` to the reader of its format."""
    head = read_at(stream, start, 16)
    if not head:
        raise StepsError("the file is empty")
    if head.startswith(b"ID3"):
        start = mpeg.skip_id3_tags(stream, start)
        head = read_at(stream, start, 16)
    if head.startswith((b"RIFF", b"RF64", b"BW64")) and head[8:12] not in (b"AVI ", b"WEBP"):
        return wav.read(stream, start, name)
    if head.startswith(b"NIST_1A"):
        return sphere.read(stream, start)
    if start:
        stream = Spliced(stream, [range(start, stream.seek(0, io.SEEK_END))]).buffered()
    if head.startswith(b"fLaC"):
        return sndfile.read(stream)
    if not head.startswith(_NEVER_VIDEO) and video.is_video(stream):
        raise sndfile.UnknownFormat("it reads no video")
    if head.startswith(b"OggS"):
        return ogg.read(stream)
    if mpeg.starts_with_frames(stream):
        return mpeg.read(stream, name)
    try:
        return sndfile.read(containers.with_true_length(stream))
    except sndfile.UnknownFormat:
        recording = sndfile.read_sound_designer(stream)
        if recording is None and not binary_kind(head):
            recording = mpeg.read_after_junk(stream, name)
        if recording is None:
            raise
        return recording


def parse_audio(stream: IO[bytes], name: str = "the audio") -> Recording:
    """Return the recording that begins at the stream's position. `name` is for warnings.

    The stream must be seekable, and stay open while the recording is read.
    """
    start = stream.tell()
    try:
        recording = _read_any(stream, start, name)
    except sndfile.UnknownFormat as error:
        recording = ffmpeg.read(stream, start, name, str(error))
    if recording.duration > MAX_HOURS * 3600:
        raise StepsError(f"{recording.duration / 3600:.0f} hours long; the limit is {MAX_HOURS}")
    return recording


@contextmanager
def open_audio(name: str) -> Iterator[Recording]:
    """Open a value of wav.scp: a path, `path:offset`, `-`, or a command that ends in `|`, which is run."""
    with open_input(name) as stream:
        if stream.seekable():
            yield _parse_named(stream, name)
        else:
            with tempfile.TemporaryFile() as spool:
                shutil.copyfileobj(stream, spool)
                spool.seek(0)
                yield _parse_named(spool, name)


def stated_length(path: Path) -> float | None:
    """Return a file's length in seconds, or None if only decoding it would tell, as for MP3 and M4A."""
    with open(path, "rb") as stream, located(path), suppress(sndfile.UnknownFormat):
        head = stream.read(12)
        if head.startswith((b"fLaC", b"NIST_1A")) or head[8:] in (b"WAVE", b"AIFF", b"AIFC"):
            return _read_any(stream, 0, str(path)).duration
        if not head.startswith(b"ID3"):
            ffmpeg.kind_unless_text(stream, 0)
    return None


def _parse_named(stream: IO[bytes], name: str) -> Recording:
    try:
        return parse_audio(stream, name)
    except StepsError as error:
        raise StepsError(f"{name}: {error}") from error
