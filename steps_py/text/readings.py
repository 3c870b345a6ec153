"""The ways in which one written word, such as `$3.50`, `Dr` or `R2D2`, may be read aloud in English."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from steps_py.text import numbers
from steps_py.text.abbreviations import (
    ABBREVIATIONS,
    AFTER_A_NUMBER,
    BEFORE_A_NUMBER,
    BETWEEN_NUMBERS,
    CURRENCIES,
    SYMBOLS,
)
from steps_py.text.numbers import Ways, one_after_another

_WHOLE = r"(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)"
_AMOUNT = rf"(?:{_WHOLE}(?:\.\d+)?|(?<!\w)\.\d+)"
_CURRENCY = f"[{''.join(CURRENCIES)}]"
_LETTER = r"[^\W\d_²³π]"
_MONEY = rf"(?P<sign>{_CURRENCY})(?P<sum>{_AMOUNT})|(?P<sum_first>{_AMOUNT})(?P<sign_last>{_CURRENCY})"
ISO_DATE = r"\d{4}-\d\d-\d\d(?!\d)"
# A written word is a row of these parts. The first that fits is taken, and the last takes anything.
_PART = re.compile(
    rf"""(?P<money>(?:{_MONEY})(?P<scale>(?:k|m|bn)\b)?)
    | (?P<date>{ISO_DATE}|\d\d?(?P<mark>[/.])\d\d?(?P=mark)(?:\d\d){{1,2}}(?![\d.]))
    | (?P<time>(?:[01]?\d|2[0-4]):[0-5]\d(?!\d))
    | (?P<fraction>\d{{1,6}}/\d{{1,6}}(?![\d/]))
    | (?P<ordinal>\d{{1,12}}|\d{{1,3}}(?:,\d{{3}}){{1,3}})(?:st|nd|rd|th)(?!{_LETTER})
    | (?P<plural>\d+)'?s(?!{_LETTER})
    | (?P<amount>{_AMOUNT})
    | (?P<word>{_LETTER}+(?:'{_LETTER}+)*)
    | .""",
    re.VERBOSE | re.IGNORECASE,
)
_SCALE_LETTERS = {"k": "thousand", "m": "million", "bn": "billion"}
_LONGEST = 100  # characters; anything longer is not a word
_MOST_INITIALS = 5


class Context(NamedTuple):
    """What stands around a written word."""

    before: str = ""  # the word before it
    gap: str = ""  # the punctuation between that word and this
    after: str = ""  # the word after it
    capitals_matter: bool = True  # False in a text that is all in capitals


def _is_month(word: str) -> bool:
    name = word.lower().rstrip(".")
    return len(name) >= 3 and any(month.startswith(name) for month in numbers.MONTHS)


def _is_number(word: str) -> bool:
    return any(map(str.isnumeric, word))


def _money_ways(part: re.Match[str], context: Context) -> Ways:
    unit, hundredth = CURRENCIES[part["sign"] or part["sign_last"]]
    written = part["sum"] or part["sum_first"]
    if part["scale"]:
        scale = part["scale"].lower()
        return one_after_another(numbers.amount(written), [_SCALE_LETTERS[scale], scale], [unit[1], ""])
    if context.after.lower() in numbers.SCALES:  # in `$5 million`, the next word takes the unit
        return numbers.amount(written)
    return numbers.money(written, unit, hundredth)


def _date_ways(written: str) -> Ways:
    fields = re.split(r"\D", written)
    as_numbers = one_after_another(*map(numbers.whole_number, fields))[:4]
    if len(fields[0]) == 4:
        return numbers.date(int(fields[1]), int(fields[2]), fields[0]) + as_numbers
    first, second, year = int(fields[0]), int(fields[1]), fields[2]
    return numbers.date(first, second, year)[:6] + numbers.date(second, first, year)[:6] + as_numbers


def _as_in_a_date(day: int, context: Context) -> Ways:
    """Read a number that stands beside the name of a month."""
    if 1 <= day <= 31 and _is_month(context.before):
        return numbers.day_of_month(day)
    if 1 <= day <= 31 and _is_month(context.after):
        return one_after_another(numbers.day_of_month(day), ["of", ""])
    return []


def _word_ways(word: str, context: Context, is_listed: Callable[[str], bool]) -> Ways:
    """Read letters as a word, as what they abbreviate, and one by one."""
    lower = word.lower()
    longer = [*ABBREVIATIONS.get(lower, []), *ABBREVIATIONS.get(word, [])]
    if _is_number(context.before):
        longer += AFTER_A_NUMBER.get(lower, [])
    if _is_number(context.after):
        longer += BEFORE_A_NUMBER.get(lower, [])
    if lower in numbers.SCALES and (price := re.search(_CURRENCY, context.before)):
        longer.append(f"{lower} {CURRENCIES[price[0]][0][1]}")
    listed = is_listed(word)
    if context.capitals_matter or not listed:
        longer += numbers.roman_numeral(word)
    ways = [word, *longer] if listed or not longer else longer
    stem = re.sub("(?<=[A-Z])'?s$", "", word)  # as in DVDs
    stands_out = stem.isupper() and (context.capitals_matter or (not listed and len(stem) <= 3))
    has_no_vowel = not listed and not re.search("[aeiouy]", lower)
    if (stands_out or has_no_vowel) and re.fullmatch(f"[A-Za-z]{{2,{_MOST_INITIALS}}}", stem):
        ways.append(" ".join(stem.lower()) + ("'s" if stem != word else ""))
    return ways


def _mark_ways(mark: str, context: Context) -> Ways:
    if mark in CURRENCIES:
        return CURRENCIES[mark][0][::-1]
    if mark in SYMBOLS:
        return SYMBOLS[mark]
    if _is_number(context.after):
        if not context.before and mark == "-":
            return ["minus", "negative", ""]
        if _is_number(context.before) and mark in BETWEEN_NUMBERS:
            return BETWEEN_NUMBERS[mark]
    if mark == "." and max(len(context.before), len(context.after)) > 2:
        return ["", "dot"]
    # A mark that belongs to a letter, as in Devanagari, must not be passed over as punctuation is.
    return [] if unicodedata.category(mark)[0] in "MN" else [""]


def _part_ways(part: re.Match[str], context: Context, is_listed: Callable[[str], bool]) -> Ways:
    if part["money"]:
        return _money_ways(part, context)
    if part["date"]:
        return _date_ways(part[0])
    if part["time"]:
        hour, minute = map(int, part[0].split(":"))
        return [
            *numbers.clock_time(hour, minute),
            " to ".join(numbers.cardinal(n)[0] for n in (hour, minute)),
        ]
    if part["fraction"]:
        above, below = map(int, part[0].split("/"))
        ways = numbers.fraction(above, below)
        return [f"and {way}" for way in ways[:2]] + ways if context.before.isdigit() else ways
    if part["ordinal"]:
        value = int(part["ordinal"].replace(",", ""))
        return numbers.ordinal(value) + _as_in_a_date(value, context)
    if part["plural"]:
        ways = numbers.amount(part["plural"])
        return [*map(numbers.plural, ways), f"{ways[0]} seconds"]
    if part[0].isdecimal():
        return numbers.whole_number(part[0]) + _as_in_a_date(int(part[0]), context)
    if part["amount"]:
        return numbers.amount(part[0])
    if part["word"]:
        return _word_ways(part[0], context, is_listed)
    return _mark_ways(part[0], context)


def _plain(written: str) -> str:
    """Write all digits as 0 to 9, and signs such as ½ and ℃ as their parts."""
    spaced = re.sub("(?=[¼-¾⅐-⅞])", " ", written)
    parts = (c if c in SYMBOLS else unicodedata.normalize("NFKC", c) for c in spaced)
    return re.sub(r"\d", lambda digit: str(int(digit[0])), "".join(parts)).replace("\u2044", "/")


def readings(written: str, context: Context, is_listed: Callable[[str], bool]) -> Ways:
    """Return the phrases that a written word may be read as, the most usual first.

    Args:
        written: The word without the punctuation around it.
        context: Its neighbours, by which `in` may be `inches` and `4` may be `fourth`.
        is_listed: Tells whether a dictionary has a word. An abbreviation that none has is not read as a word.
    """
    if len(written) > _LONGEST:
        return []
    parts = [part for part in _PART.finditer(_plain(written)) if part[0] != " "]
    # A minus sign opens a word, so it has no neighbour on that side.
    texts = ["" if written[0] == "-" else context.before, *(part[0] for part in parts), context.after]
    each = []
    for index, part in enumerate(parts):
        before = texts[index]
        if before == "°" or (index == 0 and before.endswith("°")):
            before = "1"  # so that C and F are units
        each.append(_part_ways(part, context._replace(before=before, after=texts[index + 2]), is_listed))
    if _is_number(context.before) and _is_number(written) and context.gap not in (",", "."):
        each.insert(0, BETWEEN_NUMBERS.get(context.gap, [""]))
    dotted = ABBREVIATIONS.get(written.replace(".", "").lower(), []) if "." in written else []
    return list(dict.fromkeys(filter(None, dotted + one_after_another(*each))))
