"""Which channel of a recording has the speech, and whether another has someone else's."""

from collections.abc import Sequence

import numpy as np

from steps_py.frontend.waveform.voice_activity import Activity

_CLEARLY_LOUDER_DB = 6.0
_LEAST_STEPS = 15  # of voicing, 20 ms each, that make a voice of its own
_LEAST_SHARE = 0.05  # of the steps in which either channel is voiced


def _voiced(activity: Activity) -> np.ndarray:
    return (activity.f0 > 0) & (not activity.is_music)


def _steps_ahead(one: Activity, other: Activity) -> int:
    """Count the voiced steps in which the first channel stands out clearly more than the other."""
    return int(np.sum(_voiced(one) & (one.level > other.level + _CLEARLY_LOUDER_DB)))


def choose_channel(channels: Sequence[Activity]) -> int:
    """Return the channel to use, from 0: the first, unless another has clearly more or clearer speech."""
    best = 0
    for number, channel in enumerate(channels[1:], 1):
        so_far = channels[best]
        lead = _steps_ahead(channel, so_far) - _steps_ahead(so_far, channel)
        if 2 * lead > _voiced(so_far).sum() or (channel.f0.any() and not so_far.f0.any()):
            best = number
    return best


def channels_with_other_speech(channels: Sequence[Activity], chosen: int) -> list[int]:
    """Return the channels that are at times clearly the louder, as a second speaker's microphone is."""
    used = channels[chosen]
    return [
        number
        for number, channel in enumerate(channels)
        if _steps_ahead(channel, used)
        >= max(_LEAST_STEPS, _LEAST_SHARE * np.sum(_voiced(channel) | _voiced(used)))
    ]
