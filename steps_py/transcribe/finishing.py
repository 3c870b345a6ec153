"""What follows an alignment: its boundaries are placed finely."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from steps_py.io.datadir import DataDir
from steps_py.transcribe.align import edges
from steps_py.transcribe.align.edge_model import EdgeModel, Place, stretches_of, with_phones
from steps_py.transcribe.results import Phone, Word

Words = dict[str, list[Word]]  # of each passage


@dataclass(frozen=True)
class Finishing:
    """Whether boundaries are moved, and the arrays that do it if the saved system has any."""

    refine_edges: bool = True
    edge_model: Path | None = None

    def apply(self, words: Words, pieces: Mapping[str, Sequence[str]], data: DataDir) -> Words:
        """Return the finished words. `pieces` has each passage's utterances in the features' directory."""
        owners = {piece: key for key in words for piece in pieces[key]}
        if self.refine_edges and self.edge_model:
            words = _by_edge_model(words, owners, data, EdgeModel.load(self.edge_model))
        elif self.refine_edges:
            words = _by_spectral_change(words, owners, data)
        return words


def _by_edge_model(words: Words, owners: Mapping[str, str], data: DataDir, model: EdgeModel) -> Words:
    sources = data.sources()
    changed: dict[str, dict[Place, Phone]] = {key: {} for key in words}
    for pieces in data.speakers_of(owners).values():
        stretches = stretches_of(sources, {piece: words[owners[piece]] for piece in pieces})
        for piece, phones in model.retimed(stretches).items():
            changed[owners[piece]] |= phones
    return {key: with_phones(own, changed[key]) for key, own in words.items()}


def _by_spectral_change(words: Words, owners: Mapping[str, str], data: DataDir) -> Words:
    sources = data.sources()
    times = {key: edges.boundaries(own) for key, own in words.items()}
    moved: dict[str, dict[float, float]] = {key: {} for key in words}
    for piece, audio in sources.read(owners):
        moved[owners[piece]] |= edges.better_times(audio, sources.segments[piece], times[owners[piece]])
    return {key: [edges.with_times(word, moved[key]) for word in own] for key, own in words.items()}
