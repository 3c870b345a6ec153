"""Dictionary and lang directories."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from steps_py.acoustic.fst import Fst
from steps_py.acoustic.topology import left_to_right, silence_hmm, topology_text
from steps_py.errors import StepsError
from steps_py.io.atomic import write_text
from steps_py.io.text import numbered_lines, read_table, read_text, split_words, write_lines
from steps_py.options import Options, option

Entry = tuple[str, tuple[str, ...]]  # a word and one pronunciation
SILENCE, NOISE, UNKNOWN = "SIL", "SPN", "<UNK>"
RESERVED_WORDS = ("<eps>", "<s>", "</s>", "#0")
_POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}


@dataclass(frozen=True)
class LangOptions(Options):
    states: int = option(3, "states of a phone, or of a whole word", low=1, high=64)
    silence_states: int = option(5, "states of silence: 1, or 3 or more", low=1, high=64)
    word_position: bool = option(False, "mark phones as beginning, inside or ending a word")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.silence_states == 2:
            raise StepsError("--silence-states is 1, or 3 or more, as in Kaldi")


def read_lexicon(path: Path) -> list[Entry]:
    """`word phone ...` lines. A line that starts with # or ;;; is a comment."""
    entries = []
    for number, line in numbered_lines(read_text(path)):
        if line.startswith(("#", ";;;")):
            continue
        word, *phones = split_words(line)
        if not phones:
            raise StepsError(f"{path}:{number}: '{word}' has no pronunciation")
        if any(phone.startswith("#") or phone == "<eps>" or phone[-2:] in _POSITIONS for phone in phones):
            raise StepsError(
                f"{path}:{number}: a phone may not be <eps>, start with #, or end in _B, _E, _I or _S"
            )
        if word not in RESERVED_WORDS:  # some lexicons list the sentence marks; they are not words
            entries.append((word, tuple(phones)))
    if not entries:
        raise StepsError(f"{path}: has no words")
    return entries


def write_lexicon(path: Path, entries: Iterable[Entry]) -> None:
    write_lines(path, (" ".join([word, *phones]) for word, phones in sorted(set(entries))))


@dataclass(frozen=True)
class Dictionary:
    """A lexicon with its silence phones; the first of them is the optional silence."""

    entries: list[Entry]
    silence: list[str]

    @staticmethod
    def from_lexicon(path: Path) -> "Dictionary":
        entries = read_lexicon(path)
        if all(word != UNKNOWN for word, _ in entries):
            whole_words = all(len(phones) == 1 for _, phones in entries)
            entries.append((UNKNOWN, (SILENCE if whole_words else NOISE,)))
        used = {phone for _, phones in entries for phone in phones}
        return Dictionary(
            sorted(set(entries)), [SILENCE, *sorted(used & {NOISE, "NSN", "sil", "spn", "nsn"})]
        )

    @property
    def speech(self) -> list[str]:
        return sorted({phone for _, phones in self.entries for phone in phones} - set(self.silence))

    def save(self, folder: Path) -> None:
        """As the input of utils/prepare_lang.sh."""
        write_lexicon(folder / "lexicon.txt", self.entries)
        write_lines(folder / "silence_phones.txt", self.silence)
        write_lines(folder / "optional_silence.txt", self.silence[:1])
        write_lines(folder / "nonsilence_phones.txt", self.speech)
        write_lines(folder / "extra_questions.txt", [" ".join(self.silence)])


def _with_positions(phones: tuple[str, ...]) -> tuple[str, ...]:
    marks = ["_S"] if len(phones) == 1 else ["_B", *["_I"] * (len(phones) - 2), "_E"]
    return tuple(phone + mark for phone, mark in zip(phones, marks, strict=True))


def _disambiguated(entries: Sequence[Entry]) -> tuple[list[Entry], int]:
    """Append #1, #2 ... to homophones and to prefixes of other words. Also returns the highest used."""
    uses = Counter(phones for _, phones in entries)
    prefixes = {phones[:end] for phones in uses for end in range(1, len(phones))}
    seen: Counter[tuple[str, ...]] = Counter()
    marked = []
    for word, phones in entries:
        ambiguous = uses[phones] > 1 or phones in prefixes
        seen[phones] += ambiguous
        marked.append((word, (*phones, f"#{seen[phones]}") if ambiguous else phones))
    return marked, max(seen.values())


def _lexicon_fst(
    entries: Sequence[Entry], phones: Mapping[str, int], words: Mapping[str, int], after_silence: str = ""
) -> Fst:
    """Words in a loop, with silence at either end and between them half of the time."""
    loop, pause, paused, half = 1, 2, 3, math.log(2)
    rows = [(0, loop, 0, 0, half), (0, pause, 0, 0, half)]
    if after_silence:
        rows += [(pause, paused, phones[SILENCE], 0, 0), (paused, loop, phones[after_silence], 0, 0)]
        rows.append((loop, loop, phones["#0"], words["#0"], 0))
    else:
        rows.append((pause, loop, phones[SILENCE], 0, 0))
    free = 4 if after_silence else 3
    for word, (*leading, last) in entries:
        state, label = loop, words[word]
        for phone in leading:
            rows.append((state, free, phones[phone], label, 0))
            state, label, free = free, 0, free + 1
        rows += [(state, target, phones[last], label, half) for target in (loop, pause)]
    return Fst.from_rows(rows, {loop: 0}).sorted_by("olabel")


def write_lang(dictionary: Dictionary, options: LangOptions, folder: Path) -> None:
    """The files that utils/prepare_lang.sh makes."""
    marks = list(_POSITIONS) if options.word_position else [""]
    silence_marks = ["", *marks] if options.word_position else marks
    silence_sets = [[phone + mark for mark in silence_marks] for phone in dictionary.silence]
    speech_sets = [[phone + mark for mark in marks] for phone in dictionary.speech]
    silence, speech = ([phone for group in sets for phone in group] for sets in (silence_sets, speech_sets))
    entries = [(word, _with_positions(p) if options.word_position else p) for word, p in dictionary.entries]
    marked, highest = _disambiguated(entries)
    disambig = [f"#{number}" for number in range(highest + 2)]
    phones = {name: at for at, name in enumerate(["<eps>", *silence, *speech, *disambig])}
    words = {name: at for at, name in enumerate(["<eps>", *sorted(dict(entries)), "#0", "<s>", "</s>"])}
    write_lines(folder / "phones.txt", (f"{name} {at}" for name, at in phones.items()))
    write_lines(folder / "words.txt", (f"{name} {at}" for name, at in words.items()))
    write_lines(folder / "oov.txt", [UNKNOWN])
    write_lines(folder / "oov.int", [words[UNKNOWN]])

    def write_both(name: str, rows: Iterable[Sequence[str]], prefix: str = "") -> None:
        rows = list(rows)
        write_lines(folder / f"phones/{name}.txt", (prefix + " ".join(row) for row in rows))
        write_lines(
            folder / f"phones/{name}.int", (prefix + " ".join(str(phones[p]) for p in row) for row in rows)
        )

    lists = {"silence": silence, "nonsilence": speech, "context_indep": silence, "disambig": disambig}
    for name, members in (lists | {"optional_silence": [SILENCE]}).items():
        write_both(name, ([phone] for phone in members))
        write_lines(folder / f"phones/{name}.csl", [":".join(str(phones[phone]) for phone in members)])
    write_both("sets", silence_sets + speech_sets)
    write_both("roots", silence_sets + speech_sets, "shared split ")
    by_position = [*zip(*speech_sets, strict=True), *zip(*silence_sets, strict=True)]
    write_both("extra_questions", [silence, *(by_position if options.word_position else [])])
    aligned = sorted([*entries, ("<eps>", (SILENCE,))])
    write_lines(folder / "phones/align_lexicon.txt", (" ".join([w, w, *p]) for w, p in aligned))
    numbered = ([words[w], words[w], *(phones[phone] for phone in p)] for w, p in aligned)
    write_lines(folder / "phones/align_lexicon.int", (" ".join(map(str, row)) for row in numbered))
    write_lines(folder / "phones/wdisambig.txt", ["#0"])
    write_lines(folder / "phones/wdisambig_phones.int", [phones["#0"]])
    write_lines(folder / "phones/wdisambig_words.int", [words["#0"]])
    if options.word_position:
        kinds = {phone: _POSITIONS.get(phone[-2:], "nonword") for phone in silence + speech}
        write_lines(folder / "phones/word_boundary.txt", (f"{p} {kind}" for p, kind in kinds.items()))
        write_lines(folder / "phones/word_boundary.int", (f"{phones[p]} {kind}" for p, kind in kinds.items()))
    topology = {phones[phone]: left_to_right(options.states) for phone in speech}
    topology |= {phones[phone]: silence_hmm(options.silence_states) for phone in silence}
    write_text(folder / "topo", topology_text(topology))
    _lexicon_fst(entries, phones, words).save(folder / "L.fst")
    _lexicon_fst(marked, phones, words, disambig[-1]).save(folder / "L_disambig.fst")


class Lang:
    """Reads a lang directory, or the copies of its tables in a graph directory."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def words(self) -> dict[str, int]:
        return {word: int(number) for word, number in read_table(self.path / "words.txt").numbers().items()}

    def rows(self, name: str) -> list[list[str]]:
        return [line.split() for _, line in numbered_lines(read_text(self.path / name))]

    def int_rows(self, name: str) -> list[list[int]]:
        return [[int(word) for word in row] for row in self.rows(name)]

    def phone_list(self, name: str) -> list[int]:
        return [int(word) for word in read_text(self.path / f"phones/{name}.csl").replace(":", " ").split()]

    @cached_property
    def _oov(self) -> int:
        return self.int_rows("oov.int")[0][0]

    def word_ids(self, words: Iterable[str]) -> list[int]:
        return [self.words[word] if self.knows(word) else self._oov for word in words]

    def knows(self, word: str) -> bool:
        return word in self.words and word not in RESERVED_WORDS
