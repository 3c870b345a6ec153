"""The rule for outputs: nothing is replaced or deleted but a command's own, unchanged work."""

import json
import random

import pytest
from helpers import moved_aside, write

from steps_py import StepsError
from steps_py.io import outputs
from steps_py.io.atomic import scratch_dir


def publish(target, files, command="a", outdated=(), recording="ana"):
    with scratch_dir(target) as staging:
        for name, content in files.items():
            write(staging / name, content)
        made_from = outputs.MadeFrom({"reading.wav": recording})
        outputs.publish(staging, target, command, "last", outdated, made_from)


def test_a_rerun_replaces_its_own_files_and_keeps_no_copy(tmp_path):
    publish(tmp_path, {"last": "1", "sub/x": "1", "old": "1"})
    publish(tmp_path, {"last": "2", "sub/x": "2"}, outdated=["old"])
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["last", outputs.RECORD, "sub", "x"]
    assert (tmp_path / "sub/x").read_text() == "2"


@pytest.mark.parametrize("change", [{"command": "b"}, {"recording": "ben"}])
def test_another_commands_or_recordings_file_is_moved_aside(tmp_path, change, caplog):
    publish(tmp_path, {"last": "1"})
    publish(tmp_path, {"last": "2"}, **change)
    assert moved_aside(tmp_path) == {"last": b"1"}
    assert str(next(tmp_path.glob("moved-aside/*"))) in caplog.text


def test_folders_and_links_in_the_way_are_moved_and_never_followed(tmp_path):
    out = tmp_path / "out"
    write(out / "last/notes", "in a folder")
    write(out / "sub", "where a folder is needed")
    (out / "link").symlink_to(write(tmp_path / "elsewhere", "linked"))
    publish(out, {"last": "1", "sub/x": "1", "link": "1"})
    assert moved_aside(out) == {
        "notes": b"in a folder",
        "sub": b"where a folder is needed",
        "link": b"linked",
    }
    assert (tmp_path / "elsewhere").read_text() == "linked"


@pytest.mark.parametrize("record", ["", "[]", '{"files": {"last": 3}}'])
def test_a_damaged_record_vouches_for_nothing(tmp_path, record):
    publish(tmp_path, {"last": "1"})
    write(tmp_path / outputs.RECORD, record)
    publish(tmp_path, {"last": "2"})
    assert moved_aside(tmp_path) == {"last": b"1"}


def test_a_record_names_nothing_outside_its_folder(tmp_path):
    entry = {"command": "a", "sha256": "0"}
    write(tmp_path / outputs.RECORD, json.dumps({"files": dict.fromkeys(["../x", "/x", "x"], entry)}))
    assert list(outputs.read_record(tmp_path)) == ["x"]


def test_an_input_is_known_under_any_name(tmp_path):
    given = write(tmp_path / "in/a.wav", "audio")
    (tmp_path / "soft").symlink_to(given)
    (tmp_path / "hard").hardlink_to(given)
    for output in ("soft", "hard", "in", "in/../in/a.wav", "in/a.wav/below"):
        with pytest.raises(StepsError, match=r"a\.wav: is an input"):
            outputs.require_apart([tmp_path / output], [given])
    outputs.require_apart(
        [tmp_path / "in/a.TextGrid", write(tmp_path / "copy", "audio")], [given, given.parent]
    )


def test_a_second_backup_keeps_the_first(tmp_path):
    for version in "123":
        outputs.back_up(write(tmp_path / "text", version))
    assert sorted(path.read_text() for path in (tmp_path / ".backup").iterdir()) == ["1", "2", "3"]


@pytest.mark.parametrize("seed", range(10))
def test_no_order_of_runs_and_edits_loses_what_a_user_wrote(tmp_path, seed):
    rng = random.Random(seed)
    names = ["last", "x", "y", "sub/x", "sub/y"]
    written = set()
    for step in range(25):
        if rng.random() < 0.4:
            path = tmp_path / rng.choice(names)
            written.discard(path.read_text() if path.exists() else "")  # the user's own doing
            written.add(write(path, f"user {step}").read_text())
        else:
            files = dict.fromkeys(["last", *rng.sample(names, 2)], f"run {step}")
            publish(tmp_path, files, rng.choice("ab"), rng.sample(names, 2), rng.choice(["ana", "ben"]))
            assert all((tmp_path / name).read_text() == f"run {step}" for name in files)
        assert written <= {path.read_text() for path in tmp_path.rglob("*") if path.is_file()}
