"""Options of decoding, adaptation and the warp search."""

from dataclasses import dataclass

from steps_py.frontend.banks import parse_grid
from steps_py.options import Options, option

SEARCHES = ("fast", "full", "first-pass")


@dataclass(frozen=True)
class SearchOptions(Options):
    """What every pass shares."""

    lm_weight: float = option(13.0, "inverse of the acoustic scale, at full dimension", low=0.1, high=1000)
    insertion_penalty: float = option(0.0, "cost of each word, in the language model's units")
    beam: float = option(11.0, "decoding beam", low=1, high=1e4)
    max_active: int = option(1000, "most active states", low=201, high=2**31 - 1)
    mean_prior: float = option(
        0.0, "frames at which a speaker's CMVN statistics and the training set's count equally", low=0
    )


@dataclass(frozen=True)
class ScoringOptions(Options):
    """Ways to score with part of a model."""

    truncate: int = option(0, "keep this many cepstra and their deltas; 0 keeps all", low=0)
    drop_energy: bool = option(False, "leave out the static C0 or energy, but keep its deltas")
    imputation: str = option(
        "none", "treat filters past Nyquist as missing", choices=("none", "closed", "bounded")
    )
    stream_exponent: float = option(0.5, "weight of a PROSPECT model's residual (beta)", low=0.01, high=1)


@dataclass(frozen=True)
class AdaptOptions(Options):
    fmllr: str = option(
        "none",
        "transform for each speaker; auto takes the richest that the data supports",
        choices=("none", "auto", "full", "block", "diag", "offset"),
    )
    fmllr_passes: int = option(1, "times to estimate and decode again", low=1, high=10)
    fmllr_space: str = option(
        "kept", "with truncation: adapt the cepstra kept, or all", choices=("kept", "all")
    )
    silence_weight: float = option(0.01, "weight of silence frames", low=0, high=1)


@dataclass(frozen=True)
class WarpOptions(Options):
    warp_search: str = option("fast", "how alignments are found", choices=SEARCHES)
    warp_per: str = option("speaker", "what gets a warp", choices=("speaker", "utterance"))
    warp_grid: str = option("0.70:1.12:0.02", "first:last:step")
    warp_seconds: float = option(20.0, "audio of each speaker that the fast search uses", low=1, high=300)
    first_pass_ceps: int = option(0, "cepstra that the first-pass search decodes with; 0 for all", low=0)
    jacobian: float = option(1.0, "weight of the log-determinant term", low=0, high=2)

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_grid(self.warp_grid)
