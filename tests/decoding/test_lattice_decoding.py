"""Failed searches and lattices on both engines, and Kaldi's own tools on our decode directories."""

import logging
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import ENGINES, agreement, kaldi, stock_recipe, table, write

from steps_py.acoustic.lattice.confidence import word_confidences
from steps_py.acoustic.lattice.files import read_lattices
from steps_py.acoustic.model.acoustic_model import Model
from steps_py.decoding import rescore
from steps_py.decoding.decode import DecodeRequest, decode
from steps_py.decoding.options import AdaptOptions, ScoringOptions, SearchOptions
from steps_py.decoding.recognizer import RecognizerSetup
from steps_py.errors import StepsError
from steps_py.io import ark
from steps_py.jobs import Jobs

# The models are the embedded engine's; `searcher` is the engine that decodes with them.
pytestmark = pytest.mark.parametrize("engine", ["embedded"], indirect=True, scope="session")
on_both = pytest.mark.parametrize("searcher", ENGINES)
LATTICES = "ark:gunzip -c decode/lat.*.gz|"


@pytest.fixture
def run(ladder, digit_features):
    """Decode the children, whom the men's models fit badly, so that searches fail and lattices are deep."""

    def decode_into(out, searcher="embedded", rung="tri", nj=1, task=(), **search):
        setup = RecognizerSetup(searcher, ladder / rung, ladder / rung / "graph", SearchOptions(**search))
        decode(replace(DecodeRequest(setup, digit_features / "children"), **dict(task)), out, Jobs(nj))
        return table(out / "hyp")

    return decode_into


def spelt(lang, archive_text):
    words = {number: word for word, number in table(lang / "words.txt").items()}
    return {key: " ".join(map(words.get, ids)) for key, *ids in map(str.split, archive_text.splitlines())}


@on_both
def test_a_failed_search_is_widened_and_else_listed(run, searcher, tmp_path):
    narrow = {"beam": 1.0, "min_active": 0}
    found = run(tmp_path, searcher, retries=0, **narrow)
    lost = (tmp_path / "undecoded_utts").read_text().split()
    assert 0 < len(lost) < len(found)
    assert set(lost) == {key for key, words in found.items() if not words}
    assert table(tmp_path / "failed_searches") == dict.fromkeys(lost, "1")
    assert all(run(tmp_path, searcher, retries=10, **narrow).values())
    assert not (tmp_path / "undecoded_utts").exists() and not (tmp_path / "failed_searches").exists()


def test_first_passes_take_the_users_beam_unless_given_their_own(run, tmp_path):
    settings = {
        "task": {"adaptation": AdaptOptions(fmllr="diag")},
        "beam": 200.0,
        "min_active": 0,
        "retries": 0,
    }
    run(tmp_path, **settings)
    assert not (tmp_path / "failed_searches").exists()
    run(tmp_path, first_beam=1.0, **settings)
    assert table(tmp_path / "failed_searches") and not (tmp_path / "undecoded_utts").exists()
    with pytest.raises(StepsError, match="--first-max-active=100 must be"):
        SearchOptions(first_max_active=100)


@on_both
def test_rescoring_gives_what_decoding_at_those_weights_gives(run, searcher, ladder, tmp_path):
    lengths = "".join(f"{key} {4 + n % 10}\n" for n, key in enumerate(run(tmp_path / "keys")))
    settings = {"task": {"lengths": write(tmp_path / "utt2ceps", lengths)}, "beam": 100.0}
    own = run(tmp_path / "decode", searcher, insertion_penalty=1.0, lattice_beam=12.0, **settings)
    other = run(tmp_path / "other", lm_weight=18.0, insertion_penalty=4.0, **settings)
    assert own != other
    outs = {(13.0, 1.0): tmp_path / "same", (18.0, 4.0): tmp_path / "heavier"}
    rescore.rescore(tmp_path / "decode", ladder / "tri/graph", outs)
    assert (table(tmp_path / "same/hyp"), table(tmp_path / "heavier/hyp")) == (own, other)
    assert ark.read_alignments(tmp_path / "heavier").keys() == own.keys()
    words = rescore.best_words(tmp_path / "heavier", ladder / "tri/graph", outs)[13.0, 1.0]
    assert {key: " ".join(each) for key, each in words.items()} == own
    with pytest.raises(StepsError, match="--lattice-beam"):
        rescore.rescore(tmp_path / "other", ladder / "tri/graph", outs)


@pytest.mark.kaldi
def test_kaldis_programs_read_our_lattices_as_we_do(run, ladder, tmp_path):
    truncated = {"scoring": ScoringOptions(truncate=9)}
    found = run(tmp_path / "decode", task=truncated, beam=30.0, lattice_beam=6.0)
    lattices, scale = dict(read_lattices(tmp_path / "decode")), f"--acoustic-scale={1 / 13}"
    assert (
        spelt(ladder / "lang", kaldi("lattice-best-path", scale, LATTICES, "ark,t:-", cwd=tmp_path).stdout)
        == found
    )

    lines = kaldi("lattice-to-post", scale, LATTICES, "ark,t:-", cwd=tmp_path).stdout.splitlines()
    ids = len(Model.load(ladder / "tri/final.mdl").transitions.pdf)
    for key, text in (line.split(None, 1) for line in lines):
        difference = np.zeros((lattices[key].num_frames, ids))
        for row, entries in zip(difference, text.replace("[", "").split("]"), strict=False):
            row[list(map(int, entries.split()[::2]))] = list(map(float, entries.split()[1::2]))
        frames, own, weights = lattices[key].frame_posteriors(13)
        difference[frames, own] -= weights
        assert np.abs(difference).max() < 1e-3

    flags = scale, "--decode-mbr=false", "--confidence-digits=4"
    rows = map(
        str.split, kaldi("lattice-to-ctm-conf", *flags, LATTICES, "-", cwd=tmp_path).stdout.splitlines()
    )
    words, confidences = zip(*((int(row[4]), float(row[5])) for row in rows), strict=True)
    best = {key: lattice.best_path(13).words for key, lattice in lattices.items()}
    assert np.concatenate(list(best.values())).tolist() == list(words)
    ours = [word_confidences(lattices[key], own, 13) for key, own in best.items()]
    np.testing.assert_allclose(np.concatenate(ours), confidences, atol=0.01)
    assert min(confidences) < 0.7


@pytest.mark.kaldi
def test_stock_scripts_score_rescore_and_time_our_decode(run, ladder, digit_features, tmp_path):
    stock_recipe(tmp_path)
    shutil.copytree(ladder / "tri", tmp_path / "tri")
    (tmp_path / "data").symlink_to(digit_features / "children")
    found = run(tmp_path / "tri/decode", nj=2, beam=30.0, lattice_beam=6.0)
    weight, inputs = ("--min-lmwt", 13, "--max-lmwt", 13), ("data", "tri/graph", "tri/decode")
    kaldi(
        "steps/score_kaldi.sh",
        *weight,
        "--word-ins-penalty",
        "0.0",
        "--stats",
        "false",
        *inputs,
        cwd=tmp_path,
    )
    assert agreement(table(tmp_path / "tri/decode/scoring_kaldi/penalty_0.0/13.txt"), found) == 1

    kaldi("steps/get_ctm.sh", *weight, *inputs, cwd=tmp_path)
    rows = [line.split() for line in (tmp_path / "tri/decode/score_13/data.ctm").read_text().splitlines()]
    assert {key: " ".join(row[4] for row in rows if row[0] == key) for key in found} == found

    # The script rebuilds all graph costs, so the same grammar must change nothing.
    folders = "tri/graph", "tri/graph", "data", "tri/decode", "tri/again"
    kaldi("steps/lmrescore.sh", "--skip-scoring", "true", *folders, cwd=tmp_path)
    (tmp_path / "text").mkdir()
    kaldi("lattice-copy", "ark:gunzip -c tri/again/lat.*.gz|", "ark,t:|gzip -c >text/lat.1.gz", cwd=tmp_path)
    for folder in ("tri/again", "text"):
        again = rescore.best_words(tmp_path / folder, ladder / "tri/graph", [(13, 0)])[13, 0]
        assert {key: " ".join(words) for key, words in again.items()} == found


@pytest.mark.kaldi
def test_the_kaldi_engine_runs_stock_scripts_and_the_embedded_one_agrees(
    run, digit_features, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(logging.getLogger("steps_py"), "handlers", [caplog.handler])
    caplog.set_level(logging.INFO, "steps_py")
    twice = AdaptOptions(fmllr="full", fmllr_passes=2, fmllr_lattice_beam=4.0)
    task = {"data": digit_features / "men_test", "adaptation": twice}
    stock = run(tmp_path / "stock", "kaldi", "sat", task=task, beam=30.0, insertion_penalty=0.5)
    assert "through steps/decode_fmllr.sh" in caplog.text
    assert (
        agreement(
            run(tmp_path / "ours", "embedded", "sat", task=task, beam=30.0, insertion_penalty=0.5), stock
        )
        > 0.9
    )
    assert {line.split()[0] for line in table(tmp_path / "stock/spk2fmllr").values()} == {"full"}

    task = {"data": digit_features / "men_test", "transforms": tmp_path / "stock"}
    again = run(tmp_path / "again", "kaldi", "sat", nj=2, task=task, beam=30.0, insertion_penalty=0.5)
    assert "through steps/decode.sh" in caplog.text
    assert agreement(again, stock) > 0.9
