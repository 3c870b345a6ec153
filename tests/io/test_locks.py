import subprocess
import sys

from steps_py.io import locks

DIES_HOLDING_IT = """
import os, sys
from pathlib import Path
from steps_py.io.locks import briefly_locked
with briefly_locked(Path(sys.argv[1])):
    os._exit(9)
"""


def test_the_lock_of_a_killed_run_is_taken_over(tmp_path, monkeypatch):
    lock = tmp_path / "lock"
    assert subprocess.run([sys.executable, "-c", DIES_HOLDING_IT, lock]).returncode == 9
    assert lock.exists()
    monkeypatch.setattr(locks, "_BRIEF_WAIT_SECONDS", 10)
    with locks.briefly_locked(lock):
        pass
    assert not lock.exists()
