"""Unsupervised fMLLR for one speaker."""

from collections.abc import Sequence

import numpy as np

from steps_py.acoustic.lattice.word_lattice import BestPath, FramePosteriors
from steps_py.acoustic.model import fmllr
from steps_py.acoustic.model.scorer import Scorer
from steps_py.decoding.options import AdaptOptions, SearchOptions
from steps_py.decoding.recognizer import Recognizer
from steps_py.engines.search import Speech
from steps_py.features.provenance import USUAL_FRAME_SHIFT

# The seconds of speech at which auto chooses each kind, and the frames without which it has no solution.
_ADVISED_SECONDS = {"full": 60.0, "block": 10.0, "diag": 1.5, "offset": 0.1}
_LEAST_FRAMES = {"full": 200, "block": 70, "diag": 10, "offset": 1}
_REFINEMENTS = 2
_LEAST_POSTERIOR = 1e-3  # smaller ones cost time and change nothing


def choose_kind(asked: str, frames: float, has_blocks: bool, frame_shift: float = USUAL_FRAME_SHIFT) -> str:
    """Return the richest transform that the data supports, up to the one asked for, or "none"."""
    kinds = fmllr.KINDS if asked == "auto" else fmllr.KINDS[fmllr.KINDS.index(asked) :]
    advised = {kind: round(seconds / frame_shift) for kind, seconds in _ADVISED_SECONDS.items()}
    needed = advised if asked == "auto" else _LEAST_FRAMES
    if not has_blocks:  # after LDA there are no streams, so a block is the whole
        needed = needed | {"full": needed["block"]}
        kinds = tuple("full" if kind == "block" else kind for kind in kinds)
    return next((kind for kind in kinds if frames >= needed[kind]), "none")


def posteriors_of(path: BestPath | None, options: SearchOptions) -> FramePosteriors | None:
    """Return what a pass says of each frame: its lattice's posteriors if it has one, else its alignment."""
    if path is None:
        return None
    if path.lattice is None:
        return FramePosteriors.of_alignment(path.alignment)
    return path.lattice.frame_posteriors(options.lm_weight, options.insertion_penalty, _LEAST_POSTERIOR)


def adapt_speaker(
    recognizer: Recognizer,
    features: Sequence[np.ndarray],
    guides: Sequence[FramePosteriors | None],
    exponents: np.ndarray,
    current: np.ndarray,
    options: AdaptOptions,
) -> tuple[np.ndarray, str, float]:
    """Return a better transform than `current` (dim x dim + 1), its kind, and the frames behind it.

    Each utterance has its features, and a guide unless its first pass failed. Dimensions whose
    exponent is 0 are left alone.
    """
    matrices = []
    parts = []
    offset = 0
    for matrix, guide in zip(features, guides, strict=True):
        if guide is not None:
            matrices.append(matrix)
            parts.append(guide._replace(frames=guide.frames + offset))
            offset += len(matrix)
    if not parts:
        return current, "none", 0.0
    frames, ids, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
    weights = weights * np.where(recognizer.is_silence[ids], options.silence_weight, 1.0)
    speech = Speech(np.concatenate(matrices), FramePosteriors(frames, ids, weights))
    count = float(weights.sum())
    kind = choose_kind(options.fmllr, count, recognizer.streams > 1, recognizer.frame_shift)
    if kind != "none":
        dims = np.flatnonzero(exponents) if options.fmllr_space == "kept" else np.arange(len(exponents))
        scorer = Scorer(recognizer.gmm, exponents)
        blocks = fmllr.blocks_of(kind, dims, recognizer.cepstra)
        # A transform that mixed weighted streams would undo their weights.
        within = (np.intersect1d(block, stream) for block in blocks for stream in recognizer.weighted_streams)
        blocks = [block for block in within if len(block)]
        for _ in range(_REFINEMENTS):
            current = recognizer.decoder.adapt(speech, scorer, kind, blocks, current)
    return current, kind, count
