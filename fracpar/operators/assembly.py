"""K and M on the free nodes, with one pattern of nonzeros."""

from collections.abc import Sequence

import numpy as np
import ufl
from firedrake import DirichletBC, assemble
from firedrake.petsc import PETSc

from fracpar.errors import InputError
from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.quadrature import with_cell_rules
from fracpar.operators.free_matrix import FreeMatrix, is_within_cells
from fracpar.operators.pattern import Pattern
from fracpar.operators.pencil import Pencil
from fracpar.parallel.reductions import global_any, global_dot


def _rows(matrix: PETSc.Mat, local: np.ndarray) -> PETSc.IS:
    numbers = (local + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
    return PETSc.IS().createGeneral(numbers, comm=matrix.comm)


def _free_part(form: ufl.Form, nodes: FreeNodes) -> PETSc.Mat:
    whole = assemble(form, mat_type="aij").petscmat
    rising = np.sort(nodes.indices)
    free = _rows(whole, rising)
    part = whole.createSubMatrix(free, free)
    whole.destroy()  # now, not when a collective garbage collection gets to it
    if not global_any(nodes.comm, rising != nodes.indices):
        return part
    # A step of its own, as a parallel submatrix needs its indices to be sorted.
    permutation = _rows(part, np.searchsorted(rising, nodes.indices))
    ordered = part.permute(permutation, permutation)
    part.destroy()
    return ordered


def _on_widest_pattern(form: ufl.Form, mass_form: ufl.Form, nodes: FreeNodes) -> Pencil:
    stiffness, mass = _free_part(form, nodes), _free_part(mass_form, nodes)
    # Facet integrals widen K's pattern, and a shift is only cheap where M has the same.
    if stiffness.getInfo()["nz_used"] != mass.getInfo()["nz_used"]:
        different = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN
        stiffness.axpy(1e-300, mass, different)
        mass.axpy(1e-300, stiffness, different)
    pattern = Pattern(stiffness)
    copies = []
    for matrix in (stiffness, mass):
        copies.append(pattern.copy(matrix))
        matrix.destroy()
    return Pencil(nodes, copies[0], copies[1], pattern)


def _on_pattern_of_mass(form: ufl.Form, mass_form: ufl.Form, nodes: FreeNodes) -> Pencil:
    target = FreeMatrix(nodes)
    matrix = target.assembled(mass_form)
    pattern = Pattern(matrix)
    mass = pattern.copy(matrix)
    stiffness = pattern.copy(target.assembled(form))
    matrix.destroy()
    return Pencil(nodes, stiffness, mass, pattern)


@PETSc.Log.EventDecorator("FracparAssemble")
def assemble_pencil(form: ufl.Form, bcs: Sequence[DirichletBC]) -> Pencil:
    test, trial = form.arguments()
    nodes = FreeNodes(test.function_space(), bcs)
    build = _on_pattern_of_mass if is_within_cells(form) else _on_widest_pattern
    pencil = build(with_cell_rules(form), with_cell_rules(trial * test * ufl.dx), nodes)
    _check_positive(pencil)
    return pencil


def _check_positive(pencil: Pencil) -> None:
    if global_any(pencil.comm, ~(pencil.mass_diagonal > 0)):
        raise InputError("The mesh has cells of zero size. Repair it, or use fewer layers.")
    if not np.isfinite(pencil.stiffness.norm(PETSc.NormType.INFINITY)):
        raise InputError("The operator is not finite. Check its coefficients.")
    if global_any(pencil.comm, pencil.stiffness_diagonal <= 0):
        raise InputError("The operator is not positive. Check its coefficients' signs.")


def check_symmetric(pencil: Pencil) -> None:
    comm, times = pencil.comm, pencil.times_stiffness
    random = np.random.default_rng(comm.rank).standard_normal((2, pencil.nodes.local_size))
    x, y = random / np.sqrt(pencil.stiffness_diagonal)
    skew = global_dot(comm, x, times(y)) - global_dot(comm, y, times(x))
    if abs(skew) > 1e-11 * np.sqrt(pencil.nodes.size):
        raise InputError("The form is not symmetric, so it has no spectral power here.")
