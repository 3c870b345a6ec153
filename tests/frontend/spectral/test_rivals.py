"""The later rivals and the training-copy options, on synthetic vowels whose formants and F0 are known."""

import logging

import numpy as np
import pytest
from helpers import speech
from scipy.linalg import solve_toeplitz
from scipy.signal import freqz, lfilter

from steps_py import FrontEnd, StepsError, StreamingExtractor, front_end
from steps_py.frontend.spectral import edits, prediction, spectra
from steps_py.frontend.spectral.banks import hertz_to_mel
from steps_py.frontend.waveform.pitch import median_pitch

RATE = 8000
FORMANTS = np.array([700.0, 1700.0, 2900.0])
BINS = np.fft.rfftfreq(2048, 1 / RATE)
OPTIONS = [
    {"lp_alpha": 0.1},
    {"pole_jitter": 0.2},
    {"speaking_rate": 1.2},
    {"f0_reference": 120},
    {"pitch_smoothing": True},
    {"source_warp": 0.6},
]


def tract(formants, bandwidth=100):
    """The denominator of an all-pole filter with these resonances."""
    poles = np.exp((-np.pi * bandwidth + 2j * np.pi * np.asarray(formants)) / RATE)
    return np.atleast_1d(np.poly([*poles, *poles.conj()]).real)


def envelope(formants):
    return np.abs(freqz(1, tract(formants), BINS, fs=RATE)[1])[None] ** 2


def vowel(f0, formants=FORMANTS):
    harmonics = f0 * np.arange(1, int(RATE / 2 / f0))
    source = np.cos(2 * np.pi * np.outer(np.arange(RATE) / RATE, harmonics)).sum(axis=1)
    return 100 * lfilter([1], tract(formants), source)


def peaks(power):
    inner = power[1:-1]
    return BINS[1:-1][(inner > power[:-2]) & (inner >= power[2:])]


def log_filters(samples, key="", **options):
    """The mean log output of each filter."""
    bank = front_end("benchmark", feature_type="fbank", dither=0, preemphasis_coefficient=0, **options)
    return bank.compute(samples, RATE, key=key)[5:-5].mean(axis=0)


def distance(one, other):
    """The spread of the difference of two log spectra, which gain does not change."""
    return np.std(one - other)


def test_levinson_solves_the_normal_equations():
    frame = speech(rate=RATE)[2000:2200] * np.hamming(200)
    correlation = np.correlate(frame, frame, "full")[199:210]
    found = prediction.error_filters(np.abs(np.fft.rfft(frame, 256))[None] ** 2, 256, 10)[0]
    np.testing.assert_allclose(found[1:], -solve_toeplitz(correlation[:-1], correlation[1:]), atol=1e-4)


@pytest.mark.parametrize("alpha", [0.1, -0.05, 0.2])
def test_formants_go_where_the_all_pass_sends_their_poles(alpha):
    poles = np.exp(2j * np.pi * FORMANTS / RATE)
    expected = np.angle((poles + alpha) / (1 + alpha * poles)) * RATE / (2 * np.pi)
    assert np.all(np.sign(FORMANTS - expected) == np.sign(alpha))
    found = peaks(prediction.warp_formants(envelope(FORMANTS), 2048, 6, alpha)[0])
    np.testing.assert_allclose(found, expected, atol=6)


def test_lp_alpha_gives_the_features_of_the_resynthesized_waveform():
    # With D = top / bottom, 1 / A(D) is bottom^6 over the sum of a_k top^k bottom^(6 - k).
    top = np.polynomial.Polynomial([-0.1, 1])
    bottom = np.polynomial.Polynomial([1, -0.1])
    warped = sum(a * top**k * bottom ** (6 - k) for k, a in enumerate(tract(FORMANTS)))
    residual = lfilter(tract(FORMANTS), 1, vowel(100))
    expected = log_filters(lfilter((bottom**6).coef, warped.coef, residual))
    assert distance(log_filters(vowel(100)), expected) > 1
    np.testing.assert_allclose(log_filters(vowel(100), lp_alpha=0.1), expected, atol=0.3)


def test_the_lp_orders_are_the_published_ones():
    assert [front_end(sample_frequency=rate).config.formant_order for rate in (8000, 16000)] == [6, 20]


def test_each_resonance_moves_by_its_own_factor():
    factors = np.array([1.15, 0.85, 1.05])
    moved = prediction.move_poles(envelope(FORMANTS), 2048, 6, factors)
    np.testing.assert_allclose(moved, envelope(FORMANTS * factors), rtol=1e-3)


def test_pole_jitter_is_decided_by_the_utterance_id():
    factors = np.array([prediction.pole_factors(6, 0.1, f"utt{number}") for number in range(200)])
    assert (factors.min(), factors.max()) == pytest.approx((0.9, 1.1), abs=0.003)
    assert abs(np.corrcoef(factors.T)[0, 1]) < 0.2
    spoken = log_filters(vowel(100, FORMANTS * prediction.pole_factors(6, 0.2, "a")))
    own, other = (log_filters(vowel(100), key, pole_jitter=0.2, lp_order=6) for key in "ab")
    assert distance(own, spoken) < 0.3 * distance(other, spoken)


@pytest.mark.parametrize("mels", [140.0, -60.0, 0.0])
def test_a_mel_shift_moves_every_peak_by_the_same_mels(mels):
    found = peaks(edits.shift_on_mel_scale(envelope(FORMANTS), BINS[1], mels)[0])[:3]
    np.testing.assert_allclose(hertz_to_mel(FORMANTS) - hertz_to_mel(found), mels, atol=4)


def test_f0_normalization_moves_the_spectrum_by_the_distance_in_f0():
    # Two filters' spacing below the voice, so each filter should read what the second above it did.
    spacing = (hertz_to_mel(4000) - hertz_to_mel(20)) / 22
    reference = 700 * np.expm1((hertz_to_mel(250) - 2 * spacing) / 1127)
    plain = log_filters(vowel(250))
    assert distance(log_filters(vowel(250), f0_reference=reference)[:-2], plain[2:]) < 0.1
    np.testing.assert_allclose(log_filters(vowel(250), f0_reference=250), plain, atol=0.05)


def test_the_lifter_removes_a_ripple_at_the_period_and_keeps_a_slow_one():
    angles = prediction.bin_angles(256)
    slow = 5 + np.cos(9 * angles)
    found = edits.smooth_harmonics(np.exp(slow + np.cos(30 * angles))[None], 256, 30)
    np.testing.assert_allclose(np.log(found[0]), slow, atol=1e-4)


def test_pitch_smoothing_hides_a_high_voices_harmonics_from_the_narrow_filters():
    def ripple(**options):
        """How far filters 4 to 12 are from a straight line, for a source with a flat envelope."""
        return np.abs(np.diff(log_filters(vowel(310, []), **options)[3:12], 2)).max()

    assert ripple() > 2
    assert ripple(pitch_smoothing=True) < 0.2 * ripple()


@pytest.mark.parametrize(("f0", "factor"), [(120, 1.5), (120, 0.8), (240, 0.5)])
def test_source_warp_gives_the_same_vowel_at_another_pitch(f0, factor):
    moved = front_end("benchmark", source_warp=factor)._prepare(vowel(f0), RATE, "")
    assert median_pitch(moved, RATE) == pytest.approx(factor * f0, rel=0.02)
    frames = spectra.cut_frames(front_end("benchmark").config, moved, 10, 60)
    power = spectra.power_spectrum(frames, np.hamming(200), 256).mean(axis=0, keepdims=True)
    angles = np.angle(prediction.poles_of(prediction.error_filters(power, 256, 6))[0])
    np.testing.assert_allclose(np.sort(angles)[3:] * RATE / (2 * np.pi), FORMANTS, rtol=0.05)


def test_speaking_rate_is_a_longer_frame_shift():
    slow = front_end("benchmark", speaking_rate=1.2)
    assert slow.config.frame_seconds == 0.012
    expected = front_end("benchmark", frame_shift=12).compute(speech(), 16000)
    np.testing.assert_array_equal(slow.compute(speech(), 16000), expected)
    assert front_end(sample_frequency=22050).config.frame_seconds == 220 / 22050


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(
    "others",
    [{}, {"vtln_gap": "extrapolate", "use_power": False}, {"vtln_gap": "oversample"}, {"frame_length": 32}],
)
def test_each_option_combines_with_warps(options, others):
    samples = np.append(speech("five", f0=240), np.zeros(2000))
    extractor = front_end("benchmark", dither=0, **options, **others)
    stack = extractor.compute_warps(samples, [0.8, 1.0], 16000)
    assert np.isfinite(stack).all()
    np.testing.assert_allclose(stack[0], extractor.compute(samples, 16000, warp=0.8), atol=1e-3)
    plain = front_end("benchmark", dither=0, **others).compute(samples, 16000, warp=0.8)
    assert np.abs(stack[0, :40] - plain[:40]).max() > 1
    assert extractor.compute(samples[:10], 16000).shape == (0, 13)


@pytest.mark.parametrize("options", OPTIONS[:3])
def test_options_that_look_at_one_frame_stream(options):
    extractor = front_end("benchmark", **options)
    stream = StreamingExtractor(extractor, 16000, warp=0.9, key="k")
    found = np.concatenate([*map(stream.accept, np.array_split(speech(), 23)), stream.finish()])
    np.testing.assert_allclose(found, extractor.compute(speech(), 16000, warp=0.9, key="k"), atol=5e-3)


@pytest.mark.parametrize("options", OPTIONS[3:])
def test_options_that_need_the_utterance_refuse_to_stream(options):
    with pytest.raises(StepsError, match=f"--{next(iter(options)).replace('_', '-')} .* cannot stream"):
        StreamingExtractor(front_end("benchmark", **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lp_alpha": 0.1, "filter_bank": "wosa"}, "WOSA .* --lp-alpha"),
        ({"source_warp": 1.2, "pitch_target": 200}, "both set the pitch"),
        ({"f0_reference": 1}, "40 Hz"),
        ({"pole_jitter": 0.1, "lp_order": 1}, "--lp-order"),
    ],
)
def test_impossible_settings_are_refused(options, message):
    with pytest.raises(StepsError, match=message):
        front_end("benchmark", **options)


def test_an_own_spectrum_is_edited_too():
    class Louder(FrontEnd):
        def spectrum(self, frames):
            return 4 * np.abs(np.fft.rfft(frames * np.hamming(200), 256)) ** 2

    stock = front_end("benchmark", lp_alpha=0.1)
    found = Louder(stock.config).compute(vowel(100))
    np.testing.assert_allclose(found[:, 1:], stock.compute(vowel(100))[:, 1:], atol=0.02)


def test_an_unvoiced_utterance_is_left_alone_with_a_warning(caplog):
    noise = np.random.default_rng(0).normal(0, 300, 2000)
    with caplog.at_level(logging.WARNING):
        found = front_end("benchmark", f0_reference=120, pitch_smoothing=True).compute(noise, key="hiss")
    np.testing.assert_array_equal(found, front_end("benchmark").compute(noise, key="hiss"))
    assert "hiss has no voiced frame" in caplog.text
