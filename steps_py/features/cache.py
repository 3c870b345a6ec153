"""The output of a costly front end, kept on disk by what went into it."""

import hashlib
import inspect
import io
from functools import cache
from pathlib import Path

import numpy as np

from steps_py.frontend.interface import BaseFrontEnd
from steps_py.io.atomic import write_bytes
from steps_py.io.outputs import fingerprint
from steps_py.io.recording import Recording, sample_blocks
from steps_py.options import to_options

# These say what is accepted, and change no value.
_NO_EFFECT = ("allow-downsample", "allow-upsample", "weights-digest")


@cache
def _source_digest(path: str) -> str:
    return fingerprint(Path(path))


def samples_digest(audio: Recording) -> str:
    """Return a name for an utterance that goes by its samples. A copy of a set gives it another id."""
    digest = hashlib.sha256(str(audio.rate).encode())
    for block in sample_blocks(audio):
        digest.update(block.tobytes())
    return digest.hexdigest()[:24]


def _stored(path: Path) -> np.ndarray | None:
    try:
        return np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError):
        return None


class CostlyRuns:
    """Runs front ends on one utterance, computing only what `folder` lacks. Without one, nothing is kept."""

    def __init__(self, audio: Recording, folder: Path | None) -> None:
        self._audio = audio
        self._folder = folder
        self._name = samples_digest(audio)

    def _path(self, folder: Path, front_end: BaseFrontEnd, warp: float) -> Path:
        options = sorted(item for item in to_options(front_end.config).items() if item[0] not in _NO_EFFECT)
        described = repr((options, front_end.identity(), _source_digest(inspect.getfile(type(front_end)))))
        return folder / hashlib.sha256(described.encode()).hexdigest()[:16] / f"{self._name}-{warp:.6g}.npy"

    def __call__(self, front_end: BaseFrontEnd, warp: float) -> np.ndarray:
        """Return the features at a warp, frames x dim. They are the same whether they were kept or not."""
        path = self._folder and self._path(self._folder, front_end, warp)
        features = _stored(path) if path else None
        if features is None:
            features = front_end.compute(self._audio, self._audio.rate, warp=warp, key=self._name)
            if path:
                content = io.BytesIO()
                np.save(content, features)
                write_bytes(path, content.getvalue())
        return features
