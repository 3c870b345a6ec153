"""VTLN: choosing warps by likelihood."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.acoustic.model.scorer import Scorer
from steps_py.decoding.recognizer import Recognizer, RecognizerSetup
from steps_py.decoding.search_failures import FAILED_SEARCHES, SearchCounts
from steps_py.engines.training import checked_alignment
from steps_py.errors import StepsError, some
from steps_py.features.loader import FeatureOptions
from steps_py.features.make import data_extractor
from steps_py.features.pipeline import FeatureReader
from steps_py.features.provenance import require_front_end
from steps_py.frontend.spectral.banks import parse_grid
from steps_py.io import ark
from steps_py.io.audio import Recording
from steps_py.io.datadir import DataDir, group_by
from steps_py.io.outputs import staged_dir
from steps_py.io.text import read_table, write_lines, write_table
from steps_py.jobs import Jobs
from steps_py.normalize.versions import VersionBatch, batches
from steps_py.normalize.warp_options import WarpOptions
from steps_py.normalize.warp_strategies import fast_search, full_search

log = logging.getLogger(__name__)

_EDGE_SHARE = 0.25
_PASTE_TOLERANCE = 2  # frames by which pasted features may differ in length, as in make_mfcc_pitch.sh


@dataclass(frozen=True)
class _Task:
    setup: RecognizerSetup
    data_dir: Path
    front_end: FeatureOptions
    options: WarpOptions
    supervision: Path | None
    lengths: Path | None


class _Search:
    """One job's search. A unit is what gets a warp: a speaker or an utterance."""

    def __init__(self, task: _Task) -> None:
        self.options = task.options
        self.data = DataDir(task.data_dir)
        self.recognizer = Recognizer(task.setup)
        self.extractor = data_extractor(self.data, task.front_end)
        self.alignments = ark.read_alignments(task.supervision) if task.supervision else None
        self.strategy = "supervised" if task.supervision else task.options.warp_search
        self.grid = parse_grid(task.options.warp_grid)
        self.warps = self.grid
        if self.strategy == "first-pass" and 1.0 not in self.grid:
            self.warps = np.append(self.grid, 1.0)  # that pass is unwarped even if the grid leaves 1 out
        self.lengths = (
            self.data.utterance_table(str(task.lengths.absolute())).numbers() if task.lengths else {}
        )
        self._truncated: dict[int, Scorer] = {0: self.recognizer.scorer}
        self._stored = self._pasted_features()

    def _pasted_features(self) -> FeatureReader | None:
        """Return the stored features if the model expects more columns, such as pitch, than we compute."""
        own = self.extractor.dim
        if self.recognizer.pipeline.takes(own, self.recognizer.gmm.dim):
            return None
        stored = FeatureReader(self.data.path, need_cmvn=False) if self.data.has("feats.scp") else None
        if (
            stored
            and stored.width > own
            and self.recognizer.pipeline.takes(stored.width, self.recognizer.gmm.dim)
        ):
            log.info(
                "the last %d columns, such as pitch, are taken unwarped from feats.scp", stored.width - own
            )
            return stored
        raise StepsError(
            f"the front end makes {own} columns from the audio, which do not fit the model. Check --config; "
            f"columns pasted after those, such as pitch, have to be in {self.data.path / 'feats.scp'}"
        )

    def _versions(self, key: str, audio: Recording) -> np.ndarray:
        """Return warps x frames x dim."""
        features = self.extractor.at_warps(key, audio, self.warps)
        if not self._stored:
            return features
        pasted = self._stored.raw(key)[:, features.shape[2] :]
        if abs(len(pasted) - features.shape[1]) > _PASTE_TOLERANCE:
            raise StepsError(f"feats.scp has {len(pasted)} frames, but the audio gives {features.shape[1]}")
        frames = min(len(pasted), features.shape[1])
        return np.concatenate([features[:, :frames], np.tile(pasted[:frames], (len(features), 1, 1))], axis=2)

    def _scorer(self, length: int) -> Scorer:
        if length not in self._truncated:
            self._truncated[length] = self.recognizer.truncated(length)
        return self._truncated[length]

    def _scorer_of(self, key: str) -> Scorer:
        return self._scorer(int(self.lengths.get(key, self.options.warp_ceps)))

    def _score_batch(self, batch: VersionBatch, unit_of: Mapping[str, str]) -> list[tuple[str, np.ndarray]]:
        """Return (unit, scores) pairs, which add up to each unit's scores."""
        if self.strategy == "fast":
            units = group_by({key: unit_of[key] for key in batch.raw})
            return list(fast_search(batch, units, self.grid).items())
        if self.alignments is not None:
            aligned = [key for key in batch.raw if key in self.alignments]
            found = batch.on_alignments(
                {key: checked_alignment(self.alignments, key, batch.raw[key].shape[1]) for key in aligned}
            )
        elif self.strategy == "first-pass":
            length = self.options.first_pass_ceps
            unwarped = int(np.flatnonzero(self.warps == 1)[0])
            found = batch.on_first_pass(unwarped, self._scorer(length) if length else None)
        else:
            found = full_search(batch)
        return [(unit_of[key], scores[: len(self.grid)]) for key, scores in found.items()]

    def run(self, utterances: list[str]) -> tuple[dict[str, np.ndarray], SearchCounts]:
        """Return each unit's log-likelihood at each warp, and the counts of searches."""
        by_speaker = self.options.warp_per == "speaker"
        seconds = self.options.warp_seconds if self.strategy == "fast" and by_speaker else np.inf
        sources = self.data.sources()
        totals: dict[str, np.ndarray] = {}
        for speaker, keys in self.data.speakers_of(utterances).items():
            unit_of = {key: speaker if by_speaker else key for key in keys}
            totals |= {unit: np.zeros(len(self.grid)) for unit in unit_of.values()}
            for raw in batches(sources.read(keys, self.extractor.options.channel), self._versions, seconds):
                batch = VersionBatch(self.recognizer, raw, self.options.jacobian, self._scorer_of)
                for unit, scores in self._score_batch(batch, unit_of):
                    totals[unit] += scores
        return totals, self.recognizer.search_counts


def _search(task: _Task, utterances: list[str]) -> tuple[dict[str, np.ndarray], SearchCounts]:
    return _Search(task).run(utterances)


def best_warp(grid: np.ndarray, scores: np.ndarray) -> float:
    """Return the warp with the highest score. Ties, as when nothing was decoded, go to the one nearest 1."""
    winners = grid[scores == scores.max()]
    return float(winners[np.abs(winners - 1).argmin()])


def read_scores(warp_dir: Path) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return a search's grid, and each speaker's or utterance's log-likelihood at each of its warps."""
    grid = np.array((warp_dir / "warp_grid").read_text().split(), float)
    rows = read_table(warp_dir / "warp_scores")
    return grid, {unit: np.array(row.split(), float) for unit, row in rows.items()}


def _warn_at_edges(grid: np.ndarray, warps: Mapping[str, float]) -> None:
    counts = Counter(warps.values())
    for edge in (grid[0], grid[-1]):
        if counts[edge] > max(_EDGE_SHARE * len(warps), 1):
            log.warning(
                "%d of %d warps lie at the grid's edge, %g; widen --warp-grid", counts[edge], len(warps), edge
            )


def estimate_warps(
    setup: RecognizerSetup,
    data_dir: Path,
    front_end: FeatureOptions,
    options: WarpOptions,
    out: Path,
    jobs: Jobs,
    supervision: Path | None = None,
    warn_at_edges: bool = True,
    lengths: Path | None = None,
) -> None:
    """Write spk2warp or utt2warp, with warp_grid, warp_scores and, if any decode failed, failed_searches.

    `supervision` holds alignments to the true transcripts, for training. `lengths` is an utt2ceps file: each
    utterance is then decoded and scored on that many cepstra.
    """
    grid = parse_grid(options.warp_grid)
    for warp in (grid[0], grid[-1]):
        front_end.front_end().check_warp(warp)  # before any job starts
    if not front_end.front_end().has_cheap_warps:
        log.info(
            "  the front end runs once for each of %d warps; a coarser --warp-grid is quicker", len(grid)
        )
    if not setup.options.allow_other_front_end:
        require_front_end(setup.model_dir, front_end.with_weights_named(), "the warp search")
    task = _Task(setup, data_dir, front_end, options, supervision, lengths)
    results = jobs.run(
        out / "log/warps", _search, [(task, part) for part in DataDir(data_dir).split(jobs.nj)]
    )
    scores = {unit: row for part, _ in results for unit, row in part.items()}
    warps = {unit: best_warp(grid, row) for unit, row in scores.items()}
    if len(grid) > 1 and (flat := [unit for unit, row in scores.items() if row.min() == row.max()]):
        log.warning("no speech to choose a warp from, so it is the nearest to 1, for: %s", some(flat))
    if warn_at_edges and len(grid) > 2:
        _warn_at_edges(grid, warps)
    name = "spk2warp" if options.warp_per == "speaker" else "utt2warp"
    with staged_dir(out, "estimate-warps", name, ("spk2warp", "utt2warp", FAILED_SEARCHES)) as staging:
        write_table(staging / name, {unit: f"{warp:g}" for unit, warp in warps.items()})
        write_lines(staging / "warp_grid", (f"{warp:g}" for warp in grid))
        rows = {unit: " ".join(f"{score:.2f}" for score in row) for unit, row in scores.items()}
        write_table(staging / "warp_scores", rows)
        SearchCounts.total(search_counts for _, search_counts in results).report(staging, out)
