"""Finding a model's files, and reading its tensors."""

import hashlib

import huggingface_hub
import ml_dtypes
import numpy as np
import pytest
from helpers import write
from safetensors.numpy import save_file

from steps_py.errors import StepsError
from steps_py.frontend.encoder import hub
from steps_py.frontend.encoder.weights import KNOWN, Weights

NAME = KNOWN[0]
PINNED, OTHER = "a" * 40, "b" * 40


@pytest.fixture
def repository(tmp_path, monkeypatch):
    """The model's folder in an empty cache, whose main branch is at another commit than the pinned one."""
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setitem(hub.PINS, NAME, hub.Pin(PINNED, hashlib.sha256(b"pinned").hexdigest()))
    monkeypatch.setattr(
        huggingface_hub, "hf_hub_download", lambda _, file, revision, token: f"new/{revision}"
    )
    return write(tmp_path / f"models--{NAME.replace('/', '--')}/refs/main", OTHER).parents[1]


def test_every_model_that_we_name_is_pinned():
    assert all(len(hub.PINS[name].commit) == 40 and len(hub.PINS[name].sha256) == 64 for name in KNOWN)


def test_the_pinned_commit_is_taken_when_the_main_branch_moves(repository):
    write(repository / "snapshots" / OTHER / hub.TENSORS, "retrained")
    assert hub.download(NAME, hub.TENSORS).as_posix() == f"new/{PINNED}"
    pinned = write(repository / "snapshots" / PINNED / hub.TENSORS, "pinned")
    assert hub.download(NAME, hub.TENSORS) == pinned


def test_the_same_tensors_under_another_commit_are_not_downloaded_again(repository):
    write(repository / "snapshots" / OTHER / hub.TENSORS, "pinned")
    config = write(repository / "snapshots" / OTHER / "config.json", "{}")
    assert hub.download(NAME, "config.json") == config


def model_with(tensor, folder):
    save_file({"model.encoder.bias": tensor}, write(folder / "config.json", "{}").with_name(hub.TENSORS))
    return Weights(str(folder))


@pytest.mark.parametrize("kind", [np.float64, np.float16, ml_dtypes.bfloat16])
def test_each_kind_of_float_is_read(kind, tmp_path):
    found = model_with(np.array([1.5, -0.375], kind), tmp_path).tensors("encoder.")["bias"]
    assert found.dtype == np.float32 and found.tolist() == [1.5, -0.375]


def test_quantized_weights_are_refused_for_their_type(tmp_path):
    with pytest.raises(StepsError, match="as I8; save the model in float32"):
        model_with(np.ones(2, np.int8), tmp_path).tensors("encoder.")


def test_users_are_not_told_to_delete_their_own_model(tmp_path):
    weights = model_with(np.ones(2), tmp_path)
    write(tmp_path / hub.TENSORS, (tmp_path / hub.TENSORS).read_bytes()[:-1])
    with pytest.raises(StepsError, match="is damaged or incomplete") as caught:
        weights.tensors("encoder.")
    assert "; delete" not in str(caught.value)
