"""Ids stay as they were when a source grows."""

import json
import random

import numpy as np
import pytest
from helpers import table, wav, write

from steps_py.io.datadir import DataDir
from steps_py.io.outputs import RECORD
from steps_py.sources.any_source import write_data_dir
from steps_py.sources.ids import sorts_by_speaker

FILES = [
    f"{folder}{name}"
    for folder in ("", "ana/", "ana/day2/", "Ana/", "ana+b/", "ben/", "CHI/")
    for name in ("rec1.wav", "rec1.flac", "rec2.wav", "ana.wav", "ben-rec1.wav")
]


def transcript(word, is_timed):
    return f"0.1 0.4 CHI: {word}\n0.5 0.9 MOT: {word} too\n" if is_timed else word


def add_to_folder(root, name, word, is_timed):
    write((root / name).with_suffix(".txt"), transcript(word, is_timed))
    return root


def append(path, header, line):
    return write(path, f"{path.read_text() if path.exists() else header}{line}\n")


def add_to_sheet(root, name, word, is_timed):
    row = f"{name},{word},{'0.1,0.4' if is_timed else ','},{name.partition('/')[0][:3]}"
    return append(root / "a.csv", "audio,text,start,end,speaker\n", row)


def add_to_bare_sheet(root, name, word, is_timed):
    return append(root / "a.csv", "audio,text,start\n", f"{name},{word},{0.1 if is_timed else ''}")


def add_to_cuts(root, name, word, is_timed):
    source = {"type": "file", "channels": [0], "source": str(root / name)}
    recording = {"id": name.rpartition("/")[2], "sources": [source], "duration": 1.0}
    said = {"id": word, "start": 0, "duration": 0.5 if is_timed else 1.0, "text": word, "speaker": name[:3]}
    cut = {"id": word, "start": 0, "duration": 1.0, "recording": recording, "supervisions": [said]}
    return append(root / "cuts.jsonl", "", json.dumps(cut))


def ids_in(imported):
    """The utterance's id, speaker, recording and output name, for each stretch of a file."""
    data = DataDir(imported.path)
    sources = data.sources()
    return {
        (sources.wav[segment.recording], segment.start): (
            key,
            data.utt2spk[key],
            segment.recording,
            imported.recording_names[segment.recording],
        )
        for key, segment in sources.segments.items()
    }


def growing(root, add, seed):
    rng = random.Random(seed)
    timed = {}
    for number, name in enumerate(rng.sample(FILES, 7)):
        wav(root / name, np.zeros(8000, np.int16), 8000)
        is_timed = timed.setdefault(name.partition(".")[0], rng.random() < 0.3)
        yield add(root, name, f"w{number}", is_timed)


@pytest.mark.parametrize("add", [add_to_folder, add_to_sheet, add_to_bare_sheet, add_to_cuts])
def test_whatever_is_added_the_others_keep_their_ids(tmp_path, add):
    for seed in range(8):
        before = {}
        for source in growing(tmp_path / f"in{seed}", add, seed):
            now = ids_in(write_data_dir(source, tmp_path / f"out{seed}", transcripts="require"))
            assert before.items() < now.items(), seed
            assert len({ids[3].casefold() for ids in now.values()}) == len({path for path, _ in now})
            before = now


def test_for_kaldi_ids_sort_and_change_only_with_a_warning(tmp_path, caplog):
    for seed in range(8):
        before = {}
        for source in growing(tmp_path / f"in{seed}", add_to_folder, seed):
            caplog.clear()
            imported = write_data_dir(source, tmp_path / f"out{seed}", keep_ids=False)
            now = ids_in(imported)
            assert sorts_by_speaker(table(imported.path / "utt2spk"))
            assert before.items() < now.items() or "ids cannot all stay" in caplog.text, seed
            before = now


def folder_of(root, *names):
    for name in names:
        wav(root / f"{name}.wav", np.zeros(800, np.int16), 8000)
    return root


def ids_of(source, out, **options):
    return set(table(write_data_dir(source, out, **options).path / "utt2spk"))


def test_ordinary_ids(tmp_path):
    source = folder_of(tmp_path / "in", "ben/rec1", "cara/rec2")
    assert ids_of(source, tmp_path / "kaldi", keep_ids=False) == {"rec1", "rec2"}
    folder_of(source, "ana/rec3")
    assert ids_of(source, tmp_path / "fresh") == {"rec1", "rec2", "rec3"}
    assert ids_of(source, tmp_path / "kaldi", keep_ids=False) == {"rec1", "rec2", "ana-rec3"}
    folder_of(source, "ana/rec1")
    assert ids_of(source, tmp_path / "anew") == {"ana-rec1", "ana-rec3", "ben-rec1", "cara-rec2"}
    rerun = ids_of(source, tmp_path / "scratch", earlier=tmp_path / "fresh")
    assert rerun == {"ana-rec1", "rec1", "rec2", "rec3"}


@pytest.mark.parametrize("name", ["../../elsewhere", "/elsewhere", "", "same"])
def test_a_record_cannot_give_an_unsafe_or_shared_name(tmp_path, name):
    source = folder_of(tmp_path / "in", "a", "b")
    record = json.loads((write_data_dir(source, out := tmp_path / "out").path / RECORD).read_text())
    record["names"] = {kind: dict.fromkeys(names, name) for kind, names in record["names"].items()}
    write(out / RECORD, json.dumps(record))
    names = list(write_data_dir(source, out).recording_names.values())
    assert len(set(names)) == 2 and set(names) <= {"a", "b", "same", "same-2"}
