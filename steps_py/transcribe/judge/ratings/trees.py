"""A sum of regression trees, held as plain arrays."""

from typing import NamedTuple

import numpy as np

from steps_py.io.arrays import Arrays

DEEPEST = 5
_MOST_TREES = 1000
_BLOCK_ROWS = 2048


class Trees(NamedTuple):
    """Each array but `roots` has an entry for each node. A leaf is its own child, on both sides."""

    roots: np.ndarray
    columns: np.ndarray  # the feature that a node asks about
    thresholds: np.ndarray
    children: np.ndarray  # nodes x 2: where to go if the feature is at most the threshold, and if it is more
    values: np.ndarray

    @staticmethod
    def read(arrays: Arrays, name: str, width: int) -> "Trees":
        """Return the trees whose arrays' names start with `name`. They take `width` features."""
        values = arrays.floats(f"{name}.values", None)
        nodes = len(values)
        roots = arrays.integers(f"{name}.roots", nodes, None)
        arrays.require(len(roots) <= _MOST_TREES, f"{name}.roots")
        return Trees(
            roots,
            arrays.integers(f"{name}.columns", width, nodes),
            arrays.floats(f"{name}.thresholds", nodes),
            arrays.integers(f"{name}.children", nodes, nodes, 2),
            values,
        )

    def predict(self, features: np.ndarray) -> np.ndarray:
        """Return the sum over the trees for each row of `features` (rows x width)."""
        sums = np.zeros(len(features))
        for first in range(0, len(features), _BLOCK_ROWS):
            block = features[first : first + _BLOCK_ROWS].astype(np.float32)
            nodes = np.tile(self.roots, (len(block), 1))
            for _ in range(DEEPEST):
                is_more = np.take_along_axis(block, self.columns[nodes], axis=1) > self.thresholds[nodes]
                nodes = self.children[nodes, is_more.astype(int)]
            sums[first : first + _BLOCK_ROWS] = self.values[nodes].sum(axis=1, dtype=np.float64)
        return sums
