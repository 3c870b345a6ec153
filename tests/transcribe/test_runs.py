"""Runs on a folder: nothing is done twice, and one speaker's results owe nothing to another's."""

import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import command, speech, table, wav, write

import steps_py
from steps_py import cli
from steps_py.corpora.synthesizer import DIGITS
from steps_py.io.datadir import Segment
from steps_py.transcribe import force_align
from steps_py.transcribe.align import core
from steps_py.transcribe.audio.survey import UtteranceAudio
from steps_py.transcribe.run import batches, folder, progress

RATE = 8000
ONE = DIGITS["one"].replace("- ", "")
SAID = {"ana/1": "one six", "ana/2": "nine four", "bo/3": "three six", "cy/4": "four one nine"}


def record(source, name, text, written=None):
    path = wav(source / f"{name}.wav", speech(text, RATE, seed=len(text)), RATE)
    write(path.with_suffix(".txt"), written or text)


@pytest.fixture
def source(tmp_path):
    for name, text in SAID.items():
        record(tmp_path / "in", name, text)
    return tmp_path / "in"


@pytest.fixture
def opened(monkeypatch):
    """The speaker of each recording that is opened."""
    names = []
    original = folder.open_audio
    monkeypatch.setattr(
        folder, "open_audio", lambda path: names.append(path.split("/")[-2]) or original(path)
    )
    return names


def outputs(out):
    files = (path for path in out.rglob("*") if path.is_file() and "moved-aside" not in path.parts)
    return {str(path.relative_to(out)): path.read_bytes() for path in files}


def words_by_grid(out):
    found = json.loads((out / "utterances.json").read_text())["utterances"]
    return {entry["textgrid"]: (entry["words"], entry["warp"]) for entry in found}


@pytest.mark.parametrize("task", ["force-align", "transcribe"])
def test_only_changed_speakers_are_done_again_and_the_outputs_are_a_fresh_runs(
    saved, source, tmp_path, opened, task
):
    def done(*flags, out="out"):
        opened.clear()
        assert command(task, *flags, saved / "mono.zip", source, tmp_path / out) == 0
        return sorted(opened)

    assert done() == ["ana", "ana", "bo", "cy"]
    assert done() == done("--page=false") == []
    record(source, "al/5", "six six")
    record(source, "bo/3", "three nine")
    write(source / "cy/4.txt", "Four, one nine!")
    assert done() == ["al", "bo", "cy"][: 3 if task == "force-align" else 2]
    done(out="fresh")
    assert outputs(tmp_path / "out") == outputs(tmp_path / "fresh")
    assert len(done("--refine-edges=false")) == 5
    shutil.rmtree(source / "ana")
    assert done("--refine-edges=false") == []
    kept = list((tmp_path / "out/.finished-speakers").iterdir())
    assert sorted(json.loads(path.read_text())["speaker"] for path in kept) == ["al", "bo", "cy"]
    kept[0].write_text(kept[0].read_text()[:-20])
    assert len(done("--refine-edges=false")) == 1


def test_another_lexicon_or_system_is_not_taken_for_the_same(saved, source, tmp_path, opened):
    system = shutil.copy(saved / "mono.zip", tmp_path / "system.zip")
    lexicon = write(tmp_path / "more.txt", f"uno {ONE}\n")
    arguments = ("force-align", f"--lexicon={lexicon}", system, source / "bo", tmp_path / "out")
    assert command(*arguments) == 0
    write(lexicon, f"three {ONE}\n")
    assert command(*arguments) == 0
    shutil.copy(saved / "auto.zip", system)
    assert command(*arguments) == command(*arguments) == 0
    assert opened == ["bo"] * 3


def test_an_interrupted_run_goes_on_where_it_stopped(saved, source, tmp_path, opened, monkeypatch):
    def stop_at_bo(passages, *others):
        if "3" in passages:
            raise KeyboardInterrupt
        return core.align(passages, *others)

    with monkeypatch.context() as patch:
        patch.setattr(force_align, "align", stop_at_bo)
        assert command("force-align", saved / "mono.zip", source, tmp_path / "out") == 130
    assert not (tmp_path / "out/utterances.json").exists()
    opened.clear()
    assert command("force-align", saved / "mono.zip", source, tmp_path / "out") == 0
    assert "bo" in opened and "ana" not in opened
    assert command("force-align", saved / "mono.zip", source, tmp_path / "fresh") == 0
    assert outputs(tmp_path / "out") == outputs(tmp_path / "fresh")


def test_a_newcomer_with_the_same_file_names_renames_nothing(saved, source, tmp_path, opened):
    assert command("force-align", saved / "mono.zip", source, tmp_path / "out") == 0
    before = (tmp_path / "out/words.ctm").read_text().splitlines()
    record(source, "al/3", "six six")
    assert command("force-align", saved / "mono.zip", source, tmp_path / "out") == 0
    assert set(before) < set((tmp_path / "out/words.ctm").read_text().splitlines())
    assert opened[4:] == ["al"]


def test_a_speakers_words_depend_neither_on_other_speakers_nor_on_the_jobs(saved, source, tmp_path):
    record(source, "bo/1", "six six")  # so that ana's recording has another id in this run
    assert (
        cli.main(["force-align", "--nj=2", str(saved / "auto.zip"), str(source), str(tmp_path / "all")]) == 0
    )
    for speaker in ("bo", "cy"):
        shutil.rmtree(source / speaker)
    assert (
        cli.main(["force-align", "--nj=2", str(saved / "auto.zip"), str(source), str(tmp_path / "one")]) == 0
    )
    alone = words_by_grid(tmp_path / "one")
    assert len(alone) == 2 and alone.items() <= words_by_grid(tmp_path / "all").items()


def test_an_unexpected_error_costs_its_own_utterance_and_is_not_kept(
    saved, source, tmp_path, monkeypatch, capsys
):
    timed_words = core.timed_words

    def fails_on_nine(alignment, tokens, *others):
        return {}["SPN"] if tokens[0].label == "nine" else timed_words(alignment, tokens, *others)

    with monkeypatch.context() as patch:
        patch.setattr(core, "timed_words", fails_on_nine)
        assert command("force-align", saved / "mono.zip", source, tmp_path / "out") == 0
        ((key, cause),) = table(tmp_path / "out/failed_utts").items()
        assert key == "2" and "unexpected error (KeyError: 'SPN'" in cause
        assert sum(bool(words) for words, _ in words_by_grid(tmp_path / "out").values()) == 3
        assert command("force-align", saved / "mono.zip", source / "ana/2.wav", tmp_path / "alone") == 1
        assert "KeyError: 'SPN'" in capsys.readouterr().err.splitlines()[-1]
    assert command("force-align", saved / "mono.zip", source, tmp_path / "out") == 0
    assert not table(tmp_path / "out/failed_utts")


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_a_recording_that_two_speakers_share_is_decoded_once(saved, tmp_path, monkeypatch):
    first, second = speech("one six", RATE), speech("nine four", RATE)
    path = wav(tmp_path / "talk.wav", np.append(first, second), RATE)
    subprocess.run(["ffmpeg", "-v", "error", "-i", path, tmp_path / "talk.m4a"], check=True)
    middle, end = len(first) / RATE, (len(first) + len(second)) / RATE
    rows = f"talk.m4a,ana,0,{middle},one six\ntalk.m4a,bo,{middle},{end},nine four\n"
    sheet = write(tmp_path / "sheet.csv", "audio,speaker,start,end,text\n" + rows)
    started = []
    popen = subprocess.Popen.__init__
    monkeypatch.setattr(
        subprocess.Popen,
        "__init__",
        lambda self, words, *a, **k: started.append(words) or popen(self, words, *a, **k),
    )
    assert command("force-align", saved / "auto.zip", sheet, tmp_path / "out") == 0
    assert sum("ffmpeg" in str(words[0]) for words in started) == 1
    assert [row.split()[4] for row in (tmp_path / "out/words.ctm").read_text().splitlines()] == [
        "one", "six", "nine", "four",
    ]  # fmt: skip


def test_a_loaded_system_reads_and_writes_no_file_and_serves_threads(saved, monkeypatch, caplog):
    texts = ["one six", "nine four", "three zorb", "six one nine"]
    with steps_py.load_system(saved / "mono.zip") as system:

        def call(text):
            return system.align(speech(text.replace("zorb", "two"), RATE), RATE, text)

        expected = list(map(call, texts))
        shutil.rmtree(system._folder)
        caplog.clear()
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(call, texts * 2)) == expected * 2
        assert not system._folder.exists()
    assert sum("zorb" in message for message in caplog.messages) == 2


def test_speakers_who_share_recordings_stay_together_and_long_ones_get_every_core():
    places = [
        ("a", "r1", 100),
        ("b", "r1", 50),
        ("b", "r2", 10),
        ("c", "r2", 40),
        ("d", "r3", 30),
        ("e", "r4", 20),
    ]
    utterances = [UtteranceAudio(f"{who}{name}", who, Segment(name, 0, end)) for who, name, end in places]
    groups = batches.sharing_recordings(utterances, batches.rough_seconds(utterances, {}))
    assert groups == [(["a", "b", "c"], 200), (["d"], 30), (["e"], 20)]
    assert [batches.count_too_long(groups, cores) for cores in (1, 2, 8)] == [0, 1, 3]
    assert batches.packed(groups, 40) == [groups[0], (["d", "e"], 50)]


@pytest.mark.parametrize("on_terminal", [False, True])
def test_long_work_shows_how_far_it_is_and_the_time_left(monkeypatch, capsys, caplog, on_terminal):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_BARS", 0)
    monkeypatch.setattr(progress.sys.stderr, "isatty", lambda: on_terminal)
    with caplog.at_level("INFO", "steps_py"), progress.showing_progress() as advance:
        advance(0.25)
    shown = capsys.readouterr().err if on_terminal else caplog.text
    assert "25%" in shown and "left" in shown
