"""A second, spectral pass over an alignment, which places each boundary finely.

An encoder hears every frame with the whole sentence around it. That tells which words were said, but only
roughly where. So the phones that it chose are timed again, with a model that hears just 35 ms at once.
"""

import bisect
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.fft import idct

from steps_py.acoustic.align.chain import Chain, best_ends
from steps_py.acoustic.model.gmm import Gmm
from steps_py.acoustic.model.scorer import Scorer
from steps_py.features.pipeline import Pipeline, PipelineOptions
from steps_py.frontend.spectral.config import FeatureConfig
from steps_py.frontend.spectral.front_end import FrontEnd
from steps_py.io.arrays import Arrays, from_names, write_arrays
from steps_py.io.datadir import AudioSources, Segment
from steps_py.transcribe.align.timing import frame_edges, microseconds
from steps_py.transcribe.results import Phone, Word

log = logging.getLogger(__name__)

STATES = 3  # of a phone
_CEPSTRA = 13
_BANDS = 26
# Wider deltas, or second ones, let a phone claim the start of the next.
_DELTAS = Pipeline(PipelineOptions(delta_order=1, delta_window=1))

# Lengths are in frames of 10 ms, and costs in nats.
_REACH = 20  # how far a boundary may move
_PULL = 1.0  # for each frame that it moves
_SHORTEST_PAUSE = 4
_SHORTEST_NEW_PAUSE = 12  # where the first pass found none, a shorter silence is a stop's closure
_PAUSE_COST = 15.0
_FILLER_MARGIN = 2.0
_CHANGE_FRAMES = 4  # on each side of a boundary, over which the spectrum's change is measured
_CHANGE_WEIGHT = 1.25
_PRIOR_FRAMES = 20.0  # the model's own means count as so many frames of a speaker's


@cache
def _front_end() -> FrontEnd:
    config = FeatureConfig(
        allow_downsample=True,
        allow_upsample=True,
        frame_length=15,
        window_type="hamming",
        num_mel_bins=_BANDS,
        num_ceps=_CEPSTRA,
        use_energy=False,
        cepstral_lifter=0,
        snip_edges=False,
    )
    return FrontEnd(config)


Place = tuple[int, int]  # of a phone: its word among a passage's, and itself within that word


class Stretch(NamedTuple):
    """One piece of audio, with the phones that lie wholly inside it."""

    features: np.ndarray  # frames x dim
    times: np.ndarray  # the frames + 1 times, in seconds, at which frames meet
    phones: dict[Place, Phone]
    is_trusted: np.ndarray  # for each frame, whether it lies in a word that was said as written

    def frame_at(self, time: float) -> int:
        """Return the number of frames whose middle comes before `time`."""
        return bisect.bisect(
            range(len(self.features)), 2 * time, key=lambda at: self.times[at] + self.times[at + 1]
        )


def _stretch(cepstra: np.ndarray, segment: Segment, words: Sequence[Word]) -> Stretch:
    """Leave out the frames of a phone that runs on into another piece, so that it keeps its times."""
    whole = Stretch(
        cepstra, frame_edges(_front_end(), segment, len(cepstra)), {}, np.zeros(len(cepstra), bool)
    )
    start, end = microseconds(segment.start), microseconds(segment.end)
    first, last = 0, len(cepstra)
    times = whole.times.copy()
    near = range(
        bisect.bisect(words, start, key=lambda word: word.end),
        bisect.bisect_left(words, end, key=lambda word: word.start),
    )
    for at in near:
        word = words[at]
        whole.is_trusted[whole.frame_at(word.start) : whole.frame_at(word.end)] = word.status == "ok"
        for number, phone in enumerate(word.phones):
            if start <= phone.start and phone.end <= end:
                whole.phones[at, number] = phone
            elif phone.start < start < phone.end:
                first = whole.frame_at(phone.end)
                times[first] = phone.end
            elif phone.start < end < phone.end:
                last = whole.frame_at(phone.start)
                times[last] = phone.start
    return Stretch(cepstra[first:last], times[first : last + 1], whole.phones, whole.is_trusted[first:last])


def stretches_of(sources: AudioSources, words: Mapping[str, Sequence[Word]]) -> dict[str, Stretch]:
    """Return those of one speaker's pieces that have phones. `words` has each piece's whole passage."""
    found = {}
    for piece, audio in sources.read(words):
        stretch = _stretch(_front_end().compute(audio, audio.rate), sources.segments[piece], words[piece])
        if stretch.phones and len(stretch.features):
            found[piece] = stretch
    if not found:
        return {}
    cepstra = np.vstack([own.features for own in found.values()])
    is_trusted = np.concatenate([own.is_trusted for own in found.values()])
    mean = (cepstra[is_trusted] if is_trusted.any() else cepstra).mean(axis=0)
    return {piece: own._replace(features=_DELTAS.expand(own.features - mean)) for piece, own in found.items()}


def spectral_change(features: np.ndarray) -> np.ndarray:
    """Return how far the spectrum after each of the frames + 1 boundaries is from that before it.

    Power is raised to 0.1. In decibels the greatest change would lie far out in a sound's faint tail.
    """
    bands = 10 * np.exp(idct(features[:, :_CEPSTRA], n=_BANDS, norm="ortho") / 10)
    span = _CHANGE_FRAMES
    sums = np.cumsum(np.pad(bands, ((span + 1, span), (0, 0)), "edge"), axis=0, dtype=np.float64)
    return np.linalg.norm(sums[2 * span :] - 2 * sums[span:-span] + sums[: -2 * span], axis=1) / span


def chain_of(stretch: Stretch, names: Sequence[str]) -> tuple[Chain, list[int]]:
    """Return a stretch's states with the pauses that may stand between them, and each phone's first state.

    Columns go by `names`, STATES for each. Then come a pause's, and a filler's for any other phone.
    """
    pause = STATES * len(names)
    first_column = {name: STATES * number for number, name in enumerate(names)}
    rows: list[tuple[float, ...]] = []
    firsts = []
    before = -np.inf  # where the last phone ended
    for (_, number), phone in stretch.phones.items():
        start, end = stretch.frame_at(phone.start), stretch.frame_at(phone.end)
        if phone.start > before or number == 0:
            shortest = _SHORTEST_PAUSE if phone.start > before else _SHORTEST_NEW_PAUSE
            rows.append((pause, shortest, _PAUSE_COST, start - _REACH, start + _REACH, start, True))
        firsts.append(len(rows))
        for state in range(STATES):
            column = first_column[phone.label] + state if phone.label in first_column else pause + 1
            is_last = state == STATES - 1
            expected = start + (end - start) * (state + 1) // STATES
            rows.append((column, 1, 0, (end if is_last else start) - _REACH, end + _REACH, expected, is_last))
        before = phone.end
    frames = len(stretch.features)
    rows.append((pause, 1, 1e-3, frames, frames, frames, False))
    return Chain(*np.array(rows).T.astype(np.int64))._replace(
        costs=np.array([row[2] for row in rows])
    ), firsts


def timed_states(scorer: Scorer, stretch: Stretch, chain: Chain, pull: float = _PULL) -> np.ndarray | None:
    """Return the frame at which each state of a stretch's chain ends; None if its frames are too few."""
    scores = scorer.likelihoods(stretch.features)
    filler = scores[:, :-1].max(axis=1) - _FILLER_MARGIN
    rewards = _CHANGE_WEIGHT * spectral_change(stretch.features)
    return best_ends(np.column_stack([scores, filler]), chain, rewards, pull)


def columns_of(chain: Chain, ends: np.ndarray) -> np.ndarray:
    """Return the column of each frame, given where each state ends."""
    return np.repeat(chain.columns, np.diff(ends, prepend=0))


@dataclass(frozen=True)
class EdgeModel:
    """A mixture for each state of each of `phones`, and a last one for pauses."""

    phones: Sequence[str]
    gmm: Gmm

    def save(self, path: Path) -> None:
        """Write the model as plain arrays."""
        parts = {name: getattr(self.gmm, name) for name in ("weights", "means", "variances", "offsets")}
        write_arrays(path, {"phones": from_names(self.phones), **parts})

    @staticmethod
    def load(path: Path) -> "EdgeModel":
        """Read what `save` wrote. Raises an error if the arrays do not fit each other."""
        arrays = Arrays(path)
        phones = arrays.names("phones")
        weights = arrays.floats("weights", None)
        means, variances = (
            arrays.floats(name, len(weights), 2 * _CEPSTRA) for name in ("means", "variances")
        )
        offsets = arrays.integers("offsets", len(weights) + 1, STATES * len(phones) + 2)
        arrays.require((variances > 1e-10).all(), "variances")
        arrays.require(
            (offsets[0], offsets[-1]) == (0, len(weights)) and (np.diff(offsets) > 0).all(), "offsets"
        )
        return EdgeModel(phones, Gmm(weights, means, variances, offsets))

    def _adapted(self, stretches: Sequence[Stretch], chains: Sequence[Chain]) -> Scorer:
        """Move each state's Gaussians together, towards the frames that a first try gives it."""
        gmm = self.gmm
        scorer = Scorer(gmm)
        counts = np.zeros(len(gmm.weights))
        sums = np.zeros(gmm.means.shape)
        for stretch, chain in zip(stretches, chains, strict=True):
            if (ends := timed_states(scorer, stretch, chain)) is not None:
                columns = columns_of(chain, ends)
                pause = gmm.num_pdfs - 1
                used = (columns == pause) | (stretch.is_trusted & (columns < pause))
                posteriors, _ = scorer.posteriors(stretch.features[used], columns[used])
                counts += posteriors.sum(axis=0)
                sums += posteriors.T @ stretch.features[used]
        shifts = gmm.by_pdf(sums - counts[:, None] * gmm.means) / (
            gmm.by_pdf(counts)[:, None] + _PRIOR_FRAMES
        )
        return Scorer(replace(gmm, means=gmm.means + shifts[gmm.owner]))

    def retimed(self, stretches: Mapping[str, Stretch]) -> dict[str, dict[Place, Phone]]:
        """Return the phones of each of one speaker's pieces, with new times."""
        chains = {piece: chain_of(stretch, self.phones) for piece, stretch in stretches.items()}
        scorer = self._adapted(list(stretches.values()), [chain for chain, _ in chains.values()])
        found = {}
        for piece, stretch in stretches.items():
            chain, firsts = chains[piece]
            if (ends := timed_states(scorer, stretch, chain)) is None:
                log.warning("%s is too short for its phones to be timed finely; they keep rough times", piece)
                continue
            times = [microseconds(time) for time in stretch.times[ends]]
            found[piece] = {
                place: replace(phone, start=times[first - 1], end=times[first + STATES - 1])
                for (place, phone), first in zip(stretch.phones.items(), firsts, strict=True)
            }
        return found


def with_phones(words: Sequence[Word], changed: Mapping[Place, Phone]) -> list[Word]:
    """Return a passage's words with some phones replaced. A skipped word stays where the one before ends."""
    result: list[Word] = []
    for at, word in enumerate(words):
        phones = tuple(changed.get((at, number), phone) for number, phone in enumerate(word.phones))
        if phones:
            result.append(replace(word, start=phones[0].start, end=phones[-1].end, phones=phones))
        else:
            time = result[-1].end if result else word.start
            result.append(replace(word, start=time, end=time))
    return result
