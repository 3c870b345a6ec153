"""Matrices in every form agree with Kaldi's and kaldiio's, in both directions."""

import io

import kaldiio
import numpy as np
import pytest
from helpers import archive, kaldi, table, write

from steps_py import StepsError
from steps_py.io import ark


def matrices():
    """Columns of unlike ranges, as cepstra have, at lengths around those where Kaldi changes its format."""
    rng = np.random.default_rng(0)
    found = {
        f"rows{rows:03d}": rng.normal(rng.normal(0, 20, 13), rng.uniform(0.01, 30, 13), (rows, 13))
        for rows in (1, 2, 8, 9, 10, 11, 57, 300)
    }
    found["ties"] = rng.integers(0, 2, (40, 3)) * [1, 0, 255]
    found["zero"] = np.zeros((20, 2))
    return {key: matrix.astype(np.float32) for key, matrix in found.items()}


MATRICES = matrices()


def assert_close(found, expected, atol=0.0):
    assert found.keys() == expected.keys()
    for key, matrix in expected.items():
        assert found[key].shape == matrix.shape
        np.testing.assert_allclose(found[key], matrix, rtol=0, atol=atol, err_msg=key)


def written(path, encode):
    with ark.matrix_writer(f"ark:{path}", encode) as put:
        for key, matrix in MATRICES.items():
            put(key, matrix)
    return path


@pytest.mark.parametrize("encode", [ark.binary_matrix, ark.text_matrix, ark.compressed_matrix])
def test_kaldiio_reads_what_we_write(tmp_path, encode):
    path = written(tmp_path / "a.ark", encode)
    assert_close(ark.read_archive(path), archive(path), atol=1e-4)
    for key, matrix in archive(path).items():
        lost = np.ptp(MATRICES[key]) / 126 if encode is ark.compressed_matrix else 0
        np.testing.assert_allclose(matrix, MATRICES[key], rtol=0, atol=lost)


@pytest.mark.parametrize("options", [{}, {"text": True}, *({"compression_method": n} for n in (1, 3, 5))])
def test_we_read_what_kaldiio_writes(tmp_path, options):
    vectors = {} if "compression_method" in options else {"f": MATRICES["rows001"][0], "d": np.ones(3) / 4}
    kaldiio.save_ark(str(tmp_path / "a.ark"), MATRICES | vectors, **options)
    assert_close(ark.read_archive(tmp_path / "a.ark"), archive(tmp_path / "a.ark"), atol=1e-4)


@pytest.mark.kaldi
def test_we_read_every_form_as_kaldi_does(tmp_path):
    source = written(tmp_path / "a.ark", ark.binary_matrix)
    forms = [["--compress=true", f"--compression-method={method}", "ark"] for method in range(1, 8)]
    for *flags, kind in [*forms, ["ark,t"]]:
        kaldi("copy-feats", *flags, f"ark:{source}", f"{kind}:{tmp_path}/theirs")
        kaldi("copy-feats", f"ark:{tmp_path}/theirs", f"ark:{tmp_path}/plain")
        assert_close(ark.read_archive(tmp_path / "theirs"), archive(tmp_path / "plain"), atol=2e-5)


@pytest.mark.kaldi
def test_we_compress_as_kaldi_does(tmp_path):
    source = written(tmp_path / "a.ark", ark.binary_matrix)
    kaldi("copy-feats", "--compress=true", f"ark:{source}", f"ark:{tmp_path}/theirs")
    assert (
        written(tmp_path / "ours", ark.compressed_matrix).read_bytes() == (tmp_path / "theirs").read_bytes()
    )


RANGES = {
    "0:24": np.s_[:25],
    "7:7": np.s_[7:8],
    "50:59": np.s_[50:],
    ":,3:5": np.s_[:, 3:6],
    "2:30,12:12": np.s_[2:31, 12:],
    "2:30,:": np.s_[2:31],
}
BAD_RANGES = ["50:60", "57:58", "5:4", "0:5,0:13", "-1:4", "3", "3:", "", "0:1,0:1,0:1"]


@pytest.fixture
def place(tmp_path):
    return f"{write(tmp_path / 'a.ark', b'key ' + ark.binary_matrix(MATRICES['rows057']))}:4"


def test_ranges_include_both_ends(place):
    for ranges, part in RANGES.items():
        np.testing.assert_array_equal(ark.load_matrix(f"{place}[{ranges}]"), MATRICES["rows057"][part])
    assert len(ark.load_matrix(f"tail -c +5 {place[:-2]} |[1:3]")) == 3
    for ranges in BAD_RANGES:
        with pytest.raises(StepsError, match=r"a\.ark:4.*range"):
            ark.load_matrix(f"{place}[{ranges}]")


@pytest.mark.kaldi
def test_ranges_are_kaldis(place, tmp_path):
    scp = write(tmp_path / "scp", "".join(f"u{n} {place}[{ranges}]\n" for n, ranges in enumerate(RANGES)))
    kaldi("copy-feats", f"scp:{scp}", f"ark:{tmp_path}/cut")
    assert_close({key: ark.load_matrix(name) for key, name in table(scp).items()}, archive(tmp_path / "cut"))
    # Rows that start past the end stop only a Kaldi that was built with its assertions, so they are left out.
    for ranges in ["50:60", "5:4", "0:5,0:13"]:
        kaldi("copy-feats", f"scp:{write(scp, f'u {place}[{ranges}]')}", "ark:/dev/null", fails=True)


@pytest.mark.parametrize(
    "text", [b"[\n1 2\n3 4 ]\n", b" [ 1 2\r\n 3 4\r\n]", b"[1 2; 3e0 4.]", b"\n [\n\n1\t2\n3 4]"]
)
def test_text_as_people_type_it(text):
    np.testing.assert_array_equal(ark.read_matrix(io.BytesIO(text)), [[1, 2], [3, 4]])


@pytest.mark.parametrize("encode", [ark.binary_matrix, ark.text_matrix, ark.compressed_matrix])
@pytest.mark.parametrize("key", ["rows002", "ties"])
def test_a_matrix_cut_anywhere_is_refused(encode, key):
    content = encode(MATRICES[key]).removesuffix(b"\n" if encode is ark.text_matrix else b"")
    for size in range(len(content)):
        with pytest.raises(StepsError, match="truncated"):
            ark.read_matrix(io.BytesIO(content[:size]))
