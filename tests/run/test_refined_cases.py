"""The case key mesh.refine, with the features that it meets."""

import shutil
from functools import partial

import numpy as np
import pytest
from cad_parts import disc, drawn
from command import fracpar, in_process, summary, write_case
from dense import dirichlet_space
from firedrake import COMM_SELF, COMM_WORLD
from gmsh_files import DISC, OCC, meshed
from model_problems import PLATE, distance, once, run_case, stored, two_materials
from pytest import approx

from fracpar import (
    EllipticOperator,
    FracparWarning,
    FractionalSolver,
    read_mesh,
    refine_uniformly,
    solve_adaptively,
)

HALVES = OCC + (
    "Rectangle(1) = {0,0,0,1,1}; Rectangle(2) = {1,0,0,1,1}; Coherence;"
    'Physical Curve("left") = {4}; Physical Curve("right") = {6}; Physical Curve("joint") = {2};'
    'Physical Curve("walls") = {1,3,5,7}; Physical Surface(1) = {1,2};'
)
ON_DISC = """
mesh = {file = "mesh.msh"}
problem = {exponent = 1, source = 8}
"""  # u = 2 - 2 r², whose integral is π


@pytest.fixture
def run(folder):
    return partial(run_case, folder)


@pytest.mark.parallel([1, 3])
def test_the_error_falls_at_its_rate_on_a_curved_disc(run, folder):
    meshed(folder, DISC, ElementOrder=4)
    errors = [np.pi - run(ON_DISC, f"mesh.refine={times}")["integral"] for times in (2, 3, 4)]
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == approx(2, abs=0.02)


@pytest.mark.parallel(3)
def test_names_layers_and_a_stored_mesh(run, folder):
    once(lambda: (folder / "plate.msh").write_text(PLATE))
    text = """
        mesh = {file = "plate.msh", degree = 2, refine = 1}
        problem = {exponent = 0.5, source = 0, diffusivity = {steel = 1, "glass wool" = 4}}
        boundary = {dirichlet = {inlet = 7}, robin = {outlet = 2}, neumann = ["walls"]}
    """
    assert run(text)["vertices"] == 23
    once(lambda: shutil.copy(folder / "out/solution.h5", folder / "earlier.h5"))
    again = run(text, "mesh.file=earlier.h5")
    assert again["vertices"] == 77 and distance(stored(folder), two_materials) < 1e-7
    layered = run(text, "mesh.refine=2", "mesh.layers=2")
    assert layered["vertices"] > 77 and distance(stored(folder), two_materials) < 1e-7


@pytest.mark.parallel(3)
def test_a_robin_condition_between_the_ranks_cells(run, folder):
    meshed(folder, HALVES)
    text = """
        mesh = {file = "mesh.msh", refine = 2}
        problem = {exponent = 1, source = 0}
        boundary = {dirichlet = {left = 1, right = 1}, robin = {joint = 4}, neumann = ["walls"]}
    """
    assert run(text)["integral"] == approx(4 / 3)  # u falls to 1/3 at the joint


def test_a_run_continues_on_other_ranks_but_not_with_another_refinement(run, folder, capsys):
    meshed(folder, DISC, ElementOrder=4)
    words = "problem.exponent=0.4", "mesh.refine=3"
    whole = run(ON_DISC, *words)["integral"]
    run(ON_DISC, *words, "checkpoint.wall_time=0.001", code=75)
    for times in (0, 2):
        run(ON_DISC, "--restart", words[0], f"mesh.refine={times}", code=2)
        assert "mesh.refine (was 3" in capsys.readouterr().err
    settings = [part for word in words for part in ("--set", word)]
    case, out = folder / "case.toml", folder / "out"
    code, output = fracpar("run", case, "-o", out, "--restart", *settings, ranks=3)
    assert code == 0 and "Continuing" in output
    assert summary(out)["integral"] == approx(whole, rel=1e-9)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("mesh", ['file = "mesh.msh"', "box = [3, 3]"])
def test_a_check_counts_the_fine_cells_and_refuses_too_many(mesh, folder, capsys):
    cells = (
        18 if "box" in mesh else read_mesh(meshed(folder, DISC), comm=COMM_SELF).mesh.num_cells()
    )
    case = write_case(folder, ON_DISC.replace('file = "mesh.msh"', mesh))
    assert in_process("check", case, "--set", "mesh.refine=2") == 0
    assert f"{16 * cells} cells" in COMM_WORLD.bcast(capsys.readouterr().out)
    for times in (13, 30):  # the last count has 64 bits and more
        assert in_process("check", case, "--set", f"mesh.refine={times}") == 2
        assert "a smaller mesh.refine" in COMM_WORLD.bcast(capsys.readouterr().err)


def poisson(mesh):
    V, bc = dirichlet_space(mesh, 2)
    return FractionalSolver(EllipticOperator(V, bcs=bc), 1), 8


@pytest.mark.parallel(2)
def test_a_refined_polygon_still_stands_for_its_disc(run, folder):
    coarse = read_mesh(meshed(folder, DISC)).mesh
    with pytest.warns(FracparWarning, match="curved shape"):
        result = solve_adaptively(
            poisson, refine_uniformly(coarse), goal="integral", tolerance=1e-2
        )
    assert 1 < result.geometry_error / (np.pi - result.value) < 3
    text = ON_DISC + 'adapt = {goal = "integral", tolerance = 1e-2}'
    found = run(text, "mesh.refine=1", "mesh.degree=2")
    assert found["adaptation"][0]["unknowns"] == result.steps[0].unknowns
    assert found["geometry_error"] == approx(result.geometry_error, rel=1e-3)


@pytest.mark.slow
def test_a_refined_cad_mesh_follows_its_model(folder):
    fine = refine_uniformly(read_mesh(drawn(folder / "disc.step", disc)).mesh)
    result = solve_adaptively(poisson, fine, goal="integral", tolerance=1e-3)
    assert abs(result.value - np.pi) <= result.error_estimate
    assert 1e-6 < result.geometry_error < 1e-4
