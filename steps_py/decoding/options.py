"""Options of the search, of scoring with part of a model, and of fMLLR."""

from dataclasses import dataclass
from typing import Literal

from steps_py.errors import StepsError
from steps_py.options import Options, option


@dataclass(frozen=True)
class SearchOptions(Options):
    """The weights and beams of the search."""

    lm_weight: float = option(13.0, "inverse of the acoustic scale, at full dimension", low=0.1, high=1000)
    insertion_penalty: float = option(0.0, "cost of each word, in the language model's units")
    beam: float = option(11.0, "decoding beam", low=1, high=1e4)
    max_active: int = option(1000, "most active states", low=2, high=2**31 - 1)
    min_active: int = option(200, "fewest active states; the beam widens to keep them", low=0, high=2**31 - 1)
    first_beam: float = option(
        0.0, "beam of passes that only guide a warp or fMLLR; 0 for --beam", low=0, high=1e4
    )
    first_max_active: int = option(
        0, "most active states in those; 0 for --max-active", low=0, high=2**31 - 1
    )
    retries: int = option(
        3, "times to retry a search that fails, with twice the beam and four times the states",
        low=0, high=10,
    )  # fmt: skip
    lattice_beam: float = option(0.0, "beam of the lattices that decode writes; 0 for none", low=0, high=1e4)
    mean_prior: float = option(
        0.0, "hundredths of a second at which a speaker's CMVN statistics count as the training set's", low=0
    )
    mfcc_weight: float = option(0.15, "least weight of a two-stream model's MFCCs", low=0, high=1)
    mismatch_power: float = option(
        4.0, "how fast it rises where the other stream fits its Gaussians worse; 0 fixes it", low=0, high=20
    )
    allow_other_front_end: bool = option(False, "accept features from another front end than the model's")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, most in (("max-active", self.max_active), ("first-max-active", self.first_pass_beams[1])):
            if most < max(self.min_active, 2):
                raise StepsError(
                    f"--{name}={most} must be at least 2, and at least --min-active={self.min_active}"
                )

    @property
    def weighs_streams(self) -> bool:
        """Whether an option is set that only a two-stream model takes."""
        defaults = SearchOptions.mfcc_weight, SearchOptions.mismatch_power
        return (self.mfcc_weight, self.mismatch_power) != defaults

    @property
    def first_pass_beams(self) -> tuple[float, int]:
        """The beam and the most active states of first passes."""
        return self.first_beam or self.beam, self.first_max_active or self.max_active


@dataclass(frozen=True)
class ScoringOptions(Options):
    """Ways to score with part of a model."""

    truncate: int = option(0, "keep this many cepstra and their deltas; 0 keeps all", low=0)
    drop_energy: bool = option(False, "leave out the static C0 or energy, but keep its deltas")
    imputation: Literal["none", "closed", "bounded"] = option("none", "treat filters past Nyquist as missing")
    stream_exponent: float = option(0.5, "weight of a PROSPECT model's residual (beta)", low=0.01, high=1)


@dataclass(frozen=True)
class AdaptOptions(Options):
    """Unsupervised fMLLR."""

    fmllr: Literal["none", "auto", "full", "block", "diag", "offset"] = option(
        "none", "transform for each speaker; auto takes the richest that the data supports"
    )
    fmllr_passes: int = option(1, "times to estimate and decode again", low=1, high=10)
    fmllr_lattice_beam: float = option(
        0.0,
        "take statistics from the posteriors of lattices with this beam; 0 for the best path",
        low=0,
        high=1e4,
    )
    fmllr_space: Literal["kept", "all"] = option("kept", "with truncation: adapt the cepstra kept, or all")
    silence_weight: float = option(0.01, "weight of silence frames", low=0, high=1)
