"""Kaldi archives of matrices and of integer vectors."""

import gzip
import io
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from steps_py.errors import StepsError, located
from steps_py.io.atomic import atomic_file, write_bytes
from steps_py.io.compression import decompress
from steps_py.io.matrices import binary_matrix as binary_matrix
from steps_py.io.matrices import compressed_matrix as compressed_matrix
from steps_py.io.matrices import cut_range
from steps_py.io.matrices import read_matrix as read_matrix
from steps_py.io.matrices import text_matrix as text_matrix
from steps_py.io.outputs import numbered_files
from steps_py.io.streams import open_input, open_output, parse_specifier, split_range
from steps_py.io.text import Table, decode, parse_table

_SIZED_INT = np.dtype([("size", "i1"), ("value", "<i4")])


def read_specified_table(specifier: str) -> Table:
    """Read a text table given as `ark:file`, `scp:file` or a bare path."""
    name = (
        parse_specifier(specifier)[1] if specifier.startswith(("ark:", "ark,", "scp:", "scp,")) else specifier
    )
    with open_input(name) as stream:
        return parse_table(decode(stream.read(), name), name)


@contextmanager
def matrix_writer(
    wspecifier: str, encode: Callable[[np.ndarray], bytes] | None = None
) -> Iterator[Callable[[str, np.ndarray], None]]:
    """Yield `write(key, matrix)` for a Kaldi write specifier, such as `ark,scp:a.ark,a.scp`.

    `encode` turns a matrix into bytes. Files appear on success, the archive before its index.
    """
    flags, name = parse_specifier(wspecifier)
    encoder = encode or (text_matrix if "t" in flags else binary_matrix)
    if "ark" not in flags:
        targets = read_specified_table(name)

        def write_own_file(key: str, matrix: np.ndarray) -> None:
            if key not in targets:
                raise StepsError(f"{name}: no output file is listed for {key}")
            with open_output(targets[key]) as stream:
                stream.write(encoder(matrix))

        yield write_own_file
        return
    ark_name, _, scp_name = name.partition(",") if "scp" in flags else (name, "", "")
    if "scp" in flags and not scp_name:
        raise StepsError(f"'{wspecifier}' needs two files: ark,scp:feats.ark,feats.scp")
    with ExitStack() as stack:
        scp = stack.enter_context(open_output(scp_name)) if scp_name else None
        ark = stack.enter_context(open_output(ark_name))
        position = 0

        def write(key: str, matrix: np.ndarray) -> None:
            nonlocal position
            position += ark.write(f"{key} ".encode())
            if scp:
                scp.write(f"{key} {ark_name}:{position}\n".encode())
            position += ark.write(encoder(matrix))
            if "f" in flags:
                ark.flush()

        yield write
        if scp:
            scp.flush()  # a full disk must show before the archive replaces an older one


def write_archive(path: Path, matrices: Iterable[tuple[str, np.ndarray]]) -> dict[str, int]:
    """Write keyed matrices as a binary archive, and return the offset of each in bytes."""
    offsets = {}
    with atomic_file(path) as stream:
        for key, matrix in matrices:
            stream.write(f"{key} ".encode())
            offsets[key] = stream.tell()
            stream.write(binary_matrix(matrix))
    return offsets


def read_key(stream: IO[bytes]) -> str:
    """Read the next key of an archive; return "" at its end."""
    key = bytearray()
    while (byte := stream.read(1)) and not (byte.isspace() and key):
        key += byte.strip()
    return key.decode(errors="replace")


def load_matrix(name: str) -> np.ndarray:
    """Return the matrix at a value of an scp file, such as `a.ark:10` or, with a range, `a.ark:10[0:24]`."""
    place, ranges = split_range(name)
    with open_input(place) as stream, located(name):
        matrix = read_matrix(stream)
        return matrix if ranges is None else cut_range(matrix, ranges)


def load_matrix_file(path: Path) -> np.ndarray:
    """Return the one matrix in a file such as final.mat."""
    with open(path, "rb") as stream, located(path):
        return read_matrix(stream)


def save_matrix(path: Path, matrix: np.ndarray) -> None:
    """Write one matrix to a file of its own, in Kaldi's binary form."""
    write_bytes(path, binary_matrix(matrix))


def read_archive(path: Path) -> dict[str, np.ndarray]:
    """Return every matrix of an archive, binary or text, by key."""
    matrices = {}
    with open(path, "rb") as stream:
        while key := read_key(stream):
            with located(f"{path}: {key}"):
                matrices[key] = read_matrix(stream)
    return matrices


def read_int_archive(path: Path) -> dict[str, np.ndarray]:
    """Return the int32 vectors (alignments or word ids) of an archive: text or binary, gzipped or not."""
    vectors = {}
    try:
        stream = io.BytesIO(decompress(path.read_bytes(), path))
        while key := read_key(stream):
            start = stream.tell()
            if stream.read(2) == b"\0B":
                _, size = struct.unpack("<bi", stream.read(5))
                vectors[key] = np.frombuffer(stream.read(5 * size), _SIZED_INT, size)["value"].copy()
            else:
                stream.seek(start - 1)
                vectors[key] = np.array(stream.readline().split(), dtype=np.int32)
    except (ValueError, struct.error):
        raise StepsError(f"{path}: truncated, or not an archive of integer vectors") from None
    return vectors


def write_int_archive(path: Path, vectors: Mapping[str, np.ndarray]) -> None:
    """Write integer vectors as a binary archive sorted by key, gzipped if the name ends in .gz."""
    parts = []
    for key in sorted(vectors):
        sized = np.empty(len(vectors[key]) + 1, _SIZED_INT)
        sized["size"] = 4
        sized["value"] = np.append(len(vectors[key]), vectors[key])
        parts += [f"{key} \0B".encode(), sized.tobytes()]
    content = b"".join(parts)
    write_bytes(path, gzip.compress(content, 1, mtime=0) if path.suffix == ".gz" else content)


def read_alignments(folder: Path) -> dict[str, np.ndarray]:
    """Return each utterance's transition ids, one for each frame, from the folder's `ali.*.gz`."""
    paths = numbered_files(folder, "ali.JOB.gz")
    if not paths:
        raise StepsError(f"{folder}: has no alignments (ali.*.gz)")
    return {key: vector for path in paths for key, vector in read_int_archive(path).items()}


def read_transforms(folder: Path) -> dict[str, np.ndarray]:
    """Return each speaker's fMLLR matrix (dim x dim+1) from `trans.*`; empty if there are none."""
    paths = numbered_files(folder, "trans.JOB")
    return {key: matrix for path in paths for key, matrix in read_archive(path).items()}
