"""pocketsphinx, with its own English model and settings, held to a test set's grammar."""

import logging
from collections.abc import Collection
from pathlib import Path

import numpy as np

from steps_py.acoustic.graph.grammar import SINGLE_WORD, WORD_LOOP
from steps_py.errors import StepsError, some
from steps_py.io.arpa import END, START, load_arpa
from steps_py.io.atomic import write_text
from steps_py.io.text import read_text, split_words, write_lines
from steps_py.text.lexicon import read_pronunciations
from steps_py.text.spelling import is_noise_tag

log = logging.getLogger(__name__)
Pronunciations = dict[str, list[str]]  # a word in lower case -> each way to say it, as phones with spaces


def _pronunciations(lexicon: str) -> Pronunciations:
    """Return pocketsphinx's dictionary. A word in the user's `lexicon` gets only the user's entries."""
    import pocketsphinx

    built_in: Pronunciations = {}
    for line in Path(pocketsphinx.Config()["dict"]).read_text(encoding="utf-8").splitlines():
        word, _, phones = line.partition(" ")
        built_in.setdefault(word.partition("(")[0], []).append(phones)
    if not lexicon:
        return built_in
    known_phones = {phone for ways in built_in.values() for phone in ways[0].split()}
    given: Pronunciations = {}
    for word, stressed in read_pronunciations(Path(lexicon)):
        unstressed = [phone.upper().rstrip("012") for phone in stressed]
        if foreign := sorted(set(unstressed) - known_phones):
            raise StepsError(f"{lexicon}: '{word}' has phones that pocketsphinx lacks: {some(foreign)}")
        given.setdefault(word.casefold(), []).append(" ".join(unstressed))
    return built_in | given


def _write_dictionary(words: Collection[str], ways: Pronunciations, path: Path) -> dict[str, str]:
    """Write a dictionary of those `words` that can be said, and return the token that stands for each.

    Tokens are w1, w2 ..., so no word of a user's can be taken for the syntax of a grammar.
    """
    sayable = sorted(word for word in words if word.casefold() in ways)
    tokens = {word: f"w{number}" for number, word in enumerate(sayable, 1)}
    lines = []
    for word, token in tokens.items():
        for number, phones in enumerate(dict.fromkeys(ways[word.casefold()]), 1):
            lines.append(f"{token} {phones}" if number == 1 else f"{token}({number}) {phones}")
    write_lines(path, lines)
    return tokens


def _write_word_list(grammar: Path, ways: Pronunciations, folder: Path) -> dict[str, str]:
    words = set(split_words(read_text(grammar)))
    if not words:
        raise StepsError(f"{grammar}: lists no words")
    tokens = _write_dictionary(words, ways, folder / "dict")
    if absent := sorted(words - tokens.keys()):
        raise StepsError(
            f"{grammar}: pocketsphinx cannot say {some(absent)}; "
            "name a lexicon in ARPAbet with the setting `pronunciations`"
        )
    repeat = "+" if grammar.name == WORD_LOOP else ""
    rule = f"public <words> = ( {' | '.join(tokens.values())} ){repeat};"
    write_lines(folder / "jsgf", ["#JSGF V1.0;", "grammar words;", rule])
    return tokens


def _write_ngrams(grammar: Path, ways: Pronunciations, folder: Path) -> dict[str, str]:
    model = load_arpa(grammar)
    words = {word for word in model.unigrams if word not in (START, END) and not is_noise_tag(word)}
    tokens = _write_dictionary(words, ways, folder / "dict")
    absent = sorted(words - tokens.keys())
    if 2 * len(absent) >= len(words):
        raise StepsError(
            f"{grammar}: pocketsphinx cannot say {len(absent)} of its {len(words)} words, such as "
            f"{some(absent, 3)}; name a lexicon in ARPAbet with the setting `pronunciations`"
        )
    if absent:
        log.warning(
            "%s: pocketsphinx cannot say %d words, so cannot recognize them (see `pronunciations`): %s",
            grammar,
            len(absent),
            some(absent, 5),
        )
    write_text(folder / "lm", model.respelt(tokens | {START: START, END: END}).text())
    return tokens


def write_grammar(grammar: Path, lexicon: str, folder: Path) -> None:
    """Write a test set's grammar in `folder` for `Sphinx`: `dict`, `words`, and `jsgf` or `lm`."""
    write = _write_word_list if grammar.name in (SINGLE_WORD, WORD_LOOP) else _write_ngrams
    tokens = write(grammar, _pronunciations(lexicon), folder)
    write_text(folder / "words", "".join(f"{token} {word}\n" for word, token in tokens.items()))


class Sphinx:
    """Turns 16 kHz samples into words. `folder` is from `write_grammar`; None is for its own n-gram."""

    def __init__(self, folder: Path | None) -> None:
        import pocketsphinx

        files = {}
        self._words = {}
        if folder is not None:
            files = {name: str(folder / name) for name in ("dict", "jsgf", "lm") if (folder / name).exists()}
            lines = (folder / "words").read_text(encoding="utf-8").split("\n")[:-1]
            self._words = dict(line.split(" ", 1) for line in lines)
        try:
            self._decoder = pocketsphinx.Decoder(loglevel="FATAL", **files)
        except RuntimeError as error:
            raise StepsError(f"pocketsphinx cannot load its model or the grammar: {error}") from None

    def __call__(self, samples: np.ndarray) -> str:
        """Return the words in one utterance, whose samples are on the 16-bit scale."""
        # It would carry its noise estimate along, and a result would depend on the order of the files.
        self._decoder.reinit_feat()
        self._decoder.start_utt()
        self._decoder.process_raw(np.round(samples).astype(np.int16).tobytes(), full_utt=True)
        self._decoder.end_utt()
        best = self._decoder.hyp()
        tokens = best.hypstr.split() if best else []
        return " ".join(self._words.get(token, token) for token in tokens)
