import json

import numpy as np
import pytest
from helpers import write

from steps_py.errors import StepsError
from steps_py.ready.expert_ratings import WordMarks, read_marks


def scores(phones, marks=(2.0, 0.4)):
    return json.dumps(
        {"u": {"accuracy": 7, "words": [{"accuracy": 5, "phones": phones, "phones-accuracy": marks}]}, "x": 0}
    )


@pytest.mark.parametrize("phones", ["W IY0", ["W", "IY0"], ["W", "IY"]])
def test_phones_are_read_as_a_list_or_a_string_and_marked_out_of_ten(tmp_path, phones):
    assert read_marks(write(tmp_path / "s.json", scores(phones)), {"u"}) == {
        "u": (7, [(5, ["W", "IY"], [10, 2])])
    }


@pytest.mark.parametrize(
    ("text", "where"), [("[", "s.json: is not"), (scores("W"), "s.json: utterance u: is not")]
)
def test_a_damaged_file_is_named_with_the_utterance(tmp_path, text, where):
    with pytest.raises(StepsError, match=where):
        read_marks(write(tmp_path / "s.json", text), {"u"})


def test_marks_follow_the_phones_into_another_pronunciation():
    marks = WordMarks(10, ["F", "AO", "R"], [1, 2, 3])
    assert marks.of_phones(["F", "AA", "R"]) == [1, 2, 3]
    assert marks.of_phones(["F", "R"]) == [1, 3]
    np.testing.assert_equal(marks.of_phones(["F", "AO", "R", "Z"]), [1, 2, 3, np.nan])
