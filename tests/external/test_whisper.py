"""Whisper's decoder: the models that it takes, and that its words are the same each time."""

import json

import ml_dtypes
import numpy as np
import pytest
from helpers import SHARED, skipped_without_hub, write
from safetensors.numpy import load_file, save_file

import steps_py
from steps_py.errors import StepsError
from steps_py.external import whisper
from steps_py.external.whisper_conversion import converted
from steps_py.external.whisper_tokens import Vocabulary, read_tokenizer
from steps_py.frontend.encoder.hub import download

pytest.importorskip("ctranslate2")
TINY = "openai/whisper-tiny"


@pytest.fixture(scope="module")
def files():
    with skipped_without_hub():
        return {name: download(TINY, name) for name in ("config.json", "model.safetensors", "tokenizer.json")}


@pytest.fixture(scope="module")
def sentence():
    return steps_py.read_audio(SHARED / "data/timit-sample/dr1-mcpm0/sa1.flac")[0]


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("base.en", "openai/whisper-base.en"),
        ("large-v3", "openai/whisper-large-v3"),
        ("large-v1", "openai/whisper-large"),
        ("turbo", "openai/whisper-large-v3-turbo"),
        ("small", "openai/whisper-small"),
        ("tiny", "tiny"),
        ("small-lab/whisper", "small-lab/whisper"),
    ],
)
def test_sizes_are_known_by_their_usual_names_unless_a_folder_holds_a_model(
    given, meant, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "small/words.ctm", "")
    write(tmp_path / "tiny/config.json", "{}")
    assert whisper.full_name(given) == meant


def test_a_wrong_name_is_blamed_on_the_option_that_gave_it():
    with pytest.raises(StepsError, match=r"^--model=bass: is no folder"):
        converted(whisper.full_name("bass"))


def test_the_suppressed_tokens_are_those_that_openai_lists(files):
    listed = json.loads(files["config.json"].read_text())["suppress_tokens"]
    assert Vocabulary(read_tokenizer(files["tokenizer.json"], 0)).non_speech() == sorted(listed)


def test_tokens_spell_bytes_and_special_ones_nothing():
    # Each byte of "é" is a token, and "Ġ" stands for a space.
    tokens = ["\u0120caf", "\u00c3", "\u00a9", "\u0120ok", "<|endoftext|>", "<|0.00|>"]
    assert Vocabulary(tokens).text([0, 1, 2, 5, 3]) == "café ok"


@pytest.mark.shared
def test_a_model_in_bfloat16_with_128_bins_and_few_settings(files, sentence, tmp_path, monkeypatch):
    config = json.loads(files["config.json"].read_text()) | {"num_mel_bins": 128}
    del config["suppress_tokens"], config["begin_suppress_tokens"]
    write(tmp_path / "model/config.json", json.dumps(config))
    # Older tokenizers have no timestamps.
    tokenizer = json.loads(files["tokenizer.json"].read_text())
    tokenizer["added_tokens"] = [token for token in tokenizer["added_tokens"] if "." not in token["content"]]
    write(tmp_path / "model/tokenizer.json", json.dumps(tokenizer))
    tensors = load_file(files["model.safetensors"])
    first = "model.encoder.conv1.weight"
    tensors[first] = tensors[first][:, np.arange(128) * 80 // 128] * 80 / 128
    halved = {name: tensor.astype(ml_dtypes.bfloat16, order="C") for name, tensor in tensors.items()}
    save_file(halved, tmp_path / "model/model.safetensors")
    monkeypatch.setattr("huggingface_hub.constants.HF_ASSETS_CACHE", str(tmp_path / "assets"))

    heard = whisper.WhisperDecoder(str(tmp_path / "model")).hear(sentence)
    assert "water all year" in heard.text and heard.is_english


@pytest.mark.shared
def test_unclear_speech_gets_the_same_words_each_time(files, sentence):
    decoder = whisper.WhisperDecoder("tiny")
    backwards = sentence[::-1]
    assert decoder(backwards) == decoder(backwards) != ""
