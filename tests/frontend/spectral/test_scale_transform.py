"""STCC and shift normalization, on spectra and speech that were moved by a known amount."""

from functools import cache

import numpy as np
import pytest
from helpers import HILLENBRAND, speech
from scipy.signal import resample_poly

from steps_py import StepsError, front_end, read_audio
from steps_py.frontend.spectral import cepstra
from steps_py.frontend.spectral.banks import hertz_to_mel, mel_to_hertz
from steps_py.frontend.spectral.shift import ShiftEstimator

BENCHMARK = front_end("benchmark")


def in_filters(hertz):
    """Positions along the benchmark's 21 filters, which lie between 20 and 4000 Hz."""
    return (
        22 * (hertz_to_mel(np.array(hertz)) - hertz_to_mel(20)) / (hertz_to_mel(4000) - hertz_to_mel(20)) - 1
    )


def shift_of(recordings, heard_by=BENCHMARK, taken_for=BENCHMARK):
    estimator = ShiftEstimator(taken_for.config)
    for samples in recordings:
        heard_by.measure_shift(estimator, samples, 16000)
    return estimator.shift


@cache
def talkers(folder):
    """The twelve words of each of a group's first eight talkers."""
    paths = sorted((HILLENBRAND / folder).glob("*.wav"))
    names = sorted({path.stem[:3] for path in paths})[:8]
    return [[read_audio(path)[0] for path in paths if path.stem[:3] == name] for name in names]


def test_stcc_ignores_scale_and_gain_at_every_order_and_mfcc_does_not():
    hertz = np.geomspace(100, 8000, 96)

    def spectrum(scale):
        formants = ((500, 3), (1500, 2), (2500, 1))
        return sum(height * np.exp(-(np.log(hertz / (scale * f)) ** 2) / 0.02) for f, height in formants)[
            None
        ]

    man = cepstra.scale_cepstra(spectrum(1.0) + 10, 26)[0, 1:]
    child = cepstra.scale_cepstra(spectrum(1.27) + 7, 26)[0, 1:]
    np.testing.assert_allclose(child, man, atol=1e-4)
    assert man.min() > 0.01
    assert np.abs((spectrum(1.0) - spectrum(1.27)) @ cepstra.dct_matrix(13, 96).T).max() > 1


def test_stcc_without_a_floor_is_the_magnitude_of_what_the_dct_takes_the_real_part_of():
    logs = front_end("benchmark", feature_type="fbank").compute(speech(), 16000)
    sums = logs @ np.exp(-1j * np.pi / 21 * np.outer(np.arange(21) + 0.5, np.arange(1, 13))) * np.sqrt(2 / 21)
    mfcc = front_end("benchmark", cepstral_lifter=0).compute(speech(), 16000)
    stcc = front_end("scale-transform", cepstral_lifter=0, stcc_floor="none").compute(speech(), 16000)
    np.testing.assert_allclose(mfcc[:, 1:], sums.real, atol=1e-3)
    np.testing.assert_allclose(stcc[:, 1:], np.abs(sums), atol=1e-3)


def test_a_shifted_dct_undoes_a_shift():
    def bump(centre):
        offset = np.arange(40.0) - centre
        return (1 - offset**2 / 4) * np.exp(-(offset**2) / 8)

    np.testing.assert_allclose(
        cepstra.dct_matrix(13, 40, 2.5) @ bump(21.5), cepstra.dct_matrix(13, 40) @ bump(19), atol=1e-6
    )


@pytest.mark.parametrize("shift", [-0.8, 0.0, 0.6, 1.3, 2.0])
@pytest.mark.parametrize("heights", [(1, 1, 1), (100, 3, 0.1)])
def test_the_shift_of_three_peaks_is_found_whatever_their_heights(shift, heights):
    middles = in_filters([[190, 920], [1300, 2000], [2200, 2900]]).mean(axis=1)
    widths = np.array([1.0, 0.5, 0.5])
    peaks = np.exp(-0.5 * ((np.arange(21)[:, None] - middles - shift) / widths) ** 2)
    estimator = ShiftEstimator(BENCHMARK.config)
    estimator.add(lambda: [(peaks @ heights)[None]])
    assert estimator.shift == pytest.approx(shift, abs=0.2)


def test_an_utterances_own_shift_is_the_one_removed():
    child = speech("one five nine two", scale=1.2)
    shift = shift_of([child])
    found = front_end("benchmark", shift_normalize=True).compute(child, 16000)
    np.testing.assert_allclose(
        found, front_end("benchmark", spectral_shift=shift).compute(child, 16000), atol=1e-3
    )
    moved = front_end("benchmark", shift_normalize=True, shift_reference=shift).compute(child, 16000)
    np.testing.assert_allclose(moved, BENCHMARK.compute(child, 16000), atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"shift_bands": 1},
        {"shift_bands": 10},
        {"frequency_scale": "log", "low_freq": 90},
        {"use_power": False},
        {"dither": 0},
    ],
)
def test_shift_normalization_takes_other_banks_and_silence(options):
    extractor = front_end("benchmark", shift_normalize=True, **options)
    for samples in (speech("two"), np.zeros(2000)):
        assert np.isfinite(extractor.compute_warps(samples, [0.8, 1.0], 16000)).all()


def test_a_known_shift_is_refused_where_it_would_do_nothing():
    with pytest.raises(StepsError, match="--spectral-shift needs mfcc"):
        front_end("benchmark", feature_type="fbank", spectral_shift=1)


@pytest.mark.shared
@pytest.mark.parametrize(("folder", "filters"), [("men", 0.5), ("men", 1.3), ("kids", -1.0)])
def test_a_known_shift_of_real_speech_is_recovered(folder, filters):
    # To a bank moved down the mel scale, every sound lies higher by exactly that much.
    edges = hertz_to_mel(np.array([100, 3600]))
    low, high = mel_to_hertz(edges - filters * np.diff(edges) / 22)
    plain = front_end("benchmark", low_freq=100, high_freq=3600)
    moved = front_end("benchmark", low_freq=low, high_freq=high)
    found = [shift_of(words, moved, plain) - shift_of(words, plain, plain) for words in talkers(folder)]
    np.testing.assert_allclose(found, filters, rtol=0.2)


@pytest.mark.shared
def test_resampled_speech_has_a_shift_between_its_first_and_third_formants():
    # On the mel scale, multiplying every frequency moves high formants further than low ones.
    least, most = in_filters([600, 3000]) - in_filters([500, 2500])
    before = [shift_of(words) for words in talkers("men")]
    after = [shift_of(resample_poly(samples, 5, 6) for samples in words) for words in talkers("men")]
    assert least < np.mean(after) - np.mean(before) < most


@pytest.mark.shared
def test_shifts_order_men_women_and_children():
    men, women, kids = (
        np.mean([shift_of(words) for words in talkers(name)]) for name in ("men", "women", "kids")
    )
    assert abs(men) < 0.3
    assert men + 0.5 < women < kids - 0.2
    assert kids == pytest.approx(1.3, rel=0.2)
