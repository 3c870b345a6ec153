"""Formants, pitch and speed on voices whose right answers are known."""

import tracemalloc

import numpy as np
import pytest
from helpers import speech
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from steps_py.errors import StepsError
from steps_py.frontend.waveform.voice_change import VoiceChange, changed_voice
from steps_py.frontend.waveform.voice_warp import VoiceMeter, VoiceOptions, normalize_samples

FORMANTS = np.array([700.0, 1800.0, 3000.0])
F0 = 160.0


def vowel(seconds, rate, f0=F0):
    """Harmonics of `f0` through three resonators."""
    times = np.arange(round(seconds * rate)) / rate
    samples = sum(np.cos(2 * np.pi * f0 * number * times) for number in range(1, int(3900 / f0)))
    for frequency in FORMANTS:
        pole = np.exp((-np.pi * 150 + 2j * np.pi * frequency) / rate)
        samples = lfilter([1], np.poly([pole, pole.conjugate()]).real, samples)
    return (8000 * samples / np.abs(samples).max()).astype(np.float32)


def changed(samples, rate, **factors):
    return np.concatenate([samples[:0], *changed_voice(samples, rate, VoiceChange(**factors))])


def measured_f0(samples, rate):
    """The shortest lag at which the signal nearly repeats, as a frequency."""
    power = np.abs(np.fft.rfft(samples, 2 * len(samples))) ** 2
    correlation = np.fft.irfft(power[: 2000 * len(samples) // rate], 16 * len(samples))  # below 1 kHz
    lags = np.arange(8 * rate // 400, 8 * rate // 70)
    near = lags[correlation[lags] > 0.9 * correlation[lags].max()]
    first_peak = near[near < 1.1 * near[0]]
    return 8 * rate / first_peak[correlation[first_peak].argmax()]


def measured_formants(samples, rate, top):
    """The three poles of linear prediction on the band up to `top` Hz."""
    power = np.abs(np.fft.rfft(samples * np.hanning(len(samples)))) ** 2
    correlation = np.fft.irfft(power[: round(top / rate * len(samples)) + 1])
    poles = np.roots([1, *-solve_toeplitz(correlation[:6], correlation[1:7])])
    return np.sort(np.angle(poles[poles.imag > 0])) * top / np.pi


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 48000])
@pytest.mark.parametrize(
    "factors",
    [(0.8, 1, 1), (1, 0.7, 1), (1, 1.3, 1), (1, 1, 1.3), (1, 1, 0.7), (0.75, 0.75, 1), (0.85, 0.6, 1.2)],
)
def test_each_factor_moves_its_own_property_and_no_other(rate, factors):
    formants, pitch, speed = factors
    before = vowel(0.6, rate)
    after = changed(before, rate, formants=formants, pitch=pitch, speed=speed)
    assert len(after) == round(len(before) / speed)
    steady = after[len(after) // 5 : -len(after) // 5]
    assert measured_f0(steady, rate) == pytest.approx(F0 * pitch, rel=0.01)
    expected = formants * measured_formants(before, rate, 3800)
    assert measured_formants(steady, rate, 3800 * formants) == pytest.approx(expected, rel=0.035)


def test_no_change_gives_the_same_samples():
    before = np.random.default_rng(0).normal(0, 1000, 100_000).astype(np.float32)
    assert np.array_equal(changed(before, 8000), before)


@pytest.mark.parametrize("factors", [(0.7, 0.7, 1), (0.8123, 0.8123, 1), (0.8, 1, 1.25), (1.2, 1.2, 0.8)])
def test_sounds_stay_at_their_times_through_a_long_recording(factors):
    rate = 8000
    starts = np.arange(0.5, 39, 3.77)
    before = np.zeros(40 * rate, np.float32)
    for start in starts:
        before[round(start * rate) :][: rate // 5] = vowel(0.2, rate)
    change = VoiceChange(*factors)
    loud = np.flatnonzero(np.abs(changed(before, rate, **change._asdict())) > 1500) / rate
    sounds = np.split(loud, np.flatnonzero(np.diff(loud) > 1) + 1)
    assert [sound[0] for sound in sounds] == pytest.approx(starts / change.speed, abs=0.02)
    assert [sound[-1] for sound in sounds] == pytest.approx((starts + 0.2) / change.speed, abs=0.02)


def test_a_tone_has_no_click_where_blocks_join():
    rate = 16000
    tone = (8000 * np.sin(2 * np.pi * 233 * np.arange(12 * rate) / rate)).astype(np.float32)
    after = changed(tone, rate, formants=0.8, pitch=0.8)[rate // 10 : -rate // 10]
    # A sinusoid obeys x[n - 1] + x[n + 1] = 2 cos(w) x[n].
    residue = after[:-2] + after[2:] - 2 * np.cos(2 * np.pi * 233 * 0.8 / rate) * after[1:-1]
    assert np.abs(residue).max() < 40


def test_pitch_is_changed_in_every_block_with_no_step_between():
    rate = 8000
    before = vowel(13, rate)
    after = changed(before, rate, pitch=0.75)
    pitches = [measured_f0(second, rate) for second in after.reshape(13, rate)]
    assert pitches == pytest.approx([0.75 * F0] * 13, rel=0.01)
    assert np.abs(np.diff(after)).max() < 1.3 * np.abs(np.diff(before)).max()


class Repeated:
    """A long signal that takes no memory."""

    def __init__(self, samples, times):
        self.samples = samples
        self.times = times

    def __len__(self):
        return len(self.samples) * self.times

    def __getitem__(self, span):
        return self.samples.take(np.arange(*span.indices(len(self))), mode="wrap")


def test_memory_does_not_grow_with_length():
    second = np.pad(vowel(0.2, 8000), (0, 6400))

    def peak_bytes(seconds):
        signal = Repeated(second, seconds)
        tracemalloc.start()
        VoiceMeter().add(signal, 8000)
        length = sum(map(len, changed_voice(signal, 8000, VoiceChange(0.8, 0.7))))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert length == len(signal)
        return peak

    # Holding the further minute once, as float32, would take 1.9 MB.
    short = peak_bytes(25)
    assert peak_bytes(85) < short + 500_000


@pytest.mark.parametrize("seed", range(4))
def test_any_length_rate_and_factors_give_finite_audio_of_the_right_length(seed):
    rng = np.random.default_rng(seed)
    for length in (0, 1, 7, 159, int(rng.integers(200, 6000))):
        warp, pitch, speed = rng.uniform(0.5, 2, 3)
        options = VoiceOptions(warp="auto" if seed == 0 else str(warp), pitch=str(pitch), speed=speed)
        after, _ = normalize_samples(rng.normal(0, 3000, length), int(rng.integers(4000, 96000)), options)
        assert len(after) == round(length / speed)
        assert np.isfinite(after).all()


@pytest.mark.parametrize("full_scale", [32767, 0.9999])
def test_loud_audio_is_turned_down_and_never_clipped(full_scale):
    square = np.sign(vowel(0.3, 16000))
    options = VoiceOptions(warp="0.8")
    loud = normalize_samples(full_scale * square, 16000, options).samples
    quiet = normalize_samples(full_scale / 4 * square, 16000, options).samples
    assert np.abs(quiet).max() > 1.05 * full_scale / 4
    assert np.abs(loud).max() <= full_scale
    assert loud / np.abs(loud).max() == pytest.approx(quiet / np.abs(quiet).max(), abs=1e-4)


def test_the_warp_follows_the_length_of_the_vocal_tract_and_leaves_a_man():
    words = "one six nine five"
    man = speech(words)
    after, warp = normalize_samples(man, 16000, VoiceOptions())
    assert warp == 1
    assert np.array_equal(after, man)
    for scale in (1.25, 1.35):
        child = speech(words, scale=scale, f0=250)
        after, warp = normalize_samples(child, 16000, VoiceOptions())
        assert warp == pytest.approx(2400 / (2550 * scale), abs=0.02)  # his F3 is about 2550 Hz
        assert normalize_samples(child / 32768, 16000, VoiceOptions()).warp == warp
        assert normalize_samples(after, 16000, VoiceOptions()).warp == 1


@pytest.mark.parametrize(
    ("samples", "rate", "message"),
    [(np.zeros((9, 2)), 8000, "one channel"), ([np.nan], 8000, "NaN"), (np.zeros(9), 16, "16 Hz")],
)
def test_bad_arrays_are_refused(samples, rate, message):
    with pytest.raises(StepsError, match=message):
        normalize_samples(samples, rate, VoiceOptions())
