"""What `prepare` says of its sets, and own_data's splits by speaker."""

import numpy as np
import pytest
import trees
from helpers import HILLENBRAND, data_dir, rows, run_recipe, table, wav, write

from steps_py import cli, resources
from steps_py.corpora import own_data, sizes
from steps_py.errors import StepsError


def sheet(root, speakers=10, header="audio,text,speaker,age"):
    """Two utterances of 18 s by each speaker, who is 6 or 9."""
    lines = [header]
    for number in range(2 * speakers):
        wav(root / f"{number}.wav", np.zeros(18 * 100, np.int16), 100)
        lines.append(f"{number}.wav,the <noise> cat,s{number // 2},{6 + 3 * (number // 2 % 2)}")
    return write(root / "all.csv", "\n".join(lines))


def prepare(*words):
    assert cli.main(["prepare", *map(str, words)]) == 0


def test_one_sheet_is_split_by_speaker_and_its_sizes_are_printed(tmp_path, capsys):
    prepare("own_data", sheet(tmp_path), data := tmp_path / "data")
    assert [line.split() for line in capsys.readouterr().out.splitlines()] == [
        ["set", "speakers", "utterances", "hours", "words"],
        ["dev", "1", "2", "0.01", "4"],
        ["test", "2", "4", "0.02", "8"],
        ["train", "7", "14", "0.07", "28"],
    ]
    assert len({name for part in ("train", "dev", "test") for name in table(data / part / "spk2utt")}) == 10
    assert sorted(table(data / "test/spk2age").values()) == ["6", "9"]


def test_one_folder_is_split_by_its_subfolders(tmp_path):
    for name in ("ann/1", "ann/2", "bob/1"):
        write(tmp_path / f"in/{name}.wav", b"")
        write(tmp_path / f"in/{name}.txt", "the cat")
    write(tmp_path / "in/lexicon.txt", "the DH AH\ncat K AE T\n")
    own_data.prepare(tmp_path / "in", data := tmp_path / "data", own_data.CorpusOptions())
    assert [list(table(data / name / "spk2utt")) for name in ("train", "test")] == [["ann"], ["bob"]]
    assert "K AE T" in (data / "local/lexicon.txt").read_text()


def test_each_speaker_is_tested_in_one_fold_whose_grammar_has_not_seen_them(tmp_path):
    source, data = sheet(tmp_path), tmp_path / "data"
    write(source, source.read_text().replace("cat,s0,", "zebra,s0,"))
    own_data.prepare(source, data, own_data.CorpusOptions(folds=4))
    own_data.prepare(source, data, own_data.CorpusOptions(folds=3))
    assert not (data / "fold4/test/utt2spk").exists()
    tested = []
    for fold in (data / f"fold{number}" for number in (1, 2, 3)):
        train, test = (set(table(fold / name / "spk2utt")) for name in ("train", "test"))
        assert (len(train | test), train & test) == (10, set())
        assert ("zebra" in (fold / "test/lm.arpa").read_text()) == ("s0" in train)
        tested += test
    assert (
        "more than 2 folds" in run_recipe("own_data", tmp_path, "--folds=2", "--stage=2", fails=True).stderr
    )
    assert sorted(tested) == [f"s{number}" for number in range(10)]


def test_splits_that_cannot_be_made_or_trusted(tmp_path, caplog):
    source, data = sheet(tmp_path, 3), tmp_path / "data"
    for options, cause in (
        ({"folds": 4}, "needs 4 speakers, but it has 3"),
        ({"folds": 1}, "2 or more"),
        ({"folds": 2, "test_data": str(source)}, "no train or test"),
    ):
        with pytest.raises(StepsError, match=cause):
            own_data.prepare(source, data, own_data.CorpusOptions(**options))
    own_data.prepare(sheet(tmp_path, 3, "audio,text,remark,other"), data, own_data.CorpusOptions())
    assert "a person may be in both train and test" in caplog.text


@pytest.mark.slow
def test_folds_are_pooled(tmp_path):
    source = trees.spreadsheets(tmp_path / "in") / "train.tsv"
    (source.parent / "test.tsv").unlink()
    flags = "--engine=embedded", "--nj=1", "--systems=baseline fmllr", "--set=model=mono mono-gaussians=100"
    run_recipe("own_data", work := tmp_path / "a b", "--corpus", source, "--folds=2", *flags)
    for pooled in rows(work / "exp/folds.tsv"):
        parts = [
            row
            for fold in ("fold1", "fold2")
            for row in rows(work / fold / "exp/results.tsv")
            if (row["system"], row["group"]) == (pooled["system"], "all")
        ]
        assert (pooled["speakers"], pooled["words"]) == ("2", "84")
        assert int(pooled["errors"]) == sum(int(row["errors"]) for row in parts)
    assert [bool(row["p"]) for row in rows(work / "exp/folds.tsv")] == [False, True]


def test_segments_are_timed_and_commands_are_not_run(tmp_path):
    audio = {"r": wav(tmp_path / "r.wav", np.zeros(1000, np.int16), 100), "p": f"touch {tmp_path}/ran |"}
    folder = data_dir(tmp_path / "data/set", audio)
    write(folder / "segments", "a r 1 3\nb r 4 -1\nc p 0 -1\n")
    write(folder / "utt2spk", "a x\nb x\nc y\n")
    write(folder / "text", "a one\nb two <UNK>\nc well-known\n")
    found = sizes.measure_sets(tmp_path / "data")
    assert found == {"set": sizes.SetSize(frozenset("xy"), 2, 3, 4, 8.0, 1)}
    assert "leave out 1" in sizes.size_table(found)
    assert not (tmp_path / "ran").exists()


def test_counts_far_from_the_published_ones_are_named():
    def found(speakers, utterances):
        size = sizes.SetSize(frozenset(map(str, range(speakers))), utterances, utterances, 0, 0, 0)
        return list(sizes.mismatches("cmu_kids", {"children": size}))

    assert found(76, 5100) == []
    assert "2 speakers, not 76 as in the LDC's" in found(2, 5180)[0]
    assert "10,360 utterances, not 5,180" in found(76, 10360)[0]
    assert sizes.PUBLISHED.keys() <= resources.recipes().keys()


@pytest.mark.shared
def test_a_real_corpus_has_its_published_counts(tmp_path, capsys, caplog):
    prepare("hillenbrand", HILLENBRAND, tmp_path)
    said = capsys.readouterr()
    assert ["women", "48", "576"] in [line.split()[:3] for line in said.out.splitlines()]
    assert "misread" not in said.err + caplog.text
