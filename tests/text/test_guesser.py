"""CMUdict, and guessing pronunciations."""

import logging
import random
import re
from collections import Counter

import pytest

from steps_py.text import cmudict
from steps_py.text.guesser import Guesser, english_guesser
from steps_py.text.guesser_training import guess_errors, split_held_out, train_guesser
from steps_py.text.phone_names import PhoneSet
from steps_py.text.pronouncer import Vocabulary

# A made-up language with regular spelling: silent h, x for two phones, sh for one, and c soft before i.
RULES = [("sh", "ʃ "), ("h", ""), ("x", "k s "), ("ci", "θ ɨ "), ("c", "k ")]


def by_the_rules(word):
    spoken = dict(RULES)
    parts = re.findall("|".join([*spoken, "."]), word)
    return tuple("".join(spoken.get(part, f"{part} ") for part in parts).split())


def made_up_words(count, seed):
    rng = random.Random(seed)
    syllables = [onset + vowel for onset in [*"ptcxhmrñ", "sh"] for vowel in "aiuy"]
    return {"".join(rng.choices(syllables, k=rng.randint(2, 4))) for _ in range(count)}


def vocabulary_of(words):
    return Vocabulary(words, PhoneSet(Counter(phone for own in words.values() for phone in own[0])))


@pytest.fixture(scope="module")
def english():
    return cmudict.all_words()


def test_cmudict_is_read_as_pocketsphinx_reads_it(english):
    decoder = pytest.importorskip("pocketsphinx").Decoder(lm=None, loglevel="FATAL")
    assert len(english) > 120000
    for word, ways in english.items():
        names = [word, *(f"{word}({number})" for number in range(2, 6))]
        assert [" ".join(way) for way in ways] == list(filter(None, map(decoder.lookup_word, names)))


def test_cmudict_has_stress_marks_and_finds_only_whole_words():
    assert cmudict.look_up_stressed("About") == [("AH0", "B", "AW1", "T")]
    assert {way[1] for way in cmudict.look_up_stressed("the")} == {"AH0", "AH1", "IY0"}
    assert cmudict.look_up("the") == [("DH", "AH"), ("DH", "IY")]
    assert not any(map(cmudict.look_up, ["", " ", "the(2)", "the dh", "abov", "zzzzzz", "\u00e9"]))


def test_first_guesses_of_held_out_words_have_at_most_8_percent_phone_errors(english):
    _, held_out = split_held_out(english)
    plain = sorted(word for word in held_out if re.fullmatch("[a-z']+", word))
    sample = {word: held_out[word] for word in random.Random(0).sample(plain, 600)}
    assert guess_errors(english_guesser(), sample).phones <= 8


def test_errors_are_counted_against_the_nearest_pronunciation():
    assert english_guesser().guess("cat")[0] == ("K", "AE", "T")
    words = {"cat": [("D", "AO", "G"), ("K", "AE", "T", "S")], "c4t": [("K", "AE", "T", "S")]}
    assert guess_errors(english_guesser(), words) == (100 * 5 / 8, 100)


def test_a_saved_guesser_guesses_the_same(tmp_path):
    guesser = train_guesser({word: [by_the_rules(word)] for word in sorted(made_up_words(200, 0))})
    guesser.save(tmp_path / "model.npz")
    loaded = Guesser.load(tmp_path / "model.npz")
    assert all(loaded.guess(word) == guesser.guess(word) != [] for word in made_up_words(20, 1))


def test_another_phone_set_is_learnt_from_its_own_lexicon():
    known = made_up_words(900, 0)
    vocabulary = vocabulary_of({word.upper(): [by_the_rules(word)] for word in known})
    new = made_up_words(100, 1) - known
    assert len(new) > 50
    assert all(vocabulary.guess(word)[0] == by_the_rules(word) for word in new)
    assert vocabulary.guess("zebra") == []
    assert vocabulary.from_cmudict("team") == []


@pytest.mark.parametrize(("count", "reason"), [(100, "too few words"), (700, "teaches too little")])
def test_a_lexicon_that_teaches_nothing_gives_no_guesses_and_says_so(caplog, count, reason):
    rng = random.Random(0)
    words = {word: [tuple(rng.choices("αβγδεζηθ", k=len(word)))] for word in sorted(made_up_words(count, 0))}
    with caplog.at_level(logging.WARNING):
        assert vocabulary_of(words).guess("pata") == []
    assert "no pronunciations are guessed" in caplog.text and reason in caplog.text
