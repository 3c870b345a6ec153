"""Where the outputs of steps go, and the digests that say what went into them."""

import hashlib
import inspect
import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Protocol

from steps_py.features import loader
from steps_py.features.loader import BUILT_IN, FeatureOptions
from steps_py.io.streams import files_named_by

log = logging.getLogger(__name__)


class Store(Protocol):
    """Gives each step a directory. A study's cache is one store; `ScratchStore` is the other."""

    root: Path

    def step(self, kind: str, label: str, key: Mapping[str, object], build: Callable[[Path], object]) -> Path:
        """Return a directory that `build` has filled.

        `key` holds all that the output depends on: option sets, plain values, and paths of earlier steps.
        `label` is what the user is told; an empty one is for a step too quick to mention.
        """


class ScratchStore:
    """Steps in a folder that is thrown away afterwards. A step is reused only within the run."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self._built: dict[str, Path] = {}
        self._started = 0

    def step(self, kind: str, label: str, key: Mapping[str, object], build: Callable[[Path], object]) -> Path:
        """Return a directory that `build` has filled."""
        name = f"{kind} {sorted(key.items())!r}"
        if name not in self._built:
            self._started += 1
            folder = self.root / f"{kind}-{self._started}"
            folder.mkdir(parents=True)
            if label:
                log.info("%s ...", label)
            build(folder)
            self._built[name] = folder
        return self._built[name]


def front_end_key(options: FeatureOptions) -> dict[str, str]:
    """Return a front end's part of a key: every option, its weights, and the source of a user's class."""
    key = options.lasting_texts(changed_only=False)
    name = options.config.feature_type
    if name not in BUILT_IN:
        key["source"] = file_digest(Path(inspect.getfile(loader.front_end_class(name))))
    return key


def file_digest(*paths: Path) -> str:
    """Return a digest of the files' contents. A missing file counts as empty."""
    digest = hashlib.sha256()
    for path in paths:
        content = path.read_bytes() if path.is_file() else b""
        digest.update(b"%d:" % len(content) + content)
    return digest.hexdigest()[:16]


def audio_digest(entries: Iterable[str]) -> str:
    """Return a digest of the path, size and time of each file that wav.scp names, within commands too."""
    digest = hashlib.sha256()
    for path in (path for entry in entries for path in files_named_by(entry)):
        status = path.stat()
        digest.update(f"{path.absolute()} {status.st_size} {status.st_mtime_ns}\n".encode())
    return digest.hexdigest()[:16]
