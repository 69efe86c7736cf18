"""Each equation on periodic meshes, by case file and across numbers of ranks."""

import firedrake as fd
import numpy as np
import pytest
from command import in_process, summary, write_case
from dense import Eigen
from gmsh_files import meshed
from mpi4py import MPI
from output_checks import check_picture, check_vtk, written
from periodic_shapes import CHANNEL

from fracpar import (
    Checkpoint,
    EllipticOperator,
    FracparWarning,
    FractionalSolver,
    Interrupted,
    MaternSampler,
    box_mesh,
)
from fracpar.fem.numbering import Numbering
from fracpar.fem.points import pairing, point_functional
from fracpar.parallel.failures import on_root

WORLD = MPI.COMM_WORLD
WAVE, RATE = "cos(2*pi*x - 1)*sin(pi*y)", 5 * np.pi**2
EQUATIONS = {  # with the factor by which each multiplies the wave
    "fractional": (f'exponent = 0.3, source = "{WAVE}"', RATE**-0.3),
    "reaction-diffusion": (f'epsilon = 0.01, source = "{WAVE}"', 1 / (1 + 0.01 * RATE)),
    "fractional-diffusion": (
        f'exponent = 0.5, initial = "{WAVE}", end_time = 0.1',
        np.exp(-0.1 * RATE**0.5),
    ),
}
BOX = 'box = [6, 4], periodic = ["x"]'
FILE = 'file = "mesh.msh", periodic = true'


def case_of(folder, mesh, equation="fractional"):
    if "mesh.msh" in mesh:
        meshed(folder, CHANNEL, MeshSizeMin=0.2, MeshSizeMax=0.2)
    return write_case(
        folder,
        f"mesh = {{{mesh}, degree = 3}}\n"
        f'problem = {{equation = "{equation}", {EQUATIONS[equation][0]}}}\n'
        "output = {probes = [[0, 0.4], [1, 0.4]]}",
    )


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("equation", "mesh"), list(zip(EQUATIONS, [FILE, BOX, BOX], strict=True)))
def test_a_fourier_mode(folder, equation, mesh):
    assert in_process("run", case_of(folder, mesh, equation), "-o", folder / "out") == 0
    result = summary(folder / "out")
    left, right = (result.get("fields") or [result])[-1]["probes"]
    exact = EQUATIONS[equation][1] * np.cos(1) * np.sin(0.4 * np.pi)
    assert left == pytest.approx(exact, rel=3e-3) and right == pytest.approx(left, rel=1e-12)
    assert result["warnings"] == []


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_on(1)
def test_stored_fields_and_pictures(folder):
    case, out = case_of(folder, BOX), folder / "out"
    settings = ["--set", "output.vtk=true", "--set", "mesh.degree=2"]
    assert in_process("run", case, "-o", out, *settings) == 0
    fields = written(out)
    on_root(WORLD, lambda: check_vtk(out, fields))
    assert in_process("plot", out) == 0
    for name in ("solution", "profile", "mesh"):
        check_picture(out / f"{name}.png")


@pytest.mark.parametrize(
    ("mesh", "settings", "cause"),
    [
        ('file = "mesh.msh"', [], "Set mesh.periodic = true"),
        (FILE, ["boundary.neumann=Left"], '"Left" is a periodic side'),
        (FILE, ["mesh.periodic=x"], "the file says which"),
        (FILE, ["mesh.layers=2"], "cannot be cut into a periodic mesh"),
        (BOX, ["boundary.dirichlet.2=1"], "2 is a periodic side"),
        (BOX, ["mesh.corner_layers=2"], "cannot be cut into a periodic mesh"),
        (BOX, ["adapt.tolerance=0.1"], "a periodic mesh cannot be adapted"),
        (BOX, ["mesh.periodic=z"], '"z" is not known'),
        (BOX, ["mesh.periodic=both"], "Or list directions"),
        (BOX, ["mesh.box=[2, 4]"], "at least 3 cells"),
        (BOX, ["mesh.periodic=true", "problem.source=1"], "mean"),
    ],
)
def test_refusals_name_the_cause(folder, capsys, mesh, settings, cause):
    flags = [word for setting in settings for word in ("--set", setting)]
    assert in_process("check", case_of(folder, mesh), *flags) == 2
    assert cause in capsys.readouterr().err


def test_check_lists_the_joined_sides(folder, capsys):
    assert in_process("check", case_of(folder, FILE)) == 0
    listed = capsys.readouterr().out
    assert 'joined sides "left" (1), "right" (2)' in listed and '"walls" (3) dirichlet' in listed


@pytest.mark.parallel([1, 3])
def test_a_torus_with_a_source_that_jumps_inside_cells_and_at_the_seam():
    V = fd.FunctionSpace(box_mesh([4, 4], periodic=True), "CG", 2)
    x = fd.SpatialCoordinate(V.mesh())[0]
    sawtooth = FractionalSolver(EllipticOperator(V), 0.4).solve(x - 0.5)
    eigen = Eigen(V)
    exact = eigen.apply(lambda a: np.where(a > 1, abs(a), np.inf) ** -0.4, x - 0.5)
    assert eigen.error(sawtooth, exact) < 1e-7
    step = FractionalSolver(EllipticOperator(V), 0.4, shift=2).solve(fd.conditional(x > 0.9, 1, 0))
    assert fd.assemble(step * fd.dx) == pytest.approx(0.05, rel=1e-6)


MESHES = {
    "box": lambda comm: box_mesh([5, 4], periodic=["x"], comm=comm),
    "interval": lambda comm: fd.PeriodicUnitIntervalMesh(7, comm=comm),
    "triangles": lambda comm: fd.PeriodicUnitSquareMesh(5, 3, comm=comm),
    "quadrilaterals": lambda comm: fd.PeriodicUnitSquareMesh(5, 3, quadrilateral=True, comm=comm),
    "tetrahedra": lambda comm: fd.PeriodicUnitCubeMesh(3, 3, 3, comm=comm),
}


def numbers_of(u):
    V = u.function_space()
    on_seam = point_functional(V, [0] * V.mesh().geometric_dimension)
    return [fd.norm(u), pairing(on_seam, u)]


@pytest.mark.parallel(3)
@pytest.mark.parametrize("kind", MESHES)
def test_nodes_have_the_same_names_on_any_ranks(kind):
    meshes = [MESHES[kind](comm) for comm in (WORLD, fd.COMM_SELF)]
    for degree in (2, 3):
        assert len({Numbering(fd.FunctionSpace(on, "CG", degree)).digest for on in meshes}) == 1


@pytest.mark.parallel(3)
@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
@pytest.mark.parametrize("kind", ["box", "tetrahedra"])
def test_samples_continue_on_other_ranks(folder, kind):
    def draw(comm, **options):
        V = fd.FunctionSpace(MESHES[kind](comm), "CG", 2)
        variance = 1 + fd.SpatialCoordinate(V.mesh())[0]  # not periodic
        sampler = MaternSampler(V, smoothness=1, range=0.8, variance=variance, tolerance=1e-9)
        return [number for u in sampler.samples(2, **options) for number in numbers_of(u)]

    checkpoint = Checkpoint(folder)
    with pytest.raises(Interrupted):
        draw(WORLD, checkpoint=checkpoint, monitor=lambda *_: checkpoint.request_stop())
    continued = on_root(WORLD, lambda: draw(fd.COMM_SELF, checkpoint=Checkpoint(folder)))
    assert continued == pytest.approx(draw(WORLD), rel=1e-7)


@pytest.mark.parallel([1, 3])
def test_dirichlet_data_that_are_not_periodic_take_the_middle():
    V = fd.FunctionSpace(box_mesh([4, 4], periodic=["x"]), "CG", 2)
    x = fd.SpatialCoordinate(V.mesh())[0]

    def solve(data):
        return FractionalSolver(EllipticOperator(V, bcs=fd.DirichletBC(V, data, 3)), 0.5).solve(0)

    with pytest.warns(FracparWarning, match="not periodic"):
        assert numbers_of(solve(1 + x))[1] == pytest.approx(1.5)
    assert numbers_of(solve(x * (1 - x) + 2))[1] == pytest.approx(2)
