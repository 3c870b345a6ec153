"""A study's report: results.tsv, Markdown and LaTeX tables, PDF figures and one HTML page."""

import base64
import io
import logging
import platform
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from steps_py import __version__, resources
from steps_py.errors import StepsError
from steps_py.io.atomic import write_bytes, write_text
from steps_py.options import to_options
from steps_py.study import latex, result_tables, statistics, tables
from steps_py.study.paper_tables import counter_of, paper_tables
from steps_py.study.result_tables import span
from steps_py.study.results import OTHER_DATA, Cell, result_rows
from steps_py.study.results_file import Origin, steps_tsv, tsv
from steps_py.study.rows import Row
from steps_py.study.spec import Study
from steps_py.study.steps import compare_steps, step_tables
from steps_py.study.tables import Table
from steps_py.study.tuning import OTHER_SPEAKERS, SETTINGS

log = logging.getLogger(__name__)
TEMPLATE = Path(__file__).with_suffix(".html")
_MOST_STEPS_PRINTED = 40  # a longer table, as of a sweep, is only in the report
_STYLE: Any = {
    "text.parse_math": False,
    "svg.hashsalt": "steps-py",
    "pdf.fonttype": 42,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def _versions(origin: Origin) -> Table:
    rows = [["steps-py", f"{__version__} (code {origin.code})"], ["engine", origin.engine]]
    rows.append(["Python", platform.python_version()])
    if origin.engine == "kaldi" and (stamp := resources.kaldi_root() / "src/.version").exists():
        is_built = (stamp.parent / "base/version.h").exists()
        rows.append(["Kaldi" if is_built else "Kaldi's scripts", stamp.read_text().strip()])
    rows += [[name, metadata.version(name)] for name in ("numpy", "scipy", "numba", "kaldifst")]
    return Table("Versions", ["component", "version"], rows, labels=2)


@contextmanager
def _drawing() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def figure_files() -> list[str]:
    """Return the name of every figure that a report may have."""
    from steps_py.study import feature_plots, plots

    return [f"{plot.__name__}.pdf" for plot in (plots.error_rates, *plots.PLOTS, *feature_plots.PLOTS)]


def _figures(cells: Sequence[Cell], rows: Sequence[Row], out: Path) -> list[tuple[str, str]]:
    """Save each figure as PDF, and return its caption and its SVG in base64. The error rates come first."""
    from steps_py.study import feature_plots, plots

    drawings: list[tuple[Any, Callable[[], Any]]] = [(plots.error_rates, partial(plots.error_rates, rows))]
    if ours := [cell for cell in cells if cell.train != OTHER_DATA]:
        drawings += [(plot, partial(plot, ours)) for plot in plots.PLOTS]
    if spectral := [cell for cell in ours if cell.system.front_end.is_spectral]:
        drawings += [(plot, partial(plot, spectral)) for plot in feature_plots.PLOTS]
    figures = []
    with _drawing():
        for plot, draw in drawings:
            try:
                figure = draw()
            except StepsError as error:  # say, a band too narrow for the warps that are drawn
                log.warning("no %s figure: %s", plot.__name__, error)
                continue
            if figure:
                pdf = io.BytesIO()
                figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
                write_bytes(out / f"{plot.__name__}.pdf", pdf.getvalue())
                figure.set_layout_engine("none")  # laid out once is enough
                svg = io.BytesIO()
                figure.savefig(svg, format="svg", metadata={"Date": None})
                figures.append((" ".join(plot.__doc__.split()), base64.b64encode(svg.getvalue()).decode()))
    return figures


def _options_text(cell: Cell) -> str:
    """List the options that were set for a cell, and the weights that it decoded with."""
    if cell.train == OTHER_DATA:
        return "\n".join(f"--{name}={value}" for name, value in to_options(cell.system.outside).items())
    search = cell.system.search
    weights = cell.outputs.weights or ((search.lm_weight, search.insertion_penalty),)
    used = dict(zip(SETTINGS, map(span, zip(*weights, strict=True)), strict=False))
    options = {**cell.system.front_end.texts(), **cell.system.values, **used}
    return "\n".join(f"--{name}={value}" for name, value in sorted(options.items()))


def _note(study: Study, cells: Sequence[Cell]) -> str:
    """Return the study's note, and how LM weights were chosen."""
    tuned_on = {cell.system.plan.tune_on for cell in cells if cell.train != OTHER_DATA}
    sentences = [study.note]
    if dev_sets := sorted(tuned_on - {"", OTHER_SPEAKERS}):
        sentences.append(f"LM weights were tuned on {', '.join(dev_sets)}.")
    if OTHER_SPEAKERS in tuned_on:
        sentences.append("Each speaker's LM weight was chosen on the test set's other speakers.")
    if "" in tuned_on and len(tuned_on) > 1:
        sentences.append("That holds only for the systems with tune-on; the others' weights are fixed.")
    return " ".join(filter(None, sentences))


def _method(baseline: str) -> str:
    return (
        "Gain is the relative cut in errors on the same utterances: for a step, against the system without "
        f"it, and elsewhere against {baseline}. "
        "p is from a paired permutation test over speakers, and Holm p corrects it for the study's other "
        f"comparisons. Intervals are over speakers, and need at least {statistics.FEWEST_SPEAKERS} of them. "
        "Neither covers the luck of training, which --seeds shows."
    )


def _sections(cells: Sequence[Cell], rows: Sequence[Row], baseline: str) -> list[list[Table]]:
    """Return the tables of each pair of a training set and a test set."""
    sections = []
    for pair in dict.fromkeys((cell.train, cell.test) for cell in cells):
        own_rows = [row for row in rows if (row.train, row.test) == pair]
        own_cells = [cell for cell in cells if (cell.train, cell.test) == pair]
        section = (*result_tables.details(own_rows, baseline), result_tables.confusions(own_cells))
        sections.append([table for table in section if table.rows])
    return sections


def write_report(
    study: Study, cells: Sequence[Cell], refused: Mapping[str, str], origin: Origin, command: str, out: Path
) -> None:
    """Write every file of the report into `out`, and summary.txt, which is what the command prints."""
    import jinja2

    rows = result_rows(cells, study.baseline)
    note = _note(study, cells)
    method = _method(study.baseline)
    left_out = Table(
        "Combinations left out", ["system", "reason"], [list(item) for item in refused.items()], 2
    )
    about = (result_tables.transforms(cells), result_tables.test_sets(rows), left_out)
    summary = [table for table in (*result_tables.overview(rows), *about) if table.rows]
    overview = [table for table in (*summary, result_tables.weights(cells)) if table.rows]
    steps = compare_steps(study, cells)
    by_axis = step_tables(steps, study.paper)
    published = paper_tables(study.paper, counter_of(cells), origin.set) if study.paper else []
    short = [table for axis, table in by_axis.items() if axis and len(table.rows) <= _MOST_STEPS_PRINTED]
    printed = [*summary, *short, *published]
    sections = _sections(cells, rows, study.baseline)
    everything = [
        *overview,
        *published,
        *by_axis.values(),
        *(table for section in sections for table in section),
    ]

    write_text(out / "results.tsv", tsv(rows, note, origin))
    write_text(out / "steps.tsv", steps_tsv(steps))
    write_text(
        out / "summary.txt",
        "\n".join([*filter(None, [study.title, note]), "", *map(tables.plain_text, printed)]),
    )
    heading = f"# {tables.escape_markdown(study.title)}\n\n{tables.escape_markdown(f'{note} {method}')}\n"
    write_text(out / "tables.md", "\n".join([heading, *map(tables.markdown, everything)]))
    write_text(out / "tables.tex", latex.document(everything, note, origin.study))
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
        TEMPLATE.read_text(encoding="utf-8")
    )
    page = template.render(
        title=study.title,
        note=note,
        overview=overview,
        published=published,
        steps=by_axis.values(),
        method=method,
        figures=_figures(cells, rows, out),
        sections=sections,
        command=command,
        versions=_versions(origin),
        configs={f"{c.system.name} on {c.test}, trained on {c.train}": _options_text(c) for c in cells},
    )
    write_text(out / "report.html", page)
