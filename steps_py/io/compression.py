"""Undoing compression, told by content and not by name. A small file may stand for a huge one, so each layer
is unpacked a block at a time, and refused as soon as it passes a limit.
"""

import bz2
import gzip
import io
import lzma
import re
import shutil
import subprocess
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import IO, Any

from steps_py.errors import StepsError, failure_cause
from steps_py.io.content import ZIP_SIGNATURE, zip_members

MAX_UNPACKED_BYTES = 4 << 30
_MAX_LAYERS = 3  # a browser may gzip what is gzipped already
_BLOCK = 1 << 20
_IN_MEMORY = 16 << 20  # bytes of a layer; more than this waits in a temporary file
_LZMA_MEMORY = 256 << 20  # xz -9 needs 65 MB
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

_Unpacker = Callable[[IO[bytes]], Iterator[bytes]]


def blocks_of(stream: Any) -> Iterator[bytes]:
    """Yield the rest of a binary stream, a megabyte at a time."""
    return iter(partial(stream.read, _BLOCK), b"")


def _gzip(stream: IO[bytes]) -> Iterator[bytes]:
    return blocks_of(gzip.GzipFile(fileobj=stream, mode="rb"))


def _bzip2(stream: IO[bytes]) -> Iterator[bytes]:
    return blocks_of(bz2.BZ2File(stream))


def _lzma(stream: IO[bytes]) -> Iterator[bytes]:
    """`lzma.open` would give a file as much working memory as its header asks for."""
    waiting = stream.read(_BLOCK)
    while waiting.strip(b"\0"):
        unpacker = lzma.LZMADecompressor(memlimit=_LZMA_MEMORY)
        while not unpacker.eof:
            if unpacker.needs_input and not (waiting := waiting or stream.read(_BLOCK)):
                raise EOFError("it ends too early")
            yield unpacker.decompress(waiting, _BLOCK)
            waiting = b""
        waiting = (unpacker.unused_data + stream.read(_BLOCK)).lstrip(b"\0")


def zip_member_blocks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield the content of a member of a zip file, in blocks."""
    # For its other methods, Python unpacks all that a block of the file stands for, however much that is.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename} is not packed with zip's usual method, deflate")
    with archive.open(member) as stream:
        yield from blocks_of(stream)


def _zip(stream: IO[bytes]) -> Iterator[bytes]:
    archive = zipfile.ZipFile(stream)
    return zip_member_blocks(archive, archive.getinfo(zip_members(stream)[0]))


def _through(program: str, stream: IO[bytes]) -> Iterator[bytes]:
    """Unpack with a program, for the formats that Python's own library lacks."""
    if not shutil.which(program):
        raise ValueError(f"reading it needs the program {program}, which is not on PATH")
    with tempfile.TemporaryFile() as packed, tempfile.TemporaryFile() as complaint:
        shutil.copyfileobj(stream, packed)
        packed.seek(0)
        with subprocess.Popen(
            [program, "-dc"], stdin=packed, stdout=subprocess.PIPE, stderr=complaint
        ) as process:
            yield from blocks_of(process.stdout)
        if process.returncode:
            complaint.seek(0)
            raise ValueError(failure_cause(complaint.read().decode(errors="replace"), process.returncode))


_COMPRESSIONS: tuple[tuple[bytes, str, _Unpacker], ...] = (
    (rb"\x1f\x8b", "gzip", _gzip),
    (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", "bzip2", _bzip2),
    (rb"\xfd7zXZ\x00", "xz", _lzma),
    (rb"\x5d\x00\x00[\x01-\xff]?.{1,2}\xff{8}", "lzma", _lzma),
    (rb"\x1f\x9d", "Unix compress (.Z)", partial(_through, "gzip")),
    (rb"\x28\xb5\x2f\xfd", "zstd", partial(_through, "zstd")),
)


def _compression(stream: IO[bytes]) -> tuple[str, _Unpacker] | None:
    """Return the name of a stream's compression and what undoes it, or None. It rewinds the stream."""
    stream.seek(0)
    head = stream.read(32)
    is_zip = head.startswith(ZIP_SIGNATURE) and len(zip_members(stream)) == 1
    stream.seek(0)
    if is_zip:
        return "zip", _zip
    return next(
        ((name, undo) for start, name, undo in _COMPRESSIONS if re.match(start, head, re.DOTALL)), None
    )


def compression_name(stream: IO[bytes]) -> str:
    """Return the name of the compression that a stream begins with, or ""."""
    compression = _compression(stream)
    return compression[0] if compression else ""


def size_text(size: int) -> str:
    """Return a round number of bytes as a message gives it."""
    return f"{size >> 30} GB" if size >= 1 << 30 else f"{size >> 20} MB"


@contextmanager
def unpacked(stream: IO[bytes], source: object, limit: int = MAX_UNPACKED_BYTES) -> Iterator[IO[bytes]]:
    """Yield a stream's content without gzip, bzip2, xz, lzma, zstd, Unix compress or a zip of one file.

    Args:
        stream: Seekable. It is yielded as it is if it is not compressed.
        source: Names the file in errors.
        limit: The most bytes that all its layers may unpack to, together.
    """
    total = 0
    with ExitStack() as stack:
        for _ in range(_MAX_LAYERS):
            if not (compression := _compression(stream)):
                break
            name, undo = compression
            layer = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))
            try:
                for block in undo(stream):
                    total += len(block)
                    if total > limit:
                        raise StepsError(f"{source}: would unpack to more than {size_text(limit)}")
                    layer.write(block)
            except _DAMAGE as error:
                raise StepsError(
                    f"{source}: is compressed with {name}, and is truncated or cannot be unpacked ({error})"
                ) from None
            stream = layer
        if _compression(stream):
            raise StepsError(f"{source}: is compressed more than {_MAX_LAYERS} times over")
        yield stream


def decompress(content: bytes, source: object) -> bytes:
    """Return `content` as `unpacked` gives it."""
    with unpacked(io.BytesIO(content), source) as stream:
        return stream.read()
