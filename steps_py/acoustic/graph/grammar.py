"""G.fst, from an ARPA file or a list of words; and n-gram training."""

import contextlib
import io
import logging
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.lang import Lang
from steps_py.errors import StepsError, failure_cause, some
from steps_py.io.arpa import END, START, Arpa, load_arpa
from steps_py.io.atomic import write_text
from steps_py.io.outputs import write_lone_output
from steps_py.io.text import read_text, split_words, write_lines
from steps_py.text.spelling import DEFAULT_RULE, Speller, TextOptions, is_noise_tag, with_one_spelling

log = logging.getLogger(__name__)

# A test set's data directory holds one of these.
ARPA = "lm.arpa"
WORD_LOOP = "word_loop"
SINGLE_WORD = "single_word"
GRAMMAR_FILES = (ARPA, ARPA + ".gz", WORD_LOOP, SINGLE_WORD)
_AS_WRITTEN = TextOptions(fold_case=False, fold_punctuation=False, noise_tags=False)
_ARPA_TO_FST = """
import sys, kaldilm
kaldilm.arpa2fst(*sys.argv[1:3], disambig_symbol="#0", read_symbol_table=sys.argv[3])
"""


def train_ngram(
    sentences: Iterable[Sequence[str]],
    vocabulary: Iterable[str] | None,
    order: int,
    path: Path,
    text_options: TextOptions | None = None,
) -> None:
    """Train a Kneser-Ney model on the sentences plus each word of the vocabulary once, and write it as ARPA.

    Words outside the vocabulary are left out; with no vocabulary, it is the words of the sentences. With
    `text_options` the sentences are first folded, and their out-of-vocabulary rate is checked.
    """
    from kaldingram.train import NgramCounts

    if not 2 <= order <= 6:
        raise StepsError(f"the n-gram order must be 2 to 6, not {order}")
    text = {f"sentence {number}": sentence for number, sentence in enumerate(sentences, 1)}
    rule = text_options or _AS_WRITTEN
    if vocabulary is None:
        vocabulary = {word for words in with_one_spelling(text, rule).values() for word in words}
    speller = Speller(vocabulary, rule)
    if not speller.vocabulary:
        raise StepsError(f"{path}: there are no words to make a language model of")
    if text_options:
        speller.check(text, f"the text for {path}")
    spelt = sorted(speller.spell(sentence, keep_noises=False) for sentence in text.values())
    counts = NgramCounts(order)
    for sentence in [*spelt, *([word] for word in sorted(speller.vocabulary))]:
        if kept := [word for word in sentence if word in speller.vocabulary]:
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
    write_lone_output(path, arpa.getvalue().encode())


def read_arpa(path: Path, encoding: str = "") -> str:
    """Return an ARPA file's model as plain, checked text that Kaldi can compile."""
    return load_arpa(path, encoding).text()


def arpa_words(path: Path, encoding: str = "") -> set[str]:
    """Return the vocabulary of an ARPA file, with its sentence marks and noise tags."""
    return set(load_arpa(path, encoding).unigrams)


def _lexicon_spelling(model: Arpa, speller: Speller, path: Path) -> dict[str, str]:
    """Map the model's words to the lexicon's, report how many have one, and stop if next to none has."""
    unigrams = model.unigrams
    marks = {word for word in unigrams if is_noise_tag(word)}
    words = {word: probability for word, probability in unigrams.items() if word not in marks}
    # Tags are not folded: <unk> would become our <UNK>, and the decoder would start to output it.
    spelling = {word: word for word in unigrams if word in speller.vocabulary or word in (START, END)}
    taken = set(spelling)
    doubles = []
    for word in sorted(words.keys() - spelling.keys(), key=lambda word: (-words[word], word)):
        found = speller.find(word)
        if found in taken:
            doubles.append(word)
        elif found:
            spelling[word] = found
            taken.add(found)
    if doubles:
        log.warning(
            "%s: %d words differ only in case from another, which alone is used; for a better model, "
            "fold the case of its text and train it again: %s",
            *(path, len(doubles), some(doubles)),
        )
    absent = sorted(words.keys() - spelling.keys() - set(doubles), key=lambda word: (-words[word], word))
    covered = len(words) - len(absent)
    word_share = 100 * covered / max(len(words), 1)
    total = sum(words.values())
    mass_share = max(100 - 100 * sum(words[word] for word in absent) / total, 0) if total else word_share
    summary = (
        f"{path}: the lexicon covers {covered} of the model's {len(words)} words ({word_share:.1f}%), "
        f"with {mass_share:.1f}% of their probability"
    )
    if folded := sum(word != found for word, found in spelling.items()):
        summary += f", {folded} of them after folding case"
    if not covered or max(word_share, mass_share) < speller.options.min_lm_coverage:
        has_other_case = any(map(Speller(speller.vocabulary).find, absent))
        way_out = "Use a lexicon and a model of one vocabulary, or lower --min-lm-coverage"
        raise StepsError(
            f"{summary}. The model has {some(absent, 3) or 'no words'}; "
            f"the lexicon has {speller.examples()}. "
            + ("They differ in case, and --fold-case is off" if has_other_case else way_out)
        )
    if absent:
        log.warning("%s. These are not in the lexicon and cannot be recognized: %s", summary, some(absent))
    else:
        log.info("  %s", summary)
    return spelling


def check_arpa(
    path: Path, vocabulary: Iterable[str], text_options: TextOptions = DEFAULT_RULE, encoding: str = ""
) -> None:
    """Report how much of an ARPA file's vocabulary a lexicon covers, and stop if it is next to nothing."""
    _lexicon_spelling(load_arpa(path, encoding), Speller(vocabulary, text_options), path)


def _compile_arpa(path: Path, lang: Lang, speller: Speller) -> Fst:
    model = load_arpa(path)
    model = model.respelt(_lexicon_spelling(model, speller, path))
    with tempfile.TemporaryDirectory() as name:
        files = [Path(name) / file for file in ("arpa", "G.fst", "words.txt")]
        write_text(files[0], model.text())
        write_lines(files[2], (f"{word} {number}" for word, number in lang.words.items()))
        # In its own process, because kaldilm aborts on input that it dislikes.
        done = subprocess.run(
            [sys.executable, "-c", _ARPA_TO_FST, *files], capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            raise StepsError(f"{path}: cannot compile it: {failure_cause(done.stderr, done.returncode)}")
        return Fst.load(files[1])


def _compile_word_list(path: Path, lang: Lang, speller: Speller) -> Fst:
    listed = split_words(read_text(path))
    words = sorted({word for written in listed for word in speller.spell_word(written)})
    if absent := [word for word in words if not lang.knows(word)]:
        raise StepsError(f"{path}: not in the lexicon: {some(absent)}")
    if not words:
        raise StepsError(f"{path}: lists no words")
    sources = (0, 1) if path.name == WORD_LOOP else (0,)
    cost = math.log(len(words))
    rows = [(source, 1, label, label, cost) for source in sources for label in lang.word_ids(words)]
    return Fst.from_rows(rows, {1: 0}).sorted_by("ilabel")


def compile_grammar(path: Path, lang: Lang, text_options: TextOptions = DEFAULT_RULE) -> Fst:
    """Compile a grammar file to G.fst over the words of `lang`, folding its case to theirs.

    A file named `word_loop` or `single_word` lists equally likely words; any other is ARPA.
    """
    speller = Speller(lang.words, text_options)
    if path.name in (WORD_LOOP, SINGLE_WORD):
        return _compile_word_list(path, lang, speller)
    return _compile_arpa(path, lang, speller)


def grammar_of(test_dir: Path) -> Path:
    """Return the one grammar file that a test set holds."""
    grammars = [test_dir / name for name in GRAMMAR_FILES if (test_dir / name).is_file()]
    if len(grammars) != 1:
        raise StepsError(f"{test_dir}: needs exactly one of {', '.join(GRAMMAR_FILES)}")
    return grammars[0]
