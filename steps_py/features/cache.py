"""The output of a costly front end, kept on disk by what went into it."""

import hashlib
import inspect
import io
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from steps_py.frontend.interface import BaseFrontEnd
from steps_py.io.atomic import write_bytes
from steps_py.io.outputs import fingerprint
from steps_py.io.recording import Recording
from steps_py.options import to_options

_SAMPLES_PER_READ = 1 << 20
# These say what is accepted, and change no value.
_NO_EFFECT = ("allow-downsample", "allow-upsample", "weights-digest")


@cache
def _source_digest(path: str) -> str:
    return fingerprint(Path(path))


def _audio_digest(audio: Recording) -> str:
    """An utterance is known by its samples, since a copy of a training set gives it another id."""
    digest = hashlib.sha256(str(audio.rate).encode())
    for start in range(0, len(audio), _SAMPLES_PER_READ):
        digest.update(audio[start : start + _SAMPLES_PER_READ].tobytes())
    return digest.hexdigest()[:24]


def _stored(path: Path) -> np.ndarray | None:
    try:
        return np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError):
        return None


def compute_once(
    front_end: BaseFrontEnd, audio: Recording, warps: Sequence[float], folder: Path | None
) -> np.ndarray:
    """Return the features (warps x frames x dim) of the audio, computing only those that `folder` lacks.

    With no folder nothing is kept. The result is the same either way.
    """
    name = _audio_digest(audio)
    if folder is None:
        return front_end.compute_warps(audio, warps, audio.rate, key=name)
    options = {
        option: text for option, text in to_options(front_end.config).items() if option not in _NO_EFFECT
    }
    described = repr(
        (sorted(options.items()), front_end.identity(), _source_digest(inspect.getfile(type(front_end))))
    )
    folder = folder / hashlib.sha256(described.encode()).hexdigest()[:16]
    paths = {warp: folder / f"{name}-{warp:.6g}.npy" for warp in warps}
    found = {warp: features for warp, path in paths.items() if (features := _stored(path)) is not None}
    if missing := [warp for warp in paths if warp not in found]:
        found |= zip(missing, front_end.compute_warps(audio, missing, audio.rate, key=name), strict=True)
        for warp in missing:
            content = io.BytesIO()
            np.save(content, found[warp])
            write_bytes(paths[warp], content.getvalue())
    return np.stack([found[warp] for warp in warps])
