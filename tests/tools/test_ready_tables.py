"""The measurements behind the tables on a ready system, each on input whose answer is known."""

import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, data_dir, table, write

from steps_py.errors import StepsError
from steps_py.io.datadir import DataDir
from steps_py.jobs import Jobs
from steps_py.ready.expert_ratings import Marks, WordMarks
from steps_py.ready.rating_training import Example
from steps_py.study.results import score_decode
from steps_py.tools.doc_tables.ready import edges, judging, misreadings
from steps_py.tools.doc_tables.ready.folds import rated_by_other_folds
from steps_py.tools.doc_tables.ready.render import ReadyWriter
from steps_py.tools.doc_tables.ready.runs import Runs
from steps_py.tools.doc_tables.ready.spec import ReadyTable
from steps_py.tools.doc_tables.remake import pages_of_tables, remake_tables
from steps_py.tools.doc_tables.spec import Pages
from steps_py.transcribe.results import Phone, Transcript, Word

TABLES = """
pages = ["page.md"]
[ready.marks]
measure = "alignment"
system = "mono.zip"
rows = [
    { label = "right", set = "digits/men_test", figure = "marked" },
    { label = "wrong", set = "digits/men_test", figure = "marked", change = "unrelated", words = "changed" },
]
[ready.heard]
measure = "transcripts"
system = "auto.zip"
rows = [{ label = "auto", set = "digits/children", by = "transcribe" }]
"""
PAGE = "".join(f"<!-- table: {name} -->\nold\n<!-- end of table -->\n" for name in ("marks", "heard"))


def transcript(*words, **fields):
    return replace(Transcript("u", "s", "u", 0, 0, 9, words), **fields)


def cells(markdown, label):
    return next(line for line in markdown.splitlines() if line.startswith(f"| {label} |"))[2:-2].split(" | ")[
        1:
    ]


def test_word_edges_count_a_missing_word_as_two_misses(tmp_path):
    marks = write(tmp_path / "u.wrd", "1600 8000 she\n8000 12000 had\n12000 16000 it\n")
    words = [
        Word("She", 0.0, 0.05, "repeated"),
        Word("She", 0.125, 0.526),
        Word("had", 0.5, 0.5, "skipped"),
        Word("it", 0.74, 1.0),
    ]
    errors = edges.word_errors(marks, words)
    np.testing.assert_allclose(errors, [[0.025, 0.026], [np.inf, np.inf], [-0.01, 0]])
    assert edges.are_near(errors).tolist() == [True, False, False, False, True, True]
    with pytest.raises(StepsError, match=r"u\.wrd:2: expected"):
        edges.word_errors(write(marks, "0 1 a\nb\n"), words)


def test_vowel_edges_are_those_of_the_middle_phone(tmp_path):
    rows = "File Start End\nb01ae 100.0 300.0 1 2\nb01ih 100 300 1 2\nm01ae 1 2 1 2\n"
    data = DataDir(data_dir(tmp_path / "data/kids", {"b01ae": tmp_path / "corpus/kids/b01ae.wav"}))
    (tmp_path / "data/local").mkdir()
    with pytest.raises(StepsError, match=r"timedata\.dat: no such file"):
        edges.vowel_times_file(data)
    for place in ("data/local/unpacked/0", "corpus"):
        assert write(tmp_path / place / "timedata.dat", rows) == edges.vowel_times_file(data)
    phones = (Phone("HH", 0, 0.11, 1), Phone("AE", 0.11, 0.25, 1), Phone("D", 0.25, 0.4, 1))
    aligned = {"b01ae": transcript(Word("had", 0, 0.4, phones=phones)), "b01ih": transcript(problem="short")}
    errors = edges.vowel_errors(edges.vowel_times_file(data), aligned)
    np.testing.assert_allclose(errors, [[0.01, -0.05], [np.inf, np.inf]])


@pytest.mark.parametrize(
    ("word", "following", "expected"),
    [
        (
            "Cat,",
            "in",
            {"cut": "vowel", "cot": "vowel", "caught": "vowel", "bat": "consonant", "cats": "ending"},
        ),
        ("cot", "sits", {"cut": "vowel", "cat": "vowel"}),  # not caught; and sits would hide an s
        ("walk", "to", {"walks": "ending"}),
        ("walk", "", {"walks": "ending", "walked": "ending"}),
        ("it", "", {}),
        ("zzxq", "", {}),
    ],
)
def test_near_misses_are_one_audible_sound_away(word, following, expected):
    near = misreadings.NearMisses(["CAT", "cut", "cot", "caught", "bat", "but's", "at", "cast", "catty"])
    assert {other: kind for kind, other in near.of(word, following)} == expected


def test_one_word_of_each_transcript_is_changed():
    texts = {f"u{number}": ["The", "cat", "saw", "the", "cat."] for number in range(30)} | {"short": ["it"]}
    unrelated = misreadings.with_unrelated_words(texts)
    for key, words in texts.items():
        (at,) = unrelated.changed[key]
        assert unrelated.texts[key][at].lower().strip(".") != words[at].lower().strip(".")
        assert [n for n, word in enumerate(words) if word == unrelated.texts[key][n]] == unrelated.unchanged[
            key
        ]

    places = dict.fromkeys(texts, (0, 4)) | {"short": [0]}
    near = misreadings.with_near_misses(texts, misreadings.NearMisses(["cut", "bat"]), places)
    assert Counter(words[-1] for words in near.texts.values()) == {"cut": 10, "bat": 10, "cats": 10, "it": 1}
    assert (near.changed["u0"], near.unchanged["u0"], near.changed["short"]) == ([4], [0], [])
    assert texts["u0"][4] == "cat."


def test_marks_go_by_the_place_in_the_text():
    statuses = [("repeated", 0), ("ok", 0), ("extra", None), ("ok", 2), ("misread", 2), ("skipped", 3)]
    words = [Word("w", 0, 0, status, text_index=at) for status, at in statuses]
    aligned = {"u": transcript(*words), "failed": transcript(problem="short")}
    places = {"u": [0, 1, 2, 3], "failed": [0]}  # 1 is a dash, and 2 has a hyphen
    assert judging.are_marked(aligned, places, if_failed=False) == [False, True, True, False]
    assert judging.are_marked(aligned, places, if_failed=True)[-1]


def test_confidences_are_judged_word_by_word():
    heard = {"We": 0.9, "called": 0.5, "it": 0.5, "21": 0.8, "now.": 0.1}
    words = [Word(label, 0, 0, confidence=confidence) for label, confidence in heard.items()]
    said = {"u": ["WE", "CALL", "IT", "TWO", "ONE"]}
    confidences, are_right = judging.judged_confidences(said, {"u": transcript(*words)})
    assert confidences.tolist() == [0.9, 0.5, 0.5, 0.8, 0.8, 0.1]
    assert are_right.tolist() == [True, False, True, True, True, False]
    assert judging.area_under_roc(confidences, are_right) == 7.5 / 8


def test_ratings_are_paired_with_the_experts():
    phones = tuple(Phone(label, 0, 0, 1, rating) for label, rating in (("A", 9), ("X", 1), ("B", 7)))
    words = [
        Word("ab", 0, 0, "repeated", 0, phones=phones, rating=2),
        Word("ab", 0, 0, "ok", 0, phones=phones, rating=8),
        Word("c", 0, 0, "skipped", 1, rating=0),
    ]
    marks = Marks(6, [WordMarks(10, ["A", "B"], [10, 8]), WordMarks(3, ["C"], [2])])
    pairs = judging.rating_pairs({"u": transcript(*words, rating=5)}, {"u": marks})
    assert pairs == ([(9, 10), (7, 8), (0, 2)], [(8, 10), (0, 3)], [(5, 6)])


def test_a_row_of_ratings_has_only_its_own_speakers(tmp_path):
    # Each has an age, a sex, our rating and the experts'.
    speakers = {"a": (6, "f", 3, 2), "b": (8, "f", 7, 4), "c": (8, "m", 1, 9), "d": (9, "f", 1, 9)}
    data = data_dir(tmp_path / "r/data/rated", dict.fromkeys(speakers, "none.wav"))
    for column, name in enumerate(("spk2age", "spk2gender")):
        write(data / name, "".join(f"{key} {facts[column]}\n" for key, facts in speakers.items()))
    entry = (
        '"{0}": {{"accuracy": {1}, "words": [{{"accuracy": {1}, "phones": "A", "phones-accuracy": [{2}]}}]}}'
    )
    entries = (entry.format(key, mark, 1 / mark) for key, (*_, mark) in speakers.items())
    write(tmp_path / "r/data/local/scores.json", f"{{{', '.join(entries)}}}")

    class Rated(Runs):
        def cross_validated(self, data):
            return {
                key: transcript(
                    Word("a", 0, 0, "ok", 0, phones=(Phone("A", 0, 0, 1, ours),), rating=ours),
                    speaker=key,
                    rating=ours,
                )
                for key, (_, _, ours, _) in speakers.items()
            }

    rows = [{"label": "young girls", "set": "r/rated", "oldest": 8, "sex": "f"}]
    spec = ReadyTable.parse({"measure": "ratings", "system": "english", "rows": rows})
    markdown = ReadyWriter(spec, Rated(tmp_path, tmp_path, Jobs(), [])).markdown("")
    assert cells(markdown, "young girls") == ["2", "-1.00", "1.00", "1.00", "+2.00", "2.24", "1.00"]


def test_no_speaker_is_rated_by_a_model_that_saw_their_marks():
    pytest.importorskip("sklearn.ensemble")
    random = np.random.default_rng(0)
    word = Word("ab", 0, 2, "ok", 0, 0.5, phones=(Phone("A", 0, 1, 0.5), Phone("B", 1, 2, 0.5)), rating=0)
    examples = {
        f"{speaker}{number}": Example(
            speaker, [word], random.normal(size=(2, 3)), Marks(mark, [WordMarks(10, ["A", "B"], [10, 10])])
        )
        for speaker, mark in (("a", 2), ("b", 4), ("c", 9))
        for number in range(4)
    }
    rated = rated_by_other_folds(examples, ["A", "B"])
    # So few rows grow no tree, and a sentence gets the mean of the marks that the model has seen.
    assert {key: found.rating for key, found in rated.items()} == {
        key: {"a": 6.5, "b": 5.5, "c": 3}[key[0]] for key in examples
    }


def test_the_command_writes_the_tables_and_keeps_its_runs(digits, saved, tmp_path):
    work = tmp_path / "work"
    for name in ("men_test", "children"):
        shutil.copytree(digits / "data" / name, work / "digits/data" / name)
    for name in ("mono.zip", "auto.zip"):
        shutil.copy(saved / name, tmp_path)
    tables, page = write(tmp_path / "tables.toml", TABLES), write(tmp_path / "page.md", PAGE)
    remake_tables(tables, work, [], ["none"], Jobs())
    assert page.read_text().count("| not run |") == 3

    remake_tables(tables, work, [], [], Jobs())
    made = page.read_text()
    texts = table(work / "digits/data/men_test/text")
    (right, words), (swapped, count) = cells(made, "right"), cells(made, "wrong")
    assert (int(words), int(count)) == (len(" ".join(texts.values()).split()), len(texts))
    assert float(right[:-1]) < 5 and float(swapped[:-1]) > 50
    wer = str(score_decode(work / "digits/data/children", saved)).split()[1]
    assert float(cells(made, "auto")[0][:-1]) == pytest.approx(float(wer), abs=2)

    remake_tables(tables, work, [], ["none"], Jobs())
    assert page.read_text() == made
    shutil.rmtree(work / "digits/data/men_test")
    with pytest.raises(StepsError, match="left as they were: marks"):
        remake_tables(tables, work, [], [], Jobs())
    assert page.read_text() == made


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('figure = "marked" ', 'figure = "market" ', "table 'marks': unknown figure 'market'"),
        ("digits/children", "children", "a set is written <recipe>/<name>"),
        ('change = "unrelated", ', "", "has no 'change'"),
        ('words = "changed"', "well-said = true", "are for near misses"),
        ('"transcripts"', '"ratings"', "unknown key 'by'"),
        ("[ready.heard]", "[ready.other]", "unknown table 'heard'"),
    ],
)
def test_mistakes_in_the_file_are_named(tmp_path, old, new, message):
    write(tmp_path / "page.md", PAGE)
    with pytest.raises(StepsError, match=message):
        remake_tables(write(tmp_path / "t.toml", TABLES.replace(old, new)), tmp_path / "work", [], [], Jobs())


def test_the_docs_show_each_of_their_ready_tables():
    pages = Pages.load(ROOT / "docs/tables.toml")
    shown_in = pages_of_tables(pages)
    assert pages.ready and all(ReadyTable.parse(pages.ready[name]) and shown_in[name] for name in pages.ready)
