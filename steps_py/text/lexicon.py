"""The one reader of pronunciation lexicons: Kaldi's, CMUdict, Sphinx, Montreal Forced Aligner, HTK and BEEP.

All of them fit one line, of which only the word and a phone are needed:

    word(2) [output symbol] probability silence-columns phone phone ... # remark
"""

import logging
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from steps_py.errors import StepsError, located, some
from steps_py.io.atomic import write_text
from steps_py.io.text import decode, numbered_lines, read_text
from steps_py.text.spelling import RESERVED_WORDS, is_noise_tag

log = logging.getLogger(__name__)

Entry = tuple[str, tuple[str, ...]]  # a word and one pronunciation
Lexicon = dict[Entry, float]  # the probability of each entry, given its word
LEAST_PROBABILITY = 1e-6  # stands for 0, which HTK's format allows and a graph cannot hold
PAUSE_PHONES = frozenset({"sil", "sp", "SIL", "SP"})

# CMUdict has words for the hash sign that begin with one.
_REMARK_LINE = re.compile(r";;|//|#(?![a-z]+-(sign|mark)\s)", re.IGNORECASE)
_HEADER = re.compile(r"words?\s+(pronunciation|phone|probabilit)[a-z]*(\s|$)", re.IGNORECASE)
# Cells parted by commas or semicolons, or a last cell of several phones in quotes.
_CSV_ROW = re.compile(r"""("[^"\\]*"|[^\s,;"']+)[,;]\S|.*\t"[^"\s]+( [^"\s]+)+"$""")
_CLOSING_REMARK = re.compile(r"(?<=\s)(#|;;|//)")
_BARE_WORD = re.compile(r"(?:\\.|\S)+")
_QUOTED_WORD = re.compile(r"""(["'])((?:\\.|(?!\1)[^\\])+)\1(?=\s|$)""")
_OUTPUT_SYMBOL = re.compile(r"""\s*(["']?)\[(.*?)\]\1(?=\s|$)""")
_ESCAPED_PHONE = re.compile(r"""^\\.|\\([\\"']|[0-3][0-7]{2})""")  # not X-SAMPA's r\ or r\`
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)", re.DOTALL)
_VARIANT_MARK = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SAMPA_SIGNS = frozenset("@:{\\")
_MOST_NUMBERS = 4  # the probability, then the three columns about silence of MFA and lexiconp_silprob.txt


@dataclass
class _Line:
    """An entry as written. `fields` are its numbers and phones, which only the whole file tells apart."""

    number: int
    word: str
    output: str | None
    fields: list[str]
    remark: list[str]


@dataclass
class _Notes:
    """What the reader should tell the user: for each message, the words that it concerns."""

    words: dict[str, list[str]] = field(default_factory=dict)

    def add(self, message: str, word: str) -> None:
        self.words.setdefault(message, []).append(word)


def _unescaped(text: str) -> str:
    """Undo HTK's escapes: a backslash before a character, or before the three octal digits of a byte."""
    if "\\" not in text:
        return text
    content = _ESCAPE.sub(lambda m: bytes([int(m[1], 8)]) if len(m[1]) == 3 else m[1], text.encode())
    try:
        return unicodedata.normalize("NFC", content.decode())
    except UnicodeDecodeError:
        return decode(content, text)  # in the code page that --encoding names


def _phone(written: str) -> str:
    if written[0] in "\"'" and (quoted := _QUOTED_WORD.fullmatch(written)):
        return _unescaped(quoted[2])
    return _unescaped(written) if "\\" in written and _ESCAPED_PHONE.search(written) else written


def _split_word(line: str, apostrophes_quote: bool) -> tuple[str, str]:
    """Return a line's word and the rest of the line."""
    quoted = _QUOTED_WORD.match(line)
    # In rock 'n' roll they are apostrophes, whatever the rest of the file does.
    if quoted and (quoted[1] == '"' or '"' in quoted[2] or (apostrophes_quote and quoted[2].lower() != "n")):
        return _unescaped(quoted[2]), line[quoted.end() :]
    bare = _BARE_WORD.match(line)
    assert bare
    if bare[0].count("\\") == 1 and "\\\t" in bare[0]:  # the word itself ends in a backslash
        word, rest = line.split("\t", 1)
        return word, "\t" + rest
    return _unescaped(_VARIANT_MARK.sub("", bare[0])), line[bare.end() :]


def _split_line(number: int, line: str, apostrophes_quote: bool) -> _Line:
    word, rest = _split_word(line, apostrophes_quote)
    output = None
    if symbol := _OUTPUT_SYMBOL.match(rest):
        # A noise may have a phone in brackets, as in `[cough] [cough]`.
        is_phone = is_noise_tag(word) and symbol[2] and not rest[symbol.end() :].strip()
        if not is_phone:
            output = _unescaped(symbol[2])
            rest = rest[symbol.end() :]
    pronunciation, *remark = _CLOSING_REMARK.split(rest, maxsplit=1)
    return _Line(number, word, output, pronunciation.split(), remark[-1].split() if remark else [])


def _join_phrases(lines: Sequence[_Line], texts: Sequence[str]) -> None:
    """Where a tab ends each word, take `new york<tab>n u ...` as one word, not as `york` for a phone."""
    heads = [text.split("\t", 1)[0].split() if "\t" in text else [] for text in texts]
    plain = [line for line, head in zip(lines, heads, strict=True) if len(head) == 1]
    if 2 * len(plain) < len(lines):
        return
    phones = {phone for line in plain for phone in line.fields}
    for line, head in zip(lines, heads, strict=True):
        more = head[1:]
        is_before_phones = more and more == line.fields[: len(more)] and len(more) < len(line.fields)
        if is_before_phones and not _NUMBER.fullmatch(more[0]) and not phones.issuperset(more):
            line.word = _VARIANT_MARK.sub("", " ".join([line.word, *more]))
            line.fields = line.fields[len(more) :]


def _is_spelt_out(line: _Line) -> bool:
    """Tell whether the units are the word itself or its letters, as in `7 7` and `2nd 2 n d`."""
    return line.fields == [line.word] or line.fields == list(filter(str.isalnum, line.word.lower()))


class _Columns:
    """Tells probabilities from phones. Single digits are phones only in a lexicon in SAMPA."""

    def __init__(self, lines: Sequence[_Line]) -> None:
        self.symbols = {symbol for line in lines for symbol in line.fields}
        self.numbers = set(filter(_NUMBER.fullmatch, self.symbols))
        rows = [line.fields for line in lines if line.fields and not (self.numbers and _is_spelt_out(line))]
        self.always_first = all(row[0] in self.numbers for row in rows)
        self.digits: set[str] = set()
        if digits := {number for number in self.numbers if len(number) == 1}:
            self._find_digit_phones(rows, digits)

    def _find_digit_phones(self, rows: Sequence[list[str]], digits: set[str]) -> None:
        inside: set[str] = set()
        for row in rows:
            letters = [at for at, symbol in enumerate(row) if symbol not in self.numbers]
            if letters:
                inside.update(digits.intersection(row[letters[0] : letters[-1]]))
        looks_like_sampa = any(_SAMPA_SIGNS.intersection(symbol) for symbol in self.symbols)
        always_last = all(row[-1] in self.numbers for row in rows)
        if inside or (looks_like_sampa and not always_last):
            self.digits = inside | (digits - {"0", "1"})

    def split(self, line: _Line) -> tuple[list[str], list[str]]:
        """Return the line's leading numbers and its phones."""
        if self.numbers.isdisjoint(line.fields) or _is_spelt_out(line):
            return [], line.fields
        count = 0
        for symbol in line.fields[:_MOST_NUMBERS]:
            is_column = symbol not in self.digits or (self.always_first and not count)
            if symbol not in self.numbers or not is_column:
                break
            count += 1
        phones = line.fields[count:]
        if stray := [phone for phone in phones if phone in self.numbers and phone not in self.digits]:
            raise StepsError(
                f"the number {stray[0]} stands among the phones of '{line.word}'. A probability goes before "
                f'them; join a tone to its vowel; and if it is a phone, quote it: "{stray[0]}"'
            )
        return line.fields[:count], phones


def _probability(numbers: Sequence[str], word: str, notes: _Notes) -> float:
    probability = float(numbers[0].replace(",", ".")) if numbers else 1.0
    if not 0 <= probability <= 1:
        raise StepsError(
            f"'{word}' has the probability {numbers[0]}, which is not between 0 and 1; "
            f'turn counts or logarithms into probabilities, and if it is a phone, quote it: "{numbers[0]}"'
        )
    if probability == 0:
        notes.add(f"have the probability 0, which is read as {LEAST_PROBABILITY:g}", word)
    return probability or LEAST_PROBABILITY


def _without_contexts(phones: Sequence[str]) -> tuple[str, ...]:
    """Turn HTK's `b+ih b-ih+t ih-t` into `b ih t`. Other phones with - or + in their names stay."""
    if len(phones) < 2 or "+" not in phones[0]:
        return tuple(phones)
    centres = [phone.split("+")[0].split("-")[-1] for phone in phones]
    for at, phone in enumerate(phones):
        left = [f"{centre}-" for centre in centres[max(at - 1, 0) : at]]
        right = [f"+{centre}" for centre in centres[at + 1 : at + 2]]
        ends_word = at + 1 < len(phones) and phones[at + 1] in PAUSE_PHONES
        expected = "".join([*left, centres[at], *([] if ends_word else right)])
        if phone != expected and phone not in PAUSE_PHONES:
            return tuple(phones)
    return tuple(centres)


def _entry(line: _Line, written: Sequence[str], notes: _Notes) -> Entry | None:
    """Return the line's word and phones, or None if it marks a sentence's end and is no word."""
    phones = _without_contexts([_phone(phone) for phone in written])
    if line.word in RESERVED_WORDS or line.word == "!NULL":
        return None
    if line.output == "" and PAUSE_PHONES.issuperset(phones):
        log.info("  %s is silent and has no output, so the optional silence stands for it", line.word)
        return None
    if not phones:
        raise StepsError(f"'{line.word}' has no pronunciation; a space or tab goes before each phone")
    for phone in phones:
        if phone[0] == "#" or phone == "<eps>" or phone[-2:] in ("_B", "_E", "_I", "_S") or " " in phone:
            raise StepsError("a phone may not be <eps>, start with #, or end in _B, _E, _I or _S")
    if not line.word.strip():
        raise StepsError("the word is blank")
    word = "_".join(line.word.split())
    if word != line.word:
        notes.add("have spaces, which become _", word)
    if line.output is not None and line.output.casefold().strip("\"'") != line.word.casefold().strip("\"'"):
        notes.add("have another output symbol, which is not used: the word itself is output", word)
    return word, phones


def _entry_lines(text: str, source: object) -> dict[int, str]:
    """Return the lines that are not remarks or a header, by number."""
    numbered = numbered_lines(unicodedata.normalize("NFC", text))
    kept = {number: line for number, line in numbered if not _REMARK_LINE.match(line)}
    if _HEADER.match(kept.get(1, "")):
        del kept[1]
    rows = [number for number, line in kept.items() if _CSV_ROW.match(line)]
    if 2 * len(rows) > len(kept):
        raise StepsError(
            f"{source}:{rows[0]}: this looks like CSV; save the lexicon with tabs between cells and no quotes"
        )
    return kept


def _parse(text: str, source: object, notes: _Notes) -> Lexicon:
    kept = _entry_lines(text, source)
    # One word like CMUdict's 'em shows that apostrophes are letters in this file, not HTK's quotes.
    apostrophes_quote = all(_QUOTED_WORD.match(line) for line in kept.values() if line[0] == "'")
    lines = []
    for number, written in kept.items():
        with located(f"{source}:{number}"):
            lines.append(_split_line(number, written, apostrophes_quote))
    _join_phrases(lines, list(kept.values()))
    columns = _Columns(lines)
    lexicon: Lexicon = {}
    for line in lines:
        with located(f"{source}:{line.number}"):
            if line.remark and (columns.symbols - columns.numbers).issuperset(line.remark):
                raise StepsError(
                    "the remark is all phones; a phone may not be #, so rename it, or delete the remark"
                )
            numbers, phones = columns.split(line)
            if entry := _entry(line, phones, notes):
                probability = _probability(numbers, line.word, notes)
                lexicon[entry] = max(probability, lexicon.get(entry, 0))
                if not columns.digits.isdisjoint(phones):
                    notes.add("have a digit among their phones, which is read as a SAMPA phone", entry[0])
    if not lexicon:
        raise StepsError(f"{source}: has no words")
    return lexicon


def read_pronunciations(path: Path, encoding: str = "") -> Lexicon:
    """Read a lexicon in any of the formats, and return each (word, phones) with its probability.

    Entries are in file order. A probability that is not given is 1, and an entry given twice keeps the
    higher. Probabilities are not normalized, as in Kaldi.
    """
    notes = _Notes()
    lexicon = _parse(read_text(path, encoding), path, notes)
    for message, words in notes.words.items():
        log.warning("%s: %d entries %s: %s", path, len(words), message, some(words, 4))
    return lexicon


def words_of(entries: Iterable[Entry]) -> set[str]:
    """Return the words of a lexicon."""
    return {word for word, _ in entries}


def lexicon_lines(lexicon: Mapping[Entry, float], probabilities: bool) -> list[str]:
    """Return the sorted lines of Kaldi's lexicon.txt, or with `probabilities` of its lexiconp.txt."""
    lines = []
    for word, phones in sorted(lexicon):
        column = [repr(float(lexicon[word, phones]))] if probabilities else []
        lines.append(" ".join([word, *column, *phones]))
    return lines


def _quoted(name: str) -> str:
    return '"' + re.sub(r'(["\\\[])', r"\\\1", name) + '"'


def write_lexicon(path: Path, entries: Iterable[Entry] | Mapping[Entry, float]) -> None:
    """Write a lexicon that `read_pronunciations` reads back unchanged.

    It is in the form of Kaldi's lexicon.txt, or of lexiconp.txt if any probability is below 1. In the rare
    case that this would be misread, as when a word starts with #, every name is put in HTK's quotes.
    """
    lexicon = dict(entries) if isinstance(entries, Mapping) else dict.fromkeys(entries, 1.0)
    probabilities = any(probability != 1 for probability in lexicon.values())
    text = "".join(f"{line}\n" for line in lexicon_lines(lexicon, probabilities))
    try:
        reads_back = _parse(text, path, _Notes()) == lexicon
    except StepsError:
        reads_back = False
    if not reads_back:
        quoted = {(_quoted(word), tuple(map(_quoted, phones))): p for (word, phones), p in lexicon.items()}
        text = "".join(f"{line}\n" for line in lexicon_lines(quoted, probabilities))
    write_text(path, text)
