import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.setdefault("KALDI_ROOT", "/opt/kaldi")  # importing kaldi_io would set its own

import pytest
from helpers import SHARED, run_recipe, steps

from steps_py.engines import kaldi_found

MISSING = {
    "kaldi": None if kaldi_found() else "needs a built Kaldi at KALDI_ROOT",
    "shared": None if (SHARED / "data/hillenbrand").is_dir() else "needs real speech in ../shared/data",
}


def pytest_runtest_setup(item):
    for mark in item.iter_markers():
        if MISSING.get(mark.name):
            pytest.skip(MISSING[mark.name])


@pytest.fixture(scope="session", params=["embedded", pytest.param("kaldi", marks=pytest.mark.kaldi)])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def digits(tmp_path_factory):
    """A work directory with a small synthetic corpus, prepared."""
    work = tmp_path_factory.mktemp("digits")
    run_recipe("synthetic_digits", work, "--speakers=3", "--utterances=10", "--stop-stage=1")
    return work


@pytest.fixture(scope="session")
def ladder(digits, engine):
    """Phone models of the digits at every rung, with graphs, trained stage by stage in <work>/<engine>."""
    from steps_py.corpora.synthesizer import DIGITS

    data, exp, flags = digits / "data", digits / engine, (f"--engine={engine}", "--nj=2")
    lexicon = digits / "phones.lexicon"
    lexicon.write_text("".join(f"{word} {sounds.replace('- ', '')}\n" for word, sounds in DIGITS.items()))
    for name in ("men", "men_test", "children"):
        steps("make-feats", "--config=benchmark", "--nj=2", data / name)
        steps("compute-cmvn", data / name)
    steps("prepare-lang", flags[0], "--word-position", lexicon, exp / "lang")
    source = ()
    for model in ("mono", "tri", "lda", "sat"):
        sizes = "--gaussians=300", "--leaves=110"
        steps("train", *flags, f"--model={model}", *sizes, *source, data / "men", exp / "lang", exp / model)
        grammar = f"--grammar={data / 'men_test/word_loop'}"
        steps("make-graph", *flags, grammar, exp / "lang", exp / model, exp / model / "graph")
        steps("align", *flags, data / "men", exp / "lang", exp / model, exp / f"{model}_ali")
        source = (f"--alignments={exp / model}_ali",)
    return exp
