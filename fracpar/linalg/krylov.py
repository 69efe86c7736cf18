"""The KSP that solves (K + dM)x = b, and the error that it leaves."""

import numpy as np
from firedrake.petsc import PETSc

from fracpar.cost import Cost
from fracpar.errors import InputError, warn
from fracpar.linalg.options import Configuration
from fracpar.linalg.scaling import unit_of
from fracpar.linalg.system import ShiftedSystem
from fracpar.operators.pencil import Pencil

ROUNDING = 1e-15  # no solve is asked to reduce its residual further than this
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name[0] != "_"}


class Divergence(Exception):
    """A solve did not converge. The text says how; `ShiftedSolver` adds the cure."""


def new_ksp(matrix: PETSc.Mat, prefix: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix)
    return ksp


def read_options(ksp: PETSc.KSP) -> None:
    ksp.setFromOptions()
    if ksp.getType() == "pipelcg":
        warn("PETSc's pipelcg can restart for ever with a good preconditioner: using pipecg.")
        ksp.setType("pipecg")
    ksp.setInitialGuessNonzero(False)  # we solve for the step from our own guess
    ksp.setErrorIfNotConverged(False)  # PETSc might raise it on some ranks only
    if ksp.getTolerances()[3] < 1:
        raise InputError("ksp_max_it must be at least 1.")


def run(ksp: PETSc.KSP, load: PETSc.Vec, field: PETSc.Vec) -> None:
    try:
        ksp.solve(load, field)
    except PETSc.Error:
        # A cycle that broke off holds vectors that it does not own: destroying it would crash.
        ksp.incRef()
        raise


def failure_of(ksp: PETSc.KSP) -> str | None:
    """PETSc's reason, where it says that the last solve failed."""
    reason = ksp.getConvergedReason()
    return None if reason > 0 else _REASONS.get(reason, f"reason {reason}")


class KrylovSolver:
    """Make it within `configuration.setting_up()`."""

    def __init__(self, pencil: Pencil, configuration: Configuration, cost: Cost) -> None:
        self._pencil, self.configuration, self._cost = pencil, configuration, cost
        self.system = ShiftedSystem(pencil, configuration)
        # Of the preconditioned operator, as far as CG has seen. It turns residuals into errors.
        self.least_eigenvalue = 0.25
        ksp = self._ksp = new_ksp(self.system.operator, configuration.prefix)
        if configuration.uses_cg:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setComputeSingularValues(configuration.is_trusted)
        ksp.setTolerances(rtol=ROUNDING, atol=0)
        read_options(ksp)
        if configuration.is_direct and pencil.is_singular:
            ksp.setType("cg")  # the factor is that of a small shift, and solves nothing alone
        self.system.set_up(ksp)
        self.least_eigenvalue /= self.system.most_mismatch

    def set_shift(self, shift: float) -> None:
        pc = self.system.pc
        with self.configuration.blamed():
            self.system.set_shift(shift)
        if self.system.pc is not pc:
            self._ksp.setPC(self.system.pc)

    def precondition(self, load: np.ndarray) -> np.ndarray:
        field = np.zeros_like(load)
        if not self.system.is_ready():
            raise Divergence(self._not_positive)
        with self.configuration.inserted(), self._pencil.as_vecs(load, field) as (b, x):
            self._ksp.getPC().apply(b, x)
        return field / self.system.unit

    def solve_by_factor(self, loads: np.ndarray) -> np.ndarray:
        """[load, node], where the preconditioner is a factorisation."""
        ksp, system, fields = self._ksp, self.system, np.empty_like(loads)
        ksp.setOperators(system.operator, system.preconditioning_matrix)
        sizes = (loads.shape[1], self._pencil.nodes.size), (None, len(loads))
        given, found = (PETSc.Mat().createDense(sizes, comm=ksp.comm).setUp() for _ in range(2))
        given.getDenseArray()[:] = loads.T
        given.assemble()
        found.assemble()
        with self.configuration.inserted(), PETSc.Log.Event("FracparSolve"):
            ksp.getPC().matApply(given, found)
        fields[:] = found.getDenseArray().T / system.unit
        given.destroy()
        found.destroy()
        return fields

    def residual(self, load: np.ndarray, field: np.ndarray) -> np.ndarray:
        return load - self.system.unit * self._pencil.times(self.system.operator, field)

    def solve(self, load: np.ndarray, absolute: float, relative: float) -> tuple[np.ndarray, float]:
        """The solution at the current shift, and an estimate of its error in the energy norm.

        The estimate is CG's own, so this is for a trusted configuration.
        """
        ksp, size = self._ksp, unit_of(self._pencil.comm, load)
        energy = size / np.sqrt(self.system.unit)  # of 1 in the KSP's norm
        ksp.setTolerances(rtol=relative, atol=absolute / energy * np.sqrt(self.least_eigenvalue))
        field, failure = self._iterate(load, size)
        if failure:
            raise Divergence(failure)
        if self.configuration.is_direct:
            return field, 0.0
        if ksp.getIterationNumber() > 1 and self.system.is_preconditioned_at_shift:
            least = ksp.computeExtremeSingularValues()[1]
            self.least_eigenvalue = min(self.least_eigenvalue, max(least, 1e-12))
        return field, energy * ksp.getResidualNorm() / np.sqrt(self.least_eigenvalue)

    def correct(self, residual: np.ndarray, reduction: float) -> tuple[np.ndarray, str | None]:
        """One pass of iterative refinement. A user's own tolerances hold for each."""
        if not self.configuration.user_sets_tolerance:
            self._ksp.setTolerances(rtol=reduction, atol=0)
        field, failure = self._iterate(residual, unit_of(self._pencil.comm, residual))
        with np.errstate(all="ignore"):
            return self._pencil.null_space.deflated_field(field), failure

    @property
    def name(self) -> str:
        return f"The linear solver ({self._ksp.getType()} with {self.configuration.preconditioner})"

    @property
    def _not_positive(self) -> str:
        return f"{self.name} met a pivot that is not positive, at shift {self.system.shift:.3g}."

    def _iterate(self, load: np.ndarray, size: float) -> tuple[np.ndarray, str | None]:
        ksp, system, field = self._ksp, self.system, np.zeros_like(load)
        if not system.is_ready():
            return field, self._not_positive
        ksp.setOperators(system.operator, system.preconditioning_matrix)
        with (
            self.configuration.inserted(),
            PETSc.Log.Event("FracparSolve"),
            self._pencil.as_vecs(load / size, field) as (b, x),
        ):
            run(ksp, b, x)
        iterations = ksp.getIterationNumber()
        self._cost.iterations += iterations
        with np.errstate(over="ignore"):
            field *= size / system.unit
        if reason := failure_of(ksp):
            return field, (
                f"{self.name} stopped with {reason} after {iterations} iterations, "
                f"at shift {system.shift:.3g}."
            )
        return field, None
