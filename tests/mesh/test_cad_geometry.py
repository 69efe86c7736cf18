"""Meshes of CAD parts are coarse, and converge to the exact shapes."""

import gc
import weakref
from math import pi

import firedrake as fd
import numpy as np
import pytest
from cad_parts import ball, boundary_points, cell_count, disc, drawn, drilled_block, shapes, size

from fracpar import FracparWarning, InputError, read_mesh
from fracpar.mesh.cad.model import cad_model
from fracpar.mesh.curved.lattice import evaluate, interpolate
from fracpar.mesh.curved.nodes import cell_corners, cell_nodes, geometry_order
from fracpar.mesh.tags import boundary_tags


def thin_ring():
    shapes.cut([(2, shapes.addDisk(0, 0, 0, 1, 1))], [(2, shapes.addDisk(0.04, 0, 0, 0.95, 0.95))])


def sector():
    shapes.cut([(2, shapes.addDisk(0, 0, 0, 1, 1))], [(2, shapes.addRectangle(0, 0, 0, 2, 2))])


def filleted_block():
    shapes.fillet([shapes.addBox(0, 0, 0, 2, 1, 1)], [1], [0.2])


def spline_cylinder():
    """Its side is a rational spline, whose parameters are not smooth at the knots."""
    shapes.dilate([(3, shapes.addCylinder(0, 0, 0, 0, 0, 1, 1))], 0, 0, 0, 1, 1, 2)


# How to draw it, its exact size, the most cells, and the relative errors at orders 4 and 6.
PARTS = {
    "ellipse": (lambda: shapes.addDisk(0, 0, 0, 3, 1), 3 * pi, 50, 3e-6, 3e-8),
    "sector": (sector, 0.75 * pi, 20, 3e-6, 1e-8),
    "thin ring": (thin_ring, (1 - 0.95**2) * pi, 300, 3e-6, 1e-8),
    "torus": (lambda: shapes.addTorus(0, 0, 0, 1, 0.4), 0.32 * pi**2, 1000, 1e-5, 1e-7),
    "cone": (lambda: shapes.addCone(0, 0, 0, 0, 0, 2, 1, 0), 2 * pi / 3, 400, 1e-5, 1e-6),
    "filleted block": (filleted_block, 2 - 0.04 * (1 - pi / 4), 300, 1e-6, 1e-8),
    "drilled block": (drilled_block, 4 - 0.16 * pi, 450, 1e-6, 1e-8),
    "spline cylinder": (spline_cylinder, 2 * pi, 200, 1e-5, 2e-7),
    "sphere": (lambda: shapes.remove([(3, shapes.addSphere(0, 0, 0, 1))]), 4 * pi, 150, 2e-5, 1e-7),
    "circle": (lambda: shapes.addCircle(0, 0, 0, 1), 2 * pi, 12, 3e-6, 1e-8),
}


@pytest.mark.parametrize("name", PARTS)
def test_sizes_converge_with_the_order(folder, name):
    draw, exact, most_cells, *errors = PARTS[name]
    mesh = read_mesh(drawn(folder / "part.step", draw)).mesh
    assert cell_count(mesh) <= most_cells
    assert size(mesh) == pytest.approx(exact, rel=errors[0])
    assert size(cad_model(mesh).mesh(mesh.comm, 6)) == pytest.approx(exact, rel=errors[1])


@pytest.mark.parametrize(
    ("draw", "cells", "distances"),
    [(disc, (8, 30), {4: 5e-6, 6: 2e-8, 10: 1e-11}), (ball, (50, 200), {4: 5e-5, 8: 3e-8})],
)
def test_round_boundaries_and_the_maps_inside_converge(folder, draw, cells, distances):
    first = read_mesh(drawn(folder / "round.brep", draw)).mesh
    assert cells[0] <= cell_count(first) <= cells[1]
    assert size(first) == pytest.approx(pi if draw is disc else 4 * pi / 3, rel=1.5e-5)
    places = np.random.default_rng(1).dirichlet(np.ones(first.topological_dimension + 1), 10)
    for order, distance in distances.items():
        mesh = cad_model(first).mesh(first.comm, order)
        assert abs(np.linalg.norm(boundary_points(mesh), axis=1) - 1).max() < distance
        # With a rough map inside the cells, a smooth function would be rough on the reference cell.
        nodes = cell_nodes(mesh)
        error = interpolate(np.sin(nodes), places) - np.sin(evaluate(nodes, places))
        assert abs(error).max() < 10.0 ** (1 - order)


def all_corners(mesh):
    corners = np.concatenate(mesh.comm.allgather(cell_corners(mesh)))
    return sorted(sorted(cell) for cell in corners.tolist())


@pytest.mark.parallel([1, 3])
def test_the_model_gives_the_same_cells_at_any_order_and_on_any_ranks(folder):
    path = drawn(folder / "sector.step", sector)
    mesh = read_mesh(path, cell_size=0.6).mesh
    model = cad_model(mesh)
    assert (model.order, model.highest_order, model.cell_size, model.unit) == (4, 10, 0.6, "mm")
    mesh.comm.barrier()
    path.unlink(missing_ok=True)
    for comm, order in [(mesh.comm, 2), (fd.COMM_SELF, 6)]:
        other = model.mesh(comm, order)
        assert geometry_order(other) == cad_model(other).order == order
        assert all_corners(other) == all_corners(mesh)
        assert boundary_tags(other) == boundary_tags(mesh) == [1, 2, 3]
    with pytest.raises(InputError, match="at most 10"):
        model.mesh(mesh.comm, 11)

    if mesh.comm.rank == 0:
        mesh.coordinates.dat._data[0] += 1e-9
    assert cad_model(mesh) is None
    assert cad_model(fd.UnitSquareMesh(2, 2)) is None


def test_a_model_keeps_no_mesh_alive(folder):
    mesh = read_mesh(drawn(folder / "disc.brep", disc)).mesh
    model, reference = cad_model(mesh), weakref.ref(mesh)
    del mesh
    gc.collect()
    assert reference() is None and model.order == 4


def test_finer_models_converge_on_a_spline(folder):
    def outline():
        angles = np.arange(12) * pi / 6
        places = (1 + np.cos(3 * angles) / 4) * np.exp(1j * angles)
        points = [shapes.addPoint(z.real, z.imag, 0) for z in places]
        shapes.addPlaneSurface([shapes.addCurveLoop([shapes.addBSpline([*points, points[0]])])])

    first = read_mesh(drawn(folder / "spline.brep", outline)).mesh
    model = cad_model(first).finer()
    meshes = [first, model.mesh(first.comm, 4), model.finer().mesh(first.comm, 4)]
    facets = [mesh.exterior_facets.set.size for mesh in meshes]
    assert facets[1:] == pytest.approx([2 * facets[0], 4 * facets[0]], rel=0.15)
    errors = [abs(size(mesh) - size(meshes[2])) for mesh in meshes[:2]]
    assert errors[1] < errors[0] / 4 < 1e-5


def test_a_polytope_is_straight_even_if_the_file_has_it_as_splines(folder):
    def cube():
        shapes.dilate([(3, shapes.addBox(0, 0, 0, 1, 1, 0.5))], 0, 0, 0, 1, 1, 2)

    path = drawn(folder / "cube.step", cube)
    assert "B_SPLINE_SURFACE" in path.read_text()
    mesh = read_mesh(path).mesh
    model = cad_model(mesh)
    assert geometry_order(mesh) == model.order == model.highest_order == 1
    assert cell_count(mesh) <= 100 and size(mesh) == pytest.approx(1, rel=1e-12)
    assert geometry_order(model.finer().mesh(mesh.comm, 3)) == 1


def test_cell_size_sets_the_size(folder):
    corners = cell_corners(read_mesh(drawn(folder / "a.step", disc), cell_size=0.1).mesh)
    lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    assert 0.07 < lengths.mean() < 0.11 and lengths.max() < 0.15


@pytest.mark.parametrize(("centre", "radius"), [(0, 1e-6), (0, 6e6), (5e6, 1)])
def test_tiny_large_and_distant_parts(folder, centre, radius):
    path = drawn(folder / "ball.brep", lambda: shapes.addSphere(centre, -centre, 0, radius))
    mesh = read_mesh(path).mesh
    assert cell_count(mesh) < 200
    radii = np.linalg.norm(boundary_points(mesh) - [centre, -centre, 0], axis=1)
    assert radii == pytest.approx(radius, rel=6e-5, abs=0)


def test_the_cells_in_a_cusp_stay_straight_with_a_warning(folder):
    def cusps():
        shapes.cut([(2, shapes.addRectangle(0, 0, 0, 1, 1))], [(2, shapes.addDisk(0, 0, 0, 1, 1))])

    with pytest.warns(FracparWarning, match="cannot be curved.*cusp"):
        mesh = read_mesh(drawn(folder / "cusps.brep", cusps)).mesh
    for each in (mesh, cad_model(mesh).mesh(mesh.comm, 10)):
        assert size(each) == pytest.approx(1 - pi / 4, rel=1e-4)


def test_edges_that_do_not_meet_give_a_warning(folder):
    def crossed():
        """OpenCASCADE cuts off the loop, and leaves a gap at the corner."""
        points = [shapes.addPoint(x, y, 0) for x, y in [(0, 0), (2, 2), (3, 0), (2, -2), (0, 1)]]
        curves = [shapes.addBezier(points), shapes.addLine(points[-1], points[0])]
        shapes.addPlaneSurface([shapes.addCurveLoop(curves)])

    with pytest.warns(FracparWarning, match="may not meet"):
        read_mesh(drawn(folder / "crossed.brep", crossed))
