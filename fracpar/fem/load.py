"""The integrals of a source against the basis functions, by quadrature that proves itself.

Interval arithmetic finds the cells in which the source jumps or has a narrow feature. Those are
split into pieces; on the others ever finer rules are compared.
"""

from dataclasses import dataclass, replace

import numpy as np
import ufl
from firedrake import Cofunction, Function, TestFunction, assemble
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from fracpar.errors import InputError
from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.norms import euclidean_norm
from fracpar.fem.quadrature import is_integrated_by_one_rule, successive_rules, with_cell_rules
from fracpar.fem.spaces import cell_space, degree_of, sum_over_cells
from fracpar.fem.subcells.bernstein import CellBasis, through_lattice
from fracpar.fem.subcells.integrand import Integrand
from fracpar.fem.subcells.subdivision import Subdivision, subdivide
from fracpar.parallel.reductions import global_any

ACCURACY = 1e-9  # relative, of a load
MOST_POINTS = 1e8  # in the whole mesh, for a rule past the second
CHEAP_POINTS = 3e6


@dataclass(frozen=True)
class Load:
    values: np.ndarray  # on the free nodes
    whole: Cofunction
    error: float = 0.0  # relative
    expression: Expr | None = None  # None where the source is a linear form
    measure: ufl.Measure | None = None  # on the cells that are whole; None if exact, or if none is
    subdivision: Subdivision | None = None  # of the others
    is_undetected: bool = False  # the source is no polynomial, and yet 0 everywhere

    def source(self, given: Expr | ufl.Form | Cofunction) -> Expr | ufl.Form | Cofunction:
        """What was integrated, where the user has `given` this."""
        return given if self.expression is None else self.expression

    @property
    def is_exact(self) -> bool:
        """Then it is the same at every accuracy."""
        return self.measure is None and self.subdivision is None


@PETSc.Log.EventDecorator("FracparLoad")
def assemble_load(
    nodes: FreeNodes,
    mass_diagonal: np.ndarray,
    source: Expr | ufl.Form | Cofunction,
    name: str,
    accuracy: float = ACCURACY,
) -> Load:
    space, mesh = nodes.space, nodes.space.mesh()
    if isinstance(source, ufl.Form | Cofunction):
        if [argument.function_space() for argument in source.arguments()] != [space]:
            raise InputError(f"{name} must be a linear form or Cofunction on the operator's space.")
        whole = source if isinstance(source, Cofunction) else assemble(with_cell_rules(source))
        return Load(_free_values(nodes, whole, name), whole)
    if is_integrated_by_one_rule(mesh, source, degree_of(space)):
        whole = assemble(with_cell_rules(source * TestFunction(space) * ufl.dx))
        return Load(_free_values(nodes, whole, name), whole, expression=source)

    subdivision = subdivide(Integrand(mesh, source), accuracy)
    if subdivision is None:
        return sampled_load(nodes, mass_diagonal, source, name, accuracy)
    is_split = Function(cell_space(mesh))
    is_split.dat.data[subdivision.cells] = 1
    elsewhere = ufl.conditional(is_split > 0.5, 0, source)
    known = sum_over_cells(space, cell_moments(space, subdivision))
    load = sampled_load(nodes, mass_diagonal, elsewhere, name, accuracy, known)
    error = load.error + _relative_error(nodes, mass_diagonal, load.values, subdivision)
    return replace(load, error=error, expression=source, subdivision=subdivision)


def subdivided_load(
    nodes: FreeNodes, mass_diagonal: np.ndarray, source: Expr, subdivision: Subdivision
) -> Load:
    """From a subdivision of all cells. It needs no compiled kernel."""
    whole = Cofunction(nodes.space.dual())
    whole.dat.data_wo[:] = sum_over_cells(nodes.space, cell_moments(nodes.space, subdivision))
    values = _free_values(nodes, whole, "source")
    error = _relative_error(nodes, mass_diagonal, values, subdivision)
    is_zero = not global_any(nodes.comm, whole.dat.data_ro)
    return Load(values, whole, error, source, None, subdivision, is_zero)


def sampled_load(
    nodes: FreeNodes,
    mass_diagonal: np.ndarray,
    source: Expr,
    name: str,
    accuracy: float = ACCURACY,
    known: np.ndarray | float = 0.0,
) -> Load:
    """By rules on whole cells, plus a `known` part. Its error is the last two rules' difference."""
    space, comm = nodes.space, nodes.comm
    cells = comm.allreduce(space.mesh().cell_set.size)
    rules = successive_rules(space.mesh(), degree_of(space))
    load = None
    for number, (measure, points) in enumerate(rules):
        if number >= 2 and points * cells > MOST_POINTS:
            break
        agreed = load is not None and load.error <= accuracy and not load.is_undetected
        # Two rules can agree by accident: on a coarse mesh, for full accuracy, ask the finest.
        is_final = number == len(rules) - 1 and accuracy <= ACCURACY
        if agreed and not (is_final and points * cells <= CHEAP_POINTS):
            continue
        whole = assemble(source * TestFunction(space) * measure)
        whole.dat.data[:] += known
        values, error = _free_values(nodes, whole, name), np.inf
        if load is not None:
            change, size = (_size(nodes, mass_diagonal, v) for v in (values - load.values, values))
            error = change / (size or 1.0)
        is_zero = not global_any(comm, whole.dat.data_ro)
        load = Load(values, whole, error, source, measure, is_undetected=is_zero)
    assert load is not None
    return load


def cell_moments(space: WithGeometry, subdivision: Subdivision) -> np.ndarray:
    """[cell, node]: the integrals over the cell's pieces of the integrand times the basis."""
    basis, moments = CellBasis(space), np.zeros(space.cell_node_map().values.shape)
    for rule in subdivision.rules(degree_of(space)):
        with np.errstate(invalid="ignore"):
            weighted = rule.weights * rule.values(subdivision.integrand)
            points, spread = through_lattice(rule.barycentric, basis.total_degree)
            at_points = basis.at(points @ rule.pieces.reference)
            integrals = np.einsum("bnq,nq->nb", at_points, weighted @ spread.T)
            np.add.at(moments, rule.pieces.cells, integrals @ basis.from_nodal)
    return moments


def _free_values(nodes: FreeNodes, whole: Cofunction, name: str) -> np.ndarray:
    if global_any(nodes.comm, ~np.isfinite(whole.dat.data_ro)):
        raise InputError(f"{name} is not finite everywhere on the mesh. Check its expression.")
    return nodes.restrict(whole)


def _size(nodes: FreeNodes, mass_diagonal: np.ndarray, load: np.ndarray) -> float:
    """About the L2 norm of the load's projection."""
    return euclidean_norm(nodes.comm, load / np.sqrt(mass_diagonal))


def _relative_error(
    nodes: FreeNodes, mass_diagonal: np.ndarray, values: np.ndarray, subdivision: Subdivision
) -> float:
    shape = nodes.space.cell_node_map().values.shape
    errors = np.broadcast_to(subdivision.cell_errors[:, None] / shape[1], shape)
    doubt = _size(nodes, mass_diagonal, sum_over_cells(nodes.space, errors)[nodes.indices])
    return doubt / (max(doubt, _size(nodes, mass_diagonal, values)) or 1.0)
