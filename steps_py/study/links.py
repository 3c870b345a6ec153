"""The folder exp/<train>/<system>: links into the cache, laid out as Kaldi's scripts expect."""

import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from urllib.parse import quote

from steps_py.io.atomic import link_or_copy, partial_name
from steps_py.io.outputs import RECORD, changing

# Kaldi's scripts look for these in the folder above a decode.
_MODEL_FILES = (
    "final.mdl", "final.alimdl", "final.mat", "tree", "cmvn_opts", "delta_opts", "splice_opts", "stream_dims",
)  # fmt: skip


def file_name(name: str) -> str:
    """Return a set's or system's name in a form that is safe as one part of a path."""
    return quote(name, safe="+=,").replace("..", "%2E%2E")


def link_all(folder: Path, targets: Mapping[str, Path | None]) -> None:
    """Make each name in `folder` a relative link to its target, or remove the link if that is None.

    Where the system has no links, they are copies.
    """
    with changing(folder, "study") as outputs:
        for name, target in targets.items():
            place = folder / name
            if place.is_symlink():
                place.unlink()  # a link holds nothing that could be lost
            if target is None:
                outputs.clear(name, {})
            else:
                new = partial_name(place)
                link_or_copy(new, target, os.path.relpath(target, folder.resolve()))
                outputs.place(new, name, {})


def link_model(folder: Path, model: Path, lang: Path) -> None:
    """Link a system's `model` and `lang`, and the model's own files beside them."""
    files = {name: model / name if (model / name).exists() else None for name in _MODEL_FILES}
    link_all(folder, {"model": model, "lang": lang, **files})


def link_decode(place: Path, files: Iterable[Path]) -> None:
    """Make `place` a real directory of links to a decode's `files`; of two with one name, the later wins.

    Scoring scripts write there and read `..`, so one link to the cache would not do. What they wrote for
    an earlier decode would now mislead, and moves aside with the directory.
    """
    targets = {path.name: path for path in files if path.name != RECORD}
    with changing(place.parent, "study") as outputs:
        if place.is_symlink():
            place.unlink()
        elif place.is_dir():
            if all((place / name).resolve() == target for name, target in targets.items()):
                return
            if all(path.is_symlink() for path in place.iterdir()):
                shutil.rmtree(place)
        new = partial_name(place)
        new.mkdir()
        for name, target in targets.items():
            link_or_copy(new / name, target, os.path.relpath(target, new.resolve()))
        outputs.place(new, place.name, {})
