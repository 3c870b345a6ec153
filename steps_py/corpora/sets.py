"""Writing a corpus's sets, lexicon and grammars."""

import logging
import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from steps_py.acoustic.graph import grammar
from steps_py.acoustic.graph.lang import Entry, write_lexicon
from steps_py.errors import some
from steps_py.io.atomic import write_text
from steps_py.io.outputs import make_way, staged_file
from steps_py.io.text import write_lines
from steps_py.sources.ids import as_id as as_id
from steps_py.sources.utterances import Utterance as Utterance
from steps_py.sources.utterances import write_set as write_set

log = logging.getLogger(__name__)


def write_optional_set(folder: Path, utterances: Sequence[Utterance]) -> bool:
    """Write a set that this copy of the corpus may lack, and tell whether it has any utterances.

    If it has none, a set left by another copy is withdrawn.
    """
    if utterances:
        write_set(folder, utterances)
    elif (folder / "utt2spk").exists():
        make_way(folder / "utt2spk.withdrawn")
        os.replace(folder / "utt2spk", folder / "utt2spk.withdrawn")
    return bool(utterances)


def _new_grammar(folder: Path, name: str) -> AbstractContextManager[Path]:
    """A set has one grammar, so a new one puts those of other kinds out of date."""
    return staged_file(folder / name, "prepare", grammar.GRAMMAR_FILES)


def write_word_list(folder: Path, name: str, words: Iterable[str]) -> None:
    """Give a set the grammar `name`, word_loop or single_word, over `words`."""
    with _new_grammar(folder, name) as path:
        write_lines(path, sorted(set(words)))


def write_bigram(folder: Path, sentences: Iterable[Sequence[str]], vocabulary: Iterable[str]) -> None:
    """Give a set a bigram that is trained on `sentences` and has each word of `vocabulary`."""
    with _new_grammar(folder, grammar.ARPA) as path:
        grammar.train_ngram(sentences, vocabulary, 2, path)


def copy_arpa(folder: Path, arpa: Path) -> None:
    """Give a set the language model in an ARPA file, checked and in plain form."""
    with _new_grammar(folder, grammar.ARPA) as path:
        write_text(path, grammar.read_arpa(arpa))


def save_lexicon(data: Path, entries: Iterable[Entry]) -> None:
    """Write data/local/lexicon.txt."""
    with staged_file(data / "local/lexicon.txt", "prepare") as path:
        write_lexicon(path, entries)


def save_whole_words(data: Path, words: Iterable[str]) -> None:
    """Write a lexicon in which each word is its own unit."""
    save_lexicon(data, [(word, (word,)) for word in words])


def report_left_out(data: Path, name: str, items: Iterable[object], why: str) -> None:
    """List in data/local/<name> what a corpus holds but no set uses."""
    names = sorted(as_id(str(item)) for item in items)
    path = data / "local" / name
    with staged_file(path, "prepare") as new:
        if names:
            write_lines(new, names)
    if names:
        log.warning("%d %s; see %s: %s", len(names), why, path, some(names, 3))
