"""A study's cells, from given hypotheses: no model is trained."""

from helpers import write

from steps_py.io.datadir import DataDir
from steps_py.study.results import Cell, Outputs
from steps_py.study.spec import Study

GRID = '[axes]\nVTLN = ["baseline", "vtln"]\nCMLLR = ["baseline", "fmllr"]\n'
# The errors of eight speakers, who say ten words each. CMLLR mends one word after VTLN.
ERRORS = {
    "baseline": [9, 8, 7, 9, 8, 6, 7, 6],
    "fmllr": [8, 8, 8, 7, 8, 5, 7, 4],
    "vtln": [1, 0, 1, 0, 2, 0, 0, 1],
    "vtln+fmllr": [1, 0, 1, 0, 1, 0, 0, 1],
}


def made_cells(folder, study, errors, **tables):
    """Cells whose hypotheses have these errors. `tables` are the test set's, by speaker."""

    def by_speaker(path, values):
        return write(path, "".join(f"s{n} {value}\n" for n, value in enumerate(values)))

    data = folder / "kids"
    by_speaker(data / "utt2spk", [f"s{n}" for n in range(8)])
    by_speaker(data / "text", ["one " * 10] * 8)
    for name, values in tables.items():
        by_speaker(data / name, values)
    cells = []
    for name, counts in errors.items():
        hyp = by_speaker(folder / name / "hyp", ["two " * count + "one " * (10 - count) for count in counts])
        outputs = Outputs(hyp.parent, hyp.with_name("spk2warp"), transforms=hyp.with_name("spk2fmllr"))
        if "fmllr" in name:
            by_speaker(outputs.transforms, ["diag 300"] * 6 + ["block 2000", "none 0"])
        if "vtln" in name:
            by_speaker(outputs.warps, [0.8] * (8 - len(cells)) + [0.9] * len(cells))
        cells.append(Cell("men", "kids", study.system(name, "men", "kids", {}), DataDir(data), outputs))
    return cells


def study_of(folder, text):
    return Study.load(write(folder / "s.toml", text))
