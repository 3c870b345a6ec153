"""A front end that is not spectral, from training to TextGrids."""

import shutil
from pathlib import Path

import kaldiio
import numpy as np
import pytest
from conftest import build_once
from helpers import ENV, error_of, features, rates, speech, steps, table, wav, write

import steps_py
from steps_py import StepsError
from steps_py.acoustic.model.lda import ClassStats
from steps_py.decoding.adaptation import choose_kind
from steps_py.system.spec import SystemSpec

CODE = Path(__file__).with_name("wide_front_end.py")
NETWORK = f"{CODE}:Network"
STUDY = f"""
train = ["men"]
test = ["men_test"]
systems = ["pca", "lda-first+vtln+fmllr"]
[settings]
config = "benchmark"
feature-type = "{NETWORK}"
projection-dim = 12
states = 6
mono-gaussians = 100
beam = 30
mean-prior = 50
warp-grid = "0.9:1.1:0.1"
[parts]
pca = {{ projection = "pca" }}
lda-first = {{ projection = "lda", train-copies = "0.9" }}
"""


def with_weights(folder, seed=0):
    """The environment in which the front end finds its weights."""
    folder.mkdir(exist_ok=True)
    if not (folder / "weights.npy").exists():
        np.save(folder / "weights.npy", np.random.default_rng(seed).normal(0, 0.12, (63, 256)))
    return ENV | {"NETWORK_WEIGHTS": str(folder / "weights.npy")}


@pytest.fixture(scope="module")
def work(digits):
    def build(work):
        for name in ("men", "men_test", "local"):
            shutil.copytree(digits / "data" / name, work / "data" / name)
        options = {"env": with_weights(work), "cwd": work}
        steps("study", "--engine=embedded", "--nj=1", write(work / "s.toml", STUDY), **options)
        (work / "calls").rename(work / "calls_of_the_study")
        steps("save-system", "exp/men/lda-first+vtln+fmllr", "wide.zip", **options)

    return build_once(digits / "wide", build)


def test_it_is_projected_and_trained_on(work):
    assert max(rates(work).values()) < 15
    assert kaldiio.load_mat(str(next(work.glob("exp/cache/projection-*/projection.mat")))).shape == (12, 256)
    data = work / "exp/men/pca/data_men_test"
    assert {matrix.shape[1] for matrix in features(data).values()} == {12}
    assert (work / "exp/men/pca/model/frame_shift").read_text() == "0.02\n"


def test_it_runs_once_for_each_utterance_and_warp(work):
    calls = (work / "calls_of_the_study").read_text().splitlines()
    men, tests = (len(table(work / "data" / name / "utt2spk")) for name in ("men", "men_test"))
    assert len(calls) == len(set(calls)) and 2 * men + tests < len(calls) <= 2 * men + 3 * tests


def test_a_saved_one_transcribes_and_aligns_at_the_right_times(work, tmp_path):
    clips = [speech(word, 8000, seed=seed) for seed, word in enumerate(["one", "six", "nine", "four"])]
    write(wav(tmp_path / "a.wav", np.concatenate(clips), 8000).with_suffix(".txt"), "one six nine four")
    ends = np.cumsum([0, *map(len, clips)]) / 8000
    for command in ("transcribe", "force-align"):
        paths = work / "wide.zip", tmp_path / "a.wav", tmp_path / command
        steps(command, "--nj=1", f"--feature-type={NETWORK}", *paths, env=with_weights(work))
        rows = [line.split() for line in (tmp_path / command / "words.ctm").read_text().splitlines()]
        assert [row[4] for row in rows] == ["one", "six", "nine", "four"]
        middles = [float(row[2]) + float(row[3]) / 2 for row in rows]
        assert middles == pytest.approx((ends[:-1] + ends[1:]) / 2, abs=0.1)
    said = error_of(command, f"--feature-type={NETWORK}", *paths, env=with_weights(tmp_path, seed=1))
    assert "needs the weights that it was trained with" in said


@pytest.mark.parametrize(
    ("settings", "method"),
    [
        ({"truncate": "6"}, "truncation"),
        ({"adaptive": "true"}, "truncation"),
        ({"vtln-gap": "missing", "imputation": "auto", "warp": "fast"}, "missing-data decoding"),
        ({"filter-bank": "wosa"}, "--filter-bank"),
        ({"rate-search": "true"}, "speaking-rate normalization"),
        ({"train-copies": "0.9@250"}, "training copies with another pitch"),
        ({"feature-type": f"{CODE}:NoWarp", "warp": "f3"}, "VTLN"),
        ({"feature-type": "mfcc", "projection": "pca", "projection-dim": "9", "truncate": "6"}, "truncation"),
    ],
)
def test_a_method_that_it_cannot_take_is_refused_by_name(settings, method):
    with pytest.raises(StepsError, match=f"cannot (take|do) {method}"):
        SystemSpec.parse("a", {"feature-type": NETWORK} | settings)


def test_a_stage_refuses_such_a_method_too(work, tmp_path):
    system = work / "exp/men/pca"
    paths = system / "model", system / "graph_men_test", system / "data_men_test", tmp_path
    assert "cannot take truncation" in error_of("decode", "--truncate=6", *paths, env=with_weights(work))


def test_a_wrong_frame_shift_is_caught(tmp_path, monkeypatch):
    monkeypatch.setenv("NETWORK_WEIGHTS", with_weights(tmp_path)["NETWORK_WEIGHTS"])
    with pytest.raises(StepsError, match=r"frame_shift is 0\.01 s"):
        steps_py.front_end(feature_type=f"{CODE}:WrongShift").compute(speech("one six nine", 8000))


@pytest.mark.parametrize(
    "options", [{}, {"htk_compat": True}, {"feature_type": "fbank", "use_energy": True, "htk_compat": True}]
)
def test_the_loudness_column_is_the_one_that_follows_the_level(options):
    front_end = steps_py.front_end("benchmark", dither=0, **options)
    samples = speech("six", 8000).astype(float)
    change = (front_end.compute(4 * samples) - front_end.compute(samples)).mean(axis=0)
    assert change[front_end.loudness_column] == pytest.approx(change.max(), abs=1e-3) and change.max() > 2
    assert steps_py.front_end(feature_type="fbank").loudness_column is None


def test_thresholds_are_in_seconds():
    assert choose_kind("auto", 500, True, frame_shift=0.02) == choose_kind("auto", 1000, True) == "block"
    assert choose_kind("auto", 500, True) == "diag"


def test_pca_is_that_of_the_singular_values():
    rng = np.random.default_rng(0)
    frames = rng.normal(size=(500, 6)) @ rng.normal(size=(6, 6)) * [1, 10, 100, 1, 1, 1] + 50
    rows = ClassStats.gather(frames, np.zeros(500, int), 1).centred().pca(3)
    standardized = (frames - frames.mean(axis=0)) / frames.std(axis=0)
    expected = standardized @ np.linalg.svd(standardized, full_matrices=False)[2][:3].T
    np.testing.assert_allclose(abs((frames - frames.mean(axis=0)) @ rows.T), abs(expected), atol=1e-3)
