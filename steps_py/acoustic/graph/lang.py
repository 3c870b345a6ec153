"""Lang directories: writing the files that utils/prepare_lang.sh makes, and reading them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from steps_py.acoustic.graph.dictionary import NOISE, SILENCE, Dictionary
from steps_py.acoustic.graph.lexicon_fst import POSITIONS, disambiguated, lexicon_fst, with_positions
from steps_py.acoustic.model.topology import left_to_right, silence_hmm, topology_text
from steps_py.errors import StepsError
from steps_py.io.atomic import write_text
from steps_py.io.text import numbered_lines, read_table, read_text, write_lines
from steps_py.options import Options, option
from steps_py.text.lexicon import Entry, Lexicon, read_pronunciations, words_of, write_lexicon
from steps_py.text.spelling import RESERVED_WORDS, UNKNOWN

__all__ = [
    "NOISE",
    "RESERVED_WORDS",
    "SILENCE",
    "UNKNOWN",
    "Dictionary",
    "Entry",
    "Lang",
    "LangOptions",
    "read_lexicon",
    "write_lang",
    "write_lexicon",
    "write_phone_table",
    "write_words",
]

WORD_BOUNDARY_FILES = ("phones/word_boundary.txt", "phones/word_boundary.int")  # only with word positions


@dataclass(frozen=True)
class LangOptions(Options):
    """The shape of the HMMs, and the phones that they stand for."""

    states: int = option(3, "states of a phone, or of a whole word", low=1, high=64)
    silence_states: int = option(5, "states of silence: 1, or 3 or more", low=1, high=64)
    word_position: bool = option(False, "mark phones as beginning, inside or ending a word")
    short_pause: bool = option(False, "also allow a one-state pause, tied to the middle state of silence")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.silence_states == 2:
            raise StepsError("--silence-states is 1, or 3 or more, as in Kaldi")


def read_lexicon(path: Path) -> list[Entry]:
    """Return each (word, phones) of a lexicon in any format. `read_pronunciations` adds the probabilities."""
    return list(read_pronunciations(path))


def write_phone_table(
    folder: Path, name: str, rows: Sequence[Sequence[str]], phones: Mapping[str, int], prefix: str = ""
) -> None:
    """Write rows of phones as phones/<name>.txt, and their numbers as .int, with `prefix` before each row."""
    write_lines(folder / f"phones/{name}.txt", (prefix + " ".join(row) for row in rows))
    numbered = (" ".join(str(phones[phone]) for phone in row) for row in rows)
    write_lines(folder / f"phones/{name}.int", (prefix + row for row in numbered))


def _write_phone_list(folder: Path, name: str, members: Sequence[str], phones: Mapping[str, int]) -> None:
    write_phone_table(folder, name, [[phone] for phone in members], phones)
    write_lines(folder / f"phones/{name}.csl", [":".join(str(phones[phone]) for phone in members)])


def write_words(
    folder: Path, lexicon: Lexicon, phones: Mapping[str, int], words: Mapping[str, int], pauses: Sequence[str]
) -> None:
    """Write the files of a lang directory that depend on its words, L.fst among them.

    `phones` numbers <eps> and the real phones; disambiguation symbols are numbered after them.
    `pauses` are the phones that may stand between words.
    """
    marked, disambig = disambiguated(lexicon)
    first = max(phones.values()) + 1
    phones = {**phones, **{symbol: number for number, symbol in enumerate(disambig, first)}}
    write_lines(folder / "phones.txt", (f"{name} {number}" for name, number in phones.items()))
    write_lines(folder / "words.txt", (f"{name} {number}" for name, number in words.items()))
    _write_phone_list(folder, "disambig", disambig, phones)
    write_lines(folder / "phones/wdisambig.txt", ["#0"])
    write_lines(folder / "phones/wdisambig_phones.int", [phones["#0"]])
    write_lines(folder / "phones/wdisambig_words.int", [words["#0"]])

    aligned = sorted([*lexicon, *(("<eps>", (pause,)) for pause in pauses)])
    named = ([word, word, *spoken] for word, spoken in aligned)
    numbered = ([words[word], words[word], *(phones[phone] for phone in spoken)] for word, spoken in aligned)
    write_lines(folder / "phones/align_lexicon.txt", (" ".join(row) for row in named))
    write_lines(folder / "phones/align_lexicon.int", (" ".join(map(str, row)) for row in numbered))

    lexicon_fst(lexicon, phones, words, pauses).save(folder / "L.fst")
    lexicon_fst(marked, phones, words, pauses, disambig[-1]).save(folder / "L_disambig.fst")


def _write_phones(dictionary: Dictionary, options: LangOptions, folder: Path) -> dict[str, int]:
    """Write the topology and the tables of phones, and return the number of each phone."""
    marks = list(POSITIONS) if options.word_position else [""]
    silence_marks = ["", *marks] if options.word_position else marks
    silence_sets = [[phone + mark for mark in silence_marks] for phone in dictionary.silence]
    speech_sets = [[phone + mark for mark in marks] for phone in dictionary.speech]
    silence = [phone for group in silence_sets for phone in group]
    speech = [phone for group in speech_sets for phone in group]
    phones = {name: number for number, name in enumerate(["<eps>", *silence, *speech])}

    _write_phone_list(folder, "silence", silence, phones)
    _write_phone_list(folder, "nonsilence", speech, phones)
    _write_phone_list(folder, "context_indep", silence, phones)
    _write_phone_list(folder, "optional_silence", [SILENCE], phones)
    write_phone_table(folder, "sets", silence_sets + speech_sets, phones)
    write_phone_table(folder, "roots", silence_sets + speech_sets, phones, "shared split ")
    questions: list[Sequence[str]] = [silence]
    if options.word_position:
        questions += [*zip(*speech_sets, strict=True), *zip(*silence_sets, strict=True)]
        kinds = {phone: POSITIONS.get(phone[-2:], "nonword") for phone in silence + speech}
        write_lines(folder / "phones/word_boundary.txt", (f"{p} {kind}" for p, kind in kinds.items()))
        write_lines(folder / "phones/word_boundary.int", (f"{phones[p]} {kind}" for p, kind in kinds.items()))
    write_phone_table(folder, "extra_questions", questions, phones)

    topology = {phones[phone]: left_to_right(options.states) for phone in speech}
    topology |= {phones[phone]: silence_hmm(options.silence_states) for phone in silence}
    write_text(folder / "topo", topology_text(topology))
    return phones


def write_lang(dictionary: Dictionary, options: LangOptions, folder: Path) -> None:
    """Write the files that utils/prepare_lang.sh makes. `tie_short_pause` comes after either."""
    phones = _write_phones(dictionary, options, folder)
    lexicon = dict(sorted(dictionary.lexicon.items()))
    if options.word_position:
        lexicon = {(word, with_positions(spoken)): chance for (word, spoken), chance in lexicon.items()}
    names = ["<eps>", *sorted(words_of(lexicon)), "#0", "<s>", "</s>"]
    words = {name: number for number, name in enumerate(names)}
    write_words(folder, lexicon, phones, words, [SILENCE])
    write_lines(folder / "oov.txt", [UNKNOWN])
    write_lines(folder / "oov.int", [words[UNKNOWN]])


class Lang:
    """Reads a lang directory, or the copies of its tables in a graph directory."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def words(self) -> dict[str, int]:
        """The number of each symbol of words.txt."""
        return {word: int(number) for word, number in read_table(self.path / "words.txt").numbers().items()}

    @cached_property
    def phones(self) -> dict[str, int]:
        """The number of <eps> and of each phone, without the disambiguation symbols."""
        return {name: int(number) for name, number in self.rows("phones.txt") if not name.startswith("#")}

    def rows(self, name: str) -> list[list[str]]:
        """Return the fields of each line of the file `name`."""
        return [line.split() for _, line in numbered_lines(read_text(self.path / name))]

    def int_rows(self, name: str) -> list[list[int]]:
        """Return the numbers on each line of the file `name`."""
        return [[int(word) for word in row] for row in self.rows(name)]

    def phone_list(self, name: str) -> list[int]:
        """Return the phone numbers in phones/<name>.csl, where `name` is "silence", say."""
        return [int(word) for word in read_text(self.path / f"phones/{name}.csl").replace(":", " ").split()]

    @cached_property
    def _oov(self) -> int:
        return self.int_rows("oov.int")[0][0]

    def word_ids(self, words: Iterable[str]) -> list[int]:
        """Return the number of each word, and that of the unknown word for any that is not listed."""
        return [self.words[word] if self.knows(word) else self._oov for word in words]

    def knows(self, word: str) -> bool:
        """Tell whether the lexicon has `word`, spelt exactly so."""
        return word in self.words and word not in RESERVED_WORDS
