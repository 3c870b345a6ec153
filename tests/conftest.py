import os
import shutil

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.setdefault("KALDI_ROOT", "/opt/kaldi")  # importing kaldi_io would set its own

import pytest
from helpers import ENGINES, SHARED, command, run_recipe, steps, write

from steps_py import cli
from steps_py.corpora.synthesizer import DIGITS
from steps_py.engines import kaldi_found
from steps_py.io.locks import locked

MISSING = {
    "kaldi": None if kaldi_found() else "needs a built Kaldi at KALDI_ROOT",
    "shared": None if (SHARED / "data/hillenbrand").is_dir() else "needs real speech in ../shared/data",
}


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that train many models in Kaldi")


def pytest_runtest_setup(item):
    for mark in item.iter_markers():
        if MISSING.get(mark.name):
            pytest.skip(MISSING[mark.name])
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("trains many models in Kaldi; needs --slow")


@pytest.fixture(scope="session", params=ENGINES)
def engine(request):
    return request.param


def build_once(folder, build):
    """Parallel workers share the result."""
    with locked(folder.with_suffix(".lock")):
        if not (folder / "built").exists():
            build(folder)
            (folder / "built").touch()
    return folder


@pytest.fixture(scope="session")
def digits(tmp_path_factory):
    """A work directory with a small synthetic corpus, prepared."""
    base, flags = tmp_path_factory.getbasetemp(), ("--speakers=3", "--utterances=10", "--stop-stage=1")
    root = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    return build_once(root / "digits", lambda work: run_recipe("synthetic_digits", work, *flags))


@pytest.fixture(scope="session")
def digit_features(digits):
    """The corpus's sets again, with features."""

    def build(data):
        for name in ("men", "men_test", "children"):
            shutil.copytree(digits / "data" / name, data / name)
            steps("make-feats", "--config=benchmark", "--nj=2", data / name)
            steps("compute-cmvn", data / name)

    return build_once(digits / "features", build)


@pytest.fixture(scope="session")
def ladder(digits, digit_features, engine):
    """Phone models of the digits at every rung, with graphs, trained stage by stage."""
    return build_once(digits / engine, lambda exp: train_ladder(digit_features, engine, exp))


def train_ladder(data, engine, exp):
    flags, source = (f"--engine={engine}", "--nj=2"), ()
    entries = (f"{word} {sounds.replace('- ', '')}\n" for word, sounds in DIGITS.items())
    lexicon = write(exp / "lexicon.txt", "".join(entries))
    steps("prepare-lang", flags[0], "--word-position", lexicon, exp / "lang")
    for model in ("mono", "tri", "lda", "sat"):
        sizes = "--gaussians=300", "--leaves=110"
        steps("train", *flags, f"--model={model}", *sizes, *source, data / "men", exp / "lang", exp / model)
        grammar = f"--grammar={data / 'men_test/word_loop'}"
        steps("make-graph", *flags, grammar, exp / "lang", exp / model, exp / model / "graph")
        steps("align", *flags, data / "men", exp / "lang", exp / model, exp / f"{model}_ali")
        source = (f"--alignments={exp / model}_ali",)


SAVED_STUDY = """
train = ["men"]
test = ["children"]
systems = ["auto", "mono"]
[settings]
config = "benchmark"
word-position = true
mono-gaussians = 150
gaussians = 300
leaves = 110
train-copies = ""
"""


@pytest.fixture(scope="session")
def saved(digits):
    """Saved systems with word-position phones, and the study's own words. Its work directory is gone."""

    def build(folder):
        work = folder / "work"
        for name in ("men", "children"):
            shutil.copytree(digits / "data" / name, work / "data" / name)
        entries = (f"{word} {sounds.replace('- ', '')}\n" for word, sounds in DIGITS.items())
        write(work / "data/local/lexicon.txt", "".join(entries))
        flags = ("--engine=embedded", "--until=decode", f"--work-dir={work}")
        assert command("study", *flags, write(work / "s.toml", SAVED_STUDY)) == 0
        for name in ("auto", "mono"):
            assert cli.main(["save-system", str(work / "exp/men" / name), str(folder / f"{name}.zip")]) == 0
        shutil.copyfile(work / "exp/men/auto/decode_children/hyp", folder / "hyp")
        shutil.rmtree(work)

    return build_once(digits / "transcribing", build)
