"""Case files as people type them: the same case, or a message that names the cause."""

import json
import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

from fracpar.case.keys import KEYS
from fracpar.case.reader import read_case
from fracpar.case.text import MAX_BYTES
from fracpar.errors import InputError

CLEAN = """\
# Température
[mesh]
box = [8, 4]
degree = 2

[parameters]
mu = 1e-2

[problem]
exponent = 0.5
source = "x**2 - exp(-y/mu)"

[boundary]
neumann = [3, 4]

[method]
name = "pseudo-time"
delta = 2.0

[adapt]
tolerance = 0.1

[solver]
ksp_type = "cg"
ksp_rtol = 1e-10

[output]
probes = [[0.5, 0.25]]
vtk = true
"""
CLEAN_SETTINGS = {
    "mesh": {"box": [8, 4], "size": [1.0, 1.0], "layers": 0, "degree": 2},
    "parameters": {"mu": 0.01},
    "problem": {
        "equation": "fractional",
        "exponent": 0.5,
        "source": "x**2 - exp(-y/0.01)",
        "diffusivity": 1.0,
        "reaction": 0.0,
    },
    "boundary": {"neumann": [3, 4], "robin": {}, "dirichlet": {}},
    "method": {"name": "pseudo-time", "steps": 100, "sigma": 0.5, "delta": 2.0},
    "adapt": {
        "goal": "first-step-flux",
        "tolerance": 0.1,
        "layers": True,
        "max_steps": 30,
        "max_unknowns": 2_000_000,
        "flux": "variational",
    },
    "solver": {"ksp_type": "cg", "ksp_rtol": 1e-10},
    "output": {"probes": [[0.5, 0.25]], "vtk": True, "solution": True},
    "checkpoint": {},
}
BOX = "[mesh]\nbox = [4, 4]\n[problem]\n"
FRACTIONAL = BOX + "exponent = 0.5\nsource = 1\n"
REACTION = BOX + 'equation = "reaction-diffusion"\nepsilon = 0.1\nsource = 1\n'
DIFFUSION = BOX + 'equation = "fractional-diffusion"\nexponent = 0.5\ninitial = 1\nend_time = 0.3\n'
MATERN = BOX + 'equation = "Matérn"\nsmoothness = 1\nrange = 0.2\n'


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, *overrides):
        path = tmp_path / "case.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_case(path, overrides)

    return write_and_read


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "cp1252", "utf-16", "utf-32")),
        *(CLEAN.encode(f"utf-{bits}-{order}") for bits in (16, 32) for order in ("le", "be")),
        edited("\n", "\r\n"),
        edited("\n", "\r"),
        edited(" ", "\u00a0"),
        edited("-", "\u2212"),
        edited("0.", "."),
        edited("2.0", "2."),
        edited("true", "True"),
        edited("true", '"yes"'),
        edited("pseudo-time", "Pseudo_Time"),
        edited("[3, 4]", '["4", 3]'),
        edited("[8, 4]", '[8.0, "2^2"]'),
        edited("[0.5, 0.25]", "[0.5,0.25]"),
        edited("x**2", "X²"),
        edited("ksp_type", "-ksp.type"),
        edited("exponent = 0.5", 'exponent = ["50*mu"]'),
        CLEAN.upper().replace("MU =", "mu ="),
        re.sub(r'"(.*)"', r"“\1”", CLEAN),
        re.sub(r"= ([\d.e-]+)\n", r'= " \1"\n', CLEAN),
    ],
    ids=lambda content: "",
)
def test_spellings_give_one_case(read, content):
    settings = read(content).as_dict()
    assert json.dumps(settings, sort_keys=True) == json.dumps(CLEAN_SETTINGS, sort_keys=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "mesh.box: this key is missing"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "not a text file"),
        (b"#" * (MAX_BYTES + 1), "at most 1,000,000 bytes"),
        (edited("[3, 4]", '["côté"]').encode("cp1252"), "line 14 .* not UTF-8"),
        (edited("0.5\n", "0,5\n"), "line 10 .* decimal comma"),
        (edited("0.5\n", '"0,5"\n'), "problem.exponent: .* decimal comma"),
        (edited("0.5\n", "[0,5]\n"), "problem.exponent.* decimal comma"),
        (edited("0.5, 0.25", "0,5, 0,25"), "line 28 .* decimal comma"),
        (edited("0.5, 0.25", "0,5,0,25"), "output.probes.* decimal comma"),
        (edited("0.5, 0.25", "0,05"), "line 28 .* decimal comma"),
        (DIFFUSION + "snapshots = [0,1, 0,2]", "decimal comma"),
        (edited('"pseudo-time"', "pseudo-time"), "line 17 .* in quotes"),
        (edited("[adapt]", "[mesh]"), "once"),
        (edited("[adapt]", "[Mesh]"), "given twice"),
        (edited("degree = 2", "degree = 2\nDegree = 3"), "mesh.degree is given twice"),
        (edited("[adapt]", "[adpat]"), 'Did you mean "adapt"'),
        (edited("[adapt]", "[[adapt]]"), "adapt is a table"),
        (edited("exponent", "exponant"), 'Did you mean "exponent"'),
        (edited("degree", "steps"), "Did you mean method.steps"),
        ("degree = 2\n" + CLEAN, "outside any table. Did you mean mesh.degree"),
        (f"```toml\n{CLEAN}```", "line 1 .* Markdown"),
        ("a = " + "[" * 5000, "nested"),
        ("a." * 5000 + "a = 1", "over 20 parts"),
        (edited("mu = 1e-2", 'mu = "2*b"\nb = "mu"'), "defined by itself"),
        (edited("mu = 1e-2", "mu = 1\nx = 2"), "parameters.x: .* another name"),
        (edited("mu = 1e-2", 'mu = 1\n"a b" = 2'), "not a name"),
        (FRACTIONAL + "[boundary]\nneumann = [1]\nrobin = {1 = 2}", "1 is listed twice"),
        (FRACTIONAL + "[boundary]\nrobin = {1 = 2, 01 = 3}", "1 is listed twice"),
        (FRACTIONAL + "[method]\nsteps = 5\ntolerance = 1e-6", "method.steps: .* Remove one"),
        (FRACTIONAL + '[method]\nname = "rational"\nsteps = 5', "method.steps: .* not apply"),
        (BOX + "exponent = 0.5", "problem.source: this key is missing"),
    ],
    ids=lambda value: value if len(value) < 50 and isinstance(value, str) else "",
)
def test_bad_files(read, content, message):
    with pytest.raises(InputError, match=rf"case\.toml.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "override", "message"),
    [
        (CLEAN, "mesh.box=8", r"\[8, 8\]"),
        (CLEAN, "mesh.box=[8, 0]", "whole number from 1"),
        (CLEAN, "mesh.box=[8, 8", "not valid TOML"),
        (CLEAN, "mesh.size=[1, 2, 3]", "box is 2D"),
        (CLEAN, "mesh.degree=1.5", "whole number from 1 to 8"),
        (CLEAN, "mesh.degree=true", "true is not accepted"),
        (CLEAN, "mesh.file=\udc80.msh", "path of a mesh file"),
        (CLEAN, "mesh.layers=21", "from 0 to 20"),
        (CLEAN, "parameters.muu=1", 'Did you mean "mu"'),
        (CLEAN, "parameters.mu=x", "cannot depend on x"),
        (CLEAN, "problem.exponent=nan", "finite"),
        (CLEAN, "problem.exponent=0", "above 0"),
        (CLEAN, "problem.exponent=[]", "at least one"),
        (CLEAN, "problem.exponent=", "TABLE.KEY=VALUE"),
        (CLEAN, "exponent=1", "Did you mean problem.exponent"),
        (CLEAN, "problem.source=-inf", "finite"),
        (CLEAN, "problem.source=z", "no z direction"),
        (CLEAN, "problem.epsilon=1", "does not apply"),
        (CLEAN, "problem.shift=1", 'needs the method "rational"'),
        (CLEAN, "problem.equation=fractionnal", 'Did you mean "fractional"'),
        (CLEAN, "problem.diffusivity=-1", "positive"),
        (CLEAN, "problem.diffusivity=[1, 2]", "square matrix"),
        (CLEAN, "problem.diffusivity=[[1]]", "square matrix"),
        (CLEAN, "boundary.neumann=[1, 1]", "twice"),
        (CLEAN, "boundary.robin.all=1", "twice"),
        (CLEAN, "boundary.dirichlet=1", "table of tags and values"),
        (CLEAN, "method.sigma=0.4", "at least 0.5"),
        (CLEAN, "method.tolerance=1e-15", "from 1e-14 to 0.1"),
        (CLEAN, "adapt.boundary=[]", "flux goes through"),
        (CLEAN, "solver.presets=direct", 'Did you mean "preset"'),
        (CLEAN, "solver.tolerance=1e-3", "method.tolerance"),
        (CLEAN, "solver.ksp_rtol=0,001", "decimal comma"),
        (CLEAN, "output.probes=[0.5, 0.5]", r"\[\[0.5, 0.5\]\]"),
        (CLEAN, "output.vtk=2", "true or false"),
        (CLEAN, "checkpoint.every=0", "whole number"),
        (CLEAN, "checkpoint.wall_time=1:75", "HH:MM:SS"),
        (CLEAN, "checkpoint.wall_time=00:00:00", "above zero"),
        (FRACTIONAL, "method.delta=1", "does not apply"),
        (FRACTIONAL, "adapt.goal=probe", "output.probes"),
        (FRACTIONAL, "adapt.goal=first-step-flux", "pseudo-time"),
        (FRACTIONAL, "adapt.flux=gradient", "flux goals"),
        (REACTION, "problem.exponent=0.5", "does not apply"),
        (REACTION, "method.steps=5", 'only the equation "fractional"'),
        (DIFFUSION, "problem.exponent=[0.1, 0.2]", "Give a number"),
        (DIFFUSION, "problem.time_steps=5", "no time step is needed"),
        (DIFFUSION, "problem.snapshots=[0.4]", "from 0 to end_time"),
        (DIFFUSION, "problem.reaction=u^2", "go into the source"),
        (MATERN, "problem.source=1", "does not apply"),
        (MATERN, f"problem.seed={2**63}", "whole number"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_bad_values(read, content, override, message):
    key = re.escape(override.partition("=")[0].removesuffix(".all"))
    with pytest.raises(InputError, match=rf"case\.toml: (?=.*{key}).*{message}"):
        read(content, override)


@pytest.mark.parametrize(
    ("content", "override", "message"),
    [
        (CLEAN, "problem.exponent=[0.1, 1.2]", "adapt.goal: .* below 1"),
        (FRACTIONAL, "mesh.degree=Auto", r"mesh.degree .* Add \[adapt\]"),
        (FRACTIONAL, "mesh.cell_size=0.1", "mesh.cell_size .* CAD"),
        (CLEAN, "problem.exponent=1.5", "adapt.goal: .* below 1"),
        (FRACTIONAL, "adapt.goal=l2", "adapt.tolerance: .* missing"),
        (DIFFUSION, "problem.time_tolerance=1", "a relative error below 1"),
        (MATERN, "adapt.tolerance=1", "adapt: .* cannot be adapted"),
        (MATERN, "boundary.dirichlet.1=2", "boundary.dirichlet: .* value 0"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_keys_that_conflict(read, content, override, message):
    with pytest.raises(InputError, match=message):
        read(content, override)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="absent.toml: there is no such"):
        read_case(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="this is a folder"):
        read_case(tmp_path)


def test_parameters_in_any_order_and_alphabet(read):
    case = read(FRACTIONAL + '[parameters]\nΛ = "2*λ"\nλ = "Top*pi^2"\nTop = 1', "parameters.top=2")
    assert case.parameters == {"Λ": 4 * math.pi**2, "λ": 2 * math.pi**2, "Top": 2}


def test_a_setting_keeps_single_letters_apart(read):
    text = FRACTIONAL + 'diffusivity = "k"\n[parameters]\nk = 1'
    problem = read(text, "parameters.K=5", "problem.reaction=K").problem
    assert (problem.diffusivity.constant, problem.reaction.constant) == (1, 5)


def test_regions_and_boundary_parts(read):
    case = read(
        FRACTIONAL + 'diffusivity = {Steel = 50, 2 = [[1,0],[0,"1 + x"]]}\n'
        '[boundary]\nneumann = "Côté #1"\ndirichlet = [1, "inlet"]',
        "problem.diffusivity.steel=2",
        "boundary.dirichlet.inlet=y",
    )
    assert set(case.problem.diffusivity) == {"Steel", 2}
    assert case.as_dict()["problem"]["diffusivity"] == {"Steel": 2, "2": [[1, 0], [0, "1 + x"]]}
    assert case.boundary.neumann == ("Côté #1",)
    assert {tag: e.canonical for tag, e in case.boundary.dirichlet.items()} == {
        1: "0",
        "inlet": "y",
    }
    assert read(FRACTIONAL, "boundary.neumann=ALL").boundary.neumann == "all"
    assert list(read(FRACTIONAL, "boundary.robin.All=2").boundary.robin) == ["all"]


@pytest.mark.parametrize("typed", ['"grids/new.msh"', r'"grids\new.msh"', r'"grids\\new.msh"'])
def test_mesh_file_is_relative_to_the_case(read, tmp_path, typed):
    case = read(FRACTIONAL.replace("box = [4, 4]", f"file = {typed}"))
    assert case.mesh.file == tmp_path / "grids" / "new.msh"
    assert case.as_dict()["mesh"] == {"file": "grids/new.msh", "degree": 1}


def test_overrides_displace_what_they_exclude(read):
    assert read(CLEAN, "mesh.file=a.msh").mesh.box is None
    assert read(edited("box = [8, 4]", 'file = "a.msh"'), "mesh.box=[2,2]").mesh.file is None
    uniform = FRACTIONAL + "[method]\nsteps = 5\nsigma = 1"
    graded = read(uniform, "method.tolerance=1e-6").as_dict()["method"]
    assert graded == {"name": "pseudo-time", "tolerance": 1e-6}
    rational = read(uniform, "method.name=rational").as_dict()["method"]
    assert rational == {"name": "rational", "tolerance": 1e-8}
    stepped = 'mesh = {box = [4]}\n[problem]\nequation = "fractional-diffusion"\nexponent = 0.5\n'
    stepped += 'initial = 1\nend_time = 1\nsource = "t"\n'
    chosen = read(stepped + "time_steps = 4", "problem.time_tolerance=0.1").problem
    assert (chosen.time_steps, chosen.time_tolerance) == (None, 0.1)
    given = read(stepped + "time_tolerance = 0.1", "problem.time_steps=4").problem
    assert (given.time_steps, given.time_tolerance) == (4, None)
    solver = read(CLEAN, "solver.ksp.type=minres", "Solver.Preset=Direct").solver
    assert (solver.preset, solver.options) == ("direct", {"ksp_type": "minres", "ksp_rtol": 1e-10})


def test_each_equation(read):
    assert read(FRACTIONAL, "problem.exponent=[0.9, 0.1]").problem.exponent == (0.9, 0.1)
    assert read(FRACTIONAL, "adapt.tolerance=1").adapt.goal == "integral"
    assert read(REACTION, "adapt.tolerance=1").adapt.goal == "flux"
    diffusion = read(DIFFUSION, 'problem.snapshots=["3*0.1", 0.1, 0]').problem
    assert (diffusion.snapshots, diffusion.source.constant) == ((0, 0.1, 0.3), 0)
    assert read(DIFFUSION, "problem.source=u - u³", "problem.time-steps=7").problem.time_steps == 7
    assert read(MATERN, f'problem.seed="{2**63 - 1}"').as_dict()["problem"] == {
        "equation": "matern",
        "smoothness": 1,
        "range": 0.2,
        "variance": 1,
        "uniform_variance": False,
        "diffusivity": 1,
        "samples": 1,
        "seed": 2**63 - 1,
    }
    line = read(FRACTIONAL, "mesh.box=[4]", "output.probes=[0.1, [0.2]]")
    assert line.output.probes == ((0.1,), (0.2,))


@pytest.mark.parametrize(
    ("typed", "seconds"),
    [
        ("90", 90),
        ('"90"', 90),
        ("01:02:03", 3723),
        ('"48:00:00"', 172800),
        ('"1-02:00:30"', 93630),
        ('"1-12"', 129600),
        ('"3600-300"', 3300),
        ('"30:05"', 1805),
        ('"90s"', 90),
        ('"30 min"', 1800),
        ('"1.5H"', 5400),
        ('"1h30m"', 5400),
    ],
)
def test_wall_time(read, typed, seconds):
    assert read(f"{CLEAN}[checkpoint]\nwall_time = {typed}").checkpoint.wall_time == seconds


def test_reading_loads_no_solver_library(tmp_path):
    (tmp_path / "case.toml").write_text(CLEAN, encoding="utf-8")
    script = (
        "import sys; from fracpar.case.reader import read_case; read_case(sys.argv[1]); "
        "print(sorted({'firedrake', 'mpi4py', 'petsc4py', 'ufl'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, tmp_path / "case.toml"]
    assert subprocess.check_output(command, text=True, timeout=60).strip() == "[]"


def test_manual_has_every_key_and_valid_examples(read):
    manual = (Path(__file__).parents[2] / "docs" / "case-file.md").read_text(encoding="utf-8")
    assert [key for keys in KEYS.values() for key in keys if f"| `{key}` |" not in manual] == []
    blocks = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    cases = [read(block) for block in blocks if "[mesh]" in block and "[problem]" in block]
    assert len({case.problem.equation for case in cases}) == 4
