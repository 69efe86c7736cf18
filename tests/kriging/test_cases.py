"""[observations] from the command: its files, its pictures, restarts and refusals."""

import csv
import sys

import numpy as np
import pytest
from command import ROOT, fracpar, in_process, summary, write_case
from dense_kriging import errors, made_up, matern, process
from firedrake import COMM_SELF, COMM_WORLD, CheckpointFile, PointEvaluator
from output_checks import check_picture, written

from fracpar.parallel.failures import on_root

FIELD = {"smoothness": 1.5, "range": 300.0, "variance": 2.0}
RNG = np.random.default_rng(0)
PLACES, TARGETS = (
    5e5 + RNG.uniform(0, 1000, (30, 1)).round(1),
    5e5 + np.array([[20.5], [480], [999]]),
)
NOISES = RNG.uniform(0.1, 0.3, 30).round(2)
VALUES = made_up(PLACES, RNG, mean=10, noise=NOISES, **FIELD).round(3)
CASE = """
[problem]
equation = "matern"
smoothness = 1.5
range = 300
variance = 2
samples = 2

[observations]
file = "wells.csv"
coordinates = ["east"]
value = "head"
noise = "error"
predict = "targets.csv"
"""


def put(folder, name, text, encoding="utf-8"):
    on_root(COMM_WORLD, lambda: (folder / name).write_text(text, encoding=encoding))


@pytest.fixture
def case(folder):
    rows = np.column_stack([PLACES, VALUES, NOISES]).tolist()
    put(folder, "wells.csv", "east,head,error\n" + "".join(f"{x},{y},{e}\n" for x, y, e in rows))
    put(folder, "targets.csv", "east,name\n500020.5,=1+1\n500480,b\n,c\n500999,d\n")
    return write_case(folder, CASE)


def run(case, *settings, name="out", flags=()):
    words = (f"--set={each}" for each in settings)
    return in_process("run", case, "-o", case.parent / name, *words, *flags)


def predictions(output):
    with (output / "predictions.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def columns(output):
    rows = [row for row in predictions(output) if row["mean"]]
    return np.array([[float(row[name]) for row in rows] for name in ("mean", "std")])


@pytest.mark.parallel([1, 2])
def test_the_files_of_a_run(case, folder):
    assert run(case, "output.probes=[500480]", "output.vtk=true") == 0
    output = folder / "out"
    dense, result = process(PLACES, VALUES, noise=NOISES, **FIELD), summary(output)
    exact = dense.predict(matern(PLACES, TARGETS, **FIELD), FIELD["variance"])
    assert max(errors(*columns(output), *exact)) < 0.03
    assert [row["name"] for row in predictions(output)] == ["'=1+1", "b", "c", "d"]
    assert predictions(output)[2]["mean"] == predictions(output)[2]["std"] == ""
    found = {"mean": dense.mean, "log_likelihood": dense.log_likelihood}
    assert result["fit"].pop("noise") is None
    assert result["fit"] == pytest.approx(FIELD | found, rel=5e-3)
    assert list(result["posterior"]["probes"][0].values()) == columns(output)[:, 1].tolist()
    assert result["observations"] == {"used": 30, "skipped": 0} and result["not_covered"] == []
    assert len(written(output)) == 2 and (output / "vtk/std.pvd").exists()
    with CheckpointFile(str(output / "solution.h5"), "r", comm=COMM_SELF) as file:
        mesh = file.load_mesh("mesh")
        maps = [file.load_function(mesh, name) for name in ("mean", "std")]
    assert max(errors(*map(PointEvaluator(mesh, TARGETS).evaluate, maps), *exact)) < 0.04
    assert in_process("plot", output) == 0
    assert {path.stem for path in output.glob("*.png")} == {"mean", "std", "solution", "mesh"}
    check_picture(output / "mean.png")


def test_a_spreadsheets_file_gives_the_same_and_its_gaps_are_counted(case, folder):
    assert run(case, name="clean") == 0
    lines = (folder / "wells.csv").read_text().replace(",", ";").replace(".", ",").splitlines()
    rows = ["Brunnen, März", "", lines[0].upper(), *lines[:0:-1], ";;", "500100;;0,1", "NA;3;0,1"]
    put(folder, "wells.csv", "\r\n".join(rows), "utf-16")
    assert run(case) == 0
    assert columns(folder / "out") == pytest.approx(columns(folder / "clean"), rel=1e-9)
    result = summary(folder / "out")
    assert result["observations"] == {"used": 30, "skipped": 2}
    assert any("row 35, 36" in text for text in result["warnings"])


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_on(3)
def test_a_fit_stops_and_restarts(case, folder):
    fit = ['observations.fit=["range", "variance", "noise"]', "observations.noise=0.2"]
    assert run(case, *fit, name="whole") == 0
    assert run(case, *fit, "checkpoint.wall_time=1e-3") == 75
    assert summary(folder / "out")["status"] == "interrupted"
    assert run(case, *fit, "observations.mean=3", flags=["--restart"]) == 2
    assert run(case, *fit, flags=["--restart"]) == 0
    assert summary(folder / "out")["fit"] == pytest.approx(summary(folder / "whole")["fit"])
    put(folder, "wells.csv", (folder / "wells.csv").read_text() + "500100,3,1\n")
    assert run(case, *fit, flags=["--restart"]) == 2


def test_a_map_is_a_field_of_the_next_case_and_goes_with_its_results(case, folder):
    put(folder, "wells.csv", "east,head,error\n0.2,3,1e-3\n0.9,3,1e-3\n")
    put(folder, "targets.csv", "east\n0.5\n")
    assert run(case, "mesh.box=[50]", "mesh.degree=2", "problem.range=1") == 0
    following = write_case(
        folder,
        '[mesh]\nbox = [7]\n[fields]\nhead = {file = "out/solution.h5", name = "mean"}\n'
        '[problem]\nequation = "reaction-diffusion"\nepsilon = 1\nsource = "head"\n'
        '[boundary]\nneumann = "all"\n',
    )
    assert run(following, name="next") == 0
    assert summary(folder / "next")["integral"] == pytest.approx(3)
    put(folder, "next/predictions.csv", "the user's own")
    plain = write_case(folder, "[mesh]\nbox = [4]\n[problem]\nexponent = 1\nsource = 1\n")
    for name in ("out", "next"):
        assert run(plain, name=name, flags=["--overwrite"]) == 0
    assert not list((folder / "out").glob("*.csv")) and (folder / "next/predictions.csv").exists()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["mesh.box=[9]", "mesh.size=[500500]"], "wells.csv, row"),
        (["mesh.box=[9, 9]"], "the box is 2D"),
        (["mesh.degree=3"], "takes only refine"),
        (["observations.value=level"], '"level"'),
        (["observations.noise=0,1"], "decimal comma"),
        (["observations.fit=noise"], "the noise is a column"),
        (["observations.fit=mean"], "is not known"),
        (["observations.file=none.csv"], "none.csv"),
        (["observations.predict=out/predictions.csv"], "would replace"),
        (["problem.equation=fractional"], 'needs equation = "matern"'),
        (["problem.range=300 + x"], "add a [mesh]"),
        (["boundary.neumann=all"], "needs a [mesh]"),
        (["solver.preset=direct"], "chooses this itself"),
    ],
)
def test_what_is_refused(settings, message, case, capsys):
    assert run(case, *settings) == 2
    assert COMM_WORLD.rank or message in capsys.readouterr().err


def test_check_describes_the_data(capsys):
    assert in_process("check", ROOT / "demos/wells.toml") == 0
    assert "119 values at 119 places" in capsys.readouterr().out


@pytest.mark.slow
def test_pictures_of_a_solid(case, folder):
    put(folder, "wells.csv", "x,y,z,head\n0,0,0,1\n1,0,0.5,2\n0,1,1,4\n0.5,0.5,0.5,3\n")
    put(folder, "targets.csv", "x,y,z\n1,1,1\n")
    settings = ['observations.coordinates=["x", "y", "z"]', "observations.noise=0.3"]
    assert run(case, *settings, "problem.range=2", "problem.smoothness=0.5") == 0
    assert in_process("plot", folder / "out") == 0
    check_picture(folder / "out/std.png")


@pytest.mark.slow
def test_the_benchmarks(folder):
    def output(script, *words):
        code, text = fracpar(*words, program=(sys.executable, ROOT / "benchmarks" / script))
        assert code == 0, text
        return text.splitlines()[-1]

    assert float(output("kriging.py", "--rows", "1").split("|")[-2]) < 1
    files = folder / "train.csv", folder / "test.csv"
    for path, rows in zip(files, (slice(25), slice(25, None)), strict=True):
        np.savetxt(path, np.column_stack([PLACES, VALUES])[rows], delimiter=",", header="x,y")
    assert float(output("holdout.py", *files).split()[1].rstrip(",")) < VALUES.std()
