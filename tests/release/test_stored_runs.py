"""The output folders of release 0.1.0 restart, plot and serve as meshes. See tests/stored."""

import pytest
from command import in_process, summary, write_case
from firedrake import COMM_WORLD, CheckpointFile, assemble, dx
from matplotlib.image import imread
from pytest import approx
from stored_runs import BY_FORMAT, FINISHED, INTERRUPTED, RESULTS, UNFINISHED, unpack

WITH_A_SOLUTION = [name for name in RESULTS if name not in INTERRUPTED]
CLOSE = {"rel": 2e-8, "abs": 1e-10}  # twice the default tolerance
NUMBERS = {"integral", "l2_norm", "probes", "exponent", "time", "sample"}
ROUGH = "fractional"


def on_other_ranks(names):
    """Each on the rank counts up to 3 that did not write it."""
    return [
        pytest.param(name, marks=pytest.mark.parallel(ranks), id=f"{name}-on-{ranks}")
        for name in names
        for ranks in (1, 2, 3)
        if ranks != RESULTS[name]["ranks"]
    ]


def contents(output):
    COMM_WORLD.barrier()
    found = {path: path.read_bytes() for path in output.rglob("*") if path.is_file()}
    COMM_WORLD.barrier()
    return found


def check_numbers(result, name, format=1):
    """Against the release's run that nothing interrupted."""
    whole = BY_FORMAT[format][name]["uninterrupted"]
    assert result["status"] == "finished"
    assert result["method_error"] == approx(whole["method_error"], rel=0.1, abs=1e-8)
    if whole["adaptation"]:
        check_goal(result, whole)
        if result["unknowns"] != whole["unknowns"]:
            return
    assert (result["unknowns"], result["vertices"]) == (whole["unknowns"], whole["vertices"])
    fields = zip(result.get("fields", []), whole.get("fields", []), strict=True)
    for found, expected in [(result, whole), *fields]:
        for key in expected.keys() & NUMBERS:
            assert found[key] == approx(expected[key], **CLOSE), key


def check_goal(result, whole):
    """The release's estimates had blind spots, so today's differ, and may ask for another mesh."""
    found, expected = result["goal"], whole["goal"]
    assert found["error_estimate"] <= result["case"]["adapt"]["tolerance"]
    assert abs(found["value"] - expected["value"]) <= expected["error_estimate"]
    assert result["unknowns"] <= 1.5 * whole["unknowns"]


@pytest.mark.parametrize("name", on_other_ranks(n for n in UNFINISHED if n != ROUGH))
def test_a_run_continues_to_the_numbers_of_the_release(name, folder):
    case, output = unpack(name, folder)
    before = summary(output)
    assert (before["status"], before["ranks"]) == (RESULTS[name]["status"], RESULTS[name]["ranks"])
    assert in_process("run", case, "-o", output, "--restart") == 0
    result, whole = summary(output), RESULTS[name]["uninterrupted"]
    check_numbers(result, name)
    assert not any("starts again" in text for text in result["warnings"])
    if steps := before["adaptation"]:  # the last mesh is estimated again
        added = {
            "degree": result["case"]["mesh"]["degree"],
            "layers": result["case"]["mesh"].get("layers", 0),
        }
        assert result["adaptation"][: len(steps) - 1] == [step | added for step in steps[:-1]]
        again = result["adaptation"][len(steps) - 1]
        assert again["unknowns"] == steps[-1]["unknowns"]
        assert again["value"] == approx(steps[-1]["value"], rel=1e-6)
    else:
        # No checkpoint holds the lifting of Dirichlet data.
        lifting = name in ("fractional-smooth", "reaction-diffusion")
        assert result["solves"] <= whole["solves"] - before["solves"] + lifting


def test_a_fit_continues(folder, capsys):
    case, output = unpack("kriging", folder, 3)
    assert in_process("run", case, "-o", output, "--restart") == 0
    assert "Continuing from" in capsys.readouterr().out
    assert summary(output)["fit"] == approx(BY_FORMAT[3]["kriging"]["uninterrupted"]["fit"], 0.02)


@pytest.mark.parametrize(
    ("format", "name"), [(n, name) for n in (2, 3) for name in BY_FORMAT[n] if name != "kriging"]
)
def test_samples_and_snapshots_continue(format, name, folder):
    """Two ranks wrote them. Those of format 2 move out of the checkpoint."""
    case, output = unpack(name, folder, format)
    before = summary(output)
    assert in_process("run", case, "-o", output, "--restart") == 0
    result = summary(output)
    check_numbers(result, name, format)
    assert not any("again" in text for text in result["warnings"])
    whole = BY_FORMAT[format][name]["uninterrupted"]
    assert result["solves"] <= whole["solves"] - 0.9 * before["solves"]


@pytest.mark.parallel([1, 2])
def test_solves_with_an_inexact_load_start_again(folder):
    case, output = unpack(ROUGH, folder)
    assert in_process("run", case, "-o", output, "--restart") == 0
    assert in_process("run", case, "-o", folder / "fresh") == 0
    result, fresh = summary(output), summary(folder / "fresh")
    assert any("starts again" in text for text in result["warnings"])
    for key in ("integral", "l2_norm", "probes"):
        assert result[key] == approx(fresh[key], **CLOSE)
        assert result[key] == approx(RESULTS[ROUGH]["uninterrupted"][key], rel=1e-3)


@pytest.mark.parallel(2)
@pytest.mark.parametrize("name", ["exponents", "matern"])
def test_a_run_continues_in_groups(name, folder):
    case, output = unpack(name, folder)
    left = RESULTS[name]["uninterrupted"]["solves"] - summary(output)["solves"]
    assert in_process("run", case, "-o", output, "--restart", "--groups", 2) == 0
    check_numbers(summary(output), name)
    assert summary(output)["solves"] <= left


@pytest.mark.parametrize("name", ["fractional-smooth", "adapt-flux"])
def test_a_killed_run_continues_from_the_checkpoint_before(name, folder):
    case, output = unpack(name, folder)
    for lost in ("summary.json", "checkpoint.h5"):
        (output / lost).unlink()
    assert in_process("run", case, "-o", output, "--restart") == 0
    check_numbers(summary(output), name)
    assert in_process("run", case, "-o", folder / "fresh") == 0
    assert summary(output)["solves"] < summary(folder / "fresh")["solves"]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_is_left_as_it_is(name, folder, capsys):
    case, output = unpack(name, folder)
    before = contents(output)
    assert in_process("run", case, "-o", output, "--restart") == 0
    assert "warning" not in capsys.readouterr().err
    assert in_process("run", case, "-o", output) == 2
    assert contents(output) == before
    check_numbers(summary(output), name)


@pytest.mark.parametrize("has_summary", [True, False])
@pytest.mark.parametrize(
    ("name", "setting", "named"),
    [
        ("finished-cube", "problem.end_time=0.3", "end_time"),
        ("fractional", "parameters.a=4", "source"),
        ("fractional", "boundary.robin.2=3", "robin"),
        ("exponents", "problem.shift=1", "shift"),
        ("matern", "problem.seed=8", "seed"),
        ("pseudo-time-uniform", "method.sigma=0.5", "sigma"),
        ("adapt-flux", "adapt.flux=gradient", "flux"),
        ("adapt-probe", "output.probes=[0.8]", "probes"),
    ],
)
def test_a_changed_problem_is_refused(name, setting, named, has_summary, folder, capsys):
    case, output = unpack(name, folder)
    if not has_summary:
        (output / "summary.json").unlink()
    before = contents(output)
    assert in_process("run", case, "-o", output, "--restart", "--set", setting) == 2
    assert named in capsys.readouterr().err
    assert contents(output) == before


@pytest.mark.parametrize("name", [*WITH_A_SOLUTION, "adapt-integral", "adapt-l2"])
def test_plot_draws_what_the_folder_holds(name, folder):
    _, output = unpack(name, folder)
    assert in_process("plot", output) == 0
    expected = {"solution", "profile", "mesh"} if name in WITH_A_SOLUTION else set()
    expected |= {"adaptation"} if "adapt" in name else set()
    assert {path.stem for path in output.glob("*.png")} >= expected
    assert all(imread(output / f"{stem}.png")[..., :3].std() > 0.05 for stem in expected)


def test_plot_refuses_a_folder_with_nothing_to_draw(folder):
    assert in_process("plot", unpack("fractional", folder)[1]) == 2


@pytest.mark.parametrize("name", on_other_ranks(WITH_A_SOLUTION))
def test_the_solution_serves_as_a_mesh_file(name, folder):
    """The same problem on the stored mesh, with its tags and names, has the stored answer."""
    case, output = unpack(name, folder)
    before = summary(output)
    lines = [line for line in case.read_text().splitlines() if not line.startswith("adapt")]
    COMM_WORLD.barrier()
    case = write_case(folder, "\n".join(lines))
    settings = ["--set", "mesh.file=out/solution.h5", "--set", "output.vtk=false"]
    assert in_process("run", case, "-o", folder / "again", *settings) == 0
    result = summary(folder / "again")
    for key in ("unknowns", "vertices", "integral", "l2_norm", "probes"):
        assert result[key] == approx(before[key], **CLOSE), key


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("name", WITH_A_SOLUTION)
def test_firedrake_reads_the_solution(name, folder):
    _, output = unpack(name, folder)
    result = summary(output)
    with CheckpointFile(str(output / "solution.h5"), "r") as file:
        mesh = file.load_mesh("mesh")
        for index, entry in enumerate(result.get("fields", [result])):
            u = file.load_function(mesh, "u", idx=index if "fields" in result else None)
            assert assemble(u * dx) == approx(entry["integral"], rel=1e-12)
