"""Train, align, decode and adapt: one interface, with `kaldi` and `embedded` behind it."""

import os
import shutil
from typing import TYPE_CHECKING

from steps_py import resources
from steps_py.errors import StepsError, unknown

if TYPE_CHECKING:
    from steps_py.engines.base import Engine

ENGINES = ("auto", "kaldi", "embedded")


def kaldi_found() -> bool:
    binary = shutil.which("gmm-latgen-faster", path=os.pathsep.join(resources.kaldi_path()))
    return bool(binary) and (resources.kaldi_scripts() / "steps/train_mono.sh").is_file()


def get_engine(name: str) -> "Engine":
    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    if name == "embedded" or (name == "auto" and not kaldi_found()):
        from steps_py.engines.embedded import EmbeddedEngine

        return EmbeddedEngine()
    if not kaldi_found():
        raise StepsError(
            f"no built Kaldi at {resources.kaldi_root()}; set KALDI_ROOT, or use --engine embedded"
        )
    from steps_py.engines.kaldi import KaldiEngine

    return KaldiEngine()
