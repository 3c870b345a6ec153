"""The same phones under other names."""

# ruff: noqa: RUF001  (IPA's letters look like others)

import random
from collections import Counter

import pytest

from steps_py.text.phone_names import PhoneSet, is_x_sampa

VOWELS = "AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW"
ARPABET = f"{VOWELS} B CH D DH F G HH JH K L M N NG P R S SH T TH V W Y Z ZH"
IPA = "ɑ æ ʌ ɔ aʊ aɪ ɛ ɝ eɪ ɪ i oʊ ɔɪ ʊ u b tʃ d ð f ɡ h dʒ k l m n ŋ p ɹ s ʃ t θ v w j z ʒ"
X_SAMPA = r"A { V O aU aI E 3` eI I i oU OI U u b tS d D f g h dZ k l m n N p r\ s S t T v w j z Z"
STRESSED = " ".join(phone + "1" * (phone in VOWELS.split()) for phone in ARPABET.split())
ALPHABETS = [ARPABET, ARPABET.lower(), STRESSED, IPA, X_SAMPA]


def respelt(written, own):
    phones = PhoneSet(Counter(own.split()), ["SIL", "SPN"]).respelt(
        tuple(written.split()), is_x_sampa(written.split())
    )
    return phones and " ".join(phones)


@pytest.mark.parametrize("own", ALPHABETS, ids=range(5))
def test_each_alphabet_is_read_in_each_other(own):
    order = random.Random(0).sample(range(39), 39)
    for written in ALPHABETS:
        shuffled, expected = (" ".join(names.split()[at] for at in order) for names in (written, own))
        assert respelt(shuffled, own) == expected


@pytest.mark.parametrize(
    ("written", "own", "expected"),
    [
        ("AH0 L IY1 AH2", ARPABET, "AH L IY AH"),
        ("b aa dx el", ARPABET, "B AA T AH L"),
        ("əˈliːə", ARPABET, "AH L IY AH"),
        ("SPN", ARPABET, "SPN"),
        ("AH0 AH1 AH", "AH0 AH0 AH1", "AH0 AH1 AH0"),
        ("AX AH", "AH AX", "AX AH"),
        ("S I T", ARPABET, None),
        ("K AE QQ", ARPABET, None),
        ("b y ʁ o", ARPABET, None),
        ("ZH", "AH T", None),
    ],
)
def test_phones_are_respelt_or_refused(written, own, expected):
    assert respelt(written, own) == expected
