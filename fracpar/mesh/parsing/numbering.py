"""From the numbers that a file gives its nodes or elements, to their positions."""

import numpy as np

from fracpar.mesh.parsing.failures import damaged


class Numbering:
    """The numbers may be sparse and huge. `kind` is what they number, such as "node"."""

    def __init__(self, numbers: np.ndarray, kind: str = "node") -> None:
        self._kind = kind
        self._known, self._positions = np.unique(numbers, return_index=True)
        if len(self._known) < len(numbers):
            raise damaged(f"two {kind}s have the same number")

    def _places(self, numbers: np.ndarray) -> np.ndarray:
        """Among the known numbers; any one, for a number that is not known."""
        first, last = int(self._known[0]), len(self._known) - 1
        if int(self._known[-1]) - first == last:  # as in most files, and much faster
            return (np.clip(numbers, first, first + last) - first).astype(np.int64, copy=False)
        return np.minimum(np.searchsorted(self._known, numbers), last)

    def holds(self, numbers: np.ndarray) -> np.ndarray:
        if not len(self._known):
            return np.zeros(np.shape(numbers), dtype=bool)
        return self._known[self._places(numbers)] == numbers

    def positions(self, numbers: np.ndarray) -> np.ndarray:
        if not (is_held := self.holds(numbers)).all():
            missing = np.asarray(numbers)[~is_held][0]
            raise damaged(f"it refers to a {self._kind} that is not there, number {missing}")
        if not len(self._known):
            return np.zeros(np.shape(numbers), dtype=np.int64)
        return self._positions[self._places(numbers)]
