"""The lexicon and the grammars of a corpus whose words are not known beforehand."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from steps_py.acoustic.graph import grammar
from steps_py.corpora import sets
from steps_py.io.outputs import require_apart
from steps_py.options import option
from steps_py.sources.utterances import Utterance
from steps_py.text.lexicon import Lexicon, read_pronunciations, words_of
from steps_py.text.spelling import Speller, TextOptions, fold_words, is_noise_tag

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LanguageOptions(TextOptions):
    """Where a recipe's lexicon and grammar come from."""

    lexicon: str = option("", "pronunciations, such as CMUdict; without them, words are spelt in letters")
    arpa: str = option("", "a language model; without one, --grammar")
    grammar: Literal["bigram", "word_loop", "single_word"] = option("bigram", "made from the training text")


def spelt_in_letters(
    sentences: Iterable[Sequence[str]], more_words: Iterable[str], options: TextOptions
) -> Lexicon:
    """Return a lexicon in which each word's phones are its letters.

    Where case is folded, a word has one entry: that of `more_words`, or else its commonest spelling.
    """
    keeping_case = replace(options, fold_case=False)
    counts = Counter(word for words in sentences for word in fold_words(words, keeping_case))
    extra = sorted(word for word in more_words if not is_noise_tag(word))
    spellings = {
        word.casefold() if options.fold_case else word: word for word, _ in reversed(counts.most_common())
    }
    covered = {word.casefold() if options.fold_case else word for word in extra}
    words = extra + [word for key, word in spellings.items() if key not in covered]
    entries = ((word, tuple(filter(str.isalnum, word.lower()))) for word in sorted(words))
    return {(word, letters): 1.0 for word, letters in entries if letters}


def write_language(
    data: Path,
    found: Mapping[str, Sequence[Utterance]],
    train: str,
    lexicon_path: Path | None,
    arpa: Path | None,
    options: LanguageOptions,
    *,
    only_needed_words: bool = False,
) -> None:
    """Write data/local/lexicon.txt, and a grammar for each set of `found` other than `train`.

    Reports each set's out-of-vocabulary rate, and stops if it is absurd. No grammar sees a test set's
    text. With `only_needed_words`, words of neither the training text nor `arpa` are left out.
    """
    grammars = [data / name / kind for name in found.keys() - {train} for kind in grammar.GRAMMAR_FILES]
    require_apart([data / "local/lexicon.txt", *grammars], [lexicon_path, arpa])
    training_text = [utterance.words or () for utterance in found[train]]
    model_words = grammar.arpa_words(arpa) if arpa else set()
    if lexicon_path:
        lexicon = read_pronunciations(lexicon_path)
    else:
        log.info("  no lexicon is given, so words are spelt in letters")
        lexicon = spelt_in_letters(training_text, model_words, options)
    speller = Speller(words_of(lexicon), options)
    if only_needed_words:
        needed = {word for words in [*training_text, sorted(model_words)] for word in speller.spell(words)}
        lexicon = {
            entry: probability for entry, probability in lexicon.items() if entry[0] in needed
        } or lexicon
        speller = Speller(words_of(lexicon), options)
    vocabulary = set(words_of(lexicon))
    for name, utterances in found.items():
        speller.check({utterance.key: utterance.words or () for utterance in utterances}, name)
    if arpa:
        grammar.check_arpa(arpa, vocabulary, options)
    sets.save_lexicon(data, lexicon)

    sentences = [speller.spell(words, keep_noises=False) for words in training_text]
    for name in sorted(found.keys() - {train}):
        if arpa:
            sets.copy_arpa(data / name, arpa)
        elif options.grammar == "bigram":
            sets.write_bigram(data / name, sentences, vocabulary)
        else:
            spoken = {word for words in sentences for word in words}
            sets.write_word_list(data / name, options.grammar, spoken & vocabulary)
