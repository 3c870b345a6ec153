"""Running the product, and Kaldi, as a user would."""

import csv
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import kaldiio
import numpy as np
import pytest
import soundfile

from steps_py import cli, resources
from steps_py.corpora.synthesizer import speak
from steps_py.engines.kaldi.shell import kaldi_environment
from steps_py.errors import StepsError

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
HILLENBRAND = SHARED / "data/hillenbrand"
ENGINES = ["embedded", pytest.param("kaldi", marks=pytest.mark.kaldi)]
# For tests that take minutes on Kaldi, and exercise no part of that engine that the others miss.
on_both_engines_when_slow = pytest.mark.parametrize(
    "engine_name", ["embedded", pytest.param("kaldi", marks=[pytest.mark.kaldi, pytest.mark.slow])]
)
STEPS = [sys.executable, "-m", "steps_py"]
ENV = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def run(command, *, fails=False, env=ENV, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=900, env=env, **options
    )
    assert bool(done.returncode) == fails, done.stdout[-2000:] + done.stderr[-4000:]
    assert "Traceback" not in done.stderr, done.stderr
    return done


def steps(*words, **options):
    return run([*STEPS, *words], **options)


def error_of(*words, **options):
    return steps(*words, fails=True, **options).stderr


def run_recipe(name, work, *words, **options):
    return run([ROOT / f"egs/{name}/s5/run.sh", "--work-dir", work, *words], **options)


def kaldi(*words, **options):
    return run(words, env=ENV | kaldi_environment(), **options)


def stock_recipe(folder):
    """A directory in which Kaldi's own scripts run."""
    for name in ("steps", "utils"):
        (folder / name).symlink_to(resources.kaldi_scripts() / name)
    (folder / "path.sh").write_text("export LC_ALL=C\n")
    return folder


def table(path):
    return {key: value for key, _, value in (line.partition(" ") for line in path.read_text().splitlines())}


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def rows(path):
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def rates(work):
    found = rows(work / "exp/results.tsv")
    return {(row["system"], row["test"]): float(row["wer"]) for row in found if row["group"] == "all"}


def speech(words="one six nine", rate=16000, scale=1.0, f0=120.0, seed=0):
    return speak(words.split(), scale, f0, rate, np.random.default_rng(seed))


def wav(path, samples, rate=16000, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, **{"format": "WAV", **options})
    return path


def data_dir(folder, audio, speaker=lambda key: key.split("_")[0]):
    """`audio` maps ids to values of wav.scp."""
    write(folder / "wav.scp", "".join(f"{key} {value}\n" for key, value in audio.items()))
    write(folder / "utt2spk", "".join(f"{key} {speaker(key)}\n" for key in audio))
    write(folder / "text", "".join(f"{key} one\n" for key in audio))
    return folder


def features(folder):
    return {key: kaldiio.load_mat(place) for key, place in table(folder / "feats.scp").items()}


def archive(path):
    return dict(kaldiio.load_ark(str(path)))


def agreement(one, other):
    assert one.keys() == other.keys()
    return np.mean([one[key].split() == other[key].split() for key in one])


def command(*words):
    """Run a command in this process, as one job, and return its exit status."""
    return cli.main([str(words[0]), "--nj=1", *map(str, words[1:])])


def moved_aside(folder):
    """The content of each file that was moved aside in `folder`, by its name."""
    return {path.name: path.read_bytes() for path in folder.glob("moved-aside/**/*") if path.is_file()}


@contextmanager
def skipped_without_hub():
    """Skip the test if a pretrained model cannot be downloaded."""
    try:
        yield
    except StepsError as error:
        if "cannot download" not in str(error):
            raise
        pytest.skip("needs a model from Hugging Face")
