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
from steps_py.io.streams import open_input, open_output, parse_specifier
from steps_py.io.text import Table, decode, parse_table

_SIZED_INT = np.dtype([("size", "i1"), ("value", "<i4")])


def binary_matrix(matrix: np.ndarray) -> bytes:
    tag = b"\0BDM " if matrix.dtype == np.float64 else b"\0BFM "
    return b"".join([tag, struct.pack("<bibi", 4, len(matrix), 4, matrix.shape[1]), matrix.tobytes()])


def text_matrix(matrix: np.ndarray) -> bytes:
    rows = "".join("\n  " + " ".join(f"{value:.9g}" for value in row) for row in matrix.tolist())
    return f" [{rows} ]\n".encode()


def compressed_matrix(matrix: np.ndarray) -> bytes:
    import kaldiio

    buffer = io.BytesIO()
    kaldiio.matio.write_array(buffer, matrix, compression_method=1)
    return buffer.getvalue()


def read_specified_table(specifier: str) -> Table:
    """A text table given as `ark:file`, `scp:file` or a bare path."""
    name = (
        parse_specifier(specifier)[1] if specifier.startswith(("ark:", "ark,", "scp:", "scp,")) else specifier
    )
    with open_input(name) as stream:
        return parse_table(decode(stream.read(), name), name)


@contextmanager
def matrix_writer(
    wspecifier: str, encode: Callable[[np.ndarray], bytes] | None = None
) -> Iterator[Callable[[str, np.ndarray], None]]:
    """Yields `write(key, matrix)`. Files appear on success, the archive before its index."""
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
    """Returns the offset of each matrix."""
    offsets = {}
    with atomic_file(path) as stream:
        for key, matrix in matrices:
            stream.write(f"{key} ".encode())
            offsets[key] = stream.tell()
            stream.write(binary_matrix(matrix))
    return offsets


def read_key(stream: IO[bytes]) -> str:
    """The next key of an archive, or "" at its end."""
    key = bytearray()
    while (byte := stream.read(1)) and not (byte.isspace() and key):
        key += byte.strip()
    return key.decode(errors="replace")


def read_matrix(stream: IO[bytes]) -> np.ndarray:
    import kaldiio

    start = stream.tell()
    binary = stream.read(2) == b"\0B"
    stream.seek(start)
    try:
        if binary:
            return kaldiio.matio.read_matrix_or_vector(stream)
        return kaldiio.matio.read_ascii_mat(stream).astype(np.float32)
    except (AssertionError, ValueError, RuntimeError, struct.error):
        raise StepsError("truncated, or not a Kaldi matrix") from None


def load_matrix(name: str) -> np.ndarray:
    """The matrix at a value of an scp file."""
    with open_input(name) as stream, located(name):
        return read_matrix(stream)


def load_matrix_file(path: Path) -> np.ndarray:
    with open(path, "rb") as stream, located(path):
        return read_matrix(stream)


def save_matrix(path: Path, matrix: np.ndarray) -> None:
    write_bytes(path, binary_matrix(matrix))


def read_archive(path: Path) -> dict[str, np.ndarray]:
    matrices = {}
    with open(path, "rb") as stream:
        while key := read_key(stream):
            with located(f"{path}: {key}"):
                matrices[key] = read_matrix(stream)
    return matrices


def read_int_archive(path: Path) -> dict[str, np.ndarray]:
    """Alignments or word ids: text or binary, gzipped or not."""
    vectors = {}
    try:
        content = path.read_bytes()
        stream = io.BytesIO(gzip.decompress(content) if path.suffix == ".gz" else content)
        while key := read_key(stream):
            start = stream.tell()
            if stream.read(2) == b"\0B":
                _, size = struct.unpack("<bi", stream.read(5))
                vectors[key] = np.frombuffer(stream.read(5 * size), _SIZED_INT, size)["value"].copy()
            else:
                stream.seek(start - 1)
                vectors[key] = np.array(stream.readline().split(), dtype=np.int32)
    except (EOFError, ValueError, struct.error, gzip.BadGzipFile):
        raise StepsError(f"{path}: truncated, or not an archive of integer vectors") from None
    return vectors


def write_int_archive(path: Path, vectors: Mapping[str, np.ndarray]) -> None:
    parts = []
    for key in sorted(vectors):
        sized = np.empty(len(vectors[key]) + 1, _SIZED_INT)
        sized["size"], sized["value"] = 4, np.append(len(vectors[key]), vectors[key])
        parts += [f"{key} \0B".encode(), sized.tobytes()]
    content = b"".join(parts)
    write_bytes(path, gzip.compress(content, 1, mtime=0) if path.suffix == ".gz" else content)


def read_alignments(folder: Path) -> dict[str, np.ndarray]:
    paths = sorted(folder.glob("ali.*.gz"))
    if not paths:
        raise StepsError(f"{folder}: has no alignments (ali.*.gz)")
    return {key: vector for path in paths for key, vector in read_int_archive(path).items()}


def read_transforms(folder: Path) -> dict[str, np.ndarray]:
    """Every speaker's matrix from `trans.*`; empty if there are none."""
    paths = sorted(folder.glob("trans.[0-9]*"))
    return {key: matrix for path in paths for key, matrix in read_archive(path).items()}
