"""G.fst, from an ARPA file or a list of words; and n-gram training."""

import contextlib
import gzip
import io
import logging
import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from steps_py.acoustic.fst import Fst
from steps_py.acoustic.lang import Lang
from steps_py.errors import StepsError, some
from steps_py.io.atomic import write_text
from steps_py.io.text import decode, numbered_lines, read_text, split_words

log = logging.getLogger(__name__)

# A test set's data directory holds one of these.
ARPA, WORD_LOOP, SINGLE_WORD = "lm.arpa", "word_loop", "single_word"
GRAMMAR_FILES = (ARPA, ARPA + ".gz", WORD_LOOP, SINGLE_WORD)
_ARPA_TO_FST = """
import sys, kaldilm
kaldilm.arpa2fst(*sys.argv[1:3], disambig_symbol="#0", read_symbol_table=sys.argv[3])
"""


def train_ngram(
    sentences: Iterable[Sequence[str]], vocabulary: Iterable[str], order: int, path: Path
) -> None:
    """Kneser-Ney, on the sentences plus each word of the vocabulary once."""
    from kaldingram.train import NgramCounts

    if not 2 <= order <= 6:
        raise StepsError(f"the n-gram order must be 2 to 6, not {order}")
    counts, words = NgramCounts(order), sorted(set(vocabulary))
    known = set(words)
    for sentence in [*sorted(map(list, sentences)), *([word] for word in words)]:
        if kept := [word for word in sentence if word in known]:
            counts.add_raw_counts_from_line(" ".join(kept))
    arpa = io.StringIO()
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # its progress bars cannot be switched off
            counts.cal_discounting_constants()
            counts.cal_f()
            counts.cal_bow()
            counts.print_as_arpa(arpa)
    except (AssertionError, ZeroDivisionError, ValueError):
        raise StepsError("the text is too repetitive for Kneser-Ney discounting; use a word loop") from None
    write_text(path, arpa.getvalue())


def read_arpa(path: Path) -> str:
    """The text in plain form, checked, so that a mistake is reported with its line."""
    try:
        text = decode(gzip.decompress(path.read_bytes()), path) if path.suffix == ".gz" else read_text(path)
    except (EOFError, gzip.BadGzipFile):
        raise StepsError(f"{path}: truncated, or not gzipped") from None
    lines: list[str] = []
    order = 0
    for number, line in numbered_lines(text):
        fields = split_words(line)
        if heading := re.fullmatch(r"\\(\d+)-grams:", line):
            order = int(heading[1])
        elif line == "\\end\\":
            return "\n".join([*lines, line, ""])
        elif order and not (order < len(fields) <= order + 2 and re.fullmatch(r"[-+\d.eE]+|-inf", fields[0])):
            raise StepsError(f"{path}:{number}: expected a log probability and {order} words, found '{line}'")
        lines.append(" ".join(fields))
    raise StepsError(f"{path}: truncated, or not an ARPA file: it has no \\end\\ line")


def _unigrams(text: str) -> set[str]:
    section = re.search(r"^\\1-grams:\n(.*?)^\\", text, re.S | re.M)
    return {line.split()[1] for line in (section[1] if section else "").splitlines()}


def arpa_words(path: Path) -> set[str]:
    return _unigrams(read_arpa(path))


def _compile_arpa(path: Path, lang: Lang) -> Fst:
    text = read_arpa(path)
    words = _unigrams(text)
    if absent := sorted(words - set(lang.words)):
        log.warning(
            "%s: %d words are not in the lexicon and cannot be recognized: %s",
            path,
            len(absent),
            some(absent),
        )
    with tempfile.TemporaryDirectory() as folder:
        write_text(Path(folder) / "arpa", text)
        # In its own process, because kaldilm aborts on input that it dislikes.
        files = [f"{folder}/arpa", f"{folder}/G.fst", str(lang.path / "words.txt")]
        done = subprocess.run(
            [sys.executable, "-c", _ARPA_TO_FST, *files], capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            raise StepsError(f"{path}: cannot compile it: {done.stderr.strip()[-400:]}")
        return Fst.load(Path(folder) / "G.fst")


def compile_grammar(path: Path, lang: Lang) -> Fst:
    """A file named `word_loop` or `single_word` lists equally likely words; any other is ARPA."""
    if path.name not in (WORD_LOOP, SINGLE_WORD):
        return _compile_arpa(path, lang)
    words = sorted(set(split_words(read_text(path))))
    if absent := [word for word in words if not lang.knows(word)]:
        raise StepsError(f"{path}: not in the lexicon: {some(absent)}")
    if not words:
        raise StepsError(f"{path}: lists no words")
    sources, cost = (0, 1) if path.name == WORD_LOOP else (0,), math.log(len(words))
    rows = [(source, 1, label, label, cost) for source in sources for label in lang.word_ids(words)]
    return Fst.from_rows(rows, {1: 0}).sorted_by("ilabel")
