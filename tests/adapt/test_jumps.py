"""Refined meshes follow the data's jumps, keep their shape and tags, and leave others alone."""

from functools import partial

import exact
import numpy as np
import pytest
from dense import dirichlet_space
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    Constant,
    Function,
    FunctionSpace,
    Mesh,
    MeshHierarchy,
    RectangleMesh,
    SpatialCoordinate,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_vector,
    assemble,
    conditional,
    dot,
    ds,
    dx,
)
from pytest import approx

from fracpar import (
    Checkpoint,
    EllipticOperator,
    FractionalSolver,
    Interrupted,
    box_mesh,
    solve_adaptively,
)
from fracpar.adapt.jumps import Jumps
from fracpar.fem.numbering import Numbering
from fracpar.mesh.coordinates import vertex_coordinates
from fracpar.mesh.refinement import cell_edges, cut
from fracpar.mesh.statistics import vertex_count


def refined(mesh, data, times):
    for _ in range(times):
        mesh = Jumps(data(mesh)).refined(mesh, np.ones(mesh.cell_set.size, dtype=bool))
    return mesh


def in_ball(mesh):
    x = SpatialCoordinate(mesh)
    return [conditional(dot(x, x) < 0.4, 1, 0)]


def by_midpoints(mesh, indicator):
    return assemble(indicator * dx(domain=mesh, degree=0))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("cells", "times", "error"), [([4], 1, 1e-14), ([4, 4], 3, 3e-4), ([2] * 3, 2, 2e-3)]
)
def test_a_ball_is_followed_alike_on_any_ranks(cells, times, error):
    mesh, alone = (
        refined(box_mesh(cells, comm=c), in_ball, times) for c in (COMM_WORLD, COMM_SELF)
    )
    share = {1: 1, 2: np.pi / 4, 3: np.pi / 6}[len(cells)]
    assert by_midpoints(mesh, *in_ball(mesh)) == approx(share * 0.4 ** (len(cells) / 2), abs=error)
    assert [assemble(1 * measure) for measure in (dx(mesh), ds(1, domain=mesh))] == approx([1, 1])
    assert len({Numbering(FunctionSpace(each, "CG", 1)).digest for each in (mesh, alone)}) == 1


@pytest.mark.parallel([1, 2])
def test_one_jump_in_two_data_and_a_jump_of_a_function():
    def data(mesh):
        x, y = SpatialCoordinate(mesh)
        cells = Function(FunctionSpace(mesh, "DG", 0)).interpolate(conditional(x < 0.5, 1, 0))
        return [
            conditional(x + 0.1 * y < 0.53, 1, 0),
            conditional(x + 0.1 * y >= 0.53, 2, 0),
            cells,
        ]

    mesh = refined(box_mesh([4, 4]), data, 3)
    slanted, _, cells = data(mesh)
    assert by_midpoints(mesh, slanted) == approx(0.48, abs=2e-4)
    assert by_midpoints(mesh, cells) == approx(0.5, abs=1e-14)


def problem(mesh, diffusivity=lambda x: 1):
    V, bc = dirichlet_space(mesh, 2)
    return FractionalSolver(
        EllipticOperator(V, diffusivity(SpatialCoordinate(mesh)), bcs=bc), 0.5
    ), 1


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_a_restart_follows_the_same_jump(folder):
    inclusion = partial(problem, diffusivity=lambda x: conditional(dot(x, x) < 0.4, 10, 1))
    adapt = partial(
        solve_adaptively, inclusion, box_mesh([3, 3]), goal="integral", tolerance=1.5e-3
    )
    stopping, whole = Checkpoint(folder), adapt()
    stopping.request_stop()
    with pytest.raises(Interrupted):
        adapt(checkpoint=stopping)
    again = adapt(checkpoint=Checkpoint(folder))
    assert [step.unknowns for step in again.steps] == [step.unknowns for step in whole.steps]
    assert again.value == approx(whole.value, rel=1e-8)


@pytest.mark.parametrize("lifted", [False, pytest.param(True, marks=pytest.mark.parallel(2))])
@pytest.mark.slow
def test_a_mesh_made_from_coordinates_leaves_its_model_alone(lifted):
    model = UnitSquareMesh(3, 3)
    x, y = SpatialCoordinate(model)
    moved = as_vector([2 * x, 2**0.5 * y, 2**0.5 * y] if lifted else [2 * x, 2 * y])
    mesh = Mesh(Function(VectorFunctionSpace(model, "CG", 1, dim=len(moved))).interpolate(moved))
    result = solve_adaptively(problem, mesh, goal="integral", tolerance=5e-3)
    assert result.value == approx(8 * exact.fractional(exact.heat(exact.ONE * 2), 0.5), abs=5e-3)
    assert len(result.steps) > 1
    assert assemble(1 * dx(MeshHierarchy(model, 1)[-1])) == approx(1)


@pytest.mark.parallel([1, 2])
def test_many_cuts_at_a_coordinate_of_zero():
    """Firedrake's kernels make the process round subnormal numbers to zero."""
    mesh = RectangleMesh(80, 1, 0.5, 1)
    assert assemble(Constant(1) * dx(mesh)) == pytest.approx(0.5)
    (x, y), edges = vertex_coordinates(mesh).T, cell_edges(mesh)
    sides = np.where((y == 0) | (x < 0.007), (-1) ** np.rint(160 * x), 0)
    ends = vertex_coordinates(mesh)[edges[sides[edges].prod(axis=2) < 0]]
    finer = cut(mesh, sides, ends.mean(axis=1))
    assert vertex_count(finer) == vertex_count(mesh) + 80 + 1 + 2  # bottom, top, diagonals
