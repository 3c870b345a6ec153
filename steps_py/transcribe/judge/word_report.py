"""Telling the user which words of their transcripts the lexicon lacks, and what was done about them."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

from steps_py.errors import OTHER_LANGUAGE_ADVICE, StepsError, some, with_causes
from steps_py.io.datadir import group_by
from steps_py.text.pronouncer import SpokenWord
from steps_py.text.spelling import Speller
from steps_py.text.tokens import UNINTELLIGIBLE, Token, spoken_words, unread_symbols

log = logging.getLogger(__name__)

# A sentence of German or Spanish has about a third of its words outside CMUdict, and a story a few names.
_FEWEST_STRANGE_WORDS = 3
_MOST_STRANGE_SHARE = 0.25

Tokens = Mapping[str, Sequence[Token]]  # of each utterance


def _is_spelt(token: Token) -> bool:
    """Figures, symbols, tags and a transcriber's xxx say nothing of the lexicon or the language."""
    return any(map(str.isalpha, token.label)) and not (token.is_tag or UNINTELLIGIBLE.fullmatch(token.label))


def _unknown_rate(tokens: Iterable[Token]) -> float:
    """Return the percentage of words that are spelt out, and yet have no phones."""
    words = [token for token in tokens if not token.is_tag]
    return 100 * sum(_is_spelt(word) and not word.readings for word in words) / max(len(words), 1)


def _commonest_unknown(tokens: Iterable[Token]) -> list[str]:
    counts = Counter(token.label for token in tokens if not token.readings and not token.is_tag)
    return [label[:40] for label, _ in counts.most_common()]


def mostly_unknown(
    tokens: Tokens, speakers: Mapping[str, str], speller: Speller, name: object
) -> dict[str, str]:
    """Return the utterances to leave out, each with the reason. Messages call the transcripts `name`.

    If more of a speaker's words have no phones than --max-oov allows, that speaker's utterances that are
    over the limit are left out. If that is all that there are, it is an error.
    """
    limit = speller.options.max_oov
    refused = {
        key: f"{rate:.0f}% of its words are not in the lexicon and have no guess (--max-oov={limit:g}): "
        + some(_commonest_unknown(tokens[key]), 5)
        for keys in group_by(speakers).values()
        if _unknown_rate(chain(*(tokens[key] for key in keys))) > limit
        for key in keys
        if (rate := _unknown_rate(tokens[key])) > limit
    }
    if refused and not any(words for key, words in tokens.items() if key not in refused):
        raise StepsError(
            f"{name}: in every transcript, too many words are out of vocabulary: {with_causes(refused)}. "
            f"The lexicon has {speller.examples()}. Add the words with --lexicon, or raise --max-oov; "
            f"{OTHER_LANGUAGE_ADVICE}"
        )
    return {key: f"{reason}; {OTHER_LANGUAGE_ADVICE}" for key, reason in refused.items()}


def doubts_on_language(tokens: Sequence[Token], has_cmudict: bool) -> tuple[str, ...]:
    """Return a doubt if a transcript has so many strange words that it may be in another language.

    A guess counts as strange only for a system that `has_cmudict`, which lacks few words of English.
    """
    words = {token.label.casefold(): token for token in tokens if not token.is_tag}
    strange = [
        token.label
        for token in words.values()
        if _is_spelt(token)
        and all(has_cmudict and any(word.source == "guess" for word in way) for way in token.readings)
    ]
    is_many = len(strange) >= _FEWEST_STRANGE_WORDS and len(strange) > _MOST_STRANGE_SHARE * len(words)
    if not (is_many or _unknown_rate(tokens) > 50):
        return ()
    listed = f"{len(strange)} of its {len(words)} different words are in no dictionary ({some(strange, 4)})"
    return (f"{listed}; {OTHER_LANGUAGE_ADVICE}",)


def report_words(tokens: Tokens, texts: Mapping[str, str], name: object, expect_cmudict: bool) -> None:
    """Log the words that were guessed or have no phones, and the symbols passed over.

    Those from CMUdict are logged too, unless that is where all words are expected to come from.
    """
    every = list(chain(*tokens.values()))
    words = spoken_words(every)
    symbols = {symbol for key in tokens for symbol in unread_symbols(texts[key], tokens[key])}
    looked_up = [] if expect_cmudict else [word.name for word in words if word.source == "cmudict"]
    for level, what, found in (
        (logging.INFO, "words are taken from CMUdict", looked_up),
        (logging.WARNING, "words have guessed phones", [w.name for w in words if w.source == "guess"]),
        (logging.WARNING, "words are out of vocabulary, and have no phones", _commonest_unknown(every)),
        (logging.WARNING, "symbols are taken for punctuation", sorted(symbols)),
    ):
        if found:
            log.log(level, "%s: %d %s: %s", name, len(found), what, some(found))


def guessed_lexicon(words: Iterable[SpokenWord]) -> list[str]:
    """Return the lines of a lexicon of the guessed words, each with its likeliest pronunciation first."""
    guessed = [word for word in words if word.source == "guess"]
    return [" ".join([word.name, *phones]) for word in guessed for phones in word.pronunciations]
