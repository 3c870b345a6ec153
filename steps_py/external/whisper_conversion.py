"""A Whisper's published weights in the format of CTranslate2, whose own converter would need PyTorch."""

import hashlib
import logging
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from steps_py.errors import StepsError
from steps_py.external.whisper_tokens import END, read_tokenizer
from steps_py.frontend.encoder.hub import TENSORS
from steps_py.frontend.encoder.onnx_graph import Tensors
from steps_py.frontend.encoder.weights import CONFIG, Weights
from steps_py.io.atomic import scratch_dir
from steps_py.io.outputs import fingerprint

log = logging.getLogger(__name__)

_TOKENIZER = "tokenizer.json"
_FORMAT = "int8, with languages"  # part of a converted folder's name; change it when `_convert` changes


def _fill_norm(spec: Any, tensors: Tensors, name: str) -> None:
    spec.gamma = tensors[f"{name}.weight"]
    spec.beta = tensors[f"{name}.bias"]


def _fill_linear(spec: Any, tensors: Tensors, *names: str) -> None:
    """Set one linear layer from several that share their input. The keys of attention have no bias."""
    weights = [tensors[f"{name}.weight"] for name in names]
    biases = (
        tensors.get(f"{name}.bias", np.zeros(len(weight), np.float32))
        for name, weight in zip(names, weights, strict=True)
    )
    spec.weight = np.concatenate(weights)
    spec.bias = np.concatenate(list(biases))


def _fill_attention(spec: Any, tensors: Tensors, name: str, groups: tuple[str, ...]) -> None:
    """`groups` says which of the queries, keys and values the runtime computes together."""
    _fill_norm(spec.layer_norm, tensors, f"{name}_layer_norm")
    for linear, group in zip(spec.linear, groups, strict=False):
        _fill_linear(linear, tensors, *(f"{name}.{part}_proj" for part in group))
    _fill_linear(spec.linear[-1], tensors, f"{name}.out_proj")


def _fill_stack(spec: Any, tensors: Tensors) -> None:
    """Set what the encoder and the decoder both have: positions, layers, and a last normalization."""
    spec.position_encodings.encodings = tensors["embed_positions.weight"]
    _fill_norm(spec.layer_norm, tensors, "layer_norm")
    for number, layer in enumerate(spec.layer):
        name = f"layers.{number}"
        _fill_attention(layer.self_attention, tensors, f"{name}.self_attn", ("qkv",))
        if hasattr(layer, "attention"):
            _fill_attention(layer.attention, tensors, f"{name}.encoder_attn", ("q", "kv"))
        _fill_norm(layer.ffn.layer_norm, tensors, f"{name}.final_layer_norm")
        _fill_linear(layer.ffn.linear_0, tensors, f"{name}.fc1")
        _fill_linear(layer.ffn.linear_1, tensors, f"{name}.fc2")


def _convert(weights: Weights, out: Path) -> None:
    from ctranslate2.specs import WhisperSpec

    sizes = (f"{stack}_{size}" for stack in ("encoder", "decoder") for size in ("layers", "attention_heads"))
    spec = WhisperSpec(*map(weights.setting, sizes))
    encoder = weights.tensors("encoder.")
    decoder = weights.tensors("decoder.")
    _fill_stack(spec.encoder, encoder)
    _fill_stack(spec.decoder, decoder)
    _fill_linear(spec.encoder.conv1, encoder, "conv1")
    _fill_linear(spec.encoder.conv2, encoder, "conv2")
    spec.decoder.embeddings.weight = spec.decoder.projection.weight = decoder["embed_tokens.weight"]
    if not weights.config.get("tie_word_embeddings", True):
        spec.decoder.projection.weight = weights.tensors("proj_out.")["weight"]
    tokens = read_tokenizer(weights.path(_TOKENIZER), len(decoder["embed_tokens.weight"]))
    spec.register_vocabulary(tokens)
    spec.config.lang_ids = [at for at, token in enumerate(tokens) if re.fullmatch(r"<\|[a-z]{2,3}\|>", token)]
    # Models keep these lists in one file or another, or nowhere, so they are made from the tokens.
    spec.config.suppress_ids = []  # the decoder gives its own
    spec.config.suppress_ids_begin = [tokens.index("\u0120"), tokens.index(END)]  # U+0120 is a space
    spec.validate()
    spec.optimize(quantization="int8")
    spec.save(str(out))


def converted(model: str, option: str = "--model") -> Path:
    """Return the folder with a model in the runtime's format. It is made once, in Hugging Face's cache.

    `model` is a name on Hugging Face, or a folder with config.json, model.safetensors and tokenizer.json.
    Messages say that `option` named it.
    """
    from huggingface_hub import constants

    weights = Weights(model, option)
    if weights.setting("model_type") != "whisper":
        raise StepsError(f"{model}: is not a Whisper model")
    sources = [fingerprint(weights.path(file).resolve()) for file in (CONFIG, _TOKENIZER, TENSORS)]
    cache = Path(constants.HF_ASSETS_CACHE) / "steps-py/whisper"
    folder = cache / hashlib.sha256(ascii([_FORMAT, sources]).encode()).hexdigest()[:16]
    if not folder.is_dir():
        log.info("preparing %s for its decoder, in %s; this happens once", model, cache)
        cache.mkdir(parents=True, exist_ok=True)
        with scratch_dir(cache) as scratch:
            (scratch / "model").mkdir()
            try:
                _convert(weights, scratch / "model")
            except (KeyError, ValueError) as error:
                raise StepsError(f"{model}: is not a whole Whisper model ({error})") from None
            if not folder.is_dir():  # another run may have been quicker
                os.replace(scratch / "model", folder)
    return folder
