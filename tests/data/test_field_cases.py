"""[fields] in case files, against the same cases with a formula."""

import subprocess
import sys

import numpy as np
import pytest
from command import finish, in_process, start, summary, write_case
from field_files import COMM, lattice_mesh, write_csv, write_data
from pytest import approx

from fracpar.case.reader import read_case
from fracpar.errors import InputError

FIELDS = '[fields]\nrock = {file = "a.vtu", name = "v"}\n'
BOX = "[mesh]\nbox = [4, 4]\ndegree = 2\n"
STEADY = BOX + '[problem]\nexponent = 0.5\nsource = "rock"\n'
USES = {
    "source and coefficients": """[problem]
        exponent = 0.5
        source = "exp(rock)"
        diffusivity = [["rock", 0.1], [0.1, "2*rock"]]
        reaction = "rock"
        [boundary]
        robin = {1 = "rock"}
        dirichlet = {3 = "rock"}""",
    "in time": """[problem]
        equation = "fractional-diffusion"
        exponent = 0.5
        initial = "rock"
        source = "rock*(t - u)"
        end_time = 0.1
        time_steps = 3""",
    "matern": """[problem]
        equation = "matern"
        smoothness = 1
        range = "rock"
        variance = "rock^2"
        samples = 2""",
}


def kinked(x, y):
    return 1 + abs(x - 0.5) + y


def run(folder, text, *more, code=0):
    assert in_process("run", write_case(folder, text), "-o", folder / "out", *more) == code
    return summary(folder / "out") if code != 2 else None


def numbers(found):
    return found["integral"], found["l2_norm"]


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("use", USES)
def test_a_field_gives_what_its_formula_gives(folder, use):
    write_data(folder / "a.vtu", "triangle", *lattice_mesh("triangle", 6, 5), nodal=kinked)
    found = run(folder, BOX + FIELDS + USES[use])
    assert found["case"]["fields"] == {"rock": {"file": "a.vtu", "name": "v"}}
    formula = run(folder, BOX + USES[use].replace("rock", "(1 + abs(x - 0.5) + y)"), "--overwrite")
    assert "fields" not in formula["case"]
    assert numbers(found) == approx(numbers(formula), rel=2e-6)
    assert found["warnings"] == formula["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("mesh", ["", "refine = 1\nlayers = 3\n", 'periodic = ["y"]\n'])
def test_a_source_in_time_keeps_jumps_that_cut_cells(folder, mesh):
    grid = "quad", *lattice_mesh("quad", [0, 0.3, 1], [0, 0.6, 1])
    write_data(folder / "a.vtu", *grid, cellwise=lambda x, y: 1.0 + (x < 0.3) * (y > 0.6))
    found = run(folder, BOX + mesh + FIELDS + USES["in time"])
    formula = USES["in time"].replace("rock", "(2 if x < 0.3 and y > 0.6 else 1)")
    assert numbers(found) == approx(
        numbers(run(folder, BOX + mesh + formula, "--overwrite")), rel=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("use", ["source and coefficients", "matern"])
@pytest.mark.parametrize("how", ["nodal", "cellwise"])
def test_results_do_not_depend_on_the_ranks(folder, use, how):
    grid = "triangle", *lattice_mesh("triangle", 8, 6, jitter=0.02 * (how == "nodal"))
    write_data(folder / "a.vtu", *grid, **{how: lambda x, y: 2 + np.sin(9 * x * y)})
    alone = run(folder, BOX + FIELDS + USES[use])
    for ranks, groups in [(3, 1), (4, 2)]:
        words = "run", folder / "case.toml", "-o", folder / str(ranks), "--groups", groups
        code, output = finish(start(*words, ranks=ranks, program=(sys.executable, "-m", "fracpar")))
        assert code == 0, output
        assert numbers(summary(folder / str(ranks))) == approx(numbers(alone), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_regions_and_an_earlier_run(folder):
    points, cells = lattice_mesh("triangle", 4, 4, jitter=0.05)
    write_data(folder / "a.vtu", "triangle", points, cells, cellwise=lambda x, y: 1 + (x > y))
    start = '[mesh]\nfile = "a.vtu"\ndegree = 2\n[problem]\n'
    whole = run(folder, start + "exponent = 1\nsource = 1\ndiffusivity = {1 = 1, 2 = 6}")
    run(
        folder,
        start + 'exponent = 0.4\nsource = 1\ndiffusivity = {1 = "rock", 2 = "3*rock"}\n' + FIELDS,
        "--overwrite",
    )
    rest = (
        start
        + 'exponent = 0.6\nsource = "before"\ndiffusivity = {1 = 1, 2 = 6}\n'
        + '[fields]\nbefore.file = "out/solution.h5"'
    )
    run(folder, rest, "--overwrite", code=2)  # it would replace its own input
    assert in_process("run", folder / "case.toml", "-o", folder / "second") == 0
    assert numbers(summary(folder / "second")) == approx(numbers(whole), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_a_restart_knows_the_data_by_their_values(folder, capfd):
    def write(name, top):
        write_csv(folder / name, "x,v", [0, 0.3, 1], [0, top, 0])

    case = '[mesh]\nbox = [4]\n[fields]\nf = {file = "a.csv", name = "v"}\n'
    case += '[problem]\nexponent = 1\nsource = "f"\n[adapt]\ntolerance = 1e-4\nmax_steps = 1\n'
    write("a.csv", 1)
    assert in_process("check", write_case(folder, case)) == 0
    run(folder, case, code=3)
    write("a.csv", 1.001)
    run(folder, case, "--restart", code=2)
    assert COMM.rank or "fields.f.file (its contents)" in "".join(capfd.readouterr())
    write("b.csv", 1)
    found = run(
        folder, case, "--restart", "--set", "fields.f.file=b.csv", "--set", "adapt.max_steps=30"
    )
    assert found["integral"] == approx((1 + 0.3 * 0.7) / 24, abs=1e-4)


@pytest.mark.slow
def test_a_variance_that_the_nodes_miss(folder):
    write_csv(folder / "a.csv", "x,v", [0, 0.3, 0.31, 0.32, 1], [1, 1, 100, 1, 1])
    case = '[mesh]\nbox = [8]\n[fields]\nv = {file = "a.csv", name = "v"}\n'
    found = run(
        folder, case + '[problem]\nequation = "matern"\nsmoothness = 1\nrange = 2\nvariance = "v"'
    )
    assert any("50 % of problem.variance" in text for text in found["warnings"])


def test_a_source_from_a_table_and_its_fingerprint(folder):
    case = '[mesh]\nbox = [4]\n[fields]\nf = {file = "a.csv", name = "v"}\n'
    case += '[problem]\nexponent = 1\nsource = "f"\n[output]\nprobes = [0.5]\n'
    write_csv(folder / "a.csv", "x,v", [0, 0.3, 1], [0, 0.7, 0])
    # With f the Green's function of 0.3 over 0.3, u is a cubic beyond that point.
    assert run(folder, case)["probes"] == approx([0.5 * (1 - 0.3**2 - 0.5**2) / 6], rel=1e-8)
    run(folder, case, "--restart")
    run(folder, case, "--restart", "--set", "fields.f.fill=0", code=2)


def test_keys_as_people_type_them(tmp_path):
    text = '[parameters]\nc = 2\n[Fields.Rock]\nFile = "data\\new.csv"\nNAME = "k"\nfill = "c/4"\n'
    case = read_case(write_case(tmp_path, text + STEADY), ["fields.rock.coordinates=east"])
    settings = case.as_dict()
    assert settings["problem"]["source"] == "Rock"
    assert settings["fields"] == {
        "Rock": {"coordinates": ["east"], "file": "data/new.csv", "fill": 0.5, "name": "k"}
    }
    code = "import sys; from fracpar.case.reader import read_case; read_case(sys.argv[1])\n"
    code += "assert not {'firedrake', 'mpi4py'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code, case.path], check=True)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fields.rock=a.vtu", "Give a table, such as"),
        ("fields.rock.nmae=v", 'Did you mean "name"'),
        ("fields.rock.fill=neerest", 'Give a number, or "nearest"'),
        ("fields.rock.index=-1", "fields.rock.index"),
        ("fields.rok.file=b.vtu", 'no such field.*Did you mean "rock"'),
        ("fields.x.file=b.vtu", "has a meaning in expressions"),
        ("fields.other.name=v", "fields.other.file: this key is missing"),
        ("parameters.rock=1", "defined twice"),
        ("parameters.a=2*rock", "cannot depend on rock"),
        ("problem.exponent=rock", "cannot depend on rock"),
    ],
)
def test_refused_keys(tmp_path, setting, message):
    with pytest.raises(InputError, match=message):
        read_case(write_case(tmp_path, FIELDS + STEADY), [setting])
