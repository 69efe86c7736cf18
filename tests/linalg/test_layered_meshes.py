"""AMG with patches on layered meshes, and the choice between it and a factorisation."""

import numpy as np
import pytest
from dense import Eigen, unit_box
from firedrake import (
    COMM_SELF,
    DirichletBC,
    FunctionSpace,
    PeriodicRectangleMesh,
    RectangleMesh,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    dx,
    grad,
    inner,
)

from fracpar import (
    EllipticOperator,
    FractionalSolver,
    InputError,
    ToleranceError,
    add_layers,
    box_mesh,
)
from fracpar.cost import Cost
from fracpar.linalg import choice
from fracpar.linalg.columns import vertex_columns
from fracpar.linalg.options import LinearOptions
from fracpar.linalg.shifted import ShiftedSolver


def layered(dimension, degree, layers, corners=0, is_fixed=True):
    mesh = add_layers(unit_box(dimension, 4 - dimension), layers, corners=corners)
    V = FunctionSpace(mesh, "CG", degree)
    return EllipticOperator(V, bcs=DirichletBC(V, 0, "on_boundary") if is_fixed else None)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "case",
    [(2, 6, 0), (2, 6, 14), (2, 2, 9, 3), (2, 1, 9), (2, 2, 7, 0, False), (3, 2, 9)],
    ids=str,
)
def test_few_iterations_leave_the_error_that_they_report(case):
    pencil = layered(*case).weak_form.pencil()
    cost, load = Cost(), pencil.times_mass(pencil.nodes.numbering.noise[pencil.nodes.indices])
    cycles, factors = (
        ShiftedSolver(pencil, LinearOptions.checked(preset, None), each)
        for preset, each in [("iterative", cost), ("direct", Cost())]
    )
    for shift in (0.0, 1.0, 15.0, 1e4, 1e5, 1e12, 1e7, 1e6):
        before = cost.iterations
        field, reported = cycles.solve(shift, load, relative=1e-7)
        assert cost.iterations - before <= 30
        error = field - factors.solve(shift, load, relative=1e-10)[0]
        energy = error @ (pencil.times_stiffness(error) + shift * pencil.times_mass(error))
        assert np.sqrt(pencil.comm.allreduce(energy)) <= reported


@pytest.mark.parallel([1, 3])
def test_patches_give_the_dense_answer_where_ranks_have_no_cells():
    V = FunctionSpace(RectangleMesh(1, 1, 20, 1), "CG", 6)
    bc, x = DirichletBC(V, 0, 1), SpatialCoordinate(V.mesh())[0]
    u = FractionalSolver(EllipticOperator(V, bcs=bc), 0.3, solver_parameters="iterative").solve(x)
    eigen = Eigen(V, bc)
    assert eigen.error(u, eigen.apply(lambda values: values**-0.3, x)) < 1e-8


@pytest.mark.parallel([1, 2])
def test_an_indefinite_patch_stops_all_ranks():
    V = layered(3, 2, 3).function_space
    u, v = TrialFunction(V), TestFunction(V)
    form = (inner(grad(u), grad(v)) - 70 * u * v) * dx
    A = EllipticOperator.from_form(form, DirichletBC(V, 0, "on_boundary"))
    with pytest.raises((InputError, ToleranceError), match="not positive"):
        FractionalSolver(A, 0.5, solver_parameters="iterative").solve(1.0)


@pytest.mark.parallel([1, 3])
def test_columns_follow_short_edges_across_ranks_up_to_a_size():
    def count(most, **options):
        mesh = RectangleMesh(3, 30, 3, 1, **options)
        return len(set(mesh.comm.allreduce(vertex_columns(mesh, most).ravel().tolist())))

    assert count(100) == count(100, comm=COMM_SELF) == 4
    assert count(30) == 4 * 31
    periodic = PeriodicRectangleMesh(3, 30, 3, 1, comm=COMM_SELF)
    assert len(np.unique(vertex_columns(periodic, 100))) == 3


@pytest.mark.parallel([1, 2])
def test_only_small_layered_solids_are_factored():
    small, large = (
        EllipticOperator(FunctionSpace(mesh, "CG", 2)).weak_form.pencil()
        for mesh in (box_mesh([cells] * 3, layers=2) for cells in (2, 12))
    )
    for is_estimate in (False, True):
        assert choice.choose_preset(small, is_estimate) == "direct"
        assert choice.choose_preset(large, is_estimate) == "iterative"
