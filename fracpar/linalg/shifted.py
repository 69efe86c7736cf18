"""Solves with K + dM to a given accuracy, by another solver if the first one fails."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracpar.cost import Cost
from fracpar.errors import ToleranceError, warn
from fracpar.linalg.choice import can_factor, choose_preset
from fracpar.linalg.krylov import ROUNDING, Divergence, KrylovSolver
from fracpar.linalg.options import Configuration, LinearOptions
from fracpar.linalg.projection import L2Projection
from fracpar.linalg.refinement import Stall, refine
from fracpar.linalg.residuals import Residuals
from fracpar.linalg.scaling import unit_of
from fracpar.operators.pencil import Pencil
from fracpar.parallel.reductions import global_any, global_dot, global_min

OTHER_OPTIONS = 'Try the preset "direct", or other solver options.'


@dataclass
class _SetUp:
    krylov: KrylovSolver
    projection: L2Projection


class ShiftedSolver:
    """One KSP serves all shifts. It is set up when first needed."""

    def __init__(self, pencil: Pencil, options: LinearOptions, cost: Cost) -> None:
        self.pencil, self.options, self._cost = pencil, options, cost
        self._residuals, self._has_drifted = Residuals(pencil), False
        # The best guess of λ₁ so far, which turns true residuals into errors.
        self._lowest = global_min(pencil.comm, pencil.stiffness_diagonal / pencil.mass_diagonal)

    @cached_property
    def _current(self) -> _SetUp:
        configuration = self._configure(self.options)
        with configuration.setting_up():
            krylov = KrylovSolver(self.pencil, configuration, self._cost)
            return _SetUp(krylov, L2Projection(self._residuals, configuration))

    def _configure(self, options: LinearOptions) -> Configuration:
        if options.chooses_solver:
            preset = options.preset or "iterative"
        else:
            preset = choose_preset(self.pencil, options.auxiliary, options.chooses_smoother)
        return Configuration(options, preset, self.pencil.comm)

    def _change_to(self, configuration: Configuration) -> None:
        with configuration.setting_up(check_use=False):
            self._current.krylov = KrylovSolver(self.pencil, configuration, self._cost)

    @property
    def configuration(self) -> Configuration:
        return self._current.krylov.configuration

    def with_options(self, options: LinearOptions) -> "ShiftedSolver":
        """Another solver for the same matrices."""
        return ShiftedSolver(self.pencil, options, self._cost)

    def projection_by(self, pencil: Pencil) -> L2Projection:
        """Solves with the mass matrix of another pencil."""
        with self.configuration.setting_up(check_use=False):
            return L2Projection(Residuals(pencil), self.configuration)

    def note_lowest(self, value: float) -> None:
        """The spectrum may reach down to this."""
        if value > 0:
            self._lowest = min(self._lowest, value)

    def project(self, load: np.ndarray, relative: float = 1e-14) -> np.ndarray:
        """M⁻¹ load: the L2 projection."""
        return self._current.projection.solve(load, relative)

    def precondition(self, load: np.ndarray) -> np.ndarray:
        """A rough K⁻¹ load."""
        if self.configuration.is_direct or not self.configuration.is_trusted:
            return self.solve(0.0, load, relative=0.1, count=False)[0]
        krylov = self._current.krylov
        krylov.set_shift(0.0)
        self._cost.iterations += 1
        try:
            return self.pencil.null_space.deflated_field(krylov.precondition(load))
        except Divergence as divergence:
            self._change_to(self._after_divergence(str(divergence)))
        return self.precondition(load)

    def solve(
        self,
        shift: float,
        load: np.ndarray,
        *,
        guess: np.ndarray | None = None,
        absolute: float = 0.0,
        relative: float = 0.0,
        count: bool = True,
    ) -> tuple[np.ndarray, float]:
        """The step from `guess` to (K + shift M)⁻¹ load, and the energy norm of its error.

        It stops when that error is below `absolute`, or has fallen by the factor `relative`.
        """
        self._cost.solves += count
        relative = max(relative, ROUNDING)
        while True:
            self._current.krylov.set_shift(shift)
            solve = self._verified if self._must_verify() else self._estimated
            try:
                return solve(shift, load, guess, absolute, relative)
            except Divergence as divergence:
                if self._is_near_null_space and not self._has_drifted:
                    self._has_drifted = True
                    continue
                fall_back = self._after_divergence(str(divergence))
            except Stall as stall:
                fall_back = self._after_stall(stall.failure)
            self._change_to(fall_back)

    def solve_block(self, shift: float, loads: np.ndarray, relative: float) -> np.ndarray:
        """[load, node]. A factorisation solves for all at once, many times faster."""
        configuration, krylov = self.configuration, self._current.krylov
        if configuration.is_direct and configuration.is_trusted and not self.pencil.is_singular:
            krylov.set_shift(shift)
            fields = krylov.solve_by_factor(loads)
            if not global_any(self.pencil.comm, ~np.isfinite(fields)):
                self._cost.solves += len(loads)
                return fields
        return np.array([self.solve(shift, load, relative=relative)[0] for load in loads])

    @property
    def _is_near_null_space(self) -> bool:
        return (
            self.pencil.is_singular and not self._current.krylov.system.is_preconditioned_at_shift
        )

    def _must_verify(self) -> bool:
        """Near a null space, rounding drifts into it, and CG breaks down if it goes on too long.

        With a factor that takes only a few steps. Refinement deflates between its passes.
        """
        configuration = self.configuration
        drifts = self._is_near_null_space and (configuration.is_direct or self._has_drifted)
        return drifts or not configuration.is_trusted

    def _estimated(
        self,
        shift: float,
        load: np.ndarray,
        guess: np.ndarray | None,
        absolute: float,
        relative: float,
    ) -> tuple[np.ndarray, float]:
        """With our own options, CG's residual tells the error."""
        null_space, krylov = self.pencil.null_space, self._current.krylov
        # One step of CG is as good as it gets with a factor, unless that is a neighbour's.
        if self.configuration.is_direct:
            absolute, relative = 0.0, min(max(relative, 1e-12), 1e-2)
        step = None
        for _ in range(3):
            start = guess if step is None else step if guess is None else guess + step
            residual = load if start is None else krylov.residual(load, start)
            residual, assumed = null_space.deflated_load(residual), krylov.least_eigenvalue
            more, error = krylov.solve(residual, absolute, relative)
            step = more if step is None else step + more
            # CG may have learnt that its norm flatters it, and then it has stopped too soon.
            if not absolute or error <= absolute or krylov.least_eigenvalue == assumed:
                break
        assert step is not None
        return null_space.deflated_field(step), error

    def _verified(
        self,
        shift: float,
        load: np.ndarray,
        guess: np.ndarray | None,
        absolute: float,
        relative: float,
    ) -> tuple[np.ndarray, float]:
        """The error's energy norm is at most ‖M⁻¹ residual‖ / √(λ₁ + shift)."""
        pencil = self.pencil

        def allowed(step: np.ndarray) -> float:
            unit = unit_of(pencil.comm, step)
            scaled = step / unit
            stiffness = global_dot(pencil.comm, scaled, pencil.times_stiffness(scaled))
            mass = global_dot(pencil.comm, scaled, pencil.times_mass(scaled))
            if mass > 0:
                self.note_lowest(stiffness / mass)
            energy = unit * np.sqrt(abs(stiffness + shift * mass))
            return max(absolute, relative * energy) * np.sqrt(abs(self._lowest + shift))

        correct = self._current.krylov.correct
        step, left = refine(self._residuals, correct, shift, load, guess, allowed, relative)
        return step, left / np.sqrt(abs(self._lowest + shift))

    def _after_divergence(self, failure: str) -> Configuration:
        configuration = self.configuration
        if configuration.is_direct:
            raise ToleranceError(f"{failure} Check that the operator is positive definite.")
        if not configuration.may_be_replaced:
            raise ToleranceError(f"{failure} {OTHER_OPTIONS}")
        if not can_factor(self.pencil.nodes):
            raise ToleranceError(
                f"{failure} The direct solver cannot take over, as the system is too large or "
                "this PETSc has no MUMPS. Raise ksp_max_it, or try other solver options."
            )
        warn(f'{failure} Changing to the direct solver; the preset "direct" starts with it.')
        return Configuration(configuration.options, "direct", self.pencil.comm)

    def _after_stall(self, failure: str | None) -> Configuration:
        configuration = self.configuration
        if configuration.is_trusted:
            return self._after_divergence(failure or f"{self._current.krylov.name} has stalled.")
        if failure and not configuration.may_be_replaced:
            raise ToleranceError(f"{failure} {OTHER_OPTIONS}")
        failure = failure or (
            f"{self._current.krylov.name} reports success, but its true residual stays too large."
        )
        if configuration.options is not self.options:
            raise ToleranceError(f"{failure} {OTHER_OPTIONS}")
        warn(f"{failure} Changing to the default solver; check the solver options.")
        return self._configure(self.options.defaults())
