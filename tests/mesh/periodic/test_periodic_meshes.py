"""Joined meshes have the spectra of tori and cones."""

import numpy as np
import pytest
from dense import Eigen, random_function
from firedrake import DirichletBC, FunctionSpace, SpatialCoordinate, assemble, ds, dx
from gmsh_files import meshed
from periodic_shapes import (
    CHANNEL,
    ENDLESS_WEDGE,
    QUADRILATERALS,
    SECTOR,
    SQUARE,
    TORUS,
    cube,
)
from scipy.special import jn_zeros

from fracpar import FracparWarning, InputError, add_layers, box_mesh, read_mesh
from fracpar.fem.points import pairing, point_functional
from fracpar.mesh.tags import boundary_tags

HEXAHEDRA = "Transfinite Curve{:} = 4; Transfinite Surface{:}; Recombine Surface{:};"
HEXAHEDRA += "Transfinite Volume{1};"


def spectrum(mesh, degree, walls=()):
    V = FunctionSpace(mesh, "CG", degree)
    return Eigen(V, [DirichletBC(V, 0, walls)] if walls else []).values


@pytest.mark.parallel([1, 3])
def test_a_ring_has_the_eigenvalues_of_its_difference_scheme():
    cosines = np.cos(2 * np.pi * np.arange(7) / 7)
    exact = 6 * (7 / 2) ** 2 * (1 - cosines) / (2 + cosines)
    assert spectrum(box_mesh([7], [2], periodic=True), 1) == pytest.approx(np.sort(exact), abs=1e-9)


@pytest.mark.parallel([1, 3])
def test_a_box_keeps_its_other_sides_and_their_layers():
    mesh = box_mesh([4, 2], [2, 1], periodic=["x"], layers=2)
    assert boundary_tags(mesh) == [3, 4]
    assert mesh.comm.allreduce(mesh.cell_set.size) == 2 * 4 * 6
    y = SpatialCoordinate(mesh)[1]
    assert assemble(y * ds(4)) == pytest.approx(2)
    assert spectrum(mesh, 3, (3, 4))[:4] / np.pi**2 == pytest.approx([1, 2, 2, 4], rel=2e-3)


@pytest.mark.parallel([1, 3])
def test_a_solid_box():
    mesh = box_mesh([3, 2, 3], periodic=["z", "x"])
    assert boundary_tags(mesh) == [3, 4]
    assert spectrum(mesh, 3, (3, 4))[:6] / np.pi**2 == pytest.approx([1, 4, 5, 5, 5, 5], rel=2e-2)


@pytest.mark.filterwarnings("ignore:.*Edges were halved")
@pytest.mark.parametrize(
    ("geometry", "degree", "repeats", "error"),
    [(TORUS, 3, 4, 5e-3), (TORUS + QUADRILATERALS, 3, 4, 5e-3), (cube("xyz"), 3, 6, 2e-2)]
    + [(cube("xyz") + HEXAHEDRA, 2, 6, 3e-2)],
    ids=["triangles", "quadrilaterals", "tetrahedra", "hexahedra"],
)
@pytest.mark.parallel([1, 3])
@pytest.mark.slow
def test_tori_from_files(folder, geometry, degree, repeats, error):
    named = read_mesh(meshed(folder, geometry), periodic=True)
    assert named.boundaries == {} and boundary_tags(named.mesh) == []
    assert assemble(SpatialCoordinate(named.mesh)[0] * dx(7)) == pytest.approx(0.5)
    values = spectrum(named.mesh, degree) / (2 * np.pi) ** 2
    assert values[: repeats + 1] == pytest.approx([0] + [1] * repeats, abs=error)
    assert values[repeats + 1] > 1.99


@pytest.mark.parametrize("geometry", [SECTOR, ENDLESS_WEDGE], ids=["sector", "wedge"])
@pytest.mark.parallel([1, 3])
def test_a_curved_sector_has_the_modes_of_the_disc_that_share_its_symmetry(folder, geometry):
    size = 0.3 if geometry == SECTOR else 0.6
    path = meshed(folder, geometry, ElementOrder=3, MeshSizeMin=size, MeshSizeMax=size)
    with pytest.warns(FracparWarning, match="Edges were halved"):
        named = read_mesh(path, periodic=True)
    assert named.boundaries == {"rim": 5} and named.joined[1] == ["cuts"]
    assert assemble(1 * dx(7, domain=named.mesh)) == pytest.approx(np.pi / 6, rel=1e-3)
    assert assemble(1 * ds(5, domain=named.mesh)) == pytest.approx(np.pi / 3, rel=1e-3)
    radial, sixfold = jn_zeros(0, 3) ** 2, jn_zeros(6, 1)[0] ** 2
    if geometry == SECTOR:
        assert spectrum(named.mesh, 3, (5,))[:5] == pytest.approx([*radial, *[sixfold] * 2], 3e-3)
    else:
        axial = radial[0] + 4 * np.pi**2
        assert spectrum(named.mesh, 2, (5,))[:4] == pytest.approx([*radial[:2], axial, axial], 3e-2)


@pytest.mark.parallel([1, 3])
def test_a_probe_is_the_same_on_both_sides_of_a_curved_seam(folder):
    bent = (
        "Point(1) = {0,0,0}; Point(2) = {1,0,0}; Point(3) = {1,1,0}; Point(4) = {0,1,0};"
        "Point(5) = {-1,0.5,0}; Point(6) = {0,0.5,0}; Line(1) = {1,2}; Circle(2) = {2,6,3};"
        "Line(3) = {4,3}; Circle(4) = {1,5,4}; Curve Loop(1) = {1,2,-3,-4}; Plane Surface(1) = {1};"
        "Physical Surface(1) = {1}; Periodic Curve{2} = {4} Translate{1,0,0};"
    )
    path = meshed(folder, bent, ElementOrder=3, MeshSizeMax=0.3, MeshSizeMin=0.3)
    V = FunctionSpace(read_mesh(path, periodic=True).mesh, "CG", 3)
    u = random_function(V)
    for y in (0, 0.13, 0.4, 0.7):
        x = np.sqrt(1.25 - (y - 0.5) ** 2)
        left, right = (pairing(point_functional(V, [at, y]), u) for at in (x - 1, x))
        assert left == pytest.approx(right, abs=2e-3)
    with pytest.raises(InputError, match="outside"):
        point_functional(V, [1.2, 0.5])


@pytest.mark.parallel([1, 3])
def test_the_user_chooses_whether_to_join(folder):
    path = meshed(folder, CHANNEL, MeshSizeMin=0.3, MeshSizeMax=0.3)
    with pytest.raises(InputError, match=r"mesh\.periodic = true"):
        read_mesh(path)
    assert read_mesh(path, periodic=False).boundaries == {"left": 1, "right": 2, "walls": 3}
    named = read_mesh(path, periodic=True)
    assert (named.boundaries, named.joined) == ({"walls": 3}, {1: ["left"], 2: ["right"]})
    with pytest.raises(InputError, match="not periodic"):
        add_layers(named.mesh, 2)
    with pytest.raises(InputError, match="True or False"):
        read_mesh(path, periodic=["x"])
    with pytest.raises(InputError, match="no periodic sides"):
        read_mesh(meshed(folder, SQUARE), periodic=True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"periodic": ["y"]}, "at least 3 cells"),
        ({"periodic": ["z"]}, "directions among"),
        ({"periodic": [True, False]}, "directions among"),
        ({"periodic": ["x"], "graded_sides": [1]}, "periodic sides are no boundaries"),
    ],
)
def test_boxes_that_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        box_mesh([4, 2], **arguments)
