"""The span of earlier solutions, whose Galerkin solution starts the next solve."""

import numpy as np

from fracpar.operators.matrices import Matrices


class Subspace:
    """Its vectors are the steps from Galerkin guesses to solutions, so nearly orthogonal."""

    def __init__(self, matrices: Matrices, capacity: int) -> None:
        self._matrices = matrices
        self._basis = np.empty((capacity, len(matrices.free)))
        self._projected = np.zeros((2, capacity, capacity))  # K and M
        self.size = 0

    @property
    def full(self) -> bool:
        return self.size == len(self._basis)

    def add(self, field: np.ndarray) -> None:
        matrices, count = self._matrices, self.size + 1
        self._basis[self.size] = field = matrices.deflated_field(field)
        loads = np.stack([matrices.times_stiffness(field), matrices.times_mass(field)])
        rows = matrices.comm.allreduce(loads @ self._basis[:count].T)
        if rows[1, -1] > 0:
            self._projected[:, self.size, :count] = self._projected[:, :count, self.size] = rows
            self.size = count

    def _orthonormal(self, shift: float) -> np.ndarray:
        """Combinations of the vectors that are orthonormal for K + shift M."""
        stiffness, mass = self._projected[:, : self.size, : self.size]
        energy = stiffness + shift * mass
        scale = 1 / np.sqrt(np.abs(energy.diagonal()))
        values, vectors = np.linalg.eigh(energy * scale * scale[:, None])
        kept = values > 1e-13 * values[-1]
        return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])

    def moments(self, load: np.ndarray) -> np.ndarray:
        return self._matrices.comm.allreduce(self._basis[: self.size] @ load)

    def guess(self, shift: float, load: np.ndarray) -> np.ndarray | None:
        if not self.size:
            return None
        combinations = self._orthonormal(shift)
        return combinations @ (self.moments(load) @ combinations) @ self._basis[: self.size]

    def ritz(self, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """Ritz values, best near `shift`, and the combinations that give unit Ritz vectors."""
        combinations = self._orthonormal(shift)
        mass = self._projected[1, : self.size, : self.size]
        inverses, vectors = np.linalg.eigh(combinations.T @ mass @ combinations)
        kept = inverses > 1e-15 * inverses[-1]
        inverses, vectors = inverses[kept][::-1], vectors[:, kept][:, ::-1]
        return 1 / inverses - shift, combinations @ vectors / np.sqrt(inverses)

    def combine(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ self._basis[: self.size]
