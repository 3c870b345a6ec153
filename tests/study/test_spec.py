"""Study files."""

import pytest
from helpers import write

from steps_py.errors import StepsError
from steps_py.study.spec import Study


def test_a_part_takes_over_the_options_of_one_that_it_extends(tmp_path):
    text = '[parts]\na = { extends = "b", beam = 7 }\nb = { extends = "vtln", beam = 5, jacobian = 0 }'
    parts = Study.load(write(tmp_path / "s.toml", text)).parts
    assert parts["a"] == {"warp": "fast", "jacobian": "0", "beam": "7"}


@pytest.mark.parametrize(("parent", "message"), [("a", "'a' extends itself"), ("vtnl", "vtnl")])
def test_a_part_cannot_extend_itself_or_nothing(tmp_path, parent, message):
    with pytest.raises(StepsError, match=rf"s\.toml: .*{message}"):
        Study.load(write(tmp_path / "s.toml", f'[parts.a]\nextends = "{parent}"'))
