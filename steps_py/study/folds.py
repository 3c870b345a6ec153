"""Pooling the folds of a cross-validation by speaker into one result for each system."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError, some
from steps_py.io.datadir import DataDir
from steps_py.io.outputs import staged_file
from steps_py.io.text import read_text, read_transcripts, write_lines
from steps_py.study.rows import summarize, with_holm
from steps_py.study.scoring import score_utterances
from steps_py.study.spec import Study
from steps_py.text.spelling import TextOptions

_TEST = "test"
_COLUMNS = "train system speakers words errors wer ci_low ci_high gain p p_holm fold_min fold_max"
_Cell = tuple[str, str]  # the training set and the system


def _score_fold(fold: Path, study_name: str, text: TextOptions) -> tuple[list[str], dict[_Cell, np.ndarray]]:
    """Return each test utterance's speaker, and the `Scores.counts` of each cell in the study's last run."""
    results = fold / "exp/report" / study_name / "results.tsv"
    if not results.is_file():
        raise StepsError(f"{fold}: has no report of this study yet; run its stages 2 to 4")
    data = DataDir(fold / "data" / _TEST)
    references = data.transcripts()
    counts = {}
    for row in csv.DictReader(read_text(results).splitlines(), delimiter="\t"):
        if (row["test"], row["group"]) == (_TEST, "all"):
            hyp = fold / "exp" / row["train"] / row["system"] / f"decode_{_TEST}/hyp"
            scores = score_utterances(references, read_transcripts(hyp), text)
            if (scores.counts[:, 0].sum(), scores.errors.sum()) != (int(row["words"]), int(row["errors"])):
                raise StepsError(
                    f"{hyp}: does not score as in {results}; run the study again, "
                    "and give both the same --fold-case, --fold-punctuation and --noise-tags"
                )
            counts[row["train"], row["system"]] = scores.counts
    return [data.utt2spk[key] for key in sorted(references)], counts


def _cell_text(value: object) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def pool_folds(study_file: Path, folds: Sequence[Path], out: Path, text: TextOptions) -> list[list[str]]:
    """Write the table `out`, in which each system is scored on the sets `test` of all `folds` together.

    Each of `folds` is a work directory in which the study has run. Returns the table, with its header.
    """
    scored = [_score_fold(fold, study_file.stem, text) for fold in folds]
    speakers: list[str] = []
    for fold, (fold_speakers, counts) in zip(folds, scored, strict=True):
        if again := sorted(set(speakers) & set(fold_speakers)):
            raise StepsError(f"{fold}: tests speakers that an earlier fold tests too: {some(again)}")
        if not counts or counts.keys() != scored[0][1].keys():
            raise StepsError(f"{fold}: the last run must test the same systems on `{_TEST}` in every fold")
        speakers += fold_speakers
    by_fold = {cell: [counts[cell] for _, counts in scored] for cell in scored[0][1]}
    pooled = {cell: np.concatenate(parts) for cell, parts in by_fold.items()}
    baseline = Study.load(study_file).baseline
    rows = []
    for (train, system), cell_counts in pooled.items():
        reference = None if system == baseline else pooled.get((train, baseline))
        rows.append(summarize((train, _TEST, system, "all"), cell_counts, speakers, reference))
    table = [_COLUMNS.split()]
    for row in with_holm(rows):
        parts = by_fold[row.train, row.system]
        rates = [float(100 * part[:, 1:].sum() / max(part[:, 0].sum(), 1)) for part in parts]
        figures = row.wer, row.low, row.high, row.gain, row.p, row.p_holm, min(rates), max(rates)
        values = row.train, row.system, row.speakers, row.words, row.errors, *figures
        table.append([_cell_text(value) for value in values])
    with staged_file(out, "pool-folds") as path:
        write_lines(path, ["\t".join(line) for line in table])
    return table
