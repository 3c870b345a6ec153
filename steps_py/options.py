"""Dataclasses as option sets: Kaldi's --name=value text in, checked values out, and back."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

from steps_py.errors import StepsError, unknown

T = TypeVar("T")
_BOOLEANS = {"true": True, "t": True, "1": True, "": True, "false": False, "f": False, "0": False}


def option(
    default: T,
    text: str,
    *,
    choices: tuple[str, ...] = (),
    low: float = -math.inf,
    high: float = math.inf,
) -> T:
    """Return a dataclass field that is also an option, on the command line and in conf files.

    Args:
        default: Its value if none is given: a bool, int, float or str, which also sets its type.
        text: What --help says of it.
        choices: The words that it takes. A field annotated with `Literal[...]` takes them from there.
        low: The lowest number that it takes.
        high: The highest.
    """
    metadata = {"help": text, "choices": choices, "low": low, "high": high}
    return dataclasses.field(default=default, metadata=metadata)


def option_fields(cls: Any) -> dict[str, dataclasses.Field[Any]]:
    """Return the fields of an option set, by their names on the command line (`num-ceps`)."""
    return {field.name.replace("_", "-"): field for field in dataclasses.fields(cls)}


def choices_of(field: dataclasses.Field[Any]) -> tuple[str, ...]:
    """Return the words that an option takes; empty if it takes any value."""
    if get_origin(field.type) is Literal:
        return get_args(field.type)
    return tuple(field.metadata.get("choices", ()))


def as_text(value: object) -> str:
    """Return a value as a conf file spells it."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def parse_value(name: str, text: str, kind: type) -> Any:
    """Return `text` as a bool, int, float or str. `name` is the option, for the error message."""
    try:
        return _BOOLEANS[text.lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        wanted = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
        raise StepsError(f"--{name} takes {wanted}, not '{text}'") from None


def parse_numbers(name: str, text: str) -> list[float]:
    """Return the finite numbers in `text`, which commas or spaces separate."""
    numbers = [parse_value(name, word, float) for word in text.replace(",", " ").split()]
    if not all(map(math.isfinite, numbers)):
        raise StepsError(f"--{name} takes finite numbers, not '{text}'")
    return numbers


def check_ranges(options: Any) -> None:
    """Raise an error if an option's value is not among its choices, or outside its range."""
    for name, field in option_fields(options).items():
        value = getattr(options, field.name)
        choices = choices_of(field)
        if choices and value not in choices:
            raise StepsError(f"--{name} takes {' | '.join(choices)}, not '{value}'")
        low = field.metadata.get("low", -math.inf)
        high = field.metadata.get("high", math.inf)
        if isinstance(value, int | float) and not (math.isfinite(value) and low <= value <= high):
            raise StepsError(f"--{name}={value} is outside its range, {low:g} to {high:g}")


def build(cls: type[T], values: Mapping[str, str]) -> T:
    """Return an option set parsed from texts. Unknown names are errors."""
    fields = option_fields(cls)
    arguments = {}
    for name, text in values.items():
        if name not in fields:
            raise unknown("option", f"--{name}", (f"--{known}" for known in fields))
        arguments[fields[name].name] = parse_value(name, text, type(fields[name].default))
    return cls(**arguments)


def pick(cls: type[T], values: Mapping[str, str]) -> T:
    """Return an option set parsed from those of the texts that `cls` knows."""
    fields = option_fields(cls)
    return build(cls, {name: text for name, text in values.items() if name in fields})


def to_options(options: Any, *, changed_only: bool = False) -> dict[str, str]:
    """Return an option set as the texts that `build` parses: all, or those that differ from the defaults."""
    return {
        name: as_text(getattr(options, field.name))
        for name, field in option_fields(options).items()
        if not changed_only or getattr(options, field.name) != field.default
    }


@dataclasses.dataclass(frozen=True)
class Options:
    """Base of option sets; checks choices and ranges on construction."""

    def __post_init__(self) -> None:
        check_ranges(self)
