"""lhotse's manifests."""

import json

import numpy as np
import pytest
from helpers import table, wav, write

from steps_py.errors import StepsError
from steps_py.io.datadir import DataDir
from steps_py.sources.any_source import read_source, write_data_dir

SOURCE = {"type": "file", "channels": [0], "source": "r.wav"}
RECORDING = {"id": "r", "sources": [SOURCE], "sampling_rate": 8000, "num_samples": 32000, "duration": 4.0}


def manifest(path, *items):
    return write(path, "".join(json.dumps(item) + "\n" for item in items))


def supervision(name, start, duration, **more):
    return {"id": name, "recording_id": "r", "start": start, "duration": duration, "text": "a", **more}


def cut(start, duration, *supervisions, **more):
    fields = {"start": start, "duration": duration, "supervisions": supervisions, "recording": RECORDING}
    return {"id": f"c{start}", "type": "MonoCut", **fields, **more}


def test_a_supervision_in_several_cuts_is_one_utterance(tmp_path):
    whole = [cut(0, 2, supervision("u", 1, 2)), cut(2, 2, supervision("u", -1, 2))]
    trimmed = [cut(0, 2, supervision("u", 1, 1)), cut(2, 2, supervision("u", 0, 1))]
    for cuts in (whole, trimmed):
        (found,) = read_source(manifest(tmp_path / "cuts.jsonl", *cuts)).utterances
        assert (found.start, found.end) == (1, 3)


def test_ages_and_genders_in_words(tmp_path, caplog):
    manifest(tmp_path / "recordings.jsonl", RECORDING, RECORDING | {"id": "unused"})
    manifest(
        tmp_path / "supervisions.jsonl",
        supervision("a", 0, 1, gender="female_feminine", custom={"age": "teens"}),
        supervision("b", 1, 1, gender="Male", custom={"speaker_age": 7}),
        supervision("c", 2, 1, gender="child", custom={"age": [1]}),
    )
    source = read_source(tmp_path, about_speakers=True)
    assert [(u.sex, u.age, u.age_group) for u in source.utterances] == [
        ("f", None, "teens"),
        ("m", 7, ""),
        ("", None, ""),
    ]
    assert "gender 'child'" in caplog.text and list(source.skipped) == ["unused"]


@pytest.mark.parametrize(
    ("item", "said"),
    [
        ({"id": "m", "tracks": [{"cut": cut(0, 2)}, {"cut": cut(1, 2), "offset": 1}]}, "a mixture"),
        (cut(0, 1, recording=None), "no recording"),
        (cut(0, 1, recording=RECORDING | {"transforms": [{"name": "Speed"}]}), "lazy transform"),
        (cut(0, 1, recording=RECORDING | {"sources": [SOURCE | {"type": "url"}]}), "of type 'url'"),
        (cut(0, 4, supervision("u", 0, 1), supervision("u", 2, 1)), "used before"),
        ({"type": "fbank", "storage_type": "lilcom_chunky", "recording_id": "r"}, "lists features"),
        (supervision("u", 0, 1), "in no manifest beside it"),
        ({"audio_filepath": "r.wav"}, "not a lhotse"),
    ],
)
def test_what_has_no_plain_audio_is_refused(tmp_path, item, said):
    with pytest.raises(StepsError, match=rf"a\.jsonl.*{said}"):
        read_source(manifest(tmp_path / "a.jsonl", item))


def test_we_read_the_samples_that_lhotse_does(tmp_path):
    lhotse = pytest.importorskip("lhotse", reason="needs the lhotse extra")
    samples = np.random.default_rng(0).integers(-9999, 9999, (32000, 2), np.int16)
    stereo = lhotse.Recording.from_file(wav(tmp_path / "r.wav", samples, 8000))
    mono = lhotse.Recording.from_file(wav(tmp_path / "mono/r.wav", samples[:, 0], 8000))
    spans = {"kid": (0.25, 1.5), "tutor": (1.25, 2.5)}
    expected = {
        key: samples[int(8000 * at) : int(8000 * (at + span)), 0] for key, (at, span) in spans.items()
    }
    supervisions = lhotse.SupervisionSet.from_segments(
        lhotse.SupervisionSegment(key, "r", *span, text="a", speaker=key) for key, span in spans.items()
    )

    def cuts_of(recording):
        return lhotse.CutSet.from_manifests(lhotse.RecordingSet.from_recordings([recording]), supervisions)

    cuts = cuts_of(mono)
    trimmed = cuts.trim_to_supervisions().to_eager()
    kinds = {
        "cuts.yaml": cuts,
        "multi.json": cuts_of(stereo),
        "windows.jsonl.gz": cuts.cut_into_windows(1.0, hop=0.5),
        "trimmed.jsonl": trimmed,
        "padded.jsonl": trimmed.pad(duration=5, direction="both"),
        "joined.jsonl": lhotse.CutSet.from_cuts([trimmed[0].append(trimmed[1])]),
        "saved.jsonl": trimmed.save_audios(tmp_path / "saved", progress_bar=False),
    }
    for name, cut_set in kinds.items():
        cut_set.to_file(tmp_path / name)
    (tmp_path / "shar").mkdir()
    trimmed.to_shar(tmp_path / "shar", fields={"recording": "flac"}, shard_size=1)
    for name in (*kinds, "shar"):
        data = DataDir(write_data_dir(tmp_path / name, tmp_path / "out").path)
        found = {key: audio[:] for key, audio in data.sources().read(data.utt2spk)}
        assert found.keys() == expected.keys(), name
        for key in expected:
            np.testing.assert_allclose(found[key], expected[key], atol=1, err_msg=name)

    lhotse.RecordingSet.from_recordings([mono]).to_file(tmp_path / "recordings.jsonl.gz")
    write_data_dir(tmp_path / "recordings.jsonl.gz", tmp_path / "out")
    assert table(tmp_path / "out/wav.scp") == {"r": str(tmp_path / "mono/r.wav")}


def test_the_extractors_frame_shift_follows_the_speaking_rate():
    pytest.importorskip("lhotse", reason="needs the lhotse extra")
    from steps_py.lhotse import StepsConfig, StepsExtractor

    extractor = StepsExtractor(StepsConfig(options={"speaking_rate": 1.25}))
    assert extractor.frame_shift == pytest.approx(0.0125)
    assert len(extractor.extract(np.zeros(16000), 16000)) == 80
