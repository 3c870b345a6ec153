"""Moving an alignment's boundaries to where the signal changes.

A model hears each frame with some 100 ms around it, so it places a boundary only roughly. Each one is moved,
by 40 ms at most, to the time that best splits the spectra around it into two steady parts: the least sum of
squared distances from the two means. This knows nothing of the phones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from steps_py.frontend.spectral.config import FeatureConfig
from steps_py.frontend.spectral.front_end import FrontEnd
from steps_py.io.audio import Recording
from steps_py.io.datadir import Segment
from steps_py.transcribe.align.timing import frame_edges, microseconds
from steps_py.transcribe.audio.survey import SpeechPiece
from steps_py.transcribe.results import Word
from steps_py.transcribe.workers import Workers

# In frames of 5 ms.
_REACH = 8
_CONTEXT = 16
_SHORTEST = 3  # of a phone or pause, once an edge of it has moved


@cache
def _front_end() -> FrontEnd:
    """Return cepstra with C0 and no lifter, in which distance is that between smoothed log spectra."""
    config = FeatureConfig(
        sample_frequency=8000,
        allow_downsample=True,
        allow_upsample=True,
        frame_length=20,
        frame_shift=5,
        window_type="hamming",
        num_mel_bins=21,
        use_energy=False,
        cepstral_lifter=0,
    )
    return FrontEnd(config)


def best_split(features: np.ndarray, candidates: np.ndarray) -> int:
    """Return the candidate k for which features[:k] and features[k:] lie closest to their own means."""
    sums = np.cumsum(features - features.mean(axis=0), axis=0)[candidates - 1]
    return int(candidates[((sums**2).sum(axis=1) / (candidates * (len(features) - candidates))).argmax()])


def better_times(audio: Recording, segment: Segment, times: np.ndarray) -> dict[float, float]:
    """Return a better place for those of the sorted boundaries `times` that lie inside `segment`.

    `audio` is that segment. Times are seconds in the recording, and keep their order.
    """
    front_end = _front_end()
    inside = times[(times > segment.start + 1e-5) & (times < segment.end - 1e-5)]
    if not len(inside):
        return {}
    features = front_end.compute(audio, audio.rate)
    edges = frame_edges(front_end, segment, len(features))
    places = [*np.searchsorted((edges[:-1] + edges[1:]) / 2, inside).tolist(), len(features)]
    moved = {}
    before = 0
    for time, place, after in zip(inside.tolist(), places, places[1:], strict=False):
        candidates = np.arange(
            max(place - _REACH, before + _SHORTEST), min(place + _REACH, after - _SHORTEST) + 1
        )
        if len(candidates):
            first = max(place - _CONTEXT, before)
            place = first + best_split(features[first : min(place + _CONTEXT, after)], candidates - first)
            moved[time] = microseconds(edges[place])
        before = place
    return moved


def _boundaries(words: Sequence[Word]) -> np.ndarray:
    """Return the times at which any phone starts or ends, sorted."""
    return np.unique([time for word in words for phone in word.phones for time in (phone.start, phone.end)])


def _with_times(word: Word, moved: Mapping[float, float]) -> Word:
    """Return a word with each time that is in `moved` changed, in its phones too."""
    phones = [replace(p, start=moved.get(p.start, p.start), end=moved.get(p.end, p.end)) for p in word.phones]
    start = moved.get(word.start, word.start)
    return replace(word, start=start, end=moved.get(word.end, word.end), phones=tuple(phones))


def at_spectral_changes(
    words: Mapping[str, Sequence[Word]], pieces: Mapping[str, Sequence[SpeechPiece]], workers: Workers
) -> dict[str, list[Word]]:
    """Return each passage's words with their boundaries moved. `pieces` has each passage's audio."""
    times = {key: _boundaries(passage) for key, passage in words.items()}
    work = [(key, piece) for key in words for piece in pieces[key]]
    found = workers.map(lambda item: better_times(item[1].audio, item[1].segment, times[item[0]]), work)
    moved: dict[str, dict[float, float]] = {key: {} for key in words}
    for (key, _), better in zip(work, found, strict=True):
        moved[key] |= better
    return {key: [_with_times(word, moved[key]) for word in passage] for key, passage in words.items()}
