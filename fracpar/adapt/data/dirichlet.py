"""The error from Dirichlet data that jumps or peaks between the nodes."""

import numpy as np
import ufl
from firedrake import Function, TestFunction, action, assemble

from fracpar.adapt.discrete_problem import DiscreteProblem
from fracpar.adapt.goal import Dual
from fracpar.fem.elements import cell_values
from fracpar.fem.quadrature import with_cell_rules
from fracpar.mesh.coordinates import vertex_coordinates
from fracpar.operators.dirichlet import misfits
from fracpar.parallel.reductions import global_any


def dirichlet_errors(
    fine: DiscreteProblem, dual: Dual, sensitivity: Function, is_norm: bool
) -> np.ndarray | float:
    mesh, comm = fine.space.mesh(), fine.nodes.comm
    data, lifting = fine.weak_form.dirichlet_data, fine.right.lifting
    sizes, in_l1, squares = misfits(mesh, data, lifting, fine.accuracy).T
    if not global_any(comm, in_l1):
        return 0.0
    if is_norm:  # on a ball of radius R, a harmonic function's square is within R times its trace's
        vertices = vertex_coordinates(mesh)
        ends = [(axis.max(initial=-np.inf), (-axis).max(initial=-np.inf)) for axis in vertices.T]
        width = max(comm.allreduce(a, max) + comm.allreduce(b, max) for a, b in ends)
        return np.sqrt(width / 2 * squares)
    by_cell = abs(cell_values(_influence(fine, dual, sensitivity))).sum(axis=1)
    return by_cell * in_l1 / np.where(sizes > 0, sizes, np.inf)


def _influence(fine: DiscreteProblem, dual: Dual, sensitivity: Function) -> Function:
    """The derivative of the goal by the value at each Dirichlet node."""
    nodes = fine.nodes
    inside = nodes.function(fine.equation.zeroth_order * nodes.restrict(sensitivity))
    load = (
        dual.functional.dat.data_ro
        - assemble(with_cell_rules(inside * TestFunction(fine.space) * ufl.dx)).dat.data_ro
    )
    adjoint = nodes.function(fine.resolvents(load[nodes.indices]).at(0.0))
    influence = Function(fine.space)
    influence.dat.data[:] = load - assemble(action(fine.weak_form.form, adjoint)).dat.data_ro
    return influence
