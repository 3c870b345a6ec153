"""Rows of results: one system's errors on one group of utterances, with their uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from steps_py.study import statistics
from steps_py.study.scoring import sum_by_speaker

# For each measure that results are grouped by: the edges of its bands, and their names.
BANDS = {
    "age": ((6, 8, 10, 12, 14, 16), ("<6", "6-7", "8-9", "10-11", "12-13", "14-15", ">=16")),
    "f0": ((250, 300), ("<250", "250-300", ">=300")),
    "warp": ((0.75, 0.85, 0.95, 1.05), ("<0.75", "0.75-0.85", "0.85-0.95", "0.95-1.05", ">=1.05")),
}
GROUP_ORDER = [f"{kind}:{name}" for kind, (_, names) in BANDS.items() for name in names]
FALLBACK = "fallback"  # the kind of flag that repeats a step's warning


@dataclass(frozen=True)
class Flag:
    """Something that a reader must know before trusting a figure."""

    kind: str  # a word for scripts to look for, such as `overlap`
    text: str

    def __str__(self) -> str:
        return f"{self.kind}: {' '.join(self.text.split())}"


@dataclass(frozen=True)
class Row:
    """One line of results.tsv. Rates are in percent, and comparisons are with the study's baseline."""

    train: str
    test: str
    system: str
    group: str
    words: int
    substitutions: int
    deletions: int
    insertions: int
    speakers: int
    low: float | None = None  # the 95% interval
    high: float | None = None
    gain: float | None = None  # the relative cut in errors
    p: float | None = None
    p_holm: float | None = None
    seed_rates: tuple[float, ...] = ()  # the rate under each seed, if training was repeated
    oov: float | None = None  # the share of the test set's words that the lexicon lacks
    flags: tuple[Flag, ...] = ()
    transforms: str = ""  # the kinds of fMLLR transform on the whole test set, such as `30 block, 2 diagonal`

    @property
    def errors(self) -> int:
        """Substitutions, deletions and insertions together."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float | None:
        """The word error rate, or None if no words were said."""
        return 100 * self.errors / self.words if self.words else None


@dataclass(frozen=True)
class Step:
    """Two systems that differ in one part, on one whole test set."""

    axis: str  # empty for a part that no axis of the study has
    part: str  # what the step adds, or puts in place of the axis's reference
    rest: str  # the parts that both systems have
    before: Row
    after: Row  # its gain and p-values are against `before`

    @property
    def flags(self) -> tuple[Flag, ...]:
        """The flags of both systems."""
        return tuple(dict.fromkeys((*self.before.flags, *self.after.flags)))


def summarize(
    names: tuple[str, str, str, str], counts: np.ndarray, speakers: Sequence[str], baseline: np.ndarray | None
) -> Row:
    """Make the row called `names`: train, test, system and group.

    `counts` and `baseline` are utterances x (words, substitutions, deletions, insertions), and `speakers`
    has each utterance's speaker.
    """
    words = sum_by_speaker(counts[:, 0], speakers)
    errors = sum_by_speaker(counts[:, 1:].sum(axis=1), speakers)
    low, high = statistics.interval(errors, words) or (None, None)
    gain = p = None
    if baseline is not None:
        reference = sum_by_speaker(baseline[:, 1:].sum(axis=1), speakers)
        gain = float(100 * (1 - errors.sum() / reference.sum())) if reference.sum() else None
        p = statistics.permutation_p_value(errors, reference) if len(words) > 1 else None
    total, substituted, deleted, inserted = counts.sum(axis=0).tolist()
    return Row(*names, total, substituted, deleted, inserted, len(words), low, high, gain, p)


def with_holm(rows: Sequence[Row]) -> list[Row]:
    """Return the rows with `p_holm` filled in.

    Comparisons on whole test sets are one family, and those within groups are another: looking at age
    bands should not weaken the study's main results.
    """
    corrected = list(rows)
    for whole_sets in (True, False):
        family = {
            at: row.p
            for at, row in enumerate(rows)
            if row.p is not None and (row.group == "all") == whole_sets
        }
        for at, p_holm in zip(family, statistics.holm(list(family.values())), strict=True):
            corrected[at] = replace(rows[at], p_holm=p_holm)
    return corrected
