"""The keys of a case file in release 0.1.0."""

import shutil
from functools import partial

import numpy as np
import pytest
from command import in_process, summary
from firedrake import (
    DirichletBC,
    assemble,
    dx,
)
from model_problems import (
    FRACTIONAL,
    INTERVAL,
    LAYER,
    LAYER_CASE,
    OUTPUT,
    PLATE,
    WAVY,
    along_x,
    check_waves,
    distance,
    laplacian,
    layer,
    nodes,
    on_1_and_2_ranks,
    once,
    pseudo_time,
    run_case,
    stored,
    two_materials,
    values,
    waves,
)
from numpy import cos, exp, pi, sin
from pytest import approx
from scipy import integrate, special

from fracpar import (
    MaternSampler,
)


@pytest.fixture
def run(folder):
    return partial(run_case, folder)


@on_1_and_2_ranks
def test_the_keys_of_a_box(run, folder):
    text = """
        mesh = {box = [2], size = [32], layers = 2}
        problem = {exponent = 1, source = 2}
        boundary = {neumann = 2}
        solver = {preset = "direct"}
    """
    result = run(text)
    u = stored(folder)
    assert np.sort(values(nodes(u.function_space()))) == approx([0, 1, 4, 16, 32])
    assert result["unknowns"] == 5 and not result["probes"]
    assert distance(u, lambda x: x * (64 - x)) < 1e-7  # degree 1 is exact at the nodes

    text = """
        mesh = {box = [2, 2, 2], size = [1, 2, 3], degree = 2}
        problem = {exponent = 1, source = 2}
        boundary = {neumann = [1, 2, 3, 4], dirichlet = [5, 6]}
        output = {probes = [[0.3, 0.3, 1]]}
    """
    result = run(text)
    assert (result["unknowns"], result["vertices"]) == (125, 27)
    assert [result["integral"], *result["probes"]] == approx([9, 2])  # u = z (3 - z)


@on_1_and_2_ranks
def test_a_mesh_file_with_regions_and_boundaries(run, folder):
    once(lambda: (folder / "plate.msh").write_text(PLATE))
    mesh = 'mesh = {file = "plate.msh", degree = 2}\n'
    text = f"""{mesh}
        problem = {{exponent = 0.5, source = 0, diffusivity = {{steel = 9, 2 = 4}}}}
        boundary = {{dirichlet = {{inlet = "7 + x"}}, robin = {{outlet = 2}}, neumann = ["walls"]}}
    """
    assert run(text, "problem.diffusivity.steel=1")["integral"] == approx(7.5)
    assert distance(stored(folder), two_materials) < 1e-7
    once(lambda: shutil.copy(folder / "out/solution.h5", folder / "earlier.h5"))
    assert run(text, "problem.diffusivity.steel=1", "mesh.file=earlier.h5")["integral"] == approx(
        7.5
    )

    text = f"""{mesh}
        boundary = {{neumann = "all"}}
        [problem]
        exponent = 1
        reaction = {{steel = 2, "glass wool" = 5}}
        source = {{steel = 6, "glass wool" = 15}}
    """
    run(text)
    assert values(stored(folder)) == approx(3)

    text = f"""{mesh}
        problem = {{exponent = 1, source = -5, diffusivity = [[2, 0.5], [0.5, 1]]}}
        boundary = {{dirichlet = {{all = "x*x + x*y"}}}}
        output = {{probes = [[0.7, 0.4]]}}
    """
    assert run(text)["probes"] == approx([0.77])

    text = f"""{mesh}
        boundary = {{neumann = "all"}}
        method = {{tolerance = 1e-3}}
        [problem]
        equation = "fractional-diffusion"
        exponent = 0.5
        initial = {{steel = 1, "glass wool" = 2}}
        source = {{steel = 10, "glass wool" = 30}}
        end_time = 0.5
    """
    assert run(text)["integral"] == approx(3 + 0.5 * 40, rel=1e-3)


@on_1_and_2_ranks
def test_expressions(run):
    """With no flux through the boundary, u has the integral of the source."""
    smooth = """exp(x) + log(1 + x) + 2*ln(2 + x) + log10(3 + x) + sqrt(1 + x) + sin(π*x) + cos(x)
        + tan(x) + asin(x/2) + 2*acos(x/2) + atan(x) + atan2(x, 2) + sinh(x) + 2*cosh(x) + tanh(x)
        + erf(x) + e * -x^2 + 2^3^2 * x**3 / 100 + 3 × x² ÷ 2"""
    broken = """abs(x - 0.25) + sign(x - 0.25) + min(x, 0.5, 2) + max(x, 0.75) + (0.25 < x <= 0.5)
        + (5 if x > 0.5 and not x >= 0.75 or x == 2 else 1) * (x != 2)"""

    def reference(x):
        total = exp(x) + np.log(1 + x) + 2 * np.log(2 + x) + np.log10(3 + x) + (1 + x) ** 0.5
        total += sin(pi * x) + cos(x) + np.tan(x) + np.arcsin(x / 2) + 2 * np.arccos(x / 2)
        total += np.arctan(x) + np.arctan(x / 2) + np.sinh(x) + 2 * np.cosh(x) + np.tanh(x)
        return total + special.erf(x) - np.e * x**2 + 5.12 * x**3 + 1.5 * x**2

    text = f"""{INTERVAL}
        boundary = {{neumann = "all"}}
        [problem]
        equation = "reaction-diffusion"
        epsilon = 0.1
        source = "{" ".join(f"{smooth} + {broken}".split())}"
    """
    by_hand = 0.3125 + 0.5 + 0.375 + 0.78125 + 0.25 + 2
    assert run(text)["integral"] == approx(integrate.quad(reference, 0, 1)[0] + by_hand, rel=1e-7)


@on_1_and_2_ranks
def test_the_keys_of_pseudo_time(run):
    result = run(FRACTIONAL + "method = {steps = 5, sigma = 0.8, delta = '2*pi'}")
    check_waves(result, lambda a: pseudo_time(a, 0.3, 5, 0.8, 2 * pi))
    result = run(FRACTIONAL + "method = {name = 'pseudo-time', delta = 1}")
    check_waves(result, lambda a: pseudo_time(a, 0.3, 100, 0.5, 1))
    result = run(FRACTIONAL + "method = {steps = 5}", "method.tolerance=1e-4")
    assert result["case"]["method"]["name"] == "pseudo-time" and result["method_error"] <= 1e-4
    check_waves(result, lambda a: a**-0.3, rel=2e-4)


@on_1_and_2_ranks
@pytest.mark.slow_on(2)
def test_the_keys_of_diffusion(run, folder):
    text = f"""{INTERVAL}{OUTPUT}
        [problem]
        equation = "fractional-diffusion"
        exponent = 0.5
        initial = {WAVY}
        end_time = 0.2
    """
    result = run(text, "problem.snapshots=[0.1, 0]")
    assert [entry["time"] for entry in result["fields"]] == [0, 0.1, 0.2]
    for entry in result["fields"]:
        check_waves(entry, lambda a, t=entry["time"]: exp(-t * a**0.5))
    check_waves(result, lambda a: exp(-0.2 * a**0.5))
    assert distance(stored(folder, idx=1), waves(lambda a: exp(-0.1 * a**0.5))) < 1e-6

    varying = 'source = "-10 * t * u"\n'
    result = run(text + varying, "problem.time_steps=20", "method.tolerance=1e-4")
    check_waves(result, lambda a: exp(-0.2 * a**0.5 - 5 * 0.2**2), rel=5e-3)
    check_waves(run(text + varying), lambda a: exp(-0.2 * a**0.5 - 5 * 0.2**2), rel=2e-4)
    run(text, "problem.time_steps=20", code=2)


@on_1_and_2_ranks
def test_the_keys_of_matern(run, folder):
    text = INTERVAL + 'problem = {equation = "matern", smoothness = 1, range = 0.4}\n'
    _, V = laplacian()
    run(text)
    expected = MaternSampler(V, smoothness=1, range=0.4).sample()
    assert along_x(stored(folder, idx=0)) == approx(along_x(expected), abs=1e-6)

    settings = [
        "problem.variance=4",
        "problem.samples=2",
        "problem.seed=7",
        "problem.diffusivity=2",
    ]
    result = run(text + "boundary = {dirichlet = 'all'}", *settings)
    bc = DirichletBC(V, 0, "on_boundary")
    sampler = MaternSampler(V, smoothness=1, range=0.4, variance=4, seed=7, diffusivity=2, bcs=bc)
    assert [entry["sample"] for entry in result["fields"]] == [0, 1]
    for index, expected in enumerate(sampler.samples(2)):
        assert along_x(stored(folder, idx=index)) == approx(along_x(expected), abs=1e-6)
        assert result["fields"][index]["integral"] == approx(assemble(expected * dx), abs=1e-6)
    assert result["integral"] == result["fields"][0]["integral"]


@on_1_and_2_ranks
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ([], LAYER["left"] + LAYER["right"]),
        (["adapt.goal=flux", "adapt.boundary=1", "adapt.flux=variational"], LAYER["left"]),
        (["adapt.boundary=[2]", "adapt.flux=gradient"], LAYER["right"]),
        (["adapt.goal=integral"], LAYER["integral"]),
        (["adapt.goal=l2"], LAYER["l2"]),
        (["adapt.goal=probe"], layer(0.9)),
    ],
    ids=["default", "boundary", "gradient", "integral", "l2", "probe"],
)
def test_the_goals_of_a_case(run, settings, expected):
    result = run(LAYER_CASE, "mesh.box=[16]", "adapt.tolerance=1e-3", *settings)
    assert abs(result["goal"]["value"] - expected) <= result["goal"]["error_estimate"] <= 1e-3
    assert abs(result["adaptation"][-1]["value"] - expected) <= result["goal"]["error_estimate"]
    if any("gradient" in setting for setting in settings):
        assert abs(result["adaptation"][0]["value"] - expected) > 1e-3  # the weak form's is 1e-5


@on_1_and_2_ranks
def test_the_default_goals_of_the_fractional_equation(run):
    result = run(FRACTIONAL, "adapt.tolerance=1e-2")
    assert result["goal"]["value"] == approx(2 / pi * pi**-0.6, abs=1e-5)
    limits = result["case"]["adapt"]
    assert (limits["max_steps"], limits["max_unknowns"]) == (30, 2_000_000)
    text = FRACTIONAL + "method = {steps = 4, delta = 5}\nadapt = {tolerance = 0.1}"
    for settings in ([], ["adapt.goal=first-step-flux"]):
        flux = run(text, *settings)["goal"]["value"]
        assert flux == approx(2 * pi * pseudo_time(pi**2, 0.3, 4, 0.5, 5, 1), abs=1e-3)


def test_a_setting_removes_the_keys_that_it_excludes(run, folder):
    (folder / "plate.msh").write_text(PLATE)
    problem = "problem = {exponent = 0.5, source = 0}\n"
    box = "mesh = {box = [2], size = [3], layers = 1, degree = 2}\n"
    assert run(problem + box, "mesh.file=plate.msh")["vertices"] == 8
    assert run(problem + 'mesh = {file = "plate.msh"}', "mesh.box=[4]")["vertices"] == 5

    graded = FRACTIONAL + "method = {name = 'pseudo-time', tolerance = 1e-4, delta = 6}"
    check_waves(run(graded, "method.steps=3"), lambda a: pseudo_time(a, 0.3, 3, 0.5, 6))
    uniform = FRACTIONAL + "method = {steps = 5, sigma = 0.8, delta = 6}"
    check_waves(run(uniform, "method.name=rational"), lambda a: a**-0.3)


def test_the_accepted_spellings(run, folder):
    text = """
        [Mesh]
        BOX = [16.0]
        degree = "4"
        [problem]
        Équation = "Reaction Diffusion"
        epsilon = .1
        source = “Sin(PI·x) − -sin(2*π*x) * (0 ≤ x) * (x ≠ 2) * (2 ≥ x) + arcsin(0)”
        [output]
        probes = [0.25, 0.6]
        vtk = "no"
        solution = TRUE
    """
    (folder / "case.toml").write_text(text, encoding="utf-16", newline="\r\n")
    assert in_process("run", folder / "case.toml", "-o", folder / "out") == 0
    result = summary(folder / "out")
    check_waves(result, lambda a: 1 / (1 + 0.1 * a))
    assert (result["case"]["output"]["vtk"], result["case"]["output"]["solution"]) == (False, True)


def test_the_durations(run):
    text = INTERVAL + "problem = {equation = 'reaction-diffusion', epsilon = 0.1, source = 0}"
    for duration, seconds in {
        "01:02:03": 3723,
        "20:03": 1203,
        "1-02:03:04": 93784,
        "1-02:03": 93780,
        "1-02": 93600,
        "900s": 900,
        "1.5 days": 129600,
        "1h30m": 5400,
        "1000": 1000,
    }.items():
        result = run(f"{text}\ncheckpoint = {{wall_time = '{duration}'}}")
        assert result["case"]["checkpoint"]["wall_time"] == seconds
