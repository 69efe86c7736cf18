"""One multigrid hierarchy for all shifts: K and M on each level, formed once."""

from typing import Any

from firedrake.petsc import PETSc

SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
CHEAP_COARSENING = 12  # fine over coarse unknowns, past which extra coarse cycles cost little


class ShiftedMatrix:
    """K + dM on one level. A shift is a copy and an AXPY."""

    def __init__(self, stiffness: Any, mass: Any, shifted: Any = None) -> None:
        self.stiffness, self.mass = stiffness, mass
        self.shifted = stiffness.duplicate(copy=True) if shifted is None else shifted

    def coarsened(self, interpolation: Any, shifted: Any = None) -> "ShiftedMatrix":
        # Copies, so that the products' work space is freed.
        stiffness, mass = (part.ptap(interpolation).copy() for part in (self.stiffness, self.mass))
        return ShiftedMatrix(stiffness, mass, shifted)

    def set_shift(self, shift: float) -> None:
        self.stiffness.copy(self.shifted, SAME_PATTERN)
        self.shifted.axpy(shift, self.mass, SAME_PATTERN)


def shared_hierarchy(
    amg: Any, fine: ShiftedMatrix, known: list[Any], shift: float
) -> tuple[Any, list[ShiftedMatrix]]:
    """Set the GAMG `amg` up at this shift, below the `known` interpolations.

    Returns the whole preconditioner, and the levels whose shifts it follows from now on.
    """
    levels = [fine]
    for interpolation in known:
        levels.append(levels[-1].coarsened(interpolation))
        levels[-1].set_shift(shift)
    whole = _geometric_levels(amg, levels, known) if known else amg
    amg.setOperators(levels[-1].shifted)
    amg.setUp()
    amg.setReusePreconditioner(True)
    for level in range(amg.getMGLevels() - 1, 0, -1):
        # GAMG's own matrix has the pattern of ours, and its cycle already refers to it.
        shifted = amg.getMGSmoother(level - 1).getOperators()[0]
        levels.append(levels[-1].coarsened(amg.getMGInterpolation(level), shifted))
    for level in range(amg.getMGLevels()):
        amg.getMGSmoother(level).getPC().setReusePreconditioner(False)
    return whole, levels


def _geometric_levels(amg: Any, levels: list[ShiftedMatrix], interpolations: list[Any]) -> Any:
    pc, prefix = PETSc.PC().create(amg.comm), amg.getOptionsPrefix() or ""
    pc.setOptionsPrefix(prefix)
    pc.setType("mg")
    pc.setOperators(levels[0].shifted)
    pc.setMGLevels(len(levels))
    for depth, interpolation in enumerate(interpolations):
        pc.setMGInterpolation(len(interpolations) - depth, interpolation)
        pc.getMGSmoother(len(interpolations) - depth).setOperators(levels[depth].shifted)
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
