"""make-feats in the place of a neural recipe's make_mfcc.sh or make_fbank.sh."""

import numpy as np
import pytest
from helpers import command, data_dir, features, kaldi, speech, stock_recipe, table, wav, write

HIRES = "--use-energy=false\n--num-mel-bins=40\n--num-ceps=40\n--low-freq=20\n--high-freq=-400\n--dither=0\n"


@pytest.fixture
def train(tmp_path):
    audio = {key: wav(tmp_path / f"{key}.wav", speech("six")) for key in ("a_1", "a_2", "b_1")}
    folder = data_dir(tmp_path / "data/train", audio)
    write(folder / "spk2utt", "a a_1 a_2\nb b_1\n")
    write(folder / "spk2warp", "a 0.8\nb 1.04\n")
    return folder


def test_make_feats_says_which_warps_it_used(train, capsys):
    def said(*flags):
        assert command("make-feats", *flags, train) == 0
        return capsys.readouterr().err

    assert "spk2warp: 2 speakers, 0.8 to 1.04\n" in said()
    assert "in place of --vtln-warp" in said("--vtln-warp=0.9")
    (train / "spk2warp").unlink()
    assert "no warps" in said()
    assert "warp 0.9 for every utterance" in said("--vtln-warp=0.9")


def test_warps_follow_utterances_into_a_copy_with_other_speakers(tmp_path, train, capsys):
    audio = table(train / "wav.scp")
    copy = data_dir(
        tmp_path / "copy", {f"rev1-sp0.9-{key}": path for key, path in audio.items()}, lambda _: "x"
    )
    write(copy / "spk2warp", "x 1.1\n")
    assert command("make-feats", f"--warps-from={train}", copy) == 0
    assert list(table(copy / "utt2warp").values()) == ["0.8", "0.8", "1.04"]
    assert not (copy / "spk2warp").exists()
    assert table(copy / ".backup/spk2warp") == {"x": "1.1"}
    assert command("make-feats", f"--warps-from={copy}", train) != 0
    assert "lacks these utterances" in capsys.readouterr().err
    assert table(train / "spk2warp") == {"a": "0.8", "b": "1.04"}


def test_fbank_config_means_filter_banks_whatever_its_name(tmp_path, train):
    conf = write(tmp_path / "hires.conf", "--num-mel-bins=40\n")
    assert command("make-feats", "--fbank-config", conf, train) == 0
    assert features(train)["a_1"].shape[1] == 40
    assert command("make-feats", f"--fbank-config={conf}", f"--mfcc-config={conf}", train) != 0


@pytest.mark.kaldi
@pytest.mark.parametrize("kind", ["mfcc", "fbank"])
def test_high_resolution_features_of_a_perturbed_copy_are_kaldis_at_those_warps(tmp_path, train, kind):
    recipe, hires = stock_recipe(tmp_path), tmp_path / "data/hires"
    conf = write(
        recipe / "conf/hires.conf", HIRES if kind == "mfcc" else HIRES.replace("--num-ceps=40\n", "")
    )
    kaldi(
        "utils/copy_data_dir.sh", "--spk-prefix", "sp0.9-", "--utt-prefix", "sp0.9-", train, hires, cwd=recipe
    )
    assert not (hires / "spk2warp").exists()
    assert command("make-feats", f"--{kind}-config", conf, "--warps-from", train, hires) == 0
    assert table(hires / "spk2warp") == {"sp0.9-a": "0.8", "sp0.9-b": "1.04"}
    ours = features(hires)
    (hires / "spk2warp").unlink()  # compute-fbank-feats refuses warps by speaker
    write(hires / "utt2warp", "sp0.9-a_1 0.8\nsp0.9-a_2 0.8\nsp0.9-b_1 1.04\n")
    kaldi(
        f"steps/make_{kind}.sh", "--nj", 1, "--compress", "false", f"--{kind}-config", conf, hires, cwd=recipe
    )
    for key, theirs in features(hires).items():
        np.testing.assert_allclose(ours[key], theirs, atol=0.02)
