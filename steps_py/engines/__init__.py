"""Train, build graphs and search: three small interfaces, with `kaldi` and `embedded` behind each."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from steps_py import resources
from steps_py.errors import StepsError, unknown

if TYPE_CHECKING:
    from steps_py.engines.graphs import Graphs
    from steps_py.engines.search import Decoder
    from steps_py.engines.training import Training

EngineName = Literal["kaldi", "embedded"]
EngineChoice = Literal["auto", "kaldi", "embedded"]
ENGINES = get_args(EngineChoice)


@dataclass(frozen=True)
class Engine:
    """An engine's three jobs. Each is imported when first used, so that a command starts quickly."""

    name: EngineName

    @property
    def training(self) -> "Training":
        """What trains models and aligns their training data."""
        if self.name == "kaldi":
            from steps_py.engines.kaldi.training import KaldiTraining

            return KaldiTraining()
        from steps_py.engines.embedded.training import EmbeddedTraining

        return EmbeddedTraining()

    @property
    def graphs(self) -> "Graphs":
        """What builds lang directories and decoding graphs."""
        if self.name == "kaldi":
            from steps_py.engines.kaldi.graphs import KaldiGraphs

            return KaldiGraphs()
        from steps_py.engines.embedded.graphs import EmbeddedGraphs

        return EmbeddedGraphs()

    def decoder(self, model_path: Path, graph_dir: Path, insertion_penalty: float) -> "Decoder":
        """Open a search over one model and graph."""
        if self.name == "kaldi":
            from steps_py.engines.kaldi.search import KaldiDecoder

            return KaldiDecoder(model_path, graph_dir, insertion_penalty)
        from steps_py.engines.embedded.search import EmbeddedDecoder

        return EmbeddedDecoder(model_path, graph_dir, insertion_penalty)


def kaldi_decoder() -> Path | None:
    """Return Kaldi's gmm-latgen-faster, built at KALDI_ROOT or else on PATH; None if there is none."""
    search = os.pathsep.join([*resources.kaldi_path(), os.environ.get("PATH", "")])
    found = shutil.which("gmm-latgen-faster", path=search)
    return Path(found) if found else None


def _kaldi_lacks() -> list[str]:
    """Name the parts of Kaldi that are not found."""
    root = resources.kaldi_root()
    lacking = []
    if not (resources.kaldi_scripts() / "steps/train_mono.sh").is_file():
        lacking.append(f"no clone of Kaldi at {root} for steps/ and utils/ (set KALDI_ROOT)")
    if not kaldi_decoder():
        lacking.append(f"no built Kaldi at {root}, nor its programs on PATH (conda-forge's kaldi has them)")
    return lacking


def kaldi_found() -> bool:
    """Return whether KALDI_ROOT has Kaldi's scripts, and its programs are built there or are on PATH."""
    return not _kaldi_lacks()


def get_engine(name: EngineChoice) -> Engine:
    """Return the named engine. `auto` is Kaldi where it is found, else the embedded one."""
    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    if name == "embedded" or (name == "auto" and not kaldi_found()):
        return Engine("embedded")
    if not kaldi_found():
        raise StepsError(f"{'; '.join(_kaldi_lacks())}; or use --engine embedded")
    return Engine("kaldi")
