import firedrake as fd
import numpy as np
import pytest
from gmsh_files import BALL, DISC, OCC, round_mesh, typed

from fracpar import read_mesh
from fracpar.errors import InputError
from fracpar.fem.points import pairing, point_functional
from fracpar.mesh.curved.lattice import evaluate
from fracpar.mesh.curved.location import containing_cells
from fracpar.mesh.curved.nodes import cell_nodes, geometry_order

on_1_and_3_ranks = pytest.mark.parallel([1, 3])


def probed(mesh, point):
    """The coordinates, as the functional of a point finds them."""
    space = fd.FunctionSpace(mesh, "CG", geometry_order(mesh), variant="equispaced")
    functional = point_functional(space, point)
    axes = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, len(point)).T
    return np.array([pairing(functional, fd.Function(space, val=x.copy())) for x in axes])


def directions(count, dimension):
    vectors = np.random.default_rng(1).normal(size=(count, dimension))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("geometry", "order", "count"),
    [(DISC, 1, 150), (DISC, 2, 150), (DISC, 8, 40), (BALL, 2, 40)],
    ids=["polygon", "disc", "disc", "ball"],
)
def test_points_in_thin_cells_and_on_their_sides_are_found(folder, geometry, order, count):
    nodes = cell_nodes(round_mesh(folder, geometry, order, layers=15, size=1.5))
    random, corners = np.random.default_rng(0), nodes.shape[2] + 1
    places = random.dirichlet([0.3] * corners, count) * (random.random((count, corners)) > 0.2)
    places[:, 0] += 1 - places.sum(axis=1)
    points = evaluate(nodes[random.integers(len(nodes), size=count)], places[:, None])[:, 0]
    cells, found, _ = containing_cells(nodes, points)
    assert cells.min() >= 0 and found.min() > -1e-4
    assert evaluate(nodes[cells], found[:, None])[:, 0] == pytest.approx(points, rel=0, abs=2e-14)


@on_1_and_3_ranks
@pytest.mark.parametrize("layers", [0, 14])
def test_probes_close_to_a_curved_wall(folder, layers):
    mesh = round_mesh(folder, DISC, 8, layers, size=2)
    for depth in (0.5, 1e-3, 1e-8):  # (-1, 0) is beyond all corners
        for point in (1 - depth) * np.vstack([[-1, 0], directions(2, 2)]):
            assert probed(mesh, point) == pytest.approx(point, rel=0, abs=1e-14)


@on_1_and_3_ranks
@pytest.mark.parametrize(
    ("geometry", "order", "layers", "error"),
    [(DISC, 2, 0, 2e-3), (DISC, 4, 14, 1e-5), (BALL, 4, 3, 1e-3)],
    ids=["disc", "layers", "ball"],
)
def test_a_point_of_the_smooth_wall_is_on_the_mesh(folder, geometry, order, layers, error):
    mesh = round_mesh(folder, geometry, order, layers, size=0.5)
    for point in directions(3, mesh.geometric_dimension):
        assert probed(mesh, point) == pytest.approx(point, abs=error)
    with pytest.raises(InputError, match="outside"):
        probed(mesh, 1.02 * point)
    space = fd.FunctionSpace(mesh, "CG", 2)
    weights = point_functional(space, (1 + error / 2) * point).dat.data_ro_with_halos.copy()
    weights[fd.DirichletBC(space, 0, "on_boundary").nodes] = 0
    assert weights == pytest.approx(0, abs=1e-12)


@on_1_and_3_ranks
def test_a_straight_wall_of_a_curved_mesh_has_no_allowance(folder):
    plate = "Rectangle(1) = {0,0,0,2,2}; Disk(2) = {1,1,0,0.5};"
    cut = "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
    mesh = round_mesh(folder, OCC + plate + cut, 2)
    assert probed(mesh, [2, 0.3]) == pytest.approx([2, 0.3])
    for point in ([2 + 1e-6, 0.3], [1, 1.48]):
        with pytest.raises(InputError, match="outside"):
            probed(mesh, point)


@on_1_and_3_ranks
def test_probes_on_a_curved_surface(folder):
    mesh = round_mesh(folder, OCC + "Sphere(1) = {0,0,0,1}; Delete {Volume{1};}", 4, size=0.5)
    for point in directions(3, 3):
        assert probed(mesh, 1.01 * point) == pytest.approx(point, abs=1e-3)
    with pytest.raises(InputError, match="outside"):
        probed(mesh, [0, 0.1, 0.5])


@on_1_and_3_ranks
def test_probes_on_the_slanted_wall_of_thin_straight_cells(folder):
    mesh = round_mesh(folder, DISC, 1, layers=16, size=2)
    for start, end in np.exp(2j * np.pi / 7 * np.array([[0, 1], [2, 3], [4, 5]])):
        point = 0.3 * start + 0.7 * end
        assert probed(mesh, [point.real, point.imag]) == pytest.approx([point.real, point.imag])


@on_1_and_3_ranks
@pytest.mark.parametrize(
    ("nodes", "code", "inside"),
    [
        ([(0, 0, 0), (1, 0, 0), (0.6, 0, 0)], 8, [0.3]),
        ([(0, 0, 0), (1, 0, 0), (0.5, 0.25, 0)], 8, [0.3, 0.21]),
        (
            [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0.5, -0.1, 0), (0.5, 0.5, 0), (0, 0.5, 0)],
            9,
            [0.5, -0.1],
        ),
    ],
    ids=["line", "parabola", "triangle"],
)
def test_probes_in_one_curved_cell(folder, nodes, code, inside):
    mesh = read_mesh(typed(folder, nodes, [(code, *range(1, len(nodes) + 1))])).mesh
    assert probed(mesh, inside) == pytest.approx(inside)
    with pytest.raises(InputError, match="outside"):
        probed(mesh, np.add(inside, 2))
