"""The short pause, through training on each engine."""

import numpy as np
import pytest
from helpers import write

from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.model.acoustic_model import Model
from steps_py.cli import main
from steps_py.corpora.synthesizer import DIGITS
from steps_py.io import ark


def steps(*words):
    assert not main([str(word) for word in words])


def pdfs_of(transitions, phone):
    """The set of pdfs of each state."""
    states = range(len(transitions.topology[phone]))
    return [{pdf for *key, pdf in transitions.triples if key == [phone, state]} for state in states]


@pytest.fixture
def few_digits(digit_features, tmp_path):
    """One speaker, which is enough to grow a tree."""
    for name in ("utt2spk", "spk2utt", "text", "feats.scp", "cmvn.scp", "wav.scp"):
        lines = (digit_features / "men" / name).read_text().splitlines(keepends=True)
        speaker = (digit_features / "men/spk2utt").read_text().split()[0]
        write(tmp_path / "data" / name, "".join(line for line in lines if line.startswith(speaker)))
    return tmp_path / "data"


def test_the_pause_has_the_pdf_of_silences_middle_state(engine, few_digits, tmp_path):
    entries = (f"{word} {sounds.replace('- ', '')}\n" for word, sounds in DIGITS.items())
    lexicon = write(tmp_path / "lexicon.txt", "".join(entries))
    lang = Lang(tmp_path / "lang")
    steps("prepare-lang", f"--engine={engine}", "--short-pause", "--silence-states=3", lexicon, lang.path)
    pause = lang.phones["SP"]
    assert pause in Fst.load(lang.path / "L_disambig.fst").arcs["ilabel"]
    source = []
    for name in ("mono", "tri"):
        flags = [f"--engine={engine}", "--nj=1", f"--model={name}", "--gaussians=100", "--leaves=100"]
        steps("train", *flags, *source, few_digits, lang.path, tmp_path / name)
        source = [f"--alignments={tmp_path / name}"]
        transitions = Model.load(tmp_path / name / "final.mdl").transitions
        first, middle, last = pdfs_of(transitions, lang.phones["SIL"])
        assert pdfs_of(transitions, pause) == [middle]
        assert len(middle) == 1
        assert len(first | middle | last) == 3
        frames = np.concatenate(list(ark.read_alignments(tmp_path / name).values()))
        assert pause in transitions.phone[frames]
