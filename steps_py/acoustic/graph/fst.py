"""Transducers as flat arrays, and OpenFst's binary files."""

import struct
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from steps_py.errors import StepsError
from steps_py.io.atomic import write_bytes

ARC = np.dtype([("src", "<i4"), ("ilabel", "<i4"), ("olabel", "<i4"), ("weight", "<f4"), ("dst", "<i4")])
_MAGIC = 2125659606
_HEADER = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_HAS_SYMBOLS = (1, 2)
_ALIGNED = 4
_EXPANDED_AND_MUTABLE = 3


def make_arcs(src: Any, dst: Any, ilabel: Any, olabel: Any, weight: Any) -> np.ndarray:
    """Return an array of dtype ARC from its columns; all but `src` may be single values."""
    arcs = np.empty(len(src), ARC)
    arcs["src"] = src
    arcs["dst"] = dst
    arcs["ilabel"] = ilabel
    arcs["olabel"] = olabel
    arcs["weight"] = weight
    return arcs


def _string(content: bytes, at: int) -> tuple[bytes, int]:
    end = at + 4 + struct.unpack_from("<i", content, at)[0]
    return content[at + 4 : end], end


def _skip_symbols(content: bytes, at: int) -> int:
    at = _string(content, at + 4)[1]
    count = struct.unpack_from("<qq", content, at)[1]
    at = at + 16
    for _ in range(count):
        at = _string(content, at)[1] + 8
    return at


@dataclass(frozen=True)
class Fst:
    """A weighted transducer. `finals` is each state's final cost, infinite if it is not final."""

    arcs: np.ndarray
    finals: np.ndarray
    start: int = 0

    @staticmethod
    def from_rows(rows: list[tuple[int, int, int, int, float]], finals: dict[int, float]) -> "Fst":
        """Build a transducer from arcs (source, destination, input, output, cost) and final costs."""
        arcs = make_arcs(*zip(*rows, strict=True))
        costs = np.full(1 + max(arcs["src"].max(), arcs["dst"].max()), np.inf, np.float32)
        costs[list(finals)] = list(finals.values())
        return Fst(arcs, costs)

    @staticmethod
    def load(path: Path) -> "Fst":
        """Read an OpenFst binary file, vector or const, with standard arcs."""
        try:
            return _parse(path.read_bytes())
        except OSError as error:
            raise StepsError(f"{path}: {error.strerror}") from error
        except (ValueError, IndexError, struct.error):
            raise StepsError(f"{path}: truncated, or not a vector or const FST with standard arcs") from None

    def sorted_by(self, label: str) -> "Fst":
        """Return a copy with each state's arcs sorted by "ilabel" or "olabel"."""
        return replace(self, arcs=self.arcs[np.lexsort((self.arcs[label], self.arcs["src"]))])

    def save(self, path: Path) -> None:
        """Write a vector FST: for each state its final cost, its arc count (64 bits) and its arcs."""
        arcs = self.arcs[np.argsort(self.arcs["src"], kind="stable")]
        states = len(self.finals)
        counts = np.bincount(arcs["src"], minlength=states)
        words = np.zeros(3 * states + 4 * len(arcs), "<i4")
        heads = 3 * np.arange(states) + 4 * (np.cumsum(counts) - counts)
        words[heads] = self.finals.astype("<f4").view("<i4")
        words[heads + 1] = counts
        places = 3 * (arcs["src"].astype(np.int64) + 1) + 4 * np.arange(len(arcs))
        words[places[:, None] + np.arange(4)] = arcs.view("<i4").reshape(-1, 5)[:, 1:]
        header = struct.pack("<ii6si8s", _MAGIC, 6, b"vector", 8, b"standard")
        header += _HEADER.pack(2, 0, _EXPANDED_AND_MUTABLE, self.start, states, len(arcs))
        write_bytes(path, header + words.tobytes())

    def to_kaldifst(self) -> Any:
        """Return the same transducer as a kaldifst.StdVectorFst."""
        import kaldifst

        with tempfile.TemporaryDirectory() as folder:
            self.save(Path(folder) / "fst")
            return kaldifst.StdVectorFst.read(f"{folder}/fst")

    @staticmethod
    def from_kaldifst(fst: Any) -> "Fst":
        """Return a kaldifst transducer as arrays."""
        with tempfile.TemporaryDirectory() as folder:
            fst.write(f"{folder}/fst")
            return Fst.load(Path(folder) / "fst")


def _parse(content: bytes) -> Fst:
    kind, at = _string(content, 4)
    arc_kind, at = _string(content, at)
    if (
        struct.unpack_from("<i", content)[0] != _MAGIC
        or arc_kind != b"standard"
        or kind not in (b"vector", b"const")
    ):
        raise ValueError
    version, flags, _, start, states, total = _HEADER.unpack_from(content, at)
    at += _HEADER.size
    for flag in _HAS_SYMBOLS:
        at = _skip_symbols(content, at) if flags & flag else at
    if kind == b"const":
        step = 16 if version == 1 or flags & _ALIGNED else 1
        at += -at % step
        table = np.frombuffer(content, "<i4", 5 * states, at).reshape(-1, 5)
        at += table.nbytes + -(at + table.nbytes) % step
        finals = table[:, 0]
        counts = table[:, 2]
        rows = np.frombuffer(content, "<i4", 4 * total, at)
    else:
        words = np.frombuffer(content, "<i4", offset=at)
        view = memoryview(content)[at:].cast("i")
        places = []
        place = 0
        while place < len(view):
            places.append(place)
            place += 3 + 4 * max(view[place + 1], 0)
        if place != len(view) or states not in (-1, len(places)):
            raise ValueError
        heads = np.array(places, np.int64)
        finals = words[heads]
        counts = words[heads + 1]
        rows = np.delete(words, (heads[:, None] + np.arange(3)).ravel())
    arcs = np.column_stack([np.repeat(np.arange(len(counts), dtype="<i4"), counts), rows.reshape(-1, 4)])
    return Fst(arcs.reshape(-1).view(ARC), finals.copy().view("<f4"), start)
