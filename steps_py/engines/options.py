"""Options of training."""

from dataclasses import dataclass
from typing import Literal, get_args

from steps_py.errors import StepsError
from steps_py.options import Options, option

ModelKind = Literal["mono", "tri", "lda", "sat"]
LADDER: tuple[ModelKind, ...] = get_args(ModelKind)  # each rung starts from the alignments of the one before


@dataclass(frozen=True)
class AlignOptions(Options):
    """The search that aligns training data. The defaults are those of Kaldi's steps/ scripts."""

    align_scale: float = option(
        0.1, "weight of the acoustic scores; lower it if they are sharper than MFCCs'", low=1e-4, high=10
    )
    align_beam: float = option(10.0, "beam of the first try to align an utterance", low=0.01, high=1e6)
    align_retry_beam: float = option(
        0.0, "beam of the second try; 0 for four times the first", low=0, high=1e7
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < self.align_retry_beam <= self.align_beam:
            raise StepsError(f"--align-retry-beam must be above --align-beam={self.align_beam:g}")

    @property
    def beams(self) -> tuple[float, float]:
        """The beams of the first and the second try."""
        return self.align_beam, self.align_retry_beam or 4 * self.align_beam


@dataclass(frozen=True)
class TrainOptions(Options):
    """The kind and size of one model."""

    model: ModelKind = option("mono", "monophones or whole words, triphones, LDA+MLLT, or SAT")
    gaussians: int = option(1000, "Gaussians in all", low=1, high=1_000_000)
    leaves: int = option(800, "most tied states", low=1, high=100_000)
    mixture_power: float = option(0.25, "states share Gaussians as occupancy to this power", low=0.01, high=1)
    lda_dim: int = option(40, "dimension after LDA", low=1)
    seed: int = option(0, "of the embedded engine's Gaussian splits; in a study, of the dither too", low=0)
