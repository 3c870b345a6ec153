"""Decoding with only NumPy and Numba."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.search import SearchGraph
from steps_py.acoustic.lattice.word_lattice import BestPath
from steps_py.acoustic.model.scorer import Scorer
from steps_py.engines.search import Beams, Decoder
from steps_py.errors import located


class EmbeddedDecoder(Decoder):
    """Scores all pdfs of an utterance in one product, and searches that matrix."""

    @cached_property
    def _graph(self) -> SearchGraph:
        fst = Fst.load(self.graph_dir / "HCLG.fst")
        with located(self.graph_dir):
            return SearchGraph(fst, self.model.transitions, self.insertion_penalty)

    def decode(
        self, features: Sequence[np.ndarray], scorers: Sequence[Scorer], lm_weight: float, beams: Beams
    ) -> list[BestPath | None]:
        """Return each utterance's best path, or None; see `Decoder.decode`."""
        paths = []
        for matrix, scorer in zip(features, scorers, strict=True):
            likelihoods = scorer.search_likelihoods(matrix)
            path = self._graph.decode(
                likelihoods, 1 / lm_weight, beams.beam, beams.max_active, beams.min_active, beams.lattice_beam
            )
            paths.append(path)
        return paths
