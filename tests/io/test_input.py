"""Files as people have them give the same result as clean ones."""

import io
import struct

import numpy as np
import pytest
import soundfile
from formats import pcm_sphere, shorten_sphere, sphere
from helpers import data_dir, features, kaldi, speech, steps, stock_recipe, table, wav, write

import steps_py
from steps_py.acoustic.graph.lang import read_lexicon
from steps_py.corpora.own_data import read_source
from steps_py.io.conf import read_conf
from steps_py.io.text import read_transcripts

SAMPLES = speech("six")


def encoded(samples=SAMPLES, **options):
    stream = io.BytesIO()
    soundfile.write(stream, samples, 16000, **{"format": "WAV", **options})
    return stream.getvalue()


AUDIO = {
    **{kind: encoded(subtype=kind) for kind in ("PCM_16", "PCM_24", "PCM_32")},
    **{kind: encoded(SAMPLES / 32768, subtype=kind) for kind in ("FLOAT", "DOUBLE")},
    "extensible": encoded(format="WAVEX", subtype="PCM_24"),
    "extensible float": encoded(SAMPLES / 32768, format="WAVEX", subtype="FLOAT"),
    "flac": encoded(format="FLAC"),
    "flac 24": encoded(format="FLAC", subtype="PCM_24"),
    "sphere by libsndfile": encoded(format="NIST"),
    "sphere little": pcm_sphere(SAMPLES, 16000),
    "sphere big": pcm_sphere(SAMPLES, 16000, "10"),
    "shorten": shorten_sphere(SAMPLES, 16000),
}


@pytest.mark.parametrize("kind", AUDIO)
@pytest.mark.parametrize("entry", ["{}", "cat '{}' |"])
def test_audio_is_recognized_by_content(tmp_path, kind, entry):
    samples, rate = steps_py.read_audio(entry.format(write(tmp_path / "a name.mp3", AUDIO[kind])))
    assert rate == 16000
    np.testing.assert_array_equal(samples, SAMPLES)


def test_mu_law(tmp_path):
    as_wav, body = encoded(subtype="ULAW"), encoded(format="RAW", subtype="ULAW")
    expected = soundfile.read(io.BytesIO(as_wav), dtype="int16")[0]
    for content in (as_wav, sphere(body, len(SAMPLES), 16000, "ulaw", "1", 1)):
        np.testing.assert_array_equal(steps_py.read_audio(write(tmp_path / "a", content))[0], expected)


@pytest.mark.parametrize("length", [0, 0xFFFFFFFF])
def test_a_piped_wav_without_a_length(tmp_path, length):
    content = bytearray(encoded())
    content[4:8] = content[40:44] = struct.pack("<I", length)
    np.testing.assert_array_equal(
        steps_py.read_audio(f"cat {write(tmp_path / 'a', bytes(content))} |")[0], SAMPLES
    )


def test_a_channel_of_a_stereo_file(tmp_path):
    data = data_dir(tmp_path, {"a_1": wav(tmp_path / "a.wav", np.column_stack([SAMPLES[::-1], SAMPLES]))})
    steps("make-feats", "--channel=1", data)
    np.testing.assert_array_equal(features(data)["a_1"], steps_py.front_end().compute(SAMPLES, key="a_1"))
    assert "2 channels" in steps("make-feats", data).stderr


def test_mixed_sample_rates(tmp_path):
    def chord(rate):
        return sum(
            0.02 * np.sin(2 * np.pi * hertz * np.arange(rate) / rate) for hertz in range(110, 2500, 110)
        )

    audio = {f"a_{rate}": wav(tmp_path / f"{rate}.wav", chord(rate), rate) for rate in (8000, 16000, 44100)}
    steps_py.make_feats(
        data_dir(tmp_path, audio), allow_upsample=True, allow_downsample=True, high_freq=2400, dither=0
    )
    found = features(tmp_path)
    for key in audio:
        np.testing.assert_allclose(found[key][2:-2], found["a_16000"][2:-2], atol=0.2)


TEXT_FORMS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "unsorted": lambda text: "\n".join(reversed(text.splitlines())).encode(),
    "tabs": lambda text: "\n".join(line.replace(" ", "\t", 1) for line in text.splitlines()).encode(),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_tables_lexicons_and_conf_files(tmp_path, form):
    audio = wav(tmp_path / "my audio/é 1.wav", SAMPLES)
    files = {
        "wav.scp": f"é_1 {audio}\nz_1 {audio}\n",
        "utt2spk": "é_1 é\nz_1 z\n",
        "spk2warp": "é 0.9\nz 1\n",
        "text": "é_1 naïve 你好\nz_1 b\n",
        "lexicon": "naïve n a\n你好 n i\n",
        "conf": "--num-ceps=7 # few\n--dither=0\n",
    }
    for name, text in files.items():
        write(tmp_path / name, TEXT_FORMS[form](text))
    steps_py.make_feats(tmp_path, tmp_path.joinpath("conf").rename(tmp_path / "a.conf"))
    assert read_conf(tmp_path / "a.conf") == {"num-ceps": "7", "dither": "0"}
    assert list(features(tmp_path)) == ["z_1", "é_1"]
    np.testing.assert_array_equal(
        features(tmp_path)["é_1"], steps_py.front_end(num_ceps=7, dither=0).compute(SAMPLES, warp=0.9)
    )
    assert read_transcripts(tmp_path / "text")["é_1"] == ["naïve", "你好"]
    assert sorted(read_lexicon(tmp_path / "lexicon")) == [("naïve", ("n", "a")), ("你好", ("n", "i"))]


SHEET = "audio,text,speaker,age,sex\nmy audio/a.wav,naïve one,Ann Lee,7.5,f\nb.wav,two,bob,,\n"
SHEETS = {
    **{form: TEXT_FORMS[form](SHEET) for form in ("crlf", "bom", "utf-16", "blank lines")},
    "tsv": SHEET.replace(",", "\t"),
    "semicolons": SHEET.replace(",", ";").replace("7.5", "7,5"),
    "title": "Recordings, spring\n,,,,\n" + SHEET + ",,,,\n",
    "headers": SHEET.replace("audio,text,speaker,age,sex", "Audio Path, TEXT ,Speaker_ID,Age,Gender"),
    "quotes and words": SHEET.replace("naïve one", '"naïve  one"').replace(",f\n", ",Girl\n"),
    "backslashes": SHEET.replace("/", "\\"),
}


@pytest.mark.parametrize("form", SHEETS)
def test_spreadsheets(tmp_path, form):
    paths = [wav(tmp_path / name, SAMPLES) for name in ("my audio/a.wav", "b.wav")]
    found = [
        (u.key, u.audio, u.words, u.age, u.sex) for u in read_source(write(tmp_path / "a.csv", SHEETS[form]))
    ]
    assert found == [
        ("Ann_Lee-a", paths[0], ["naïve", "one"], 7.5, "f"),
        ("bob-b", paths[1], ["two"], None, ""),
    ]


def test_segments_that_end_at_minus_one_or_just_past_the_end(tmp_path):
    counter, end = tmp_path / "reads", len(SAMPLES) / 16000
    data_dir(tmp_path, {"r": f"echo >> {counter}; cat {wav(tmp_path / 'a.wav', SAMPLES)} |"})
    write(tmp_path / "segments", f"a r 0.1 {end}\nb r 0.1 -1\nc r 0.1 {end + 0.3}\n")
    write(tmp_path / "utt2spk", "a x\nb y\nc z\n")
    steps("make-feats", "--dither=0", "--nj=3", tmp_path)
    expected = steps_py.front_end(dither=0).compute(SAMPLES[1600:])
    assert [np.array_equal(matrix, expected) for matrix in features(tmp_path).values()] == [True] * 3
    assert counter.read_text() == "\n", "the recording is read once"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"filter_bank": "wosa"},
        {"feature_type": "stcc"},
        {"shift_normalize": True},
        {"vtln_gap": "extrapolate"},
        {"pitch_target": 100},
    ],
)
def test_silence_and_clipping_give_finite_features(options):
    for samples in (np.zeros(4000), np.full(4000, 32767), np.clip(SAMPLES * 100.0, -32768, 32767)):
        assert np.isfinite(steps_py.front_end(dither=0, **options).compute(samples, warp=0.8)).all()


@pytest.fixture
def with_short_audio(tmp_path):
    good, short = wav(tmp_path / "good.wav", SAMPLES), wav(tmp_path / "short.wav", SAMPLES[:50])
    data = data_dir(
        tmp_path / "data", {"a_1": good, "a_2": short, "b_1": wav(tmp_path / "empty.wav", SAMPLES[:0])}
    )
    write(data / "spk2gender", "a m\nb f\n")
    assert "a_2, b_1" in steps("make-feats", data).stderr
    return data


def test_short_audio_is_skipped_and_listed(with_short_audio):
    data = with_short_audio
    assert (data / "skipped_utts").read_text() == "a_2\nb_1\n"
    assert all(
        list(table(data / name)) == ["a_1"] for name in ("feats.scp", "text", "utt2spk", "wav.scp", "utt2dur")
    )
    assert (table(data / "spk2utt"), table(data / "spk2gender")) == ({"a": "a_1"}, {"a": "m"})
    assert len(table(data / ".backup/text")) == 3


@pytest.mark.kaldi
def test_kaldi_accepts_a_directory_after_skipping(with_short_audio, tmp_path):
    assert (
        "Success" in kaldi("utils/validate_data_dir.sh", with_short_audio, cwd=stock_recipe(tmp_path)).stdout
    )
