"""No command loses a user's file, and one bad recording or word costs only itself."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import command, data_dir, features, moved_aside, speech, steps, table, wav, write

from steps_py import cli


def recording(path, text, seed=0):
    write(path.with_suffix(".txt"), text)
    return wav(path, speech(text, 8000, seed=seed), 8000)


@pytest.fixture
def align(saved):
    return lambda *words: command("force-align", *words[:-2], saved / "mono.zip", *words[-2:])


@pytest.fixture
def source(tmp_path):
    recording(tmp_path / "in/a.wav", "one six")
    recording(tmp_path / "in/b.wav", "two nine")
    return tmp_path / "in"


def test_aligning_beside_the_recordings_again_moves_and_lists_nothing(align, source):
    assert align(source, source) == align("--refine-edges=false", source, source) == 0
    assert not moved_aside(source) and not table(source / "failed_utts")


@pytest.mark.parametrize("earlier", ["corrected", "own", "of version 0.2"])
def test_a_textgrid_in_the_way_is_moved_and_the_user_is_told_where(align, source, tmp_path, capsys, earlier):
    out = tmp_path / "out"
    if earlier != "own":
        align("--refine-edges=false", source, out)
    if earlier == "of version 0.2":
        (out / "steps-py.record").unlink()
    else:
        write(out / "a.TextGrid", "mine")
    before = (out / "a.TextGrid").read_bytes()
    assert align(source, out) == 0
    assert moved_aside(out)["a.TextGrid"] == before != (out / "a.TextGrid").read_bytes()
    assert str(next(out.glob("moved-aside/*"))) in capsys.readouterr().err


def test_overwrite_keeps_no_copy_and_ends_with_its_command(align, source, tmp_path):
    grid = write(tmp_path / "out/a.TextGrid", "mine")
    assert align("--overwrite", source, grid.parent) == 0
    assert not moved_aside(grid.parent) and "ooTextFile" in grid.read_text()
    align(source, write(grid, "mine").parent)
    assert moved_aside(grid.parent) == {"a.TextGrid": b"mine"}


def test_the_next_child_at_the_same_path_does_not_replace_the_last(align, tmp_path):
    out = tmp_path / "out"
    align(recording(tmp_path / "card/REC1.wav", "one six"), out)
    first = {name: (out / name).read_bytes() for name in ("REC1.TextGrid", "words.ctm", "utterances.json")}
    align(recording(tmp_path / "card/REC1.wav", "two nine"), out)
    assert first.items() <= moved_aside(out).items()


@pytest.mark.parametrize("harm", ["damaged audio", "no transcript"])
def test_an_outdated_textgrid_goes_and_another_recordings_stays(align, source, tmp_path, capsys, harm):
    out = tmp_path / "out"
    align(recording(tmp_path / "other.wav", "four"), out)
    align(source, out)
    old = (out / "b.TextGrid").read_bytes()
    write(source / "b.wav", "no audio") if harm == "damaged audio" else (source / "b.txt").unlink()
    capsys.readouterr()
    assert align(source, out) == 0
    assert sorted(path.name for path in out.glob("*.TextGrid")) == ["a.TextGrid", "other.TextGrid"]
    assert moved_aside(out)["b.TextGrid"] == old
    assert "other.TextGrid" in capsys.readouterr().err


def test_transcribing_over_an_alignment_keeps_it_and_leaves_no_stale_phones(align, saved, source, tmp_path):
    out = tmp_path / "out"
    align(source, out)
    phones = (out / "phones.ctm").read_bytes()
    assert command("transcribe", saved / "mono.zip", source, out) == 0
    assert not (out / "phones.ctm").exists() and moved_aside(out)["phones.ctm"] == phones


def test_an_input_in_the_way_is_refused_even_with_overwrite(align, source, tmp_path, capsys):
    sheet = write(tmp_path / "out/hyp", f"audio,text\n{source}/a.wav,one six\n")
    assert align("--overwrite", sheet, sheet.parent) == 1
    assert f"{sheet}: is an input" in capsys.readouterr().err
    assert [path.name for path in sheet.parent.iterdir()] == ["hyp"]


def test_each_bad_transcript_costs_one_recording(align, source, tmp_path):
    texts = {"half": "one six-ish", "bytes": b"one \x81", "reserved": "one #0", "foreign": "un deux " * 20}
    for name, text in texts.items():
        write(recording(source / f"{name}.wav", "one six").with_suffix(".txt"), text)
    write(recording(source / "twice.wav", "one").with_suffix(".lab"), "two")
    assert align(source, tmp_path / "out") == 0
    failed = table(tmp_path / "out/failed_utts")
    causes = {"bytes": "not UTF-8", "reserved": "#0", "foreign": "not in the lexicon", "twice": "different"}
    assert failed.keys() == causes.keys() and all(causes[key] in failed[key] for key in causes)
    found = json.loads((tmp_path / "out/utterances.json").read_text())["utterances"]
    words = {own["utterance"]: [word["label"] for word in own["words"]] for own in found if own["words"]}
    assert words == {"a": ["one", "six"], "b": ["two", "nine"], "half": ["one", "six", "ish"]}


def test_a_sheets_missing_and_damaged_recordings_cost_their_rows(align, source, tmp_path):
    write(source / "broken.wav", "")
    rows = "a.wav,0.01,,one six\nlost.wav,0,1,two\nbroken.wav,0.5,,two\n"
    assert align(write(source / "s.csv", f"audio,start,end,text\n{rows}"), tmp_path / "out") == 0
    causes = " ".join(table(tmp_path / "out/failed_utts").values())
    assert "lost.wav: no such file" in causes and "broken.wav: the file is empty" in causes
    assert [line.split()[4] for line in (tmp_path / "out/words.ctm").read_text().splitlines()] == [
        "one",
        "six",
    ]


def paths_in(messages, folder):
    return [Path(path.rstrip(".")) for path in re.findall(rf"{re.escape(str(folder))}[^\s:;,)]*", messages)]


def test_messages_name_only_files_that_are_left(saved, tmp_path, capsys):
    path = wav(tmp_path / "a.wav", speech("six", 8000)[1500:2700], 8000)
    assert command("transcribe", saved / "auto.zip", path, tmp_path / "out") == 0
    said = capsys.readouterr().err
    assert "little speech" in said and all(path.exists() for path in paths_in(said, tmp_path))


def test_the_log_of_a_failed_job_outlives_the_working_files(saved, source, tmp_path, capsys):
    grammar = write(tmp_path / "word_loop", "nonesuch\n")
    assert command("transcribe", f"--grammar={grammar}", saved / "mono.zip", source, tmp_path / "out") == 1
    log = Path(re.search(r"its log is (.*)\)", capsys.readouterr().err)[1])
    assert "nonesuch" in log.read_text()
    log.unlink()


def test_normalize_audio_keeps_a_recording_that_lies_among_its_outputs(source, tmp_path, capsys):
    out = tmp_path / "out"
    command("normalize-audio", "--warp=0.9", source, out)
    own = wav(out / "wav/c.wav", speech("five")).read_bytes()
    write(out / "spk2school", "a north\n")
    assert command("normalize-audio", "--warp=0.8", source, out) == 0
    assert not moved_aside(out) and (out / "spk2school").exists()
    recording(source / "c.wav", "one")
    assert command("normalize-audio", "--overwrite", source, out) == 1
    assert "c.wav: was not written by normalize-audio" in capsys.readouterr().err
    assert (out / "wav/c.wav").read_bytes() == own


def test_normalize_audio_lists_bad_files_and_writes_the_rest(source, tmp_path):
    write(source / "empty.wav", "")
    wav(source / "nan.wav", np.append(np.zeros(9000), np.nan), subtype="FLOAT")
    write(source / "a.txt", b"\x81")
    assert command("normalize-audio", source, tmp_path / "out") == 0
    assert list(table(tmp_path / "out/wav.scp")) == list(table(tmp_path / "out/utt2spk")) == ["a", "b"]
    failed = table(tmp_path / "out/failed_utts")
    assert "is empty" in failed["empty"] and "NaN" in failed["nan"]


def test_a_systems_warp_is_found_in_a_recording_too_long_to_decode(saved, tmp_path):
    child = speech("one six nine five two four", 8000, scale=1.2, f0=240)
    wav(tmp_path / "lesson.wav", np.resize(child, 8000 * 910), 8000)
    assert (
        command("normalize-audio", f"--system={saved}/auto.zip", tmp_path / "lesson.wav", tmp_path / "out")
        == 0
    )
    assert float(table(tmp_path / "out/spk2warp")["lesson"]) == pytest.approx(1 / 1.2, abs=0.06)


def test_normalized_audio_is_not_warped_twice_but_takes_a_new_warp(source, tmp_path):
    whole = tmp_path / "whole"
    command("normalize-audio", "--warp=0.85", source, whole)
    audio = {"x_1": table(whole / "wav.scp")["a"], "y_1": source / "b.wav"}

    def features_with(name, warps):
        write(data_dir(tmp_path / name, audio) / "spk2warp", warps)
        assert command("make-feats", "--sample-frequency=8000", tmp_path / name) == 0
        return features(tmp_path / name)

    mixed = features_with("mixed", "x 0.85\ny 0.9\n")
    assert np.array_equal(mixed["x_1"], features_with("unwarped", "x 1\ny 1\n")["x_1"])
    new = features_with("new", "x 0.96\ny 0.9\n")
    assert np.array_equal(mixed["y_1"], new["y_1"]) and not np.allclose(mixed["x_1"], new["x_1"], atol=0.5)


def test_importing_again_keeps_a_corrected_text(source, tmp_path):
    steps("import-data", source, tmp_path / "data")
    write(tmp_path / "data/text", "a corrected\n")
    steps("import-data", source, tmp_path / "data")
    assert moved_aside(tmp_path / "data") == {"text": b"a corrected\n"}


def test_stages_list_every_unreadable_file_and_can_go_on_without_them(source, tmp_path, capsys):
    data = data_dir(tmp_path / "data", {"a_1": source / "a.wav", "b_1": "lost.wav", "c_1": source / "a.txt"})
    assert command("measure-voices", data, tmp_path / "voices") == 0
    assert list(table(tmp_path / "voices/unmeasured_utts")) == ["b_1", "c_1"]
    assert command("make-feats", "--config=benchmark", data) == 1
    assert re.search(r"2 of 3 .* b_1 \(lost.wav: No such.* c_1 .*this is text", capsys.readouterr().err)
    assert command("make-feats", "--config=benchmark", "--skip-unreadable", data) == 0
    assert list(features(data)) == ["a_1"] and list(table(data / "failed_utts")) == ["b_1", "c_1"]


def test_a_file_named_as_the_output_is_kept_or_refused(saved, source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "wav.scp", f"a {source}/a.wav\n")
    write(tmp_path / "text", "a one two\nb two three one\nc three two two\n")
    compute = ["compute-feats", "--config=benchmark", "scp:wav.scp"]
    before = {path: path.read_bytes() for path in (tmp_path / "wav.scp", tmp_path / "text", source / "b.wav")}
    for refused in (
        [*compute, "ark,scp:a.ark,wav.scp"],
        [*compute, f"ark:{source}/b.wav"],
        ["train-lm", "text", "text"],
        ["train-lm", "text", f"{source}/b.wav"],
    ):
        assert cli.main(refused) == 1
    assert all(path.read_bytes() == content for path, content in before.items())
    write(tmp_path / "notes", "my notes")
    write(tmp_path / "lm", "my model")
    for _ in range(2):
        assert cli.main([*compute, "ark,scp:notes,a.scp"]) == cli.main(["train-lm", "text", "lm"]) == 0
    assert moved_aside(tmp_path) == {"notes": b"my notes", "lm": b"my model"}
    assert len(list(tmp_path.glob("moved-aside/*"))) == 2


def test_a_stage_replaces_only_its_own_products(ladder, digit_features, engine, tmp_path):
    model = Path(shutil.copytree(ladder / "mono", tmp_path / "mono"))
    trained = (model / "ali.1.gz").read_bytes()
    others = [write(model / name, "mine") for name in ("ali.mine.gz", "trans.1.bak", "lat.1.old.gz")]
    paths = model, model / "graph", digit_features / "men_test", model
    for _ in range(2):
        assert command("decode", f"--engine={engine}", *paths) == 0
    assert all(path.read_text() == "mine" for path in others)
    assert moved_aside(model)["ali.1.gz"] == trained and len(list(model.glob("moved-aside/*"))) == 1
    flags = f"--engine={engine}", "--model=tri", f"--alignments={model}"
    assert command("train", *flags, digit_features / "men", ladder / "lang", model) == 1
