"""A run that fails, is interrupted or is killed at any step of moving its results in."""

import errno
import itertools
import os
import shutil
import subprocess
import sys
from contextlib import suppress

import pytest
from helpers import data_dir, moved_aside, write

from steps_py import StepsError
from steps_py.io import outputs
from steps_py.io.atomic import atomic_file, scratch_dir
from steps_py.io.datadir import DataDir
from steps_py.io.journal import NOTICE

CHANGES = ("rename", "replace", "mkdir", "rmdir", "unlink", "truncate")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="kills a forked process")


def publish(target, files, outdated=()):
    with scratch_dir(target) as staging:
        for name, content in files.items():
            write(staging / name, content)
        outputs.publish(staging, target, "a", "last", outdated)


def first_run(out):
    publish(out, dict.fromkeys(["last", "summary.csv", "same", "edited", "stale", "ana/1"], "old"))
    write(out / "edited", "the user's correction")
    write(out / "ben", "the user's file, where a folder is needed")


def rerun(out):
    new = dict.fromkeys(["last", "summary.csv", "edited", "ana/1", "ben/1"], "new")
    publish(out, new | {"same": "old"}, ["stale"])


SCENES = {
    "set": (first_run, rerun),
    "lone": (lambda out: write(out / "lm", "old"), lambda out: outputs.write_lone_output(out / "lm", b"new")),
    "tables": (
        lambda out: data_dir(out, {"a_1": "a.wav", "b_1": "b.wav"}),
        lambda out: DataDir(out).drop(["a_1"]),
    ),
}


def contents(out, hidden=False):
    """What a folder holds, whatever the time at which anything was moved aside."""
    found = {}
    for path in out.rglob("*"):
        parts = path.relative_to(out).parts
        if parts[0] == "moved-aside":
            parts = parts[:1] + parts[2:]
        if parts[0] != ".backup" and (hidden or not parts[0].startswith(".")):
            found["/".join(parts)] = path.read_text() if path.is_file() else None
    return found


def fail_at(patch, step, failure, after=False):
    """Call `failure` before or after that change to the disk, counted from 0. Returns the changes."""
    made = []

    def counted(change):
        def call(*arguments, **options):
            if str(arguments[0]).endswith(".lock") or ".lock." in str(arguments[0]):
                return change(*arguments, **options)
            made.append(arguments[0])
            is_due = len(made) == step + 1
            if is_due and not after:
                failure(arguments[0])
            try:
                return change(*arguments, **options)
            finally:
                if is_due and after:
                    failure(arguments[0])

        return call

    for name in CHANGES:
        patch.setattr(os, name, counted(getattr(os, name)))
    return made


def killed_at(step, run, after=False):
    """Run in another process, which dies with no clean-up at that step. Returns whether it got so far."""
    if not (child := os.fork()):
        try:
            fail_at(pytest.MonkeyPatch(), step, lambda _: os._exit(9), after)
            run()
        finally:
            os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9


def ctrl_c(_):
    raise KeyboardInterrupt


def in_use(path):
    raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))


def before_and_after(tmp_path, scene):
    prepare, run = SCENES[scene]
    prepare(tmp_path / "old")
    run(shutil.copytree(tmp_path / "old", tmp_path / "new"))
    return contents(tmp_path / "old"), contents(tmp_path / "new")


def next_run_begins(out):
    with scratch_dir(out):
        pass


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(("failure", "after"), [(ctrl_c, False), (ctrl_c, True), (in_use, False)])
def test_a_failure_at_any_step_leaves_one_whole_set(tmp_path, scene, failure, after):
    old, new = before_and_after(tmp_path, scene)
    for step in itertools.count():
        out = shutil.copytree(tmp_path / "old", tmp_path / str(step))
        with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt, StepsError, PermissionError):
            made = fail_at(patch, step, failure, after)
            SCENES[scene][1](out)
        if NOTICE in contents(out):
            assert made[step] == out / NOTICE
            next_run_begins(out)
        assert contents(out) in (old, new), made[step]
        if len(made) <= step:
            break
    assert step > 8 and contents(out, hidden=True) == new


@needs_fork
@pytest.mark.parametrize("scene", SCENES)
def test_after_a_kill_at_any_step_the_folder_is_whole_or_says_so_and_is_mended(tmp_path, scene):
    old, new = before_and_after(tmp_path, scene)
    run = SCENES[scene][1]
    for step in itertools.count():
        out = shutil.copytree(tmp_path / "old", tmp_path / str(step))
        if not killed_at(step, lambda out=out: run(out), after=True):
            break
        assert contents(out) in (old, new) or "Do not use" in contents(out)[NOTICE]
        next_run_begins(out)
        assert contents(out, hidden=True) in (old, new), step
        run(out)
        assert contents(out, hidden=True) == new
    assert step > 8


def killed_late(out):
    """Leave `out` as a rerun does that is killed just before its last file arrives."""
    first_run(out)
    with pytest.MonkeyPatch.context() as patch:
        trial = shutil.copytree(out, out.with_name("trial"))
        made = fail_at(patch, -1, None)
        rerun(trial)
    step = max(number for number, path in enumerate(made) if str(path).endswith(".partial/last"))
    assert killed_at(step, lambda: rerun(out))
    assert NOTICE in contents(out) and contents(out)["summary.csv"] == "new"


@needs_fork
def test_mending_may_be_killed_too(tmp_path):
    old, _ = before_and_after(tmp_path, "set")
    killed_late(tmp_path / "killed")
    for step in itertools.count():
        out = shutil.copytree(tmp_path / "killed", tmp_path / str(step))
        if not killed_at(step, lambda out=out: next_run_begins(out), after=True):
            break
        next_run_begins(out)
        assert contents(out, hidden=True) == old, step
    assert step > 8


@needs_fork
def test_what_the_user_does_after_a_kill_is_kept(tmp_path):
    killed_late(out := tmp_path / "out")
    for name in ("summary.csv", "last", "ben/1"):
        write(out / name, f"my {name}")
    rerun(out)
    kept = {path.read_text() for path in out.glob("moved-aside/**/*") if path.is_file()}
    assert {"my summary.csv", "my last", "my ben/1", "the user's correction"} <= kept
    assert contents(out)["last"] == "new" and NOTICE not in contents(out)


def test_a_file_that_excel_holds_is_named_and_nothing_changes(tmp_path, monkeypatch):
    first_run(tmp_path)
    old = contents(tmp_path)
    rename = os.rename
    held = tmp_path / "summary.csv"
    monkeypatch.setattr(os, "rename", lambda *paths: in_use(held) if held in paths else rename(*paths))
    with pytest.raises(StepsError, match=r"summary\.csv: cannot be replaced.*close that.*nothing in .* was"):
        rerun(tmp_path)
    assert contents(tmp_path, hidden=True) == old


def test_a_subfolder_on_another_disk(tmp_path, monkeypatch):
    _, new = before_and_after(tmp_path, "set")
    rename = os.rename

    def within_a_disk(source, target):
        if (source.parent == tmp_path / "old/ana") != (target.parent == tmp_path / "old/ana"):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        rename(source, target)

    monkeypatch.setattr(os, "rename", within_a_disk)
    rerun(tmp_path / "old")
    assert contents(tmp_path / "old", hidden=True) == new and len(moved_aside(tmp_path / "old")) == 2


WORKS_UNTIL_KILLED = """
import sys
from pathlib import Path
from steps_py.io.atomic import atomic_file, scratch_dir
with scratch_dir(Path(sys.argv[1])) as folder, atomic_file(Path(sys.argv[1], "a.ark")):
    (folder / "features").write_text("")
    print(flush=True)
    input()
"""


def test_working_files_are_cleared_once_their_run_is_dead_and_no_sooner(tmp_path):
    others = {write(tmp_path / name, "") for name in (".work.0123abcd.partial", ".notes.partial")}
    command = [sys.executable, "-c", WORKS_UNTIL_KILLED, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other_run:
        other_run.stdout.readline()
        working = set(tmp_path.rglob("*"))
        with scratch_dir(tmp_path) as folder:
            next_run_begins(tmp_path)
            assert folder.is_dir()
        assert set(tmp_path.rglob("*")) == working > others
        other_run.kill()
    with atomic_file(tmp_path / "a.ark"):
        pass
    assert set(tmp_path.iterdir()) == {*others, tmp_path / "a.ark"}
