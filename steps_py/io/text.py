"""The one place that decodes text files: tables, lexicons and conf files."""

import codecs
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from steps_py.errors import StepsError
from steps_py.io.atomic import write_text
from steps_py.io.compression import decompress
from steps_py.io.content import binary_kind

ENCODING_VARIABLE = "STEPS_PY_ENCODING"
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CONTROL_CODES = re.compile(
    r"""  \x1b\[[0-?]*[ -/]*[@-~]              # a terminal's colours and cursor moves
        | \x1b\][^\x07\x1b\n]*(?:\x07|\x1b\\)  # its titles and links
        | \x1b[()][0-B]                        # its character sets
        | [\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f]  # any other control character that is not white space
    """,
    re.VERBOSE,
)


def default_encoding() -> str:
    """Return the encoding in which files that are not Unicode are read, or "" if none was named."""
    return os.environ.get(ENCODING_VARIABLE, "")


def set_default_encoding(encoding: str) -> None:
    """Read files that are not Unicode in `encoding` from now on; "" goes back to refusing them.

    The name is kept in the environment, so that the processes that this one starts inherit it.
    """
    if encoding:
        _require_known(encoding)
        os.environ[ENCODING_VARIABLE] = encoding
    else:
        os.environ.pop(ENCODING_VARIABLE, None)


def _require_known(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise StepsError(
            f"unknown encoding '{encoding}'; some names are cp1252, latin-1, mac-roman, gbk and shift-jis"
        ) from None


def _is_utf8(content: bytes) -> bool:
    # UTF-16 and ISO-2022 can pass as UTF-8, but their NUL and escape bytes give them away.
    if b"\0" in content or (b"\x1b" in content and content.isascii()):
        return False
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def is_western_code_page(content: bytes) -> bool:
    """Tell whether `content` is not Unicode, and reads in cp1252 as English with a few accents or marks."""
    if content.isascii() or b"\0" in content or content.startswith(tuple(mark for mark, _ in _MARKS)):
        return False
    if not content.decode(errors="ignore").isascii():  # UTF-8, though it may be damaged
        return False
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError:
        return False
    # Other scripts come out as runs of accents, and a Macintosh's text as capitals within words.
    return not re.search(r"[^\0-\x7f]{4}|[\xc0-\xff]{3}|[a-z][\xc0-\xde\u017d]", text)


def _choose_encoding(content: bytes, named: str) -> str:
    """Return the encoding that the content shows, and failing that the one that the user named.

    Valid UTF-8 is read as UTF-8 whatever was named. One command reads the user's files together with
    those that we wrote, and text in a code page is valid UTF-8 only by a rare accident.
    """
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    even_nuls = head[0::2].count(0)
    odd_nuls = head[1::2].count(0)
    if named:
        _require_known(named)
        if _is_utf8(content):
            return "utf-8"
        if codecs.lookup(named).name.endswith(("-le", "-be")):
            return named
    if 8 * max(even_nuls, odd_nuls) > len(head):
        return "utf-16-le" if odd_nuls > even_nuls else "utf-16-be"
    return named or "utf-8"


def decode(content: bytes, source: object, encoding: str = "") -> str:
    """Return the text of a file's content, decompressed, and with "\\n" for every kind of line end.

    UTF-8, UTF-16 and UTF-32 are recognized. A legacy code page cannot be told by looking, so other text
    is read in `encoding`, else in `default_encoding()`, else refused. `source` names the file in errors.
    """
    content = decompress(content, source)
    if kind := binary_kind(content):
        raise StepsError(f"{source}: plain text was expected, but this is {kind}")
    encoding = _choose_encoding(content, encoding or default_encoding())
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if b"\0" in content and not content.startswith(tuple(mark for mark, _ in _MARKS)):
            raise StepsError(f"{source}: holds NUL bytes, so it is a binary file, not text") from None
        line = len(re.findall(rb"\r+\n|\r|\n", content[: error.start])) + 1
        raise StepsError(
            f"{source}:{line}: byte 0x{content[error.start]:02x} is not {encoding.upper()}; "
            "save the file as UTF-8, or name its encoding, as in --encoding=cp1252"
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise StepsError(f"{source}:{line}: holds a NUL byte, so it is a binary file, not text")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").removesuffix("\x1a"))


def read_bytes(path: Path) -> bytes:
    """Return a file's content, decompressed if it is compressed."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise StepsError(f"{path}: {error.strerror}") from error
    return decompress(content, path)


def read_text(path: Path, encoding: str = "") -> str:
    """Return a file's text; `decode` says what is recognized."""
    return decode(read_bytes(path), path, encoding)


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, trimmed, after its number (from 1)."""
    return ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip())


def without_control_codes(text: str) -> str:
    """Return `text` without a terminal's escape sequences, and without control characters but white space."""
    return CONTROL_CODES.sub("", text)


def split_words(text: str) -> list[str]:
    """Split text at white space, in one Unicode form (NFC), so that a transcript matches its lexicon."""
    return unicodedata.normalize("NFC", text).split()


class Table(dict[str, str]):
    """The `id value` lines of a file, in its order, with each one's line number for error messages."""

    def __init__(self, source: object = "") -> None:
        super().__init__()
        self.source = source
        self.lines: dict[str, int] = {}

    def where(self, key: str) -> str:
        """Return `file:line: key`, to begin a message about that entry."""
        return f"{self.source}:{self.lines[key]}: {key}"

    def number(self, key: str, text: str | None = None) -> float:
        """Return the entry's value (or `text`, a field of it) as a finite number."""
        text = self[key] if text is None else text
        try:
            if math.isfinite(value := float(text)):
                return value
        except ValueError:
            pass
        raise StepsError(f"{self.where(key)}: '{text}' is not a number")

    def numbers(self) -> dict[str, float]:
        """Return every value as a finite number."""
        return {key: self.number(key) for key in self}


def parse_table(text: str, source: object, *, allow_empty: bool = False) -> Table:
    """Parse `id value` lines. An id may not repeat, nor stand alone unless `allow_empty` is set."""
    table = Table(source)
    for number, line in numbered_lines(text):
        key, *rest = line.split(None, 1)
        if key in table:
            raise StepsError(f"{source}:{number}: duplicate id '{key}' (first on line {table.lines[key]})")
        if not rest and not allow_empty:
            raise StepsError(f"{source}:{number}: '{key}' has no value after it")
        table[key] = "".join(rest)
        table.lines[key] = number
    return table


def read_table(path: Path, *, allow_empty: bool = False) -> Table:
    """Read a file of `id value` lines, such as utt2spk or wav.scp."""
    return parse_table(read_text(path), path, allow_empty=allow_empty)


def read_transcripts(path: Path) -> dict[str, list[str]]:
    """Read a Kaldi `text` file as the words of each utterance, which may be none."""
    return {key: split_words(text) for key, text in read_table(path, allow_empty=True).items()}


def write_lines(path: Path, lines: Iterable[object]) -> None:
    """Write each item on a line of its own, in UTF-8, atomically."""
    write_text(path, "".join(f"{line}\n" for line in lines))


def write_table(path: Path, table: Mapping[str, object]) -> None:
    """Write `id value` lines sorted by code point, which is the byte order that Kaldi expects."""
    write_lines(path, (f"{key} {table[key]}".rstrip() for key in sorted(table)))
