"""Boosted MMI (Povey et al., 2008): moving a model's means so that it tells the training words apart."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from steps_py.acoustic.lattice.files import lattice_paths, read_lattice_archive
from steps_py.acoustic.lattice.word_lattice import FramePosteriors, Lattice
from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.gmm import Gmm
from steps_py.acoustic.model.scorer import Scorer
from steps_py.engines.training import MODEL_FILES, checked_alignment
from steps_py.features.pipeline import FeatureReader, Pipeline, apply_affine
from steps_py.io import ark
from steps_py.io.atomic import copy_files
from steps_py.io.outputs import staged_dir
from steps_py.io.text import write_lines
from steps_py.jobs import Jobs
from steps_py.options import Options, option

log = logging.getLogger(__name__)

_LEAST_POSTERIOR = 0.01


@dataclass(frozen=True)
class MmiOptions(Options):
    """Discriminative training, after the last rung of the ladder."""

    mmi_iterations: int = option(0, "rounds of boosted MMI; 0 for none", low=0, high=20)
    mmi_boost: float = option(0.1, "bonus of a rival path for each frame with a wrong phone", low=0, high=2)
    mmi_lm_weight: float = option(16.0, "inverse of the acoustic scale in training", low=1, high=100)
    mmi_smoothing: float = option(100.0, "frames' worth of weight on each mean as it was (tau)", low=0)
    mmi_damping: float = option(2.0, "further weight on it, for each frame of a rival (E)", low=1)


def write_unigram(sentences: Iterable[Sequence[str]], path: Path) -> None:
    """Write an ARPA unigram. So weak a model leaves the acoustic model many rivals to learn from."""
    counts = Counter(word for sentence in sentences for word in [*sentence, "</s>"])
    rows = [f"{math.log10(count / counts.total()):.5f} {word}" for word, count in sorted(counts.items())]
    write_lines(
        path, ["\\data\\", f"ngram 1={len(rows) + 1}", "", "\\1-grams:", "-99 <s>", *rows, "", "\\end\\"]
    )


@dataclass
class MmiStats:
    """For each Gaussian: `own` is [count, sum x] of the true paths less the rivals'; `rival` their count."""

    own: np.ndarray
    rival: np.ndarray
    frames: int = 0
    wrong: float = 0.0  # the expected number of frames in another pdf than the true one

    def __add__(self, other: "MmiStats") -> "MmiStats":
        return MmiStats(
            self.own + other.own,
            self.rival + other.rival,
            self.frames + other.frames,
            self.wrong + other.wrong,
        )

    def add(
        self, scorer: Scorer, features: np.ndarray, true_pdfs: np.ndarray, rivals: FramePosteriors
    ) -> None:
        """Take in an utterance. `rivals.ids` are pdfs here. Where both sides agree, they cancel."""
        wrong = rivals.ids != true_pdfs[rivals.frames]
        lost = np.bincount(rivals.frames[wrong], rivals.weights[wrong], minlength=len(features))
        doubted = np.flatnonzero(lost)
        frames = np.concatenate([doubted, rivals.frames[wrong]])
        weights = np.concatenate([lost[doubted], -rivals.weights[wrong]])
        self.frames += len(features)
        self.wrong += lost.sum()
        if len(frames):
            pdfs = np.concatenate([true_pdfs[doubted], rivals.ids[wrong]])
            shares = scorer.posteriors(features[frames], pdfs)[0].T
            self.own += shares @ np.column_stack([weights, weights[:, None] * features[frames]])
            self.rival += shares @ np.maximum(-weights, 0)


def updated_means(gmm: Gmm, stats: MmiStats, options: MmiOptions) -> Gmm:
    """Return the extended Baum-Welch update: (sum x + D mean) / (count + D), with D = E rival + tau."""
    inertia = (options.mmi_damping * stats.rival + options.mmi_smoothing + 1e-6)[:, None]
    return replace(gmm, means=(stats.own[:, 1:] + inertia * gmm.means) / (stats.own[:, :1] + inertia))


def _rescored(
    lattice: Lattice, scorer: Scorer, features: np.ndarray, pdf_of_id: np.ndarray
) -> tuple[Lattice, np.ndarray]:
    """Return the lattice with this model's acoustic costs, and which pdfs it has (frames x pdfs, bool)."""
    used = np.zeros((len(features), scorer.gmm.num_pdfs), bool)
    used[lattice.frames_of_ids(), pdf_of_id[lattice.ids]] = True
    frames, pdfs = np.nonzero(used)
    likelihoods = np.empty(used.shape, np.float32)
    likelihoods[frames, pdfs] = scorer.path_likelihoods(features[frames], pdfs)
    return lattice.rescored(likelihoods, pdf_of_id), used


def _accumulate(model: Model, data_dir: Path, ali_dir: Path, lattices: Path, options: MmiOptions) -> MmiStats:
    reader = FeatureReader(data_dir)
    pipeline = Pipeline.load(ali_dir)
    alignments = ark.read_alignments(ali_dir)
    transforms = ark.read_transforms(ali_dir)
    transitions = model.transitions
    # Silence in place of speech is boosted like any other error; otherwise the model learns to delete words.
    never_wrong = np.zeros(len(transitions.phone), bool)
    scorer = Scorer(model.gmm)
    size = len(model.gmm.weights)
    stats = MmiStats(np.zeros((size, 1 + model.gmm.dim)), np.zeros(size))
    for key, lattice in read_lattice_archive(lattices):
        if key not in alignments:
            continue  # alignment has listed it in unaligned_utts
        speaker = reader.data.utt2spk[key]
        features = pipeline(reader.raw(key), reader.stats(speaker))
        if speaker in transforms:
            features = apply_affine(transforms[speaker], features)
        truth = checked_alignment(alignments, key, len(features))
        lattice, has_pdf = _rescored(lattice, scorer, features, transitions.pdf)
        lattice = lattice.boosted(truth, options.mmi_boost, transitions.phone, never_wrong)
        frames, ids, weights = lattice.frame_posteriors(options.mmi_lm_weight, least=_LEAST_POSTERIOR)
        true_pdfs = transitions.pdf[truth]
        # Where no path has the true state, no update could win the frame, and the means would run away.
        winnable = has_pdf[frames, true_pdfs[frames]]
        rivals = FramePosteriors(frames[winnable], transitions.pdf[ids[winnable]], weights[winnable])
        stats.add(scorer, features, true_pdfs, rivals)
    return stats


def train_mmi(
    data_dir: Path, ali_dir: Path, lattice_dir: Path, options: MmiOptions, out: Path, jobs: Jobs
) -> None:
    """Write the model of `ali_dir` with its means trained by boosted MMI. A first-pass model stays as it is.

    `ali_dir` has the true alignments and any fMLLR transforms; `lattice_dir` is a decode of the same data.
    """
    model = Model.load(ali_dir / "final.mdl")
    progress = []
    for iteration in range(options.mmi_iterations):
        tasks = [(model, data_dir, ali_dir, path, options) for path in lattice_paths(lattice_dir)]
        first, *rest = jobs.run(out / f"log/mmi.{iteration}", _accumulate, tasks)
        stats = sum(rest, first)
        progress.append(f"{iteration}: {100 * stats.wrong / max(stats.frames, 1):.2f}% of frames are wrong")
        model = replace(model, gmm=updated_means(model.gmm, stats, options))
    write_lines(out / "log/train.log", progress)
    with staged_dir(out, "train", "final.mdl", MODEL_FILES) as staging:
        copy_files(ali_dir, staging, *MODEL_FILES)
        model.save(staging / "final.mdl")
