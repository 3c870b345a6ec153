"""Both engines up the ladder, and each on the other's files."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import agreement, archive, error_of, kaldi, steps, stock_recipe, table, write

from steps_py.acoustic.model import fmllr
from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.scorer import Scorer
from steps_py.engines.kaldi.shell import run_binary
from steps_py.engines.kaldi.training import _lda_dim
from steps_py.errors import StepsError
from steps_py.features.pipeline import FeatureReader, Pipeline
from steps_py.io import ark
from steps_py.io.ark import read_alignments

RUNGS = ["mono", "tri", "lda", "sat"]


def decode(engine, model, data, out, *flags, graph=None):
    done = steps(
        "decode",
        f"--engine={engine}",
        "--nj=2",
        "--beam=30",
        *flags,
        model,
        graph or model / "graph",
        data,
        out,
    )
    return table(out / "hyp"), done.stderr


def wer(data, out):
    return float(steps("score", data, out).stdout.split()[1])


@pytest.mark.parametrize("rung", RUNGS)
def test_each_rung_recognizes_matched_speech(digit_features, ladder, engine, rung, tmp_path):
    decode(engine, ladder / rung, digit_features / "men_test", tmp_path, "--fmllr=auto")
    assert wer(digit_features / "men_test", tmp_path) < 10


@pytest.mark.kaldi
@pytest.mark.parametrize("rung", RUNGS)
def test_either_engine_decodes_either_engines_model(digit_features, ladder, rung, tmp_path):
    found = [
        decode(name, ladder / rung, digit_features / "men_test", tmp_path / name)[0]
        for name in ("kaldi", "embedded")
    ]
    assert agreement(*found) >= 0.98


@pytest.mark.kaldi
def test_kaldi_validates_the_lang(ladder, tmp_path):
    assert "SUCCESS" in kaldi("utils/validate_lang.pl", ladder / "lang", cwd=stock_recipe(tmp_path)).stdout


@pytest.mark.kaldi
def test_stock_scripts_carry_on_from_our_directories(digit_features, ladder, tmp_path):
    stock_recipe(tmp_path)
    for source in (
        ladder / "tri",
        ladder / "tri_ali",
        ladder / "sat",
        ladder / "lang",
        digit_features / "men",
        digit_features / "men_test",
    ):
        shutil.copytree(source, tmp_path / source.name)
    flags = "--nj", 2, "--skip-scoring", "true"
    kaldi("steps/decode.sh", *flags, "tri/graph", "men_test", "tri/decode", cwd=tmp_path)
    kaldi("steps/decode_fmllr.sh", *flags, "sat/graph", "men_test", "sat/decode", cwd=tmp_path)
    words = {number: word for word, number in table(tmp_path / "lang/words.txt").items()}
    for model in ("tri", "sat"):
        best = kaldi(
            "lattice-best-path",
            "--lm-scale=13",
            f"ark:gunzip -c {model}/decode/lat.*.gz|",
            "ark,t:-",
            cwd=tmp_path,
        )
        lines = ([key, *map(words.get, ids)] for key, *ids in map(str.split, best.stdout.splitlines()))
        write(tmp_path / model / "decode/hyp", "\n".join(map(" ".join, lines)))
        assert wer(tmp_path / "men_test", tmp_path / model / "decode") < 10
    kaldi("steps/train_deltas.sh", "--num-iters", 3, 110, 300, "men", "lang", "tri_ali", "next", cwd=tmp_path)
    assert Model.load(tmp_path / "next/final.mdl").gmm.dim == 39


@pytest.fixture
def aligned(digit_features, ladder, tmp_path):
    """The triphone model, and one speaker's frames as Kaldi computes them, with their alignment."""
    reader, alignments = FeatureReader(digit_features / "men"), ark.read_alignments(ladder / "tri_ali")
    keys, data = next(iter(reader.data.spk2utt.values())), reader.data.path
    normalized = (
        f"ark:apply-cmvn --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp scp:{data}/feats.scp ark:- |"
    )
    kaldi("add-deltas", normalized, f"ark:{tmp_path}/deltas")
    frames, pipeline = (
        np.concatenate([archive(tmp_path / "deltas")[key] for key in keys]),
        Pipeline.load(ladder / "tri"),
    )
    ours = np.concatenate([pipeline.expand(matrix) for _, _, matrix in reader.normalized(pipeline, keys)])
    np.testing.assert_allclose(ours, frames, atol=1e-3)
    ark.write_archive(tmp_path / "feats", [("all", frames)])
    return ladder / "tri/final.mdl", frames, np.concatenate([alignments[key] for key in keys])


@pytest.mark.kaldi
def test_likelihoods_match_gmm_compute_likes(aligned, tmp_path):
    path, frames, _ = aligned
    kaldi("gmm-compute-likes", path, "ark:feats", "ark:likes", cwd=tmp_path)
    kaldi("gmm-copy", "--binary=false", path, "text.mdl", cwd=tmp_path)
    for model in (path, tmp_path / "text.mdl"):
        found = Scorer(Model.load(model).gmm).likelihoods(frames)
        np.testing.assert_allclose(found, archive(tmp_path / "likes")["all"], rtol=1e-4, atol=1e-2)


@pytest.mark.kaldi
@pytest.mark.parametrize("kind", ["full", "diag", "offset"])
def test_fmllr_matches_gmm_est_fmllr(aligned, tmp_path, kind):
    path, frames, ids = aligned
    model = Model.load(path)
    weights = np.where(model.transitions.phone[ids] == 1, 0.01, 1.0)
    write(
        tmp_path / "post", "all " + " ".join(f"[ {i} {w} ]" for i, w in zip(ids, weights, strict=True)) + "\n"
    )
    kaldi(
        "gmm-est-fmllr",
        f"--fmllr-update-type={kind}",
        path,
        "ark:feats",
        "ark:post",
        "ark:trans",
        cwd=tmp_path,
    )
    stats = fmllr.FmllrStats.gather(
        Scorer(model.gmm), frames, fmllr.identity(39), model.transitions.pdf[ids], weights
    )
    ours = fmllr.estimate(stats, kind, fmllr.blocks_of(kind, np.arange(39), 13))
    np.testing.assert_allclose(ours, archive(tmp_path / "trans")["all"], atol=5e-3)


def test_warps_follow_the_true_formant_scale(digit_features, ladder, engine, tmp_path):
    data = shutil.copytree(digit_features / "children", tmp_path / "data")
    paths, found = (f"--engine={engine}", "--beam=30", ladder / "tri", ladder / "tri/graph", data), {}
    for search in ("fast", "full"):
        steps(
            "estimate-warps",
            f"--warp-search={search}",
            "--warp-grid=0.66:1.1:0.04",
            *paths,
            tmp_path / search,
        )
        found[search] = np.array(list(table(tmp_path / search / "spk2warp").values()), float)
    np.testing.assert_allclose(found["fast"], found["full"], atol=0.041)
    np.testing.assert_allclose(
        found["fast"], 1 / np.array(list(table(data / "spk2true_scale").values()), float), atol=0.05
    )
    assert (
        "grid's edge"
        in steps("estimate-warps", "--warp-grid=0.9:1.1:0.05", *paths, tmp_path / "narrow").stderr
    )

    decode(engine, ladder / "tri", data, tmp_path / "plain")
    shutil.copy(tmp_path / "fast/spk2warp", data)
    steps("make-feats", "--config=benchmark", data)
    steps("compute-cmvn", data)
    decode(engine, ladder / "tri", data, tmp_path / "warped")
    assert wer(data, tmp_path / "warped") < wer(data, tmp_path / "plain") / 2


def test_a_truncated_mdl_decodes_as_truncation_does(digit_features, ladder, engine, tmp_path):
    data = shutil.copytree(digit_features / "children", tmp_path / "data")
    expected, _ = decode(
        engine, ladder / "tri", data, tmp_path / "a", "--truncate=6", f"--lm-weight={13 / (6 / 13) ** 0.5}"
    )
    steps("truncate-model", 6, ladder / "tri", tmp_path / "short")
    steps("make-feats", "--config=benchmark", "--num-ceps=6", data)
    steps("compute-cmvn", data)
    assert (
        agreement(
            decode(engine, tmp_path / "short", data, tmp_path / "b", graph=ladder / "tri/graph")[0], expected
        )
        == 1
    )
    assert "LDA mixes" in error_of("truncate-model", 6, ladder / "lda", tmp_path / "no")


def test_lengths_and_pitch_targets_by_hand(digit_features, ladder, engine, tmp_path):
    paths = f"--engine={engine}", ladder / "tri", ladder / "tri/graph", digit_features / "children", tmp_path
    steps("estimate-lengths", *paths)
    steps("estimate-pitch", *paths)
    assert np.median(list(map(int, table(tmp_path / "utt2ceps").values()))) < 8
    assert np.median(list(map(float, table(tmp_path / "utt2pitch").values()))) in range(70, 251)
    found, _ = decode(
        engine, ladder / "tri", digit_features / "children", tmp_path, f"--lengths={tmp_path}/utt2ceps"
    )
    assert found.keys() == table(tmp_path / "utt2ceps").keys()


def test_trouble_is_reported_and_the_run_goes_on(digit_features, ladder, engine, tmp_path):
    source, data = digit_features / "men", tmp_path / "data"
    audio, text = table(source / "wav.scp"), table(source / "text")
    # 1_2 sorts after 13_1, though speaker 1 sorts before speaker 13.
    old = {f"{(1, 13)[n % 2]}_{n}": key for n, key in enumerate(audio)} | {"brief_1": min(audio)}
    words = {key: text[old[key]] for key in old} | {
        "1_2": text[old["1_2"]] + " umpteen",
        "13_1": "seven " * 200,
    }
    write(data / "wav.scp", (source / "wav.scp").read_text())
    write(
        data / "segments", "".join(f"{key} {old[key]} 0 {0.04 if key == 'brief_1' else -1}\n" for key in old)
    )
    write(data / "utt2spk", "".join(f"{key} {key.split('_')[0]}\n" for key in old))
    write(data / "text", "".join(f"{key} {value}\n" for key, value in words.items()))
    steps("make-feats", "--config=benchmark", data)
    steps("compute-cmvn", data)
    said = steps(
        "train", f"--engine={engine}", "--gaussians=150", data, ladder / "lang", tmp_path / "mono"
    ).stderr
    assert "umpteen" in said and "1_2" in said
    assert {"13_1", "brief_1"} <= set(
        (tmp_path / "mono/unaligned_utts").read_text().split()
    ) and "13_1" in said
    found, said = decode(engine, ladder / "tri", data, tmp_path / "decode", "--fmllr=auto")
    assert "little speech" in said and "brief" in said
    assert found.keys() == old.keys()
    assert table(tmp_path / "decode/spk2fmllr")["1"].split()[0] in ("full", "block")


def test_an_arpa_file_and_a_trained_ngram(digit_features, ladder, engine, tmp_path):
    steps("train-lm", "--order=3", digit_features / "men/text", tmp_path / "lm.arpa")
    write(
        tmp_path / "windows.arpa", (tmp_path / "lm.arpa").read_text().replace("\n", "\r\n").encode("utf-16")
    )
    paths = ladder / "lang", ladder / "tri", tmp_path / "graph"
    steps("make-graph", f"--engine={engine}", f"--grammar={tmp_path}/windows.arpa", *paths)
    decode(engine, ladder / "tri", digit_features / "men_test", tmp_path / "decode", graph=tmp_path / "graph")
    assert wer(digit_features / "men_test", tmp_path / "decode") < 10
    write(tmp_path / "cut.arpa", (tmp_path / "lm.arpa").read_text()[:300])
    assert "cut.arpa" in error_of(
        "make-graph", f"--engine={engine}", f"--grammar={tmp_path}/cut.arpa", *paths
    )


def test_the_alignment_scale_and_beams_decide_what_aligns(ladder, digit_features, engine, tmp_path):
    def aligned(*flags):
        paths = digit_features / "children", ladder / "lang", ladder / "mono", tmp_path
        steps("align", f"--engine={engine}", "--nj=1", *flags, *paths)
        return len(read_alignments(tmp_path))

    sharp = "--align-scale=1"
    assert (
        aligned(sharp) < aligned(sharp, "--align-retry-beam=1e5") == aligned(sharp, "--align-beam=1e4") == 30
    )


def test_a_model_keeps_several_delta_options(digit_features, ladder, engine, tmp_path):
    flags, inputs = (f"--engine={engine}", "--nj=2"), (digit_features / "men_test", ladder / "lang")
    deltas = "--delta-order=1", "--delta-truncate=5"
    steps("train", *flags, *deltas, "--gaussians=100", *inputs, tmp_path / "mono")
    assert (tmp_path / "mono/delta_opts").read_text().split() == ["--delta-order=1", "--truncate=5"]
    steps("align", *flags, *inputs, tmp_path / "mono", tmp_path / "ali")
    assert not (tmp_path / "ali/unaligned_utts").exists()


def test_kaldi_is_asked_for_no_more_lda_dimensions_than_its_states_give(ladder, caplog):
    stage = SimpleNamespace(source=ladder / "tri")
    states = len(Model.load(ladder / "tri/final.mdl").gmm.offsets) - 1
    assert _lda_dim(stage, states - 1) == states - 1 and not caplog.text
    assert _lda_dim(stage, states) == states - 1 and f"--lda-dim={states}, but" in caplog.text


@pytest.mark.kaldi
@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("kill -9 $$", "it was stopped by signal 9, and gave no reason"),
        ("exit 3", "it ended with status 3, and gave no reason"),
        ("echo no room >&2; exit 3", "no room"),
    ],
)
def test_a_program_that_fails_has_a_cause_even_if_it_gave_none(script, cause, tmp_path):
    with pytest.raises(StepsError, match=f"^sh failed: {cause}$"):
        run_binary(["sh", "-c", script], tmp_path)
