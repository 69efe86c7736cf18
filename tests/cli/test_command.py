"""Exit codes, messages and files of the command."""

import errno
import time
from importlib.metadata import version

import exact
import pytest
from command import ROOT, in_process, summary, write_case
from dense import Eigen, gathered
from firedrake import (
    COMM_WORLD,
    CheckpointFile,
    Constant,
    DirichletBC,
    Function,
    SpatialCoordinate,
    assemble,
    dx,
)
from firedrake.petsc import PETSc

from fracpar.cli.arguments import parse
from fracpar.parallel.failures import on_root
from fracpar.restart import files

CASE = """
[mesh]
box = [8, 8]
degree = 2
[problem]
exponent = 0.5
source = 1
[output]
probes = [[0.5, 0.5]]
"""
PART = f"mesh.file={ROOT / 'demos/meshes/part.msh'}"
ADAPT = ["adapt.goal=integral", "adapt.tolerance=1e-4"]
ISOTROPIC = [*ADAPT, "adapt.layers=false"]


@pytest.fixture
def run(folder):
    case = write_case(folder, CASE)

    def run(*flags, settings=()):
        sets = [word for setting in settings for word in ("--set", setting)]
        return in_process("run", case, "-o", folder / "out", *sets, *flags)

    return run


@pytest.mark.parallel([1, 2])
def test_the_files_and_the_report(run, folder, capsys):
    started = time.perf_counter()
    assert run() == 0
    elapsed = COMM_WORLD.allreduce(time.perf_counter() - started, max)
    result = summary(folder / "out")
    assert (result["format"], result["status"], result["ranks"]) == (1, "finished", COMM_WORLD.size)
    assert (result["unknowns"], result["vertices"]) == (289, 81)
    assert result["integral"] == pytest.approx(
        exact.fractional(exact.heat(exact.ONE * 2), 0.5), rel=5e-3
    )
    centre = exact.fractional(exact.heat(exact.ONE * 2, [0.5, 0.5]), 0.5)
    assert centre == pytest.approx(0.29034656, abs=1e-8)
    assert result["probes"] == pytest.approx([centre], rel=1e-3)
    assert 0 < result["method_error"] <= 1e-8
    assert 0 < result["solves"] < result["iterations"]
    assert set(result["timings"]) == {"mesh", "assembly", "adapt", "solve", "output"}
    assert set(result["versions"]) == {"fracpar", "firedrake", "petsc"}
    assert result["case"]["method"] == {"name": "rational", "tolerance": 1e-8}
    with CheckpointFile(str(folder / "out/solution.h5"), "r") as file:
        u = file.load_function(file.load_mesh("mesh"), "u")
    assert assemble(u * dx) == pytest.approx(result["integral"], rel=1e-12)
    printed = capsys.readouterr().out
    assert ("Finished" in printed) == (COMM_WORLD.rank == 0)
    assert "\r" not in printed

    # The mesh's error hides the method's in the exact values, but not in the discrete ones.
    V = u.function_space()
    eigen = Eigen(V, DirichletBC(V, 0, "on_boundary"))
    discrete = eigen.apply(lambda values: values**-0.5, Constant(1))
    assert eigen.error(u, discrete) <= result["method_error"] + result["solver_error"] <= 1e-8
    assert result["integral"] == pytest.approx(eigen.load(Constant(1)) @ discrete, rel=2e-8)
    assert result["l2_norm"] == pytest.approx(eigen.norm(discrete), rel=1e-8)
    x, y = SpatialCoordinate(V.mesh())
    middle = gathered(Function(V).interpolate(abs(x - 0.5) + abs(y - 0.5))).argmin()
    assert result["probes"] == pytest.approx([discrete[middle]], rel=1e-7)
    lower, upper = result["bounds"]
    assert 0.45 * eigen.values[0] <= lower <= eigen.values[0]
    assert eigen.values[-1] <= upper <= 5 * eigen.values[-1]
    assert result["solves"] <= 17  # the manual's count for a far wider spectrum
    assert result["iterations"] <= 20 * result["solves"]
    seconds = result["timings"]
    assert seconds["adapt"] == 0 and sum(value > 0 for value in seconds.values()) == 4
    assert sum(seconds.values()) <= COMM_WORLD.size * elapsed
    assert result["versions"]["firedrake"] == version("firedrake")
    assert result["versions"]["petsc"] == "{}.{}.{}".format(*PETSc.Sys.getVersion())
    assert COMM_WORLD.rank or f"{result['integral']:.9g}" in printed


@pytest.mark.parallel([1, 2])
def test_earlier_results_are_protected(run, folder, capsys):
    assert run() == 0
    before = summary(folder / "out")
    assert run() == 2
    assert run("--restart", settings=["solver.preset=direct", "checkpoint.wall_time=99"]) == 0
    assert run("--restart", settings=["problem.exponent=0.4"]) == 2
    own_mesh = f"mesh.file={folder / 'out/solution.h5'}"
    for setting in ("problem.diffusivity=x-2", "boundary.neumann=all", own_mesh):
        assert run("--overwrite", settings=[setting]) == 2
    assert summary(folder / "out") == before
    assert COMM_WORLD.rank or "problem.exponent (was 0.5, is 0.4)" in capsys.readouterr().err
    assert run("--overwrite", settings=["problem.exponent=0.4", "output.solution=false"]) == 0
    assert summary(folder / "out")["integral"] > before["integral"]
    assert not (folder / "out/solution.h5").exists()


def names_in(folder):
    return on_root(COMM_WORLD, lambda: {path.name for path in folder.glob("[!.]*")})


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("first_file", [[], ["checkpoint.every=1"]], ids=["solution", "checkpoint"])
def test_an_overwrite_that_cannot_write_loses_nothing(run, folder, first_file, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert run() == 0
    before = summary(folder / "out")
    monkeypatch.setattr(files, "reserve", full_disk)
    assert run("--overwrite", settings=["problem.exponent=0.4", *first_file]) == 1
    assert summary(folder / "out") == before
    assert names_in(folder / "out") == {"summary.json", "solution.h5"}


@pytest.mark.parallel([1, 2])
def test_a_first_run_removes_nothing(folder):
    on_root(COMM_WORLD, (folder / "mesh.png").touch)
    assert in_process("run", write_case(folder, CASE), "-o", folder) == 0
    assert "mesh.png" in names_in(folder)


@pytest.mark.parallel([1, 2])
def test_a_restart_leaves_no_stale_field_and_says_what_it_ignores(run, folder, capsys):
    assert run(settings=[*ISOTROPIC, "adapt.max_steps=0"]) == 3
    assert run("--restart", settings=[*ISOTROPIC, "checkpoint.wall_time=0.001"]) == 75
    assert "solution.h5" in names_in(folder / "out")  # still the best so far
    assert (
        run("--restart", settings=[*ISOTROPIC, "adapt.max_steps=1", "output.solution=false"]) == 3
    )
    assert "solution.h5" not in names_in(folder / "out")
    assert run("--overwrite") == 0
    assert run("--restart", settings=["output.probes=[[0.1, 0.1]]"]) == 0
    assert COMM_WORLD.rank or "[output] has changed" in capsys.readouterr().err


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["problem.exponet=1"], "exponent"),
        (["problem.source=__import__('os')"], "source"),
        (["problem.source=9**9**9**9"], "source"),
        (["problem.source=1/x"], "problem.source is not finite"),
        (["problem.diffusivity=x-0.01"], "diffusivity must be positive"),
        (["problem.reaction=-1"], "reaction must be at least 0"),
        (["boundary.neumann=[7]"], "it has 1, 2, 3, 4"),
        (["boundary.neumann=all"], "no solution"),
        (["output.probes=[[0.5, 1.01]]"], "outside the mesh"),
        (["method.steps=10", "method.delta=40"], "Use delta = 19.7"),
        (["mesh.box=[100000, 100000]"], "cells"),
        (["mesh.file=absent.msh"], "absent.msh cannot be read"),
        (["mesh.file=."], "cannot be read"),
        (["adapt.goal=flux", "adapt.tolerance=1"], "infinite"),
        ([PART, "output.probes=[]", "boundary.neumann=wall"], 'Did you mean "walls"'),
        ([PART, "output.probes=[]", "problem.diffusivity.steel=2"], "no value in regions"),
        ([PART, "output.probes=[]", "problem.source=z"], "uses z"),
        ([PART, "output.probes=[]", "problem.source={steel='1/x', copper=1}"], "is not finite"),
    ],
)
def test_bad_input_gets_one_message(run, settings, message, capsys):
    assert run(settings=settings) == 2
    error = capsys.readouterr().err
    assert error.count("fracpar: error:") == (COMM_WORLD.rank == 0)
    assert COMM_WORLD.rank or (
        message in error and "case.toml" in error and "Traceback" not in error
    )


@pytest.mark.parallel([1, 2])
def test_a_limit_exits_with_3_and_a_restart_may_raise_it(run, folder):
    assert run(settings=[*ISOTROPIC, "adapt.max_steps=1"]) == 3
    stopped = summary(folder / "out")
    assert stopped["status"] == "failed"
    assert stopped["goal"]["error_estimate"] > 1e-4
    assert (folder / "out/solution.h5").exists()
    assert run("--restart", settings=ISOTROPIC) == 0
    result = summary(folder / "out")
    assert [step["unknowns"] for step in result["adaptation"][:2]] == [
        step["unknowns"] for step in stopped["adaptation"]
    ]
    assert abs(result["integral"] - 0.17010642518) <= result["goal"]["error_estimate"] <= 1e-4


@pytest.mark.parallel([1, 2])
def test_a_diverged_solve_exits_with_3(run, folder):
    assert run(settings=["solver.ksp_max_it=1"]) == 3
    assert "DIVERGED" in summary(folder / "out")["message"]


@pytest.mark.parallel([1, 2])
def test_wall_time_exits_with_75_until_done(run, folder):
    settings, codes = ["checkpoint.wall_time=0.001", "method.tolerance=1e-3"], []
    while 0 not in codes and len(codes) < 20:
        codes.append(run("--restart", settings=settings))
    assert set(codes[:-1]) == {75}
    restarted = summary(folder / "out")
    assert run("--overwrite", settings=settings[1:]) == 0
    assert restarted["integral"] == pytest.approx(summary(folder / "out")["integral"], rel=1e-9)


@pytest.mark.parallel(2)
def test_groups(run, folder):
    assert run("--groups", "3") == 2
    assert (
        in_process("run", ROOT / "demos/reaction-diffusion.toml", "-o", folder, "--groups", 2) == 2
    )
    assert run("--groups", "2") == 0
    grouped = summary(folder / "out")
    assert run("--overwrite") == 0
    assert grouped["l2_norm"] == pytest.approx(summary(folder / "out")["l2_norm"], rel=1e-9)


@pytest.mark.parallel([1, 2])
def test_an_earlier_solution_gives_the_mesh(run, folder):
    assert run() == 0
    settings = ("--set", f"mesh.file={folder / 'out/solution.h5'}")
    assert in_process("run", folder / "case.toml", "-o", folder / "again", *settings) == 0
    assert summary(folder / "again")["integral"] == pytest.approx(
        summary(folder / "out")["integral"], rel=1e-9
    )


def test_a_folder_that_cannot_be_made(folder, capsys):
    case = write_case(folder, CASE)
    assert in_process("run", case, "-o", case / "out") == 2
    assert "cannot be written to" in capsys.readouterr().err


@pytest.mark.parallel([1, 2])
def test_check_describes_without_writing(folder, capsys):
    assert in_process("check", ROOT / "demos/part.toml") == 0
    assert COMM_WORLD.rank or '"outlet" (2) robin 2' in capsys.readouterr().out
    assert in_process("check", write_case(folder, CASE), "--set", "boundary.neumann=all") == 2


def test_layers_without_a_dirichlet_side_are_said_to_do_nothing(folder, capsys):
    settings = ["--set=mesh.layers=2", "--set=boundary.neumann=all", "--set=problem.shift=1"]
    assert in_process("check", write_case(folder, CASE), *settings) == 0
    assert "mesh.layers has no effect" in capsys.readouterr().err


def test_petsc_options_are_told_from_ours():
    options, petsc = parse(
        [
            "run",
            "-ksp_monitor",
            "a.toml",
            "-options_left",
            "-o",
            "out",
            "-pc_gamg_threshold",
            "-1",
            "--restart",
        ]
    )
    assert (str(options.case), str(options.output), options.restart) == ("a.toml", "out", True)
    assert petsc == ["-ksp_monitor", "-options_left", "-pc_gamg_threshold", "-1"]


MESHES = ROOT / "demos/meshes"
HARD_CASES = {
    "part": f"""
        mesh = {{file = "{MESHES / "part.msh"}"}}
        problem = {{exponent = 0.6, source = 1, diffusivity = {{steel = 1, copper = 8}}}}
        boundary = {{dirichlet = {{inlet = "y"}}, robin = {{outlet = 2.0}}, neumann = ["walls"]}}
        method = {{name = "pseudo-time", tolerance = 1e-4}}
        adapt = {{goal = "integral", tolerance = 5e-3}}""",
    "sphere": f"""
        mesh = {{file = "{MESHES / "sphere.msh"}"}}
        problem = {{exponent = 0.5, source = "z", shift = 1}}
        method = {{tolerance = 1e-5}}
        adapt = {{goal = "probe", tolerance = 3e-3}}
        output = {{probes = [[0, 0.6, 0.8]]}}""",
    "cube": """
        mesh = {box = [2, 2, 2]}
        problem = {exponent = 0.9, source = 1}
        method = {tolerance = 1e-4}
        adapt = {goal = "integral", tolerance = 1e-2}""",
}


@pytest.mark.parallel(2)
@pytest.mark.parametrize("name", HARD_CASES)
def test_real_problems_adapt_and_restart(name, folder):
    case = write_case(folder, HARD_CASES[name])
    words = ["run", case, "-o", folder / "out", "--restart"]
    assert in_process("run", case, "-o", folder / "whole") == 0
    whole = summary(folder / "whole")
    assert len(whole["adaptation"]) > 1
    for _ in range(len(whole["adaptation"]) + 1):  # once in each step, and once in the solve
        assert in_process(*words, "--set", "checkpoint.wall_time=0.001") == 75
    assert in_process(*words) == 0
    restarted = summary(folder / "out")
    assert restarted["unknowns"] == whole["unknowns"]
    assert restarted["l2_norm"] == pytest.approx(whole["l2_norm"], rel=1e-9)
    assert restarted["goal"]["value"] == pytest.approx(whole["goal"]["value"], rel=1e-9)
