"""Rules on curved cells: exact, the same in any order of the vertices, and safe for the bounds."""

from math import factorial, prod

import numpy as np
import pytest
import scipy.linalg
from dense import dense
from firedrake import (
    COMM_SELF,
    Constant,
    Function,
    FunctionSpace,
    Mesh,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    UnitCubeMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_vector,
    dx,
)
from pytest import approx

from fracpar import EllipticOperator
from fracpar.fem.load import assemble_load
from fracpar.fem.tetrahedron_rules import HIGHEST_DEGREE, tetrahedron_rule


@pytest.mark.parametrize("degree", range(6, HIGHEST_DEGREE + 1, 2))
def test_the_stored_rules_are_exact_positive_and_symmetric(degree):
    points, weights = tetrahedron_rule(degree)
    barycentric = np.column_stack([points, 1 - points.sum(axis=1)])
    assert weights.min() > 0
    assert barycentric.min() > 0
    for powers in (each for each in np.ndindex(*[degree + 1] * 3) if sum(each) <= degree):
        exact = prod(map(factorial, powers)) / factorial(sum(powers) + 3)
        assert weights @ (points**powers).prod(axis=1) == approx(exact, rel=1e-12, abs=0)
    orders = [0, 1, 2, 3], [1, 2, 3, 0], [1, 0, 2, 3]
    assert np.ptp([weights @ np.cos(barycentric @ (30 * np.array(o))) for o in orders]) < 1e-14


def bent_cube(**options):
    """The unit cube, whose inner faces are bent."""
    flat = UnitCubeMesh(2, 2, 2, **options)
    x = SpatialCoordinate(flat)
    moved = as_vector([x[i] + 0.7 * x[i] * (1 - x[i]) * x[(i + 1) % 3] for i in range(3)])
    return Mesh(Function(VectorFunctionSpace(flat, "CG", 2)).interpolate(moved))


def pencil_on(mesh):
    return EllipticOperator(FunctionSpace(mesh, "CG", 2)).weak_form.pencil()


@pytest.mark.parallel([1, 3])
def test_curved_matrices_do_not_depend_on_the_ranks_and_match_their_load():
    def moments(pencil):
        noise = pencil.nodes.numbering.noise[pencil.nodes.indices]
        products = pencil.times_stiffness(noise), pencil.times_mass(noise)
        return [pencil.nodes.signature(each)[0] for each in products]

    pencil = pencil_on(bent_cube())
    alone = pencil_on(bent_cube(comm=COMM_SELF, reorder=False))
    assert moments(pencil) == approx(moments(alone), rel=1e-12)
    load = assemble_load(pencil.nodes, pencil.mass_diagonal, Constant(1.0), "source").values
    assert load == approx(pencil.times_mass(np.ones(len(load))), abs=1e-16)
    assert pencil.comm.allreduce(load.sum()) == approx(1, abs=1e-14)


def test_wathens_bound_holds_where_a_cell_is_nearly_folded():
    flat = UnitSquareMesh(1, 1)
    x, y = SpatialCoordinate(flat)
    moved = as_vector([x * (1e-3 + x), y * (1e-3 + y)])
    V = FunctionSpace(
        Mesh(Function(VectorFunctionSpace(flat, "CG", 2)).interpolate(moved)), "CG", 2
    )
    mass = dense(TrialFunction(V) * TestFunction(V) * dx)
    least = scipy.linalg.eigvalsh(mass, np.diag(mass.diagonal()))[0]
    assert 0 < EllipticOperator(V).weak_form.pencil().wathen_bound <= least
