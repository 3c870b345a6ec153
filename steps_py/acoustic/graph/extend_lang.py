"""Adding a user's words to the lang directory of a trained model."""

from collections.abc import Iterable
from pathlib import Path

from steps_py.acoustic.graph.dictionary import without_closing_pauses
from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.lang import WORD_BOUNDARY_FILES, Lang, write_words
from steps_py.acoustic.graph.lexicon_fst import POSITIONS, read_lexicon_fst, with_positions
from steps_py.errors import StepsError, located, some
from steps_py.io.atomic import copy_files
from steps_py.io.outputs import staged_dir
from steps_py.text.lexicon import Entry, read_pronunciations
from steps_py.text.spelling import DEFAULT_RULE, Speller, TextOptions


def _require_known_phones(entries: Iterable[Entry], known: set[str]) -> None:
    users = {phone: word for word, phones in entries for phone in phones if phone not in known}
    if not users:
        return
    hint = ""
    if all(phone.rstrip("012") in known for phone in users):
        hint = "; remove the stress marks"
    elif all(phone.swapcase() in known for phone in users):
        hint = "; change their case"
    listing = some(f"{phone} (in '{word}')" for phone, word in sorted(users.items()))
    raise StepsError(
        f"the model does not have these phones: {listing}{hint}. Its phones are {some(sorted(known), 200)}"
    )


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
    marked = {phone[:-2] for phone in lang.phones if phone[-2:] in POSITIONS}
    added = without_closing_pauses(read_pronunciations(lexicon_path))
    with located(lexicon_path):
        _require_known_phones(added, marked or set(lang.phones) - {"<eps>"})

    speller = Speller(lang.words, text_options)
    for (word, phones), probability in added.items():
        lexicon[speller.find(word) or word, with_positions(phones) if marked else phones] = probability
    new_words = sorted({word for word, _ in lexicon} - set(lang.words))
    first = max(lang.words.values()) + 1
    words = lang.words | {word: number for number, word in enumerate(new_words, first)}

    files = [*lang_dir.glob("*"), *lang_dir.glob("phones/*")]
    with staged_dir(out, "prepare-lang", "L.fst", (*WORD_BOUNDARY_FILES, "G.fst")) as staging:
        copy_files(lang_dir, staging, *(str(path.relative_to(lang_dir)) for path in files))
        write_words(staging, lexicon, lang.phones, words, pauses)
    return new_words
