"""The one place that decodes text files: tables, lexicons and conf files."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from steps_py.errors import StepsError
from steps_py.io.atomic import write_text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, source: object, encoding: str = "") -> str:
    """UTF-8, UTF-16 or UTF-32. A legacy code page cannot be told by looking, so it must be named."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    if not encoding:
        head = content[:400]
        even, odd = head[0::2].count(0), head[1::2].count(0)
        encoding = "utf-8" if 8 * max(even, odd) <= len(head) else "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = content.decode(encoding)
    except LookupError:
        raise StepsError(f"{source}: unknown encoding '{encoding}'") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise StepsError(
            f"{source}:{line}: byte 0x{content[error.start]:02x} is not {encoding.upper()}; "
            "save the file as UTF-8"
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise StepsError(f"{source}:{line}: holds a NUL byte, so it is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").removesuffix("\x1a"))


def read_text(path: Path, encoding: str = "") -> str:
    try:
        return decode(path.read_bytes(), path, encoding)
    except OSError as error:
        raise StepsError(f"{path}: {error.strerror}") from error


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines that are not blank, trimmed, with their numbers."""
    return ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip())


def split_words(text: str) -> list[str]:
    """Words in one Unicode form, so that a transcript matches its lexicon."""
    return unicodedata.normalize("NFC", text).split()


class Table(dict[str, str]):
    """`id value` lines, in file order. Remembers where each came from."""

    def __init__(self, source: object = "") -> None:
        super().__init__()
        self.source = source
        self.lines: dict[str, int] = {}

    def where(self, key: str) -> str:
        return f"{self.source}:{self.lines[key]}: {key}"

    def number(self, key: str, text: str | None = None) -> float:
        text = self[key] if text is None else text
        try:
            if math.isfinite(value := float(text)):
                return value
        except ValueError:
            pass
        raise StepsError(f"{self.where(key)}: '{text}' is not a number")

    def numbers(self) -> dict[str, float]:
        return {key: self.number(key) for key in self}


def parse_table(text: str, source: object, *, allow_empty: bool = False) -> Table:
    table = Table(source)
    for number, line in numbered_lines(text):
        key, *rest = line.split(None, 1)
        if key in table:
            raise StepsError(f"{source}:{number}: duplicate id '{key}' (first on line {table.lines[key]})")
        if not rest and not allow_empty:
            raise StepsError(f"{source}:{number}: '{key}' has no value after it")
        table[key], table.lines[key] = "".join(rest), number
    return table


def read_table(path: Path, *, allow_empty: bool = False) -> Table:
    return parse_table(read_text(path), path, allow_empty=allow_empty)


def read_transcripts(path: Path) -> dict[str, list[str]]:
    return {key: split_words(text) for key, text in read_table(path, allow_empty=True).items()}


def write_lines(path: Path, lines: Iterable[object]) -> None:
    write_text(path, "".join(f"{line}\n" for line in lines))


def write_table(path: Path, table: Mapping[str, object]) -> None:
    """Sorted by code point, which is the byte order that Kaldi expects."""
    write_lines(path, (f"{key} {table[key]}".rstrip() for key in sorted(table)))
