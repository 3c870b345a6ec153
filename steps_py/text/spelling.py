"""Transcripts as people write them: capitals, punctuation and noise tags.

The rule, each part of which `TextOptions` can switch off:

- Case does not count.
- Punctuation separates words and is dropped, so `Well-known,` is `well known`. An apostrophe, full stop
  or underscore inside a word stays, as do marks between digits, and the spoken signs % & # @.
- `<noise>`, `[door slams]`, `{breath}`, `++COUGH++`, `&=laughs` and `!SIL` are noise tags, not words.

Against a lexicon, a word that is listed as it stands is never changed.
"""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from steps_py.errors import StepsError, some
from steps_py.options import Options, option

log = logging.getLogger(__name__)

Transcripts = Mapping[str, Sequence[str]]  # the words of each utterance
UNKNOWN = "<UNK>"
RESERVED_WORDS = ("<eps>", "<s>", "</s>", "#0")  # Kaldi gives these a meaning, so they are never words

TAG = re.compile(
    r"""(
        <[^<>\s][^<>]*> | \[[^\[\]]*\] | \{[^{}]*\}  # in brackets, where a tag may have several words
        | \+\+[^+\s]+\+\+                            # Sphinx
        | (?<!\S)&=\S+                               # CHAT
        | (?<!\S)!(?:SIL|sil)(?!\S)                  # Kaldi
    )""",
    re.VERBOSE,
)
SILENT_TAG = re.compile(r"[<\[{!](/?s|eps|sil|silence|sp|pau|pause|no[_ ]signal)[>\]}]?", re.IGNORECASE)
_VARIANT_MARK = re.compile(r"(?<=\S)\(\d+\)$")
_APOSTROPHES = str.maketrans(dict.fromkeys("\u2018\u2019\u02bc\u00b4`", "'"))
_INVISIBLE = str.maketrans(dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\\"))  # and HTK's and WSJ's escapes
_SPOKEN_SIGNS = "%&#@"
_JOINERS = "'._\u00b7"
_MOST_MARKS = 4  # at each end of a word, that may belong to its spelling in a lexicon


@dataclass(frozen=True)
class TextOptions(Options):
    """How transcripts are matched with a lexicon, and with hypotheses."""

    fold_case: bool = option(True, "Let words match whatever their case.")
    fold_punctuation: bool = option(True, "Let punctuation separate words, and drop it.")
    noise_tags: bool = option(True, "Take <noise>, [laughter], {breath} and ++COUGH++ for noises, not words.")
    max_oov: float = option(
        50.0, "The highest percentage of words that may be missing from the lexicon.", low=0, high=100
    )
    min_lm_coverage: float = option(
        15.0,
        "The lowest percentage of a language model that the lexicon has to cover.",
        low=0,
        high=100,
    )


DEFAULT_RULE = TextOptions()


def is_noise_tag(word: str) -> bool:
    """Tell whether the whole of `word` is a tag such as `<noise>` or `++COUGH++`."""
    return TAG.fullmatch(word) is not None


def _is_punctuation(character: str) -> bool:
    return unicodedata.category(character).startswith("P") and character not in _SPOKEN_SIGNS


def _joins(before: str, mark: str, after: str) -> bool:
    """Tell whether a punctuation mark between two characters is part of a word."""
    if any(neighbour == " " or _is_punctuation(neighbour) for neighbour in (before, after)):
        return False
    return mark in _JOINERS or (before.isdigit() and after.isdigit() and mark in ",:/")


def without_marks(word: str) -> str:
    """Return the word with one kind of apostrophe, and without invisible marks or a closing `(2)`."""
    return _VARIANT_MARK.sub("", word.translate(_INVISIBLE).translate(_APOSTROPHES))


@lru_cache(maxsize=1 << 16)
def _without_punctuation(word: str) -> tuple[str, ...]:
    """Split a word at its punctuation, which is dropped."""
    padded = f" {without_marks(word)} "
    kept = [
        character if not _is_punctuation(character) or _joins(before, character, after) else " "
        for before, character, after in zip(padded, padded[1:], padded[2:], strict=False)
    ]
    return tuple("".join(kept).split())


def trimmings(word: str) -> list[str]:
    """List the word with more and more punctuation cut from its ends: `U.S.,` then `U.S.` then `U.S`."""
    inner = [at for at, character in enumerate(word) if not _is_punctuation(character)]
    if not inner:
        return []
    starts = range(max(inner[0] - _MOST_MARKS, 0), inner[0] + 1)
    ends = range(inner[-1] + 1, min(inner[-1] + 1 + _MOST_MARKS, len(word)) + 1)
    return sorted((word[start:end] for start in starts for end in ends), key=len, reverse=True)


def _caseless(word: str, options: TextOptions) -> str:
    return unicodedata.normalize("NFC", word.casefold()) if options.fold_case else word


def _pieces(words: Sequence[str], options: TextOptions) -> Iterator[tuple[str, bool]]:
    """Yield each word and each noise tag of an utterance, with whether it is a tag."""
    text = " ".join(words)
    for index, part in enumerate(TAG.split(text) if options.noise_tags else [text]):
        if index % 2:
            yield part, True
        else:
            yield from ((word, False) for word in part.split())


def _counted_words(words: Sequence[str], options: TextOptions) -> list[str]:
    """Return an utterance's words without noise tags or punctuation, in their own case."""
    spoken = [word for word, is_tag in _pieces(words, options) if not is_tag]
    if not options.fold_punctuation:
        return spoken
    return [part for word in spoken for part in _without_punctuation(word)]


def fold_words(words: Sequence[str], options: TextOptions = DEFAULT_RULE) -> list[str]:
    """Return the words of one utterance that count, in the form in which they are compared.

    `["<noise>", "Well-known,", "isn't", "it?"]` gives `["well", "known", "isn't", "it"]`.
    """
    return [_caseless(word, options) for word in _counted_words(words, options)]


def _folded_alike(sides: Sequence[Transcripts], options: TextOptions) -> list[dict[str, list[str]]]:
    """Fold each side, and spell each word as the first side that has it most often does."""
    counted = [{key: _counted_words(words, options) for key, words in side.items()} for side in sides]
    spelling: dict[str, str] = {}
    for side in counted:
        for word, _ in Counter(word for words in side.values() for word in words).most_common():
            spelling.setdefault(_caseless(word, options), word)
    return [
        {key: [spelling[_caseless(word, options)] for word in words] for key, words in side.items()}
        for side in counted
    ]


def with_one_spelling(transcripts: Transcripts, options: TextOptions = DEFAULT_RULE) -> dict[str, list[str]]:
    """Return the transcripts folded, with each word in its commonest case. Clean text is unchanged."""
    return _folded_alike([transcripts], options)[0]


def fold_for_scoring(
    references: Transcripts, hypotheses: Transcripts, options: TextOptions = DEFAULT_RULE
) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """Return references and hypotheses folded alike, so that equal words are equal strings.

    Each word is spelt as the references most often spell it, so clean text comes back unchanged.
    The number of reference words does not depend on the hypotheses.
    """
    said, heard = _folded_alike([references, hypotheses], options)
    return said, heard


def noise_tags(transcripts: Transcripts, options: TextOptions = DEFAULT_RULE) -> Counter[str]:
    """Count the noise tags that folding leaves out."""
    return Counter(tag for words in transcripts.values() for tag, is_tag in _pieces(words, options) if is_tag)


@dataclass(frozen=True)
class Coverage:
    """How well a lexicon covers a set of transcripts. Counts are of running words, without noise tags."""

    words: int
    unknown: Counter[str]
    first_unknown: str  # the first utterance with an unknown word
    respelt: int  # words whose case or punctuation was folded
    tags: int

    @property
    def rate(self) -> float:
        """The out-of-vocabulary rate, in percent."""
        return 100 * self.unknown.total() / max(self.words, 1)


class Speller:
    """Spells transcripts as a lexicon does. `vocabulary` is the lexicon's words."""

    def __init__(self, vocabulary: Iterable[str], options: TextOptions = DEFAULT_RULE) -> None:
        self.vocabulary = set(vocabulary) - set(RESERVED_WORDS)
        self.options = options

    def _key(self, word: str) -> str:
        return _caseless(without_marks(word) if self.options.fold_punctuation else word, self.options)

    @cached_property
    def _by_key(self) -> dict[str, str]:
        # Lower case sorts last, so `polish` wins over `Polish`.
        return {self._key(word): word for word in sorted(self.vocabulary)}

    def find(self, word: str) -> str | None:
        """Return the lexicon's word that differs from `word` at most in case or kind of apostrophe."""
        return word if word in self.vocabulary else self._by_key.get(self._key(word))

    def spell_word(self, word: str) -> list[str]:
        """Return the word, or the words, that the lexicon has for `word`. Unknown ones keep their letters."""
        if found := self.find(word):
            return [found]
        if not self.options.fold_punctuation:
            return [word]
        for trimmed in trimmings(without_marks(word)):
            if found := self.find(trimmed):
                return [found]
        return [self.find(part) or part for part in _without_punctuation(word)]

    def spell(self, words: Sequence[str], *, keep_noises: bool = True) -> list[str]:
        """Return one utterance in the lexicon's spelling, to train on or to align.

        A noise tag takes time in the audio, so it stays: as the lexicon's own entry if there is one, else
        as `<UNK>`. Tags for silence and sentence ends go, since a pause is allowed around every word.
        With `keep_noises=False` all tags go, as in text for a language model.
        """
        spelt = []
        for piece, is_tag in _pieces(words, self.options):
            if not is_tag:
                spelt += self.spell_word(piece)
            elif keep_noises and (found := self.find(piece)):
                spelt.append(found)
            elif keep_noises and not SILENT_TAG.fullmatch(piece):
                spelt.append(UNKNOWN)
        return spelt

    def coverage(self, transcripts: Transcripts) -> Coverage:
        """Count the words of `transcripts` that the lexicon lacks even after folding."""
        unknown: Counter[str] = Counter()
        first_unknown = ""
        total = respelt = tags = 0
        for key, words in transcripts.items():
            for piece, is_tag in _pieces(words, self.options):
                if is_tag:
                    tags += 1
                    continue
                spelt = self.spell_word(piece)
                total += len(spelt)
                respelt += spelt != [piece]
                unknown.update(word for word in spelt if word not in self.vocabulary)
            if unknown and not first_unknown:
                first_unknown = key
        return Coverage(total, unknown, first_unknown, respelt, tags)

    def check(self, transcripts: Transcripts, name: object) -> Coverage:
        """Log the out-of-vocabulary rate of the set called `name`, and stop if it is above `max_oov`."""
        coverage = self.coverage(transcripts)
        summary = (
            f"{name}: {coverage.rate:.2f}% of {coverage.words} words are out of vocabulary"
            + (f"; case or punctuation was folded in {coverage.respelt}" if coverage.respelt else "")
            + (f"; {coverage.tags} noise tags are not counted" if coverage.tags else "")
        )
        if not coverage.unknown:
            log.info("  %s", summary)
            return coverage
        commonest = some(word for word, _ in coverage.unknown.most_common())
        summary += f". Not in the lexicon (first in {coverage.first_unknown}): {commonest}"
        if coverage.rate > self.options.max_oov:
            raise StepsError(f"{summary}. The lexicon has {self.examples()}. {self._way_out(transcripts)}")
        log.warning("%s", summary)
        return coverage

    def examples(self) -> str:
        """List a few of the lexicon's words, for a message."""
        return some(sorted(word for word in self.vocabulary if not is_noise_tag(word)), 3)

    def _way_out(self, transcripts: Transcripts) -> str:
        if Speller(self.vocabulary).coverage(transcripts).rate <= self.options.max_oov:
            return "They differ in case, punctuation or tags, and folding those is switched off"
        return f"Add the words to the lexicon, or raise --max-oov from {self.options.max_oov:g} (percent)"
