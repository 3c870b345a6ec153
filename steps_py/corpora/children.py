"""What the recipes for children's corpora share: clean-up, splits by speaker, and the sets."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from steps_py.corpora import language, sets
from steps_py.corpora.language import LanguageOptions
from steps_py.errors import StepsError
from steps_py.io.text import split_words
from steps_py.sources.utterances import Utterance

log = logging.getLogger(__name__)

UNCLEAR = "<UNK>"  # speech that the transcriber could not write as a word
# Punctuation, but not the marks inside a number such as 3.5, 1,000, 2:30 or 1/2.
_SEPARATOR = re.compile(r"(?!(?<=\d)[.,:/]\d)[^\w'-]|_|--+")
SET_NAMES = {"train": "children", "dev": "children_dev", "test": "children_test"}
# Of each ten speakers in order, seven train, two test and one is for tuning.
_TURNS = ("train", "test", "train", "dev", "train", "train", "test", "train", "train", "train")


def clean_words(text: str, unclear: str = "") -> list[str]:
    """Return a transcript in upper case, without its tags or punctuation. A number stays whole.

    What matches the pattern `unclear`, and any broken-off word such as `wh-`, becomes <UNK>.
    """
    words = []
    for index, stretch in enumerate(re.split(unclear, text, flags=re.I) if unclear else [text]):
        if index:
            words.append(UNCLEAR)
        untagged = re.sub(r"<[^<>]*>|\[[^\[\]]*\]", " ", stretch.replace("\u2019", "'"))
        for word in split_words(_SEPARATOR.sub(" ", untagged).upper()):
            if any(map(str.isalnum, word)):
                words.append(UNCLEAR if "-" in (word[0], word[-1]) else word)
    return words


def has_words(words: Sequence[str]) -> bool:
    """Tell whether a cleaned transcript has anything that can be scored."""
    return any(word != UNCLEAR for word in words)


def _ranked_speakers(
    utterances: Sequence[Utterance], order: Callable[[Utterance], tuple[object, ...]]
) -> list[str]:
    ranks = {utterance.speaker: (*order(utterance), utterance.speaker) for utterance in utterances}
    return sorted(ranks, key=ranks.__getitem__)


def split_by_speaker(
    utterances: Sequence[Utterance], order: Callable[[Utterance], tuple[object, ...]]
) -> dict[str, list[Utterance]]:
    """Deal the speakers to train, dev and test, 70:10:20, with nothing left to chance.

    Speakers are sorted by `order` first, so that each set gets its share of every age or grade.
    """
    speakers = _ranked_speakers(utterances, order)
    turns = {speaker: _TURNS[index % len(_TURNS)] for index, speaker in enumerate(speakers)}
    return {name: [u for u in utterances if turns[u.speaker] == name] for name in SET_NAMES}


def folds_by_speaker(
    utterances: Sequence[Utterance], order: Callable[[Utterance], tuple[object, ...]], count: int
) -> list[dict[str, list[Utterance]]]:
    """Return the train and test sets of `count` folds. Speakers, sorted by `order`, are tested in turn."""
    turns = {speaker: index % count for index, speaker in enumerate(_ranked_speakers(utterances, order))}
    return [
        {
            "train": [u for u in utterances if turns[u.speaker] != fold],
            "test": [u for u in utterances if turns[u.speaker] == fold],
        }
        for fold in range(count)
    ]


def write_corpus(
    corpus: Path, data: Path, splits: Mapping[str, Sequence[Utterance]], options: LanguageOptions
) -> None:
    """Write the sets children, children_dev and children_test, with the lexicon and grammars."""
    for name in ("train", "test"):
        if not splits[name]:
            raise StepsError(f"{corpus}: has no usable speech for the {name} set")
    found = {}
    for split, name in SET_NAMES.items():
        if sets.write_optional_set(data / name, splits[split]):
            found[name] = splits[split]
        unclear = sum(UNCLEAR in (utterance.words or ()) for utterance in splits[split])
        if unclear:
            log.info("  %s: %d utterances have speech that is no word, written %s", name, unclear, UNCLEAR)
    lexicon = Path(options.lexicon) if options.lexicon else None
    arpa = Path(options.arpa) if options.arpa else None
    language.write_language(data, found, SET_NAMES["train"], lexicon, arpa, options, only_needed_words=True)
