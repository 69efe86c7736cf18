"""K + dM and its preconditioner, as they follow the shift d."""

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from fracpar.linalg.coarsening import from_first_degree, known_interpolations
from fracpar.linalg.multigrid import ShiftedMatrix, Smoothing, shared_hierarchy, sweep_once
from fracpar.linalg.options import Configuration
from fracpar.linalg.patches import REACH, PatchSmoother, needs_patches
from fracpar.linalg.scaling import unit_near
from fracpar.mesh.uniform.ancestry import ancestries
from fracpar.operators.pencil import Pencil
from fracpar.parallel.reductions import global_min
from fracpar.stack.heap import return_freed_memory

MASS_DOMINATES = 0.1  # past this share of each diagonal entry of K, coarse levels do not pay


class ShiftedSystem:
    """The multigrid hierarchy or the symbolic factorisation is made once, for all shifts.

    PETSc sees the matrices divided by `unit`, which brings the least diagonal entry near 1.
    """

    def __init__(self, pencil: Pencil, configuration: Configuration) -> None:
        self._pencil, self._configuration = pencil, configuration
        self._fine = ShiftedMatrix.finest(pencil)
        diagonals = pencil.stiffness_diagonal, pencil.mass_diagonal
        self._least_diagonals = [global_min(pencil.comm, diagonal) for diagonal in diagonals]
        self.unit = self._unit_at(self._least_shift)
        self._fine.set_shift(self._least_shift, self.unit)
        self._levels = [self._fine]
        self._one_level: PETSc.PC | None = None
        self._patches: PatchSmoother | None = None
        self._levels_shift: float | None = None
        self.shift: float | None = None
        self.operator = self.preconditioning_matrix = self._fine.shifted

    def set_up(self, ksp: PETSc.KSP) -> None:
        """Build the preconditioner that `ksp` has been configured with."""
        configuration, nodes = self._configuration, self._pencil.nodes
        if configuration.preconditioner == "gamg":
            known, smooth = self._fine_levels()
            pc, self._levels = shared_hierarchy(
                ksp.getPC(), self._fine, known, self._least_shift, self.unit, smooth, nodes.is_large
            )
            ksp.setPC(pc)
        ksp.setUp()
        self.pc = self._all_levels = ksp.getPC()
        if self._patches is None:
            self.pc.setUpOnBlocks()
        if configuration.is_ours and not configuration.is_direct and nodes.is_large:
            self._one_level = PETSc.PC().create(ksp.comm)
            self._one_level.setType("sor")
        if nodes.is_large:
            return_freed_memory()

    def _fine_levels(self) -> tuple[list[PETSc.Mat], Smoothing | None]:
        """The interpolations above the AMG, and their smoother where it is not the AMG's."""
        nodes, is_free = self._pencil.nodes, not self._configuration.names_smoother
        if is_free and needs_patches(nodes):
            self._patches = PatchSmoother(self._pencil, self._least_shift, self.unit)
            return [from_first_degree(nodes)], self._patches.attach
        is_nested = nodes.lattice is not None or nodes.space.mesh().topology in ancestries
        smooth = sweep_once if is_free and is_nested else None
        return known_interpolations(self._pencil), smooth

    @property
    def is_preconditioned_at_shift(self) -> bool:
        """False where the preconditioner is that of a larger shift."""
        return self.shift == self._levels_shift

    def set_shift(self, shift: float) -> None:
        if shift == self.shift:
            return
        with PETSc.Log.Event("FracparShift"):
            # A shift below zero can make K + dM nearly singular, which multigrid cannot follow.
            has_floor = self._pencil.is_singular or not self._configuration.is_direct
            levels_shift = max(shift, self._least_shift) if has_floor else shift
            if levels_shift != self._levels_shift:
                self.unit = self._unit_at(levels_shift)
                alone = self._one_level is not None and shift > MASS_DOMINATES * self._ratios[1]
                for level in self._levels[: 1 if alone else None]:
                    level.set_shift(levels_shift, self.unit)
                self.pc = self._one_level if alone else self._all_levels
            self.operator = self._fine.shifted
            if levels_shift != shift:
                self._unpreconditioned.set_shift(shift, self.unit)
                self.operator = self._unpreconditioned.shifted
            self.shift, self._levels_shift = shift, levels_shift

    @property
    def most_mismatch(self) -> float:
        """By this factor the smoother's shift may be off, and the preconditioner too small."""
        return 1.0 if self._patches is None else REACH

    def is_ready(self) -> bool:
        """Call it before each use of `pc`. False where a patch is not positive definite."""
        if self._patches is None or self.pc is self._one_level:
            return True
        assert self._levels_shift is not None
        with PETSc.Log.Event("FracparShift"):
            return self._patches.follow(self._levels_shift, self.unit)

    def _unit_at(self, shift: float) -> float:
        stiffness, mass = self._least_diagonals
        return unit_near(max(stiffness, shift * mass), step=16)

    @cached_property
    def _unpreconditioned(self) -> ShiftedMatrix:
        return ShiftedMatrix.finest(self._pencil)

    @cached_property
    def _ratios(self) -> tuple[float, float]:
        """The least and the largest quotient of the diagonals of K and M."""
        comm = self._pencil.comm
        ratios = self._pencil.stiffness_diagonal / self._pencil.mass_diagonal
        least, largest = float(ratios.min(initial=np.inf)), float(ratios.max(initial=0))
        return comm.allreduce(least, min), comm.allreduce(largest, max)

    @property
    def _least_shift(self) -> float:
        """That a preconditioner is built for: K alone may be singular."""
        if not self._pencil.is_singular:
            return 0.0
        nodes = self._pencil.nodes
        dimension = nodes.space.mesh().topological_dimension
        return self._ratios[0] * nodes.size ** (-2 / dimension) / 100
