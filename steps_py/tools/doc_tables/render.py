"""A table of the documentation as Markdown, with its caption and its flags."""

from steps_py.study import statistics
from steps_py.study.rows import FALLBACK
from steps_py.study.tables import escape_markdown, markdown_grid
from steps_py.tools.doc_tables.kept import KeptText
from steps_py.tools.doc_tables.measure import Measurer
from steps_py.tools.doc_tables.spec import Claim, Column, Line, Pages, PageTable
from steps_py.tools.doc_tables.verdicts import Outcome, judge, verdict

_NOT_RUN = "not run"
_STAR = "\\*"
_DAGGER = "†"


def _code(system: str) -> str:
    return f"`{system}`"


def _facts(column: Column, with_spread: bool) -> list[str]:
    """Return the clauses of a column's note, and where its spread comes from."""
    facts = column.note.split("; ") if column.note else []
    if with_spread and column.repeat:
        facts.append(f"spread over {column.seeds} seeds of {' and '.join(map(_code, column.repeat))}")
    elif with_spread and column.seeds > 1:
        facts.append(f"spread over {column.seeds} seeds")
    return facts


class TableWriter:
    """Measures what one table needs, and writes it. Labels and notes are Markdown, and stay as written.

    With `kept`, only the systems that it leaves out are measured.
    """

    def __init__(
        self, pages: Pages, table: PageTable, measurer: Measurer, kept: KeptText | None = None
    ) -> None:
        self._kept = kept
        self._table = table
        self._measurer = measurer
        self._all_columns = pages.columns
        self._columns = {name: pages.columns[name] for name in table.columns}
        in_sets = [
            pages.columns[name] for each in pages.tables.values() if each.sets for name in each.columns
        ]
        self._described = {} if table.full_caption else {(one.recipe, one.test): one for one in in_sets}
        contests = {
            (name, *pair): contest
            for name, column in self._columns.items()
            for pair in table.pairs()
            if all(map(column.runs, pair)) and (contest := measurer.contest(column, *pair))
        }
        self._outcomes = judge(contests)
        self._flagged: dict[str, dict[str, None]] = {}  # for each flag, the systems that have it

    def _figure(self, column: Column, system: str) -> str:
        """Return a system's figure, with a dagger if it has flags, which are kept for the caption."""
        if column.vowels:
            accuracy = self._measurer.vowel_accuracy(column, system)
            return _NOT_RUN if accuracy is None else f"{accuracy:.1f}"
        if self._table.by_seed:
            rates = self._measurer.seed_rates(column, system)
            return ", ".join(f"{rate:.1f}" for rate in rates) if rates else _NOT_RUN
        found = self._measurer.measure(column, system)
        if not found:
            return _NOT_RUN
        # Routine warnings, such as a simpler transform for a speaker with little speech, are left out.
        flags = [flag for flag in found.flags if flag.kind != FALLBACK]
        for flag in flags:
            self._flagged.setdefault(f"{column.title}: {escape_markdown(flag.text)}", {})[system] = None
        text = f"{found.rate:.1f}" + (_DAGGER if flags else "")
        if self._table.intervals and (interval := statistics.interval(found.errors, found.words)):
            text += f" ({interval[0]:.1f} to {interval[1]:.1f})"
        return text

    def _rate_cells(self, line: Line) -> list[str]:
        if self._kept and line.system not in self._kept.remade:
            return self._kept.figures(line.system)
        cells = []
        for name, column in self._columns.items():
            outcome = self._outcomes.get((name, line.against or self._table.against, line.system))
            star = _STAR if outcome and outcome.counts else ""
            column = self._all_columns[line.swap[name]] if name in line.swap else column
            cells.append(self._figure(column, line.system) + star if column.runs(line.system) else "")
        return cells

    def _reference(self, line: Line) -> str:
        """Name the system that a row is compared with, if that differs among the rows."""
        reference = line.against or self._table.against
        varies = any(other.against for other in self._table.rows)
        return _code(reference) if varies and reference not in ("", line.system) else ""

    def _rates(self) -> list[str]:
        lines = self._table.rows
        texts = {
            "system": [_code(line.system) if line.system else "" for line in lines],
            "": [line.label for line in lines],
            "against": [self._reference(line) for line in lines],
            "paper": [line.paper for line in lines],
        }
        texts = {heading: cells for heading, cells in texts.items() if any(cells)}
        rows = [
            [*labels, *(line.quoted or self._rate_cells(line))]
            for line, *labels in zip(lines, *texts.values(), strict=True)
        ]
        return markdown_grid([*texts, *(column.title for column in self._columns.values())], rows, len(texts))

    def _claim_cell(self, column: Column, claim: Claim, outcome: Outcome | None) -> str:
        if not all(map(column.runs, claim.pair)):
            return ""
        if not outcome:
            return _NOT_RUN
        figures = " → ".join(self._figure(column, system) for system in claim.pair)
        p = "p<0.001" if outcome.p_holm < 0.001 else f"p={outcome.p_holm:.3f}"
        spread = "" if outcome.spread is None else f", {outcome.spread:.1f}"
        return f"{figures}{_STAR if outcome.counts else ''} ({p}{spread})"

    def _claims(self) -> list[str]:
        rows = []
        for claim in self._table.claims:
            outcomes = {
                name: self._outcomes.get((name, claim.pair[0], claim.pair[1])) for name in self._columns
            }
            cells = [self._claim_cell(self._columns[name], claim, one) for name, one in outcomes.items()]
            pair = " → ".join(map(_code, claim.pair))
            rows.append([claim.claim, claim.paper, pair, *cells, verdict(filter(None, outcomes.values()))])
        titles = [column.title for column in self._columns.values()]
        header = ["claim", "paper", "our systems", *titles, "verdict"]
        return markdown_grid(header, rows, len(header))

    def _sets(self) -> list[str]:
        rows = [
            [column.title, "; ".join([self._measurer.describe(column) or _NOT_RUN, *_facts(column, True)])]
            for column in self._columns.values()
        ]
        return markdown_grid(["set", "what it is"], rows, 2)

    def _about(self, column: Column) -> str:
        """Say what no table of sets says of a column; that may be nothing."""
        facts = _facts(column, with_spread=bool(self._outcomes))
        if described := self._described.get((column.recipe, column.test)):
            facts = [fact for fact in facts if fact not in _facts(described, with_spread=True)]
        else:
            facts = [self._measurer.describe(column) or _NOT_RUN, *facts]
        return f"{column.title}: {'; '.join(facts)}." if facts else ""

    def _caption(self) -> list[str]:
        sentences = [*map(self._about, self._columns.values()), self._table.note]
        if self._outcomes:
            has_spread = any(outcome.spread is not None for outcome in self._outcomes.values())
            beyond = " and beyond the spread" if has_spread else ""
            sentences.append(f"{_STAR} Significant (Holm, {len(self._outcomes)} comparisons){beyond}.")
        return list(filter(None, sentences))

    def markdown(self, machine: str) -> str:
        """Return the table and, in small print, its test sets, its flags and the `machine`."""
        if self._table.sets:
            return "\n".join(self._sets())
        grid = self._claims() if self._table.claims else self._rates()
        notes = [
            f"{_DAGGER} {', '.join(map(_code, systems))} on {flag}."
            for flag, systems in self._flagged.items()
        ]
        if kept := self._kept:
            notes = [*kept.notes, *notes]
            if machine != kept.machine:
                remade = [_code(system) for system in self._table.systems() if system in kept.remade]
                notes.append(f"{', '.join(remade)}: {machine}")
            machine = kept.machine
        small_print = [" ".join([*self._caption(), machine]), *notes]
        return "\n".join([*grid, *(f"\n<sub>{text}</sub>" for text in small_print)])
