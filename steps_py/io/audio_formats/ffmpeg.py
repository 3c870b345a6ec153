"""M4A, WebM, WMA, AMR, video and the rest, through the ffmpeg program if it is installed."""

import io
import os
import re
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from typing import IO

from steps_py.errors import StepsError
from steps_py.io.audio_formats import wav
from steps_py.io.audio_formats.spliced import read_at
from steps_py.io.compression import compression_name
from steps_py.io.content import binary_kind
from steps_py.io.recording import MAX_HOURS, Recording, closing_with

# Only formats that hold their own audio. ffmpeg would also follow a playlist to other files and hosts.
_FORMATS = (
    "mov,matroska,asf,avi,flv,mpeg,mpegts,mxf,dv,rm,ogg,aac,loas,amr,ac3,eac3,dts,dss,oma,mp3,"
    "wv,ape,tta,tak,shn,mpc,mpc8,flac,caf,wav,w64,aiff,au,voc"
)


def _decode(path: str, output: IO[bytes]) -> str:
    """Write the first audio track as float WAV at its own rate; return ffmpeg's complaint, or ""."""
    command = ["ffmpeg", "-nostdin", "-v", "error", "-xerror", "-threads", "1"]
    command += ["-protocol_whitelist", "file", "-format_whitelist", _FORMATS, "-i", f"file:{path}"]
    # Browsers write time stamps that run backwards, so they are made anew from the count of samples.
    command += ["-map", "0:a:0", "-af", "asetpts=N/SR/TB", "-t", str((MAX_HOURS + 1) * 3600)]
    command += ["-c:a", "pcm_f32le", "-f", "wav", "pipe:1"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE)
    # ffmpeg can end with status 0 after it has skipped damaged audio, so any error message counts.
    complaint = "; ".join(done.stderr.decode(errors="replace").replace(f"file:{path}: ", "").splitlines())
    return complaint[-400:] or (f"status {done.returncode}" if done.returncode else "")


def _describe(head: bytes) -> str:
    """Return what a file that begins with `head` is, or "" if we cannot tell."""
    if compression := compression_name(io.BytesIO(head)):
        return f"compressed with {compression}"
    if kind := binary_kind(head):
        return kind
    return "" if re.search(rb"[\0-\x08\x0e-\x1f]", head) else "text"


def kind_unless_text(stream: IO[bytes], start: int) -> str:
    """Return what the file at byte `start` is, or "" if we cannot tell. Refuse what is plainly no audio."""
    if not (head := read_at(stream, start, 512)):
        raise StepsError("the file is empty")
    kind = _describe(head)
    if kind == "text" or kind.startswith(("compressed", "a Git LFS")):
        raise StepsError(f"audio was expected, but this is {kind}")
    return kind


def read(stream: IO[bytes], start: int, cause: str) -> Recording:
    """Return the recording that begins at byte `start`. `cause` is why libsndfile would not open it."""
    kind = kind_unless_text(stream, start)
    what = f"is {kind}" if kind else "is in no audio format that we know"
    if not shutil.which("ffmpeg"):
        raise StepsError(
            f"{what} (libsndfile said: {cause}); M4A, AAC, WebM, WMA, AMR and video need ffmpeg on PATH: "
            "install it, or convert the file to WAV or FLAC"
        )
    with ExitStack() as stack:
        path = getattr(stream, "name", None)
        if start or not isinstance(path, str) or not os.path.isfile(path) or path.startswith("/dev/"):
            # An M4A's index is often at its end, so ffmpeg needs a file in which it can seek.
            path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "audio")
            stream.seek(start)
            with open(path, "wb") as copy:
                shutil.copyfileobj(stream, copy)
        output = tempfile.TemporaryFile()  # noqa: SIM115
        if complaint := _decode(os.path.abspath(path), output):
            output.close()
            raise StepsError(f"{what}; it is truncated, damaged or not audio (ffmpeg said: {complaint})")
    return closing_with(wav.read(output, 0, "ffmpeg's output"), output)
