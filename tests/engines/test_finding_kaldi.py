"""Kaldi's programs may be on PATH, beside a clone that was never built."""

import os

import pytest
from helpers import ENV, steps, write

from steps_py import resources
from steps_py.engines import get_engine
from steps_py.engines.kaldi.shell import kaldi_environment
from steps_py.errors import StepsError
from steps_py.study import cells


def test_the_error_names_each_part_that_is_missing(tmp_path, monkeypatch):
    monkeypatch.setenv("KALDI_ROOT", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(StepsError, match=r"no clone of Kaldi.*nor its programs on PATH"):
        get_engine("kaldi")
    write(tmp_path / "egs/wsj/s5/steps/train_mono.sh", "")
    with pytest.raises(StepsError, match=r"^no built Kaldi"):
        get_engine("kaldi")
    assert get_engine("auto").name == "embedded"


@pytest.mark.kaldi
def test_programs_on_path_and_plain_scripts_are_enough(tmp_path):
    path = kaldi_environment()["PATH"]
    (tmp_path / "clone").mkdir()
    (tmp_path / "clone/egs").symlink_to(resources.kaldi_root() / "egs")
    env = ENV | {"KALDI_ROOT": str(tmp_path / "clone"), "PATH": path + os.pathsep + ENV["PATH"]}
    steps("prepare-lang", "--engine=kaldi", write(tmp_path / "lex", "a A\n"), tmp_path / "lang", env=env)
    assert (tmp_path / "lang/L_disambig.fst").exists()


def test_other_programs_on_path_put_a_studys_cache_out_of_date(tmp_path, monkeypatch):
    monkeypatch.setenv("KALDI_ROOT", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    digests = []
    for release in ("one", "one", "another"):
        write(tmp_path / "gmm-latgen-faster", release).chmod(0o755)
        digests.append(cells._tools("kaldi"))
    assert digests[0] == digests[1] != digests[2]
