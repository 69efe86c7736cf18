"""Bounds for the eigenvalues of A = M⁻¹K."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from fracpar.approx.rational_functions import Bounds
from fracpar.errors import InputError, ToleranceError
from fracpar.linalg.shifted import ShiftedSolver
from fracpar.linalg.subspace import Subspace
from fracpar.parallel.reductions import global_dot

ROUGH, SHARP = 0.05, 1e-6  # relative residuals of the lowest eigenpair
CLUSTERED = 1e-3  # enough where close eigenvalues slow LOBPCG down
ITERATIONS = 100  # with the preconditioner; twice as many with solves may follow
ALWAYS_SHARP = 50_000  # unknowns, below which a sharp eigenvalue costs nothing


def _on_grid(value: float, rounding: Callable[[float], int]) -> float:
    """Rounded to a coarse grid, so that noise, as from the number of ranks, changes nothing."""
    offset = 0.137  # keeps the grid off the powers of two that uniform meshes give
    return 2 ** ((rounding(2 * math.log2(value) - offset) + offset) / 2)


class Spectrum:
    """Where K is singular, everything here is about the functions orthogonal to its null space."""

    def __init__(self, linear: ShiftedSolver) -> None:
        self._linear, self._pencil = linear, linear.pencil
        self._vector: np.ndarray | None = None
        self._value, self._residual, self._asked = math.inf, math.inf, math.inf
        self._seen = math.inf

    @cached_property
    def upper(self) -> float:
        """Gershgorin's bound for K against diag(M), over Wathen's bound for M against it."""
        pencil = self._pencil
        scale = 1 / np.sqrt(pencil.mass_diagonal)
        scaled = pencil.stiffness.copy()
        with pencil.as_vecs(scale, scale) as (left, right):
            scaled.diagonalScale(left, right)
        gershgorin = scaled.norm(PETSc.NormType.INFINITY)
        scaled.destroy()
        return _on_grid(gershgorin / pencil.wathen_bound, math.ceil)

    @property
    def bounds(self) -> Bounds:
        """Safe and cheap: the lower one may be half of λ₁."""
        pencil, upper = self._pencil, self.upper  # its copy of K is gone before multigrid is set up
        self._converge(SHARP if pencil.is_singular or pencil.nodes.size < ALWAYS_SHARP else ROUGH)
        lower = _on_grid(min(self._value / 1.5, self._missed), math.floor)
        return lower, max(upper, 2 * lower)

    @property
    def lowest(self) -> float:
        """λ₁, from above."""
        self._converge(SHARP)
        return self._value

    @property
    def sharp_bounds(self) -> Bounds:
        lower = self._just_below_lowest()
        return lower, max(self.upper, 2 * lower)

    def _just_below_lowest(self) -> float:
        """λ₁ from below, to the digits that are sure, and four at most."""
        lowest = self.lowest
        digits = int(np.clip(-math.log10(max(self._residual, SHARP)) - 2, 1, 4))
        margin = min(max(self._residual, 3.7 * SHARP), 0.5)
        if digits < 3 and self._residual <= CLUSTERED:
            digits, margin = 3, 3 * CLUSTERED
        below = min(lowest * (1 - margin), self._missed)
        unit = 10.0 ** (math.floor(math.log10(below)) - digits + 1)
        return float(f"{math.floor(below / unit) * unit:.4g}")

    def admit(self, ritz_value: float) -> None:
        """A solve has met a Rayleigh quotient below the bounds: search again, from noise."""
        self._seen = min(self._seen, ritz_value)
        self._vector, self._asked = None, math.inf
        self._converge(SHARP)

    @property
    def _missed(self) -> float:
        """Well below a Rayleigh quotient that the search has not got down to, if there is one."""
        return self._seen / 4 if self._seen < 0.999 * self._value else math.inf

    @property
    def rounding(self) -> float:
        """The relative change in λ₁ that rounding the entries of K may cause."""
        self._converge(ROUGH)
        return self._rounding()

    def _rounding(self) -> float:
        assert self._vector is not None
        weighted = global_dot(self._pencil.comm, self._vector**2, self._pencil.stiffness_diagonal)
        return 2.0**-54 * weighted / self._value

    def _start(self) -> np.ndarray:
        pencil = self._pencil
        # The lowest mode has one sign, unless constants have been deflated.
        nodes, is_plain = pencil.nodes, not pencil.is_singular and self._seen == math.inf
        field = np.ones(nodes.local_size) if is_plain else nodes.numbering.noise[nodes.indices]
        return self._linear.precondition(pencil.times_mass(pencil.null_space.deflated_field(field)))

    def _converge(self, tolerance: float) -> None:
        if tolerance >= self._asked:
            return
        linear = self._linear

        def solve(load: np.ndarray) -> np.ndarray:
            return linear.solve(0.0, load, relative=1e-2, count=False)[0]

        with PETSc.Log.Event("FracparBounds"):
            # If a poor preconditioner is why it is slow, that also flatters the residual.
            if not (
                self._iterate(linear.precondition, tolerance, ITERATIONS)
                or self._iterate(solve, max(tolerance, CLUSTERED), 2 * ITERATIONS)
            ):
                raise ToleranceError(
                    f"The search for the lowest eigenvalue has not converged: near "
                    f"{self._value:.3g}, its relative residual is {self._residual:.0e}. Try the "
                    'preset "direct", or a milder contrast in the coefficients.'
                )
        self._asked = tolerance

    def _iterate(
        self, precondition: Callable[[np.ndarray], np.ndarray], tolerance: float, iterations: int
    ) -> bool:
        """LOBPCG for one vector. Says whether it has converged."""
        pencil = self._pencil
        vector = self._start() if self._vector is None else self._vector
        subspace, direction = Subspace(pencil, 3), None
        for _ in range(iterations):
            size = pencil.norm(vector)
            self._require(size > 0)
            vector = vector / size
            load = pencil.times_stiffness(vector)
            self._vector, self._value = vector, global_dot(pencil.comm, vector, load)
            self._require(self._value > 0)
            rounding = self._rounding()
            self._require(rounding < 0.01)
            self._linear.note_lowest(self._value)
            residual = load - self._value * pencil.times_mass(vector)
            correction = precondition(residual)
            self._residual = math.sqrt(
                abs(global_dot(pencil.comm, residual, correction)) / self._value
            )
            if self._residual <= max(tolerance, 10 * rounding):
                return True
            subspace.size = 0
            for field in (vector, correction, direction):
                if field is not None:
                    subspace.add(field)
            lowest = subspace.ritz(self._value)[1][:, 0]
            direction = subspace.combine(np.r_[0, lowest[1:]])
            vector = pencil.null_space.deflated_field(subspace.combine(lowest))
        return False

    @staticmethod
    def _require(positive: bool) -> None:
        if not positive:
            raise InputError(
                "The operator is singular or not positive, as far as rounding can tell. Check "
                "that the coefficients are positive and not too extreme."
            )
