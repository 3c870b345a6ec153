"""Lang directories and grammars: probabilities, added words and folded case."""

import math

import kaldifst
import pytest
from helpers import kaldi, stock_recipe, write

from steps_py.acoustic.graph.dictionary import Dictionary
from steps_py.acoustic.graph.extend_lang import extend_lang
from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.grammar import arpa_words, check_arpa, compile_grammar, train_ngram
from steps_py.acoustic.graph.lang import Lang, LangOptions, write_lang
from steps_py.errors import StepsError
from steps_py.text.spelling import TextOptions

LEXICON = "a 0.2 AH\na 1.0 EY\nto 0.5 T UW\ntwo 1.0 T UW\ntooth 0.9 T UW TH\n"
ARPA = (
    "\\data\\\nngram 1=5\nngram 2=1\n\\1-grams:\n-99 <s> -0.5\n-0.7 </s>\n-1 <unk>\n-0.3 TO -0.1\n-0.6 TWO\n"
    "\\2-grams:\n-0.2 TO TWO\n\\end\\\n"
)


def make_lang(folder, lexicon=LEXICON, **options):
    dictionary = Dictionary.from_lexicon(write(folder / "lexicon", lexicon))
    write_lang(dictionary, LangOptions(**options), folder / "lang")
    return Lang(folder / "lang")


def make_kaldi_lang(folder):
    Dictionary.from_lexicon(write(folder / "lexicon", LEXICON)).save(folder / "dict")
    kaldi("utils/prepare_lang.sh", "dict", "<UNK>", "tmp", "lang", cwd=stock_recipe(folder))
    return Lang(folder / "lang")


def best_cost(fst):
    best = Fst.from_kaldifst(kaldifst.shortest_path(fst))
    return best.arcs["weight"].sum() + best.finals.min()


def probability(lang, word, spoken):
    """Of the pronunciation in L.fst, without the two choices of no pause."""
    phones = kaldifst.make_linear_acceptor([lang.phones[phone] for phone in spoken.split()])
    lexicon = Fst.load(lang.path / "L.fst").sorted_by("olabel").to_kaldifst()
    word_only = kaldifst.compose(lexicon, kaldifst.make_linear_acceptor([lang.words[word]]))
    kaldifst.arcsort(word_only, "ilabel")
    return pytest.approx(4 * math.exp(-best_cost(kaldifst.compose(phones, word_only))), rel=1e-4)


def arcs_of(path):
    return sorted((*labels, round(cost, 4), end) for *labels, cost, end in Fst.load(path).arcs.tolist())


def test_pronunciation_probabilities_reach_the_lexicon_fst(tmp_path):
    lang = make_lang(tmp_path)
    assert probability(lang, "a", "AH") == 0.2
    assert probability(lang, "a", "EY") == 1
    assert probability(lang, "tooth", "T UW TH") == 0.9


@pytest.mark.kaldi
def test_kaldi_makes_the_same_transducers_and_accepts_added_words(tmp_path):
    ours = make_lang(tmp_path / "ours", word_position=True)
    theirs = make_kaldi_lang(tmp_path)
    assert probability(theirs, "to", "T_B UW_E") == 0.5
    for name in ("L.fst", "L_disambig.fst"):
        assert arcs_of(ours.path / name) == arcs_of(theirs.path / name)
    extend_lang(theirs.path, write(tmp_path / "more", "too T UW\n"), tmp_path / "extended")
    assert probability(Lang(tmp_path / "extended"), "to", "T_B UW_E") == 0.5
    kaldi("utils/validate_lang.pl", "extended", cwd=tmp_path)


def test_htks_closing_pauses_and_sphinxs_fillers_are_not_speech(tmp_path):
    lexicon = "A ah sp\nA ah sil\nTO [TO] t uw sp\nSENT-END [] sil\n++UH++ +UH+\n<sil> SIL\n"
    dictionary = Dictionary.from_lexicon(write(tmp_path / "lexicon", lexicon))
    assert dictionary.speech == ["ah", "t", "uw"]
    assert dictionary.silence == ["SIL", "+UH+", "SPN"]
    assert dictionary.entries[-2:] == [("A", ("ah",)), ("TO", ("t", "uw"))]


def test_added_words_leave_the_old_numbers_and_probabilities(tmp_path):
    old = make_lang(tmp_path)
    more = write(tmp_path / "more", "too T UW\nTO 0.3 T AH\neight EY T\n")
    assert extend_lang(old.path, more, tmp_path / "new") == ["eight", "too"]
    new = Lang(tmp_path / "new")
    assert new.phones == old.phones
    assert old.words.items() < new.words.items()
    assert probability(new, "to", "T UW") == 0.5
    assert probability(new, "to", "T AH") == 0.3
    assert probability(new, "eight", "EY T") == 1
    # Three homophones, between #0 and the symbol for silence.
    assert len(new.phone_list("disambig")) == 5
    with pytest.raises(StepsError, match=r"foreign: .*ZH1 \(in 'too'\) on line 2"):
        extend_lang(old.path, write(tmp_path / "foreign", "too T UW\ntoo(2) T ZH1\n"), tmp_path / "refused")
    assert not (tmp_path / "refused").exists()


@pytest.mark.parametrize("phones", ["T UW1", "t uw", "t \u02c8u\u02d0", "\u02c8tu\u02d0", "t u:"])
def test_added_words_may_spell_the_same_phones_otherwise(tmp_path, phones):
    old = make_lang(tmp_path)
    assert extend_lang(old.path, write(tmp_path / "more", f"too {phones}\n"), tmp_path / "new") == ["too"]
    assert probability(Lang(tmp_path / "new"), "too", "T UW") == 1


def test_a_language_model_in_another_case_gives_its_own_probabilities(tmp_path):
    lang = make_lang(tmp_path)
    grammar = compile_grammar(write(tmp_path / "lm", ARPA), lang)
    assert lang.words["<UNK>"] not in grammar.arcs["olabel"]
    sentence = kaldifst.make_linear_acceptor(lang.word_ids(["to", "two"]))
    cost = best_cost(kaldifst.compose(grammar.sorted_by("olabel").to_kaldifst(), sentence))
    assert cost == pytest.approx((0.5 + 0.3 + 0.2 + 0.7) * math.log(10), rel=1e-5)
    with pytest.raises(StepsError, match="differ in case"):
        compile_grammar(tmp_path / "lm", lang, TextOptions(fold_case=False))


def test_a_word_list_in_another_case(tmp_path):
    lang = make_lang(tmp_path)
    grammar = compile_grammar(write(tmp_path / "single_word", "To, TWO, to\n"), lang)
    assert grammar.arcs["olabel"].tolist() == lang.word_ids(["to", "two"])


def test_coverage_of_a_language_model(tmp_path, caplog):
    check_arpa(write(tmp_path / "lm", ARPA), ["to"])
    assert "covers 1 of the model's 2 words (50.0%), with 66.6% of their probability" in caplog.text
    others = "".join(f"-1 w{number}\n" for number in range(98))
    write(tmp_path / "big", ARPA.replace("1=5", "1=103").replace("-1 <unk>\n", f"-1 <unk>\n{others}"))
    with pytest.raises(StepsError, match=r"covers 2 of the model's 100 words .*--min-lm-coverage"):
        check_arpa(tmp_path / "big", ["to", "two"])
    check_arpa(tmp_path / "big", ["to", "two"], TextOptions(min_lm_coverage=0))


def test_an_ngram_is_trained_on_folded_text(tmp_path):
    clean = [["to", "a", "tooth"], ["two", "to"], ["a", "two", "to"]]
    written = [["To", "a", "<noise>", "tooth."], ["two,", "to"], ["a", "two", "to!"]]
    train_ngram(clean, ["a", "to", "two", "tooth"], 2, tmp_path / "clean")
    train_ngram(written, None, 2, tmp_path / "written", TextOptions())
    assert (tmp_path / "written").read_text() == (tmp_path / "clean").read_text()
    assert arpa_words(tmp_path / "written") == {"<s>", "</s>", "a", "to", "two", "tooth"}
