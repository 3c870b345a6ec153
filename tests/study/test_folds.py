"""Pooling the folds of a cross-validation."""

import pytest
from helpers import rows, write

from steps_py import cli

STUDY = 'train = ["train"]\ntest = ["test"]\nsystems = ["baseline", "vtln"]\n'


def fold(folder, speaker, said, heard):
    """A work directory in which one utterance was decoded. `heard` has each system's words and errors."""
    write(folder / "data/test/utt2spk", f"{speaker}1 {speaker}\n")
    write(folder / "data/test/text", f"{speaker}1 {said}\n")
    lines = ["train\ttest\tsystem\tgroup\twords\terrors"]
    for system, (words, errors) in heard.items():
        write(folder / f"exp/train/{system}/decode_test/hyp", f"{speaker}1 {words}\n")
        lines.append(f"train\ttest\t{system}\tall\t{len(said.split())}\t{errors}")
    write(folder / "exp/report/study/results.tsv", "\n".join(lines))
    return folder


def pool(tmp_path, *second):
    first = fold(tmp_path / "1", "ann", "a b c d", {"baseline": ("a b c", 1), "vtln": ("a b c d", 0)})
    paths = write(tmp_path / "study.toml", STUDY), tmp_path / "out.tsv", first, fold(tmp_path / "2", *second)
    return cli.main(["pool-folds", *map(str, paths)])


def test_folds_count_by_their_words(tmp_path):
    assert pool(tmp_path, "bob", "a", {"baseline": ("x", 1), "vtln": ("x", 1)}) == 0
    columns = "system", "speakers", "words", "wer", "gain", "fold_min", "fold_max"
    assert [[row[name] for name in columns] for row in rows(tmp_path / "out.tsv")] == [
        ["baseline", "2", "5", "40", "", "25", "100"],
        ["vtln", "2", "5", "20", "50", "0", "100"],
    ]


@pytest.mark.parametrize(
    ("speaker", "heard", "cause"),
    [
        ("ann", {"baseline": ("a", 0), "vtln": ("a", 0)}, "an earlier fold tests too"),
        ("bob", {"baseline": ("a", 0)}, "the same systems"),
        ("bob", {"baseline": ("a", 1), "vtln": ("a", 0)}, "does not score as in"),
    ],
)
def test_folds_that_do_not_belong_together_are_refused(tmp_path, capsys, speaker, heard, cause):
    assert pool(tmp_path, speaker, "a", heard) != 0
    assert cause in capsys.readouterr().err
