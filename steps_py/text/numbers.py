"""The ways in which numbers are read aloud in English.

Each function returns phrases in lower case, with the most usual first.
"""

import itertools
import re
from collections.abc import Sequence

Ways = list[str]
MOST_WAYS = 24  # of one written word; the graph that aligns it grows with each

_SMALL = [
    "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve",
    "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen",
]  # fmt: skip
_TENS = dict(enumerate(["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"], 2))
SCALES = {"trillion": 10**12, "billion": 10**9, "million": 10**6, "thousand": 1000, "hundred": 100}
_MOST_DIGITS = 15  # a longer number is read only digit by digit
_ODD_ORDINALS = {
    "one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth", "nine": "ninth",
    "twelve": "twelfth",
}  # fmt: skip
MONTHS = [
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october",
    "november", "december",
]  # fmt: skip
_ROMAN_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50}


def one_after_another(*parts: Sequence[str]) -> Ways:
    """Return the most usual ways to say each part in turn. An empty phrase lets a part go unsaid."""
    # Places are multiplied, not added, so that one rare part comes before several less usual ones.
    ranks = {"": 1}
    for part in parts:
        longer = [
            (rank * place, f"{so_far} {way}".strip())
            for so_far, rank in ranks.items()
            for place, way in enumerate(part, 1)
        ]
        ranks = {}
        for rank, phrase in sorted(longer, key=lambda pair: pair[0]):
            if len(ranks) < MOST_WAYS:
                ranks.setdefault(phrase, rank)
    return list(ranks)


def _in_words(value: int, joiner: str = "") -> str:
    """Spell out a whole number. With the joiner `and`, 105 is `one hundred and five`."""
    if value < 20:
        return _SMALL[value]
    if value < 100:
        return _TENS[value // 10] + (f" {_SMALL[value % 10]}" if value % 10 else "")
    name, size = next((name, size) for name, size in SCALES.items() if value >= size)
    count, rest = divmod(value, size)
    words = [_in_words(count, joiner), name]
    if rest:
        words += [joiner if rest < 100 else "", _in_words(rest, joiner)]
    return " ".join(filter(None, words))


def cardinal(value: int) -> Ways:
    """105 is `one hundred five`, `one hundred and five`, `a hundred five` and `a hundred and five`."""
    ways = [_in_words(value), _in_words(value, "and")]
    ways += ["a" + way.removeprefix("one") for way in ways if way.startswith("one ")]
    return list(dict.fromkeys(ways))


def digit_by_digit(digits: str) -> Ways:
    """`105` is `one zero five` and `one oh five`."""
    names = " ".join(_SMALL[int(digit)] for digit in digits)
    return list(dict.fromkeys([names, names.replace("zero", "oh")]))


def _two_digits(value: int) -> str:
    return f"oh {_SMALL[value]}" if value < 10 else _in_words(value)


def _in_hundreds(value: int) -> Ways:
    """Read three or four digits as years and room numbers are: `nineteen oh five`, `three twenty`."""
    hundreds, rest = divmod(value, 100)
    head = _in_words(hundreds)
    ways = [f"{head} {_two_digits(rest)}"] if rest else []
    if hundreds > 10 and hundreds % 10:
        ways.append(f"{head} hundred" + (f" and {_in_words(rest)}" if rest else ""))
    return ways


def whole_number(written: str, one_by_one: bool = True) -> Ways:
    """Read digits, perhaps with commas between thousands, as an amount, as a year and one by one."""
    digits = written.replace(",", "")
    if len(digits) > _MOST_DIGITS:
        return digit_by_digit(digits)
    value = int(digits)
    if digits == "0":
        return ["zero", "oh", "naught"]
    if digits[0] == "0":
        doubled = [f"double oh {_in_words(value)}"] if re.fullmatch("00[1-9]", digits) else []
        return digit_by_digit(digits) + doubled + cardinal(value)
    is_plain = digits == written
    in_hundreds = _in_hundreds(value) if 100 < value < 10000 else []
    as_year = in_hundreds[:1] if is_plain and (1100 <= value < 2000 or 2010 <= value < 2100) else []
    singly = digit_by_digit(digits) if is_plain and one_by_one else []
    return list(dict.fromkeys(as_year + cardinal(value) + in_hundreds + singly))


def amount(written: str) -> Ways:
    """Read a number that may have decimals: `0.25` is `zero point two five` or `point twenty five`."""
    whole, _, decimals = written.partition(".")
    if not decimals:
        return whole_number(whole, one_by_one=False)
    before = ["zero", "", "oh", "naught"] if whole in ("", "0") else amount(whole)
    if len(decimals) != 2 or decimals[0] == "0":
        return one_after_another(before, ["point"], digit_by_digit(decimals))
    pair = _in_words(int(decimals))
    as_price = [f"{before[0]} {pair}"]
    return one_after_another(before, ["point"], [*digit_by_digit(decimals), pair]) + as_price


def _as_ordinal(phrase: str) -> str:
    head, space, last = phrase.rpartition(" ")
    return head + space + _ODD_ORDINALS.get(last, re.sub("y$", "ie", last) + "th")


def plural(phrase: str) -> str:
    """`nineteen sixty` gives `nineteen sixties`."""
    return re.sub("(?<=t)y$", "ie", phrase) + ("es" if phrase.endswith(("x", "ch")) else "s")


def ordinal(value: int) -> Ways:
    """100 is `one hundredth` and `hundredth`."""
    return [_as_ordinal(way.removeprefix("a ")) for way in cardinal(value)]


def day_of_month(day: int) -> Ways:
    """4 is `fourth`, `the fourth` and `four`."""
    return [*one_after_another(["", "the"], ordinal(day)), *cardinal(day)]


def fraction(above: int, below: int) -> Ways:
    """3/4 is `three quarters`, `three fourths`, `three over four` and `three out of four`."""
    names = {0: [], 1: [], 2: ["half"], 4: ["quarter", "fourth"]}.get(below, ordinal(below)[-1:])
    if above == 1:
        ways = one_after_another(["one", "a", ""], names)
    else:
        ways = one_after_another(cardinal(above), [plural(name.replace("half", "halve")) for name in names])
    ways = [re.sub(r"^a (?=eigh|eleven)", "an ", way) for way in ways]
    between = ["over", "out of", "", "slash", "divided by"]
    return ways + one_after_another(cardinal(above)[:1], between, cardinal(below)[:1])


def clock_time(hour: int, minute: int) -> Ways:
    """3:45 is `three forty five` and `quarter to four`; 15:00 is `three o'clock` and `fifteen hundred`."""
    on_dial, following = (_in_words((own - 1) % 12 + 1) for own in (hour, hour + 1))
    hours = list(dict.fromkeys([_in_words(hour), on_dial]))
    if not minute:
        return one_after_another(hours, ["o'clock", ""]) + ([f"{hours[0]} hundred"] if hour > 12 else [])
    ways = one_after_another(hours, [_two_digits(minute)])
    if minute % 5 == 0:
        distance = min(minute, 60 - minute)
        names = {15: ["quarter", "a quarter"], 30: ["half"]}.get(distance, cardinal(distance))
        ways += one_after_another(names, [f"past {on_dial}" if minute <= 30 else f"to {following}"])
    return ways


def date(month: int, day: int, year: str) -> Ways:
    """Read a date with the month's name, before or after the day. There are no ways if it is no date."""
    if not (1 <= month <= 12 and 1 <= day <= 31):
        return []
    name, nth = MONTHS[month - 1], ordinal(day)[0]
    days = [f"{name} {nth}", f"the {nth} of {name}", f"{name} the {nth}"]
    years = (_in_hundreds(int(year))[:1] if int(year) > 1000 else []) + whole_number(year)[:2]
    return one_after_another(days, years)


def money(written: str, unit: Sequence[str], hundredth: Sequence[str]) -> Ways:
    """`3.50` is `three dollars and fifty cents` or `three fifty`.

    `unit` and `hundredth` each hold a singular, then its plurals.
    """

    def named(count: str, names: Sequence[str]) -> Ways:
        if count == "1":
            return [f"one {names[0]}", f"a {names[0]}"]
        return one_after_another(amount(count), names[1:])

    whole, _, decimals = written.partition(".")
    if not decimals.strip("0"):
        whole = whole or "0"
        # In `a $5 bill` the unit is singular.
        return [*named(whole, unit), *one_after_another(amount(whole)[:1], [unit[0], ""])]
    if len(decimals) != 2 or not hundredth:
        return named(written, unit) + amount(written)[:1]
    small = named(str(int(decimals)), hundredth)
    if not whole.strip("0"):
        return small
    short = one_after_another([amount(whole)[0], *named(whole, unit)[:2]], [_two_digits(int(decimals))])
    return short + one_after_another(named(whole, unit), ["and", ""], small) + named(written, unit)[:1]


def roman_numeral(written: str) -> Ways:
    """`VIII` is `eight`, `the eighth` and `eighth`. There are no ways unless it is one from II to LXXXIX."""
    if len(written) < 2 or not re.fullmatch("(XL|L?X{0,3})(IX|IV|V?I{0,3})", written):
        return []
    values = [_ROMAN_VALUES[letter] for letter in written]
    value = sum(-own if own < after else own for own, after in itertools.pairwise([*values, 0]))
    return cardinal(value) + one_after_another(["the", ""], ordinal(value))
