"""PF-STAR in its owners' layouts."""

import pytest
from helpers import write
from trees import pfstar_recording

from steps_py.corpora import pfstar

TWO_SENTENCES = ["sil", "the", "cat", "sil", "sat", "sp", "[noise]", "a", "dog", "sp", "sil"]


def read(tmp_path, *names, table=None):
    for name in names:
        pfstar_recording(tmp_path / "pf" / name, TWO_SENTENCES)
    return pfstar.read_splits(tmp_path / "pf", table, tmp_path / "data")


def speakers(splits):
    return {name: sorted({u.speaker for u in members}) for name, members in splits.items() if members}


@pytest.mark.parametrize(
    "layout",
    [
        "{split}/{child}/{part}/digits1",
        "copy/{split}/{child}/{part}/wav/digits1",
        "{split}_{child}/{part}/digits1",
        "{split}/{child}/{part}/sentences1/digits1",
        "{split}/{part}/{child}_digits1",
    ],
)
def test_speakers_are_children_and_adaptation_is_not_tested_on(tmp_path, caplog, layout):
    children = {"train": "040f07nl", "eval": "040f09nl", "TEST": "003M13BH"}
    names = [
        layout.format(split=split, child=child, part=part)
        for split, child in children.items()
        for part in ("adapt", "test")
    ]
    splits = read(tmp_path, *names)
    assert speakers(splits) == {
        "train": ["040f07nl"],
        "dev": ["040f09nl"],
        "test": ["003m13bh"],
        "dev_adapt": ["040f09nl"],
        "test_adapt": ["003m13bh"],
    }
    assert len({u.key for u in splits["train"]}) == 4
    assert [(u.sex, u.age, "adapt" in u.audio.parts[-4:]) for u in splits["test"]] == [("m", 13, False)] * 2
    assert "WARNING" not in caplog.text


def test_a_speaker_with_adapt_and_test_under_no_split_is_a_test_speaker(tmp_path):
    splits = read(tmp_path, "train/001f12bh/a", "002m06sp/adapt/a", "002m06sp/test/a")
    assert speakers(splits) == {"train": ["001f12bh"], "test": ["002m06sp"], "test_adapt": ["002m06sp"]}


def test_other_names_are_taken_with_a_warning(tmp_path, caplog):
    splits = read(tmp_path, "train/ann/a", "train/bob_a", "test/cy/adapt/a", "test/cy/test/a", "test/ann/a")
    assert speakers(splits) == {"train": ["ann", "bob"], "test": ["ann", "cy"], "test_adapt": ["cy"]}
    assert "3 speakers are not named like" in caplog.text
    assert "both trained and tested on: ann" in caplog.text


def test_the_sheet_overrides_only_what_it_gives(tmp_path):
    table = write(tmp_path / "s.csv", "speaker,age,split\n002m06sp,6.5,test\n")
    splits = read(tmp_path, "train/001f12bh/a", "train/002m06sp/a", table=table)
    assert {(u.speaker, u.sex, u.age) for u in splits["test"]} == {("002m06sp", "m", 6.5)}


def test_a_child_never_gets_anothers_transcript(tmp_path):
    root = tmp_path / "pf"
    for child, word in (("001f12bh", "one"), ("002m06sp", "two")):
        path = pfstar_recording(root / f"test/{child}/test/a", [word])
        write(root / f"trans/{child}/test/a.trs", path.read_text())
        path.unlink()
    pfstar_recording(root / "train/003m13bh/b", ["three"]).unlink()
    pfstar_recording(root / "train/bob/c", ["four"]).unlink()
    splits = read(tmp_path, "train/004f05bh/b", "train/ann/c")
    assert [(u.speaker, u.words) for u in splits["test"]] == [("001f12bh", ["ONE"]), ("002m06sp", ["TWO"])]
    assert speakers(splits)["train"] == ["004f05bh", "ann"]
    assert "003m13bh" in (tmp_path / "data/local/pfstar_unused").read_text()


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (TWO_SENTENCES, [(0.3, 2.7, "THE CAT SAT"), (3.5, 4.7, "A DOG")]),
        (["one", "two", "SIL", "six"], [(0, 1.2, "ONE TWO"), (1.3, 2, "SIX")]),
        (["the cat", "a dog", "sil"], [(0, 0.5, "THE CAT"), (0.5, 1.2, "A DOG")]),
    ],
)
def test_words_are_joined_into_sentences_with_a_little_of_the_pauses(tmp_path, labels, expected):
    pfstar_recording(tmp_path / "pf/test/002m06sp/a", labels)
    found = read(tmp_path, "train/001f12bh/a")["test"]
    assert [(u.start, u.end, " ".join(u.words)) for u in found] == expected
