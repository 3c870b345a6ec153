"""The ways to read numbers, symbols and abbreviations."""

import random
import re

import pytest

from steps_py.text import abbreviations, cmudict, numbers
from steps_py.text.readings import Context, readings

UNITS = """zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen
sixteen seventeen eighteen nineteen"""
TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
VALUES = {word: value for value, word in enumerate(UNITS.split())}
VALUES |= {word: 10 * value for value, word in enumerate(TENS.split(), 2)} | {"a": 1, "and": 0}
POWERS = {"thousand": 3, "million": 6, "billion": 9, "trillion": 12}


def ways(written, **context):
    return readings(written, Context(**context), lambda word: bool(cmudict.look_up(word)))


def value_of(phrase):
    """Work back from words to the number, as a listener does."""
    total = group = 0
    for word in phrase.split():
        if word in POWERS:
            total, group = total + group * 10 ** POWERS[word], 0
        else:
            group = group * 100 if word == "hundred" else group + VALUES[word]
    return total + group


def random_numbers(count):
    rng = random.Random(0)
    return [int("".join(rng.choices("00011123456789", k=rng.randint(1, 15)))) for _ in range(count)]


def test_every_reading_of_an_amount_has_its_value():
    for value in [*range(1200), *random_numbers(1000)]:
        assert {value_of(way) for way in numbers.cardinal(value)} == {value}
        assert set(numbers.cardinal(value)) <= set(ways(f"{value:,}"))


def test_cmudict_has_every_word_that_is_put_in():
    forms = ["{}", "{}th", "${}", "£{}.05", "{}/7", "3/{}", "{}.25", "{}%"]
    texts = [form.format(value) for form in forms for value in [*range(101), 1000, 1984, 1000000]]
    texts += [f"{hour}:{minute:02}" for hour in range(25) for minute in range(0, 60, 5)]
    phrases = [way for text in texts for way in ways(text)]
    for table in (abbreviations.SYMBOLS, abbreviations.BETWEEN_NUMBERS, abbreviations.ABBREVIATIONS):
        phrases += [way for own in table.values() for way in own]
    missing = {word for phrase in phrases for word in phrase.split() if not cmudict.look_up(word)}
    # It lacks some plurals of fractions, such as twelfths, which are then guessed.
    assert {word for word in missing if not re.search("ths?$", word)} == set()


@pytest.mark.parametrize(
    ("written", "context", "expected"),
    [
        ("21", {}, "twenty one, two one"),
        ("105", {}, "a hundred and five, one hundred five, one oh five"),
        ("1984", {}, "nineteen eighty four, one thousand nine hundred and eighty four"),
        ("2005", {}, "two thousand five, twenty oh five"),
        ("1945", {"before": "1939", "gap": "-"}, "to nineteen forty five, nineteen forty five"),
        ("1234", {"before": "555", "gap": "-"}, "one two three four, twelve thirty four"),
        ("1960s", {}, "nineteen sixties"),
        ("22nd", {}, "twenty second"),
        ("112th", {}, "one hundred and twelfth"),
        ("4", {"before": "July"}, "fourth, the fourth, four"),
        ("$1", {}, "one dollar, a dollar"),
        ("$3.50", {}, "three dollars and fifty cents, three fifty"),
        ("$125.99", {}, "a hundred and twenty five dollars and ninety nine cents"),
        ("£0.01", {}, "one penny"),
        ("million", {"before": "$5"}, "million dollars"),
        ("-0.5", {}, "minus zero point five, negative point five"),
        ("3/4", {}, "three quarters, three fourths"),
        ("½", {"before": "2"}, "and a half"),
        ("3:45pm", {}, "three forty five p m, quarter to four p m"),
        ("2020-12-25", {}, "december twenty fifth twenty twenty"),
        ("20°C", {}, "twenty degrees celsius"),
        ("2+2=4", {}, "two plus two equals four"),
        ("R2D2", {}, "r two d two"),
        ("St", {}, "saint, street"),
        ("e.g", {}, "for example, e g"),
        ("VIII", {}, "the eighth"),
        ("BBC", {}, "b b c"),
        ("\u0663", {}, "three"),
    ],
)
def test_usual_readings_are_offered(written, context, expected):
    assert set(expected.split(", ")) <= {way.lower() for way in ways(written, **context)}


@pytest.mark.parametrize("word", ["sun", "sat", "in", "no", "I", "mar"])
def test_a_plain_word_is_not_taken_for_an_abbreviation(word):
    assert ways(word, before="the", after="was") == [word]
