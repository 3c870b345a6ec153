"""Local jobs after one of their workers has died, and from threads."""

import logging
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import data_dir, features, speech, wav

import steps_py
from steps_py import StepsError
from steps_py.jobs import Jobs


def test_jobs_run_again_after_a_worker_dies(tmp_path):
    jobs = Jobs(2)
    for _ in range(3):
        with pytest.raises(StepsError, match=r"killed.*\n.*dies\.1\.log"):
            jobs.run(tmp_path / "dies", os._exit, [(1,)] * 50)
        assert jobs.run(tmp_path / "lives", abs, [(-1,), (-2,)]) == [1, 2]


def process_state():
    log = logging.getLogger("steps_py")
    return list(log.handlers), log.level, log.propagate, os.getcwd(), dict(os.environ)


def test_jobs_in_threads_keep_their_own_warnings_and_change_nothing_shared(tmp_path, caplog):
    log = logging.getLogger("steps_py.io.recording")
    together = threading.Barrier(4, timeout=30)

    def job(name):
        together.wait()
        log.warning("from %s", name)
        together.wait()
        return process_state()

    before = process_state()
    with ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(Jobs().run, tmp_path / name, job, [(name,)]) for name in "abc"]
        together.wait()
        log.warning("meanwhile")
        assert caplog.messages == ["meanwhile"]
        together.wait()
        assert [run.result() for run in runs] == [[before]] * 3
    log.warning("afterwards")
    assert sorted(caplog.messages) == ["afterwards", "from a", "from b", "from c", "meanwhile"]
    assert (tmp_path / "b.1.log").read_text().startswith("WARNING: from b\ndone")


def test_make_feats_from_threads_with_several_jobs_each(tmp_path, caplog):
    stereo = wav(tmp_path / "a.wav", np.column_stack([speech("one")] * 2))
    alone = data_dir(tmp_path / "alone", {"a_1": stereo, "b_1": stereo})
    copies = [shutil.copytree(alone, tmp_path / name) for name in "xy"]
    steps_py.make_feats(alone)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda folder: steps_py.make_feats(folder, nj=2), copies))
    assert caplog.text.count("has 2 channels") == 6
    for folder in copies:
        np.testing.assert_equal(features(folder), features(alone))
