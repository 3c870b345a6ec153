"""An acoustic model: the `.mdl` file."""

from dataclasses import dataclass
from pathlib import Path

from steps_py.acoustic.model.gmm import Gmm
from steps_py.acoustic.model.kaldi_tokens import Writer, reading
from steps_py.acoustic.model.transitions import Transitions
from steps_py.io.atomic import write_bytes


@dataclass(frozen=True)
class Model:
    """HMM transitions, and the mixtures that their states emit from."""

    transitions: Transitions
    gmm: Gmm

    @staticmethod
    def load(path: Path) -> "Model":
        """Read a Kaldi GMM model, binary or text."""
        with reading(path) as reader:
            return Model(Transitions.read(reader), Gmm.read(reader))

    def save(self, path: Path) -> None:
        """Write the model in Kaldi's binary form."""
        writer = Writer()
        self.transitions.write(writer)
        self.gmm.write(writer)
        write_bytes(path, bytes(writer.content))


def unadapted_model_path(model_dir: Path) -> Path:
    """Return the model for features without fMLLR: after speaker-adaptive training, final.alimdl."""
    path = model_dir / "final.alimdl"
    return path if path.exists() else model_dir / "final.mdl"
