"""Saved systems: what is in the file, and what a damaged, newer or hostile one gets."""

import gzip
import hashlib
import json
import re
import shutil
import zipfile

import numpy as np
import pytest
from conftest import build_once
from helpers import error_of, moved_aside, speech, steps, table, wav, write

import steps_py
from steps_py import StepsError
from steps_py.acoustic.graph.fst import Fst
from steps_py.system.saved import allowed, archive, saving
from steps_py.system.saved.record import read_record

STUDY = """
train = ["men"]
test = ["children"]
systems = ["f3+stcc-white"]
[settings]
states = 8
mono-gaussians = 120
beam = 30
"""


@pytest.fixture(scope="module")
def work(digits):
    def build(work):
        for name in ("men", "children", "local"):
            shutil.copytree(digits / "data" / name, work / "data" / name)
        study = write(work / "s.toml", STUDY)
        steps("study", "--engine=embedded", "--nj=1", "--until=decode", f"--work-dir={work}", study)
        steps("save-system", work / "exp/men/f3+stcc-white", work / "saved.zip")

    return build_once(digits / "archive", build)


def members(path):
    with zipfile.ZipFile(path) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def forged(work, path, files=(), record=lambda record: None):
    """The saved file with changes, and with checksums that match them, as a forger's would."""
    contents = members(work / "saved.zip") | dict(files)
    description = json.loads(contents.pop("system.json"))
    description["sha256"] = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    record(description)
    with zipfile.ZipFile(path, "w") as opened:
        for name, content in {"system.json": json.dumps(description), **contents}.items():
            opened.writestr(name, content)
    return path


def test_a_file_holds_the_whole_system_and_no_path(work, tmp_path):
    trained, _ = read_record(work / "exp/men/f3+stcc-white/system.json")
    saved = archive.unpack(work / "saved.zip", tmp_path)
    assert saved.system.spec == trained.spec.parse("f3+stcc-white", trained.spec.settings())
    assert saved.system.mean_f3 == trained.mean_f3 > 2000
    assert saved.system.whitening.read_bytes() == trained.whitening.read_bytes()
    assert (saved.system.model / "final.mdl").read_bytes() == (trained.model / "final.mdl").read_bytes()
    assert saved.grammar.name == "word_loop"
    assert not any(str(work).encode() in content for content in members(work / "saved.zip").values())


def test_saving_again_gives_the_same_bytes(work, tmp_path):
    saving.save_system(work / "exp/men/f3+stcc-white", None, tmp_path / "again.zip")
    assert (tmp_path / "again.zip").read_bytes() == (work / "saved.zip").read_bytes()


def test_damage_anywhere_is_refused_or_harmless(work, tmp_path):
    content, rng = (work / "saved.zip").read_bytes(), np.random.default_rng(0)
    expected, refused = members(work / "saved.zip")["model/final.mdl"], 0
    for trial in range(60):
        at = (
            int(rng.integers(len(content) - 2500 * (trial % 2), len(content)))
            if trial % 2
            else int(rng.integers(len(content)))
        )
        damaged = (
            content[:at] if trial % 5 == 0 else content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :]
        )
        try:
            saved = archive.unpack(write(tmp_path / "bad.zip", damaged), tmp_path / str(trial))
            assert (saved.system.model / "final.mdl").read_bytes() == expected
        except StepsError as error:
            assert "bad.zip" in str(error)
            refused += 1
    assert refused > 35


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda record: record.update(format=2), "upgrade steps-py"),
        (lambda record: record["settings"].update({"feature-type": "evil.py:Evil"}), "is Python code"),
        (lambda record: record["settings"].update({"feature_type": "os:system"}), "unknown option"),
        (lambda record: record["settings"].update({"whitening": "touch ran |"}), "may not"),
        (lambda record: record["settings"].update({"recognizer": "touch ran"}), "may not"),
        (lambda record: record["settings"].update({"config": "/etc/passwd"}), "may not"),
        (lambda record: record["settings"].update({"whitening": "final.mat"}), "unknown option"),
        (lambda record: record["settings"].update({"feature-type": ["os:system"]}), "is Python code"),
        (lambda record: record["settings"].update({"feature-type": "os"}), "is not installed"),
        (lambda record: record["settings"].update({"feature-type": "own"}), "which front end"),
        (lambda record: record["settings"].update({"warp-grid": "../grid"}), "may not"),
        (lambda record: record["places"].update({"model": "/etc"}), "where no saved system has it"),
        (lambda record: record["sha256"].update({"model/tree": "0"}), "checksum"),
        (lambda record: record.pop("tuned"), "damaged"),
    ],
)
def test_a_forged_description_is_refused(work, tmp_path, change, reason):
    with pytest.raises(StepsError, match=reason):
        archive.unpack(forged(work, tmp_path / "bad.zip", record=change), tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("../escaped", b"x", "no saved system has"),
        ("model/../../escaped", b"x", "no saved system has"),
        ("model/hello.py", b"", "no saved system has"),
        ("lang/l.fst", b"", "no saved system has"),
        ("model/features.conf", b"--feature-type=hello.py:X", "is Python code"),
        ("model/features.conf", "--Feature_Type = os:system".encode("utf-16"), "is Python code"),
        ("model/features.conf", b"--vtln-map=ark:touch ran |", "may not"),
        ("lang/words.txt", gzip.compress(b"<eps> 0", mtime=0), "is compressed with gzip"),
        ("lang/oov.txt", b" " * (5 << 20), "more than 4 MB"),
        ("graph/phones/silence.csl", b"1; touch ran", "more than numbers"),
        ("model/cmvn_opts", b"--norm-vars=true;touch ran", "cmvn_opts"),
        ("model/final.mdl", b"\0B<TransitionModel> ", "final.mdl"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_forged_member_is_refused(work, tmp_path, name, content, reason):
    with pytest.raises(StepsError, match=reason):
        archive.unpack(forged(work, tmp_path / "bad.zip", {name: content}), tmp_path / "out")
    assert not (tmp_path / "escaped").exists()


@pytest.mark.parametrize(
    ("arc", "reason"), [((0, 1, 10**6, 0, 0.0), "does not fit"), ((0, 0, 0, 0, -1.0), "takes no time")]
)
def test_a_graph_that_would_crash_or_hang_the_search_is_refused(work, tmp_path, arc, reason):
    Fst.from_rows([(0, 1, 1, 1, 0.0), arc], {1: 0}).save(tmp_path / "fst")
    path = forged(work, tmp_path / "bad.zip", {"graph/HCLG.fst": (tmp_path / "fst").read_bytes()})
    with pytest.raises(StepsError, match=reason):
        archive.unpack(path, tmp_path / "out")


def test_a_compressed_grammar_counts_with_what_it_unpacks_to(work, tmp_path, monkeypatch):
    monkeypatch.setitem(allowed.FILES, allowed.ARPA, 8 << 20)
    path = forged(work, tmp_path / "bad.zip", {allowed.ARPA: gzip.compress(gzip.compress(b" " * (9 << 20)))})
    with pytest.raises(StepsError, match=r"lm\.arpa: would unpack to more than 8 MB"):
        archive.unpack(path, tmp_path / "out")


def altered(content, rng, payload):
    """The content with one change of a random kind."""
    at = int(rng.integers(min(len(content), 3000) + 1))
    numbers = list(re.finditer(rb"\d+", content[:3000]))
    number = numbers[rng.integers(len(numbers))] if numbers else re.match(b"", content)
    return [
        content[:at],
        content[:at] + rng.bytes(1) + content[at + 1 :],
        content[:at] + b"\xff\xff\xff\x7f" + content[at + 4 :],
        content[: number.start()] + b"2000000000" + content[number.end() :],
        content + b"\n" + payload,
        gzip.compress(content),
    ][rng.integers(6)]


def test_whatever_member_is_altered_the_system_runs_or_is_refused(work, tmp_path):
    marker = tmp_path / "ran"
    code = write(tmp_path / "code.py", f"open({str(marker)!r}, 'w')")
    payloads = [f"--feature-type={code}:X", f"--whitening=touch {marker} |", f"; touch {marker}"]
    rng = np.random.default_rng(0)
    samples = speech("one six", 8000)
    outcomes = []
    for name, content in members(work / "saved.zip").items():
        # Tables that only Kaldi's scripts read are quick to pass, so the others get more tries.
        for _ in range(1 if name.endswith(".txt") and "phones/" in name else 4):
            change = altered(content, rng, payloads[rng.integers(3)].encode())
            path = tmp_path / "altered.zip"
            if name == "system.json":
                with zipfile.ZipFile(path, "w") as opened:
                    for member, old in members(work / "saved.zip").items():
                        opened.writestr(member, change if member == name else old)
            else:
                forged(work, path, {name: change})
            try:
                with steps_py.load_system(path) as system:
                    outcomes.append(system.align(samples, 8000, "one six").text)
            except StepsError as error:
                assert not re.match(r"\w+Error: ", str(error)), f"{name}: {error}"  # a job's crash
                outcomes.append("refused")
    assert not marker.exists()
    assert outcomes.count("refused") > 30 and outcomes.count("one six") > 30


OWN = """
from steps_py import FrontEnd

class Roots(FrontEnd):
    def compress(self, energies):
        return 10 * energies**0.1

class Other(FrontEnd):
    pass
"""


def test_a_front_end_of_ones_own_runs_only_when_the_user_names_it(work, tmp_path):
    code = write(tmp_path / "mine.py", OWN)
    study = write(
        tmp_path / "s.toml", STUDY.replace("f3+stcc-white", "mono") + 'feature-type = "mine.py:Roots"'
    )
    shutil.copytree(work / "data", tmp_path / "data")
    steps("study", "--engine=embedded", "--nj=1", "--until=train", f"--work-dir={tmp_path}", study)
    path = write(tmp_path / "own.zip", "an earlier system")
    steps("save-system", f"--grammar={work}/data/children/word_loop", tmp_path / "exp/men/mono", path)
    assert moved_aside(tmp_path) == {"own.zip": b"an earlier system"}
    assert not any(b"mine.py" in content for content in members(path).values())

    paths = path, wav(tmp_path / "a.wav", speech("one six", 8000), 8000), tmp_path / "out"
    assert "--feature-type=<file.py>:Roots" in error_of("transcribe", *paths)
    assert "Roots, not Other" in error_of("transcribe", f"--feature-type={code}:Other", *paths)
    moved = code.rename(tmp_path / "moved.py")
    steps("transcribe", f"--feature-type={moved}:Roots", *paths)
    assert table(tmp_path / "out/hyp") == {"a": "one six"}
