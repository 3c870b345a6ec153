"""The options that say which steps a system has."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from steps_py.errors import StepsError, unknown
from steps_py.normalize.warp_options import SEARCHES, WarpOptions
from steps_py.options import Options, option, parse_numbers, parse_value


class Copy(NamedTuple):
    """How one copy of the training set is changed. A 0 leaves that property as it is.

    Each field is also the name of the speaker table (spk2warp, spk2pitch ...) that carries it to make-feats.
    """

    warp: float
    pitch: float = 0.0  # the F0 in Hz that it is moved to
    source_warp: float = 0.0  # a factor on F0, which leaves the formants
    jitter: float = 0.0  # each formant moves by a random share of up to this much
    rate: float = 0.0  # a factor on the frame shift; below 1 the copy seems slower

    @staticmethod
    def parse(word: str) -> "Copy":
        """Parse `warp` or `warp@F0`, with any further fields after it, as in `0.93@260:rate=0.8`."""
        head, *others = word.split(":")
        warp, _, pitch = head.partition("@")
        texts = {"warp": warp, "pitch": pitch or "0"}
        for other in others:
            name, _, text = other.partition("=")
            if name.replace("-", "_") not in Copy._fields[2:]:
                raise unknown("change of a copy", name, ("source-warp", "jitter", "rate"))
            texts[name.replace("-", "_")] = text
        return Copy(**{name: parse_value("train-copies", text, float) for name, text in texts.items()})


@dataclass(frozen=True)
class PlanOptions(Options):
    """Which steps a system has, in training and in test."""

    config: str = option("benchmark", "front-end conf file or preset")
    mono_gaussians: int = option(1000, "Gaussians of the monophone or whole-word model", low=1)
    sat_on: Literal["lda", "tri"] = option("lda", "the model that SAT starts from")
    train_warp: int = option(0, "rounds of VTLN in training, on the true transcripts", low=0, high=10)
    train_warp_grid: str = option("0.84:1.16:0.02", "the warps that those rounds try, as first:last:step")
    train_copies: str = option("", "further copies of the training set, each a warp or warp@F0")
    variance_smoothing: float = option(0.0, "share of the average variance in each Gaussian's", low=0, high=1)
    warp: str = option("none", "in test: none, fast, full, first-pass, f3, f3-online, or a number")
    warp_on: Literal["all", "truncated"] = option("all", "the cepstra that the warp search uses")
    pitch_prior: float = option(0.0, "seconds of audio below which a searched warp leans on F0", low=0)
    adaptive: bool = option(False, "truncate each utterance to its own length")
    pitch_search: bool = option(False, "move each utterance's pitch to the likeliest target")
    speaker_shift: bool = option(False, "remove each speaker's spectral shift, in training and test")
    formant_search: bool = option(False, "lower each speaker's formants by the likeliest all-pass alpha")
    rate_search: bool = option(False, "stretch each speaker's frame shift by their speaking rate")
    f0_normalize: bool = option(False, "shift each utterance by its F0 over the training speakers', in mel")
    whiten: bool = option(False, "decorrelate features within phones")
    projection: Literal["none", "pca", "lda"] = option(
        "none", "learn a matrix that comes before means and deltas"
    )
    projection_dim: int = option(40, "columns that the projection keeps", low=1, high=4096)
    mfcc_stream: bool = option(False, "with fuse-mfcc: also score the MFCCs alone, as a stream with a weight")
    deltas_from: Literal["own", "piecewise"] = option("own", "the warp that deltas are taken from")
    speakers: Literal["given", "utterance"] = option("given", "who counts as a test speaker")
    force_align_scale: float = option(
        1.0,
        "on force-align's log-likelihoods, so that its costs and scores mean what they do for MFCCs",
        low=0.01,
        high=10,
    )
    tune_on: str = option("", "a dev set on which to choose the LM weight and penalty, or other-speakers")
    tune_lm_weights: str = option("10 12 14 16 18", "LM weights to try")
    tune_penalties: str = option("0", "insertion penalties to try")
    tune_mfcc_weights: str = option("", "values of mfcc-weight to try; each is a decode of its own")

    def __post_init__(self) -> None:
        super().__post_init__()
        named = ("none", *SEARCHES, "f3", "f3-online")
        if self.warp not in named and self.fixed_warp is None:
            raise unknown("warp", self.warp, named)
        self.copies()
        if not all(0 <= weight <= 1 for weight in self.mfcc_weight_grid):
            raise StepsError(f"tune-mfcc-weights takes numbers from 0 to 1, not '{self.tune_mfcc_weights}'")
        WarpOptions(warp_grid=self.train_warp_grid)
        if not self.tuning_grid:
            raise StepsError("tune-lm-weights and tune-penalties each need a value")

    def copies(self) -> list[Copy]:
        """Return the copies that `train_copies` asks for."""
        return [Copy.parse(word) for word in self.train_copies.replace(",", " ").split()]

    @property
    def normalizes_further(self) -> bool:
        """Whether a test speaker's features are normalized by anything besides the warp."""
        searches = self.pitch_search or self.formant_search or self.rate_search
        return searches or self.speaker_shift or self.f0_normalize

    @property
    def fixed_warp(self) -> float | None:
        """The one warp that every test speaker gets, if `warp` is a number."""
        try:
            return float(self.warp)
        except ValueError:
            return None

    @property
    def tuning_grid(self) -> list[tuple[float, float]]:
        """Every (LM weight, insertion penalty) to try."""
        weights = parse_numbers("tune-lm-weights", self.tune_lm_weights)
        penalties = parse_numbers("tune-penalties", self.tune_penalties)
        return [(weight, penalty) for weight in weights for penalty in penalties]

    @property
    def mfcc_weight_grid(self) -> list[float]:
        """Every weight of the MFCC stream to try."""
        return parse_numbers("tune-mfcc-weights", self.tune_mfcc_weights)
