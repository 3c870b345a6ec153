"""The front ends' mathematics, against closed forms and direct computation."""

import numpy as np
import pytest
from helpers import HILLENBRAND, ROOT, speech

from steps_py import StepsError, StreamingExtractor, front_end, mean_f3, read_audio, track_pitch
from steps_py.frontend.spectral import banks, cepstra
from steps_py.frontend.waveform.formants import F3Average
from steps_py.frontend.waveform.pitch import mean_pitch, median_pitch
from steps_py.frontend.waveform.psola import PitchShifter, move_pitch

SMOOTHING = "filter-bank-smoothing"


@pytest.mark.parametrize("preset", sorted(path.stem for path in (ROOT / "conf").glob("*.conf")))
def test_presets_give_finite_features_at_the_grids_ends(preset):
    assert np.isfinite(front_end(preset).compute_warps(speech(), [0.7, 1.0, 1.2], 16000)).all()


def test_bandwidths_are_the_papers():
    mel, uniform = (front_end(SMOOTHING, filter_bank=kind).filter_bank(1.0) for kind in ("mel", "uniform"))
    assert (mel.right - mel.left)[[0, -1]] == pytest.approx([140, 500], rel=0.15)
    np.testing.assert_allclose(uniform.right - uniform.left, 250)
    np.testing.assert_allclose(uniform.centres, mel.centres)


@pytest.mark.parametrize("kind", ["mel", "uniform"])
@pytest.mark.parametrize(("bandwidth", "factor"), [("scaled", 1 / 0.85), ("fixed", 1)])
def test_warping_moves_centres_and_scales_or_keeps_bandwidths(kind, bandwidth, factor):
    extractor, linear = front_end(SMOOTHING, filter_bank=kind, vtln_bandwidth=bandwidth), slice(3, 15)
    plain, warped = extractor.filter_bank(1.0), extractor.filter_bank(0.85)
    np.testing.assert_allclose(warped.centres[linear], plain.centres[linear] / 0.85)
    np.testing.assert_allclose(
        warped.weights.sum(0)[linear], factor * plain.weights.sum(0)[linear], rtol=0.05
    )


@pytest.mark.parametrize(("rate", "warp"), [(8000, 1.0), (8000, 0.82), (16000, 1.1)])
def test_wosa_is_the_averaged_periodogram(rate, warp):
    plain = {"dither": 0, "preemphasis_coefficient": 0, "remove_dc_offset": False, "use_energy": False}
    wosa = front_end(SMOOTHING, filter_bank="wosa", feature_type="fbank", sample_frequency=rate, **plain)
    samples, size = speech(rate=rate).astype(float), rate // 100
    kernel = np.exp(-2j * np.pi * np.outer(np.arange(size), wosa.filter_bank(warp).centres) / rate)
    found = wosa.compute(samples, warp=warp)
    for frame in range(0, len(found), 7):
        starts = frame * size + np.arange(0, size + 1, size // 4)
        periodograms = [np.abs((samples[at : at + size] * np.hamming(size)) @ kernel) ** 2 for at in starts]
        np.testing.assert_allclose(found[frame], np.log(np.mean(periodograms, axis=0)), atol=1e-4)


def test_prospect_keeps_the_whole_spectrum():
    options = {"dither": 0, "use_energy": False}
    spectra = front_end("missing-data", feature_type="fbank", **options).compute(speech(), 16000)
    prospect = front_end("missing-data", feature_type="prospect", **options).compute(speech(), 16000)
    np.testing.assert_allclose(
        prospect[:, :3] @ cepstra.dct_matrix(3, 23) + prospect[:, 3:], spectra, atol=1e-4
    )


def test_the_mask_holds_filters_that_reach_past_nyquist():
    config = front_end("missing-data").config
    tops = banks.unwarped_edges(config)[2:]
    for warp in (0.7, 0.862, 0.99, 1.0, 1.1):
        assert banks.missing_filters(config, warp).tolist() == np.flatnonzero(tops / warp > 4000.01).tolist()


def test_oversampling_reads_the_band_that_other_fillers_guess():
    def outputs(samples, gap):
        return (
            front_end("benchmark", feature_type="fbank", vtln_gap=gap)
            .compute(samples, 16000, warp=0.8)
            .mean(axis=0)
        )

    noise = np.random.default_rng(0).normal(0, 100, 16000)
    tone = noise + 3000 * np.sin(2 * np.pi * 4800 / 16000 * np.arange(16000))
    assert (outputs(tone, "oversample") - outputs(noise, "oversample"))[-1] > 4
    for gap in ("interpolate", "extrapolate", "missing"):
        np.testing.assert_allclose(outputs(noise, gap)[:12], outputs(noise, "oversample")[:12], atol=0.8)
    with pytest.raises(StepsError, match="wideband"):
        front_end("benchmark", vtln_gap="oversample").compute(noise, 8000)


STREAMED = [
    {},
    {"snip_edges": False},
    {"filter_bank": "wosa"},
    *({"vtln_gap": g} for g in ("interpolate", "extrapolate", "oversample")),
]


def streamed(stream, samples, sizes):
    cuts = np.cumsum(sizes)
    return np.concatenate(
        [*map(stream.accept, np.split(samples, cuts[cuts < len(samples)])), stream.finish()]
    )


@pytest.mark.parametrize("options", STREAMED)
@pytest.mark.parametrize("largest", [1, 37, 1600, 10**6])
def test_streaming_equals_batch(options, largest):
    extractor, samples = front_end("benchmark", **options), speech("two")
    sizes = np.random.default_rng(largest).integers(0, largest + 1, 3 * len(samples))
    found = streamed(StreamingExtractor(extractor, 16000, warp=0.84, key="k"), samples, sizes)
    np.testing.assert_allclose(found, extractor.compute(samples, 16000, warp=0.84, key="k"), atol=2e-3)


def test_a_stream_finds_the_warp_whatever_the_chunks_and_keeps_little():
    words = "one five nine seven two " * 3
    reference, child = mean_f3(speech(words), 16000), speech(words, scale=1.2, f0=240)
    streams = [StreamingExtractor(front_end("online-f3"), 16000, f3_reference=reference) for _ in range(2)]
    small, large = (
        streamed(stream, child, [size] * 999) for stream, size in zip(streams, (333, 9000), strict=True)
    )
    np.testing.assert_array_equal(small, large)
    assert streams[0].warp == pytest.approx(1 / 1.2, abs=0.04)
    assert len(streams[0]._tail.samples) < 8000


@pytest.mark.parametrize("f0", [75, 120, 210, 330, 440])
def test_pitch_of_a_harmonic_tone(f0):
    tone = sum(np.sin(2 * np.pi * f0 * n * np.arange(8000) / 8000) / n for n in range(1, 8))
    np.testing.assert_allclose(track_pitch(1000 * tone, 8000)[5:-5], f0, rtol=0.01)


def test_noise_and_silence_have_no_pitch():
    assert np.mean(track_pitch(np.random.default_rng(0).normal(0, 500, 16000), 16000) > 0) < 0.05
    assert not track_pitch(np.zeros(4000), 8000).any()


@pytest.mark.parametrize(("source", "target"), [(280, 130), (250, 100), (120, 250)])
def test_pitch_transforms_reach_their_target_and_keep_the_length(source, target):
    samples = speech("five nine", 8000, f0=source)
    moved = move_pitch(samples, 8000, target)
    assert len(moved) == len(samples)
    assert mean_pitch(moved, 8000) == pytest.approx(target, rel=0.06)


@pytest.mark.shared
def test_f0_and_f3_agree_with_the_published_measurements():
    lines = map(str.split, (HILLENBRAND / "vowdata.dat").read_text().splitlines())
    published = {
        row[0]: (float(row[2]), float(row[5])) for row in lines if len(row) == 16 and row[0][0].isalpha()
    }
    speakers = {}
    for path in sorted(HILLENBRAND.glob("*/*.wav")):
        speakers.setdefault(path.stem[:3], []).append(path)
    close = {}
    for speaker, paths in speakers.items():
        f3, f0 = F3Average(), []
        for path in paths:
            f3.add(*read_audio(path))
            f0.append(mean_pitch(*read_audio(path)))
        truth = np.ma.masked_equal([published[path.stem] for path in paths], 0).mean(axis=0)
        close[speaker] = np.abs([np.ma.masked_equal(f0, 0).mean(), f3.mean] / truth - 1) < 0.05
    for groups in ("mwbg", "bg"):
        shares = np.mean([hits for speaker, hits in close.items() if speaker[0] in groups], axis=0)
        print(f"within 5% for {groups}: F0 {shares[0]:.1%}, F3 {shares[1]:.1%}")
        assert min(shares) >= 0.9


@pytest.mark.shared
@pytest.mark.parametrize(("folder", "target"), [("kids", 130), ("men", 250)])
def test_pitch_transforms_of_real_speech_keep_the_formants_and_the_loudness(folder, target):
    ratios = []
    for path in sorted((HILLENBRAND / folder).glob("*.wav"))[::29]:
        samples, rate = read_audio(path)
        moved = move_pitch(samples, rate, target)
        assert median_pitch(moved, rate) == pytest.approx(target, rel=0.05)
        ratios.append([mean_f3(moved, rate) / mean_f3(samples, rate), moved.std() / samples.std()])
    f3, loudness = np.median(ratios, axis=0)
    assert f3 == pytest.approx(1, abs=0.02)
    assert loudness == pytest.approx(1, abs=0.15)


def test_a_pitch_ratio_of_one_gives_the_waveform_back():
    samples = speech("five nine", 8000, f0=220).astype(float)
    assert np.std(PitchShifter(samples, 8000).scaled(1.0) - samples) < 0.05 * samples.std()
