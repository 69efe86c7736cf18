"""The estimate's shifted solves, none of which is made twice."""

from dataclasses import dataclass

import numpy as np

from fracpar.linalg.shifted import ShiftedSolver
from fracpar.linalg.subspace import Recycler
from fracpar.parallel.reductions import global_any, max_norm

# Marking must not depend on the ranks, so the solves' noise must be far below the errors compared.
BEST_ACCURACY, SHARE_OF_ACCURACY = 1e-11, 1e-2
MOST_LOADS = 4  # that are remembered


class _Solves:
    """For one load whose largest entry is 1."""

    def __init__(
        self, linear: ShiftedSolver, load: np.ndarray, relative: float, keep: bool
    ) -> None:
        self._linear, self.load, self._relative, self._keep = linear, load, relative, keep
        self._recycler, self._known = Recycler(linear), dict[float, np.ndarray]()

    def at(self, shift: float) -> np.ndarray:
        if shift not in self._known:
            if not self._keep:
                self._known.clear()
            if shift == np.inf:
                self._known[shift] = self._linear.project(self.load)
            else:
                self._known[shift] = self._recycler.solve(
                    shift, self.load, relative=self._relative
                )[0]
        return self._known[shift]


@dataclass(frozen=True)
class Resolvents:
    """(K + dM)⁻¹ load for one load and many shifts."""

    solves: _Solves
    factor: float

    def at(self, shift: float) -> np.ndarray:
        """An infinite shift stands for the constant term: M⁻¹ load."""
        return self.factor * self.solves.at(shift)


class ResolventStore:
    """Loads that are multiples of each other share their solves, as a source and its goal may.

    With `keep` the solutions for all shifts are kept, for the other exponents of a list.
    """

    def __init__(self, linear: ShiftedSolver, accuracy: float, keep: bool) -> None:
        self._linear, self._accuracy, self._keep = linear, accuracy, keep
        self._recent: list[_Solves] = []

    def of(self, load: np.ndarray) -> Resolvents:
        pencil = self._linear.pencil
        load = pencil.null_space.deflated_load(load)
        size = max_norm(pencil.comm, load) or 1.0
        load = load / size
        for solves in self._recent:
            for sign in (1, -1):
                # Entry by entry: those of thin cells are tiny, and matter at large shifts.
                if not global_any(pencil.comm, abs(load - sign * solves.load) > 1e-13 * abs(load)):
                    return Resolvents(solves, sign * size)
        relative = BEST_ACCURACY
        if not self._linear.configuration.is_direct:
            relative = max(relative, SHARE_OF_ACCURACY * self._accuracy)
        solves = _Solves(self._linear, load, relative, self._keep)
        self._recent = [solves, *self._recent][: MOST_LOADS if self._keep else 1]
        return Resolvents(solves, size)
