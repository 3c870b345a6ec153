"""What can be simulated on Linux of Windows, macOS and a read-only install."""

import shutil
import sys
from pathlib import Path

import pytest
from helpers import ENV, ROOT, run, speech, steps, table, wav, write

from steps_py.sources import ids

# Python runs this first, in the command and in each of its workers.
LIKE_WINDOWS = """
import errno, os, pathlib, shutil, signal, sys
import multiprocessing.popen_spawn_posix, multiprocessing.resource_tracker, subprocess

sys.modules["fcntl"] = sys.modules["resource"] = None
for name in ("fork", "sched_getaffinity", "killpg", "setsid", "mkfifo"):
    delattr(os, name)
for name in ("SIGKILL", "SIGHUP", "SIGPIPE", "SIGALRM"):
    delattr(signal, name)
which = shutil.which
shutil.which = lambda name, *more, **options: None if name == "bash" else which(name, *more, **options)

def no_links(*arguments, **options):
    raise OSError(errno.EPERM, "A required privilege is not held by the client")

def unless_open(change):
    def checked(*paths, **options):
        held = {os.path.realpath(f"/proc/self/fd/{number}") for number in os.listdir("/proc/self/fd")}
        for path in paths if not options else ():
            if os.path.isfile(path) and os.path.realpath(path) in held:
                raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))
        return change(*paths, **options)
    return checked

os.symlink = os.link = no_links
os.replace, os.rename = unless_open(os.replace), unless_open(os.rename)
"""
STUDY = """
train = ["men"]
test = ["children"]
systems = ["vtln"]
[settings]
states = 8
mono-gaussians = 120
beam = 30
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the simulation reads /proc")
def test_from_a_study_to_textgrids_without_fork_links_or_locks(digits, tmp_path):
    env = ENV | {"PYTHONPATH": str(write(tmp_path / "site/sitecustomize.py", LIKE_WINDOWS).parent)}
    for name in ("men", "children", "local"):
        shutil.copytree(digits / "data" / name, tmp_path / "data" / name)
    study = "study", "--engine=embedded", "--nj=2", "--until=decode", write(tmp_path / "s.toml", STUDY)
    steps(*study, env=env, cwd=tmp_path)
    assert "\n0 steps computed" in steps(*study, env=env, cwd=tmp_path).stderr
    assert not [path for path in tmp_path.rglob("*") if path.is_symlink() or path.name == "moved-aside"]
    steps("save-system", "exp/men/vtln", "a.zip", env=env, cwd=tmp_path)

    write(wav(tmp_path / "in/a.wav", speech("one six")).with_suffix(".txt"), "one six")
    data = write(tmp_path / "piped/wav.scp", f"a cat {tmp_path}/in/a.wav |\n").parent
    for words in (
        ("force-align", "--nj=1", "a.zip", "in", "aligned"),
        ("transcribe", "--nj=1", "a.zip", data, "aligned"),
        ("normalize-audio", "--nj=1", "in", "normalized"),
    ):
        steps(*words, env=env, cwd=tmp_path)
    assert table(tmp_path / "aligned/hyp") == {"a": "one six"}
    assert "WSL" in steps("run", "hillenbrand", env=env, cwd=tmp_path, fails=True).stderr


def test_compiled_code_runs_where_nothing_can_be_cached(tmp_path):
    package = Path(
        shutil.copytree(ROOT / "steps_py", tmp_path / "steps_py", ignore=lambda *_: ["__pycache__"])
    )
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        write(folder / "__pycache__", "")  # a file in its place stops even root
    env = {name: value for name, value in ENV.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    env["HOME"] = str(write(tmp_path / "file", "") / "home")
    script = (
        "import steps_py.transcribe.transcriber, steps_py.io.audio_formats.shorten; print(steps_py.__file__)"
    )
    done = run([sys.executable, "-c", script], env=env, cwd=tmp_path)
    assert str(package) in done.stdout and done.stderr.count("NUMBA_CACHE_DIR") == 1


def test_names_are_ones_that_windows_allows(monkeypatch):
    monkeypatch.setattr(ids.sys, "platform", "win32")
    names = ['a:b?"c"', "CON", "nul.1", "console", "end."]
    assert list(map(ids.as_file_name, names)) == ["a_b__c_", "CON_", "nul_.1", "console", "end_"]


def test_names_that_are_one_file_on_a_mac_are_told_apart():
    names = ids.distinct_names({1: ["Zo\u00eb"], 2: ["zoe\u0308"]})
    assert list(names.values()) == ["Zo\u00eb", "zoe\u0308-2"]
