"""A rating model, trained on made-up frames in which it is known which phones were said wrongly."""

from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy

from steps_py.errors import StepsError
from steps_py.ready.expert_ratings import Marks, WordMarks
from steps_py.ready.rating_training import Example, train_rating_model, train_trees
from steps_py.transcribe.judge.ratings.evidence import phones_to_rate
from steps_py.transcribe.judge.ratings.model import RatingModel
from steps_py.transcribe.results import Phone, Word

PHONES = ["A", "B", "C", "D"]


def example(seed, count=6, wrong_share=None):
    """Return words of two phones, and what was said for each phone. A wrong one is marked 0."""
    random = np.random.default_rng(seed)
    meant = random.integers(0, 4, (count, 2))
    is_wrong = random.random((count, 2)) < (random.uniform(0, 0.4) if wrong_share is None else wrong_share)
    said = (meant + is_wrong * random.integers(1, 4, (count, 2))) % 4
    words, marks = [], []
    for at, (own, wrong) in enumerate(zip(meant, is_wrong, strict=True)):
        phones = tuple(Phone(PHONES[own[n]], at + n / 4, at + (n + 1) / 4, 0.5) for n in (0, 1))
        words.append(Word("w", at, at + 0.5, "ok", at, 0.5, phones=phones))
        marks.append(WordMarks(10 - 5 * wrong.sum(), [phone.label for phone in phones], list(10 * ~wrong)))
    means = (4 * np.eye(4)[said.ravel()] + 0.3 * random.normal(size=(2 * count, 4))).astype(np.float32)
    return Example(f"s{seed % 4 // 2}", words, means, Marks(10 * (1 - is_wrong.mean()), marks)), said.ravel()


def rated(model, words, means):
    phones = phones_to_rate(words)
    meant = np.array([PHONES.index(phone.label) for phone in phones], int)
    return model.rate(words, *model.regressors.measure(means, meant, np.full(len(phones), 0.25)))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    pytest.importorskip("sklearn")
    path = tmp_path_factory.mktemp("ratings") / "model"
    train_rating_model([example(seed)[0] for seed in range(300)], PHONES).save(path)
    return path


def test_wrong_phones_are_rated_low_and_say_what_was_heard(path):
    own, said = example(1000, count=40, wrong_share=0.2)  # longer than any that it was trained on
    found = rated(RatingModel.load(path, 4), own.words, own.means)
    heard = [
        None if PHONES[number] == phone.label else PHONES[number]
        for number, phone in zip(said, phones_to_rate(own.words), strict=True)
    ]
    assert [phone.heard for phone in phones_to_rate(found.words)] == heard and any(heard)
    assert [word.rating for word in found.words] == pytest.approx(
        [word.accuracy for word in own.marks.words], abs=2.5
    )
    assert found.rating == pytest.approx(own.marks.accuracy, abs=0.7)


def test_a_skipped_word_counts_as_0_and_words_without_phones_have_no_rating(path):
    model = RatingModel.load(path, 4)
    own, _ = example(1001, count=3, wrong_share=0)
    skipped = Word("gone", 3, 3, "skipped", 3, 0.0)
    filler = (Phone("SPN", 3, 4, None),)
    others = [Word("<UNK>", 3, 4, "extra", phones=filler), Word("zzz", 4, 5, "unknown", 4, phones=filler)]
    found = rated(model, [*own.words, skipped, *others], own.means)
    assert [word.rating for word in found.words[3:]] == [0, None, None]
    assert found.rating == pytest.approx(0.75 * rated(model, own.words, own.means).rating, abs=0.01)
    assert rated(model, [skipped], own.means[:0]).rating == 0
    assert rated(model, [*others, replace(skipped, score=None)], own.means[:0]).rating is None


def test_trees_as_arrays_learn_a_known_function():
    pytest.importorskip("sklearn")
    rows = np.random.default_rng(0).uniform(size=(3000, 2))
    trees = train_trees(rows, 3 + 4 * (rows[:, 0] > 0.5) * (rows[:, 1] > 0.3), 200, 3, 10)
    assert trees.predict(np.array([[0.2, 0.9], [0.8, 0.1], [0.8, 0.9]])) == pytest.approx([3, 3, 7], abs=0.1)


def test_arrays_that_do_not_fit_are_refused(path, tmp_path):
    for dim, phones in ((5, ()), (4, ["E"])):
        with pytest.raises(StepsError, match="is damaged"):
            RatingModel.load(path, dim, phones)
    arrays = safetensors.numpy.load_file(path)
    for name, array in arrays.items():
        spoilt = np.full_like(array, 10**6 if array.dtype.kind == "i" else np.inf)
        safetensors.numpy.save_file(arrays | {name: spoilt}, tmp_path / "ratings")
        with pytest.raises(StepsError, match=f"ratings is damaged: '{name}'"):
            RatingModel.load(tmp_path / "ratings", 4)
