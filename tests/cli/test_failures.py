"""Bad input is named, with its cause; failures harm nothing."""

import os
import resource
import signal
import subprocess
import tarfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from formats import pcm_sphere, shorten_sphere
from helpers import STEPS, data_dir, error_of, features, run_recipe, speech, steps, table, wav, write

from steps_py import StepsError, read_audio
from steps_py.corpora.archives import unpacked

SAMPLES = speech("six")


@pytest.fixture
def data(tmp_path):
    return data_dir(tmp_path / "data", dict.fromkeys(("a_1", "b_1"), wav(tmp_path / "good.wav", SAMPLES)))


def set_second(data, entry):
    write(data / "wav.scp", f"a_1 {data.parent}/good.wav\nb_1 {entry}\n")


def assert_names(message, *parts):
    assert all(str(part) in message for part in parts), message


def both_commands_say(data, *parts, flags=()):
    assert_names(error_of("make-feats", *flags, data), *parts)
    assert_names(
        error_of("compute-feats", *flags, f"scp:{data}/wav.scp", f"ark,scp:{data}/out.ark,{data}/out.scp"),
        *parts,
    )
    assert not [*data.glob("out.*"), *data.glob("feats.scp"), *data.rglob("*.partial")]


def test_a_missing_file(data):
    set_second(data, "nowhere.wav")
    both_commands_say(data, "b_1", "nowhere.wav", "No such file")


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "sphere", "shorten", "header"])
def test_a_truncated_file(data, kind):
    made = {
        "sphere": pcm_sphere(SAMPLES, 16000),
        "shorten": shorten_sphere(SAMPLES, 16000),
        "header": b"RIFF1234WAVEfmt 1234",
    }
    content = made.get(kind) or wav(data / "whole", SAMPLES, format=kind).read_bytes()
    set_second(data, write(data / "cut", content[: len(content) * 2 // 3]))
    both_commands_say(data, "b_1", "truncated")


def test_a_failing_pipe(data):
    set_second(data, "echo no such $((6 * 7)) >&2; exit 3 |")
    both_commands_say(data, "b_1", "status 3", "no such 42")


def test_a_wrong_sample_rate(data):
    set_second(data, wav(data / "slow.wav", SAMPLES, 8000))
    both_commands_say(data, "b_1", "8000 Hz", "16000", "--allow-upsample")


def test_a_duplicate_id(data):
    write(data / "wav.scp", (data / "wav.scp").read_text() * 2)
    both_commands_say(data, "wav.scp:3", "duplicate id 'a_1'")


def test_an_utterance_missing_from_the_warp_map(data):
    both_commands_say(
        data, "b_1", "missing from the warp map", flags=[f"--vtln-map=ark:{write(data / 'map', 'a_1 1')}"]
    )
    write(data / "spk2warp", "a 0.9\n")
    assert_names(error_of("make-feats", data), "spk2warp", "b_1")


def test_a_warp_that_makes_the_cut_offs_cross(data):
    flags = (
        "--vtln-low=3000",
        "--vtln-high=3500",
        f"--vtln-map=ark:{write(data / 'map', 'a_1 1' + os.linesep + 'b_1 0.7')}",
    )
    both_commands_say(data, "b_1", "warp 0.7", "cut-offs cross", flags=flags)


def test_an_unknown_option(data, tmp_path):
    both_commands_say(data, "did you mean '--num-ceps'", flags=["--num-cepts=3"])
    conf = write(data / "a.conf", "--dither=0\n--filterbank=wosa\n")
    both_commands_say(data, "a.conf:2", "did you mean '--filter-bank'", flags=[f"--config={conf}"])
    assert_names(error_of("decode", "--lm-wieght", "3", "a", "b", "c", "d"), "did you mean '--lm-weight'")
    assert_names(error_of("make-feets"), "did you mean 'make-feats'")
    assert_names(
        run_recipe("hillenbrand", tmp_path, "--stop_stag", 1, fails=True).stderr, "did you mean --stop-stage"
    )


def test_limits(data):
    both_commands_say(data, "--num-mel-bins=100000", "range", flags=["--num-mel-bins=100000"])
    assert_names(error_of("compute-feats", "--vtln-grid=0.7:1.3:1e-9", "scp:a", "ark:b"), "the limit is 201")
    with open(path := write(data / "long.wav", wav(data / "h", SAMPLES[:0]).read_bytes()), "ab") as stream:
        stream.truncate(25 * 3600 * 32000)
    with pytest.raises(StepsError, match="25 hours long; the limit is 24"):
        read_audio(path)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk(data):
    assert_names(
        error_of("compute-feats", f"scp:{data}/wav.scp", "ark:/dev/full"), "/dev/full", "No space left"
    )


def test_a_failed_write_keeps_the_earlier_features(data):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    steps("make-feats", data)
    before = features(data)
    assert_names(error_of("make-feats", "--num-ceps=20", data, preexec_fn=limit_files), "cannot write", data)
    assert all(np.array_equal(matrix, before[key]) for key, matrix in features(data).items())


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_run_keeps_the_earlier_features(data, how):
    steps("make-feats", "--nj=2", data)
    before, started = features(data), data / "started"
    set_second(data, f"touch {started}; sleep 30 |")
    process = subprocess.Popen([*STEPS, "make-feats", "--nj=2", "--num-ceps=5", data], start_new_session=True)
    while not started.exists() and process.poll() is None:
        time.sleep(0.02)
    os.killpg(process.pid, how)
    assert process.wait(60) != 0
    assert all(np.array_equal(matrix, before[key]) for key, matrix in features(data).items())


def test_a_killed_job_is_named_with_its_log(data):
    set_second(data, "kill -9 $PPID |")
    assert_names(error_of("make-feats", "--nj=2", data), "killed", "log/make_feats_data.")
    assert not (data / "feats.scp").exists()


@pytest.mark.parametrize("name", ["touch made |", "a.wav:12", "$(touch made).wav", "a.wav; touch made |"])
def test_a_path_from_a_spreadsheet_is_never_a_command(tmp_path, name):
    wav(tmp_path / name, SAMPLES)
    write(tmp_path / "a.csv", f'audio,text,speaker\n"{name}",one,`touch made`\n')
    steps("import-data", "a.csv", "data", cwd=tmp_path)
    steps("make-feats", "data", cwd=tmp_path)
    assert len(table(tmp_path / "data/feats.scp")) == 1
    assert not list(tmp_path.rglob("made"))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("good.wav,one,b,soon", "'soon' is not a number"),
        ("good.wav,one,,7", "speaker is empty"),
        ("good.wav,one, two,b,7", "more cells"),
        ("good.wav,one,a,7", "duplicate id"),
        ('good.wav,"one,b,7\ngood.wav,one,c,7', "quotation mark"),
        ("good.wav,caf\xe9,b,7", "UTF-8"),
    ],
)
def test_a_bad_spreadsheet_row(data, tmp_path, row, cause):
    sheet = write(tmp_path / "a.csv", f"audio,text,speaker,age\ngood.wav,one,a,7\n{row}\n".encode("latin-1"))
    assert_names(error_of("import-data", sheet, tmp_path / "out"), "a.csv:3", cause)


@pytest.mark.parametrize("name", ["../../../../escaped", "{}/escaped", "a\\..\\..\\..\\..\\..\\escaped"])
def test_an_archive_stays_in_its_folder(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(name.format(tmp_path), "text")
    with pytest.raises(StepsError, match="outside its folder"):
        unpacked(tmp_path / "a.zip", tmp_path / "x/data", "wanted")
    assert not list(tmp_path.rglob("escaped"))


def test_a_link_in_an_archive_leads_nowhere(tmp_path):
    link = tarfile.TarInfo("link")
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path)
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as archive:
        archive.addfile(link)
        archive.addfile(tarfile.TarInfo("link/wanted"))
    assert list(unpacked(tmp_path / "a.tar.gz", tmp_path / "data", "wanted").rglob("wanted"))
    assert not (tmp_path / "wanted").exists()
