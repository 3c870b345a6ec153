"""The studies that are named after papers: their systems, their figures, and their reports."""

import functools
import re
import shutil

import pytest
import trees
from helpers import ROOT, SHARED, rows, run_recipe, steps, write
from made_cells import ERRORS, GRID, made_cells, study_of

from steps_py.errors import StepsError
from steps_py.study import vowels
from steps_py.study.paper_tables import counter_of, paper_tables
from steps_py.study.run import StudyOptions, plan_cells
from steps_py.study.spec import Study, system_name
from steps_py.study.steps import compare_steps, step_tables

STUDIES = {
    f"{path.parts[-4]}/{path.stem}": path
    for path in sorted([*ROOT.glob("egs/*/s5/studies/*.toml"), *ROOT.glob("egs/*/s5/conf/vowels.toml")])
    if "[paper]" in path.read_text()
}
ON_WORDS = [name for name in STUDIES if not name.endswith("/vowels")]
TEXTS = {
    "Ghai and Sinha (2016)": "adaptive-truncation",
    "Umesh and Sinha (2007)": "filter-bank-smoothing",
    "Dologlou et al.": "online-f3-normalization",
    "the missing-data paper": "missing-data-vtln",
    "the scale-transform paper": "scale-transform",
}


def planned(folder, name, **options):
    study = Study.load(STUDIES[name])
    for data in (*study.train, *study.test):
        (folder / "data" / data).mkdir(parents=True, exist_ok=True)
    cells, refused = plan_cells(study, StudyOptions(work_dir=str(folder), **options))
    assert not refused
    return cells


def test_every_study_that_names_a_paper_has_its_figures():
    for path in ROOT.glob("egs/*/s5/studies/*.toml"):
        if re.search("Ghai|Umesh|Dologlou|missing-data|scale-transform", Study.load(path).title):
            assert path in STUDIES.values()
    assert {Study.load(path).paper.name for path in STUDIES.values()} == set(TEXTS)


@pytest.mark.parametrize("name", ON_WORDS)
def test_each_published_figure_has_a_cell_of_the_study(tmp_path, name):
    cells = planned(tmp_path, name)
    assert ("children", "children_all") not in {(train, test) for train, _, test in cells}
    for table in Study.load(STUDIES[name]).paper.tables:
        for system in filter(None, [*table.rows, table.against, table.warps_of]):
            assert {(column.train, system, column.test) for column in table.columns} <= cells.keys()


def test_the_systems_are_the_papers(tmp_path):
    every = "fmllr-full+adaptive-paper+vtln-paper"
    ghai = planned(tmp_path, "wsjcam0_pfstar/table13")["children", every, "adults_test"]
    assert (ghai.warping.warp_grid, ghai.warping.warp_per) == ("0.88:1.12:0.02", "utterance")
    assert (ghai.lengths.length_pass_ceps, ghai.lengths.trained_on) == (0, "children")
    assert (ghai.adaptation.fmllr, ghai.training.leaves, ghai.lang.short_pause) == ("full", 2499, True)
    assert planned(tmp_path, "tidigits/lengths")["adults", "truncate=4", "children_all"].lang.short_pause
    umesh = planned(tmp_path, "tidigits/filter-banks")["adults", "paper-vtln", "children_all"]
    assert umesh.lang.short_pause and umesh.plan.train_warp_grid == umesh.warping.warp_grid
    f3 = planned(tmp_path, "tidigits/f3")["adults", "one-warp+extrapolate", "children_test"]
    assert (f3.lang.states, 1 / f3.plan.fixed_warp) == (11, pytest.approx(1.16, abs=0.001))
    missing = planned(tmp_path, "tidigits/missing-data")
    assert {(train, spec.plan.mono_gaussians // 179) for (train, _, _), spec in missing.items()} == {
        ("adults", 20)
    }
    swept = sorted({1 / spec.plan.fixed_warp for spec in missing.values()})
    assert swept == pytest.approx([1 + 0.04 * n for n in range(8)], abs=0.001)
    shifted = planned(tmp_path, "tidigits/scale-transform")["adults", "mix6+shift-utt", "children_test"]
    assert shifted.front_end.config.shift_normalize and not shifted.plan.speaker_shift


def test_the_command_line_lifts_a_studys_limits(tmp_path):
    assert ("children", "f3", "children_test") in planned(tmp_path, "tidigits/f3", systems="f3")


@pytest.mark.shared
@pytest.mark.parametrize("name", STUDIES)
def test_each_figure_stands_in_the_paper(name):
    paper = Study.load(STUDIES[name]).paper
    text = (SHARED / f"papers/{TEXTS[paper.name]}.txt").read_text(encoding="utf-8")
    printed = set(re.findall(r"\d+(?:\.\d+)?", text))
    figures = {figure for table in paper.tables for row in table.rows.values() for figure in row}
    assert figures - {""} <= printed
    if name.endswith("/vowels"):
        assert paper.tables[0].rows.keys() <= vowels.LEVELS.keys()


def test_table_13_gives_the_gains_that_the_paper_prints():
    paper = Study.load(STUDIES["wsjcam0_pfstar/table13"]).paper
    gains = []
    for rest in ("baseline", "vtln-paper", "adaptive-paper", "adaptive-paper+vtln-paper"):
        for column in paper.tables[1].columns:
            without, with_cmllr = (
                paper.error_rate(column.train, column.test, name)
                for name in (rest, system_name(["fmllr-full", rest]))
            )
            gains.append(round(100 * (1 - with_cmllr / without)))
    assert gains == [32, 18, 5, 30, 12, 16, 36, 13, 19, 29, 12, 17]


PAPER = """
[paper]
name = "A (2000)"
differs = ["Other children."]
[[paper.tables]]
title = "Table 1"
train = "men"
test = "kids"
warps-of = "vtln"
columns = [{}, { sex = "f", age = [6, 8] }, { age = [8, inf] }, { warp = 0.9 }, { sex = "x" }]
rows = { baseline = "50.00 1 2 3 -", fmllr = "40.0 4 5 6 7", pitch = "1 2 3 4 5" }
"""


def test_our_figures_stand_beside_the_papers_on_the_same_groups(tmp_path):
    study = study_of(tmp_path, GRID + PAPER)
    cells = made_cells(tmp_path, study, ERRORS, spk2gender="fffmmmmm", spk2age=[6, 7.9, 8, 6, 9, 9, 9, 9])
    table, differs = paper_tables(study.paper, counter_of(cells), "beam=9")
    assert table.header[2:] == ["all", "f, age 6-7", "age >=8", "warp 0.90", "x"]
    assert table.rows == [
        ["baseline", "here", "75.00", "85.00", "68.00", "65.00", ""],
        ["", "paper", "50.00", "1", "2", "3", ""],
        ["fmllr", "here", "68.75", "80.00", "64.00", "55.00", ""],
        ["", "paper", "40.0", "4", "5", "6", "7"],
        ["(speakers)", "here", "8", "2", "5", "2", "0"],
        ["(words)", "here", "80", "20", "50", "20", "0"],
    ]
    assert differs.rows == [["Other children."], ["This run also sets beam=9."]]
    cmllr = step_tables(compare_steps(study, cells), study.paper)["CMLLR"]
    assert [row[cmllr.header.index("paper's gain %")] for row in cmllr.rows] == ["20.0", ""]
    (differs,) = paper_tables(study.paper, counter_of(cells[2:]))
    assert differs.rows[-1] == ["This run has none of the systems and sets of Table 1."]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('measure = "accuracy"', "31.25"),
        ('measure = "gain"\nagainst = "baseline"', "8.3"),
        ('measure = "confusions"\ncolumns = [{ said = "ONE", recognized = "two" }]', "55"),
    ],
)
def test_other_measures(tmp_path, keys, expected):
    text = f'[[paper.tables]]\ntitle = "T"\ntrain = "men"\ntest = "kids"\nrows.fmllr = "1"\n{keys}'
    study = study_of(tmp_path, text)
    (table,) = paper_tables(study.paper, counter_of(made_cells(tmp_path, study, ERRORS)))
    assert table.rows[0] == ["fmllr", "here", expected]


def test_a_study_that_extends_a_papers_says_what_it_changes(tmp_path):
    study_of(tmp_path, PAPER)
    paper = Study.load(write(tmp_path / "mine.toml", 'extends = "s.toml"\nsettings.states = 4')).paper
    assert paper.differs == ["Other children.", "mine.toml sets states=4."] and paper.tables


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 -", "3", "'baseline' takes a string of 5 figures"),
        ("50.00", "50,00", "'baseline' takes a string of 5 figures"),
        ("[6, 8]", "[8, 6]", r"'age' takes \[from, below\]"),
        ("warps-of", "warp-of", "did you mean 'warps-of'"),
        ('test = "kids"', "", "'test' is missing"),
        ("[paper]", "[only.boys]\ntest = []\n[paper]", "training set in .only. 'boys'"),
        ("[paper]", "[only.train]\nsystems = ['vtln']\n[paper]", "name in .only.train. 'vtln'"),
    ],
)
def test_a_fault_in_the_file_is_named(tmp_path, old, new, message):
    with pytest.raises(StepsError, match=rf"s\.toml: .*{message}"):
        study_of(tmp_path, PAPER.replace(old, new))


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    """Run a recipe on its generated tree, in a work directory that all its studies share."""

    @functools.cache
    def prepared(name):
        root = getattr(trees, name)(tmp_path_factory.mktemp(name))
        flags = [f"--corpus={root}"]
        if name == "wsjcam0_pfstar":
            flags = [f"--corpus={root}/wsjcam0"]
        run_recipe(name, root / "work", *flags, "--stop-stage=1")
        return root / "work"

    def run(name, *flags):
        return prepared(name), run_recipe(name, prepared(name), "--engine=embedded", "--nj=1", *flags).stdout

    return run


def assert_has_every_table(printed, paper):
    for table in paper.tables:
        block = printed[printed.index(f"{paper.name[1:]}, {table.title}:") :].split("\n\n")[0]
        assert len(re.findall(r"^[^( ]\S* +here +-?\d", block, re.M)) == len(table.rows) or table.against
    assert all(line in printed for line in paper.differs)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ON_WORDS if name.startswith(("tidigits", "wsjcam0"))])
def test_a_papers_study_runs_on_a_generated_tree(recipe, tmp_path, name):
    corpus, study = name.split("/")
    work, printed = recipe(corpus, f"--study={study}", "--stage=4")
    assert_has_every_table(printed, Study.load(STUDIES[name]).paper)
    found = rows(work / f"exp/report/{study}/results.tsv")
    assert {(row["train"], row["system"], row["test"]) for row in found} == planned(tmp_path, name).keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ON_WORDS if not name.startswith(("tidigits", "wsjcam0"))])
def test_a_papers_study_for_a_free_corpus_runs_on_synthetic_digits(digits, tmp_path, name):
    study = Study.load(STUDIES[name])
    sources = {"local": "local", "men": "men"} | dict.fromkeys(study.test, "children")
    for target, source in sources.items():
        shutil.copytree(digits / "data" / source, tmp_path / "data" / target)
    printed = steps("study", "--engine=embedded", "--nj=1", f"--work-dir={tmp_path}", STUDIES[name]).stdout
    assert_has_every_table(printed, study.paper)


@pytest.mark.slow
def test_the_vowel_study_has_womens_models_on_a_generated_timit(recipe):
    work, printed = recipe("timit", "--stage=5")
    assert_has_every_table(printed, Study.load(STUDIES["timit/vowels"]).paper)
    assert {row["train"] for row in rows(work / "exp/vowels/results.tsv")} == {"vowels_men", "vowels_women"}
