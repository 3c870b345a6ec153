"""Reading an aligned path as words."""

import pytest

from steps_py.acoustic.align.transcript_graph import BETWEEN_WORDS as EXTRA
from steps_py.acoustic.align.transcript_graph import FILLER, Span
from steps_py.acoustic.align.visits import Visit, on_best_fillers


@pytest.mark.parametrize(
    ("said_at", "expected"),
    [
        (0, [0, EXTRA, EXTRA, 1, EXTRA]),
        (1, [EXTRA, 0, EXTRA, 1, EXTRA]),
        (2, [EXTRA, EXTRA, 0, 1, EXTRA]),
        (4, [EXTRA, 0, EXTRA, 1, EXTRA]),  # beyond the next word, so out of reach
    ],
)
def test_a_misread_word_takes_the_neighbouring_filler_that_it_fits(said_at, expected):
    visits = [
        Visit(word, [Span(at, at + 1, 7 if word == 1 else FILLER, word, True)], filled=word != 1)
        for at, word in enumerate([EXTRA, 0, EXTRA, 1, EXTRA])
    ]

    def scored(visit):
        (span,) = visit.spans
        return visit._replace(spans=[span._replace(goodness=-1.0 if span.start == said_at else -9.0)])

    found = on_best_fillers(visits, scored)
    assert [visit.word for visit in found] == expected
    assert [visit.spans[0].start for visit in found] == [0, 1, 2, 3, 4]
