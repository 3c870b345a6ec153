"""M4A, WebM, WMA, AMR, video and the rest, through the ffmpeg program if it is installed."""

import io
import logging
import os
import re
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from typing import IO

import numpy as np

from steps_py.errors import StepsError, failure_cause
from steps_py.io.audio_formats import wav
from steps_py.io.audio_formats.spliced import read_at
from steps_py.io.audio_formats.video import is_video
from steps_py.io.compression import compression_name
from steps_py.io.content import binary_kind
from steps_py.io.recording import MAX_HOURS, Recording, closing_with

log = logging.getLogger(__name__)

# Only formats that hold their own audio. ffmpeg would also follow a playlist to other files and hosts.
_FORMATS = (
    "mov,matroska,asf,avi,flv,mpeg,mpegts,mxf,dv,rm,ogg,aac,loas,amr,ac3,eac3,dts,dss,oma,mp3,"
    "wv,ape,tta,tak,shn,mpc,mpc8,flac,caf,wav,w64,aiff,au,voc,nut,wtv,gxf,nsv,dhav,nuv"
)
# Browsers write time stamps that run backwards, so those of sound alone are made anew from its samples.
_BY_SAMPLES = "asetpts=N/SR/TB"
# A video's sound follows its time stamps, to within 50 ms: gaps get silence, and overlaps are dropped.
# Stamps that fall back by over 0.5 s begin a part that was joined on, which is moved to follow the last.
# The first stamp is printed, since aresample's first_pts would pad again at each change of layout.
_BY_TIME_STAMPS = (
    "asetpts='if(N, if(lt(PTS+ld(0), ld(1)-0.5/TB), st(0, ld(1)-PTS)), print(PTS*TB, 16));"
    " st(1, PTS+ld(0)+NB_SAMPLES/SR/TB); PTS+ld(0)',"
    "aresample=async=1:min_hard_comp=0.05"
)
# An MPEG stream's clock starts with the first of the tracks that are in use, so the picture must seem to be.
_USING_THE_PICTURE = ["-map", "0:a:0", "-map", "0:V:0?", "-c", "copy", "-f", "null", "-"]
_PRINTED_STAMP = re.compile(r"^(?:\[Eval @ \w+\] )?(-?\d+\.\d{6}|nan)\r?$", re.MULTILINE)


def _command(path: str, has_picture: bool) -> list[str]:
    """Return the command that writes the first audio track as float WAV at its own rate."""
    command = ["ffmpeg", "-nostdin", "-v", "error", "-filter_threads", "1", "-threads", "1"]
    # In MPEG streams, ffmpeg would close any gap of over 10 s.
    command += ["-dts_delta_threshold", "600"] if has_picture else ["-xerror"]
    command += ["-protocol_whitelist", "file", "-format_whitelist", _FORMATS, "-i", f"file:{path}"]
    command += ["-map", "0:a:0", "-af", _BY_TIME_STAMPS if has_picture else _BY_SAMPLES]
    command += ["-t", str((MAX_HOURS + 1) * 3600), "-c:a", "pcm_f32le", "-f", "wav", "pipe:1"]
    return command


def _decode(path: str, output: IO[bytes], has_picture: bool, use_picture: bool) -> tuple[float, str]:
    """Run ffmpeg. Return when the sound starts, in seconds, and any complaint about a video that it read."""
    command = _command(path, has_picture) + (_USING_THE_PICTURE if use_picture else [])
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE)
    said = done.stderr.decode(errors="replace").replace(f"file:{path}: ", "")
    if done.returncode > 0 and use_picture and "matches no streams" not in said:
        output.seek(0)
        output.truncate()
        seconds, complaint = _decode(path, output, has_picture, use_picture=False)
        return seconds, f"{complaint}; its picture is unreadable, so times may count from its first sound"
    stamps = _PRINTED_STAMP.findall(said)
    lines = (re.sub(r" @ \w+\]", "]", line).strip() for line in _PRINTED_STAMP.sub("", said).splitlines())
    complaint = "; ".join(dict.fromkeys(line for line in lines if line and "message repeated" not in line))
    # ffmpeg can end with status 0 after it has skipped damaged audio, which only time stamps make up for.
    if done.returncode or (not stamps if has_picture else complaint):
        if "matches no streams" in said:
            raise StepsError("has no sound track")
        raise StepsError(
            f"is truncated, damaged or not audio (ffmpeg: {failure_cause(complaint, done.returncode)})"
        )
    return float(stamps[0]) if stamps and stamps[0] != "nan" else 0.0, complaint[-400:]


def _starting_at(sound: Recording, seconds: float) -> Recording:
    """Return `sound` with silence in front, or without what lies before time 0."""
    delay = max(round(seconds * sound.rate), -len(sound))

    def read(start: int, count: int) -> np.ndarray:
        silence = min(max(delay - start, 0), count)
        return np.pad(sound.read(max(start - delay, 0), count - silence), ((silence, 0), (0, 0)))

    return replace(sound, length=len(sound) + delay, read=read) if delay else sound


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


def read(stream: IO[bytes], start: int, name: str, cause: str) -> Recording:
    """Return the recording that begins at byte `start`, from one run of ffmpeg.

    `name` is for warnings, and `cause` is why libsndfile would not open it.
    """
    kind = kind_unless_text(stream, start)
    has_picture = is_video(stream, start)
    use_picture = has_picture and "QuickTime" not in kind  # there it is needless, and would all be read
    what = f"is {kind}" if kind else "is a video" if has_picture else "is in no audio format that we know"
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
        try:
            first_seconds, complaint = _decode(os.path.abspath(path), output, has_picture, use_picture)
        except StepsError as error:
            output.close()
            raise StepsError(f"{what}; it {error}") from None
    if complaint:
        log.warning(
            "%s: may be damaged or cut short; what sound it has is read (ffmpeg: %s)", name, complaint
        )
    return _starting_at(closing_with(wav.read(output, 0, "ffmpeg's output"), output), first_seconds)
