"""Where a recording is cut: round its speech, and where one voice gives way to a very different one."""

import itertools
from typing import Literal, NamedTuple

import numpy as np

from steps_py.frontend.waveform.voice_activity import STEP, Activity

Sound = Literal["speech", "low voice", "high voice", "music", "noise"]

# Lengths are in steps of 20 ms.
_LONGEST_PIECE = 1500
_BETWEEN_TURNS = 10
_LEAST_TURN = 10  # of voicing, to tell whose a stretch is
_LEAST_VOICE = 25  # of voicing, to believe in a second voice
# Only a man can be told from a child by F0 alone: one child's own range covers a woman's.
_HIGHEST_MAN_HZ = 175.0
_LEAST_F0_RATIO = 1.5


class Pauses(NamedTuple):
    """A pause of more than `min_seconds` is cut out, but for `margin_seconds` beside the speech."""

    min_seconds: float
    margin_seconds: float


# A cut begins a new sentence for the language model, so a short recording keeps its ordinary pauses.
IN_SHORT_AUDIO = Pauses(min_seconds=2.0, margin_seconds=0.7)
IN_LONG_AUDIO = Pauses(min_seconds=0.5, margin_seconds=0.3)


class Piece(NamedTuple):
    """The steps from `start` up to `end`, and what is heard in them."""

    start: int
    end: int
    sound: Sound = "speech"


def _stretches(is_speech: np.ndarray, shortest_pause: int) -> list[Piece]:
    """Return the runs of speech that no pause of more than `shortest_pause` steps divides."""
    steps = np.flatnonzero(is_speech)
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > shortest_pause) + 1)
    return [Piece(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def _by_voice(stretches: list[Piece], f0: np.ndarray) -> list[Piece]:
    """Label each stretch as a low or a high voice, if there are two such. A brief one takes the nearest's."""
    voiced = {piece: f0[piece.start : piece.end][f0[piece.start : piece.end] > 0] for piece in stretches}
    turns = {piece: hertz for piece, hertz in voiced.items() if len(hertz) >= _LEAST_TURN}
    # A creaky or halved F0 is low for only a part of a stretch, so a man's has to be low nearly throughout.
    low = {piece for piece, hertz in turns.items() if np.percentile(hertz, 80) < _HIGHEST_MAN_HZ}
    groups = [
        np.concatenate([np.zeros(0), *(hertz for piece, hertz in turns.items() if (piece in low) == is_low)])
        for is_low in (True, False)
    ]
    if min(map(len, groups)) < _LEAST_VOICE or np.median(groups[1]) < _LEAST_F0_RATIO * np.median(groups[0]):
        return stretches
    known = list(turns)
    starts, ends = np.array([piece[:2] for piece in known]).T
    nearest = (known[np.maximum(starts - piece.end, piece.start - ends).argmin()] for piece in stretches)
    return [
        piece._replace(sound="low voice" if turn in low else "high voice")
        for piece, turn in zip(stretches, nearest, strict=True)
    ]


def _joined(stretches: list[Piece], shortest_pause: int) -> list[Piece]:
    joined: list[Piece] = []
    for piece in stretches:
        if joined and joined[-1].sound == piece.sound and piece.start - joined[-1].end < shortest_pause:
            joined[-1] = joined[-1]._replace(end=piece.end)
        else:
            joined.append(piece)
    return joined


def short_enough(piece: Piece, level: np.ndarray) -> list[Piece]:
    """Split a piece at its quietest places until no part is over 30 s. `level` is in dB, for every step."""
    start, end, sound = piece
    parts = []
    while end - start > _LONGEST_PIECE:
        first = start + _LONGEST_PIECE // 3
        last = min(start + _LONGEST_PIECE, end - _LONGEST_PIECE // 3)
        cut = first + int(np.convolve(level[first - 2 : last + 2], np.ones(5), "valid").argmin())
        parts.append(Piece(start, cut, sound))
        start = cut
    return [*parts, Piece(start, end, sound)]


def find_pieces(activity: Activity, pauses: Pauses) -> list[Piece]:
    """Return the stretches that hold speech or music, in order, each with a margin. None overlap.

    What lies between them is left out, since it would pull the speaker's mean, warp and transform towards
    the room's noise.
    """
    stretches = _stretches(activity.speech, _BETWEEN_TURNS)
    music = [
        piece._replace(sound="music") for piece in stretches if activity.part(piece.start, piece.end).is_music
    ]
    in_music = {piece.start for piece in music}
    voices = _by_voice([piece for piece in stretches if piece.start not in in_music], activity.f0)
    pieces = _joined(sorted([*voices, *music]), round(pauses.min_seconds / STEP))
    margin = round(pauses.margin_seconds / STEP)
    middles = ((before.end + after.start) // 2 for before, after in itertools.pairwise(pieces))
    limits = [0, *middles, len(activity.f0)]
    return [
        Piece(
            max(start - margin, limits[index]),
            min(end + margin, limits[index + 1]),
            # Notes with rests between them are music only when they are taken together.
            "music" if activity.part(start, end).is_music else sound,
        )
        for index, (start, end, sound) in enumerate(pieces)
    ]
