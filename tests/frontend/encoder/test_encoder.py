"""Pretrained encoders as front ends, on the real weights of whisper-tiny, against `transformers`."""

import itertools
import json
import shutil
import zipfile

import numpy as np
import pytest
from helpers import (
    ENV,
    archive,
    data_dir,
    error_of,
    features,
    rates,
    skipped_without_hub,
    speech,
    steps,
    table,
    wav,
    write,
)

import steps_py
from steps_py import StepsError, resources
from steps_py.frontend.encoder import inputs
from steps_py.frontend.encoder.config import EncoderConfig
from steps_py.frontend.encoder.hub import download
from steps_py.frontend.encoder.layers import EncoderLayers, windows
from steps_py.frontend.encoder.networks import MOST_FRAMES
from steps_py.frontend.spectral.edits import spectrum_edits

TINY = "openai/whisper-tiny"
SAMPLES = speech("one six nine").astype(np.float32)
STUDY = """
train = ["men"]
test = ["children"]
systems = ["vtln"]
[settings]
feature-type = "encoder"
encoder = "tiny"
encoder-layer = 1
fuse-mfcc = true
projection = "pca"
projection-dim = 4
states = 8
mono-gaussians = 120
beam = 40
align-scale = 0.05
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A folder with the two files of whisper-tiny."""
    with skipped_without_hub():
        steps_py.front_end(feature_type="encoder", encoder=TINY).identity()
    path = tmp_path_factory.mktemp("encoder")
    for name in ("config.json", "model.safetensors"):
        (path / name).symlink_to(download(TINY, name))
    return path


def layers(encoder, **options):
    return EncoderLayers(EncoderConfig(encoder=str(encoder), **options))


def normalized(hidden):
    rows = hidden[0].detach().numpy()
    return (rows - rows.mean(axis=1, keepdims=True)) / np.sqrt(rows.var(axis=1, keepdims=True) + 1e-5)


def reference_libraries():
    torch = pytest.importorskip("torch")
    return torch, pytest.importorskip("transformers")


def test_whisper_is_as_in_transformers_on_its_own_thirty_seconds(folder):
    torch, transformers = reference_libraries()
    samples = np.resize(SAMPLES, 30 * 16000)
    spectra = transformers.WhisperFeatureExtractor()(
        samples / 32768, sampling_rate=16000, return_tensors="pt"
    )
    encoder = transformers.WhisperModel.from_pretrained(folder).encoder.eval()
    with torch.no_grad():
        hidden = encoder(spectra.input_features, output_hidden_states=True).hidden_states
    expected = np.hstack([normalized(hidden[1]), normalized(hidden[3])])
    np.testing.assert_allclose(layers(TINY, encoder_layer="1,3").compute(samples), expected, atol=5e-3)


def test_wav2vec2_is_as_in_transformers(tmp_path):
    torch, transformers = reference_libraries()
    torch.manual_seed(0)
    sizes = {"hidden_size": 64, "num_hidden_layers": 3, "num_attention_heads": 4, "intermediate_size": 96}
    config = transformers.Wav2Vec2Config(**sizes, conv_dim=[32] * 7, initializer_range=0.2)
    model = transformers.Wav2Vec2ForCTC(config).eval()  # the real architecture, small and with random weights
    model.save_pretrained(tmp_path)
    values = transformers.Wav2Vec2FeatureExtractor()(
        SAMPLES / 32768, sampling_rate=16000, return_tensors="pt"
    )
    expected = normalized(model(values.input_values, output_hidden_states=True).hidden_states[2])
    front_end = layers(tmp_path, encoder_layer="2")
    np.testing.assert_allclose(front_end.compute(SAMPLES), expected, atol=5e-3)
    warped = front_end.compute(SAMPLES, warp=0.8)
    assert warped.shape == expected.shape and not np.allclose(warped, expected, atol=0.1)
    with pytest.raises(StepsError, match="cannot take another filter bank"):
        layers(tmp_path, filter_bank="wosa").compute(SAMPLES)


def test_it_runs_without_pytorch_and_writes_kaldis_files(folder, tmp_path):
    env = ENV | {
        "PYTHONPATH": str(
            write(tmp_path / "sitecustomize.py", "import sys; sys.modules['torch'] = None").parent
        )
    }
    scp = write(tmp_path / "wav.scp", f"a {wav(tmp_path / 'a.wav', SAMPLES.astype(np.int16))}\n")
    flags = "--feature-type=encoder", f"--encoder={TINY}", "--encoder-layer=2"
    steps("compute-feats", *flags, f"scp:{scp}", f"ark:{tmp_path}/a.ark", env=env)
    found = archive(tmp_path / "a.ark")["a"]
    assert found.shape == ((len(SAMPLES) + 80) // 160, 384)
    # Our frames lie 5 ms on each side of the network's.
    own = layers(folder, encoder_layer="2").compute(SAMPLES)
    np.testing.assert_allclose(found[20], 0.75 * own[10] + 0.25 * own[11], atol=1e-3)


@pytest.mark.kaldi
def test_jobs_through_kaldis_launcher_give_the_features_of_the_api(folder, tmp_path):
    clips = {"a_1": speech(), "b_1": speech("two")}
    data = data_dir(tmp_path / "data", {key: wav(tmp_path / f"{key}.wav", own) for key, own in clips.items()})
    flags = "--feature-type=encoder", f"--encoder={folder}", "--encoder-layer=1", "--nj=2"
    steps("make-feats", *flags, "--cmd", resources.kaldi_scripts() / "utils/run.pl", data, cwd=tmp_path)
    front_end = steps_py.front_end(feature_type="encoder", encoder=str(folder), encoder_layer="1")
    for key, found in features(data).items():
        np.testing.assert_allclose(found, front_end.compute(clips[key], 16000), atol=1e-4)


def test_lhotse_gets_the_features_of_the_api(folder):
    pytest.importorskip("lhotse", reason="needs the lhotse extra")
    from steps_py.lhotse import StepsConfig, StepsExtractor

    options = {"feature_type": "encoder", "encoder": str(folder), "encoder_layer": "1"}
    extractor = StepsExtractor(StepsConfig(options=options))
    found = extractor.extract(speech().astype(np.float32)[None] / 32768, 16000)
    np.testing.assert_allclose(found, steps_py.front_end(**options).compute(speech(), 16000), atol=1e-4)
    assert found.shape[1] == extractor.feature_dim(16000) == 384


@pytest.mark.parametrize("rate", [16000, 22050, 48000])
@pytest.mark.parametrize("shift_ms", [10, 12.5, 20])
def test_every_length_has_kaldis_number_of_frames(rate, shift_ms):
    shift = round(16 * shift_ms)
    lengths = [*range(rate // 20, rate), *range(3600 * rate, 3600 * rate + 1000)]
    # NumFrames without snip-edges, in feature-window.cc, of as many samples as LinearResample gives.
    expected = [(-(-length * 16000 // rate) + shift // 2) // shift for length in lengths]
    for options in ({"feature_type": "encoder"}, {"snip_edges": False}):
        front_end = steps_py.front_end(frame_shift=shift_ms, **options)
        assert [front_end.num_frames(length / rate) for length in lengths] == expected


@pytest.mark.parametrize("fuse_mfcc", [False, True])
def test_an_utterance_that_ends_half_way_through_a_frame_has_that_frame(folder, fuse_mfcc):
    front_end = steps_py.front_end(
        feature_type="encoder", encoder=folder, encoder_layer=1, fuse_mfcc=fuse_mfcc
    )
    assert len(front_end.compute(SAMPLES[:2320])) == front_end.num_frames(2320 / 16000) == 15
    assert len(front_end.compute(SAMPLES[:2319])) == front_end.num_frames(2319 / 16000)


def test_int8_is_close_to_float32(folder):
    exact, coarse = (layers(folder, encoder_precision=kind).compute(SAMPLES) for kind in ("float32", "int8"))
    assert 0 < (exact - coarse).std() < 0.15


@pytest.mark.parametrize("frames", [1, 199, 1500, 1501, 2800, 2801, 180_000])
def test_windows_cover_every_frame_and_only_neighbours_overlap(frames):
    spans = list(windows(frames))
    assert spans[0][0] == 0 and spans[-1][1] == frames
    assert all(end - first <= MOST_FRAMES for first, end in spans)
    assert all(one[1] - other[0] == 200 for one, other in itertools.pairwise(spans))
    assert all(one[1] <= other[0] for one, other in zip(spans, spans[2:], strict=False))


def test_a_long_recording_has_no_seam(folder):
    tone = 3000 * np.sin(2 * np.pi * 500 * np.arange(40 * 16000) / 16000)
    features = layers(folder, encoder_layer="1").compute(tone)
    steps_between = np.linalg.norm(np.diff(features, axis=0), axis=1)
    (_, end), (first, _) = windows(len(features))
    assert len(features) == 2000
    assert steps_between[first - 20 : end + 20].max() <= 1.1 * steps_between[20 : first - 20].max()


@pytest.mark.parametrize("bank", ["mel", "uniform", "wosa"])
def test_a_warp_moves_a_tone_down_the_bank_and_every_bank_has_one_level(bank):
    config = EncoderConfig(filter_bank=bank).spectral()

    def outputs(samples, warp):
        return inputs.log_mel(samples, 5, 80, config, inputs.whisper_bank(config, 80, warp), []).mean(axis=1)

    low, high = (1000 * np.sin(2 * np.pi * hertz * np.arange(16000) / 16000) for hertz in (2000, 2500))
    assert outputs(high, 0.8).argmax() == outputs(low, 1).argmax() < outputs(high, 1).argmax()
    noise = np.random.default_rng(0).normal(0, 1000, 16000)
    level = (np.log10((1000 / 32768) ** 2 * 150 / 40) + 4) / 4  # the window's energy, over 40 Hz a bin
    assert outputs(noise, 1)[40:78].mean() == pytest.approx(level, abs=0.04)


def test_an_edit_of_the_spectrum_reaches_the_waveform():
    np.testing.assert_allclose(
        inputs.edited_samples(SAMPLES, 700, 9000, [lambda power: 4 * power]), 2 * SAMPLES[700:9000], atol=1
    )
    edits = spectrum_edits(EncoderConfig(pitch_smoothing=True).spectral(), SAMPLES, "a")
    assert not np.allclose(inputs.edited_samples(SAMPLES, 0, len(SAMPLES), edits), SAMPLES, atol=100)


def test_fused_mfccs_are_the_benchmarks_and_alone_take_the_warp(folder):
    fused = steps_py.front_end(feature_type="encoder", encoder=folder, encoder_layer=1, fuse_mfcc=True)
    found = fused.compute_warps(SAMPLES, [1, 0.8], key="a")
    expected = steps_py.front_end("benchmark", snip_edges=False).compute_warps(
        SAMPLES, [1, 0.8], 16000, key="a"
    )
    assert np.array_equal(found[..., :13], expected) and np.array_equal(*found[..., 13:])


def test_a_saved_system_runs_with_its_own_weights_and_no_others(folder, digits, tmp_path):
    work = tmp_path / "work"
    for name in ("men", "children", "local"):
        shutil.copytree(digits / "data" / name, work / "data" / name)
    (work / "tiny").symlink_to(folder)
    steps("study", "--engine=embedded", "--nj=2", f"--work-dir={work}", write(work / "s.toml", STUDY))
    assert rates(work)["vtln", "children"] < 25
    expected = table(work / "exp/men/vtln/decode_children/hyp")
    steps("save-system", work / "exp/men/vtln", tmp_path / "a.zip")
    shutil.rmtree(work)
    with zipfile.ZipFile(tmp_path / "a.zip") as saved:
        assert not any(str(folder).encode() in saved.read(name) for name in saved.namelist())

    paths = tmp_path / "a.zip", digits / "data/children", tmp_path / "out"
    assert "name it with --encoder" in error_of("transcribe", *paths)
    steps("transcribe", f"--encoder={TINY}", *paths)
    assert table(tmp_path / "out/hyp") == expected
    with steps_py.load_system(paths[0], encoder=folder) as system:
        clips = [speech(word, seed=seed) for seed, word in enumerate(["one", "six", "nine"])]
        words = system.align(np.concatenate(clips), 16000, "one six nine", detours=False).words
    starts = np.cumsum([0, *map(len, clips[:-1])])
    loud = [np.flatnonzero(np.abs(clip) > 0.1 * np.abs(clip).max()) for clip in clips]
    middles = [(start + where[[0, -1]].mean()) / 16000 for start, where in zip(starts, loud, strict=True)]
    assert [(word.start + word.end) / 2 for word in words] == pytest.approx(middles, abs=0.1)

    from safetensors.numpy import load_file, save_file

    tensors = {
        name: 1.01 * value
        for name, value in load_file(folder / "model.safetensors").items()
        if "encoder." in name
    }
    save_file(
        tensors,
        write(tmp_path / "other/config.json", (folder / "config.json").read_bytes()).with_name(
            "model.safetensors"
        ),
    )
    assert "needs the weights that it was trained with" in error_of(
        "transcribe", f"--encoder={tmp_path}/other", *paths
    )


def test_a_wrong_folder_or_a_broken_download_is_named(folder, tmp_path):
    def problem(name, **options):
        with pytest.raises(StepsError) as caught:
            layers(name, **options).compute(SAMPLES)
        return str(caught.value)

    assert "is no folder" in problem(tmp_path / "nowhere")
    assert "has no config.json" in problem(tmp_path)
    assert "of type 'bert'" in problem(
        write(tmp_path / "bert/config.json", json.dumps({"model_type": "bert"})).parent
    )
    cut = write(tmp_path / "cut/config.json", (folder / "config.json").read_bytes()).parent
    with open(folder / "model.safetensors", "rb") as stream:
        write(cut / "model.safetensors", stream.read(1 << 20))
    assert "model.safetensors: is damaged or incomplete" in problem(cut)
    assert "has 4" in problem(folder, encoder_layer="5")


def test_with_no_network_the_message_says_how_to_give_a_folder(tmp_path):
    env = ENV | {"HF_HUB_OFFLINE": "1", "HF_HOME": str(tmp_path), "HF_HUB_CACHE": str(tmp_path)}
    said = error_of("compute-feats", "--feature-type=encoder", "scp:a", "ark:b", env=env, cwd=tmp_path)
    assert "cannot download config.json of openai/whisper-base" in said and "--encoder=<folder>" in said
