"""Audio recognized by content, read in slices, on Kaldi's 16-bit scale."""

import io
import logging
import shutil
import struct
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from steps_py.errors import StepsError
from steps_py.io.streams import open_input

log = logging.getLogger(__name__)

MAX_HOURS = 24
# What programs write as the length of a WAV when they cannot seek back to fill it in.
STREAMED_SIZES = (0, 0xFFFFFFFF, 0x7FFFF000, 0x7FFFFFFF)
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WAV_TYPES = {
    (_PCM, 8): "u1",
    (_PCM, 16): "<i2",
    (_PCM, 24): "V3",
    (_PCM, 32): "<i4",
    (_FLOAT, 32): "<f4",
    (_FLOAT, 64): "<f8",
}


@dataclass(frozen=True)
class Recording:
    """One channel of some stretch of a file. Slicing reads float32 samples."""

    rate: int
    channels: int
    length: int
    read: Callable[[int, int], np.ndarray]  # (start, count) -> samples x channels
    start: int = 0
    channel: int = 0

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, span: slice) -> np.ndarray:
        begin, end, _ = span.indices(self.length)
        return np.ascontiguousarray(self.read(self.start + begin, max(end - begin, 0))[:, self.channel])

    @property
    def duration(self) -> float:
        return self.length / self.rate

    def pick_channel(self, channel: int, name: str) -> "Recording":
        """-1 means that mono is expected, as in Kaldi."""
        if channel >= self.channels:
            raise StepsError(f"channel {channel} was asked for, but the audio has {self.channels} (from 0)")
        if channel < 0 and self.channels > 1:
            log.warning("%s has %d channels; using the first (choose with --channel)", name, self.channels)
        return replace(self, channel=max(channel, 0))


def _finite(samples: np.ndarray) -> np.ndarray:
    if not np.isfinite(samples).all():
        raise StepsError("the audio holds NaN or infinite samples")
    return samples


def _to_16_bit_scale(content: bytes, dtype: np.dtype) -> np.ndarray:
    if dtype.itemsize == 3:
        widened = np.zeros((len(content) // 3, 4), np.uint8)
        widened[:, 1:] = np.frombuffer(content, np.uint8).reshape(-1, 3)
        content, dtype = widened.tobytes(), np.dtype("<i4")
    samples = np.frombuffer(content, dtype).astype(np.float32)
    if dtype.kind == "f":
        return _finite(samples * 32768)
    if dtype.itemsize == 1:
        return (samples - 128) * 256
    return samples if dtype.itemsize == 2 else samples / 65536


def _linear(stream: IO[bytes], size: int | None, rate: int, channels: int, sample_type: str) -> Recording:
    """Uncompressed samples from the stream's position on. No `size` means up to the end."""
    dtype, offset = np.dtype(sample_type), stream.tell()
    available = stream.seek(0, io.SEEK_END) - offset
    if size is not None and size > available:
        raise StepsError(f"truncated: the header promises {size} bytes of audio, but {available} are there")
    if rate <= 0 or channels <= 0:
        raise StepsError(f"the header gives {rate} Hz and {channels} channels")
    step = dtype.itemsize * channels

    def read(start: int, count: int) -> np.ndarray:
        stream.seek(offset + start * step)
        return _to_16_bit_scale(stream.read(count * step), dtype).reshape(-1, channels)

    return Recording(rate, channels, (available if size is None else size) // step, read)


def _wav(stream: IO[bytes]) -> Recording:
    start, form = stream.tell(), b""
    stream.seek(start + 12)
    while len(header := stream.read(8)) == 8:
        tag, size = struct.unpack("<4sI", header)
        if tag == b"data" and len(form) >= 16:
            coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", form)
            if coding == _EXTENSIBLE:
                coding = int.from_bytes(form[24:26], "little")
            stated = None if size in STREAMED_SIZES else size
            if (coding, bits) in _WAV_TYPES:
                return _linear(stream, stated, rate, channels, _WAV_TYPES[coding, bits])
            _linear(stream, stated, rate, channels, "u1")  # libsndfile would overlook a truncation
            stream.seek(start)
            return _other(stream)
        body = stream.read(min(size + size % 2, 1 << 26))
        form = body if tag == b"fmt " else form
    raise StepsError("truncated: the WAV header ends before the audio starts")


def _sphere(stream: IO[bytes]) -> Recording:
    import desphere

    start = stream.tell()
    try:
        size = int(stream.read(16)[8:])
        stream.seek(start)
        rows = [line.split(None, 2) for line in stream.read(size).decode("latin-1").splitlines()]
        fields = {row[0]: row[2].strip() for row in rows if len(row) == 3}
        order = {"01": "<", "10": ">"}.get(fields.get("sample_byte_format", ""))
        if fields.get("sample_coding", "pcm") == "pcm" and fields["sample_n_bytes"] == "2" and order:
            channels = int(fields.get("channel_count", 1))
            length = 2 * channels * int(fields["sample_count"])
            return _linear(stream, length, int(fields["sample_rate"]), channels, order + "i2")
        stream.seek(start)
        recording = _wav(io.BytesIO(desphere.transcode_bytes(stream.read())))
        if len(recording) < int(fields["sample_count"]):
            raise StepsError(f"truncated: {len(recording)} of {fields['sample_count']} samples are there")
        return recording
    except (desphere.DesphereError, ValueError, KeyError) as error:
        raise StepsError(f"truncated or damaged SPHERE audio ({error})") from None


def _other(stream: IO[bytes]) -> Recording:
    import soundfile

    try:
        sound = soundfile.SoundFile(stream)
    except soundfile.LibsndfileError as error:
        raise StepsError(f"not WAV, FLAC or SPHERE audio, or damaged ({error.error_string})") from None

    def read(start: int, count: int) -> np.ndarray:
        try:
            if start != sound.tell():
                sound.seek(start)
            samples = sound.read(count, dtype="float32", always_2d=True)
        except soundfile.LibsndfileError as error:
            raise StepsError(f"truncated or damaged {sound.format} audio ({error.error_string})") from None
        if len(samples) < count:
            raise StepsError(f"truncated: the {sound.format} audio ends before its stated length")
        return _finite(samples * 32768)

    return Recording(sound.samplerate, sound.channels, sound.frames, read)


def parse_audio(stream: IO[bytes]) -> Recording:
    """The stream must be seekable and stay open while the recording is read."""
    start = stream.tell()
    magic = stream.read(7)
    stream.seek(start)
    if not magic:
        raise StepsError("the file is empty")
    recording = (_wav if magic[:4] == b"RIFF" else _sphere if magic == b"NIST_1A" else _other)(stream)
    if recording.duration > MAX_HOURS * 3600:
        raise StepsError(f"{recording.duration / 3600:.0f} hours long; the limit is {MAX_HOURS}")
    return recording


@contextmanager
def open_audio(name: str) -> Iterator[Recording]:
    """Open a value of wav.scp. A name that ends in `|` is run as a command."""
    with open_input(name) as stream:
        if stream.seekable():
            yield _parse_named(stream, name)
        else:
            with tempfile.TemporaryFile() as spool:
                shutil.copyfileobj(stream, spool)
                spool.seek(0)
                yield _parse_named(spool, name)


def _parse_named(stream: IO[bytes], name: str) -> Recording:
    try:
        return parse_audio(stream)
    except StepsError as error:
        raise StepsError(f"{name}: {error}") from error
