"""Preparing the licensed corpora, from generated trees, and the user's own."""

import shutil

import pytest
import trees
from helpers import HILLENBRAND, table, write

from steps_py.corpora import (
    children,
    cmu_kids,
    cslu_kids,
    hillenbrand,
    myst,
    own_data,
    tidigits,
    timit,
    wsjcam0,
    wsjcam0_pfstar,
)
from steps_py.corpora.children import clean_words
from steps_py.errors import StepsError
from steps_py.sources.utterances import Utterance

SETS = ("children", "children_dev", "children_test")


@pytest.fixture(autouse=True)
def silent_audio(monkeypatch):
    """Preparation does not listen, so there is no need to synthesize."""
    monkeypatch.setattr(trees, "speech", lambda *_, **__: trees.np.zeros(800, trees.np.int16))


def speakers(data):
    return [sorted(table(data / name / "spk2utt")) for name in SETS]


def listed(data, name):
    return len((data / "local" / name).read_text().splitlines())


def test_tidigits_has_the_papers_sets(tmp_path):
    tidigits.prepare(trees.tidigits(tmp_path / "corpus"), data := tmp_path / "out")
    expected = {
        "adults": ["man-train-aa", "woman-train-ac"],
        "women": ["woman-train-ac"],
        "boys_test": ["boy-test-af"],
        "girls_test": ["girl-test-ah"],
        "children_all": ["boy-test-af", "boy-train-ae", "girl-test-ah", "girl-train-ag"],
    }
    assert {name: list(table(data / name / "spk2utt")) for name in expected} == expected


def test_timit_has_vowels_of_women_to_train_on(tmp_path, monkeypatch):
    monkeypatch.setattr(trees, "speech", lambda *_, **__: trees.np.zeros(24000, trees.np.int16))
    timit.prepare(trees.timit(tmp_path / "corpus"), data := tmp_path / "out", timit.CorpusOptions())
    assert list(table(data / "vowels_women/spk2utt")) == ["feee0"]
    assert list(table(data / "vowels_women_test/spk2utt")) == ["fddd0"]


@pytest.mark.shared
def test_hillenbrands_women_are_halved_for_the_vowel_study(tmp_path):
    hillenbrand.prepare(HILLENBRAND, tmp_path)
    train, test, everyone = (
        set(table(tmp_path / f"vowels_women{part}/spk2utt")) for part in ("_train", "_test", "")
    )
    assert (len(train), len(test), train | test) == (24, 24, everyone)


def test_myst(tmp_path):
    myst.prepare(trees.myst(tmp_path), data := tmp_path / "out", myst.CorpusOptions())
    assert speakers(data) == [["000012", "001012"], ["002012"], ["003012"]]
    said = [text.upper() for _, text, _ in trees.sentences("boy", 3, 16000, 4)]
    assert list(table(data / "children_test/text").values()) == said
    assert (listed(data, "untranscribed"), listed(data, "wordless")) == (4, 8)
    assert (data / "children_test/lm.arpa").exists()


def test_cslu_kids_keeps_only_prompts_that_were_said(tmp_path):
    root = trees.cslu_kids(tmp_path / "corpus")
    cslu_kids.prepare(root, data := tmp_path / "out", cslu_kids.CorpusOptions(grammar="word_loop"))
    assert speakers(data) == [["ks001", "ks101"], ["ks102"], ["ks002"]]
    prompts = [text.upper() for _, text, _ in trees.sentences("boy", 0, 16000, 8)]
    assert table(data / "children_test/text") == {f"ks002{n}a0": prompts[n] for n in range(6)}
    assert table(data / "children/spk2age_group") == {"ks001": "grade_00", "ks101": "grade_01"}
    assert (listed(data, "unverified"), listed(data, "unscripted")) == (8, 4)
    cslu_kids.prepare(root, data, cslu_kids.CorpusOptions(grammar="word_loop", verified="all"))
    assert len(table(data / "children_test/text")) == 8


def test_cmu_kids_gives_what_was_said(tmp_path):
    root = trees.cmu_kids(tmp_path / "corpus")
    cmu_kids.prepare(root, data := tmp_path / "out", cmu_kids.CorpusOptions())
    assert speakers(data) == [["facs", "mjjm"], ["fabm"], ["mbak"]]
    assert table(data / "children/spk2age") == {"facs": "8"}
    assert table(data / "children/spk2gender") == {"facs": "f", "mjjm": "m"}
    _, said, _ = next(trees.sentences("girl", 2, 16000, 8))
    assert table(data / "children_test/text")["mbak2aa2"] == f"{said.upper()} <UNK>"
    cmu_kids.prepare(root, data, cmu_kids.CorpusOptions(text="prompt", grammar="word_loop"))
    assert set(table(data / "children_test/text").values()) == {"ONE TWO"}


@pytest.mark.parametrize("module", [myst, cslu_kids, cmu_kids])
def test_a_wrong_corpus_is_named(tmp_path, module):
    with pytest.raises(StepsError, match=str(tmp_path)):
        module.prepare(tmp_path, tmp_path / "out", module.CorpusOptions())


def test_cleaning_a_transcript():
    text = "<Breath> it\u2019s +um+ wh- (()) ((maybe)) well-lit -- <side_speech>so [noise] (*) *big*."
    expected = "IT'S UM <UNK> <UNK> MAYBE WELL-LIT SO <UNK> BIG"
    assert " ".join(children.clean_words(text, myst._UNCLEAR)) == expected


def test_each_age_is_shared_out_and_no_speaker_is():
    utterances = [
        Utterance(f"{n}-{take}", f"s{n}", "", [], age=6 + n % 3) for n in range(60) for take in "ab"
    ]
    splits = children.split_by_speaker(utterances, lambda utterance: (utterance.age,))
    members = {name: {(u.speaker, u.age) for u in split} for name, split in splits.items()}
    assert sum(map(len, members.values())) == 60
    for age in (6, 7, 8):
        assert [sum(years == age for _, years in members[name]) for name in splits] == [14, 2, 4]


@pytest.mark.parametrize("has_listing", [True, False])
def test_wsjcam0_trains_on_no_adaptation_sentence(tmp_path, has_listing):
    root = trees.wsjcam0_pfstar(tmp_path / "corpus")
    shutil.make_archive(root / "beep", "gztar", root, "beep")
    shutil.rmtree(root / "beep")
    (listing,) = root.rglob("si_tr.dot")
    write(listing, listing.read_text().partition("\n")[2])  # one sentence is not listed
    if not has_listing:
        listing.unlink()
    wsjcam0_pfstar.prepare(root / "wsjcam0", data := tmp_path / "out", wsjcam0_pfstar.CorpusOptions())
    every_sentence = [f"{speaker}c02{n:02}" for speaker in ("c02", "c03") for n in range(12)]
    assert list(table(data / "adults/text")) == every_sentence[has_listing:]
    assert table(data / "adults/spk2gender") == {"c02": "m", "c03": "f"}
    assert list(table(data / "adults_test/text")) == [f"c3ac02{n:02}" for n in range(4)]
    assert "ZERO z iy r ow" in (data / "local/lexicon.txt").read_text()


def own_corpus(root, train, test):
    for name, text in (("train", train), ("test", test)):
        write(root / f"{name}/{name}er/a.wav", b"")
        write(root / f"{name}/{name}er/a.lab", text)
    return root


def test_own_words_are_spelt_in_letters_once_each(tmp_path):
    own_corpus(tmp_path, "Cat, CAT <noise> CAT dog.", "cat")
    own_data.prepare(tmp_path, tmp_path / "out", own_data.CorpusOptions(grammar="word_loop"))
    assert table(tmp_path / "out/local/lexicon.txt") == {"CAT": "c a t", "dog": "d o g"}
    assert (tmp_path / "out/test/word_loop").read_text().split() == ["CAT", "dog"]


def test_own_grammar_is_in_the_lexicons_spelling_and_an_absurd_test_set_stops(tmp_path):
    write(tmp_path / "words.dic", "CAT K AE T\nDOG D AO G\n")
    options = own_data.CorpusOptions(grammar="single_word")
    own_data.prepare(own_corpus(tmp_path, "Cat.", "dog"), tmp_path / "out", options)
    assert (tmp_path / "out/test/single_word").read_text() == "CAT\n"
    with pytest.raises(StepsError, match=r"test: 100\.00% .* chien"):
        own_data.prepare(own_corpus(tmp_path, "cat", "chien"), tmp_path / "out", options)


def test_a_number_in_a_childs_transcript_stays_one_word():
    text = "It is 3.5 m, or 1,000. At 2:30, take 1/2... then 4. 5"
    assert " ".join(clean_words(text)) == "IT IS 3.5 M OR 1,000 AT 2:30 TAKE 1/2 THEN 4 5"


@pytest.mark.parametrize(
    ("transcript", "expected"),
    [
        ("[noise] a /K AE/ /K AE [begin noise] T/ on t v", "A <UNK> ON T V"),
        ("[cut]/AX N/ hen", "<UNK> HEN"),
        ("a //K AE T/ sat", "A <UNK> SAT"),
        ("K AE T/ sat down", "<UNK> SAT DOWN"),
        ("a /K AE [noise] T", "A <UNK>"),
        ("a /K AE T sat /AA N/ it", "A <UNK> SAT <UNK> IT"),
        ("a /K AE T stood /AA N it", "A <UNK> STOOD <UNK> IT"),
        ("[noise]/the cat /S AE/ sat", "THE CAT <UNK> SAT"),
        ("a [human_ cat [noise] noise] sat", "A CAT SAT"),
    ],
)
def test_cmu_kids_phones_never_become_words(transcript, expected):
    assert " ".join(cmu_kids.said_words(transcript)) == expected


@pytest.mark.parametrize("suffix", [".wav", ".WV1.flac"])
def test_wsjcam0_may_be_converted(tmp_path, suffix):
    root = trees.wsjcam0_pfstar(tmp_path / "corpus") / "wsjcam0"
    expected = wsjcam0.read_splits(root, tmp_path / "data")
    for path in sorted(root.rglob("*.wv1")):
        write(path.with_suffix(suffix), b"")
        write(root / "data/Secondary_Microphone" / "/".join(path.with_suffix(suffix).parts[-3:]), b"")
        if path.stem != "c02c0201":
            path.unlink()
    found = wsjcam0.read_splits(root, tmp_path / "data")
    for name, utterances in found.items():
        assert sorted((u.key, u.words) for u in utterances) == [(u.key, u.words) for u in expected[name]]
        assert all("primary_microphone" in u.audio.parts for u in utterances)
    assert [u.audio.suffix for u in found["adults"]].count(".wv1") == 1
    assert listed(tmp_path / "data", "wsjcam0_unused") == 4, "the adaptation sentences"
