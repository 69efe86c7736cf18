"""Loads of sources that the mesh does not resolve, against exact integrals."""

import numpy as np
import pytest
from firedrake import (
    COMM_SELF,
    And,
    Constant,
    Function,
    FunctionSpace,
    Mesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_vector,
    conditional,
    dot,
    exp,
    pi,
    sin,
    sqrt,
)
from pytest import approx

from fracpar import EllipticOperator
from fracpar.fem.load import assemble_load
from fracpar.fem.points import pairing


def bent(**options):
    """The unit square, with curved cells."""
    flat = UnitSquareMesh(3, 3, **options)
    x, y = SpatialCoordinate(flat)
    moved = as_vector([x + 0.4 * x * (1 - x) * y, y + 0.3 * y * (1 - y) * x])
    return Mesh(Function(VectorFunctionSpace(flat, "CG", 3)).interpolate(moved))


MESHES = {
    "intervals": lambda **options: UnitIntervalMesh(5, **options),
    "triangles": lambda **options: UnitSquareMesh(4, 3, **options),
    "quadrilaterals": lambda **options: UnitSquareMesh(3, 4, quadrilateral=True, **options),
    "tetrahedra": lambda **options: UnitCubeMesh(2, 2, 2, **options),
    "curved": bent,
}


def load_of(mesh, source, degree=3):
    pencil = EllipticOperator(FunctionSpace(mesh, "CG", degree)).weak_form.pencil()
    return assemble_load(pencil.nodes, pencil.mass_diagonal, source, "source")


def moment(load, weight):
    return pairing(load.whole, Function(load.whole.function_space().dual()).interpolate(weight))


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.slow_on(1)
def test_a_narrow_peak_has_its_mass_in_its_place(name):
    mesh, rng = MESHES[name](), np.random.default_rng(1)
    x, dimension = SpatialCoordinate(mesh), mesh.geometric_dimension
    for width in (1e-2, 1e-6):
        centre, w = rng.uniform(0.2, 0.8, dimension), Constant(width)
        away = x - Constant(centre)
        load = load_of(mesh, 1 + exp(-dot(away, away) / w**2) / (sqrt(pi) * w) ** dimension)
        assert load.error < (1e-3 if dimension == 3 else 1e-7)
        error = max(3 * load.error, 1e-9)
        assert moment(load, Constant(1)) == approx(2, rel=error)
        assert moment(load, x[0]) == approx(0.5 + centre[0], rel=error)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("name", ["intervals", "triangles", "quadrilaterals", "tetrahedra"])
def test_a_thin_strip_is_integrated_exactly(name):
    mesh = MESHES[name]()
    x, (a, b) = SpatialCoordinate(mesh)[0], (0.3137, 0.3138)
    load = load_of(mesh, conditional(And(x > a, x < b), sin(x), 0), degree=2)
    assert load.error < 1e-8
    exact = (2 * t * np.sin(t) + (2 - t * t) * np.cos(t) for t in (b, a))
    assert moment(load, x * x) == approx(np.subtract(*exact), rel=1e-9)


@pytest.mark.parametrize("name", ["triangles", "tetrahedra", "curved"])
def test_the_error_covers_a_curved_jump(name):
    mesh = MESHES[name]()
    away = SpatialCoordinate(mesh) - Constant([0.45] * mesh.geometric_dimension)
    dimension = mesh.geometric_dimension
    load = load_of(mesh, conditional(dot(away, away) < 0.09, 1, 0), degree=1)
    exact = {2: np.pi * 0.3**2, 3: 4 / 3 * np.pi * 0.3**3}[dimension]
    assert abs(moment(load, Constant(1)) / exact - 1) <= load.error < {2: 1e-4, 3: 0.1}[dimension]


def test_a_level_of_a_function_is_followed():
    mesh = UnitSquareMesh(3, 3)
    x, y = SpatialCoordinate(mesh)
    level = Function(FunctionSpace(mesh, "CG", 2)).interpolate(y - x * x)
    load = load_of(mesh, conditional(level < 0, 1, 0), degree=1)
    assert abs(3 * moment(load, Constant(1)) - 1) <= load.error < 1e-4


def test_singular_and_guarded_sources():
    mesh = UnitSquareMesh(4, 4)
    x, y = SpatialCoordinate(mesh)
    load = load_of(mesh, 1 / sqrt(x * x + y * y), degree=1)
    assert moment(load, Constant(1)) == approx(2 * np.arcsinh(1), rel=1e-7)
    squared = ((x - 0.52) ** 2 + (y - 0.4) ** 2) / 0.05**2
    load = load_of(mesh, conditional(squared < 1, exp(-1 / (1 - squared)), 0), degree=1)
    assert moment(load, Constant(1)) == approx(0.466512393178 * 0.05**2, rel=1e-6)
    assert load.error < 1e-4


def on_all_ranks_and_on_one(name, squared_radius):
    """Two moments of a ball's load, and the load's error."""
    moments = []
    for mesh in (MESHES[name](), MESHES[name](comm=COMM_SELF)):
        x = SpatialCoordinate(mesh)
        load = load_of(mesh, conditional(dot(x, x) < Constant(squared_radius), 1, 0), degree=1)
        moments.append(moment(load, sin(5 * x[0])))
    return *moments, load.error


@pytest.mark.parallel(3)
@pytest.mark.parametrize("name", MESHES)
@pytest.mark.slow
def test_the_ranks_do_not_change_a_load(name):
    found, expected, _ = on_all_ranks_and_on_one(name, 0.47)
    assert found == approx(expected, rel=1e-10)


@pytest.mark.parallel(3)
def test_the_error_covers_a_cut_that_rounding_decides():
    """The circle passes through a corner of the pieces."""
    found, expected, error = on_all_ranks_and_on_one("quadrilaterals", 0.5)
    assert found == approx(expected, rel=error)
    assert error < 1e-6


def test_smooth_sources_and_jumps_between_cells_split_nothing():
    mesh = UnitSquareMesh(40, 40)
    x, y = SpatialCoordinate(mesh)
    source = sin(pi * x) * exp(-20 * (y - 0.5) ** 2) + conditional(x + y < 1, 1, 0)
    assert load_of(mesh, source, degree=1).subdivision is None
