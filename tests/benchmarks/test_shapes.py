"""The exact values on shapes, against series and each other, and one of fracpar's claims."""

import math
from dataclasses import replace

import gmsh
import numpy as np
import pytest
from claims.case import DIRICHLET, NEUMANN, Integral, Norm, Outflow, Power, Probe, ReactionDiffusion
from claims.outcome import MET
from claims.quadrature import gauss
from claims.shapes.bessel import DECAYING, GROWING, modified
from claims.shapes.case import ALTITUDE, Placement, Shape, ShapeCase
from claims.shapes.deficits import deficit
from claims.shapes.files import session, write_shape
from claims.shapes.generator import MIXED, generate
from claims.shapes.reference import reference, solution
from claims.shapes.trial import run
from scipy.special import ive, jn_zeros, jv, kve, zeta

DISC, BALL, TRIANGLE = Shape("disc"), Shape("ball"), Shape("triangle")
WHOLE, FLUX = Integral(()), Outflow(())


def value(shape, equation, goal=WHOLE):
    return reference(shape, equation, goal).value


def on_the_disc(s):
    zeros, power = jn_zeros(0, 2000), 2 + 2 * s
    tail = zeta(power, 2000.75) - power / (8 * math.pi**2) * zeta(power + 2, 2000.75)
    return 4 * math.pi * (np.sum(zeros**-power) + math.pi**-power * tail)


SERIES = {
    DISC: on_the_disc,
    BALL: lambda s: 8 * math.pi ** (-1 - 2 * s) * zeta(2 + 2 * s),
    TRIANGLE: lambda s: 3 * ALTITUDE / math.pi**2 * (16 * math.pi**2 / 3) ** -s * zeta(2 + 2 * s),
}


@pytest.mark.parametrize("shape", SERIES)
def test_integrals_and_fluxes_agree_with_series(shape):
    for s in (0.01, 0.5, 0.99, 1, 1.5):
        assert value(shape, Power(s)) == pytest.approx(SERIES[shape](s), rel=2e-10)
    for s in (0.75, 1, 1.5):
        assert value(shape, Power(s), FLUX) == pytest.approx(SERIES[shape](s - 1), rel=2e-10)


@pytest.mark.parametrize("equation", [Power(0.9, 30), Power(1, 0.1), ReactionDiffusion(1e-8)])
def test_shifts_agree_with_the_series_of_the_ball(equation):
    k = np.pi * np.arange(1.0, 10**6)[::-1]
    tail = 8 / 10**6 / np.pi * equation.response(k[0] ** 2) / 3
    expected = np.sum(8 * np.pi / k**2 * equation.response(k**2)) + tail
    assert value(BALL, equation) == pytest.approx(expected, rel=1e-10)


def test_bessel_functions_of_large_order():
    orders, rates = np.array([0, 0.5, 7.3, 39, 41, 90]), np.array([[1.0], [30], [45], [400]])
    for kind, scaled in [(GROWING, ive), (DECAYING, kve)]:
        unit = scaled(orders, rates) * np.exp(0.1 * kind * rates)
        slope = kind * rates * (scaled(orders - 1, 0.9 * rates) + scaled(orders + 1, 0.9 * rates))
        expected = np.array([scaled(orders, 0.9 * rates), slope / 2]) / unit
        assert modified(kind, orders, rates, 0.9, 1) == pytest.approx(expected, rel=1e-11, abs=0)


def test_a_sector_agrees_with_its_torsion_series():
    angle, n = math.radians(290), np.arange(1.0, 10**5, 2)
    order = n * math.pi / angle
    expected = np.sum(2 * angle / (n * math.pi * (order + 2)) ** 2)
    assert value(Shape("disc", degrees=290), Power(1)) == pytest.approx(expected, rel=1e-10)


def test_a_half_disc_agrees_with_its_eigenfunctions():
    """For a product of three resolvents, whose series converges quickly."""
    shape, (r, weights) = Shape("disc", degrees=180), gauss(np.linspace(0, 1, 9))
    expected = 0.0
    for n in range(1, 60, 2):
        zeros = jn_zeros(n, 25)
        moments = jv(n, np.outer(zeros, r)) @ (weights * r)
        shares = 16 / (np.pi * n**2) * (moments / jv(n + 1, zeros)) ** 2
        expected += shares @ np.prod(1 / (zeros[:, None] ** 2 + [1, 20, 50]), axis=1)
    d = np.array([1.0, 20, 50])
    fractions = [1 / np.prod(np.delete(d - each, i)) for i, each in enumerate(d)]
    found = (shape.volume - deficit(shape, None, d)) / d @ fractions
    assert found == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "shape",
    [
        Shape("disc", 0.4, 300, outer=3.0, inner=NEUMANN),
        Shape("disc", 0.4, 50, inner=7.0, sides=MIXED),
        Shape("disc", 0.4, height=0.7, outer=3.0, ends=MIXED),
        Shape("ball", 0.4, outer=3.0),
    ],
)
def test_a_deficit_solves_its_equation(shape):
    point, h, d = np.array([0.6, 0.2, 0.3][: shape.dimension]), 4e-3, np.array([0.5, 60])
    steps = [(k * h * unit, w) for unit in np.eye(len(point)) for k, w in [(1, 16), (2, -1)]]
    middle = deficit(shape, tuple(point), d)
    second = sum(
        weight * (deficit(shape, tuple(point + sign * step), d) - middle)
        for step, weight in steps
        for sign in (1, -1)
    )
    assert second / (12 * h**2) == pytest.approx(d * middle, rel=2e-5)


def test_a_point_on_a_mirror_is_a_point_of_the_whole():
    point, equation = Probe((0.3, 0.4)), Power(0.1)
    half, whole = Shape("disc", 0.2, 70, sides=MIXED), Shape("disc", 0.2, 140)
    assert value(half, equation, point) == pytest.approx(value(whole, equation, point), rel=1e-10)


def test_points_beside_a_straight_wall_see_a_half_plane():
    shape, point = Shape("disc", 0.2, 270), Probe((0.6, 1e-4))
    assert value(shape, ReactionDiffusion(1e-8), point) == pytest.approx(1 - 1 / math.e, rel=1e-11)


def test_thin_layers_have_the_area_of_their_walls_and_corners():
    """A right angle takes 4/π of the square of the thickness, and an arc half of its turn."""
    rate, shape = 1e6, Shape("disc", degrees=90)
    expected = (2 + math.pi / 2) / rate - (3 * 4 / math.pi + math.pi / 4) / rate**2
    assert deficit(shape, None, np.array([rate**2]))[0] == pytest.approx(expected, rel=1e-11)


def test_a_cylinder_agrees_with_its_radial_series():
    zeros, shape = jn_zeros(0, 3000), Shape("disc", height=0.8)
    expected = 4 * np.pi * np.sum((0.8 - 2 * np.tanh(0.4 * zeros) / zeros) / zeros**4)
    assert value(shape, Power(1)) == pytest.approx(expected, rel=1e-7)
    half = replace(shape, height=0.4, ends=MIXED)
    assert value(half, Power(0.1)) == pytest.approx(value(shape, Power(0.1)) / 2, rel=1e-7)


@pytest.mark.parametrize("shape", [TRIANGLE, Shape("disc", 0.3, inner=4.0)])
def test_profiles_agree_with_probes(shape):
    point = (0.5, 1e-3)
    found = solution(shape, Power(0.3), np.array(point))
    assert found == pytest.approx(value(shape, Power(0.3), Probe(point)), rel=1e-8)


def test_a_file_has_the_walls_of_its_shape(tmp_path):
    shape = Shape("disc", 0.5, 270, 2, outer=3.0, inner=5.0, sides=MIXED, ends=(DIRICHLET, 7.0))
    path, placement = tmp_path / "shape.step", Placement(".step", 10, (1, -0.5, 0.3), (4, 0, -2))
    walls, areas = write_shape(shape, placement, path), {}
    with session():
        gmsh.model.occ.importShapes(str(path))
        for tag, alpha in walls.items():
            areas[alpha] = areas.get(alpha, 0) + gmsh.model.occ.getMass(2, tag) / 100
    end = shape.volume / 2
    expected = {3: 3 * math.pi, 5: 1.5 * math.pi, 7: end, NEUMANN: 1, DIRICHLET: 1 + end}
    assert areas == pytest.approx(expected)


def test_the_first_seeds_hold_every_family_and_goal():
    cases = [generate(seed) for seed in range(60)]
    assert len({case.shape.family for case in cases}) == 11
    assert {type(case.goal) for case in cases} == {Integral, Probe, Outflow, Norm}


def test_no_false_claim_on_a_shape():
    placement = Placement(".step", 20, (0, 0, 1), (3, -1, 0))
    outcome = run(ShapeCase(0, DISC, (Power(0.5),), WHOLE, placement, 2, 1))
    assert outcome.verdict == MET, str(outcome)
