"""Keeping samples and frames between steps, in bounded memory."""

import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np

from steps_py.io.recording import Recording

_BYTES_IN_MEMORY = 16 << 20
_ROWS_PER_WRITE = 1 << 18

ReadRows = Callable[[int, int], np.ndarray]  # (first row, count) -> count x columns, in float32


class Spool:
    """Holds matrices in memory up to 16 MB, and further ones in a nameless file in `folder`.

    Any thread may add and read. The file goes when the spool and all that it has returned are out of use.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock = threading.Lock()
        self._in_memory = 0  # bytes
        self._on_disk = 0

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def add(self, read: ReadRows, rows: int, columns: int) -> ReadRows:
        """Copy a matrix, reading each row once and in order. Returns a function that reads the copy."""
        row_bytes = 4 * columns
        with self._lock:
            fits = self._in_memory + rows * row_bytes <= _BYTES_IN_MEMORY
            offset = self._on_disk
            self._in_memory += rows * row_bytes * fits
            self._on_disk += rows * row_bytes * (not fits)
        matrix = np.empty((rows if fits else 0, columns), np.float32)
        for first in range(0, rows, _ROWS_PER_WRITE):
            block = np.ascontiguousarray(read(first, min(_ROWS_PER_WRITE, rows - first)), np.float32)
            if fits:
                matrix[first : first + _ROWS_PER_WRITE] = block
                continue
            with self._lock:
                self._file.seek(offset + first * row_bytes)
                self._file.write(block.data)

        def read_copy(first: int, count: int) -> np.ndarray:
            if fits:
                return matrix[first : first + count].copy()
            with self._lock:
                self._file.seek(offset + first * row_bytes)
                content = bytearray(self._file.read(count * row_bytes))
            return np.frombuffer(content, np.float32).reshape(count, columns)

        return read_copy

    def add_frames(self, frames: np.ndarray) -> Callable[[], np.ndarray]:
        """Copy a matrix, and return a function that reads all of it."""
        rows, columns = frames.shape
        read = self.add(lambda first, count: frames[first : first + count], rows, columns)
        return lambda: read(0, rows)

    def add_recording(self, audio: Recording) -> Recording:
        """Decode every channel of a recording, and return one that needs its file no more."""
        read = self.add(
            lambda first, count: audio.read(audio.start + first, count), len(audio), audio.channels
        )
        return Recording(audio.rate, audio.channels, len(audio), read)

    def add_channel(self, audio: Recording) -> Recording:
        """Return a copy of just the channel and the stretch that `audio` stands for."""
        read = self.add(lambda first, count: audio[first : first + count][:, None], len(audio), 1)
        return Recording(audio.rate, 1, len(audio), read)
