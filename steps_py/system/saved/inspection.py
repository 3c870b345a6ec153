"""Checks on a system that came from outside, before anything trusts it.

Kaldi's scripts put the contents of small tables into shell lines, and the search kernels do not check their
indices. A checksum shows only that a file is as its author wrote it.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.streams import stream_dims
from steps_py.acoustic.model.transitions import Transitions
from steps_py.acoustic.model.tree import Tree
from steps_py.engines.graphs import require_same_phones
from steps_py.engines.training import TRAINING_MEAN
from steps_py.errors import StepsError, describe
from steps_py.features.pipeline import Pipeline
from steps_py.features.provenance import model_frame_shift
from steps_py.io import ark
from steps_py.system.trained import System

_WIDEST_CONTEXT = 9
_MOST_PHONES = 100_000
_NUMBERS = re.compile(rb"([\d\s:]|(not-)?shared|(not-)?split|begin|end|internal|singleton|nonword)*+")


def inspect(system: System, graph: Path | None) -> None:
    """Raise an error unless the system's files are whole, and fit each other."""
    try:
        models = [model for folder in {system.base_model, system.model} for model in _inspect_models(folder)]
        _inspect_tables(system.lang)
        lang = Lang(system.lang)
        _inspect_phones(lang, models)
        for folder in {system.base_model, system.model}:
            require_same_phones(system.lang, folder)
        for matrix in filter(None, (system.whitening, system.projection)):
            _inspect_matrix(matrix)
        for name in ("L.fst", "L_disambig.fst"):
            _inspect_fst(system.lang / name, len(lang.rows("phones.txt")), len(lang.words))
        if graph:
            _inspect_tables(graph)
            transition_ids = min(len(model.transitions.pdf) for model in models)
            _inspect_fst(graph / "HCLG.fst", transition_ids, len(Lang(graph).words))
    except OSError as error:
        raise StepsError(f"is damaged: {describe(error)}") from None
    except (LookupError, ValueError, TypeError, OverflowError, RecursionError, MemoryError) as error:
        raise StepsError(f"is damaged ({type(error).__name__}: {error})") from None


def _inspect_models(folder: Path) -> list[Model]:
    tree = Tree.load(folder / "tree")
    model_frame_shift(folder)
    pipeline = Pipeline.load(folder)
    for path in folder.glob("*_opts"):
        path.unlink()
    pipeline.save(folder)  # the *_opts files are now in our own words
    for name in ("final.mat", TRAINING_MEAN):
        if (folder / name).exists():
            _inspect_matrix(folder / name)
    models = []
    for path in {folder / "final.mdl", *folder.glob("final.alimdl")}:
        model = Model.load(path)
        gmm = model.gmm
        pdfs = model.transitions.pdf[1:]
        sound = (
            len(gmm.weights) == len(gmm.means) == len(gmm.variances)
            and len(model.transitions.log_probs) == len(model.transitions.pdf)
            and (np.diff(gmm.offsets) > 0).all()
            and 0 <= pdfs.min() <= pdfs.max() < gmm.num_pdfs
            and all(np.isfinite(values).all() for values in (gmm.weights, gmm.means, gmm.variances))
            and (gmm.variances > 0).all()
            and (gmm.weights >= 0).all()
            and not np.isnan(model.transitions.log_probs).any()
            and _fits_tree(model.transitions, tree)
        )
        if not sound:
            raise StepsError(f"is damaged: {folder.name}/{path.name} is not a sound model")
        stream_dims(folder, gmm.dim)
        models.append(model)
    return models


def _fits_tree(transitions: Transitions, tree: Tree) -> bool:
    """Tell whether every state that the tree can choose is the model's, and leads to a state of its phone."""
    topology = transitions.topology
    return (
        0 <= tree.centre < tree.width <= _WIDEST_CONTEXT
        and 0 < min(topology) <= max(topology) < _MOST_PHONES
        and all(
            0 <= to <= len(hmm) for hmm in topology.values() for state in hmm for to, _ in state.transitions
        )
        and set(Transitions.for_tree(topology, tree).triples) <= set(transitions.triples)
    )


def _inspect_matrix(path: Path) -> None:
    matrix = ark.load_matrix_file(path)
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise StepsError(f"is damaged: {path} is not a matrix of numbers")


def _inspect_phones(lang: Lang, models: Sequence[Model]) -> None:
    """Check that the lang's tables name only its own words, and phones that the models have."""
    phones = set(lang.phones.values()) - {0}
    entries = lang.int_rows("phones/align_lexicon.int")
    lists = [lang.phone_list(name) for name in ("silence", "nonsilence", "optional_silence")]
    sound = (
        all(phones == model.transitions.topology.keys() for model in models)
        and all(row and phones.issuperset(row) for row in (*lists, *(entry[2:] for entry in entries)))
        and all(entry[0] < len(lang.words) for entry in entries)
        and any(entry[0] == 0 for entry in entries)  # the pause
        and lang.int_rows("oov.int")[0][0] < len(lang.words)
    )
    if not sound:
        raise StepsError("is damaged: the tables in lang/ do not fit the model")


def _inspect_tables(folder: Path) -> None:
    for path in [*folder.rglob("*.int"), *folder.rglob("*.csl"), *folder.glob("num_pdfs")]:
        if not _NUMBERS.fullmatch(path.read_bytes()):
            raise StepsError(f"is damaged: {folder.name}/{path.relative_to(folder)} holds more than numbers")
    Lang(folder).phone_list("silence")
    words = Lang(folder).words
    if sorted(words.values()) != list(range(len(words))):
        raise StepsError(f"is damaged: the words of {folder.name}/words.txt are not numbered from 0")


def _inspect_fst(path: Path, inputs: int, outputs: int) -> None:
    fst = Fst.load(path)
    limits = {"dst": len(fst.finals), "ilabel": inputs, "olabel": outputs}
    in_range = all(((fst.arcs[name] >= 0) & (fst.arcs[name] < limit)).all() for name, limit in limits.items())
    if not (in_range and 0 <= fst.start < len(fst.finals) and np.isfinite(fst.arcs["weight"]).all()):
        raise StepsError(f"is damaged: {path.parent.name}/{path.name} does not fit the model and the words")
    if _has_silent_cycle(fst):
        raise StepsError(f"is damaged: {path.parent.name}/{path.name} has a loop that takes no time")


def _has_silent_cycle(fst: Fst) -> bool:
    """A search could go round arcs without an input label for ever."""
    silent = fst.arcs[fst.arcs["ilabel"] == 0]
    while len(silent):
        leading_on = silent[np.isin(silent["dst"], silent["src"])]
        if len(leading_on) == len(silent):
            return True
        silent = leading_on
    return False
