"""How far to move a voice towards an adult's, judged from the signal alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steps_py.errors import StepsError
from steps_py.frontend.waveform import formants, pitch
from steps_py.frontend.waveform.signals import Signal, resampled, zero_padded
from steps_py.frontend.waveform.voice_change import VoiceChange, changed_voice, gain_against_clipping
from steps_py.options import Options, option

FACTOR_RANGE = (0.5, 2.0)
LOWEST_RATE = 4000  # Hz
_FRAMES_IN_BLOCK = 500
_LEAST_VOICED_FRAMES = 3


def _factor(name: str, text: str, word: str) -> float | None:
    """Return the factor in `text`, or None if `text` is `word`."""
    if text == word:
        return None
    low, high = FACTOR_RANGE
    try:
        if low <= float(text) <= high:
            return float(text)
    except ValueError:
        pass
    raise StepsError(f"--{name} takes '{word}' or a factor from {low:g} to {high:g}, not '{text}'")


@dataclass(frozen=True)
class VoiceOptions(Options):
    """What to change in a voice, and which voices to leave."""

    warp: str = option(
        "auto", "Multiply the formants by this; 0.8 suits many children. auto estimates it for each speaker."
    )
    pitch: str = option("warp", "Multiply the pitch by this. warp takes the same factor as for the formants.")
    speed: float = option(1.0, "factor on the speaking rate; 1 keeps the duration", low=0.5, high=2)
    target_f3: float = option(2400.0, "the mean F3 in Hz that a child is brought to", low=1500, high=3900)
    adult_f3: float = option(2850.0, "a voice with a lower mean F3 in Hz is left as it is", low=0)
    child_f3: float = option(3000.0, "a voice with a higher mean F3 in Hz gets its whole warp", low=0)
    adult_f0: float = option(175.0, "a voice with a lower median F0 in Hz is left as it is", low=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.change(self.fixed_warp or 1.0)
        if self.child_f3 < self.adult_f3:
            raise StepsError(f"--child-f3={self.child_f3:g} is below --adult-f3={self.adult_f3:g}")

    @property
    def fixed_warp(self) -> float | None:
        """The warp that every speaker gets; None if each has an estimate."""
        return _factor("warp", self.warp, "auto")

    def change(self, warp: float) -> VoiceChange:
        """Return the three factors for a speaker with this warp."""
        return VoiceChange(warp, _factor("pitch", self.pitch, "warp") or warp, self.speed)


class VoiceMeter:
    """The mean F3 and median F0 of all the audio that it is given, in constant memory."""

    def __init__(self) -> None:
        self._f3 = formants.F3Average()
        self._frames_by_f0 = np.zeros(1000, np.int64)  # one bin for each Hz

    def add(self, samples: Signal, sample_rate: float) -> None:
        """Take in one utterance."""
        signal = resampled(samples, sample_rate, pitch.RATE)
        self._f3.loudest = 0.0
        size = _FRAMES_IN_BLOCK * formants.HOP
        for start in range(0, len(signal), size):
            block = zero_padded(signal, start, min(start + size, len(signal)))
            if len(block) < formants.HOP:
                continue
            self._f3.add_frames(block, 0, len(block) // formants.HOP)
            track = pitch.track_pitch(block, pitch.RATE, frame_shift=20.0)
            np.add.at(self._frames_by_f0, np.round(track[track > 0]).astype(int), 1)

    @property
    def measured(self) -> bool:
        """Whether there was enough voiced speech to judge by."""
        return min(self._f3.count, int(self._frames_by_f0.sum())) >= _LEAST_VOICED_FRAMES

    @property
    def f3(self) -> float:
        """The mean F3 in Hz; 0 if nothing was voiced."""
        return self._f3.mean

    @property
    def f0(self) -> float:
        """The median F0 in Hz; 0 if nothing was voiced."""
        below = np.cumsum(self._frames_by_f0)
        return float(np.searchsorted(below, below[-1] / 2))

    def warp(self, options: VoiceOptions) -> float:
        """Return the factor for this voice's formants, to the nearest 0.005; 1 if nothing was measured.

        A child's is target F3 / mean F3. Women's voices overlap with older children's, so between
        `adult_f3` and `child_f3` a growing share of that warp applies, and no small error in F3
        makes a large one in the audio.
        """
        if not self.measured or self.f0 < options.adult_f0 or self.f3 <= options.adult_f3:
            return 1.0
        share = 1.0
        if self.f3 < options.child_f3:
            share = (self.f3 - options.adult_f3) / (options.child_f3 - options.adult_f3)
        whole = float(np.clip(options.target_f3 / self.f3, *formants.WARP_RANGE))
        return round(whole**share * 200) / 200


class NormalizedAudio(NamedTuple):
    """Changed samples (float32, at the input's rate and on its scale), and the warp that they got."""

    samples: np.ndarray
    warp: float


def check_rate(sample_rate: float) -> None:
    """Refuse a sample rate that is too low to hold speech, or that was given in kHz."""
    if not sample_rate >= LOWEST_RATE:
        raise StepsError(f"the sample rate is {sample_rate:g} Hz; speech needs at least {LOWEST_RATE}")


def normalize_samples(samples: np.ndarray, sample_rate: float, options: VoiceOptions) -> NormalizedAudio:
    """Return one channel of one speaker's audio as an adult's would sound, with the warp used.

    Samples are on the 16-bit scale, or else floats within -1 to 1. The result stays within either.
    """
    given = np.asarray(samples)
    if given.ndim != 1:
        raise StepsError(f"expected the samples of one channel, found an array of shape {given.shape}")
    if not np.isfinite(given).all():
        raise StepsError("the audio holds NaN or infinite samples")
    check_rate(sample_rate)
    is_unit_scale = given.dtype.kind == "f" and np.abs(given).max(initial=0) <= 1
    scale = np.float32(32768 if is_unit_scale else 1)
    signal = given.astype(np.float32) * scale
    warp = options.fixed_warp
    if warp is None:
        meter = VoiceMeter()
        meter.add(signal, sample_rate)
        warp = meter.warp(options)
    changed = np.concatenate([signal[:0], *changed_voice(signal, sample_rate, options.change(warp))])
    gain = gain_against_clipping(float(changed.min(initial=0)), float(changed.max(initial=0)))
    return NormalizedAudio(changed * np.float32(gain / scale), warp)
