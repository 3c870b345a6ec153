"""The outline of a waveform, which the page draws."""

import base64

import numpy as np

from steps_py.io.recording import Recording
from steps_py.transcribe.results import Outline

_PEAKS_PER_SECOND = 200
_SAMPLES_PER_READ = 1 << 18


def outline_of(audio: Recording) -> Outline:
    """Return the outline of the channel that `audio` stands for."""
    peaks, step = peaks_of(audio)
    return Outline(base64.b64encode(peaks.tobytes()).decode(), step, audio.channels)


def peaks_of(audio: Recording) -> tuple[np.ndarray, float]:
    """Return the waveform's height in each step of about 5 ms, as bytes, and the step in seconds.

    The audio is read a block at a time. The top 0.5% are clipped, so that a bang does not flatten speech.
    A byte is 255 times the square root of the height, which keeps some detail in a soft voice.
    """
    size = max(round(audio.rate / _PEAKS_PER_SECOND), 1)
    block_size = size * max(_SAMPLES_PER_READ // size, 1)
    parts = []
    for start in range(0, len(audio), block_size):
        block = audio[start : start + block_size]
        edges = np.arange(0, len(block), size)
        parts.append(np.maximum.reduceat(block, edges) - np.minimum.reduceat(block, edges))
    heights = np.concatenate(parts or [np.zeros(1)])
    rank = len(heights) * 995 // 1000
    top = np.partition(heights, rank)[rank] or heights.max() or 1
    return (255 * np.sqrt(np.minimum(heights / top, 1))).astype(np.uint8), size / audio.rate
