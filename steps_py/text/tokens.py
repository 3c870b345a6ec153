"""A user's transcript as tokens: where each word stands in it, and how it may be said."""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from steps_py.io.text import CONTROL_CODES
from steps_py.text.abbreviations import CURRENCIES, SYMBOLS
from steps_py.text.pronouncer import Pronouncer, SpokenWord
from steps_py.text.readings import ISO_DATE, Context, readings
from steps_py.text.spelling import SILENT_TAG, TAG, trimmings, without_marks

Reading = tuple[SpokenWord, ...]  # the words that are said for a token
CharRange = tuple[int, int]  # of a text: its first character, and the one after its last

# Control codes, and marks that take no room.
_UNSEEN = re.compile(
    CONTROL_CODES.pattern
    + r"| [\xad\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ud800-\udfff\ufe00-\ufe0f\ufeff]",
    re.VERBOSE,
)
UNINTELLIGIBLE = re.compile("x{3,}|yyy", re.IGNORECASE)  # transcribers' marks for speech without words
_ITEM = re.compile(r"\S+")
_LONGEST_ITEM = 200  # characters; more without a space are not repeated beside each of their words
_MOST_TAG_WORDS = 10  # more than this in brackets is speech
# A word, in a text whose letters are all written as `a` and whose spoken signs as `&`; see `_kind`.
_WORD = re.compile(
    rf"""{ISO_DATE}
    | (?: (?<![a\d&.-]) [-.] (?=\d) )?      # as in -5 and .5
      [a\d&] (?: [a\d&~] | ['._\u00b7] (?=[a\d&]) | (?<=\d) [,:/*^] (?=\d) )*""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """A word of a transcript, or a noise tag."""

    label: str  # as the user spelt it; without the punctuation around it, if it has phones
    readings: tuple[Reading, ...]  # none if there are no phones for it
    written: str = ""  # all that stands between the spaces around it
    item: int | None = None  # the number of `written`, among the text's items between spaces
    span: CharRange = (0, 0)  # of `label` in the text
    is_tag: bool = False


def _kind(character: str) -> str:
    """Return the character that stands for this one in `_WORD`."""
    category = unicodedata.category(character)
    if character in SYMBOLS or character in CURRENCIES or character in "℃℉":
        return "&"
    if without_marks(character) == "'":
        return "'"
    if category == "Nd":
        return "0"
    if category[0] in "LN":
        return "a"
    if category[0] == "M" or character in "\u200c\u200d":
        return "~"  # belongs to the letter before it
    return " " if character == "~" else character


def _plain(written: str) -> str:
    return without_marks(unicodedata.normalize("NFC", written))


def _words_of_item(item: str, pronouncer: Pronouncer) -> Iterator[CharRange]:
    """Find the words in what stands between two spaces. One that the lexicon lists is not split."""
    speller = pronouncer.speller
    if not speller.options.fold_punctuation or speller.find(unicodedata.normalize("NFC", item)):
        yield 0, len(item)
        return
    kinds = "".join(map(_kind, item))
    words = [word.span() for word in _WORD.finditer(kinds)]
    for trimmed in trimmings(item):
        start = item.index(trimmed)
        # The minus sign of -5 stays, even if the lexicon has 5.
        if speller.find(_plain(trimmed)) and not (words and words[0][0] < start):
            yield start, start + len(trimmed)
            return
    for start, end in words:
        # An apostrophe beside a word is a quotation mark, unless a dictionary has it there: 'em, goin'.
        wider = (start - kinds.endswith("'", 0, start), end + kinds.startswith("'", end))
        written = _plain(item[slice(*wider)])
        is_clipped = wider != (start, end) and not pronouncer.speller.find(item[start:end])
        yield wider if is_clipped and pronouncer.look_up(written) else (start, end)


def _char_ranges(text: str, pronouncer: Pronouncer) -> Iterator[tuple[CharRange, bool]]:
    """Yield each word and each noise tag of a text, with whether it is a tag."""
    tags = [tag.span() for tag in TAG.finditer(text) if len(tag[0].split()) <= _MOST_TAG_WORDS]
    done = 0
    for start, end in [*(tags if pronouncer.speller.options.noise_tags else []), (len(text), len(text))]:
        for item in _ITEM.finditer(text, done, start):
            for first, last in _words_of_item(item[0], pronouncer):
                yield (item.start() + first, item.start() + last), False
        tag = text[start:end]
        if tag and (pronouncer.speller.find(tag) or not SILENT_TAG.fullmatch(tag)):
            yield (start, end), True
        done = end


def _readings_of(label: str, context: Context, pronouncer: Pronouncer) -> tuple[Reading, ...]:
    """Return the readings of a word for which there are phones, starting with its own if it is listed."""
    written = _plain(label) or label
    listed = pronouncer.look_up(label) or pronouncer.look_up(written)
    if not listed and UNINTELLIGIBLE.fullmatch(written):
        return ()
    is_english = pronouncer.vocabulary.is_english
    found: list[Reading] = [(listed,)] if listed else []
    is_one_word = not any(unicodedata.category(character)[0] in "NPS" for character in written)
    phrases = readings(written, context, lambda word: pronouncer.look_up(word) is not None)
    if not pronouncer.speller.options.fold_punctuation and not _WORD.fullmatch("".join(map(_kind, written))):
        phrases = []
    for phrase in phrases or ([written] if is_one_word else []):
        # English words that we have put in are not guessed by the rules of another language.
        words = [
            pronouncer.pronounce(word) if is_english or word in written else pronouncer.look_up(word)
            for word in phrase.split()
        ]
        if all(words):
            found.append(tuple(filter(None, words)))
    return tuple(dict.fromkeys(found))


def _looked_up(text: str, pronouncer: Pronouncer) -> list[Token]:
    """Return the tokens of a text that has no unseen characters, each with its readings and its span."""
    ranges = list(_char_ranges(text, pronouncer))
    # The label of a tag with several words has no spaces, since a CTM's may not.
    labels = ["_".join(text[start:end].split()) for (start, end), _ in ranges]
    neighbours = ["", *labels, ""]
    capitals_matter = not text.isupper()
    tokens = []
    done = 0
    for position, ((start, end), is_tag) in enumerate(ranges):
        label = labels[position]
        own: tuple[Reading, ...] = ()
        if not is_tag:
            gap = text[done:start].strip()
            context = Context(neighbours[position], gap, neighbours[position + 2], capitals_matter)
            own = _readings_of(label, context, pronouncer)
        elif listed := pronouncer.look_up(label):
            own = ((listed,),)
        tokens.append(Token(label, own, span=(start, end), is_tag=is_tag))
        done = end
    return tokens


def _unknown_left_whole(tokens: Sequence[Token], text: str) -> Iterator[Token]:
    """Where nothing between two spaces has phones, its marks may be part of its spelling: keep it as one."""
    first = 0
    for item in _ITEM.finditer(text):
        last = first
        while last < len(tokens) and tokens[last].span[0] < item.end():
            last += 1
        own = tokens[first:last]
        is_end_of_tag = first > 0 and tokens[first - 1].span[1] > item.start()
        if own and not is_end_of_tag and not any(token.readings or token.is_tag for token in own):
            own = [Token(item[0], (), span=item.span())]
        yield from own
        first = last


def tokens_of(text: str, pronouncer: Pronouncer) -> list[Token]:
    """Return the words and noise tags of a transcript, in order. Any string is a transcript."""
    unseen = {at for match in _UNSEEN.finditer(text) for at in range(*match.span())}
    places = [at for at in range(len(text)) if at not in unseen]  # of each visible character
    visible = "".join(text[at] for at in places)
    items = [item.span() for item in _ITEM.finditer(text)]
    item_ends = [end for _, end in items]
    tokens = []
    for token in _unknown_left_whole(_looked_up(visible, pronouncer), visible):
        span = (places[token.span[0]], places[token.span[1] - 1] + 1)
        first, last = (bisect_left(item_ends, end) for end in (span[0] + 1, span[1]))
        start, end = items[first][0], items[last][1]
        written = text[start:end] if end - start <= _LONGEST_ITEM else text[slice(*span)]
        tokens.append(token._replace(written=written, item=first, span=span))
    return tokens


def spoken_words(tokens: Iterable[Token]) -> list[SpokenWord]:
    """Return each word that some reading of the tokens has, sorted by name."""
    return sorted({word for token in tokens for reading in token.readings for word in reading})


def unread_symbols(text: str, tokens: Iterable[Token]) -> list[str]:
    """Return the symbols of a text, such as emoji, that are in none of its tokens."""
    read = {at for token in tokens for at in range(*token.span)}
    return [
        c for at, c in enumerate(text) if at not in read and unicodedata.category(c) in ("So", "Sm", "Sc")
    ]
