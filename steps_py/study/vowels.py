"""The scale-transform paper's vowel study. Its shifts use each token's true vowel: oracle results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.acoustic.model.gmm import Gmm, moment_rows, moments
from steps_py.acoustic.model.scorer import Scorer
from steps_py.errors import StepsError
from steps_py.features.extractor import Extractor
from steps_py.features.loader import FeatureOptions
from steps_py.frontend.spectral.cepstra import dct_matrix
from steps_py.io.atomic import write_text
from steps_py.io.datadir import DataDir
from steps_py.io.outputs import staged_dir
from steps_py.study import latex, tables
from steps_py.study.paper import Column, Paper, PaperTable
from steps_py.study.paper_tables import Count, paper_tables
from steps_py.study.result_tables import overview
from steps_py.study.results import Row, summarize

# How many of (speaker, vowel, context) a shift is estimated for.
LEVELS = {"mfcc": 0, "oracle-speaker-shift": 1, "oracle-vowel-shift": 2, "oracle-context-shift": 3}
_MAX_SHIFT = 0.15  # of the bank


@dataclass(frozen=True)
class Token:
    """One spoken vowel. `context` is empty if the corpus gives none."""

    speaker: str
    vowel: str
    context: str
    spectra: np.ndarray  # log filter outputs, frames x filters


def _read_tokens(data_dir: Path, extractor: Extractor) -> list[Token]:
    """Return a token for each utterance that is as long as a frame."""
    data = DataDir(data_dir)
    text = data.transcripts()
    contexts = data.utterance_table("utt2context") if data.has("utt2context") else {}
    return [
        Token(data.utt2spk[key], " ".join(text[key]), contexts.get(key, ""), spectra)
        for key, audio in data.sources().read(data.utt2spk, extractor.options.channel)
        if (spectra := extractor(key, audio)) is not None
    ]


def shift_correlations(envelope: np.ndarray, reference: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return, for each shift in filters, the correlation of envelope[k + shift] with reference[k].

    Both are log spectra. Only the part where they overlap counts, and their slopes are removed.
    """
    places = np.arange(len(envelope))
    values = []
    for shift in shifts:
        inside = places[(places + shift >= 0) & (places + shift <= places[-1])]
        pair = np.stack([np.interp(inside + shift, places, envelope), reference[inside]])
        ramp = inside - inside.mean()
        a, b = pair - pair.mean(axis=1, keepdims=True) - np.outer(pair @ ramp / (ramp @ ramp), ramp)
        values.append(a @ b / np.sqrt(max((a @ a) * (b @ b), 1e-12)))
    return np.array(values)


def _features(
    tokens: Sequence[Token], curves: np.ndarray, shifts: np.ndarray, level: int, count: int
) -> list[np.ndarray]:
    """Return each token's cepstra from C1 on, moved by the shift that suits its group at `level` best.

    `curves` (tokens x shifts) has each token's correlations with its vowel's reference.
    """
    groups = [(token.speaker, token.vowel, token.context)[:level] for token in tokens]
    totals: dict[tuple[str, ...], np.ndarray] = {}
    for group, curve in zip(groups, curves, strict=True):
        totals[group] = totals.get(group, 0) + curve
    places = np.arange(tokens[0].spectra.shape[1])
    features = []
    for token, group in zip(tokens, groups, strict=True):
        shift = shifts[totals[group].argmax()] if level else 0.0
        features.append((token.spectra @ dct_matrix(count, len(places), shift)[1:].T).astype(np.float32))
    return features


def _train(features: Sequence[np.ndarray], labels: Sequence[int], classes: int) -> Scorer:
    """Return a classifier with two Gaussians for each vowel. `labels` has each token's class."""
    frames = np.concatenate(features)
    pdfs = np.repeat(labels, [len(matrix) for matrix in features]).astype(np.int32)
    rows = moment_rows(frames)
    stats = np.stack([rows[pdfs == pdf].sum(axis=0) for pdf in range(classes)])
    gmm = Gmm.single(*moments(stats, 1e-3)).mixed_up(stats[:, 0], 2 * classes, 0.01, np.random.default_rng(0))
    for _ in range(20):
        gmm = gmm.reestimated(Scorer(gmm).posteriors(frames, pdfs)[0].T @ rows)
    return Scorer(gmm)


def _classify(train: str, sets: Mapping[str, list[Token]], tests: Sequence[str], count: int) -> list[Row]:
    """Return a row of results for each test set at each level of shifts, with `count` cepstra."""
    vowels = sorted({token.vowel for token in sets[train]})
    references = {
        v: np.mean([t.spectra.mean(axis=0) for t in sets[train] if t.vowel == v], axis=0) for v in vowels
    }
    reach = round(_MAX_SHIFT * len(references[vowels[0]]))
    shifts = np.linspace(-reach, reach, 8 * reach + 1)
    # A vowel that training lacks has no reference: it gives no evidence, and counts as an error.
    curves = {
        name: np.array(
            [
                shift_correlations(t.spectra.mean(axis=0), references[t.vowel], shifts)
                if t.vowel in references
                else -1e-9 * shifts**2
                for t in sets[name]
            ]
        )
        for name in (train, *tests)
    }
    has_context = any(token.context for token in sets[train])
    rows = []
    baselines: dict[str, np.ndarray] = {}
    for system, level in list(LEVELS.items())[: None if has_context else -1]:
        features = {name: _features(sets[name], curves[name], shifts, level, count) for name in curves}
        scorer = _train(features[train], [vowels.index(token.vowel) for token in sets[train]], len(vowels))
        for test in tests:
            heard = [vowels[scorer.likelihoods(matrix).sum(axis=0).argmax()] for matrix in features[test]]
            counts = np.array(
                [[1, token.vowel != vowel, 0, 0] for token, vowel in zip(sets[test], heard, strict=True)]
            )
            rows.append(
                summarize(
                    (train, test, system, "all"), counts, [t.speaker for t in sets[test]], baselines.get(test)
                )
            )
            baselines.setdefault(test, counts)
    return rows


def _beside_paper(paper: Paper, rows: Sequence[Row]) -> list[tables.Table]:
    found = {(Column(row.train, row.test), row.system): row for row in rows}

    def count(_: PaperTable, column: Column, system: str) -> Count | None:
        row = found.get((column, system))
        return Count(row.errors, row.words, row.speakers) if row else None

    return paper_tables(paper, count)


def run_vowel_study(
    trains: Sequence[Path],
    tests: Sequence[Path],
    options: FeatureOptions,
    out: Path,
    paper: Paper | None = None,
) -> str:
    """Classify vowels, write results.tsv, tables.md and tables.tex in `out`, and return the tables to print.

    In each data directory an utterance is one vowel token, and its text is the vowel. The figures of
    `paper` are printed beside ours.
    """
    options.require_cepstra("the vowel study")
    extractor = Extractor(options.with_config(feature_type="fbank", use_energy=False))
    sets = {path.name: _read_tokens(path, extractor) for path in [*trains, *tests]}
    if empty := [name for name, tokens in sets.items() if not tokens]:
        raise StepsError(f"{empty[0]}: has no token as long as a frame")
    count = extractor.front_end.config.num_ceps
    rows = [
        row for train in trains for row in _classify(train.name, sets, [test.name for test in tests], count)
    ]
    accuracy = [
        tables.Table(
            table.title.replace("WER", "Vowel accuracy"),
            table.header,
            [[row[0], *(f"{100 - float(cell):.1f}" for cell in row[1:])] for row in table.rows],
        )
        for table in overview(rows)
    ]
    accuracy += _beside_paper(paper, rows) if paper else []
    with staged_dir(out, "vowel-study", "tables.md") as staging:
        note = "Vowel classification. Oracle shifts use the true vowel."
        write_text(staging / "results.tsv", tables.tsv(rows, note))
        write_text(staging / "tables.md", "\n".join(map(tables.markdown, accuracy)))
        write_text(staging / "tables.tex", latex.document(accuracy, note, "vowels"))
    return "\n".join(map(tables.plain_text, accuracy))
