"""Reading a decode's lattices: at other LM weights and insertion penalties, and for confidences."""

import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.lattice.confidence import word_confidences
from steps_py.acoustic.lattice.files import lattice_paths, read_lattice_archive, read_lattices
from steps_py.acoustic.lattice.word_lattice import BestPath
from steps_py.decoding.decode import DECODE_FILES
from steps_py.decoding.recognizer import RecognizerSetup
from steps_py.errors import StepsError
from steps_py.io import ark
from steps_py.io.outputs import numbered_files, staged_dir
from steps_py.io.text import read_table, write_lines, write_table

Weights = tuple[float, float]  # the LM weight and the insertion penalty


class _Spelling:
    """Turns paths into words."""

    def __init__(self, graph_dir: Path) -> None:
        self._source = graph_dir / "words.txt"
        self._words = {number: word for word, number in Lang(graph_dir).words.items()}

    def __call__(self, key: str, path: BestPath) -> list[str]:
        try:
            return [self._words[number] for number in path.words.tolist()]
        except KeyError as error:
            raise StepsError(f"the lattice of {key} has word {error}, which {self._source} lacks") from None


def _utterances(decode_dir: Path) -> list[str]:
    """Return all that a decode of ours was given; those that it failed on have no lattice."""
    return list(read_table(decode_dir / "hyp", allow_empty=True)) if (decode_dir / "hyp").exists() else []


def best_words(
    decode_dir: Path, graph_dir: Path, weights: Iterable[Weights]
) -> dict[Weights, dict[str, list[str]]]:
    """Return every utterance's words at each pair of weights, from one reading of lat.*.gz.

    An LM weight means what it does to `decode`, with or without truncation.
    """
    spell = _Spelling(graph_dir)
    keys = _utterances(decode_dir)
    found: dict[Weights, dict[str, list[str]]] = {pair: {key: [] for key in keys} for pair in weights}
    for key, lattice in read_lattices(decode_dir):
        for pair, text in found.items():
            text[key] = spell(key, lattice.best_path(*pair))
    return found


def confidences(decode_dir: Path, setup: RecognizerSetup, hyp: Path) -> dict[str, list[float]]:
    """Return the posterior probability of each word in the file `hyp`, at the weights of `setup`."""
    numbers = Lang(setup.graph_dir).words
    weights = setup.options.lm_weight, setup.options.insertion_penalty
    text = read_table(hyp, allow_empty=True)
    found: dict[str, list[float]] = {key: [] for key in text}
    for key, lattice in read_lattices(decode_dir):
        words = np.array([numbers[word] for word in text.get(key, "").split()], np.int32)
        found[key] = word_confidences(lattice, words, *weights).tolist()
    return found


def _share(source: Path, target: Path) -> None:
    """Give a file a second name, or where that cannot be, a copy."""
    try:
        os.link(source.resolve(), target)
    except OSError:
        shutil.copyfile(source, target)


def rescore(decode_dir: Path, graph_dir: Path, outs: Mapping[Weights, Path]) -> None:
    """Write a decode directory for each pair of weights, from one reading of another's lattices.

    Each gets its own `hyp` and ali.*.gz. The lattices, transforms and lists of failures are the source's.
    """
    archives = lattice_paths(decode_dir)
    if not archives:
        raise StepsError(f"{decode_dir}: has no lattices (lat.*.gz); decode with --lattice-beam")
    spell = _Spelling(graph_dir)
    texts = {pair: dict.fromkeys(_utterances(decode_dir), "") for pair in outs}
    patterns = [pattern for pattern in DECODE_FILES if pattern != "ali.JOB.gz"]
    shared = [path for pattern in patterns for path in numbered_files(decode_dir, pattern)]
    with ExitStack() as stack:
        stagings = {
            pair: stack.enter_context(staged_dir(out, "decode", "hyp", DECODE_FILES))
            for pair, out in outs.items()
        }
        for archive in archives:
            alignments: dict[Weights, dict[str, np.ndarray]] = {pair: {} for pair in outs}
            for key, lattice in read_lattice_archive(archive):
                for pair in outs:
                    path = lattice.best_path(*pair)
                    texts[pair][key] = " ".join(spell(key, path))
                    alignments[pair][key] = path.alignment
            for pair, staging in stagings.items():
                ark.write_int_archive(staging / archive.name.replace("lat", "ali"), alignments[pair])
        for pair, staging in stagings.items():
            for source in shared:
                _share(source, staging / source.name)
            write_lines(staging / "num_jobs", [len(archives)])
            write_table(staging / "hyp", texts[pair])
