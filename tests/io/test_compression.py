"""Limits on compressed files count every layer, and hold before the memory is spent."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import pytest

from steps_py import StepsError
from steps_py.io.compression import decompress, unpacked


def zipped(content, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        archive.writestr("only", content)
    return stream.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("wrap", [bytes, gzip.compress, zipped])
def test_a_huge_file_is_refused_in_little_memory(pack, wrap):
    packed = wrap(pack(b" " * (1 << 20)) * 5000)
    tracemalloc.start()
    with pytest.raises(StepsError, match="big: would unpack to more than 64 MB"):
        unpacked(io.BytesIO(packed), "big", 64 << 20).__enter__()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60 << 20


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_streams_that_follow_each_other_are_all_read(pack):
    content = bytes(range(256)) * 10_000
    assert decompress(pack(content) + pack(b"end"), "two") == content + b"end"
    with pytest.raises(StepsError, match="truncated"):
        decompress(pack(content)[:-9], "cut")


def test_too_many_layers_and_unbounded_methods_are_refused():
    with pytest.raises(StepsError, match="more than 3 times"):
        decompress(gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))), "deep")
    with pytest.raises(StepsError, match="deflate"):
        decompress(zipped(b"a", zipfile.ZIP_BZIP2), "odd")
