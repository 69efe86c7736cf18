"""Every demo, every example in the manual, the benchmark and the installed package."""

import re
import shutil
import subprocess
import sys
import tomllib

import exact
import pytest
from command import ROOT, fracpar, in_process, summary, write_case
from demo_checks import FIELD_CHECKS, FIRST_STEP_FLUX, SCRIPT_CHECKS, integrals
from firedrake import COMM_WORLD
from manual_checks import MANUAL_CHECKS
from output_checks import check_adapted_integral, check_picture, check_vtk, written
from ritz import on_the_part

import fracpar as library

DEMOS = ROOT / "demos"
PAPER_INTEGRAL = exact.fractional(exact.heat(exact.LAYER), 0.01)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [
        pytest.param(text, id=f"{page.name}-{number}")
        for page in PAGES
        for number, text in enumerate(
            re.findall(f"```{language}\n(.*?)```", page.read_text(), re.S)
        )
        if language == "python" or ("[mesh]" in text and "[problem]" in text)
    ]


def run_demo(name, folder):
    assert in_process("run", DEMOS / f"{name}.toml", "-o", folder) == 0
    return summary(folder)


def test_the_papers_own_scheme(folder):
    assert (
        in_process("run", DEMOS / "paper-uniform.toml", "-o", folder, "--set=adapt.tolerance=1")
        == 0
    )
    result = summary(folder)
    assert (
        abs(result["adaptation"][-1]["value"] - FIRST_STEP_FLUX)
        <= result["goal"]["error_estimate"]
        <= 1
    )
    assert abs(result["goal"]["value"] - FIRST_STEP_FLUX) <= 0.05
    assert result["integral"] == pytest.approx(PAPER_INTEGRAL, rel=1e-3)
    assert result["preconditioner"] == "gamg"


@pytest.mark.parallel(2)
def test_the_main_job(folder):
    result = run_demo("paper", folder)
    assert abs(result["integral"] - PAPER_INTEGRAL) <= result["goal"]["error_estimate"] <= 1e-6
    assert result["warnings"] == []
    assert in_process("plot", folder) == 0
    assert {path.stem for path in folder.glob("*.png")} == {
        "solution",
        "profile",
        "mesh",
        "adaptation",
    }


@pytest.mark.parallel(2)
def test_the_gmsh_part(folder):
    result = run_demo("part", folder)
    assert result["goal"]["error_estimate"] <= 1e-4
    assert result["adaptation"][-1]["imbalance"] <= 1.2
    assert result["probes"][0] > result["probes"][1] > 0
    assert (folder / "vtk/u.pvd").exists()
    (u,) = written(folder)
    check_adapted_integral(result, u, on_the_part)
    check_vtk(folder, [u])


def test_the_tutorial_runs_the_cad_demo():
    demo = (DEMOS / "bracket.toml").read_text().replace("meshes/", "demos/meshes/")
    assert tomllib.loads(demo) in [tomllib.loads(block.values[0]) for block in blocks("toml")]


def test_the_kriging_tutorial_has_the_demo_and_its_data():
    page = (ROOT / "docs/kriging-tutorial.md").read_text(encoding="utf-8")
    case, rows = (re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("toml", "text"))
    assert tomllib.loads(case) == tomllib.loads((DEMOS / "wells.toml").read_text())
    assert (DEMOS / "data/wells.csv").read_text(encoding="utf-8").startswith(rows)


CHECKS = {
    "reaction-diffusion": lambda r: r["goal"]["value"] == pytest.approx(0.0242304, abs=1e-5),
    "layers": lambda r: integrals(r) == pytest.approx([0.9606181, 0.6780614, 0.1701064], abs=2e-6),
    "checkerboard": lambda r: r["probes"] == pytest.approx([0.9297], abs=1e-3),
    "l-shape": lambda r: r["goal"]["error_estimate"] <= 3e-4,
    "cube": lambda r: r["integral"] == pytest.approx(0.6347627, rel=3e-3),
    "diffusion": lambda r: 0.25 > integrals(r)[0] > integrals(r)[1] > integrals(r)[2] > 0,
    "allen-cahn": lambda r: r["fields"][0]["l2_norm"] < 0.1 < 0.7 < r["l2_norm"] < 1,
    "matern": lambda r: all(0.7 < field["l2_norm"] < 1.5 for field in r["fields"]),
    "wells": lambda r: abs(r["fit"]["range"] / 2000 - 1) < 2 * r["fit_errors"]["range"] < 0.7,
    "matern-sphere": lambda r: 2.5 < r["l2_norm"] < 4.5,
}


@pytest.mark.parametrize(
    "name",
    sorted(
        {path.stem for path in DEMOS.glob("*.toml")} - {"paper", "paper-uniform", "part", "bracket"}
    ),
)
def test_the_other_demos(name, folder):
    assert CHECKS[name](run_demo(name, folder))
    assert in_process("plot", folder) == 0
    check_picture(folder / "solution.png")
    fields = written(folder)
    if name in FIELD_CHECKS:
        FIELD_CHECKS[name](summary(folder), fields, folder)


@pytest.mark.parametrize(
    ("script", "words", "expected"),
    [
        ("demos/reproduce.py", ["--quick"], "0.087608"),
        ("demos/methods.py", [], "methods.png"),
        ("benchmarks/speed.py", ["--quick"], "ten exponents"),
    ],
)
def test_the_scripts(script, words, expected, folder):
    code, output = fracpar(folder, *words, program=(sys.executable, ROOT / script))
    assert code == 0, output
    assert expected in output
    SCRIPT_CHECKS[script](folder, output)


@pytest.mark.parametrize("text", blocks("python"))
def test_python_in_the_manual(text, folder):
    """What a line prints stands in its comment."""
    (folder / "example.py").write_text(text)
    (folder / "demos").symlink_to(DEMOS)
    code, output = fracpar("example.py", program=(sys.executable,), cwd=folder)
    assert code == 0, output
    for printed in re.findall(r"print\(.*\)  # (.*)", text):
        assert printed in output


def test_each_check_of_a_case_finds_it_in_the_manual():
    cases = [tomllib.loads(block.values[0]) for block in blocks("toml")]
    assert [check.__name__ for case, check in MANUAL_CHECKS if case not in cases] == []


@pytest.mark.parametrize("text", blocks("toml"))
def test_cases_in_the_manual(text, folder):
    shutil.copytree(DEMOS / "meshes", folder, dirs_exist_ok=True)
    (folder / "demos").symlink_to(DEMOS)
    assert in_process("run", write_case(folder, text), "-o", folder / "out") == 0
    assert summary(folder / "out")["ranks"] == COMM_WORLD.size
    result = summary(folder / "out")
    fields = written(folder / "out") if result["case"]["output"]["solution"] else []
    for case, check in MANUAL_CHECKS:
        if case == tomllib.loads(text):
            check(result, *fields)


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs/library.md").read_text()
    assert [name for name in library.__all__ if f"`{name}" not in reference] == []
    assert all(getattr(library, name).__doc__ for name in library.__all__)


@pytest.mark.parametrize("route", ["wheel", "git"])
@pytest.mark.slow_on(1)
def test_an_installed_package_runs_outside_the_checkout(route, folder):
    def call(*words):
        subprocess.run([str(word) for word in words], check=True, timeout=300, cwd=folder)

    if route == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    source, site = f"git+{ROOT.as_uri()}", folder / "site"
    if route == "wheel":
        ignored = shutil.ignore_patterns(".*", "build", "results", "*.egg-info")
        shutil.copytree(ROOT, folder / "source", ignore=ignored)
        call(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "./source")
        (source,) = folder.glob("fracpar-*.whl")
    call(sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, source)
    installed = {path.relative_to(site) for path in site.glob("fracpar/**/*.py")}
    assert route == "git" or installed == {
        path.relative_to(ROOT) for path in ROOT.glob("fracpar/**/*.py")
    }
    program = "env", f"PYTHONPATH={site}", sys.executable, "-v", site / "bin/fracpar"
    code, output = fracpar("run", DEMOS / "reaction-diffusion.toml", program=program, cwd=folder)
    assert code == 0
    assert str(site / "fracpar/adapt") in output and str(ROOT / "fracpar") + "/" not in output
    assert summary(folder / "results/reaction-diffusion")["status"] == "finished"
