"""Solves with K + dM and with M. This is the one module that owns a KSP."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from fracpar.errors import InputError, ToleranceError, warn
from fracpar.operators.coarsening import known_interpolations
from fracpar.operators.matrices import Matrices
from fracpar.operators.multigrid import ShiftedMatrix, shared_hierarchy
from fracpar.operators.presets import FACTORISATIONS, MASS, choose_preset, preset_parameters

MASS_DOMINATES = 0.1  # past this share of each diagonal entry of K, coarse levels do not pay
ROUNDING = 1e-15  # no solve is asked to reduce its residual further than this
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name[0] != "_"}


@dataclass
class Work:
    solves: int = 0
    iterations: int = 0
    assembly_seconds: float = 0.0
    checkpoint_seconds: float = 0.0
    solve_seconds: float = 0.0

    @property
    def seconds_elsewhere(self) -> float:
        return self.assembly_seconds + self.checkpoint_seconds


class ShiftedSolver:
    """One KSP for all shifts, whose multigrid hierarchy or symbolic factorisation is reused."""

    def __init__(
        self,
        matrices: Matrices,
        parameters: Mapping[str, Any],
        prefix: str | None,
        work: Work,
        prefer_direct: bool = False,
    ) -> None:
        self.matrices, self.work, self._is_auxiliary = matrices, work, prefer_direct
        self._given, self._prefix = dict(parameters), prefix
        preset = self._given.pop("preset", None)
        on_command_line = {} if prefix is None else PETSc.Options(prefix).getAll()
        named = {*self._given, *on_command_line}
        names_solver = {"pc_type", "ksp_type"} & named
        self._may_choose = preset is None and not names_solver
        names_smoother = any(key.startswith("mg_") for key in named)
        self._may_sweep_once = matrices.lattice is not None and not names_smoother
        if self._may_choose:
            preset = choose_preset(matrices, prefer_direct)
        self._fine = ShiftedMatrix.finest(matrices)
        self._configure(preset or "iterative")

    def _configure(self, preset: str) -> None:
        defaults = preset_parameters(preset, self.matrices.comm)
        self._options = petsctools.OptionsManager(
            defaults | MASS | self._given, self._prefix, default_prefix="fracpar"
        )
        chosen = self._options.parameters
        self.preconditioner = str(chosen["pc_type"])
        self.exact = self.preconditioner in FACTORISATIONS
        self.user_sets_tolerance = bool({"ksp_rtol", "ksp_atol"} & set(chosen))
        if self.preconditioner == "hypre" and not PETSc.Sys.hasExternalPackage("hypre"):
            raise InputError("This PETSc was built without hypre. Leave pc_type out to use GAMG.")
        for prefix in ("", "mass_"):
            factors = chosen.get(f"{prefix}pc_type") in FACTORISATIONS
            if chosen.get(f"{prefix}ksp_type") in ("preonly", "none") and not factors:
                raise InputError(
                    f"{prefix}ksp_type preonly solves nothing without "
                    f"{prefix}pc_type cholesky or lu."
                )
        self._one_level: Any = None
        self._levels = [self._fine]
        self._shift: float | None = None
        self._levels_shift: float | None = None
        self._quality = 0.25  # the least eigenvalue of the preconditioned operator seen so far
        try:
            with self._options.inserted_options(), PETSc.Log.Event("FracparSetUp"):
                self._set_up(measures_energy=chosen["ksp_type"] == "cg")
                self._set_up_mass()
                database = PETSc.Options(self._options.options_prefix)
                unused = [key for key in self._given if not database.used(key)]
        except PETSc.Error as error:
            raise InputError(
                f"PETSc refused the solver options {self._given}: {_petsc_message(error)}"
            ) from None
        if unused and not self._is_auxiliary:
            warn(f"PETSc has not used the solver options {unused}. Check their spelling.")

    def _new_ksp(self, matrix: Any, prefix: str) -> Any:
        ksp = PETSc.KSP().create(self.matrices.mass.comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        return ksp

    def _set_up(self, measures_energy: bool) -> None:
        ksp = self._ksp = self._new_ksp(self._fine.shifted, self._options.options_prefix)
        self._fine.set_shift(self._safe_shift)
        if measures_energy:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
            ksp.setComputeSingularValues(True)
        ksp.setTolerances(rtol=ROUNDING, atol=0)
        ksp.setFromOptions()
        if self.exact and self.matrices.singular:
            ksp.setType("cg")  # the factor is that of a small shift, and solves nothing alone
        self._measures_energy = ksp.getNormType() == PETSc.KSP.NormType.NATURAL
        self._user_tolerances = ksp.getTolerances()[:2]
        if self.preconditioner == "gamg":
            known = known_interpolations(self.matrices)
            pc, self._levels = shared_hierarchy(
                ksp.getPC(), self._fine, known, self._safe_shift, self._may_sweep_once
            )
            ksp.setPC(pc)
        ksp.setUp()
        self._pc = ksp.getPC()
        self._pc.setUpOnBlocks()
        if self._may_choose and not self.exact and self.matrices.is_large:
            self._one_level = PETSc.PC().create(ksp.comm)
            self._one_level.setType("sor")

    @cached_property
    def _ratios(self) -> tuple[float, float]:
        """The least and the largest quotient of the diagonals of K and M."""
        comm = self.matrices.comm
        ratios = self.matrices.stiffness_diagonal / self.matrices.mass_diagonal
        least, largest = float(ratios.min(initial=np.inf)), float(ratios.max(initial=0))
        return comm.allreduce(least, min), comm.allreduce(largest, max)

    @property
    def _safe_shift(self) -> float:
        """The least shift that a preconditioner is built for: K alone may be singular."""
        if not self.matrices.singular:
            return 0.0
        dimension = self.matrices.space.mesh().topological_dimension
        return self._ratios[0] * self.matrices.size ** (-2 / dimension) / 100

    def _set_shift(self, shift: float) -> None:
        if shift == self._shift:
            return
        with PETSc.Log.Event("FracparShift"):
            # A shift below zero can make K + dM nearly singular, which multigrid cannot follow.
            levels_shift = max(shift, self._safe_shift) if self._has_floor else shift
            if levels_shift != self._levels_shift:
                alone = self._one_level is not None and shift > MASS_DOMINATES * self._ratios[1]
                for level in self._levels[: 1 if alone else None]:
                    level.set_shift(levels_shift)
                self._ksp.setPC(self._one_level if alone else self._pc)
            self._operator = self._fine.shifted
            if levels_shift != shift:
                self._unpreconditioned.set_shift(shift)
                self._operator = self._unpreconditioned.shifted
            self._shift, self._levels_shift = shift, levels_shift

    @property
    def _has_floor(self) -> bool:
        return self.matrices.singular or not self.exact

    @cached_property
    def _unpreconditioned(self) -> ShiftedMatrix:
        return ShiftedMatrix.finest(self.matrices)

    def precondition(self, load: np.ndarray) -> np.ndarray:
        """A rough K⁻¹ load."""
        if self.preconditioner != "gamg":
            return self.solve(0.0, load, relative=1e-2, count=False)[0]
        self._set_shift(0.0)
        field = np.empty_like(load)
        with self._options.inserted_options(), self.matrices.as_vecs(load, field) as (b, x):
            self._ksp.getPC().apply(b, x)
        self.work.iterations += 1
        return self.matrices.deflated_field(field)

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
        self._set_shift(shift)
        self.work.solves += count
        if self.exact:  # one step of CG is as good as it gets, unless the factor is a neighbour's
            absolute, relative = 0.0, max(relative, 1e-12)
        relative = max(relative, ROUNDING)
        step = None
        for _ in range(3):
            start = guess if step is None else step if guess is None else guess + step
            residual = load if start is None else load - self.matrices.times(self._operator, start)
            quality = self._quality
            more, error = self._krylov(self.matrices.deflated_load(residual), absolute, relative)
            step = more if step is None else step + more
            # CG may have learnt that its norm flatters it, and then it has stopped too soon.
            if not absolute or error <= absolute or self._quality == quality:
                break
        assert step is not None
        return self.matrices.deflated_field(step), error

    def _krylov(
        self, load: np.ndarray, absolute: float, relative: float
    ) -> tuple[np.ndarray, float]:
        ksp, field = self._ksp, np.empty_like(load)
        ksp.setOperators(self._operator, self._fine.shifted)
        # Users' tolerances hold only where the error that they leave is accounted for.
        if self.user_sets_tolerance and absolute and not self._is_auxiliary:
            ksp.setTolerances(*self._user_tolerances)
        elif self._measures_energy:
            ksp.setTolerances(rtol=relative, atol=absolute * np.sqrt(self._quality))
        else:
            ksp.setTolerances(rtol=max(relative, 1e-12), atol=0)
        with (
            self._options.inserted_options(),
            PETSc.Log.Event("FracparSolve"),
            self.matrices.as_vecs(load, field) as (b, x),
        ):
            ksp.solve(b, x)
        iterations, reason = ksp.getIterationNumber(), ksp.getConvergedReason()
        self.work.iterations += iterations
        if reason <= 0 or (_REASONS[reason] == "CONVERGED_ITS" and not self.exact):
            self._recover(_REASONS[reason], iterations)
            return self._krylov(load, absolute, relative)
        if self.exact:
            return field, 0.0
        if not self._measures_energy:
            return field, self._energy_error(load, field)
        if iterations > 1 and self._shift == self._levels_shift:
            least = ksp.computeExtremeSingularValues()[1]
            self._quality = min(self._quality, max(least, 1e-12))
        return field, ksp.getResidualNorm() / np.sqrt(self._quality)

    def _energy_error(self, load: np.ndarray, field: np.ndarray) -> float:
        """For a method that does not measure it: by one more use of the preconditioner."""
        residual, step = load - self.matrices.times(self._operator, field), np.empty_like(load)
        with self._options.inserted_options(), self.matrices.as_vecs(residual, step) as (b, x):
            self._ksp.getPC().apply(b, x)
        return float(np.sqrt(abs(self.matrices.dot(residual, step)) / self._quality))

    def _recover(self, reason: str, iterations: int) -> None:
        shift = self._shift
        assert shift is not None
        failure = (
            f"The linear solver ({self._ksp.getType()} with {self.preconditioner}) stopped with "
            f"{reason} after {iterations} iterations, at shift {shift:.3g}."
        )
        if self.exact:
            raise ToleranceError(f"{failure} Check that the operator is positive definite.")
        if not self._may_choose or "ksp_max_it" in self._given:
            raise ToleranceError(f'{failure} Try the preset "direct", or other solver options.')
        warn(f'{failure} Changing to the direct solver; the preset "direct" starts with it.')
        self._configure("direct")
        self._set_shift(shift)

    def _set_up_mass(self) -> None:
        self._mass_ksp = self._new_ksp(self.matrices.mass, f"{self._options.options_prefix}mass_")
        self._mass_ksp.setFromOptions()

    @PETSc.Log.EventDecorator("FracparProject")
    def project(self, load: np.ndarray, relative: float = 1e-14) -> np.ndarray:
        """M⁻¹ load: the L2 projection."""
        ksp, field = self._mass_ksp, np.empty_like(load)
        ksp.setTolerances(rtol=max(relative, ROUNDING), atol=0)
        with self._options.inserted_options(), self.matrices.as_vecs(load, field) as (b, x):
            ksp.solve(b, x)
        reason = _REASONS[ksp.getConvergedReason()]
        factors = ksp.getPC().getType() in FACTORISATIONS
        if not factors:  # frees its work vectors before the shifted solves need theirs
            ksp.reset()
            ksp.setOperators(self.matrices.mass)
        if not reason.startswith("CONVERGED") or (reason == "CONVERGED_ITS" and not factors):
            raise ToleranceError(
                f"The L2 projection stopped with {reason}. "
                "Check the size of the data and any mass_ solver options."
            )
        return field


def _petsc_message(error: Exception) -> str:
    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:]]
    return " ".join(line for line in lines if "() at " not in line) or str(error)
