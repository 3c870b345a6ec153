"""Folding transcripts, and matching them with a lexicon."""

import logging
import random

import pytest

from steps_py.errors import StepsError
from steps_py.text.spelling import Speller, TextOptions, fold_for_scoring, fold_words, noise_tags

LEXICON = [
    "WELL",
    "KNOWN",
    "X-RAY",
    "U.S.",
    "US",
    "'EM",
    "ISN'T",
    "polish",
    "Polish",
    "++UH++",
    "<UNK>",
    "<s>",
]


@pytest.mark.parametrize(
    ("text", "folded"),
    [
        ("\u201cWell-known,\u201d isn\u2019t it\u2026 no?!", "well known isn't it no"),
        ("<s> <no signal> the[door slams] cat<ln>. {breath} ++UH++ &=laughs !SIL </s>", "the cat"),
        ("STRASSE Straße ¿Qué? 你好。", "strasse strasse qué 你好"),
        ("1,000 3.5 yes,no -- R&D 5 % h# new_york read(2)", "1,000 3.5 yes no r&d 5 % h# new_york read"),
        ("a < b > c", "a < b > c"),
    ],
)
def test_the_rule(text, folded):
    assert fold_words(text.split()) == folded.split()


def test_each_part_of_the_rule_can_be_switched_off():
    words = ["Had.", "<noise>"]
    assert fold_words(words, TextOptions(fold_case=False)) == ["Had"]
    assert fold_words(words, TextOptions(fold_punctuation=False)) == ["had."]
    assert fold_words(words, TextOptions(noise_tags=False)) == ["had", "<noise>"]


def test_scoring_keeps_the_references_spelling():
    references = {"a": ["THE", "CAT,", "[laughter]"], "b": ["The", "THE"], "c": ["<no_signal>"]}
    said, heard = fold_for_scoring(references, {"a": ["the", "<UNK>", "cat", "sat"]})
    assert said == {"a": ["THE", "CAT"], "b": ["THE", "THE"], "c": []}
    assert heard == {"a": ["THE", "CAT", "sat"]}
    assert noise_tags(references) == {"[laughter]": 1, "<no_signal>": 1}


@pytest.mark.parametrize(
    ("text", "spelt"),
    [
        ("Well-known x-ray, isn\u2019t", "WELL KNOWN X-RAY ISN'T"),
        ("(u.s.), us. 'em! \\'em", "U.S. US 'EM 'EM"),
        ("Polish polish POLISH", "Polish polish polish"),
        ("<s> ++uh++ [door slams] <sil> Zebra! </s>", "++UH++ <UNK> Zebra"),
    ],
)
def test_words_take_the_lexicons_spelling(text, spelt):
    assert Speller(LEXICON).spell(text.split()) == spelt.split()


def test_decorated_text_gives_the_clean_words():
    rng = random.Random(0)
    speller = Speller(LEXICON)
    for _ in range(200):
        clean = rng.choices(["WELL", "KNOWN", "X-RAY", "ISN'T", "US"], k=5)
        written = []
        for word in clean:
            cased = rng.choice([str.lower, str.title, str.upper])(word)
            written += (
                rng.choice(["{}", "{},", '"{}?"', "({})...", "{} <noise>", "- {}"]).format(cased).split()
            )
        assert speller.spell(written, keep_noises=False) == clean
        assert fold_words(written) == fold_words(clean)


def test_the_rate_is_reported_and_stops_a_run_when_absurd(caplog):
    caplog.set_level(logging.INFO)
    text = {"a": ["Well,", "<noise>"], "b": ["known", "zebra", "US"]}
    coverage = Speller(LEXICON).check(text, "dev")
    assert (coverage.rate, coverage.words, coverage.unknown, coverage.tags) == (25, 4, {"zebra": 1}, 1)
    assert "dev: 25.00% of 4 words" in caplog.text and "first in b" in caplog.text
    with pytest.raises(StepsError, match=r"dev: 100.00% .*--max-oov"):
        Speller(["had"]).check(text, "dev")
    with pytest.raises(StepsError, match="switched off"):
        Speller(LEXICON, TextOptions(fold_case=False)).check(text, "dev")
    assert Speller(["had"], TextOptions(max_oov=100)).check(text, "dev").rate == 100
