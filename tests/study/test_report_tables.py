"""What each step added, groups with their sizes, and LaTeX that compiles. No model is trained."""

import itertools
import re
import shutil

import numpy as np
import pytest
from helpers import rows, run, write
from made_cells import ERRORS, GRID, made_cells, study_of

from steps_py.study import latex, result_tables
from steps_py.study.results import Cell, result_rows
from steps_py.study.results_file import steps_tsv
from steps_py.study.rows import Flag
from steps_py.study.steps import compare_steps, step_tables
from steps_py.study.tables import Table


def by_brute_force(one, other):
    differences = np.subtract(one, other)
    totals = np.abs(np.array(list(itertools.product((1, -1), repeat=8))) @ differences)
    return float(np.mean(totals >= abs(differences.sum())))


def test_a_step_is_set_against_the_system_without_it(tmp_path):
    study = study_of(tmp_path, GRID)
    steps = compare_steps(study, made_cells(tmp_path, study, ERRORS))
    found = rows(write(tmp_path / "steps.tsv", steps_tsv(steps)))
    assert [(row["axis"], row["without"], row["with"], row["gain"]) for row in found] == [
        ("VTLN", "baseline", "vtln", "91.7"),
        ("VTLN", "fmllr", "vtln+fmllr", "92.7"),
        ("CMLLR", "baseline", "fmllr", "8.3"),
        ("CMLLR", "vtln", "vtln+fmllr", "20.0"),
    ]
    exact = [by_brute_force(ERRORS[row["without"]], ERRORS[row["with"]]) for row in found]
    assert [step.after.p for step in steps] == pytest.approx(exact)
    assert [step.after.p_holm for step in steps] == pytest.approx([4 / 128, 4 / 128, 2 * exact[2], 1])
    table = step_tables(steps)["CMLLR"]
    assert table.rows[1] == [
        *("vtln", "6.2", "5.0", "5 to 4", "20.0", "1.000", "1.000"),
        "1 block, 6 diagonal, 1 none",
    ]
    assert table.legend.endswith("tests, 4.")


@pytest.mark.parametrize(
    ("text", "systems", "expected"),
    [
        ('[axes]\na = ["fmllr", "baseline", "vtln"]', 3, ["baseline fmllr", "baseline vtln"]),
        ('[axes]\na = ["fmllr", "vtln"]', 3, ["fmllr vtln"]),
        (GRID, 3, ["baseline vtln", "baseline fmllr"]),
        ("", 3, []),
        ("", 4, ["baseline fmllr", "vtln vtln+fmllr", "baseline vtln", "fmllr vtln+fmllr"]),
    ],
)
def test_which_systems_are_paired(tmp_path, text, systems, expected):
    study = study_of(tmp_path, text)
    steps = compare_steps(study, made_cells(tmp_path, study, dict(list(ERRORS.items())[:systems])))
    assert [f"{step.before.system} {step.after.system}" for step in steps] == expected


def test_a_step_carries_the_flags_of_both_its_systems(tmp_path):
    study = study_of(tmp_path, GRID)
    first, *others = made_cells(tmp_path, study, ERRORS)
    flagged = Cell(first.train, first.test, first.system, first.data, first.outputs, (Flag("overlap", "x"),))
    table = step_tables(compare_steps(study, [flagged, *others]))["CMLLR"]
    assert [row[-1] for row in table.rows] == ["[1]", ""] and table.notes == ("[1] kids, overlap: x",)


def test_transforms_are_counted_and_never_guessed(tmp_path):
    cells = made_cells(tmp_path, study_of(tmp_path, GRID), ERRORS)
    (tmp_path / "fmllr/spk2fmllr").unlink()
    assert [cell.transforms for cell in cells] == ["", "not recorded", "", "1 block, 6 diagonal, 1 none"]
    assert result_tables.transforms(cells).rows == [["vtln+fmllr", "men", "kids", "0", "1", "6", "0", "1"]]


def test_a_group_comes_with_its_speakers_and_words(tmp_path):
    cells = made_cells(tmp_path, study_of(tmp_path, GRID), ERRORS, spk2gender="fmmmmmmm")
    _, by_sex, by_warp = result_tables.details(result_rows(cells, "baseline"), "baseline")
    assert by_sex.rows[-2:] == [["(speakers)", "1", "7"], ["(words)", "10", "70"]]
    assert "fewer than 6 speakers" in by_sex.notes[0]
    assert by_warp.rows == [
        ["vtln", "6.7 (6, 60)", "5.0 (2, 20)"],
        ["vtln+fmllr", "6.0 (5, 50)", "3.3 (3, 30)"],
    ]


HOSTILE = "\\input{x} 50% a_b & #1 $^~ [x] <y>|`` -- ü ə 学 \x07"
PAPER = r"\documentclass{article}\usepackage{%s}\begin{document}\input{tables}After.\end{document}"


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex")
@pytest.mark.parametrize("main", ["tables", "paper"])
def test_latex_compiles_and_every_float_fits_a_page(tmp_path, main):
    long_name = "auto+train-copies=0.93@260,1.07@260+" * 3
    tables = [
        Table(HOSTILE, ["[a]", "*b"], [[HOSTILE, "-1.0"], ["[c]", HOSTILE]], notes=(HOSTILE, "/a" * 90)),
        Table("Tall", ["system", "x"], [[f"line{n}", "1"] for n in range(120)] + [[long_name, "1"]] * 20),
        Table("Wide", ["system", *(f"column{n}" for n in range(40))], [["a", *["12.5"] * 40]]),
        Table("Notes", ["system"], [["a"]], notes=("a long note " * 20,) * 40),
        *[Table("Twin", ["system"], [["a"]])] * 60,
    ]
    text = latex.document(tables, "A note.", "my study_1")
    labels = re.findall(r"\\label\{(.*?)\}", text)
    assert len(set(labels)) == len(labels) == text.count(r"\begin{table}") and "tab:my-study-1:tall" in labels
    write(tmp_path / "tables.tex", text)
    write(tmp_path / "paper.tex", PAPER % "booktabs,graphicx")
    run(["pdflatex", "-interaction=nonstopmode", "-halt-on-error", main], cwd=tmp_path, errors="replace")
    assert not re.findall("Overfull.*|.*too large.*", (tmp_path / f"{main}.log").read_text(errors="replace"))
    printed = run(["pdftotext", "-layout", f"{main}.pdf", "-"], cwd=tmp_path).stdout
    assert all(word in printed for word in ("input{x}", "50%", "[U+5B66]", "[U+0007]", "line119", "column39"))
    assert ("After." in printed) == (main == "paper")
