"""Pitch change by pitch-synchronous overlap-add, which keeps duration and formants."""

from functools import lru_cache

import numpy as np

from steps_py.errors import StepsError
from steps_py.frontend.waveform.pitch import track_pitch
from steps_py.frontend.waveform.signals import Signal

MAX_MINUTES = 15
_FRAME = 0.01


@lru_cache(maxsize=1024)
def _hann(half: int) -> np.ndarray:
    return np.hanning(2 * half + 1).astype(np.float32)


class PitchShifter:
    """Finds an utterance's pitch periods once, and lays them out again at any spacing.

    `pitch` is its median F0 in Hz, or 0. `runs` has, for each voiced stretch, a sample index a period.
    """

    def __init__(self, signal: Signal, rate: float) -> None:
        if len(signal) > MAX_MINUTES * 60 * rate:
            raise StepsError(f"pitch transforms take utterances of up to {MAX_MINUTES} minutes; use segments")
        self.samples = np.asarray(signal[:], np.float32)
        track = track_pitch(self.samples, rate)
        self.pitch = float(np.median(track[track > 0])) if track.any() else 0.0
        edges = np.flatnonzero(np.diff(np.concatenate([[0], track > 0, [0]]))).reshape(-1, 2)
        runs = [self._marks(track[first:last], first, rate) for first, last in edges]
        self.runs = [marks for marks in runs if len(marks) > 2]

    def _marks(self, f0: np.ndarray, first_frame: int, rate: float) -> np.ndarray:
        """Return one sample index a period, at the phase where the voiced run has most energy."""
        start = max(round((first_frame - 0.5) * _FRAME * rate), 0)
        stop = min(round((first_frame + len(f0) - 0.5) * _FRAME * rate), len(self.samples))
        if stop <= start:
            return np.zeros(0, int)
        times = np.arange(start, stop)
        cycles = np.cumsum(np.interp(times, (first_frame + np.arange(len(f0))) * _FRAME * rate, f0)) / rate
        # The envelope's component at F0, smoothed over a few periods, follows any drift in phase.
        span = min(round(0.04 * rate), len(times))
        envelope = self.samples[start:stop] ** 2 * np.exp(2j * np.pi * cycles)
        # By FFT, since a direct convolution's cost grows as the square of the sample rate.
        size = 1 << (len(times) + span - 2).bit_length()
        smoothed = np.fft.ifft(np.fft.fft(envelope, size) * np.fft.fft(np.hanning(span), size))
        pulses = smoothed[(span - 1) // 2 :][: len(times)]
        cycles = np.maximum.accumulate(cycles - np.unwrap(np.angle(pulses)) / (2 * np.pi))
        return times[1:][np.diff(np.floor(cycles)) > 0]

    def scaled(self, ratio: float) -> np.ndarray:
        """Return the utterance, at the same length, with every F0 multiplied by `ratio`."""
        output = self.samples.copy()
        for marks in self.runs:
            periods = np.diff(marks)
            # Voicing is rebuilt between the first and last marks, and faded in over their grains.
            erase = np.ones(marks[-1] - marks[0] + 1, np.float32)
            erase[: periods[0] + 1] -= _hann(periods[0])[periods[0] :]
            erase[-periods[-1] - 1 :] -= _hann(periods[-1])[: periods[-1] + 1]
            output[marks[0] : marks[-1] + 1] *= 1 - erase
            places = np.arange(1 / ratio, len(marks) - 1 - 0.5 / ratio, 1 / ratio)
            targets = np.interp(places, np.arange(len(marks)), marks).round().astype(int)
            gain = np.float32(ratio**-0.5)
            for source, target in zip(
                np.clip(places.round().astype(int), 1, len(marks) - 2), targets, strict=True
            ):
                half = min(periods[source - 1], periods[source], target, len(output) - 1 - target)
                grain = self.samples[marks[source] - half : marks[source] + half + 1]
                output[target - half : target + half + 1] += gain * grain * _hann(half)
        return output

    def at(self, target: float) -> np.ndarray:
        """Return the utterance with its median F0 at `target` Hz; unchanged for 0 or if unvoiced."""
        return self.scaled(target / self.pitch) if target and self.pitch else self.samples


def move_pitch(signal: Signal, rate: float, target: float) -> np.ndarray:
    """Return the samples with their median F0 moved to `target` Hz."""
    return PitchShifter(signal, rate).at(target)
