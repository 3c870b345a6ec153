"""Local jobs after one of their workers has died."""

import os

import pytest

from steps_py import StepsError
from steps_py.jobs import Jobs


def test_jobs_run_again_after_a_worker_dies(tmp_path):
    jobs = Jobs(2)
    for _ in range(3):
        with pytest.raises(StepsError, match=r"killed.*\n.*dies\.1\.log"):
            jobs.run(tmp_path / "dies", os._exit, [(1,)] * 50)
        assert jobs.run(tmp_path / "lives", abs, [(-1,), (-2,)]) == [1, 2]
