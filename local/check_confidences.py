#!/usr/bin/env python3
"""Print how well the confidences from a decode's lattices tell right words from wrong ones.

    local/check_confidences.py --lm-weight W [--penalty P] <data-dir> <graph-dir> <decode-dir>

The data directory needs `text`, spelt as the lexicon spells it.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.stats import mannwhitneyu

from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.lattice.confidence import word_confidences
from steps_py.acoustic.lattice.files import read_lattices
from steps_py.io.datadir import DataDir
from steps_py.study.scoring import align_words


def judged_words(
    data: Path, graph: Path, decode: Path, lm_weight: float, penalty: float
) -> Iterator[tuple[float, bool]]:
    """Yield the confidence of each word of each best path, and whether the word is right."""
    transcripts = DataDir(data).transcripts()
    spellings = {number: word for word, number in Lang(graph).words.items()}
    for key, lattice in read_lattices(decode):
        words = lattice.best_path(lm_weight, penalty).words
        pairs = align_words(transcripts[key], [spellings[number] for number in words])
        right = [said == heard for said, heard in pairs if heard]
        yield from zip(word_confidences(lattice, words, lm_weight, penalty), right, strict=True)


def main() -> None:
    """Print the area under the ROC curve, and the mean confidence beside the share of right words."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("data", "graph", "decode"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--lm-weight", type=float, required=True)
    parser.add_argument("--penalty", type=float, default=0.0, help="the insertion penalty")
    judged = list(judged_words(**vars(parser.parse_args())))
    confidences = np.array([confidence for confidence, _ in judged])
    right = np.array([is_right for _, is_right in judged])
    ordered_pairs = mannwhitneyu(confidences[right], confidences[~right]).statistic
    print(f"{len(judged)} words, of which {right.mean():.1%} are right")
    print(f"mean confidence: {confidences.mean():.2f}")
    print(f"a right word ranks above a wrong one: {ordered_pairs / right.sum() / (~right).sum():.1%}")


if __name__ == "__main__":
    main()
