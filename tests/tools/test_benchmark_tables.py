"""The benchmark's arithmetic and its rewriting of a page. Nothing here is timed."""

import pytest
from helpers import ROOT, write

from steps_py.errors import StepsError
from steps_py.tools.benchmark.bench import Comparison, Cost
from steps_py.tools.benchmark.run import BenchmarkOptions, as_table, rewrite_page, run_benchmark


def test_a_table_replaces_only_its_own_region(tmp_path):
    before = (ROOT / "docs/speed.md").read_text()
    page = write(tmp_path / "speed.md", before)
    ours = Cost(1.5, 100) + Cost(0.5, 180)
    for seconds in (5, 9):
        results = [Comparison("best path", "decoder", ours, Cost(seconds, 20), (50.0, 51.25))]
        rewrite_page(page, as_table("search", results, "A note."))
    head, rest = page.read_text().split("<!-- table: speed-search -->")
    region, tail = rest.split("<!-- end of table -->", 1)
    assert before.startswith(head) and before.endswith(tail)
    assert region.splitlines()[4:] == [
        "| best path | decoder | 2.0 | 9.0 | 4.5 | 180 | 20 | 50.0 | 51.2 |",
        "",
        "A note.",
        "",
    ]
    assert as_table("methods", [Comparison("a", "b", Cost(6), Cost(2))], "").rows[0][4] == "3.0"


def test_a_page_without_the_marker_is_refused_before_any_work(tmp_path):
    options = BenchmarkOptions(parts="recognition", page=str(write(tmp_path / "page.md", "# Speed\n")))
    with pytest.raises(StepsError, match="has no marker <!-- table: speed-search -->"):
        run_benchmark(tmp_path / "corpus", tmp_path / "out", options)
