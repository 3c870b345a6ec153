"""transcribe, force-align and load_system, on synthetic digits whose times are known."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import command, kaldi, run, speech, table, wav, write
from praatio import textgrid

import steps_py
from steps_py import StepsError, resources
from steps_py.corpora.synthesizer import DIGITS
from steps_py.system.saved import archive
from steps_py.system.spec import SystemSpec

RATE = 8000


@pytest.fixture(scope="module")
def system(saved):
    with steps_py.load_system(saved / "auto.zip") as loaded:
        yield loaded


def reading(text, rate=RATE, scale=1.15, pause=0.0):
    """A child's words one after another, and the stretch of time that holds each."""
    rng = np.random.default_rng(0)
    clips = []
    for seed, word in enumerate(text.split()):
        gap = (20 * rng.normal(size=int(pause * rate))).astype(np.int16)
        clips.append(np.append(speech(word, rate, scale, 220, seed), gap))
    ends = np.cumsum([len(clip) for clip in clips]) / rate
    return np.concatenate(clips), list(zip([0, *ends[:-1]], ends - pause, strict=True))


def assert_placed(times, spans):
    """Each clip has about 0.2 s of background at either end."""
    assert len(times) == len(spans)
    for (start, end), (first, last) in zip(times, spans, strict=True):
        assert 0.05 < start - first < 0.4 and 0.05 < last - end < 0.4


def ctm(path):
    rows = [line.split() for line in path.read_text().splitlines()]
    return [(row[0], float(row[2]), float(row[2]) + float(row[3]), row[4], float(row[5])) for row in rows]


def tiers(path):
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=False)
    return {name: grid.getTier(name).entries for name in grid.tierNames}


def test_a_saved_auto_gives_the_words_of_its_study(saved, digits, tmp_path):
    assert command("transcribe", saved / "auto.zip", digits / "data/children", tmp_path) == 0
    hyp = table(tmp_path / "hyp")
    assert hyp == table(saved / "hyp")
    rows = ctm(tmp_path / "words.ctm")
    assert {key: " ".join(row[3] for row in rows if row[0] == key) for key in hyp} == hyp
    assert all(0 < row[4] <= 1 for row in rows)
    assert len(list(tmp_path.rglob("*.TextGrid"))) == len(hyp)


def test_a_folder_with_odd_names_and_bad_files(saved, tmp_path, engine):
    samples, spans = reading("one six two nine", 22050)
    source = tmp_path / "in"
    wav(source / "zoë/take $(1).wav", samples, 22050)
    write(source / "zoë/take $(1).txt", 'One, sechs "zwö\'lf" nine.')
    for name, audio in {"quiet": np.zeros(RATE, np.int16), "click": samples[:50]}.items():
        write(wav(source / f"zoë/{name}.wav", audio, RATE).with_suffix(".lab"), "one")
    write(source / "zoë/broken.wav", b"RIFF\0\0\0\0WAVEnothing")
    write(source / "zoë/broken.txt", "one")
    wav(source / "zoë/untold.wav", samples, 22050)
    lexicon = write(tmp_path / "more.txt", f"sechs {DIGITS['six'].replace('- ', '')}\n")
    out = tmp_path / "out"
    assert (
        command("force-align", f"--engine={engine}", f"--lexicon={lexicon}", saved / "auto.zip", source, out)
        == 0
    )

    grid = tiers(out / "zoë/take $(1).TextGrid")
    assert [word.label for word in grid["words"]] == ["One", "sechs", '"zwö\'lf"', "nine"]
    assert_placed([word[:2] for word in grid["words"]], spans)
    phones = f"{DIGITS['one']} {DIGITS['six']} SPN {DIGITS['nine']}".replace("- ", "").split()
    assert [row[3] for row in ctm(out / "phones.ctm")] == [phone.label for phone in grid["phones"]] == phones
    reasons = " | ".join(table(out / "failed_utts").values())
    assert len(table(out / "failed_utts")) == 4
    assert all(text in reasons for text in ("silent", "too short", "broken.wav", "no transcript"))
    (words,) = (
        own["words"]
        for own in json.loads((out / "utterances.json").read_text())["utterances"]
        if own["words"]
    )
    assert [word["status"] for word in words] == ["ok", "ok", "unknown", "ok"]
    assert not list(out.glob(".*"))


def test_segments_keep_recording_times_and_speakers_get_tiers(saved, tmp_path, engine):
    samples, spans = reading("one six two nine", scale=1)
    data = tmp_path / "data"
    write(data / "wav.scp", f"talk {wav(tmp_path / 'talk.wav', samples, RATE)}\n")
    middle = spans[2][0]
    write(data / "segments", f"a talk 0 {middle}\nb talk {middle} -1\nc talk {middle} -1\n")
    write(data / "utt2spk", "a ann\nb bo\nc bo\n")
    assert command("transcribe", f"--engine={engine}", saved / "mono.zip", data, tmp_path / "out") == 0
    assert table(tmp_path / "out/hyp") == {"a": "one six", "b": "two nine", "c": "two nine"}
    grid = tiers(tmp_path / "out/talk.TextGrid")
    assert_placed([word[:2] for word in grid["ann - words"] + grid["bo - words"]], spans)
    assert len(grid["bo - words 2"]) == 2


@pytest.mark.kaldi
@pytest.mark.skipif(not shutil.which("sctk"), reason="needs sclite, from sctk")
def test_kaldi_and_sclite_read_the_ctm(saved, tmp_path):
    samples, _ = reading("one six two", scale=1)
    assert (
        command("transcribe", saved / "mono.zip", wav(tmp_path / "a.wav", samples, RATE), tmp_path / "out")
        == 0
    )
    words = tmp_path / "out/words.ctm"
    stm = write(tmp_path / "stm", "a 1 ann 0 9 one six nine\n")
    report = run(["sctk", "sclite", "-r", stm, "stm", "-h", words, "ctm", "-o", "pra", "stdout"]).stdout
    assert "(#C #S #D #I) 2 1 0 0" in report
    script = resources.kaldi_scripts() / "utils/convert_ctm.pl"
    tables = write(tmp_path / "segments", "a long 10 19\n"), write(tmp_path / "channels", "long long A\n")
    moved = write(tmp_path / "moved", kaldi(script, *tables, words).stdout)
    assert [row[1] - 10 for row in ctm(moved)] == pytest.approx([row[1] for row in ctm(words)], abs=0.01)


@pytest.mark.parametrize(
    ("said", "written", "statuses"),
    [
        ("one six nine two four", "one six nine two four", "ok ok ok ok ok"),
        ("one six two four", "one six seven zero two four", "ok ok skipped skipped ok ok"),
        ("one six nine two four", "one six seven two four", "ok ok misread ok ok"),
        ("one six nine two four", "one six [door slams] two four", "ok ok noise ok ok"),
        ("one six zero two four", "one six two four", "ok ok extra ok ok"),
        ("one six seven seven four", "one six seven four", "ok ok ok repeated ok"),
    ],
)
def test_a_departure_is_marked_and_the_rest_stays_in_place(system, said, written, statuses):
    samples, spans = reading(said)
    words = system.align(samples, RATE, written).words
    found = [word.status for word in words]
    # Of two sayings, either may fit better.
    assert sorted(found[2:4]) == sorted(statuses.split()[2:4]) and sorted(found) == sorted(statuses.split())
    assert_placed([(word.start, word.end) for word in words if word.status != "skipped"], spans)
    for word in words:
        if word.status in ("misread", "skipped"):
            assert word.score < 0.4 < min(other.score for other in words if other.status == "ok")


def test_a_long_recording_is_cut_and_keeps_true_times(system):
    rng = np.random.default_rng(1)
    said = rng.choice(["one", "three", "four", "six", "seven", "nine", "zero"], 45).tolist()
    samples, spans = reading(" ".join(said), scale=1, pause=1.0)
    assert len(samples) > 60 * RATE
    heard = system.transcribe(samples, RATE)
    # More unread words than one window is offered.
    aligned = system.align(samples, RATE, [*said[:20], *["two"] * 200, *said[20:]])
    assert heard.text.split() == said
    assert_placed([(word.start, word.end) for word in heard.words], spans)
    assert [word.status for word in aligned.words] == ["ok"] * 20 + ["skipped"] * 200 + ["ok"] * 25
    assert_placed([(word.start, word.end) for word in aligned.words if word.phones], spans)


@pytest.mark.parametrize(
    "settings",
    [
        {"truncate": "7", "warp": "fast", "fmllr": "auto"},
        {"adaptive": "true", "speakers": "utterance"},
        {"warp": "0.86", "vtln-gap": "missing", "imputation": "auto"},
        {"warp": "0.86", "speaking-rate": "1.3", "snip-edges": "false"},
    ],
    ids=lambda settings: "+".join(settings),
)
def test_other_chains_time_their_words(saved, tmp_path, settings):
    mono = archive.unpack(saved / "mono.zip", tmp_path / "mono")
    spec = SystemSpec.parse("other", mono.system.spec.settings() | settings)
    archive.save(replace(mono, system=replace(mono.system, spec=spec)), tmp_path / "other.zip")
    samples, spans = reading("one six four nine")
    with steps_py.load_system(tmp_path / "other.zip") as system:
        for result in system.transcribe(samples, RATE), system.align(samples, RATE, "one six four nine"):
            assert result.text == "one six four nine"
            assert_placed([(word.start, word.end) for word in result.words], spans)


def test_arrays_on_any_scale_and_at_any_rate(system):
    samples, _ = reading("one six four nine", 44100)
    result = system.transcribe(samples, 44100)
    assert result.text == "one six four nine"
    assert result.warp == pytest.approx(1 / 1.15, abs=0.06)
    assert system.transcribe(samples / 32768, 44100) == result
    assert system.align(reading("one four", 6000)[0], 6000, "one four").phones
    assert system.transcribe(np.zeros(RATE), RATE).problem == "silent"
    assert system.align(samples[8000:10000], 44100, "seven seven", detours=False).problem
    for arguments in (np.ones((100, 2)), RATE), (np.full(100, np.nan), RATE), (samples, 0):
        with pytest.raises(StepsError):
            system.transcribe(*arguments)
