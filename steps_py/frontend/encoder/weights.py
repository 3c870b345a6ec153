"""A pretrained model's config.json and model.safetensors: from a folder, or from Hugging Face by name.

A front end reads only those two files, and Whisper's decoder tokenizer.json too. None can hold code.
"""

import hashlib
import json
import logging
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from steps_py.errors import StepsError

log = logging.getLogger(__name__)

# The models that we test. A saved system may name only these; any other has to be named by its user.
KNOWN = ("openai/whisper-tiny", "openai/whisper-base", "openai/whisper-small", "facebook/wav2vec2-base-960h")
_CONFIG = "config.json"
_TENSORS = "model.safetensors"


def download(name: str, file: str, advice: str = "") -> Path:
    """Return a file of a model on Hugging Face. The network is asked only if the local cache lacks it.

    `advice` ends the message if the download fails.
    """
    import huggingface_hub

    cached = huggingface_hub.try_to_load_from_cache(name, file)
    if isinstance(cached, str):
        return Path(cached)
    log.info("downloading %s of %s from huggingface.co; this happens once", file, name)
    try:
        return Path(huggingface_hub.hf_hub_download(name, file))
    except (
        Exception
    ) as error:  # the library's HTTP client has errors of its own, which change with its version
        cause = str(error).strip().partition("\n")[0][:200]
        raise StepsError(
            f"cannot download {file} of {name} ({type(error).__name__}: {cause}){advice}"
        ) from None


def _locate(name: str, file: str) -> Path:
    folder = Path(name)
    if not name:
        raise StepsError(f"name the encoder with --encoder: a folder, or one of {', '.join(KNOWN)}")
    if folder.is_dir():
        if not (folder / file).is_file():
            raise StepsError(f"{folder}: has no {file}; an encoder's folder holds {_CONFIG} and {_TENSORS}")
        return folder / file
    is_name = re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name) and not folder.parent.is_dir()
    if not (is_name or name in KNOWN):
        raise StepsError(f"--encoder={name}: is no folder, and no model's name such as {KNOWN[1]}")
    advice = (
        f". Without a network, copy {_CONFIG} and {_TENSORS} from https://huggingface.co/{name} to a folder, "
        "and give --encoder=<folder>"
    )
    return download(name, file, advice)


class Weights:
    """One model's files. `config` has the content of config.json."""

    def __init__(self, name: str) -> None:
        self.name = name
        path = self.path(_CONFIG)
        try:
            self.config: dict[str, Any] = dict(json.loads(path.read_bytes()))
        except (ValueError, TypeError):
            raise StepsError(f"{path}: is damaged: it is not a model's settings in JSON") from None
        self._digests: dict[tuple[str, ...], str] = {}

    def path(self, file: str) -> Path:
        """Return one of the model's files, which is downloaded if need be."""
        return _locate(self.name, file)

    def setting(self, name: str) -> Any:
        """Return an entry of config.json."""
        if name not in self.config:
            raise StepsError(f"{self.name}: its {_CONFIG} lacks '{name}'")
        return self.config[name]

    def tensors(self, prefix: str) -> dict[str, np.ndarray]:
        """Return the tensors whose names start with `prefix`, in float32, by the rest of their names.

        A model that was saved with its decoder has one more word in front, which is passed over.
        """
        import safetensors

        path = self.path(_TENSORS)
        found = {}
        try:
            with safetensors.safe_open(path, "numpy") as file:
                for name in file.keys():  # noqa: SIM118
                    short = re.sub(r"^(model|wav2vec2)\.", "", name)
                    if short.startswith(prefix):
                        found[short.removeprefix(prefix)] = file.get_tensor(name).astype(
                            np.float32, copy=False
                        )
        except (safetensors.SafetensorError, OSError, TypeError) as error:
            raise StepsError(
                f"{path.resolve()}: is damaged or incomplete ({error}); delete it, and fetch it again"
            ) from None
        if not found or not all(np.isfinite(tensor).all() for tensor in found.values()):
            raise StepsError(f"{path}: has no usable '{prefix}' tensors, though its {_CONFIG} calls for them")
        return found

    def digest(self, prefixes: Iterable[str]) -> str:
        """Return a digest of the tensors under `prefixes`, which are all that a front end reads."""
        wanted = tuple(prefixes)
        if wanted not in self._digests:
            digest = hashlib.sha256()
            for prefix in wanted:
                for name, tensor in sorted(self.tensors(prefix).items()):
                    digest.update(f"{prefix}{name} {tensor.shape}".encode())
                    digest.update(np.ascontiguousarray(tensor).data)
            self._digests[wanted] = digest.hexdigest()[:16]
        return self._digests[wanted]


@cache
def open_weights(name: str) -> Weights:
    """Return the model in the folder `name`, or else of that name on Hugging Face."""
    return Weights(name)
