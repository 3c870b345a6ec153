"""Named arrays in one safetensors file, which holds numbers and nothing that can be run."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import safetensors.numpy

from steps_py.errors import StepsError
from steps_py.io.atomic import write_bytes


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write arrays of integers as 32-bit integers, and all others as 32-bit floats."""
    stored = {
        name: np.ascontiguousarray(array, np.int32 if array.dtype.kind in "iu" else np.float32)
        for name, array in arrays.items()
    }
    write_bytes(path, safetensors.numpy.save(stored))


def from_names(names: Sequence[str]) -> np.ndarray:
    """Return names without spaces as an array, which `Arrays.names` reads."""
    return np.array([ord(character) for character in " ".join(names)])


class Arrays:
    """The content of a file from `write_arrays`. Each array is checked when it is asked for."""

    def __init__(self, path: Path) -> None:
        self._name = path.name
        try:
            self._arrays = safetensors.numpy.load(path.read_bytes())
        except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
            raise StepsError(f"{self._name} is damaged ({error})") from None

    def require(self, holds: object, name: str) -> None:
        """Raise an error about the array `name`, unless `holds` is true."""
        if not holds:
            raise StepsError(f"{self._name} is damaged: '{name}' is missing, or does not fit the rest")

    def _get(self, name: str, dtype: type, shape: Sequence[int | None]) -> np.ndarray:
        array = self._arrays.get(name, np.zeros(0))
        fits = array.ndim == len(shape) and all(
            size in (None, own) for size, own in zip(shape, array.shape, strict=True)
        )
        self.require(array.size and array.dtype == dtype and fits and np.isfinite(array).all(), name)
        return array

    def floats(self, name: str, *shape: int | None) -> np.ndarray:
        """Return an array of finite numbers. None in `shape` stands for any size."""
        return self._get(name, np.float32, shape)

    def integers(self, name: str, below: int, *shape: int | None) -> np.ndarray:
        """Return an array of whole numbers, from 0 up to but not including `below`."""
        array = self._get(name, np.int32, shape)
        self.require(array.min() >= 0 and array.max() < below, name)
        return array

    def names(self, name: str) -> list[str]:
        """Return the distinct names that `from_names` stored."""
        names = "".join(map(chr, self.integers(name, 0xD800, None))).split()
        self.require(names and len(set(names)) == len(names), name)
        return names
