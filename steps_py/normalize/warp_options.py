"""Options of the warp search."""

from dataclasses import dataclass
from typing import Literal, get_args

from steps_py.frontend.spectral.banks import parse_grid
from steps_py.options import Options, option

WarpSearch = Literal["fast", "full", "first-pass"]
SEARCHES = get_args(WarpSearch)


@dataclass(frozen=True)
class WarpOptions(Options):
    """The search for VTLN warps."""

    warp_search: WarpSearch = option("fast", "how alignments are found")
    warp_per: Literal["speaker", "utterance"] = option("speaker", "what gets a warp")
    warp_grid: str = option("0.70:1.12:0.02", "first:last:step")
    warp_seconds: float = option(20.0, "audio of each speaker that the fast search uses", low=1, high=300)
    first_pass_ceps: int = option(0, "cepstra that the first-pass search decodes with; 0 for all", low=0)
    warp_ceps: int = option(0, "cepstra that every pass and score of the search uses; 0 for all", low=0)
    jacobian: float = option(1.0, "weight of the log-determinant term", low=0, high=2)

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_grid(self.warp_grid)
