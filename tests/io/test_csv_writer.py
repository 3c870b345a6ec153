"""Text stays text in a spreadsheet."""

import pytest

from steps_py.io.csv_writer import as_text_cell, write_csv

FORMULAS = ["=1+1", "+a", "-a", "@SUM(A1)", "\uff1d1+1", "#N/A", "TRUE", "'tis"]
VALUES = ["007", "1-2", "3/4", "10:30", "1.10", "1e5", "50%", "$5", "Mar-3", "SEPT2", "3 pm", "123456789012"]


@pytest.mark.parametrize("text", FORMULAS + VALUES)
def test_what_would_be_computed_or_converted_gets_an_apostrophe(text):
    assert as_text_cell(text) == as_text_cell(f"\t\r {text}") == f"'{text}"


@pytest.mark.parametrize("text", ["", "12", "May", "REC001", "e5", "a1", "2 cats", "a=b", '"Hi," she said'])
def test_other_text_is_left_alone(text):
    assert as_text_cell(text) == text


def test_an_hours_text_fits_in_one_of_excels_cells():
    cell = as_text_cell("😀" * 40_000)
    assert len(cell.encode("utf-16-le")) // 2 < 32_767 and cell.endswith("…")


def test_the_file_has_a_byte_order_mark_and_one_line_for_a_row(tmp_path):
    write_csv(tmp_path / "a.csv", ["a", "b", "c", "d"], [['Zoë;\n"x"', None, 0, -1.5]])
    assert (tmp_path / "a.csv").read_bytes().decode() == '\ufeffa,b,c,d\r\n"Zoë; ""x""","",0,-1.5\r\n'
