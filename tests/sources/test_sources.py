"""Every kind of source, and the data directories made from them."""

import random

import numpy as np
import pytest
from helpers import kaldi, stock_recipe, table, wav, write

from steps_py.errors import StepsError
from steps_py.sources.any_source import write_data_dir
from steps_py.sources.ids import as_id, sortable_ids
from steps_py.sources.utterances import Utterance, write_set

SECOND = np.zeros(8000, np.int16)


@pytest.fixture
def folder(tmp_path):
    for name in ("zoe/take 1.wav", "al/day 2/take 1.WAV", "al/other.flac", "loose.wav"):
        wav(tmp_path / "in" / name, SECOND, 8000)
    for name, text in {
        "zoe/take 1.lab": "one\ntwo",
        "loose.txt": "three",
        "lost.txt": "x",
        "a.pdf": "",
    }.items():
        write(tmp_path / "in" / name, text)
    return tmp_path / "in"


def test_a_folder(folder, tmp_path):
    imported = write_data_dir(folder, out := tmp_path / "out", transcripts="omit")
    speakers = table(out / "utt2spk")
    assert {name: speakers[key] for key, name in imported.recording_names.items()} == {
        "zoe/take 1": "zoe",
        "al/day 2/take 1": "al",
        "al/other": "al",
        "loose": "loose",
    }
    assert imported.skipped == {"a.pdf": "not audio"} and not (out / "text").exists()


def test_required_transcripts(folder, tmp_path, caplog):
    imported = write_data_dir(folder, out := tmp_path / "out", transcripts="require")
    assert table(out / "text") == {"loose": "three", "zoe-take_1": "one two"}
    assert len(imported.skipped) == len(table(out / "skipped_inputs")) == 4
    assert "skipped 2 (no transcript)" in caplog.text
    write_data_dir(folder, out, transcripts="optional")
    assert len(table(out / "utt2spk")) == 4 and not (out / "text").exists()
    with pytest.raises(StepsError, match=r"has no transcripts; put one beside"):
        write_data_dir(folder / "al", out, transcripts="require")
    write(folder / "loose.lab", "four")
    imported = write_data_dir(folder, out, transcripts="require")
    assert table(out / "text") == {"zoe-take_1": "one two"}
    assert sum("different transcripts" in reason for reason in imported.skipped.values()) == 1


def test_a_data_dir_needs_only_wav_scp_and_keeps_its_ids(folder, tmp_path):
    source = tmp_path / "data"
    write(source / "wav.scp", f"../r {folder}/loose.wav\n")
    imported = write_data_dir(source, out := tmp_path / "out")
    assert table(out / "utt2spk") == {"../r": "../r"} and imported.recording_names == {"../r": "_._r"}
    write(source / "segments", "1 ../r 0 -1\n2 ../r 0.5 0.75 0\n")
    write(source / "utt2spk", "1 zoe\n2 al\n")
    write_data_dir(source, out)
    assert table(out / "segments") == {"1": "../r 0.0 1.0", "2": "../r 0.5 0.75 0"}
    assert write_data_dir(source, out, keep_ids=False).original_ids == {"zoe-1": "1", "al-2": "2"}
    assert table(out / "utt2original") == {"zoe-1": "1", "al-2": "2"}
    with pytest.raises(StepsError, match="the source itself"):
        write_data_dir(source, source, transcripts="omit")


def test_age_and_sex_are_copied_only_when_asked(folder, tmp_path, caplog):
    rows = "loose.wav,al,7,m,0\nloose.wav,zoe,5;06,,0.2\nloose.wav,zoe,6;00,,0.4\n"
    sheet = write(folder / "a.csv", f"audio,speaker,age,sex,start\n{rows}")
    imported = write_data_dir(sheet, out := tmp_path / "out", about_speakers=True)
    assert (table(out / "spk2age"), table(out / "spk2sex")) == ({"al": "7"}, {"al": "m"})
    assert "zoe (5.5, 6)" in caplog.text and imported.recording_names == {"loose": "loose"}
    write_data_dir(sheet, out)
    names = {path.name for path in out.iterdir()}
    assert names == {"segments", "spk2utt", "steps-py.record", "utt2spk", "wav.scp"}


def test_features_of_other_utterances_are_set_aside(folder, tmp_path):
    write_data_dir(folder, out := tmp_path / "out")
    write(out / "feats.scp", "loose a.ark:6\n")
    write_data_dir(folder, out)
    assert (out / "feats.scp").exists()
    write_data_dir(folder / "al", out)
    assert not (out / "feats.scp").exists() and (out / ".backup/feats.scp").exists()


def random_id(rng):
    return as_id(
        "".join(
            rng.choices(["a", "B", "1", "0", "-", "_", "!", "+", "é", " x", "#0", "<s>"], k=rng.randint(1, 3))
        )
    )


def test_any_ids_can_be_made_to_sort_by_speaker():
    for seed in range(500):
        rng = random.Random(seed)
        utt2spk = {random_id(rng): random_id(rng) for _ in range(rng.randint(1, 8))}
        new_ids = sortable_ids(utt2spk)
        pairs = [(new_ids[key].encode(), speaker.encode()) for key, speaker in utt2spk.items()]
        assert len(set(new_ids.values())) == len(utt2spk)
        assert sorted(pairs) == sorted(pairs, key=lambda pair: pair[::-1]), seed
        assert all(new.endswith(old) for old, new in new_ids.items())


@pytest.mark.kaldi
def test_kaldi_accepts_whatever_we_write(tmp_path):
    audio = [wav(tmp_path / name, np.column_stack([SECOND, SECOND]), 8000) for name in ("a b.wav", "c.wav|")]
    stock_recipe(tmp_path)
    for seed in range(10):
        rng = random.Random(seed)
        speakers = {random_id(rng): rng.choice(["m", "f", ""]) for _ in range(4)} | {"a": "m", "a+": "f"}
        utterances = []
        for key in sorted({random_id(rng) for _ in range(12)}):
            speaker = rng.choice(list(speakers))
            words = rng.choices(["<s>", "one", "</s>", "b\x07ell", "naïve"], k=rng.randrange(4))
            start, end = rng.choice([(0, -1), (0.5, -1), (0.1, 0.2)]) if seed % 2 else (0, -1)
            where = {"start": start, "end": end, "channel": rng.randrange(-1, 2)}
            utterances.append(Utterance(key, speaker, rng.choice(audio), words, speakers[speaker], **where))
        write_set(tmp_path / "data", utterances)
        # Where the script finds no locale named C.UTF-8 or en_US.UTF-8, it calls every accent unprintable.
        done = kaldi("utils/validate_data_dir.sh", "--no-feats", "--non-print", "data", cwd=tmp_path)
        assert "Successfully validated" in done.stdout
        assert all(text.isprintable() for text in table(tmp_path / "data/text").values())
