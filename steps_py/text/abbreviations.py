"""What English abbreviations and symbols stand for. Commas part the ways of reading each."""

# ruff: noqa: RUF001  (the signs of arithmetic look like letters and hyphens)

from steps_py.text.numbers import Ways


def _table(entries: dict[str, str]) -> dict[str, Ways]:
    return {key: ways.split(", ") for keys, ways in entries.items() for key in keys.split()}


SYMBOLS = _table({
    "&": "and", "%": "percent", "@": "at", "#": "number, hashtag, hash, pound", "+": "plus, and, add",
    "=": "equals, is, is equal to, makes", "−": "minus, negative, take away",
    "×": "times, by, multiplied by", "÷": "divided by", "±": "plus or minus", "°": "degrees, degree",
    "¢": "cents, cent", "§": "section", "π": "pi", "√": "root, the square root of", "²": "squared, two",
    "³": "cubed, three",
})  # fmt: skip

# Elsewhere these are punctuation. The empty phrase lets one go unsaid.
BETWEEN_NUMBERS = _table({
    "- – —": ", to, minus, take away, through, dash", "/": ", over, divided by, slash, out of",
    "*": ", times", ":": ", to", ".": "point, dot, ", ",": ", point", "^": "to the power of, to the, ",
    "<": "is less than, less than, ", ">": "is greater than, greater than, is more than, ",
})  # fmt: skip

# The unit and its hundredth, each in the singular and then the plural.
CURRENCIES = {
    "$": (["dollar", "dollars"], ["cent", "cents"]),
    "£": (["pound", "pounds"], ["penny", "pence", "p"]),
    "€": (["euro", "euros"], ["cent", "cents"]),
    "¥": (["yen", "yen"], []),
    "₹": (["rupee", "rupees"], []),
}

# In lower case and without full stops. One with a capital is also a word, so it must be written with one.
ABBREVIATIONS = _table({
    "mr": "mister", "mrs": "missus", "ms": "miss", "dr": "doctor, drive", "prof": "professor",
    "st": "saint, street", "mt": "mount, mountain", "jr": "junior", "sr": "senior, sister",
    "capt": "captain", "sgt": "sergeant", "lt": "lieutenant", "Gen": "general", "Col": "colonel",
    "Gov": "governor", "Sen": "senator", "Rev": "reverend", "Pres": "president",
    "ave": "avenue", "rd": "road", "blvd": "boulevard", "ln": "lane", "hwy": "highway", "Apt": "apartment",
    "ft": "feet, foot, fort", "sq": "square", "dept": "department", "govt": "government",
    "Co": "company, county", "corp": "corporation", "inc": "incorporated", "ltd": "limited",
    "bros": "brothers", "etc": "et cetera", "vs": "versus", "eg": "for example", "ie": "that is",
    "approx": "approximately", "ok": "okay", "xmas": "christmas", "phd": "p h d",
    "jan": "january", "feb": "february", "Mar": "march", "apr": "april", "jun": "june", "jul": "july",
    "aug": "august", "sep sept": "september", "oct": "october", "nov": "november", "dec": "december",
    "Mon": "monday", "tue tues": "tuesday", "Wed": "wednesday", "thu thur thurs": "thursday",
    "fri": "friday", "Sat": "saturday", "Sun": "sunday",
    "mph": "miles per hour, miles an hour", "kph": "kilometers per hour, kilometers an hour",
    "km": "kilometers, kilometer", "cm": "centimeters, centimeter", "kg": "kilograms, kilogram, kilos",
    "mg": "milligrams, milligram", "ml": "milliliters, milliliter", "lb lbs": "pounds, pound",
    "oz": "ounces, ounce", "tsp": "teaspoons, teaspoon", "tbsp": "tablespoons, tablespoon",
    "hr hrs": "hours, hour", "min mins": "minutes, minute", "sec secs": "seconds, second",
    "yr yrs": "years, year", "yd yds": "yards, yard",
})  # fmt: skip

AFTER_A_NUMBER = _table({
    "m": "meters, meter, million, minutes, miles", "mm": "millimeters, millimeter", "mi": "miles, mile",
    "in": "inches, inch", "g": "grams, gram", "l": "liters, liter", "h": "hours, hour",
    "s": "seconds, second", "k": "thousand, kilometers", "bn": "billion", "p": "pence",
    "c": "celsius, centigrade, cents", "f": "fahrenheit", "x": "times, by", "am": "a m", "pm": "p m",
    "ad": "a d", "gb": "gigabytes", "mb": "megabytes",
})  # fmt: skip

BEFORE_A_NUMBER = _table({
    "no": "number", "nos": "numbers", "p pg": "page", "pp": "pages", "ch": "chapter", "vol": "volume",
    "fig": "figure", "v": "version, verse",
})  # fmt: skip
