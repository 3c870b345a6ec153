"""The voice-activity detector, on sounds whose times are known."""

import numpy as np
import pytest
import soundfile
from helpers import HILLENBRAND, speech

from steps_py.frontend.waveform.voice_activity import STEP, detect_activity

RATE = 16000
TIME = np.arange(5 * RATE) / RATE


def noise(seconds, level, seed=0):
    return level * np.random.default_rng(seed).normal(size=int(seconds * RATE))


@pytest.mark.parametrize("seed", range(6))
def test_soft_speech_is_found_beside_a_bang_and_the_room_is_not(seed):
    rng = np.random.default_rng(seed)
    voice = speech("one nine two", f0=rng.uniform(100, 300), seed=seed) * 10 ** rng.uniform(-1.5, 0)
    samples = noise(12, np.abs(voice).max() / 60, seed)
    start = int(rng.uniform(4, 8) * RATE)
    samples[start : start + len(voice)] += voice
    samples[RATE : RATE + 4000] += noise(0.25, 9000)
    found = detect_activity(samples, RATE).speech
    loud = start + np.flatnonzero(np.abs(voice) > 0.3 * np.abs(voice).max())
    assert found[(loud / RATE / STEP).astype(int)].all()
    times = np.flatnonzero(found) * STEP
    assert start / RATE - 0.3 < times.min() and times.max() < (start + len(voice)) / RATE + 0.3


@pytest.mark.parametrize(
    "sound",
    [noise(5, 3000), np.cumsum(noise(5, 30)), 3000 * (TIME * 100 % 1), 3000 * np.sin(2 * np.pi * 220 * TIME)],
    ids=["hiss", "rumble", "hum", "tone"],
)
def test_a_steady_sound_is_not_speech(sound):
    assert not detect_activity(sound + noise(5, 3, seed=1), RATE).speech.any()


def test_a_tune_is_music():
    notes = np.repeat([262, 330, 392, 294, 349, 440, 247, 523], len(TIME) // 8)
    phase = 2 * np.pi * np.cumsum(notes) / RATE
    tune = sum(2000 / harmonic * np.sin(harmonic * phase) for harmonic in range(1, 8))
    assert detect_activity(tune + noise(5, 20), RATE).is_music


@pytest.mark.shared
def test_a_childs_long_vowels_are_speech_and_not_music():
    clips = [soundfile.read(path, dtype="int16")[0] for path in sorted(HILLENBRAND.rglob("g01*.*"))]
    assert len(clips) == 12
    activity = detect_activity(np.concatenate(clips), RATE)
    assert activity.speech.mean() > 0.4 and not activity.is_music
