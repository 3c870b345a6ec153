"""Scoring references that have speech which was no word."""

import functools

import numpy as np
import pytest

from steps_py.study.scoring import score_utterances
from steps_py.text.spelling import TextOptions


def counts(said, heard, **options):
    scores = score_utterances({"u": said.split()}, {"u": heard.split()}, TextOptions(**options))
    return scores.counts[0].tolist()


@pytest.mark.parametrize(
    ("said", "heard", "expected"),
    [
        ("blue <UNK> lived", "blue lived", [2, 0, 0, 0]),
        ("blue <unk> lived", "blue butter flies lived", [2, 0, 0, 0]),
        ("Well-known [noise] <UNK>, cat <UNK>", "well known a cat b", [3, 0, 0, 0]),
        ("<UNK>", "anything at all", [0, 0, 0, 0]),
        ("blue <UNK> lived", "glue lived", [2, 1, 0, 0]),
        ("blue <UNK> lived", "blue", [2, 0, 1, 0]),
        ("blue <UNK> lived", "a blue b lived c", [2, 0, 0, 2]),
        ("blue <noise> lived", "blue a lived", [2, 0, 0, 1]),
    ],
)
def test_unknown_speech_matches_anything_or_nothing(said, heard, expected):
    assert counts(said, heard) == expected


def test_without_noise_tags_it_is_a_word():
    assert counts("a <UNK>", "a b c", noise_tags=False, fold_punctuation=False) == [2, 1, 0, 1]


def test_the_alignment_is_as_cheap_as_brute_force_finds():
    @functools.cache
    def outcomes(said, heard):
        """Every alignment's substitutions, deletions, insertions and words taken by <UNK>."""
        if not said and not heard:
            return {(0, 0, 0, 0)}
        moves = [((0, 0, 1, 0), said, heard[1:])] if heard else []
        if said[:1] == ("<UNK>",):
            moves += [((0, 0, 0, taken), said[1:], heard[taken:]) for taken in range(len(heard) + 1)]
        elif said:
            moves += [((0, 1, 0, 0), said[1:], heard)]
            moves += [((int(said[0] != heard[0]), 0, 0, 0), said[1:], heard[1:])] if heard else []
        return {tuple(map(sum, zip(step, rest))) for step, *left in moves for rest in outcomes(*left)}  # noqa: B905

    rng = np.random.default_rng(0)
    for _ in range(200):
        said = tuple(rng.choice(["a", "b", "c", "<UNK>"], rng.integers(6)))
        heard = tuple(rng.choice(["a", "b", "c"], rng.integers(6)))
        costs = {found: np.dot(found, (4, 3, 3, 1)) for found in outcomes(said, heard)}
        best = [list(found[:3]) for found, cost in costs.items() if cost == min(costs.values())]
        assert counts(" ".join(said), " ".join(heard))[1:] in best
