"""What did this step add? Paired comparisons of systems that differ in one part."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steps_py.study.paper import Paper
from steps_py.study.result_tables import p_value, with_flags
from steps_py.study.results import Cell
from steps_py.study.results_file import number
from steps_py.study.rows import Row, Step, summarize, with_holm
from steps_py.study.spec import Study, system_name
from steps_py.study.tables import Table


class _Pair(NamedTuple):
    axis: str
    part: str
    rest: str
    before: str  # the names of the two systems
    after: str


def _along_axes(study: Study) -> Iterator[_Pair]:
    """Set each entry of each axis against the axis's reference, at every entry of the other axes."""
    axes = {axis: list(dict.fromkeys(entries)) for axis, entries in study.axes.items()}
    for at, (axis, entries) in enumerate(axes.items()):
        reference = next((name for name in (study.baseline, "baseline") if name in entries), entries[0])
        others = [names for other, names in axes.items() if other != axis]
        for part in (name for name in entries if name != reference):
            for rest in itertools.product(*others):
                before, after = (system_name([*rest[:at], name, *rest[at:]]) for name in (reference, part))
                label = part if reference == "baseline" else f"{reference} to {part}"
                yield _Pair(axis, label, system_name(rest), before, after)


def _by_name(systems: Sequence[str]) -> Iterator[_Pair]:
    """Set each system against those that have all of its parts but one."""
    parts = {name: [part for part in name.split("+") if part != "baseline"] for name in systems}
    names = {frozenset(parts[name]): name for name in systems}
    for after in systems:
        for part in parts[after]:
            if before := names.get(frozenset(parts[after]) - {part}):
                yield _Pair("", part, before, before, after)


def _pairs(study: Study, systems: Sequence[str]) -> list[_Pair]:
    """Return the steps along the axes, and then those between other systems that were run."""
    pairs = list(_along_axes(study))
    known = {frozenset((pair.before, pair.after)) for pair in pairs}
    others = [pair for pair in _by_name(systems) if frozenset((pair.before, pair.after)) not in known]
    if all(pair.before == study.baseline for pair in others):  # the other tables have just these
        return pairs
    return pairs + sorted(others, key=lambda pair: pair.part)


def _whole_set(cell: Cell, against: Cell | None = None) -> Row:
    names = (cell.train, cell.test, cell.system.name, "all")
    row = summarize(names, cell.scores.counts, cell.speakers, against.scores.counts if against else None)
    seed_rates = cell.seed_rates(np.ones(len(cell.speakers), bool))
    return replace(row, seed_rates=seed_rates, flags=cell.flags, transforms=cell.transforms)


def compare_steps(study: Study, cells: Sequence[Cell]) -> list[Step]:
    """Return every step whose two systems were run on the same sets. They are one family for Holm's test."""
    found = {(cell.train, cell.test, cell.system.name): cell for cell in cells}
    pairs = _pairs(study, list(dict.fromkeys(cell.system.name for cell in cells)))
    steps = []
    for train, test in dict.fromkeys((cell.train, cell.test) for cell in cells):
        for pair in pairs:
            before = found.get((train, test, pair.before))
            after = found.get((train, test, pair.after))
            if before and after:
                rows = _whole_set(before), _whole_set(after, before)
                steps.append(Step(pair.axis, pair.part, pair.rest, *rows))
    corrected = with_holm([step.after for step in steps])
    return [replace(step, after=row) for step, row in zip(steps, corrected, strict=True)]


def _gain_over_seeds(step: Step) -> str:
    rates = zip(step.before.seed_rates, step.after.seed_rates, strict=False)
    gains = [100 * (1 - after / before) for before, after in rates if before]
    return f"{min(gains):.1f} to {max(gains):.1f}" if gains else ""


def _published_gain(step: Step, paper: Paper) -> str:
    before, after = (paper.error_rate(row.train, row.test, row.system) for row in (step.before, step.after))
    return number(100 * (1 - after / before)) if before and after is not None else ""


def _table(steps: Sequence[Step], tests: int, paper: Paper | None) -> Table:
    """Tabulate the steps of one axis. `tests` is the number of p-values that were corrected together."""
    labels = {
        "train": [step.after.train for step in steps],
        "test": [step.after.test for step in steps],
        "step": [step.part for step in steps],
    }
    shared = {name: values[0] for name, values in labels.items() if len(set(values)) == 1}
    labels = {name: values for name, values in labels.items() if name not in shared}
    labels["other parts"] = ["none" if step.rest == "baseline" else step.rest for step in steps]
    figures = {
        "without": [number(step.before.wer) for step in steps],
        "with": [number(step.after.wer) for step in steps],
        "errors": [f"{step.before.errors} to {step.after.errors}" for step in steps],
        "gain %": [number(step.after.gain) for step in steps],
        "p": [p_value(step.after.p) for step in steps],
        "Holm p": [p_value(step.after.p_holm) for step in steps],
    }
    optional = {
        "paper's gain %": [_published_gain(step, paper) for step in steps] if paper else [],
        "gain % by seed": list(map(_gain_over_seeds, steps)),
        "transforms": ["" if step.before.transforms else step.after.transforms for step in steps],
    }
    columns = labels | figures | {name: values for name, values in optional.items() if any(values)}
    axis = steps[0].axis
    part = shared.get("step", "each step")
    title = f"{axis or 'Other steps'}: WER % without and with {part}"
    title += f", on {shared['test']}" if "test" in shared else ""
    title += f", trained on {shared['train']}" if "train" in shared else ""
    legend = "Gain and p compare the two systems of a line. " + (
        f"Holm p is corrected for the number of steps that the study tests, {tests}."
        if tests
        else "One speaker allows no test."
    )
    lines = [list(line) for line in zip(*columns.values(), strict=True)]
    flags = ([(step.after.test, flag) for flag in step.flags] for step in steps)
    return with_flags(Table(title, list(columns), lines, len(labels), legend=legend), flags)


def step_tables(steps: Sequence[Step], paper: Paper | None = None) -> dict[str, Table]:
    """Return the table of each axis, by its name. Steps outside the axes are under the empty name."""
    tests = sum(step.after.p is not None for step in steps)
    axes = dict.fromkeys(step.axis for step in steps)
    return {axis: _table([step for step in steps if step.axis == axis], tests, paper) for axis in axes}
