"""Lexicons in each toolkit's format."""

import random

import pytest

from steps_py.acoustic.graph.lang import read_lexicon
from steps_py.errors import StepsError
from steps_py.text.lexicon import LEAST_PROBABILITY, read_pronunciations, write_lexicon


@pytest.fixture
def read(tmp_path):
    """Read a lexicon's text, and return {"word phone ...": probability}."""

    def read_text(text):
        (tmp_path / "lexicon").write_text(text)
        lexicon = read_pronunciations(tmp_path / "lexicon")
        assert read_lexicon(tmp_path / "lexicon") == list(lexicon)
        return {" ".join([word, *phones]): chance for (word, phones), chance in lexicon.items()}

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        "to t uw\nto t ax\n",
        ";;; # a header\nto  t uw\nto(1)  t ax\n",
        "## Sphinx\nto t uw # stressed, old\nto(2) t ax #weak form\n<s> SIL\n</s> SIL\n",
        "to 1 t uw\nto 1.0\tt ax\n",
        "to\t1.0\t0.2\t1.31\t1\tt uw\nto\tt ax\n",
        "to [to] t uw\n'to' [] 1.0 t ax\nSENT-END [] sil\n!NULL\nSTART []\n",
        '"to" "[to]" "t" uw\n\\164o \\t \\141x\n',
        "Word\tPronunciation\nto\tt uw\nto\tt ax\n",
        "to t+uw t-uw\nto t+ax t-ax\n",
    ],
)
def test_every_format_gives_the_same_entries(read, text):
    assert read(text) == {"to t uw": 1, "to t ax": 1}


@pytest.mark.parametrize("written", [r'"\"QUOTE"', r"\"QUOTE", "'\"QUOTE'", r"\042QUOTE", '"QUOTE'])
def test_the_ways_to_write_a_quote_in_htk(read, written):
    assert read(f"{written} k w ow t\n") == {'"QUOTE k w ow t': 1}


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        ("\\'EM ax m\nA\\\\B ey\ncaf\\303\\251 k ey\n", ["'EM ax m", "A\\B ey", "café k ey"]),
        ("'em AH M\n'cause' K AH Z\n", ["'em AH M", "'cause' K AH Z"]),
        ("'n' AH N\nn EH N\n", ["'n' AH N", "n EH N"]),
        (
            "#SHARP-SIGN SH\n;SEMI-COLON S\n(PAREN P\n#had HH\n",
            ["#SHARP-SIGN SH", ";SEMI-COLON S", "(PAREN P"],
        ),
        ('"NEW YORK" [NEW YORK] n y\nNEW\\ AGE n a\n', ["NEW_YORK n y", "NEW_AGE n a"]),
        ("new\tn u\nnew york\tn u j\nyou j\tu\nyes\tj\n", ["new n u", "new_york n u j", "you j u", "yes j"]),
        ('red r\\ "E d\nlearn 5 3 n\nhull h V 5 @\n', ['red r\\ "E d', "learn 5 3 n", "hull h V 5 @"]),
        ("1 1\n10 10\n2nd 2 n d\n[cough] [cough]\n", ["1 1", "10 10", "2nd 2 n d", "[cough] [cough]"]),
        ("1 1 W AH N\n++UH++ +UH+\nthe dh ax-h\n", ["1 W AH N", "++UH++ +UH+", "the dh ax-h"]),
        ("bit b+ih b-ih+t ih-t sp\n", ["bit b ih t sp"]),
    ],
)
def test_unusual_words_and_phones(read, text, entries):
    assert list(read(text)) == entries


def test_probabilities(read, caplog):
    found = read("a 0.25 x\na .5 x\na y\nb [B] 2e-1 x\nc 0,5 x\nd 0.0 x\ne 0.9 0.1 1.5 0.8 x\n")
    assert found == {"a x": 0.5, "a y": 1, "b x": 0.2, "c x": 0.5, "d x": LEAST_PROBABILITY, "e x": 0.9}
    assert "probability 0" in caplog.text


def test_an_output_symbol_that_is_not_used_is_reported(read, caplog):
    assert read("dog [woof] d ao g\n") == {"dog d ao g": 1}
    assert "output symbol" in caplog.text and "dog" in caplog.text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("had", "no pronunciation"),
        ("had 0.5", "no pronunciation"),
        ("had [HAD]", "no pronunciation"),
        ("had 523 HH AE D", "not between 0 and 1"),
        ("had 2 HH AE D", "not between 0 and 1"),
        ("had -0.7 HH AE D", "not between 0 and 1"),
        ("had HH AE D 0.5", "among the phones"),
        ("had HH AE D 1", "among the phones"),
        ("had 1 1 1 1 1 HH AE D", "among the phones"),
        ("had HH_B AE_I D_E", "may not"),
        ("heehee HH IY # HH IY", "may not"),
    ],
)
def test_a_refusal_names_the_line_and_the_cause(read, line, cause):
    with pytest.raises(StepsError, match=f"lexicon:2: .*{cause}"):
        read(f"heed HH IY D\n{line}\n")


@pytest.mark.parametrize("row", ["had,HH AE D", "had;0.5;HH AE D", '"had","HH AE D"', '"had"\t"HH AE D"'])
def test_csv_is_refused(read, row):
    with pytest.raises(StepsError, match="lexicon:1: this looks like CSV"):
        read(row)


def random_lexicon(rng, letters, phones):
    lexicon = {}
    for _ in range(rng.randint(1, 12)):
        word = "".join(rng.choices(letters, k=rng.randint(1, 5)))
        lexicon[word, tuple(rng.choices(phones, k=rng.randint(1, 4)))] = rng.choice([1.0, 0.5, 0.03, 2e-5])
    return lexicon


def in_htk(name, rng):
    escaped = "".join(f"\\{letter}" if letter in "'\"\\" else letter for letter in name)
    octal = "".join(f"\\{byte:03o}" for byte in name.encode())
    return rng.choice([escaped, octal, f'"{escaped}"'])


STYLES = {
    "kaldi": lambda word, p, phones, rng: f"{word} {p} {phones}",
    "mfa": lambda word, p, phones, rng: f"{word}\t{p}\t0.08\t2.17\t1.0\t{phones}",
    "cmu": lambda word, p, phones, rng: f";;; note\n{word}({rng.randint(1, 12)})  {p} {phones} # a name",
    "htk": lambda word, p, phones, rng: f"{in_htk(word, rng)}   [{word}] {p if p < 1 else ''} {phones}",
}


@pytest.mark.parametrize("style", STYLES)
def test_random_lexicons_are_read_as_written(tmp_path, style):
    rng = random.Random(0)
    for _ in range(100):
        lexicon = random_lexicon(
            rng, "abé你-.7" + "'" * (style == "htk"), ["AA1", "t", "i\u02d0", "r\\", "@"]
        )
        lines = [STYLES[style](word, p, " ".join(phones), rng) for (word, phones), p in lexicon.items()]
        (tmp_path / "lexicon").write_text(rng.choice(["\n", "\r\n", " \n\n"]).join(lines))
        assert read_pronunciations(tmp_path / "lexicon") == lexicon


def test_what_we_write_is_read_back_unchanged(tmp_path):
    rng = random.Random(1)
    for _ in range(300):
        lexicon = random_lexicon(
            rng, "a,#;'\"\\(2)[]", ["a", "1", "9", "0.5", "r\\", '"a', "[x]", "b+c", ";;"]
        )
        write_lexicon(tmp_path / "lexicon", lexicon)
        assert read_pronunciations(tmp_path / "lexicon") == lexicon


def test_an_ordinary_lexicon_is_written_in_kaldis_form(tmp_path):
    write_lexicon(tmp_path / "plain", [("b", ("y",)), ("a", ("x", "y"))])
    write_lexicon(tmp_path / "weighted", {("b", ("y",)): 1, ("a", ("x", "y")): 0.5})
    assert (tmp_path / "plain").read_text() == "a x y\nb y\n"
    assert (tmp_path / "weighted").read_text() == "a 0.5 x y\nb 1.0 y\n"


def test_random_text_is_read_or_refused_and_no_fraction_becomes_a_phone(tmp_path):
    rng = random.Random(2)
    pieces = [
        "a",
        "B",
        "0.5",
        "1",
        "7",
        "[",
        "]",
        "[]",
        "'",
        '"',
        "\\",
        "\\377",
        "#",
        "(2)",
        " ",
        " ",
        "\t",
        "\n",
    ]
    accepted = 0
    for _ in range(1000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 12)))
        (tmp_path / "lexicon").write_text(text)
        try:
            lexicon = read_pronunciations(tmp_path / "lexicon")
        except StepsError as error:
            assert "lexicon" in str(error)
            continue
        accepted += 1
        for (word, phones), probability in lexicon.items():
            assert all(name.split() == [name] for name in (word, *phones))
            assert "0.5" not in phones or word == "0.5" or "\\" in text
            assert 0 < probability <= 1
    assert accepted > 100
