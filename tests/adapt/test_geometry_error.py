"""How far the goal moves to the smooth shape, against exact values on the disc and annulus."""

import numpy as np
import pytest
from cad_parts import drawn, shapes
from firedrake import Constant, DirichletBC, FunctionSpace, SpatialCoordinate, UnitSquareMesh
from gmsh_files import DISC, OCC, meshed
from scipy.special import jn_zeros, zeta

from fracpar import (
    EllipticOperator,
    Flux,
    FractionalSolver,
    PointValue,
    ReactionDiffusionSolver,
    add_layers,
    read_mesh,
    solve_adaptively,
)
from fracpar.adapt.geometry import geometry_error, goal_change
from fracpar.adapt.goal import GoalOptions
from fracpar.adapt.goals import named_goal
from fracpar.mesh.curved.nodes import cell_corners, with_nodes
from fracpar.mesh.smoothing.frames import sizes_at
from fracpar.mesh.smoothing.shape import smooth_shape

INTEGRAL, L2 = (named_goal(name, GoalOptions()) for name in ("integral", "l2"))
ANNULUS = OCC + (
    "Disk(1) = {0,0,0,1}; Disk(2) = {0,0,0,0.5};"
    "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
)


def dirichlet(exponent, layers=3):
    def pose(mesh):
        V = FunctionSpace(add_layers(mesh, layers), "CG", 2)
        operator = EllipticOperator(V, bcs=DirichletBC(V, 0, "on_boundary"))
        return FractionalSolver(operator, exponent), Constant(1)

    return pose


def area(mesh):
    corners = cell_corners(mesh)
    return mesh.comm.allreduce(sizes_at(corners[:, 1:] - corners[:, :1]).sum() / 2)


def on_disc(s):
    """∫u, with the zeros of J₀ beyond the first 200 at (k - 1/4) π."""
    power = 2 + 2 * s
    return 4 * np.pi * ((jn_zeros(0, 200) ** -power).sum() + zeta(power, 200.75) / np.pi**power)


@pytest.fixture
def disc(folder):
    return read_mesh(meshed(folder, DISC)).mesh


def test_a_polygon_has_none_and_poses_nothing():
    assert geometry_error(None, INTEGRAL, UnitSquareMesh(3, 3), 1e-5) == 0


@pytest.mark.parametrize("s", [0.01, 0.5])
def test_the_integral_on_a_disc(disc, s):
    # The polygon's value is that of the disc with its area, up to higher orders.
    change = on_disc(s) * (1 - (area(disc) / np.pi) ** (1 + s))
    assert 2 * change < geometry_error(dirichlet(s), INTEGRAL, disc, 1e-5) < 3 * change


def test_a_tiny_change_is_found_for_the_worst_of_several_exponents(disc):
    larger = with_nodes(disc, (1 + 1e-9) * cell_corners(disc))
    change = goal_change(dirichlet([0.5, 0.1]), INTEGRAL, disc, larger, 1e-12)
    assert change == pytest.approx(2.2e-9 * on_disc(0.1) * (area(disc) / np.pi) ** 1.1, rel=0.03)


def test_the_l2_distance_is_the_slivers_for_a_small_exponent(disc):
    sliver = np.sqrt(np.pi - area(disc))  # u is about 0.9 there
    assert sliver < geometry_error(dirichlet(0.01), L2, disc, 1e-5) < 5 * sliver


@pytest.mark.parallel([1, 2])
def test_the_l2_distance_is_taken_at_fixed_places(disc):
    """For s = 1, u = (R² - r²) / 4: it rises by the same everywhere, and not by 0 at the wall."""
    distance = goal_change(dirichlet(1), L2, disc, smooth_shape(disc).mesh, 1e-8)
    assert distance == pytest.approx((np.pi - area(disc)) / (4 * np.sqrt(np.pi)), rel=0.1)


def test_a_fractional_flux(disc):
    change = on_disc(0.75 - 1) * (1 - (area(disc) / np.pi) ** 0.75)
    assert 2 * change < geometry_error(dirichlet(0.75, 8), Flux(), disc, 1e-5) < 3 * change


def test_a_flux_and_a_probe(disc):
    lost = np.pi - area(disc)
    assert geometry_error(dirichlet(1), Flux(), disc, 1e-5) == pytest.approx(2.5 * lost, rel=0.02)
    centre = geometry_error(dirichlet(1), PointValue([0, 0]), disc, 1e-5)
    assert centre == pytest.approx(2.5 * lost / (4 * np.pi), rel=0.2)


@pytest.mark.parallel([1, 2])
def test_a_probe_that_the_smooth_shape_leaves_out(disc):
    smaller = with_nodes(disc, 0.5 * cell_corners(disc))
    change = goal_change(dirichlet(1), PointValue([0.6, 0]), disc, smaller, 1e-5)
    assert change == pytest.approx((area(disc) / np.pi - 0.36) / 4, rel=0.1)


@pytest.mark.parallel([1, 2])
def test_a_wall_and_a_hole_do_not_cancel_by_accident(folder):
    """With facets of one length, the hole gives the area that the outer wall takes."""
    mesh = read_mesh(meshed(folder, ANNULUS, MeshSizeMin=0.315, MeshSizeMax=0.315)).mesh
    each = np.pi - 10 * np.sin(np.pi / 10)
    assert abs(area(mesh) - 0.75 * np.pi) < 0.02 * each
    assert 0.1 * each < geometry_error(dirichlet(0.01), INTEGRAL, mesh, 1e-5) < 0.5 * each


def test_an_insulated_domain_whose_source_gains_a_mean(disc):
    """With f = r² less its mean, u = (2 R² r² - r⁴) / 16 - R⁴ / 24."""

    def pose(mesh):
        x, y = SpatialCoordinate(mesh)
        solver = FractionalSolver(EllipticOperator(FunctionSpace(mesh, "CG", 2)), 1)
        return solver, x**2 + y**2 - 0.5

    change = (1 - (area(disc) / np.pi) ** 2) / 24
    assert change < geometry_error(pose, PointValue([0, 0]), disc, 1e-5) < 4 * change


@pytest.mark.parametrize("radii", [(1,), (1, 1.5)], ids=["wall", "interface"])
@pytest.mark.slow
def test_a_probe_in_a_thin_layer_feels_the_true_circle(folder, radii):
    """At a Robin wall with αδ = 1, and where the source ends, u is 1/2 up to the order of δ."""

    def problem(mesh):
        operator = EllipticOperator(FunctionSpace(mesh, "CG", 3), robin={"on_boundary": 1e4})
        return ReactionDiffusionSolver(operator, 1e-8), {1: 1.0, 2: 0.0} if radii[1:] else 1.0

    def draw():
        discs = [(2, shapes.addDisk(0, 0, 0, radius, radius)) for radius in radii]
        shapes.fragment(discs[:1], discs[1:])

    mesh = read_mesh(drawn(folder / "discs.step", draw)).mesh
    result = solve_adaptively(problem, mesh, goal=PointValue([0.6, 0.8]), tolerance=1e-3)
    assert abs(result.steps[-1].value - 0.5) <= result.error_estimate + 3e-5
