"""Kaldi's token streams, in which models and trees are stored. Reads binary and text; writes binary."""

import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError, located
from steps_py.io.ark import binary_matrix

_TOKEN = re.compile(rb"\s*(\S+)\s?")


class Reader:
    """Reads the items of a file's content in turn."""

    def __init__(self, content: bytes) -> None:
        self.binary = content.startswith(b"\0B")
        self._content = content
        self._at = 2 if self.binary else 0

    def token(self) -> str:
        """Read one word, such as <DiagGMM>."""
        match = _TOKEN.match(self._content, self._at)
        if not match:
            raise StepsError("the file ends too early")
        self._at = match.end()
        return match[1].decode("latin-1")

    def expect(self, *tokens: str) -> None:
        """Read tokens, and raise an error unless they are these."""
        for wanted in tokens:
            if (found := self.token()) != wanted:
                raise StepsError(f"expected {wanted}, found {found[:30]!r}")

    def until(self, end: str) -> list[str]:
        """Read tokens up to `end`, and return those before it."""
        return list(iter(self.token, end))

    def _array(self, dtype: str, count: int) -> np.ndarray:
        values = np.frombuffer(self._content, dtype, count, self._at)
        self._at += values.nbytes
        return values

    def integer(self) -> int:
        """Read a 32-bit integer."""
        if not self.binary:
            return int(self.token())
        self._at += 5
        return int(struct.unpack_from("<i", self._content, self._at - 4)[0])

    def real(self) -> float:
        """Read a float or a double."""
        if not self.binary:
            return float(self.token())
        return float(self._array(f"<f{self._array('u1', 1)[0]}", 1)[0])

    def integers(self) -> list[int]:
        """Read a vector of integers."""
        if self.binary:
            return list(self._array("<i4", self.integer()).tolist())
        self.expect("[")
        return [int(word) for word in self.until("]")]

    def reals(self) -> np.ndarray:
        """Read a vector or a matrix, and return it flattened, in float64."""
        kind = self.token()
        if not self.binary:
            return np.array(self.until("]"), np.float64)
        count = self.integer() * (self.integer() if kind.endswith("M") else 1)
        return self._array("<f8" if kind.startswith("D") else "<f4", count).astype(np.float64)


@contextmanager
def reading(path: Path) -> Iterator[Reader]:
    """Yield a reader of the file. Whatever goes wrong in reading becomes an error that names it."""
    with located(path):
        try:
            yield Reader(path.read_bytes())
        except OSError as error:
            raise StepsError(str(error.strerror)) from error
        except (ValueError, TypeError, IndexError, KeyError, struct.error):
            raise StepsError("truncated, or not in Kaldi's format") from None


class Writer:
    """Gathers items in `content`, in Kaldi's binary form."""

    def __init__(self) -> None:
        self.content = bytearray(b"\0B")

    def put(self, *items: str | int | float | np.ndarray) -> None:
        """Write tokens, integers, reals, and float vectors or matrices."""
        for item in items:
            if isinstance(item, str):
                self.content += item.encode() + b" "
            elif isinstance(item, np.ndarray) and item.ndim == 1:
                self.content += b"FV " + struct.pack("<bi", 4, len(item)) + item.astype("<f4").tobytes()
            elif isinstance(item, np.ndarray):
                self.content += binary_matrix(item.astype("<f4"))[2:]
            else:
                self.content += struct.pack("<bf" if isinstance(item, float) else "<bi", 4, item)

    def put_integers(self, values: Iterable[int]) -> None:
        """Write a vector of integers."""
        array = np.array(list(values), "<i4")
        self.content += struct.pack("<bi", 4, len(array)) + array.tobytes()

    def put_unsigned(self, value: int) -> None:
        """Write an unsigned 32-bit integer."""
        self.content += struct.pack("<bI", -4, value)
