"""A lexicon with its silence phones: what Kaldi keeps in a dictionary directory."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

from steps_py.io.text import write_lines
from steps_py.text.lexicon import Entry, Lexicon, lexicon_lines, read_pronunciations, words_of
from steps_py.text.spelling import UNKNOWN

log = logging.getLogger(__name__)

SILENCE = "SIL"
SHORT_PAUSE = "SP"
NOISE = "SPN"
_NON_SPEECH = re.compile(r"SPN|NSN|sil|spn|nsn|\+.+\+")  # the last is Sphinx's form for a filler


def without_closing_pauses(lexicon: Lexicon) -> Lexicon:
    """Drop the `sp` or `sil` with which HTK's dictionaries end their words.

    Our graphs allow a pause after every word. Left in, it would be a phone that every word must have.
    """
    closed = {(word, phones) for word, phones in lexicon if len(phones) > 1 and phones[-1] in ("sp", "sil")}
    if 2 * len(closed) < sum(len(phones) > 1 for _, phones in lexicon) or not closed:
        return lexicon
    log.info("  the pause that ends %d pronunciations is made optional", len(closed))
    opened: Lexicon = {}
    for (word, phones), probability in lexicon.items():
        entry = (word, phones[:-1] if (word, phones) in closed else phones)
        opened[entry] = max(probability, opened.get(entry, 0))
    return opened


@dataclass(frozen=True)
class Dictionary:
    """A lexicon with its silence phones; the first of them is the optional silence."""

    lexicon: Lexicon
    silence: list[str]

    @staticmethod
    def from_lexicon(path: Path, short_pause: bool = False) -> "Dictionary":
        """Read a lexicon, add the unknown word, and find the phones that are not speech.

        With `short_pause` the silence phones include SP, for `tie_short_pause`.
        """
        lexicon = without_closing_pauses(read_pronunciations(path))
        if UNKNOWN not in words_of(lexicon):
            whole_words = all(len(phones) == 1 for _, phones in lexicon)
            lexicon[UNKNOWN, (SILENCE if whole_words else NOISE,)] = 1.0
        used = {phone for _, phones in lexicon for phone in phones}
        pauses = [SILENCE, SHORT_PAUSE] if short_pause else [SILENCE]
        return Dictionary(lexicon, [*pauses, *sorted(filter(_NON_SPEECH.fullmatch, used))])

    @property
    def entries(self) -> list[Entry]:
        """Each word and pronunciation, sorted."""
        return sorted(self.lexicon)

    @property
    def speech(self) -> list[str]:
        """The phones that are not silence or noise, sorted."""
        return sorted({phone for _, phones in self.lexicon for phone in phones} - set(self.silence))

    def save(self, folder: Path) -> None:
        """Write the input of utils/prepare_lang.sh."""
        write_lines(folder / "lexicon.txt", lexicon_lines(self.lexicon, probabilities=False))
        write_lines(folder / "lexiconp.txt", lexicon_lines(self.lexicon, probabilities=True))
        write_lines(folder / "silence_phones.txt", self.silence)
        write_lines(folder / "optional_silence.txt", self.silence[:1])
        write_lines(folder / "nonsilence_phones.txt", self.speech)
        write_lines(folder / "extra_questions.txt", [" ".join(self.silence)])
