"""What interpolation at the nodes misses of Dirichlet data."""

from collections.abc import Sequence

import numpy as np
import ufl
from firedrake import Function
from firedrake.mesh import MeshGeometry
from ufl.core.expr import Expr

from fracpar.fem.quadrature import polynomial_degree
from fracpar.fem.stand_in import stand_ins
from fracpar.fem.subcells.integrand import Integrand
from fracpar.fem.subcells.pieces import Pieces, measures
from fracpar.fem.subcells.subdivision import Rule, Subdivision, subdivide, subdivide_all
from fracpar.operators.coefficients import BoundaryParts
from fracpar.parallel.reductions import global_sum, max_norm

DirichletData = Sequence[tuple[BoundaryParts, Expr]]


def misfits(
    mesh: MeshGeometry, data: DirichletData, interpolant: Function | None, accuracy: float
) -> np.ndarray:
    """[cell, power]: the powers 0 to 2 of the interpolation error, integrated over the cell's
    facets on which the data jump or have a narrow feature.
    """
    integrals = np.zeros((mesh.cell_set.size, 3))
    for parts, values in data:
        if stand_ins(values) and mesh.ufl_cell().is_simplex:  # any node may lie on a jump
            integrals += _misfit(
                subdivide_all(Integrand(mesh, values), accuracy, parts), interpolant
            )
        elif polynomial_degree(values) is None and mesh.ufl_cell().is_simplex:
            split = subdivide(Integrand(mesh, values), accuracy, parts)
            integrals += 0 if split is None else _misfit(split, interpolant)
    return integrals


def share_missed(mesh: MeshGeometry, data: DirichletData, interpolant: Function | None) -> float:
    """The interpolation error's integral, over about that of the data."""
    missed = global_sum(mesh.comm, misfits(mesh, data, interpolant, 1e-3)[:, 1])
    if not missed or interpolant is None:
        return float(missed > 0)
    areas = (measures(Pieces.of_facets(mesh, parts).physical) for parts, _ in data)
    area = sum(global_sum(mesh.comm, each) for each in areas)
    return missed / (missed + area * max_norm(mesh.comm, interpolant.dat.data_ro))


def _misfit(split: Subdivision, interpolant: Function | None) -> np.ndarray:
    held = Integrand(split.integrand.mesh, ufl.as_ufl(0.0) if interpolant is None else interpolant)

    def powers(rule: Rule) -> np.ndarray:
        return abs(rule.values(split.integrand) - rule.values(held))[:, :, None] ** np.arange(3)

    return np.nan_to_num(split.integrals(powers)) + np.outer(split.cell_errors, [0, 1, 0])
