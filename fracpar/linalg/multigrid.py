"""One multigrid hierarchy for all shifts: K and M on each level, formed once."""

from collections.abc import Callable, Iterator

import petsctools
from firedrake.petsc import PETSc

from fracpar.operators.pattern import Pattern
from fracpar.operators.pencil import Pencil

SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
Smoothing = Callable[[PETSc.PC, int], None]  # gives a level its smoother
CHEAP_COARSENING = 12  # fine over coarse unknowns, past which extra coarse cycles cost little


class ShiftedMatrix:
    """(K + dM) / unit on one level. A shift is a copy and an AXPY."""

    def __init__(self, stiffness: PETSc.Mat, mass: PETSc.Mat, shifted: PETSc.Mat) -> None:
        self.stiffness, self.mass, self.shifted = stiffness, mass, shifted

    @classmethod
    def finest(cls, pencil: Pencil) -> "ShiftedMatrix":
        return cls(pencil.stiffness, pencil.mass, pencil.pattern.zeros())

    def coarsened(self, interpolation: PETSc.Mat) -> "ShiftedMatrix":
        product = self.stiffness.ptap(interpolation)
        pattern = Pattern(product)
        stiffness = pattern.copy(product)
        mass = pattern.copy(self.mass.ptap(interpolation, result=product))
        product.destroy()  # with its work space, which in parallel is larger than K
        return ShiftedMatrix(stiffness, mass, pattern.zeros())

    def set_shift(self, shift: float, unit: float) -> None:
        self.stiffness.copy(self.shifted, SAME_PATTERN)
        if unit != 1:
            self.shifted.scale(1 / unit)
        self.shifted.axpy(shift / unit, self.mass, SAME_PATTERN)


def shared_hierarchy(
    amg: PETSc.PC,
    fine: ShiftedMatrix,
    known: list[PETSc.Mat],
    shift: float,
    unit: float,
    smooth: Smoothing | None,
    may_lump: bool,
) -> tuple[PETSc.PC, list[ShiftedMatrix]]:
    """Set the GAMG `amg` up at this shift, below the `known` interpolations.

    Returns the whole preconditioner, and the levels whose shifts it follows from now on.
    `may_lump` allows diagonal mass matrices on the AMG's coarse levels.
    """
    levels = [fine]
    for interpolation in known:
        levels.append(levels[-1].coarsened(interpolation))
        levels[-1].set_shift(shift, unit)
    whole = _geometric_levels(amg, levels, known, smooth) if known else amg
    amg.setOperators(levels[-1].shifted)
    amg.setUp()
    amg.setReusePreconditioner(True)
    levels += _algebraic_levels(amg, levels[-1], shift, unit, may_lump)
    for level in range(amg.getMGLevels()):
        amg.getMGSmoother(level).getPC().setReusePreconditioner(False)
    return whole, levels


def _algebraic_levels(
    amg: PETSc.PC, finer: ShiftedMatrix, shift: float, unit: float, may_lump: bool
) -> Iterator[ShiftedMatrix]:
    """Around GAMG's own matrices, to which its cycle already refers."""
    constant = finer.mass.createVecRight()
    constant.set(1)
    for level in range(amg.getMGLevels() - 1, 0, -1):
        shifted = amg.getMGSmoother(level - 1).getOperators()[0]
        interpolation = amg.getMGInterpolation(level)
        # Its rows are long, and so a product with it is faster than with a transpose.
        restriction = interpolation.transpose(PETSc.Mat())
        amg.setMGRestriction(level, restriction)
        constant = restriction * constant  # about the coarse one, as GAMG's columns have norm 1
        moments = restriction * (finer.mass * (interpolation * constant))
        if may_lump and constant.min()[1] > 0 and moments.min()[1] > 0:
            mass = shifted.duplicate()  # it takes as many cycles, and saves a fifth of the set-up
            mass.setDiagonal(moments / constant)
        else:
            mass = _galerkin(finer.mass, interpolation)
        if shift:
            stiffness = _galerkin(finer.stiffness, interpolation)
        else:
            stiffness = shifted.copy()
            stiffness.scale(unit)
        finer = ShiftedMatrix(stiffness, mass, shifted)
        yield finer


def _galerkin(matrix: PETSc.Mat, interpolation: PETSc.Mat) -> PETSc.Mat:
    product = matrix.ptap(interpolation)
    copy = product.copy()
    product.destroy()  # with its work space
    return copy


def sweep_once(pc: PETSc.PC, level: int) -> None:
    """Forward on the way down and backward on the way up: symmetric, at half the cost of SSOR."""
    for direction, smoother, kind in [
        ("forward", pc.getMGSmootherDown(level), "preonly"),
        ("backward", pc.getMGSmootherUp(level), "richardson"),
    ]:
        prefix = f"{pc.getOptionsPrefix()}{direction}_"
        smoother.setOptionsPrefix(prefix)
        smoother.setType(kind)
        smoother.setTolerances(max_it=1)
        smoother.getPC().setType("sor")
        options = {f"pc_sor_local_{direction}": None}
        with petsctools.inserted_options(parameters=options, options_prefix=prefix):
            smoother.setFromOptions()


def _geometric_levels(
    amg: PETSc.PC,
    levels: list[ShiftedMatrix],
    interpolations: list[PETSc.Mat],
    smooth: Smoothing | None,
) -> PETSc.PC:
    pc, prefix = PETSc.PC().create(amg.comm), amg.getOptionsPrefix() or ""
    pc.setOptionsPrefix(prefix)
    pc.setType("mg")
    pc.setOperators(levels[0].shifted)
    pc.setMGLevels(len(levels))
    for depth, interpolation in enumerate(interpolations):
        level = len(interpolations) - depth
        pc.setMGInterpolation(level, interpolation)
        pc.getMGSmoother(level).setOperators(levels[depth].shifted)
        if smooth is not None:
            smooth(pc, level)
    coarse = pc.getMGCoarseSolve()
    coarse.setOptionsPrefix(f"{prefix}amg_")
    coarse.setOperators(levels[-1].shifted)
    coarse.getPC().setType("none")
    if CHEAP_COARSENING * levels[-1].shifted.getSize()[0] < levels[0].shifted.getSize()[0]:
        # One AMG cycle would limit the convergence of the whole.
        coarse.setType("richardson")
        coarse.setNormType(PETSc.KSP.NormType.NONE)
        coarse.setTolerances(max_it=3)
    pc.setUp()
    coarse.setPC(amg)
    return pc
