"""A pretrained model's config.json and model.safetensors: from a folder, or from Hugging Face by name.

A front end reads only those two files, and Whisper's decoder tokenizer.json too. None can hold code.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from steps_py.errors import StepsError
from steps_py.frontend.encoder.hub import PINS, TENSORS, download

# The models that we test. A saved system may name only these; any other has to be named by its user.
KNOWN = ("openai/whisper-tiny", "openai/whisper-base", "openai/whisper-small", "facebook/wav2vec2-base-960h")
CONFIG = "config.json"
_FLOAT_TYPES = ("F64", "F32", "F16", "BF16")


def _locate(name: str, file: str, option: str) -> Path:
    folder = Path(name)
    if not name:
        raise StepsError(f"name the model with {option}: a folder, or one of {', '.join(KNOWN)}")
    # A folder of results may happen to be called `openai/whisper-base`.
    if folder.is_dir() and (name not in KNOWN or (folder / CONFIG).is_file()):
        if not (folder / file).is_file():
            raise StepsError(f"{folder}: has no {file}, which a model's folder needs")
        return folder / file
    is_name = re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name) and not folder.parent.is_dir()
    if not (is_name or name in KNOWN or name.startswith("openai/whisper-")):
        raise StepsError(f"{option}={name}: is no folder, and no model's name such as {KNOWN[1]}")
    files = ", ".join(dict.fromkeys([CONFIG, TENSORS, file]))
    page = f"https://huggingface.co/{name}" + (f"/tree/{PINS[name].commit}" if name in PINS else "")
    advice = f". Without a network, copy {files} from {page} to a folder, and give {option}=<folder>"
    return download(name, file, advice)


def _as_float32(file: Any, name: str, path: Path) -> np.ndarray:
    """Return a tensor of an open safetensors file."""
    kind = file.get_slice(name).get_dtype()
    if kind not in _FLOAT_TYPES:
        raise StepsError(f"{path}: holds {name} as {kind}; save the model in float32, float16 or bfloat16")
    if kind == "BF16":
        import ml_dtypes  # noqa: F401  # it teaches NumPy that type
    return file.get_tensor(name).astype(np.float32, copy=False)


class Weights:
    """One model's files. `config` has the content of config.json. Messages say that `option` named it."""

    def __init__(self, name: str, option: str = "--encoder") -> None:
        self.name = name
        self._option = option
        path = self.path(CONFIG)
        try:
            self.config: dict[str, Any] = dict(json.loads(path.read_bytes()))
        except (ValueError, TypeError):
            raise StepsError(f"{path}: is damaged: it is not a model's settings in JSON") from None
        self._digests: dict[tuple[str, ...], str] = {}

    def path(self, file: str) -> Path:
        """Return one of the model's files, which is downloaded if need be."""
        return _locate(self.name, file, self._option)

    def setting(self, name: str) -> Any:
        """Return an entry of config.json."""
        if name not in self.config:
            raise StepsError(f"{self.name}: its {CONFIG} lacks '{name}'")
        return self.config[name]

    def tensors(self, prefix: str) -> dict[str, np.ndarray]:
        """Return the tensors whose names start with `prefix`, in float32, by the rest of their names.

        A model that was saved with its decoder has one more word in front, which is passed over.
        """
        import safetensors

        path = self.path(TENSORS)
        found = {}
        try:
            with safetensors.safe_open(path, "numpy") as file:
                for name in file.keys():  # noqa: SIM118
                    short = re.sub(r"^(model|wav2vec2)\.", "", name)
                    if short.startswith(prefix):
                        found[short.removeprefix(prefix)] = _as_float32(file, name, path)
        except OSError as error:
            raise StepsError(f"{path}: cannot be read ({error})") from None
        except safetensors.SafetensorError as error:
            # Only a download can be had again; a user's own model may be the only copy.
            advice = "; delete it, and fetch it again" if path.parent != Path(self.name) else ""
            raise StepsError(f"{path.resolve()}: is damaged or incomplete ({error}){advice}") from None
        if not found or not all(np.isfinite(tensor).all() for tensor in found.values()):
            raise StepsError(f"{path}: has no usable '{prefix}' tensors, though its {CONFIG} calls for them")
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
