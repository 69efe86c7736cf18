"""What the case files in the manual must give."""

import tomllib

import exact
import firedrake as fd
import numpy as np
import pytest
from dense import Eigen
from firedrake import dx
from output_checks import check_matern
from ritz import distance, on_the_part, power_of_one

MANUAL_CHECKS = []


def checks_the_case(text):
    """By what the case says, so its page, place, layout and comments may change."""

    def register(check):
        MANUAL_CHECKS.append((tomllib.loads(text), check))
        return check

    return register


@checks_the_case("""
    mesh = {box = [8, 8], degree = 2}
    parameters = {mu = 0.1}
    problem = {exponent = 0.5, source = "(1 - x - exp(-x/mu)) * y^2"}
    output = {probes = [[0.5, 0.5]]}""")
def check_the_case_with_a_parameter(result, u):
    profiles = [lambda x: 1 - x - np.exp(-x / 0.1), lambda y: y**2]
    centre = exact.fractional(exact.heat(profiles, [0.5, 0.5]), 0.5)
    assert result["probes"] == pytest.approx([centre], rel=2e-3)
    V = u.function_space()
    (x, y), eigen = fd.SpatialCoordinate(V.mesh()), Eigen(V, fd.DirichletBC(V, 0, "on_boundary"))
    load = fd.assemble((1 - x - fd.exp(-x / 0.1)) * y**2 * fd.TestFunction(V) * dx(degree=14))
    assert eigen.error(u, eigen.apply(lambda a: a**-0.5, load.dat.data_ro)) <= 1e-8


@checks_the_case("""
    mesh = {box = [16], degree = 2, layers = 4}
    problem = {equation = "reaction-diffusion", epsilon = 1e-3, source = "1 if x < 0.5 else -1"}""")
def check_the_case_with_a_jump(result, u):
    V, width = u.function_space(), np.sqrt(1e-3)
    assert result["vertices"] == 17 + 2 * 4
    squared = 1 - 6 * width * np.tanh(0.25 / width) + 0.5 / np.cosh(0.25 / width) ** 2
    assert result["l2_norm"] == pytest.approx(np.sqrt(squared), rel=2e-3)
    x, eigen = fd.SpatialCoordinate(V.mesh())[0], Eigen(V, fd.DirichletBC(V, 0, "on_boundary"))
    reference = eigen.apply(lambda a: 1 / (1 + 1e-3 * a), fd.conditional(x < 0.5, 1, -1))
    assert eigen.error(u, reference) <= 1e-8


@checks_the_case("""
    mesh = {box = [16]}
    [problem]
    equation = "fractional-diffusion"
    exponent = 0.5
    initial = "sin(pi*x)"
    end_time = 0.5
    snapshots = [0.1, 0.25]""")
def check_the_case_with_snapshots(result, *fields):
    """The sine's values at the nodes are an eigenvector of linear elements too."""
    angle = np.pi / 16
    eigenvalue = 6 * 16**2 * (1 - np.cos(angle)) / (2 + np.cos(angle))
    x = fields[0].function_space().mesh().coordinates.dat.data_ro
    projection = eigenvalue / np.pi**2 * np.sin(np.pi * x)
    for t, u in zip([0.1, 0.25, 0.5], fields, strict=True):
        assert u.dat.data_ro == pytest.approx(np.exp(-t * eigenvalue**0.5) * projection, rel=2e-8)


@checks_the_case("""
    mesh = {box = [16, 16]}
    problem = {equation = "matern", smoothness = 1, range = 0.4, samples = 2}""")
def check_the_case_with_samples(result, first, second):
    check_matern([first, second], 1, 0.4)


@checks_the_case("""
    mesh = {box = [8, 8], degree = 2}
    problem = {exponent = 0.1, source = 1}""")
def check_the_first_case(result, u):
    assert round(result["integral"], 3) == 0.655  # as the tutorial says
    assert distance(u, power_of_one(u.function_space(), 0.1)) <= 1e-8


@checks_the_case("""
    mesh = {file = "demos/meshes/part.msh", degree = 2}
    problem = {exponent = 0.6, source = "1 if x < 1 else 0", diffusivity = {steel = 1, copper = 8}}
    boundary = {dirichlet = {inlet = "y * (1 - y)"}, robin = {outlet = 2.0}, neumann = ["walls"]}
""")
def check_the_case_with_a_mesh_file(result, u):
    assert distance(u, on_the_part(u.function_space())) <= 1e-8


@checks_the_case("""
    mesh = {file = "demos/meshes/bracket.step", degree = "auto"}
    problem = {exponent = 0.1, source = 1}
    adapt = {goal = "integral", tolerance = 0.1}""")
def check_the_case_with_a_cad_file(result, u):
    area = 80 * 24 + 36 * 24 - (1 - np.pi / 4) * (20**2 + 4 * 12**2) - np.pi * (2 * 5**2 + 6**2)
    assert fd.assemble(1 * dx(u.function_space().mesh())) == pytest.approx(area, rel=1e-6)
    assert abs(result["integral"] - result["goal"]["value"]) <= result["goal"]["error_estimate"]
    assert 0 < result["geometry_error"] < result["goal"]["error_estimate"] <= 0.1
    assert result["warnings"] == result["not_covered"] == []
