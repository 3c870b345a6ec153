# Numba checks the kernels' types, and to it a NumPy integer is an int.
# mypy: disable-error-code="assignment, arg-type, misc"
"""Kaldi's archives of compact lattices, lat.*.gz. Reads binary and text; writes binary.

After its key, a binary lattice is an OpenFst vector FST. Each state has a final weight, a 64-bit count of
arcs, and the arcs: word, word again, weight, next state. A weight is a graph cost, an acoustic cost, a count
of transition ids, and the ids. Everything after the header is in 32-bit units.
"""

import gzip
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from steps_py.acoustic.lattice.word_lattice import ARC, Lattice, connected
from steps_py.acoustic.model.kernels import kernel
from steps_py.errors import StepsError, located
from steps_py.io.atomic import atomic_file

_KIND = struct.pack("<ii6si16s", 2125659606, 6, b"vector", 16, b"compactlattice44")
_HEADER = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_EXPANDED_AND_MUTABLE = 3
_INFINITY = 0x7F800000  # as a float's bits
_CHUNK = 1 << 20
_SHORT = -1
_DAMAGED = -2
# The columns of ARC when it is seen as 32-bit integers, which leaves the costs' bits as they are.
_SOURCE, _TARGET, _WORD, _FRAMES, _GRAPH, _ACOUSTIC = range(6)


@kernel
def _put_weight(out: np.ndarray, at: int, arc: np.ndarray, ids: np.ndarray, offset: int) -> int:
    out[at] = arc[_GRAPH]
    out[at + 1] = arc[_ACOUSTIC]
    out[at + 2] = arc[_FRAMES]
    for index in range(arc[_FRAMES]):
        out[at + 3 + index] = ids[offset + index]
    return at + 3 + arc[_FRAMES]


@kernel
def _encode(arcs: np.ndarray, ids: np.ndarray, offsets: np.ndarray, end: int) -> np.ndarray:
    out = np.zeros(5 * end + 6 * len(arcs) + len(ids), np.int32)
    at = stop = np.int64(0)
    for state in range(end):
        first = stop
        final = -1
        while stop < len(arcs) and arcs[stop, _SOURCE] == state:
            final = stop if arcs[stop, _TARGET] == end else final
            stop += 1
        if final >= 0:
            at = _put_weight(out, at, arcs[final], ids, offsets[final])
        else:
            out[at] = out[at + 1] = _INFINITY
            at += 3
        out[at] = stop - first - (final >= 0)
        at += 2
        for index in range(first, stop):
            if index != final:
                out[at] = out[at + 1] = arcs[index, _WORD]
                at = _put_weight(out, at + 2, arcs[index], ids, offsets[index])
                out[at] = arcs[index, _TARGET]
                at += 1
    return out[:at]


@kernel
def _decode(units: np.ndarray, states: int) -> tuple[int, np.ndarray, np.ndarray]:
    """Return the number of units read (or _SHORT or _DAMAGED), the arcs, and their transition ids."""
    arcs = np.empty((len(units) // 5 + 1, 6), np.int32)
    ids = np.empty(len(units), np.int32)
    at = count = used = 0
    for state in range(states):
        index = -1  # the final weight comes first, and is laid out much as an arc is
        total = 0
        while index < total:
            weight = at if index < 0 else at + 2
            if weight + 3 > len(units) or weight + 4 + (index < 0) + units[weight + 2] > len(units):
                return _SHORT, arcs, ids
            frames = units[weight + 2]
            if frames < 0:
                return _DAMAGED, arcs, ids
            after = weight + 3 + frames
            if units[after] < 0 or (index >= 0 and units[after] >= states):
                return _DAMAGED, arcs, ids
            if units[weight] != _INFINITY and units[weight + 1] != _INFINITY:
                arcs[count, _SOURCE] = state
                arcs[count, _TARGET] = states if index < 0 else units[after]
                arcs[count, _WORD] = 0 if index < 0 else units[at]
                arcs[count, _FRAMES] = frames
                arcs[count, _GRAPH] = units[weight]
                arcs[count, _ACOUSTIC] = units[weight + 1]
                for place in range(frames):
                    ids[used + place] = units[weight + 3 + place]
                count += 1
                used += frames
            total = units[after] if index < 0 else total
            at = after + 1 + (index < 0)
            index += 1
    return at, arcs[:count], ids[:used]


def binary_lattice(lattice: Lattice) -> bytes:
    """Return the lattice as it stands in an archive, after its key and a space."""
    end = lattice.num_states - 1
    units = _encode(lattice.arcs.view(np.int32).reshape(-1, 6), lattice.ids, lattice.offsets, end)
    return _KIND + _HEADER.pack(2, 0, _EXPANDED_AND_MUTABLE, 0, end, 0) + units.tobytes()


@contextmanager
def lattice_writer(path: Path) -> Iterator[Callable[[str, Lattice], None]]:
    """Yield `write(key, lattice)` for a gzipped archive, which appears when all is written."""
    with atomic_file(path) as raw, gzip.GzipFile("", "wb", 1, raw, mtime=0) as stream:

        def write(key: str, lattice: Lattice) -> None:
            stream.write(f"{key} ".encode() + binary_lattice(lattice))

        yield write


class _Archive:
    """A stream that is read in chunks, because a lattice does not say how long it is."""

    def __init__(self, stream: BufferedIOBase) -> None:
        self._stream = stream
        self._buffer = bytearray()

    def _read_more(self) -> bool:
        chunk = self._stream.read(max(_CHUNK, len(self._buffer)))
        self._buffer += chunk
        return bool(chunk)

    def _take(self, count: int) -> bytes:
        while len(self._buffer) < count:
            if not self._read_more():
                raise EOFError
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken

    def _until(self, mark: bytes) -> bytes:
        while (place := self._buffer.find(mark)) < 0:
            if not self._read_more():
                raise EOFError
        return self._take(place + len(mark))

    def key(self) -> str:
        """Return the next key, or "" at the end."""
        while not self._buffer or self._buffer.isspace():
            if not self._read_more():
                return ""
        while self._buffer[:1].isspace():
            del self._buffer[:1]
        return self._until(b" ").decode("utf-8-sig").strip()

    def lattice(self) -> Lattice | None:
        """Return the lattice after a key, or None if it has no path."""
        first = self._take(1)
        if first.isspace() and first != b"\n" and self._until(b"\n").strip():
            raise ValueError  # a text lattice begins on the line after its key
        arcs, ids, start, end = self._text() if first.isspace() else self._binary(first)
        finite = np.isfinite(arcs["graph"]).all() and np.isfinite(arcs["acoustic"]).all()
        if not finite or start >= end > 0 or ids.min(initial=1) < 1 or arcs["word"].min(initial=0) < 0:
            raise ValueError
        return connected(arcs, ids, start, end) if len(arcs) and start >= 0 else None

    def _binary(self, first: bytes) -> tuple[np.ndarray, np.ndarray, int, int]:
        if first + self._take(len(_KIND) - 1) != _KIND:
            raise StepsError("not a compact lattice; Kaldi's lattice-copy converts its other kind")
        _, flags, _, start, states, _ = _HEADER.unpack(self._take(_HEADER.size))
        if flags or states < 0:
            raise ValueError
        while True:
            count, arcs, ids = _decode(
                np.frombuffer(self._buffer, "<i4", len(self._buffer) // 4).copy(), states
            )
            if count >= 0:
                del self._buffer[: 4 * count]
                return arcs.reshape(-1).view(ARC), ids, start, states
            if count == _DAMAGED or not self._read_more():
                raise ValueError

    def _text(self) -> tuple[np.ndarray, np.ndarray, int, int]:
        """Lines are "source target word weight" or "state weight", with a weight like 1.5,20.1,4_3_3."""
        rows = []
        while fields := self._until(b"\n").decode().split():
            is_final = len(fields) <= 2
            source, target, word = (int(fields[0]), -1, 0) if is_final else map(int, fields[:3])
            (weight,) = fields[1 if is_final else 3 :] or ["0,0,"]
            graph, acoustic, string = weight.split(",")
            if source < 0 or (target < 0 and not is_final):
                raise ValueError
            own = [int(id_) for id_ in string.split("_") if id_]
            rows.append(((source, target, word, len(own), float(graph), float(acoustic)), own))
        start = rows[0][0][0] if rows else -1
        rows.sort(key=lambda row: row[0][0])
        arcs = np.array([arc for arc, _ in rows], ARC)
        end = 1 + int(max(arcs["source"].max(initial=0), arcs["target"].max(initial=0)))
        arcs["target"][arcs["target"] < 0] = end
        return arcs, np.array([id_ for _, own in rows for id_ in own], np.int32), start, end


def read_lattice_archive(path: Path) -> Iterator[tuple[str, Lattice]]:
    """Yield (utterance, lattice) from one archive, gzipped or not, one at a time.

    An empty lattice, which Kaldi's tools write when no path is left, is passed over like a missing one.
    """
    key = ""
    try:
        with gzip.open(path) if path.suffix == ".gz" else open(path, "rb") as stream:
            archive = _Archive(stream)
            while key := archive.key():
                with located(f"{path}: {key[:60]}"):
                    lattice = archive.lattice()
                if lattice:
                    yield key, lattice
    except (EOFError, ValueError, OverflowError, zlib.error, gzip.BadGzipFile):
        where = f" (at or after {key[:60]!r})" if key else ""
        raise StepsError(f"{path}: truncated, or not an archive of compact lattices{where}") from None


def lattice_paths(folder: Path) -> list[Path]:
    """Return a decode directory's lat.<job>.gz in the order of the jobs; none if it has no lattices."""
    paths = [path for path in folder.glob("lat.*.gz") if path.name.split(".")[1].isdecimal()]
    return sorted(paths, key=lambda path: int(path.name.split(".")[1]))


def read_lattices(folder: Path) -> Iterator[tuple[str, Lattice]]:
    """Yield (utterance, lattice) for a decode directory of either engine or of stock Kaldi, one at a time."""
    paths = lattice_paths(folder)
    if not paths:
        raise StepsError(f"{folder}: has no lattices (lat.*.gz); decode with --lattice-beam")
    for path in paths:
        yield from read_lattice_archive(path)
