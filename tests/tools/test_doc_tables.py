"""The rule for verdicts, and the command that remakes the tables of the documentation."""

import logging
import re
import shutil

import numpy as np
import pytest
from helpers import ROOT, table, write

from steps_py.errors import StepsError
from steps_py.jobs import Jobs
from steps_py.study.results import score_decode
from steps_py.tools.doc_tables.measure import Measurer
from steps_py.tools.doc_tables.remake import find_regions, remake_tables
from steps_py.tools.doc_tables.spec import Pages
from steps_py.tools.doc_tables.verdicts import Contest, judge, verdict

STUDY = 'train = ["men"]\n[settings]\nstates = 8\nsilence-states = 3\nmono-gaussians = 100\nbeam = 30\n'
TABLES = """
pages = ["page.md"]
[columns]
children = { recipe = "digits", study = "study.toml", seeds = 2, leave-out = ["*0.9"] }
absent = { recipe = "other", study = "study.toml" }
[tables.rates]
columns = ["children", "absent"]
rows = ["baseline", "warp=0.9", { label = "theirs", quoted = ["1.0", "2.0"] }]
[tables.claims]
columns = ["children"]
claims = [{ claim = "Warping helps", paper = "9 → 3", pair = ["baseline", "warp=0.8"] }]
"""
PAGE = "".join(
    f"{name}\n<!-- table: {name} -->\nold {name}\n<!-- end of table -->\n" for name in ("rates", "claims")
)


def contest(speakers, gain, spread=None):
    """Every speaker says 100 words, and the challenger gets `gain` more of them right."""
    return Contest(np.full(speakers, 50), np.full(speakers, 50 - gain), np.full(speakers, 100), spread)


@pytest.mark.parametrize(
    ("contests", "expected"),
    [
        ([contest(6, 3, 2.9)], "holds"),
        ([contest(6, 3, 3.0)], "no gain shown"),  # seeds alone do as much
        ([contest(6, 3), contest(6, 0)], "no gain shown"),  # p is 1/32 until Holm doubles it
        ([contest(20, 3), contest(20, 0)], "holds"),
        ([contest(20, -3), contest(5, 30)], "reversed"),
        ([contest(20, -3), contest(20, 3)], "mixed"),
        ([], "not run"),
    ],
)
def test_verdicts(contests, expected):
    assert verdict(judge(dict(enumerate(contests))).values()) == expected


def test_tables_are_remade_one_by_one_from_the_cache(digits, tmp_path, caplog):
    work = tmp_path / "work"
    for name in ("men", "children", "local"):
        shutil.copytree(digits / "data" / name, work / "digits/data" / name)
    write(tmp_path / "study.toml", STUDY)
    tables = write(tmp_path / "tables.toml", TABLES)
    page = write(tmp_path / "page.md", PAGE)

    remake_tables(tables, work, ["rates"], ["digits"], Jobs())
    decode = shutil.copytree(work / "digits/exp/men/baseline/decode_children", tmp_path / "decode")
    errors, words = re.search(r"(\d+) / (\d+)", score_decode(work / "digits/data/children", decode)).groups()
    rate = f"{100 * int(errors) / int(words):.1f}"
    assert f"| `baseline` |  | {rate} | not run |\n| `warp=0.9` |  |  | not run |" in page.read_text()
    assert "| theirs | 1.0 | 2.0 |" in page.read_text() and "with --nj 1" in page.read_text()
    assert "old rates" not in page.read_text() and "old claims" in page.read_text()

    remake_tables(tables, work, [], ["digits"], Jobs())
    whole = page.read_text()
    # However large the gain, so few speakers cannot show it.
    assert len(table(work / "digits/data/children/spk2utt")) < 6
    assert re.search(rf"`warp=0.8` \| {rate} → .* \(p=[\d.]+, [\d.]+\) \| no gain shown \|", whole)
    write(page, PAGE)
    with caplog.at_level(logging.INFO, "steps_py"):
        caplog.clear()
        remake_tables(tables, work, [], ["none"], Jobs())
    assert page.read_text() == whole and "decoding" not in caplog.text

    with pytest.raises(StepsError, match="left as they were: rates"):
        remake_tables(tables, work, [], [], Jobs())
    assert page.read_text() == whole

    old = whole.replace("|  |  | not run |", "|  | 7.7† | 8.8 |").replace(f"|  | {rate} |", "|  | 99.9† |")
    notes = (
        "\n\n<sub>† `baseline`, `warp=0.9` on children: a flag.</sub>\n\n<sub>`baseline`: Elsewhere.</sub>"
    )
    write(page, old.replace("--nj 1.</sub>", f"--nj 9.</sub>{notes}", 1))
    for _ in range(2):
        remake_tables(tables, work, ["rates"], ["none"], Jobs(), ["baseline"])
        text = page.read_text()
        assert f"| `baseline` |  | {rate} | not run |\n| `warp=0.9` |  | 7.7† | 8.8 |" in text
        assert re.search(
            r"--nj 9.</sub>\s+<sub>† `warp=0.9` on children: a flag.</sub>\s+"
            r"<sub>`baseline`: Made by .* --nj 1.</sub>\s+<!--",
            text,
        )
    with pytest.raises(StepsError, match="table 'claims': its comparisons are corrected together"):
        remake_tables(tables, work, [], ["none"], Jobs(), ["baseline"])
    write(page, PAGE)
    with pytest.raises(StepsError, match="remake the whole table"):
        remake_tables(tables, work, ["rates"], ["none"], Jobs(), ["baseline"])


def test_captions_leave_out_what_a_table_of_sets_says(digits, tmp_path):
    shutil.copytree(digits / "data", tmp_path / "work/digits/data")
    write(tmp_path / "study.toml", STUDY)
    column = 'recipe = "digits", study = "study.toml", test = "children"'
    rates = 'columns = ["plain", "other"], rows = [{ quoted = ["1", "2"] }]'
    tables = f"""
        pages = ["page.md"]
        columns.plain = {{ {column}, note = "a dev set" }}
        columns.other = {{ {column}, note = "a dev set; read twice" }}
        tables.sets = {{ columns = ["plain"], sets = true }}
        tables.short = {{ {rates} }}
        tables.full = {{ {rates}, full-caption = true }}
    """
    markers = (f"<!-- table: {name} -->\n<!-- end of table -->\n" for name in ("sets", "short", "full"))
    page = write(tmp_path / "page.md", "".join(markers))
    remake_tables(write(tmp_path / "tables.toml", tables), tmp_path / "work", [], [], Jobs())
    sets, short, full, _ = page.read_text().split("<!-- end of table -->")
    size = re.search(r"\| plain \| (.*); a dev set \|", sets)[1]
    assert size.startswith(f"{len(table(digits / 'data/children/spk2utt'))} speakers")
    assert "<sub>other: read twice. Made by" in short
    assert f"<sub>plain: {size}; a dev set. other: {size}; a dev set; read twice. Made by" in full


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("leave-out", "leave_out", "column 'children': unknown key 'leave_out'; did you mean 'leave-out'"),
        ('["children"]', '["childen"]', "table 'claims': unknown column 'childen'"),
        ('"warp=0.8"', '"vtnl"', "did you mean 'vtln'"),
        ("seeds = 2", 'seeds = "2"', "'seeds' takes"),
        ("tables.claims", "tables.verdicts", "page.md: unknown table 'claims'"),
    ],
)
def test_a_slip_in_the_file_is_named_before_any_work(tmp_path, old, new, message):
    write(tmp_path / "study.toml", STUDY)
    write(tmp_path / "page.md", PAGE)
    with pytest.raises(StepsError, match=message):
        remake_tables(write(tmp_path / "t.toml", TABLES.replace(old, new)), tmp_path / "work", [], [], Jobs())
    assert not (tmp_path / "work").exists()


def test_a_lost_closing_marker_swallows_no_prose(tmp_path):
    with pytest.raises(StepsError, match=":2: table 'rates' has no closing"):
        find_regions(PAGE.replace("<!-- end of table -->", "", 1), tmp_path)


def test_every_table_of_the_docs_names_known_systems(tmp_path):
    pages = Pages.load(ROOT / "docs/tables.toml")
    measurer = Measurer(pages.folder, tmp_path, Jobs(), [])
    for each in pages.tables.values():
        for column, system in pages.cells(each):
            measurer.check(column, system)
    pairs = pages.tables["truncation-claims"].pairs()
    assert ("vtln-paper", "adaptive-paper+vtln-paper") in pairs, "the paper's own pair"
