"""steps-py normalize-audio, from a user's files to a data directory."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile
from helpers import archive, data_dir, kaldi, speech, stock_recipe, table, wav, write

from steps_py.cli import audio
from steps_py.cli.arguments import Arguments
from steps_py.engines import get_engine
from steps_py.errors import StepsError
from steps_py.jobs import Jobs
from steps_py.system import recognition, training
from steps_py.system.saved.archive import SavedSystem, save
from steps_py.system.spec import SystemSpec
from steps_py.system.store import ScratchStore
from steps_py.system.workbench import Workbench


def normalize(*words):
    audio.normalize_audio(Arguments("normalize-audio", ["--nj=1", *map(str, words)]))


def samples_of(out, key):
    return soundfile.read(table(out / "wav.scp")[key], dtype="int16")[0]


@pytest.fixture(scope="module")
def child():
    return speech("one six nine five", scale=1.3, f0=260)


@pytest.fixture(scope="module")
def man():
    return speech("one six nine five")


@pytest.fixture
def folder(tmp_path, child, man):
    wav(tmp_path / "in/zoe b/take 1.flac", child, format="FLAC")
    wav(tmp_path / "in/zoe b/take 2.wav", speech("two", 22050, 1.3, 260), 22050)
    wav(tmp_path / "in/dad/take 1.wav", man)
    for path in list((tmp_path / "in").glob("*/*")):
        write(path.with_suffix(".txt"), f"said in {path.stem}")
    return tmp_path / "in"


def test_a_folder_becomes_a_data_dir_of_plain_wav_files(folder, tmp_path, man):
    out = tmp_path / "out"
    normalize(folder, out)
    warps = table(out / "spk2warp")
    assert warps["dad"] == "1"
    assert float(warps["zoe_b"]) == pytest.approx(2400 / (2550 * 1.3), abs=0.03)
    files = table(out / "wav.scp")
    sources = [folder / name for name in ("dad/take 1.wav", "zoe b/take 2.wav", "zoe b/take 1.flac")]
    for (key, path), source in zip(files.items(), sources, strict=True):
        written, given = soundfile.info(path), soundfile.info(source)
        assert (written.format, written.subtype) == ("WAV", "PCM_16")
        assert (written.samplerate, written.frames) == (given.samplerate, given.frames)
        assert table(out / "text")[key] == f"said in {source.stem}"
    assert np.array_equal(samples_of(out, min(files)), man)
    assert not list(out.glob(".*"))


@pytest.mark.kaldi
def test_kaldi_accepts_the_directory_and_reads_its_audio(folder, tmp_path):
    normalize("--speed=1.2", folder, tmp_path / "out")
    kaldi("utils/validate_data_dir.sh", "--no-feats", tmp_path / "out", cwd=stock_recipe(tmp_path))
    flags = ("--allow-downsample", "--snip-edges=false")
    kaldi("compute-mfcc-feats", *flags, f"scp:{tmp_path}/out/wav.scp", f"ark:{tmp_path}/feats.ark")
    seconds = {key: len(frames) / 100 for key, frames in archive(tmp_path / "feats.ark").items()}
    durations = {key: float(text) for key, text in table(tmp_path / "out/utt2dur").items()}
    assert seconds == pytest.approx(durations, abs=0.01)


def test_a_saved_systems_search_gives_the_warps(digits, tmp_path, man):
    settings = {"model": "mono", "states": "8", "mono-gaussians": "120", "beam": "30"}
    bench = Workbench(ScratchStore(tmp_path / "steps"), get_engine("embedded"), Jobs(1))
    data = digits / "data"
    plain = training.train(bench, SystemSpec.parse("a", settings), data / "men", data / "local/lexicon.txt")
    grammar = data / "men_test/word_loop"
    graph = recognition.make_graph(bench, plain, grammar)
    vtln = replace(plain, spec=SystemSpec.parse("b", settings | {"warp": "fast"}))
    save(SavedSystem(plain, "embedded", grammar, graph), tmp_path / "plain.zip")
    save(SavedSystem(vtln, "embedded", grammar, graph), tmp_path / "vtln.zip")
    # A low voice, which the estimate from the signal would leave alone.
    wav(tmp_path / "in/small.wav", speech("one six nine five", scale=1.25, f0=130))
    wav(tmp_path / "in/man.wav", man)
    normalize(f"--system={tmp_path}/vtln.zip", tmp_path / "in", tmp_path / "out")
    warps = table(tmp_path / "out/spk2warp")
    assert warps["man"] == "1"
    assert float(warps["small"]) == pytest.approx(1 / 1.25, abs=0.045)
    with pytest.raises(StepsError, match="finds no warp"):
        normalize(f"--system={tmp_path}/plain.zip", tmp_path / "in", tmp_path / "out")


def test_files_with_no_speaker_each_get_their_own_warp(tmp_path, child, man, caplog):
    for name, samples in (("a", child), ("b", man), ("c", np.zeros(800, np.int16))):
        wav(tmp_path / f"in/{name}.wav", samples)
    normalize(tmp_path / "in", tmp_path / "out")
    warps = table(tmp_path / "out/spk2warp")
    assert (float(warps["a"]) < 0.82, warps["b"], warps["c"]) == (True, "1", "1")
    assert not (tmp_path / "out/text").exists()


def test_segments_get_a_file_each_and_their_times_are_mapped(tmp_path, child, man):
    both = np.concatenate([man, child])
    stereo = wav(tmp_path / "talk.wav", np.stack([np.zeros_like(both), both], axis=1))
    turn = len(man) / 16000
    write(tmp_path / "data/wav.scp", f"talk cat {stereo} |\n")
    write(tmp_path / "data/segments", f"dad_1 talk 0 {turn}\nkid_1 talk {turn} {len(both) / 16000}\n")
    write(tmp_path / "data/utt2spk", "dad_1 dad\nkid_1 kid\n")
    write(tmp_path / "data/spk2age", "dad 4\nkid 40\n")
    out = tmp_path / "out"
    normalize("--speed=1.25", "--channel=1", tmp_path / "data", out)
    assert table(out / "spk2warp")["dad"] == "1"
    assert float(table(out / "spk2warp")["kid"]) < 0.82
    assert table(out / "spk2age") == {"dad": "4", "kid": "40"}
    assert len(samples_of(out, "kid_1")) == round(len(child) / 1.25)
    assert table(out / "time_map")["kid_1"] == f"talk {turn:.4f} {len(both) / 16000:.4f} 1.25"


def test_full_scale_audio_is_turned_down_by_the_gain_that_is_written(tmp_path, child):
    loud = (32767 * np.sign(child)).astype(np.int16)
    wav(tmp_path / "in/loud.wav", loud)
    wav(tmp_path / "in/quiet.wav", loud / 32768 / 4, subtype="FLOAT")
    out = tmp_path / "out"
    normalize("--warp=0.8", tmp_path / "in", out)
    gains = {key: float(gain) for key, gain in table(out / "utt2gain").items()}
    assert gains["loud"] < gains["quiet"] == 1
    assert samples_of(out, "loud") == pytest.approx(4.0 * gains["loud"] * samples_of(out, "quiet"), abs=3)


def test_a_second_run_leaves_nothing_stale_and_a_failed_one_changes_nothing(folder, tmp_path, man):
    out = tmp_path / "out"
    normalize(folder, out)
    write(out / "feats.scp", "stale")
    normalize(wav(tmp_path / "one.wav", man), out)
    assert [path.name for path in (out / "wav").iterdir()] == ["one.wav"]
    assert not (out / "feats.scp").exists() and not (out / "text").exists()
    broken = data_dir(tmp_path / "data", {"b_1": write(tmp_path / "b.wav", "")})
    with pytest.raises(StepsError, match=r"b_1.*b\.wav"):
        normalize("--warp=0.8", broken, out)
    assert list(table(out / "wav.scp")) == ["one"]
    assert np.array_equal(samples_of(out, "one"), man)


def test_an_id_cannot_lead_a_file_out_of_the_directory(tmp_path, man):
    path = wav(tmp_path / "a.wav", man[:2000])
    source = data_dir(tmp_path / "data", dict.fromkeys(["../../x", "A", "a"], path), lambda key: "s")
    normalize(source, tmp_path / "out")
    assert len({path.name.lower() for path in (tmp_path / "out/wav").iterdir()}) == 3


def test_no_recording_is_ever_overwritten(folder, tmp_path, man):
    with pytest.raises(StepsError, match="within the source"):
        normalize(folder, folder / "out")
    wav(tmp_path / "mine/wav/keep.wav", man)
    with pytest.raises(StepsError, match=r"keep\.wav: was not written by normalize-audio"):
        normalize(wav(tmp_path / "keep.wav", man), tmp_path / "mine")
    normalize(folder, tmp_path / "out")
    with pytest.raises(StepsError, match="is an input"):
        normalize(tmp_path / "out/wav", tmp_path / "out")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--warp=0.1", "--warp takes 'auto' or a factor from 0.5 to 2"),
        ("--pitch=nan", "--pitch takes 'warp' or a factor"),
        ("--warp=0.8 --system=x.zip", "--system has no effect with a fixed --warp"),
        ("--system=x.zip --target-f3=2600", "--target-f3 has no effect with --system"),
        ("--system=x.zip", "x.zip: No such file"),
    ],
)
def test_bad_flags_are_refused(tmp_path, man, flags, message):
    with pytest.raises(StepsError, match=message):
        normalize(*flags.split(), wav(tmp_path / "a.wav", man), tmp_path / "out")
