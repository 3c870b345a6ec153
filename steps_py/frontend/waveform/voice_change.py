"""Moving a voice's formants, pitch and speaking rate, each by its own factor, block by block.

Resampling moves all three together. Pitch-synchronous overlap-add before it sets the pitch apart,
and waveform-similarity overlap-add after it sets the duration apart. A stage with nothing to do is
left out, so a change of 1, 1, 1 returns the very same samples.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from steps_py.frontend.waveform.psola import PitchShifter
from steps_py.frontend.waveform.signals import Signal, resampled, zero_padded
from steps_py.frontend.waveform.time_scale import time_scaled

HEADROOM = 0.99  # of full scale: the peak of audio that had to be turned down
_BLOCK_SECONDS = 5.0
_CUT_SEARCH_SECONDS = 2.0
_CUT_FRAME_SECONDS = 0.02


class VoiceChange(NamedTuple):
    """Factors on a voice. `speed` is the speaking rate: the duration is divided by it."""

    formants: float = 1.0
    pitch: float = 1.0
    speed: float = 1.0

    def output_length(self, input_length: int) -> int:
        """Return the number of samples that `input_length` samples become."""
        return round(input_length / self.speed)


class _PitchScaled:
    """A signal with every F0 multiplied by `ratio`, computed in blocks of a few seconds.

    PitchShifter leaves the samples at a block's ends as they are, so blocks join without a step.
    Each join is at the quietest place nearby, where there is least pitch to get wrong.
    """

    def __init__(self, signal: Signal, sample_rate: float, ratio: float) -> None:
        self.signal = signal
        self.sample_rate = sample_rate
        self.ratio = ratio
        self._block_size = round(_BLOCK_SECONDS * sample_rate)
        self._recent: dict[int, tuple[int, np.ndarray]] = {}

    def __len__(self) -> int:
        return len(self.signal)

    def _cut(self, number: int) -> int:
        """Return the first sample of a block. It is never before `number` whole blocks."""
        earliest = number * self._block_size
        if number == 0:
            return 0
        frame = round(_CUT_FRAME_SECONDS * self.sample_rate)
        count = round(_CUT_SEARCH_SECONDS / _CUT_FRAME_SECONDS)
        frames = zero_padded(self.signal, earliest, earliest + count * frame).reshape(count, frame)
        quietest = int(np.argmin(np.einsum("ij,ij->i", frames, frames)))
        return min(earliest + quietest * frame + frame // 2, len(self))

    def _block(self, number: int) -> tuple[int, np.ndarray]:
        """Return a block's first sample, and its samples with the new pitch."""
        if number not in self._recent:
            start = self._cut(number)
            samples = self.signal[start : self._cut(number + 1)]
            if len(samples):
                samples = PitchShifter(samples, self.sample_rate).scaled(self.ratio)
            # Readers go forwards, and step back by less than a block.
            self._recent = {old: block for old, block in self._recent.items() if 0 < number - old <= 2}
            self._recent[number] = (start, samples)
        return self._recent[number]

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, _ = span.indices(len(self))
        pieces = [np.zeros(0, np.float32)]
        for number in range(max(start // self._block_size - 1, 0), -(-stop // self._block_size)):
            first, samples = self._block(number)
            pieces.append(samples[max(start - first, 0) : max(stop - first, 0)])
        return np.concatenate(pieces)


def changed_voice(signal: Signal, sample_rate: float, change: VoiceChange) -> Iterator[np.ndarray]:
    """Yield the changed audio in float32 blocks, at the same sample rate and on the same scale.

    What was at time t comes out at t / speed, within about 10 ms. Memory does not grow with length.
    The peak may be higher than the input's: see `gain_against_clipping`.
    """
    length = change.output_length(len(signal))
    if change.pitch != change.formants:
        signal = _PitchScaled(signal, sample_rate, change.pitch / change.formants)
    ratio = Fraction(change.formants).limit_denominator(1000)
    signal = resampled(signal, ratio.numerator, ratio.denominator)
    # The exact ratio counts here: over an hour, a rounded one would let the time stamps drift.
    stretch = float(ratio) / change.speed
    if not math.isclose(stretch, 1):
        yield from time_scaled(signal, sample_rate, stretch, length)
        return
    size = round(_BLOCK_SECONDS * sample_rate)
    for start in range(0, length, size):
        yield zero_padded(signal, start, min(start + size, length))


def gain_against_clipping(lowest: float, highest: float) -> float:
    """Return the one gain for a whole recording whose samples span `lowest` to `highest`.

    It is 1 if they fit into 16 bits, and otherwise brings the peak to just under full scale.
    """
    if lowest >= -32768 and highest <= 32767:
        return 1.0
    return HEADROOM * 32768 / max(-lowest, highest)
