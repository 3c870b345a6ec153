"""Whisper with its own decoder, run by faster-whisper on the weights that OpenAI publishes."""

import json
import logging
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from steps_py.errors import StepsError
from steps_py.frontend.encoder.inputs import FULL_SCALE
from steps_py.frontend.encoder.onnx_graph import Tensors, thread_count
from steps_py.frontend.encoder.weights import Weights, open_weights
from steps_py.io.atomic import scratch_dir
from steps_py.io.outputs import fingerprint
from steps_py.io.text import read_text

log = logging.getLogger(__name__)

_TOKENIZER = "tokenizer.json"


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
    """Write the model in CTranslate2's format. That library's own converter would need PyTorch."""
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
    tokenizer = json.loads(read_text(weights.path(_TOKENIZER)))
    numbers = tokenizer["model"]["vocab"] | {own["content"]: own["id"] for own in tokenizer["added_tokens"]}
    spec.register_vocabulary(sorted(numbers, key=numbers.__getitem__))
    spec.config.suppress_ids = weights.setting("suppress_tokens")
    spec.config.suppress_ids_begin = weights.setting("begin_suppress_tokens")
    spec.validate()
    spec.optimize()
    spec.save(str(out))
    shutil.copyfile(weights.path(_TOKENIZER), out / _TOKENIZER)


def converted(model: str) -> Path:
    """Return the folder with a model in the runtime's format. It is made once, in Hugging Face's cache.

    `model` is a name on Hugging Face, or a folder with config.json, model.safetensors and tokenizer.json.
    """
    import huggingface_hub

    weights = open_weights(model)
    if weights.setting("model_type") != "whisper":
        raise StepsError(f"{model}: is not a Whisper model")
    cache = huggingface_hub.cached_assets_path("steps-py", "whisper")
    folder = cache / fingerprint(weights.path("model.safetensors").resolve())[:16]
    if not folder.is_dir():
        log.info("preparing %s for its decoder; this happens once", model)
        with scratch_dir(cache) as scratch:
            (scratch / "model").mkdir()
            try:
                _convert(weights, scratch / "model")
            except (KeyError, ValueError) as error:
                raise StepsError(f"{model}: is not a whole Whisper model ({error})") from None
            if not folder.is_dir():  # another run may have been quicker
                os.replace(scratch / "model", folder)
    return folder


class WhisperDecoder:
    """English speech in, text out, by a greedy search with 8-bit weights. Our grammar is not used."""

    def __init__(self, model: str) -> None:
        import ctranslate2
        import faster_whisper

        ctranslate2.set_random_seed(0)
        self._model = faster_whisper.WhisperModel(
            str(converted(model)), device="cpu", compute_type="int8", cpu_threads=thread_count()
        )

    def __call__(self, samples: np.ndarray) -> str:
        """Return the text, with capitals and punctuation, of 16 kHz samples on the 16-bit scale."""
        # Where the greedy search loops, the library tries again with sampling, as Whisper's authors do.
        segments, _ = self._model.transcribe(
            (samples / FULL_SCALE).astype(np.float32),
            language="en",
            beam_size=1,
            without_timestamps=True,
            condition_on_previous_text=False,
        )
        return " ".join(segment.text.strip() for segment in segments)
