"""Lang directories for a trained model, with other words than it was trained with."""

import logging
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from steps_py.acoustic.graph.dictionary import without_closing_pauses
from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.lang import UNKNOWN, WORD_BOUNDARY_FILES, Lang, write_words
from steps_py.acoustic.graph.lexicon_fst import POSITIONS, read_lexicon_fst, with_positions
from steps_py.errors import StepsError, located, some
from steps_py.io.atomic import copy_files
from steps_py.io.outputs import staged_dir
from steps_py.io.text import numbered_lines, read_text, write_lines
from steps_py.text.lexicon import Lexicon, read_pronunciations, words_of
from steps_py.text.phone_names import Phones, PhoneSet, is_x_sampa
from steps_py.text.pronouncer import SpokenWord, Vocabulary
from steps_py.text.spelling import DEFAULT_RULE, Speller, TextOptions, without_marks

log = logging.getLogger(__name__)


def plain_phone_names(lang: Lang) -> dict[int, str]:
    """Return each phone's name by its number, without the mark of its place in a word, if it has one."""
    has_marks = (lang.path / "phones/word_boundary.int").exists()
    return {
        number: name[:-2] if has_marks and name[-2:] in POSITIONS else name
        for name, number in lang.phones.items()
    }


def _as_in_lang(phones: Phones, lang: Lang) -> Phones:
    """Add the marks of word position, if the lang directory has them."""
    marked = with_positions(phones)
    return marked if marked[0] in lang.phones else phones


def read_vocabulary(lang: Lang) -> Vocabulary:
    """Return the words and phones of a lang directory."""
    phone_names = plain_phone_names(lang)
    word_names = {number: name for name, number in lang.words.items()}
    words: dict[str, list[Phones]] = {}
    for word, _, *phones in lang.int_rows("phones/align_lexicon.int"):
        words.setdefault(word_names[word], []).append(tuple(phone_names[phone] for phone in phones))
    uses = Counter(phone for ways in words.values() for phones in ways for phone in phones)
    speech, silences = ({phone_names[n] for n in lang.phone_list(kind)} for kind in ("nonsilence", "silence"))
    return Vocabulary(words, PhoneSet(Counter({phone: uses[phone] for phone in speech}), silences))


def _first_lines(path: Path) -> dict[tuple[str, str], int]:
    """Return the first line of a lexicon on which each word stands with each phone, for a message."""
    lines: dict[tuple[str, str], int] = {}
    for number, line in numbered_lines(read_text(path)):
        word, *phones = line.split()
        for phone in phones:
            lines.setdefault((without_marks(word), phone), number)
    return lines


def _in_own_phones(lexicon: Lexicon, own: PhoneSet, path: Path) -> Lexicon:
    """Return a user's lexicon with its phones named as the model names them."""
    x_sampa = is_x_sampa({phone for _, phones in lexicon for phone in phones})
    respelt: Lexicon = {}
    changes = []
    foreign: dict[str, str] = {}  # each phone that the model lacks, with a word that has it
    for (word, written), probability in lexicon.items():
        phones = own.respelt(written, x_sampa)
        if phones is None:
            lacking = [phone for phone in written if not own.respelt((phone,), x_sampa)]
            # If each can be read alone, the entry mixes two alphabets.
            foreign |= dict.fromkeys(lacking or set(written) - own.names, word)
            continue
        respelt[word, phones] = max(probability, respelt.get((word, phones), 0))
        if phones != written:
            changes.append(f"'{word}' as {' '.join(phones)}")
    if foreign:
        lines = _first_lines(path)
        listing = some(
            f"{phone} (in '{word}')" + (f" on line {lines[word, phone]}" if (word, phone) in lines else "")
            for phone, word in sorted(foreign.items())
        )
        raise StepsError(
            f"{path}: the model does not have these phones: {listing}. "
            f"Its phones are {some(sorted(own.names), 200)}"
        )
    if changes:
        log.info("%s: %d entries are read in the model's phones: %s", path, len(changes), some(changes, 3))
    return respelt


def _copy_lang(lang_dir: Path, out: Path, without: Iterable[str] = ()) -> None:
    files = {str(path.relative_to(lang_dir)) for path in (*lang_dir.glob("*"), *lang_dir.glob("phones/*"))}
    copy_files(lang_dir, out, *files.difference(without))


def extend_lang(
    lang_dir: Path, lexicon_path: Path, out: Path, text_options: TextOptions = DEFAULT_RULE
) -> list[str]:
    """Write to `out` a copy of a lang directory with the entries of a lexicon added. Returns the new words.

    Phones and old words keep their numbers, so the same model and G.fst serve. A word that is there
    already, perhaps in another case, keeps its pronunciations and gains the new ones.
    """
    lang = Lang(lang_dir)
    old_fst = Fst.load(lang_dir / "L.fst")
    with located(lang_dir / "L.fst"):
        lexicon, pauses = read_lexicon_fst(old_fst, lang.phones, lang.words)
    added = without_closing_pauses(read_pronunciations(lexicon_path))
    added = _in_own_phones(added, read_vocabulary(lang).phones, lexicon_path)

    speller = Speller(lang.words, text_options)
    for (word, phones), probability in added.items():
        lexicon[speller.find(word) or word, _as_in_lang(phones, lang)] = probability
    new_words = sorted({word for word, _ in lexicon} - set(lang.words))
    first = max(lang.words.values()) + 1
    words = lang.words | {word: number for number, word in enumerate(new_words, first)}

    with staged_dir(out, "prepare-lang", "L.fst", (*WORD_BOUNDARY_FILES, "G.fst")) as staging:
        _copy_lang(lang_dir, staging)
        write_words(staging, lexicon, lang.phones, words, pauses)
    return new_words


def write_lang_of(words: Iterable[SpokenWord], lang: Lang, vocabulary: Vocabulary, out: Path) -> None:
    """Write to `out` a lang directory with the phones of `lang`, and only `words` and the unknown word.

    `vocabulary` is that of `lang`. Phones keep their numbers, so the same model serves; words do not.
    """
    old_names = {number: name for name, number in lang.words.items()}
    pause, unknown = old_names[0], old_names[lang.int_rows("oov.int")[0][0]]
    if unknown == pause or unknown not in vocabulary.words:
        raise StepsError(f"{lang.path}: is damaged: the word that oov.int names has no pronunciation")
    ways = {UNKNOWN: vocabulary.words[unknown]} | {word.name: word.pronunciations for word in words}
    lexicon = {(name, _as_in_lang(phones, lang)): 1.0 for name in sorted(ways) for phones in ways[name]}
    names = ["<eps>", *sorted(words_of(lexicon)), "#0", "<s>", "</s>"]
    numbers = {name: number for number, name in enumerate(names)}
    _copy_lang(lang.path, out, without=("G.fst", "L.fst", "L_disambig.fst"))
    write_words(out, lexicon, lang.phones, numbers, [phones[0] for phones in vocabulary.words[pause]])
    write_lines(out / "oov.txt", [UNKNOWN])
    write_lines(out / "oov.int", [numbers[UNKNOWN]])
