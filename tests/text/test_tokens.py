"""Finding the words of a transcript, their phones and their places."""

import itertools
import random
import time
from collections import Counter

import pytest
from helpers import write

from steps_py.errors import StepsError
from steps_py.text import cmudict
from steps_py.text.lexicon import read_pronunciations
from steps_py.text.numbers import MOST_WAYS
from steps_py.text.phone_names import PhoneSet
from steps_py.text.pronouncer import Pronouncer, Vocabulary
from steps_py.text.spelling import TextOptions
from steps_py.text.tokens import spoken_words, tokens_of, unread_symbols
from steps_py.transcribe.judge.word_report import doubts_on_language, guessed_lexicon, mostly_unknown

PANGRAM = """the beige hue on waters of loch impressed all including french queen before she heard that
symphony again just as young arthur wanted boy how go good my x-ray i'll has"""
WORDS = {word.upper(): cmudict.look_up(word) for word in PANGRAM.split()}
PHONES = PhoneSet(Counter(phone for own in WORDS.values() for phones in own for phone in phones), ["SPN"])
PIECES = [
    *"0123456789$£%&@#+=-/:.,'\"()[]<>_*^~½²°\u2019\u0301\u200b\x00\u0663\u4f60\U0001f600\ufb01\u0130\xdf",
    *[" ", " ", " ", " ", "\n", "\xa0", "\x1b[31m", "the", "Dr", "th", "s", "May", "zorb", "<sil>", "1,000"],
]


def pronouncer(words=WORDS, **options):
    return Pronouncer(Vocabulary(words, PHONES), TextOptions(), **options)


def sources(text, **options):
    tokens = tokens_of(text, pronouncer(**options))
    return [(token.label, token.readings[0][0].source if token.readings else None) for token in tokens]


def test_the_lexicon_is_asked_then_cmudict_then_the_guesser():
    text = "Aaliyah has 21 Pokémon, xxx 你好!"
    assert sources(text) == [
        ("Aaliyah", "cmudict"), ("has", "lexicon"), ("21", "cmudict"), ("Pokémon", "guess"), ("xxx", None),
        ("你好!", None),
    ]  # fmt: skip
    assert [source for _, source in sources(text, beyond_lexicon=False)] == [None, "lexicon", *[None] * 4]


def test_words_keep_their_spelling_and_place():
    text = "I\u2019ll  \u201cx-ray\u201d\n[door slams] <sil> — \x1b[1mhere-ish\x1b[0m!"
    found = [(token.label, token.written, token.item) for token in tokens_of(text, pronouncer())]
    assert found == [
        ("I\u2019ll", "I\u2019ll", 0),
        ("x-ray", "\u201cx-ray\u201d", 1),
        ("[door_slams]", "[door slams]", 2),
        ("here", "\x1b[1mhere-ish\x1b[0m!", 6),
        ("ish", "\x1b[1mhere-ish\x1b[0m!", 6),
    ]


@pytest.mark.parametrize("seed", range(3))
def test_any_text_gives_tokens_in_order_and_loses_no_letter_or_digit(seed):
    rng = random.Random(seed)
    own = pronouncer()
    for _ in range(250):
        text = "".join(rng.choices(PIECES, k=rng.randint(0, 14)))
        tokens = tokens_of(text, own)
        assert all(one.span[1] <= other.span[0] for one, other in itertools.pairwise(tokens)), text
        for token in tokens:
            assert token.label.split() == [token.label], text
            assert token.written.startswith(text.split()[token.item]), text
            assert text[slice(*token.span)] in token.written, text
            assert len(token.readings) <= MOST_WAYS + 1, text
            if token.written.isprintable() and not token.is_tag:
                assert text[slice(*token.span)] == token.label, text
        shown = "".join(token.label for token in tokens)
        visible = text.replace("\x1b[31m", "")
        assert letters(shown.replace("<sil>", "")) == letters(visible.replace("<sil>", "")), text
        for word in spoken_words(tokens):
            assert all(phones and PHONES.names.issuperset(phones) for phones in word.pronunciations), text


def letters(text):
    return [character for character in text if character.isalnum()]


def test_guesses_that_are_passed_back_are_no_longer_guesses(tmp_path):
    text = "Pokémon ZORBLAX\u2019s Straße sooo zorblax42"
    before = tokens_of(text, pronouncer())
    lines = guessed_lexicon(spoken_words(before))
    assert {line.split()[0] for line in lines} == {"pokémon", "zorblax's", "straße", "sooo", "zorblax"}
    added = {}
    for word, phones in read_pronunciations(write(tmp_path / "guesses", "\n".join(lines))):
        added.setdefault(word, []).append(phones)
    after = tokens_of(text, pronouncer(WORDS | added))
    assert guessed_lexicon(spoken_words(after)) == []
    assert [word[:2] for word in spoken_words(after)] == [word[:2] for word in spoken_words(before)]


def test_a_text_of_symbols_or_another_script_costs_at_most_its_own_recording():
    own = pronouncer()
    texts = {"plain": "the queen", "symbols": "☺ ♥ ~~ |^| @#$", "greek": "ένα δύο τρία " * 9}
    tokens = {key: tokens_of(text, own) for key, text in texts.items()}
    assert list(mostly_unknown(tokens, dict.fromkeys(tokens, "s"), own.speller, "in")) == ["greek"]
    assert {"☺", "♥"} <= set(unread_symbols(texts["symbols"], tokens["symbols"]))
    with pytest.raises(StepsError, match=r"in: .*out of vocabulary.*ένα.*--max-oov"):
        mostly_unknown({"greek": tokens["greek"]}, {"greek": "s"}, own.speller, "in")


def test_one_speakers_unknown_words_decide_nothing_for_another():
    words = pronouncer()
    texts = {"a1": "ένα", "a2": "the queen heard", "b1": "ένα δύο τρία " * 9, "c1": "xxx yyy"}
    tokens = {key: tokens_of(text, words) for key, text in texts.items()}
    assert list(mostly_unknown(tokens, {key: key[0] for key in texts}, words.speller, "in")) == ["b1"]


@pytest.mark.parametrize(
    ("text", "is_doubted"),
    [
        ("Die Kinder spielen mit 3 Hunden im schönen Garten, weil die Sonne scheint.", True),
        ("Los niños juegan con tres perros en el jardín.", True),
        ("Мама", True),
        ("I went with Aaliyah, Oluwaseun and Xiomara to see the Gruffalo at the zoo", False),
        ("xxx yyy [lacht] dog", False),
        ("Zorblax", False),
    ],
)
def test_a_transcript_in_another_language_is_doubted_and_a_few_names_are_not(text, is_doubted):
    doubts = doubts_on_language(tokens_of(text, pronouncer()), has_cmudict=True)
    assert ["a system of your own" in doubt for doubt in doubts] == [True] * is_doubted


@pytest.mark.parametrize("unit", ["the queen, ", "the,", "[<", "9"])
def test_time_and_size_grow_with_the_text_and_no_faster(unit):
    def cost(count):
        start = time.process_time()
        tokens = tokens_of(unit * count, pronouncer())
        return time.process_time() - start, sum(len(token.written) for token in tokens)

    cost(1)
    (short, _), (long, size) = cost(500), cost(5000)
    assert long < 30 * short + 0.05
    assert size <= 5000 * len(unit)
