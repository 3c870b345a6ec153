"""Scoring a system on a test set, whole and by group. The only reader of age and sex."""

import bisect
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError, some
from steps_py.io.datadir import DataDir
from steps_py.io.outputs import staged_file
from steps_py.io.text import read_table, read_transcripts, write_lines
from steps_py.study.rows import BANDS, GROUP_ORDER, Flag, Row, summarize, with_holm
from steps_py.study.scoring import Scores, score_utterances
from steps_py.system.spec import SystemSpec
from steps_py.text.spelling import DEFAULT_RULE, TextOptions, noise_tags

__all__ = ["GROUP_ORDER", "Cell", "Outputs", "Row", "result_rows", "score_decode", "summarize"]

log = logging.getLogger(__name__)
OTHER_DATA = "other-data"  # stands for the training set of an outside recognizer
SEX_TABLES = ("spk2gender", "spk2sex")  # the second is for sets in which only some speakers' sex is known
# The kinds in spk2fmllr, richest first, and what a report calls them.
TRANSFORM_KINDS = {"full": "full", "block": "block", "diag": "diagonal", "offset": "offset", "none": "none"}


def _score(data: DataDir, decode_dir: Path, options: TextOptions) -> Scores:
    text = data.transcripts()
    references = {key: text[key] for key in data.utt2spk}
    return score_utterances(references, read_transcripts(decode_dir / "hyp"), options)


@dataclass(frozen=True)
class Outputs:
    """What a system left of one test set. Only `folder`, which has `hyp`, is always there."""

    folder: Path
    warps: Path | None = None  # spk2warp or utt2warp
    model: Path | None = None
    features: Path | None = None
    weights: tuple[tuple[float, ...], ...] = ()  # what tuning chose: for all, or for each speaker
    transforms: Path | None = None  # spk2fmllr


@dataclass(frozen=True)
class Cell:
    """One system, trained on one set and run on another."""

    train: str
    test: str
    system: SystemSpec
    data: DataDir  # the user's own, with text and true speakers
    outputs: Outputs
    flags: tuple[Flag, ...] = ()
    oov: float | None = None  # percent of the test set's words
    pitch: Path | None = None  # utt2f0
    repeats: tuple["Cell", ...] = ()  # the same under further seeds

    @cached_property
    def scores(self) -> Scores:
        """The errors of each utterance."""
        return _score(self.data, self.outputs.folder, self.system.text)

    @property
    def speakers(self) -> list[str]:
        """The speaker of each scored utterance."""
        return [self.data.utt2spk[key] for key in self.scores.keys]

    @property
    def wer(self) -> float:
        """The word error rate, in percent."""
        return self.scores.wer

    @cached_property
    def transform_counts(self) -> Counter[str]:
        """How many speakers got each kind of fMLLR transform; empty if the decode recorded none."""
        path = self.outputs.transforms
        lines = read_table(path).values() if path and path.exists() else ()
        return Counter(TRANSFORM_KINDS[line.split()[0]] for line in lines)

    @property
    def transforms(self) -> str:
        """The same in words, such as `30 block, 2 diagonal`; empty for a system without fMLLR."""
        counts = self.transform_counts
        if not counts and self.system.adaptation.fmllr != "none":
            return "not recorded"
        return ", ".join(f"{counts[kind]} {kind}" for kind in TRANSFORM_KINDS.values() if counts[kind])

    def _by_utterance(self, path: Path | None, per_speaker: bool) -> dict[str, float]:
        """Spread a table over the utterances. A 0 stands for a value that could not be measured."""
        table = read_table(path).numbers() if path and path.exists() else {}
        owners = {key: speaker if per_speaker else key for key, speaker in self.data.utt2spk.items()}
        return {key: table[owner] for key, owner in owners.items() if table.get(owner)}

    @cached_property
    def measures(self) -> dict[str, dict[str, float]]:
        """The `age`, `f0` (Hz) and `warp` of the utterances that have them."""
        warps = self.outputs.warps
        warped_by_speaker = self.system.plan.speakers == "given" and bool(warps and warps.name == "spk2warp")
        return {
            "age": self._by_utterance(self.data.path / "spk2age", per_speaker=True),
            "f0": self._by_utterance(self.pitch, per_speaker=False),
            "warp": self._by_utterance(warps, warped_by_speaker),
        }

    def groups(self) -> dict[str, np.ndarray]:
        """Return a mask over the scored utterances for `all`, and for each group that has members."""
        keys = self.scores.keys
        masks = {"all": np.ones(len(keys), bool)}

        def add(kind: str, order: Sequence[str], labels: list[str]) -> None:
            present = [label for label in (*order, "unknown") if label in labels]
            masks.update({f"{kind}:{label}": np.array(labels) == label for label in present})

        if table := next(filter(self.data.has, SEX_TABLES), None):
            sexes = self.data.table(table)
            add("sex", sorted(set(sexes.values())), [sexes.get(name, "unknown") for name in self.speakers])
        for kind, values in self.measures.items():
            edges, names = BANDS[kind]
            if values:
                bands = {key: names[bisect.bisect(edges, value)] for key, value in values.items()}
                add(kind, names, [bands.get(key, "unknown") for key in keys])
        return masks

    def seed_rates(self, mask: np.ndarray) -> tuple[float, ...]:
        """Return the error rate of some utterances under each seed; nothing if there is only one."""
        words = self.scores.counts[mask, 0].sum()
        if not self.repeats or not words:
            return ()
        return tuple(float(100 * cell.scores.errors[mask].sum() / words) for cell in (self, *self.repeats))


def result_rows(cells: Sequence[Cell], baseline: str) -> list[Row]:
    """Return a row for each cell and group, compared with the system called `baseline`."""
    baselines = {(cell.train, cell.test): cell for cell in cells if cell.system.name == baseline}
    rows = []
    for cell in cells:
        other = baselines.get((cell.train, cell.test)) or baselines.get((OTHER_DATA, cell.test))
        if not other and cell.train == OTHER_DATA:
            other = next((one for one in baselines.values() if one.test == cell.test), None)
        speakers = np.array(cell.speakers)
        for group, mask in cell.groups().items():
            names = (cell.train, cell.test, cell.system.name, group)
            reference = other.scores.counts[mask] if other and other is not cell else None
            row = summarize(names, cell.scores.counts[mask], speakers[mask].tolist(), reference)
            row = replace(row, seed_rates=cell.seed_rates(mask), oov=cell.oov, flags=cell.flags)
            rows.append(replace(row, transforms=cell.transforms) if group == "all" else row)
    return with_holm(rows)


def failed_searches(data: DataDir, *decode_dirs: Path) -> list[Flag]:
    """Flag the utterances that any of the decodes lists as undecoded, or has no line for."""
    failed: set[str] = set()
    for folder in decode_dirs:
        if (folder / "undecoded_utts").exists():
            failed.update(read_table(folder / "undecoded_utts", allow_empty=True))
        failed.update(data.utt2spk.keys() - read_table(folder / "hyp", allow_empty=True).keys())
    if not failed:
        return []
    text = f"{len(failed)} of {len(data.utt2spk)} utterances could not be decoded: {some(sorted(failed), 3)}"
    return [Flag("failed-search", text)]


def score_decode(data_dir: Path, decode_dir: Path, options: TextOptions = DEFAULT_RULE) -> str:
    """Return one line in the form of Kaldi's compute-wer, and write it to `wer`."""
    data = DataDir(data_dir)
    if strangers := sorted(read_transcripts(decode_dir / "hyp").keys() - data.utt2spk.keys()):
        raise StepsError(f"{decode_dir / 'hyp'}: has utterances that {data_dir} lacks: {some(strangers)}")
    scores = _score(data, decode_dir, options)
    words, substituted, deleted, inserted = scores.counts.sum(axis=0).tolist()
    if not words:
        raise StepsError(f"{data_dir / 'text'}: has no words to score against")
    if tags := noise_tags(data.transcripts(), options):
        log.info(
            "%d noise tags are not counted: %s", tags.total(), some(tag for tag, _ in tags.most_common())
        )
    for flag in failed_searches(data, decode_dir):
        log.warning("%s", flag.text)
    kinds = f"{inserted} ins, {deleted} del, {substituted} sub"
    line = f"%WER {scores.wer:.2f} [ {scores.errors.sum()} / {words}, {kinds} ]"
    with staged_file(decode_dir / "wer", "score") as path:
        write_lines(path, [line])
    return line
