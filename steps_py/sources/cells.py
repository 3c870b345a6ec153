"""Times, ages, sexes and channels, as people write them in sheets and manifests."""

import math
import re

from steps_py.errors import StepsError

BLANKS = ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "unknown", "-", "\u2013", "?", ".")
OLDEST = 120  # years

# Each unit's size, and its spellings.
TIME_UNITS = {
    3600.0: r"h|hrs?|hours?",
    60.0: r"m|mins?|minutes?",
    1.0: r"s|secs?|seconds?",
    0.001: r"ms|msecs?|millis|millisecs?|milliseconds?",
}
AGE_UNITS = {
    1.0: r"y|yo|yrs?|years?",
    1 / 12: r"m|mos?|mon|mths?|months?",
    7 / 365.25: r"w|wks?|weeks?",
    1 / 365.25: r"d|days?",
}

_NUMBER = r"\d+(?:[.,]\d*)?|[.,]\d+"
_SMALL_NUMBERS = (
    "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve",
    "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen",
)  # fmt: skip
_TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_AGE_GROUP = re.compile(
    r"(early |mid |late )?(teens|(twen|thir|fou?r|fif|six|seven|eigh|nine)ties|\d0'?s)"
    r"|(young |older |middle.aged )?adults?|child(ren)?|kids?|teen(ager)?s?|adolescents?|toddlers?|infants?"
    r"|preschool(er)?s?|youth|young|senior|elderly|other|do.not.wish.to.say|prefer.not.to.say"
    r"|(\d+ ?(-|\u2013|to) ?\d+|\d+ ?\+|([<>]=?|under|over) ?\d+)( ?(y|yrs?|years?|months?))?"
)
_SEXES = {
    "m": r"m|males?|man|men|boys?|masculine|male masculine",
    "f": r"f|females?|woman|women|girls?|feminine|female feminine",
    "": r"o|u|x|nb|unk|other|diverse|non ?binary|intersex|transgender|unspecified|undefined|not specified"
    r"|do not wish to say|prefer not to say",
}
_CHANNELS = {"a": 0, "b": 1, "l": 0, "r": 1, "left": 0, "right": 1}


def is_blank(text: str) -> bool:
    """Tell whether a cell is empty, or says that its value is not known."""
    return text.strip().lower() in BLANKS


def plain_number(text: str) -> float | None:
    """Return the finite number that `text` spells, with a decimal point or comma; else None."""
    try:
        value = float(text.replace(",", ".").replace("_", " "))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def unit_size(name: str, units: dict[float, str]) -> float | None:
    """Return the size of the unit spelt `name`, or None if it is not among `units`."""
    return next((size for size, spellings in units.items() if re.fullmatch(spellings, name)), None)


def _sum_of_units(text: str, units: dict[float, str]) -> float | None:
    """Add up amounts with units, largest first, such as `1m 2.5s`. Return None for anything else."""
    amount = rf"({_NUMBER}) ?([a-z]+)\.?,? ?"
    if not re.fullmatch(f"(?:{amount})+", text):
        return None
    total = 0.0
    previous = math.inf
    for number, name in re.findall(amount, text):
        size = unit_size(name, units)
        if size is None or size >= previous:
            return None
        total += float(number.replace(",", ".")) * size
        previous = size
    return total


def _clock_seconds(text: str) -> float | None:
    """Read `mm:ss.f` or `hh:mm:ss.f`. Return None for anything else."""
    match = re.fullmatch(r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]?\d(?:[.,]\d+)?)", text)
    if not match:
        return None
    return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))


def parse_time(text: str, name: str, unit: float = 1.0) -> float | None:
    """Return the seconds that a cell gives, or None if it is blank.

    A bare number counts `unit` seconds each. `name` is what the time is called in an error.
    """
    if is_blank(text):
        return None
    cleaned = " ".join(text.lower().split())
    in_small_units = unit < 1 or cleaned.endswith("ms")
    if in_small_units and re.match(r"[1-9]\d{0,2},\d{3}(?!\d)", cleaned):
        raise StepsError(f"the comma in the {name} '{text}' may mark thousands or decimals; remove it")
    number = plain_number(cleaned)
    if number is not None:
        return -1.0 if number == -1 else round(number * unit, 9)
    for seconds in (_clock_seconds(cleaned), _sum_of_units(cleaned, TIME_UNITS)):
        if seconds is not None:
            return round(seconds, 9)
    raise StepsError(f"the {name} '{text}' is not a number or a time such as 62.5, 1:02.5 or 62500ms")


def _in_digits(text: str) -> str:
    """Rewrite `five and a half years old` as `5.5 years`."""
    text = re.sub(r"(?<=[a-z])-|-(?=[a-z])", " ", text)
    ones = "|".join(_SMALL_NUMBERS[1:10])
    text = re.sub(
        rf"\b({'|'.join(_TENS)})(?: ({ones}))?\b",
        lambda match: str(10 * _TENS.index(match[1]) + 20 + _SMALL_NUMBERS.index(match[2] or "zero")),
        text,
    )
    text = re.sub(
        rf"\b({'|'.join(_SMALL_NUMBERS)})\b", lambda match: str(_SMALL_NUMBERS.index(match[1])), text
    )
    text = re.sub(r"(?<=\d)( and a half| 1/2| ?\u00bd)", ".5", text)
    return re.sub(r"^p(?=\d)| old$| and(?= )", "", text)  # the p is that of ISO 8601's P5Y6M


def _years(text: str, unit: float) -> float | None:
    number = plain_number(text)
    if number is not None:
        return number * unit
    # years;months.days, as in CHAT transcripts
    if match := re.fullmatch(r"(\d+) ?[;:] ?(?:(\d\d?)(?:[.;:](\d\d?)?)?)?", text):
        years, months, days = (int(part or 0) for part in match.groups())
        return years + months / 12 + days / 365.25 if months < 12 and days <= 31 else None
    return _sum_of_units(text, AGE_UNITS)


def parse_age(text: str, unit: float = 1.0) -> tuple[float | None, str]:
    """Return the age in years and the age group that a cell gives; at most one is known.

    A bare number counts `unit` years each. A group such as `teens` or `6-8` is never made a number.
    """
    if is_blank(text):
        return None, ""
    cleaned = " ".join(text.lower().split())
    if _AGE_GROUP.fullmatch(cleaned):
        return None, cleaned.replace(" ", "_")
    years = _years(_in_digits(cleaned), unit)
    if years is None:
        raise StepsError(f"the age '{text}' is not a number, or an age such as 5;06, 5y 6m or 66 months")
    if not 0 <= years <= OLDEST:
        raise StepsError(
            f"the age '{text}' is not 0 to {OLDEST} years; leave an unknown age empty, "
            "and call a column of months age_months"
        )
    return years, ""


def parse_sex(text: str) -> str:
    """Return "m" or "f", or "" for a sex that is unknown or neither."""
    if is_blank(text):
        return ""
    cleaned = re.sub(r"[\s_-]+", " ", text.strip().lower())
    for sex, spellings in _SEXES.items():
        if re.fullmatch(spellings, cleaned):
            return sex
    raise StepsError(f"the sex '{text}' is not m or f; leave the cell empty for any other")


def parse_channel(text: str) -> int:
    """Return the channel, counted from 0, or -1 if the cell is blank."""
    if is_blank(text):
        return -1
    number = _CHANNELS.get(text.lower(), plain_number(text))
    if number is None or number < -1 or number != int(number):
        raise StepsError(f"the channel '{text}' is not a number from 0, A or B, or left or right")
    return int(number)
