"""Our features and warps in lhotse's training pipeline."""

import pickle
import random

import numpy as np
import pytest
from helpers import data_dir, features, speech, wav, write

import steps_py
from steps_py import cli
from steps_py.errors import StepsError

lhotse = pytest.importorskip("lhotse", reason="needs the lhotse extra")

from lhotse.dataset import CutMix, K2SpeechRecognitionDataset, OnTheFlyFeatures  # noqa: E402

from steps_py.lhotse import OnTheFlyWarpedFeatures, StepsConfig, StepsExtractor  # noqa: E402

FBANK = {"feature_type": "fbank", "num_mel_bins": 80, "high_freq": -400, "vtln_high": -1000, "dither": 0}


def extractor(**settings):
    return StepsExtractor(StepsConfig(options=FBANK, **settings))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lhotse")
    audio = {
        "a_1": wav(folder / "a.wav", speech("one six")[:12800]),
        "b_1": wav(folder / "b.wav", speech("nine two", scale=1.25, f0=250)[:11200]),
    }
    write(data_dir(folder / "data", audio) / "spk2warp", "a 1.04\nb 0.8\n")
    steps_py.make_feats(folder / "data", **FBANK, snip_edges=False)
    return folder / "data"


@pytest.fixture(scope="module")
def cuts(data):
    assert cli.main(["export-lhotse", str(data), str(data.parent / "out")]) == 0
    manifests = (data.parent / f"out/{name}.jsonl.gz" for name in ("recordings", "supervisions"))
    return lhotse.CutSet.from_manifests(*map(lhotse.load_manifest, manifests)).to_eager()


def store(cuts, chosen, folder):
    return cuts.compute_and_store_features(chosen, folder, storage_type=lhotse.NumpyFilesWriter).to_eager()


def inputs(cuts, **options):
    batch = K2SpeechRecognitionDataset(return_cuts=True, **options)[cuts]
    found = batch["supervisions"]
    return {
        cut.supervisions[0].id: batch["inputs"][row, :frames].numpy()
        for cut, row, frames in zip(found["cut"], found["sequence_idx"], found["num_frames"], strict=True)
    }


def test_lhotses_scale_gives_its_own_filter_banks_and_the_default_stays(cuts):
    theirs = cuts[0].compute_features(lhotse.Fbank())
    np.testing.assert_allclose(cuts[0].compute_features(extractor(scale="lhotse")), theirs, atol=0.02)
    assert np.median(cuts[0].compute_features(extractor()) - theirs) == pytest.approx(20.794, abs=0.01)
    with pytest.raises(StepsError, match="log filter banks"):
        StepsExtractor(StepsConfig(scale="lhotse"))


@pytest.mark.parametrize(
    "combine",
    [lambda a, b: a.mix(b, 0.2, snr=10), lambda a, b: a.append(b), lambda a, b: a.pad(1, direction="left")],
)
def test_stored_filter_banks_mix_as_lhotses_own_do(tmp_path, cuts, combine):
    ours = combine(*store(cuts, extractor(scale="lhotse"), tmp_path / "ours"))
    theirs = combine(*store(cuts, lhotse.Fbank(), tmp_path / "theirs"))
    np.testing.assert_allclose(ours.load_features(), theirs.load_features(), atol=0.02)


def test_cutmix_adds_to_stored_features_in_a_dataset(tmp_path, cuts):
    stored = store(cuts, extractor(), tmp_path)
    clean = inputs(stored)
    noisy = inputs(
        stored, cut_transforms=[CutMix(stored.drop_supervisions(), snr=(10, 10), p=1.0, preserve_id=True)]
    )
    for key, matrix in clean.items():
        assert (noisy[key] >= matrix - 1e-4).all()
        assert 1.03 < np.exp(noisy[key]).sum() / np.exp(matrix).sum() < 1.3


def test_cepstra_are_appended_but_never_added(tmp_path, cuts):
    a, b = store(cuts, StepsExtractor(StepsConfig("benchmark")), tmp_path)
    expected = np.vstack([cut.load_features() for cut in (a, b, a)])
    np.testing.assert_array_equal(a.append(b).append(a).load_features(), expected)
    for mixed in (a.mix(b), a.append(b, snr=0)):
        with pytest.raises(StepsError, match="only log filter banks"):
            mixed.load_features()


def test_exported_warps_reach_a_dataset_as_make_feats_applies_them(tmp_path, data, cuts):
    on_the_fly = inputs(cuts, input_strategy=pickle.loads(pickle.dumps(OnTheFlyWarpedFeatures(extractor()))))
    stored = inputs(extractor().store_cuts(cuts, tmp_path))
    unwarped = inputs(cuts, input_strategy=OnTheFlyFeatures(extractor()))
    for key, expected in features(data).items():
        np.testing.assert_allclose(on_the_fly[key], expected, atol=1e-3)
        np.testing.assert_allclose(stored[key], expected, atol=1e-3)
        assert abs(unwarped[key] - expected).max() > 1


def test_two_speakers_in_one_cut_each_keep_their_warp(data, cuts):
    found, expected = extractor().extract_cut(cuts[0].append(cuts[1])), features(data)
    np.testing.assert_allclose(found[:78], expected["a_1"][:78], atol=1e-3)
    np.testing.assert_allclose(found[82:], expected["b_1"][2:], atol=1e-3)


@pytest.mark.parametrize(("strategy", "warp"), [(OnTheFlyWarpedFeatures, 0.8), (OnTheFlyFeatures, 1)])
def test_random_warps_multiply_the_speakers_and_follow_the_seed(cuts, strategy, warp):
    child = cuts.subset(last=1)
    fixed = (StepsExtractor(StepsConfig(options=FBANK | {"vtln_warp": warp * by})) for by in (0.9, 1, 1.1))
    candidates = [child[0].compute_features(one) for one in fixed]
    chosen = lhotse.features.FeatureExtractor.from_dict(extractor(random_warps="0.9:1.1:0.1").to_dict())

    def draws(seed):
        random.seed(seed)
        batches = [inputs(child, input_strategy=strategy(chosen))["b_1"] for _ in range(10)]
        return [[np.allclose(one, other, atol=1e-3) for other in candidates].index(True) for one in batches]

    assert set(draws(0)) == {0, 1, 2}
    assert draws(0) == draws(0) != draws(1)


def test_a_knee_too_high_for_a_childs_warp_is_named(cuts):
    with pytest.raises(StepsError, match=r"cut b_1.*a lower --vtln-high"):
        StepsExtractor(StepsConfig(options=FBANK | {"vtln_high": -500})).extract_cut(cuts[1])
