"""The smooth shape that a mesh stands for, against exact areas and volumes."""

import numpy as np
import pytest
from firedrake import (
    CircleManifoldMesh,
    UnitCubeMesh,
    UnitDiskMesh,
    UnitIcosahedralSphereMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
)
from gmsh_files import BALL, DISC, OCC, WORLD, meshed
from mpi4py import MPI
from scipy.spatial.transform import Rotation

from fracpar import add_layers, read_mesh
from fracpar.mesh.curved.nodes import cell_corners, cell_nodes, with_nodes
from fracpar.mesh.smoothing.frames import measure_rule, sizes_at, tangents
from fracpar.mesh.smoothing.shape import smooth_shape

ELLIPSE = OCC + "Disk(1) = {0,0,0,1,0.5};"
ROUNDED = OCC + "Rectangle(1) = {0,0,0,3,1,0.2};"
CYLINDER = OCC + "Cylinder(1) = {0,0,0,0,0,2,1};"
SQUARE_AND_DISC = OCC + "Rectangle(1) = {-1,-1,0,2,2}; Disk(2) = {0,0,0,0.3};"
PLATE = SQUARE_AND_DISC + "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
LENS = OCC + (
    "Disk(1) = {0,-0.8,0,1}; Disk(2) = {0,0.8,0,1};"
    "BooleanIntersection{Surface{1}; Delete;}{Surface{2}; Delete;}"
)


def polygon(points):
    count = len(points)
    text = "".join(f"Point({k + 1}) = {{{x:.17g},{y:.17g},0}};" for k, (x, y) in enumerate(points))
    text += "".join(f"Line({k + 1}) = {{{k + 1},{(k + 1) % count + 1}}};" for k in range(count))
    return text + f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};"


def regular(count):
    return [(np.cos(t), np.sin(t)) for t in 2 * np.pi * np.arange(count) / count]


def made(folder, geometry, size, order=1, comm=WORLD):
    path = meshed(folder, geometry, MeshSizeMin=0, MeshSizeMax=size, ElementOrder=order)
    return read_mesh(path, comm=comm).mesh


def measure(mesh, tag=None):
    places, weights = measure_rule(mesh.topological_dimension + 1, 14)
    sizes = sizes_at(tangents(cell_nodes(mesh), places)) @ weights
    if tag is not None:
        sizes = sizes[np.isin(np.arange(len(sizes)), mesh.cell_subset(tag).indices)]
    return mesh.comm.allreduce(sizes.sum())


def share_found(mesh, exact, tag=None):
    """Of what the mesh lacks of the exact measure."""
    shape = smooth_shape(mesh)
    assert (cell_corners(shape.mesh) == cell_corners(mesh)).all()
    own = measure(mesh, tag)
    return (measure(shape.mesh, tag) - own) / shape.scale / (exact - own)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(
    ("geometry", "size", "exact"),
    [
        (DISC, 2, np.pi),
        (ELLIPSE, 0.2, np.pi / 2),
        (PLATE, 0.6, 4 - 0.09 * np.pi),
        (ROUNDED, 0.6, 3 - 0.04 * (4 - np.pi)),
        (LENS, 0.3, 2 * np.arccos(0.8) - 0.96),
        (BALL, 0.5, 4 * np.pi / 3),
        (CYLINDER, 0.6, 2 * np.pi),
    ],
    ids=["disc", "ellipse", "plate", "fillets", "lens", "ball", "cylinder"],
)
def test_the_shape_has_the_measure_that_the_mesh_lacks(folder, geometry, size, exact, order):
    assert share_found(made(folder, geometry, size, order), exact) == pytest.approx(1, abs=0.25)


@pytest.mark.parallel([1, 3])
def test_firedrakes_discs_circles_and_spheres():
    for mesh, exact in [
        (UnitDiskMesh(0), np.pi),
        (CircleManifoldMesh(12), 2 * np.pi),
        (UnitIcosahedralSphereMesh(1), 4 * np.pi),
        (UnitIcosahedralSphereMesh(1, degree=2), 4 * np.pi),
    ]:
        assert share_found(mesh, exact) == pytest.approx(1, abs=0.1)


def test_a_spherical_cap_and_its_rim():
    disc = UnitDiskMesh(2)
    flat = 0.8 * cell_corners(disc)
    heights = np.sqrt(1 - (flat**2).sum(axis=2, keepdims=True))
    cap = with_nodes(disc, np.concatenate([flat, heights], axis=2))
    assert share_found(cap, 0.8 * np.pi) == pytest.approx(1, abs=0.25)


@pytest.mark.parallel([1, 3])
def test_an_interface_between_regions(folder):
    geometry = SQUARE_AND_DISC + (
        "BooleanFragments{Surface{1}; Delete;}{Surface{2}; Delete;}"
        "Physical Surface(7) = {2}; Physical Surface(8) = {3};"
    )
    mesh = made(folder, geometry, 0.4)
    assert share_found(mesh, 0.09 * np.pi, tag=7) == pytest.approx(1, abs=0.05)
    assert measure(smooth_shape(mesh).mesh) == pytest.approx(4, abs=1e-12)


@pytest.mark.parametrize("order", [1, 2])
def test_flat_parts_stay_flat(folder, order):
    for geometry, low, high in [(ROUNDED, 0, 1), (CYLINDER, 0, 2)]:
        mesh = made(folder, geometry, 0.6, order)
        moved = cell_nodes(smooth_shape(mesh).mesh)[:, :, -1]
        before = cell_nodes(mesh, 2 * order)[:, :, -1]
        is_flat = np.minimum(abs(before - low), abs(before - high)) < 1e-12
        assert not WORLD.allreduce(int((abs(moved - before)[is_flat] > 1e-12).sum()))


@pytest.mark.parallel([1, 3])
def test_thin_cells_go_part_of_the_way_and_stay_valid():
    mesh = add_layers(UnitDiskMesh(1), 6)
    shape = smooth_shape(mesh)
    places, _ = measure_rule(3, 10)
    before, after = (np.linalg.det(tangents(cell_nodes(m), places)) for m in (mesh, shape.mesh))
    assert shape.scale < 0.01 and not WORLD.allreduce(int((after / before < 0.2).sum()))
    assert share_found(mesh, np.pi) == pytest.approx(1, abs=0.05)


def test_nothing_is_left_but_rounding_at_a_high_order(folder):
    assert smooth_shape(made(folder, DISC, 0.3, 9)) is None


@pytest.mark.parallel([1, 3])
def test_the_shape_is_the_same_on_one_rank(folder):
    shared, alone = (made(folder, BALL, 0.7, 2, comm) for comm in (WORLD, MPI.COMM_SELF))
    assert measure(smooth_shape(shared).mesh) == pytest.approx(
        measure(smooth_shape(alone).mesh), abs=1e-12
    )


@pytest.mark.parallel([1, 3])
def test_simple_polytopes_have_no_other_shape():
    for mesh in (UnitIntervalMesh(4), UnitSquareMesh(1, 1), UnitCubeMesh(1, 1, 1)):
        assert smooth_shape(mesh) is None


def digits(values, count):
    return np.reshape([float(f"{value:.{count}g}") for value in values.ravel()], values.shape)


@pytest.mark.parametrize(
    ("geometry", "size", "order"),
    [
        (polygon(regular(6)), 2, 1),
        (polygon(regular(8)), 0.5, 2),
        (polygon(regular(20)), 0.2, 1),
        (polygon([(0, 0), (1, 0), (1, 0.9), (0.9, 1), (0, 1)]), 2, 1),
        (polygon([(0, 0), (1, 0), (1, 1), (0.5, 1.002), (0, 1)]), 0.3, 1),
        (polygon(regular(8)) + "Extrude {0,0,0.2} {Surface{1};}", 0.4, 1),
    ],
    ids=["hexagon", "octagon", "20-gon", "chamfer", "kink", "prism"],
)
def test_true_polytopes_however_they_are_placed_and_rounded(folder, geometry, size, order):
    mesh = made(folder, geometry, size, order)
    nodes, axes = cell_nodes(mesh), mesh.geometric_dimension
    turn = Rotation.from_rotvec([0.3 * (axes - 2), 0, 0.7]).as_matrix()[:axes, :axes]
    turned, far = (nodes[..., None] * turn).sum(axis=2), [5e5, 5.6e6, 100][:axes]
    for moved in (
        turned,
        100 * turned + far,
        (100 * turned + far).round(2),
        digits(turned + 100, 7),
        np.pi * digits(turned, 6),
        turned.astype(np.float32).astype(float),
    ):
        assert smooth_shape(with_nodes(mesh, moved)) is None
