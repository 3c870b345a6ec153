"""Where the presets, recipes, ready systems and Kaldi are."""

import os
import shutil
from pathlib import Path

from steps_py.errors import StepsError, unknown
from steps_py.io.atomic import scratch_dir

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries conf/, egs/ and local/ inside the package; a checkout has them beside it.
SHARE = _PACKAGE / "share" if (_PACKAGE / "share").is_dir() else _PACKAGE.parent
READY_SYSTEMS = {"english": _PACKAGE / "system/saved/english.zip"}


def find_system(path: Path) -> Path:
    """Return the file of a saved system: `path` if it is one, else the ready system of that name."""
    return path if path.is_file() else READY_SYSTEMS.get(str(path), path)


def find_config(name: str, base: Path = Path()) -> Path:
    """Return a conf file by path (relative to `base`), else a shipped preset by name."""
    path = base / name
    if (path.exists() and not path.is_dir()) or "/" in name:
        return path
    presets = {preset.stem: preset for preset in (SHARE / "conf").glob("*.conf")}
    stem = name.removesuffix(".conf")
    if stem not in presets:
        raise unknown("conf file or preset", name, presets)
    return presets[stem]


def recipes() -> dict[str, Path]:
    """Return each shipped recipe's s5 directory, by the recipe's name."""
    return {run.parents[1].name: run.parent for run in sorted(SHARE.glob("egs/*/s5/run.sh"))}


def copy_recipe(recipe: Path, target: Path) -> None:
    """Copy a recipe with the shell that recipes share, so that the copy stands alone."""
    if target.exists() and any(target.iterdir()):
        raise StepsError(f"{target}: is not empty")
    with scratch_dir(target.absolute().parent) as scratch:
        copy = shutil.copytree(recipe, scratch / "s5", ignore=shutil.ignore_patterns("data", "exp", "corpus"))
        shutil.copytree(
            SHARE / "local",
            copy / "local",
            ignore=shutil.ignore_patterns("test.sh", "make_tables.sh", "*.py"),
        )
        (copy / "run.sh").chmod(0o755)
        if target.exists():
            target.rmdir()  # Windows replaces no folder, even an empty one
        os.replace(copy, target)


def kaldi_root() -> Path:
    """Return where Kaldi is expected: KALDI_ROOT, else /opt/kaldi."""
    return Path(os.environ.get("KALDI_ROOT") or "/opt/kaldi").absolute()


def kaldi_scripts() -> Path:
    """Return the directory that holds Kaldi's steps/ and utils/."""
    return kaldi_root() / "egs/wsj/s5"


def kaldi_path() -> list[str]:
    """Return the directories to put on PATH for Kaldi's binaries and utilities."""
    root = kaldi_root()
    utils = kaldi_scripts() / "utils"
    folders = [*sorted(root.glob("src/*bin")), root / "tools/openfst/bin", utils, utils / "parallel"]
    return [str(folder) for folder in folders]
