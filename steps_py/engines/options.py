"""Options of training."""

from dataclasses import dataclass

from steps_py.options import Options, option

LADDER = ("mono", "tri", "lda", "sat")


@dataclass(frozen=True)
class TrainOptions(Options):
    model: str = option("mono", "monophones or whole words, triphones, LDA+MLLT, or SAT", choices=LADDER)
    gaussians: int = option(1000, "Gaussians in all", low=1, high=1_000_000)
    leaves: int = option(800, "most tied states", low=1, high=100_000)
    mixture_power: float = option(0.25, "states share Gaussians as occupancy to this power", low=0.01, high=1)
    lda_dim: int = option(40, "dimension after LDA", low=1)
