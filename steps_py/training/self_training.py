"""Adapting a model to untranscribed speech: MAP on the means, where the lattices are sure of a frame."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from steps_py.acoustic.lattice.files import lattice_paths, read_lattice_archive
from steps_py.acoustic.lattice.word_lattice import FramePosteriors
from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.gmm import Gmm
from steps_py.decoding.recognizer import Recognizer, RecognizerSetup
from steps_py.engines.training import MODEL_FILES
from steps_py.errors import StepsError
from steps_py.features.pipeline import FeatureReader, apply_affine
from steps_py.io import ark
from steps_py.io.atomic import copy_files
from steps_py.io.outputs import staged_dir
from steps_py.jobs import Jobs, total_of
from steps_py.options import Options, option

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SelfTrainingOptions(Options):
    """Adaptation of the model, once, to a set of untranscribed speakers."""

    adapt_on: str = option("", "a set to adapt the model on; only its audio, speakers and grammar are read")
    adapt_prior: float = option(
        10.0, "frames at which new speech and a Gaussian's old mean count equally", low=1
    )
    adapt_confidence: float = option(0.5, "least posterior of a state at a frame that is used", low=0, high=1)


def confident_states(posteriors: FramePosteriors, pdf_of_id: np.ndarray, least: float) -> FramePosteriors:
    """Return the posteriors summed by pdf, which `ids` then holds, less those below `least`."""
    size = int(pdf_of_id.max()) + 1
    pairs, index = np.unique(
        posteriors.frames.astype(np.int64) * size + pdf_of_id[posteriors.ids], return_inverse=True
    )
    weights = np.bincount(index, posteriors.weights)
    frames, pdfs = np.divmod(pairs[weights >= least], size)
    return FramePosteriors(frames, pdfs, weights[weights >= least])


def map_means(gmm: Gmm, stats: np.ndarray, prior: float) -> Gmm:
    """Return the model with means (sum x + prior * mean) / (count + prior), from rows of [count, sum x]."""
    return replace(gmm, means=(stats[:, 1:] + prior * gmm.means) / (stats[:, :1] + prior))


def _accumulate(
    setup: RecognizerSetup, data_dir: Path, lattices: Path, least: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return each Gaussian's [count, sum x] after fMLLR and before it, and the number of frames heard."""
    reader = FeatureReader(data_dir)
    transforms = ark.read_transforms(lattices.parent)
    recognizer = Recognizer(setup, adapted=bool(transforms))
    adapted, unadapted = np.zeros((2, len(recognizer.gmm.weights), 1 + recognizer.gmm.dim))
    heard = 0
    for key, lattice in read_lattice_archive(lattices):
        speaker = reader.data.utt2spk[key]
        before = recognizer.features(reader.raw(key), reader.stats(speaker))
        after = apply_affine(transforms[speaker], before) if transforms else before
        heard += len(before)
        posteriors = lattice.frame_posteriors(setup.options.lm_weight, setup.options.insertion_penalty)
        frames, pdfs, weights = confident_states(posteriors, recognizer.transitions.pdf, least)
        if len(frames):
            shares = recognizer.scorer.posteriors(after[frames], pdfs)[0].T
            adapted += shares @ np.column_stack([weights, weights[:, None] * after[frames]])
            unadapted += shares @ np.column_stack([weights, weights[:, None] * before[frames]])
    return adapted, unadapted, heard


def adapt_model(
    setup: RecognizerSetup,
    data_dir: Path,
    decode_dir: Path,
    options: SelfTrainingOptions,
    out: Path,
    jobs: Jobs,
) -> None:
    """Write the model of `setup`, adapted to the features in `data_dir` on the lattices of their decode."""
    tasks = [(setup, data_dir, path, options.adapt_confidence) for path in lattice_paths(decode_dir)]
    results = jobs.run(out / "log/adapt", _accumulate, tasks)
    adapted, unadapted, heard = map(total_of, zip(*results, strict=True))
    if not heard:
        raise StepsError(f"nothing in {options.adapt_on} could be decoded, so there is nothing to adapt on")
    log.info("  adapting on %.0f%% of %d frames", 100 * adapted[:, 0].sum() / heard, heard)
    with staged_dir(out, "train", "final.mdl", MODEL_FILES) as staging:
        copy_files(setup.model_dir, staging, *MODEL_FILES)
        for name, stats in (("final.mdl", adapted), ("final.alimdl", unadapted)):
            if (staging / name).exists():
                model = Model.load(staging / name)
                if len(model.gmm.weights) != len(stats):
                    raise StepsError(
                        f"{setup.model_dir}: final.mdl and final.alimdl differ in their Gaussians"
                    )
                replace(model, gmm=map_means(model.gmm, stats, options.adapt_prior)).save(staging / name)
