"""The parts that keep a wrong number from passing: code digests, overlap, tuning and results.tsv."""

import ast
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import data_dir, rows, table, wav, write

from steps_py.errors import StepsError
from steps_py.io.datadir import DataDir
from steps_py.study import code_digest, links, overlap, tuning
from steps_py.study.cache import Cache
from steps_py.study.results import score_decode
from steps_py.study.results_file import Origin, merge_results, tsv
from steps_py.study.rows import Row, with_holm
from steps_py.text.spelling import DEFAULT_RULE

TRAIN = '''"""Training."""
import numpy

def train(size=3):
    """Train."""
    from pack.low import floor
    return floor(size)  # why
'''


def code_of_training(folder, **changes):
    files = {
        "train": TRAIN,
        "low": "def floor(x):\n    return x\n",
        "report": "import pack.train\n",
    } | changes
    for name, text in files.items():
        write(folder / f"pack/{name}.py", text)
    return code_digest.describe_code(["pack.train"], package=folder / "pack")


@pytest.mark.parametrize(
    ("changes", "same"),
    [
        ({"train": TRAIN.replace("Train", "Learn").replace("# why", "\n\n# other")}, True),
        ({"report": "print(1)\n"}, True),
        ({"train": TRAIN.replace("size=3", "size=4")}, False),
        ({"low": "def floor(x):\n    return x + 1\n"}, False),
    ],
)
def test_only_the_code_that_a_step_runs_changes_its_digest(tmp_path, changes, same):
    before = code_of_training(tmp_path / "a")
    assert before["numpy"] == np.__version__
    assert (code_of_training(tmp_path / "b", **changes) == before) == same


def test_no_import_is_relative_which_digests_would_not_follow():
    for path in code_digest.PACKAGE.rglob("*.py"):
        if "from ." in (text := path.read_text()):
            assert not any(getattr(node, "level", 0) for node in ast.walk(ast.parse(text))), path


def test_a_changed_default_is_another_step(tmp_path):
    def step(default):
        @dataclass
        class Search:
            beam: float = default

        return Cache(tmp_path).step("decode", "", {"search": Search()}, lambda out: None)

    assert step(9.0) == step(9.0) != step(13.0)


def overlap_between(tmp_path, seen, test):
    sides = []
    for folder in (test, seen):
        overlap.write_fingerprints(folder, -1, tmp_path / f"{folder.name}_marks")
        sides += [DataDir(folder), overlap.read_fingerprints(tmp_path / f"{folder.name}_marks")]
    return [flag.text for flag in overlap.overlap_flags(*sides, "training")]


def noise(seed):
    return np.random.default_rng(seed).integers(-999, 999, 16000).astype(np.int16)


def test_the_same_audio_is_found_under_another_id_path_and_format(tmp_path):
    silence = np.zeros(800, np.int16)
    train = {"a_1": wav(tmp_path / "1.wav", noise(1)), "b_1": wav(tmp_path / "2.wav", silence)}
    test = {
        "c_1": wav(tmp_path / "3.flac", noise(1), format="FLAC"),
        "b_2": wav(tmp_path / "4.wav", noise(2)),
        "d_1": wav(tmp_path / "5.wav", silence),
    }
    assert overlap_between(
        tmp_path, data_dir(tmp_path / "train", train), data_dir(tmp_path / "test", test)
    ) == [
        "1 of 3 speakers of test are also in the training set train: b",
        "the audio of 1 of 3 utterances of test is also in the training set train: c_1 (as a_1)",
    ]


def test_segments_overlap_where_their_times_do(tmp_path):
    cuts = {"train": {"a_1": "0 0.5"}, "test": {"b_1": "0.4 0.7", "b_2": "0.5 1"}}
    for name, spans in cuts.items():
        data_dir(tmp_path / name, spans)
        write(tmp_path / name / "wav.scp", f"{name} {wav(tmp_path / f'{name}.wav', noise(1))}\n")
        write(tmp_path / name / "segments", "".join(f"{key} {name} {span}\n" for key, span in spans.items()))
    crossing, beside = overlap_between(tmp_path, tmp_path / "train", tmp_path / "test")
    assert crossing.endswith(": b_1 (as a_1)") and beside.endswith("the training set train: b_2")


def test_a_speakers_own_errors_never_choose_its_weight(tmp_path):
    write(tmp_path / "utt2spk", "a_1 a\nb_1 b\nc_1 c\n")
    write(tmp_path / "text", "a_1 x x x x\nb_1 x\nc_1 x\n")
    # Weight 10 is far better for speaker a, and so on the whole; the others prefer 20.
    decodes = {
        (10.0, 0.0): {"a_1": list("xxxx"), "b_1": ["y"]},
        (20.0, 0.0): {"a_1": list("yyyy"), "b_1": ["x"], "c_1": ["x"]},
    }
    tuning.cross_validate(DataDir(tmp_path), decodes, DEFAULT_RULE, tmp_path / "out")
    assert table(tmp_path / "out/hyp") == {"a_1": "y y y y", "b_1": "y", "c_1": ""}
    assert tuning.read_choices(tmp_path / "out") == [(20, 0), (10, 0), (10, 0)]
    tuning.choose_for_all(DataDir(tmp_path), decodes, DEFAULT_RULE, tmp_path / "out")
    assert set(tuning.read_choices(tmp_path / "out")) == {(10, 0)}


def test_scores_written_beside_one_decode_do_not_stay_beside_the_next(tmp_path):
    place = tmp_path / "exp/decode_test"
    first = write(tmp_path / "first/hyp", "a x\n")
    place.parent.mkdir(exist_ok=True)
    place.symlink_to(first.parent)  # as version 0.1.0 left it
    links.link_decode(place, [first])
    write(place / "wer_10", "50")
    links.link_decode(place, [first])
    assert (place / "wer_10").exists() and not (first.parent / "wer_10").exists()
    links.link_decode(place, [write(tmp_path / "second/hyp", "a y\n")])
    assert [path.read_text() for path in place.iterdir()] == ["a y\n"]
    assert len(list(tmp_path.glob("exp/moved-aside/*/*/wer_10"))) == 1


def test_a_weight_at_the_edge_of_its_grid_is_flagged():
    grid = [(10, 0), (12, 0), (14, 0)]
    assert tuning.edge_flags([(12, 0)], grid) == []
    (flag,) = tuning.edge_flags([(12, 0), (14, 0)], grid)
    assert flag.text == "the LM weight chosen for 1 of 2 speakers is 14, the highest tried"


def test_holm_corrects_whole_sets_and_groups_apart():
    groups = [("all", None), ("all", 0.01), ("all", 0.04), ("sex:f", 0.02), ("sex:m", 0.2), ("age:<6", 0.3)]
    found = with_holm([Row("a", "b", "c", group, 1, 0, 0, 0, 1, p=p) for group, p in groups])
    assert [row.p_holm for row in found] == pytest.approx([None, 0.02, 0.04, 0.06, 0.4, 0.4])


def test_runs_keep_each_others_rows_and_old_rows_are_marked(tmp_path):
    target = write(
        tmp_path / "results.tsv", "test\tsystem\twer\ttrain\nt\tbaseline\t9.00\tm\nt\tf3\t8.00\tm\n"
    )

    def add(system, errors, **origin):
        text = tsv(
            [Row("m", "t", system, "all", 100, errors, 0, 0, 1)], "", Origin("s", code="new", **origin)
        )
        merge_results(write(tmp_path / "run.tsv", text), target)

    add("baseline", 7)
    add("vtln", 6)
    add("vtln", 5, set="beam=9")
    add("vtln", 4)
    assert [(row["system"], row["wer"], row["flags"][:12]) for row in rows(target)] == [
        ("f3", "8.00", "earlier-code"),
        ("baseline", "7.00", ""),
        ("vtln", "5.00", ""),
        ("vtln", "4.00", ""),
    ]
    assert [row["wer"] for row in rows(tmp_path / "results.earlier.tsv")] == ["9.00"]


def test_scoring_leaves_out_case_punctuation_and_noise_tags(tmp_path):
    write(tmp_path / "utt2spk", "a s\nb s\n")
    write(tmp_path / "text", "a <noise> The plant, grows. [laughter]\nb <no_signal>\n")
    write(tmp_path / "hyp", "a the plant goes\nb\n")
    assert score_decode(tmp_path, tmp_path) == "%WER 33.33 [ 1 / 3, 0 ins, 0 del, 1 sub ]"
    write(tmp_path / "text", "a <noise>\nb\n")
    with pytest.raises(StepsError, match="no words to score"):
        score_decode(tmp_path, tmp_path)
