"""The adaptation chooses layers, the degree and the geometry, and its claim stays true."""

from functools import partial

import exact
import gmsh
import numpy as np
import pytest
from command import in_process, summary, write_case
from dense import dirichlet_space
from firedrake import COMM_SELF, COMM_WORLD, DirichletBC, FunctionSpace, UnitDiskMesh, assemble, dx
from gmsh_files import gmsh_running
from output_checks import check_picture
from scipy.special import i0e, i1e, jn_zeros, zeta

from fracpar import (
    Checkpoint,
    EllipticOperator,
    FracparWarning,
    FractionalSolver,
    InputError,
    Interrupted,
    PointValue,
    ReactionDiffusionSolver,
    ToleranceError,
    box_mesh,
    read_mesh,
    solve_adaptively,
)
from fracpar.parallel.failures import on_root


def uniform_source(s, mesh, degree=2):
    V, bc = dirichlet_space(mesh, degree)
    return FractionalSolver(EllipticOperator(V, bcs=bc), s), 1.0


def on_box(s, dimension):
    return exact.fractional(exact.heat(exact.ONE * dimension), s)


def on_disc(s):
    tail = np.pi ** (-2 - 2 * s) * zeta(2 + 2 * s, 2000.75)
    return 4 * np.pi * (np.sum(jn_zeros(0, 2000) ** (-2 - 2 * s)) + tail)


def disc_file(folder):
    def write():
        with gmsh_running():
            gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
            gmsh.model.occ.synchronize()
            gmsh.write(str(folder / "disc.brep"))

    on_root(COMM_WORLD, write)
    return folder / "disc.brep"


def outline(result):
    return [(step.unknowns, step.degree, step.layers) for step in result.steps]


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_each_exponent_of_a_list_meets_the_tolerance_whatever_the_ranks():
    exponents = [0.5, 0.01, 1.0]
    adapt = partial(
        solve_adaptively, partial(uniform_source, exponents), goal="integral", tolerance=1e-4
    )
    result = adapt(box_mesh([2, 2]), degree="auto")
    for s, value, u in zip(exponents, result.value, result.solution, strict=True):
        errors = np.array([value, assemble(u * dx)]) - on_box(s, 2)
        assert abs(errors).max() <= result.error_estimate <= 1e-4
    assert result.steps[-1].layers >= 4 and result.steps[-1].unknowns < 5000
    assert result.geometry_error == 0
    if COMM_WORLD.size > 1:
        alone = adapt(box_mesh([2, 2], comm=COMM_SELF), degree="auto")
        assert outline(alone) == outline(result)
        assert alone.value == pytest.approx(result.value, rel=1e-9)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow_on(1)
def test_nine_digits_on_an_interval_from_only_a_tolerance(seed):
    """The default method is not accurate enough for this, and has to give way."""
    s = 10 ** np.random.default_rng(seed).uniform(-2, 0)
    problem = partial(uniform_source, s)
    result = solve_adaptively(
        problem, box_mesh([2]), goal="integral", tolerance=1e-9, degree="auto"
    )
    series = 8 * np.pi ** (-2 - 2 * s) * (1 - 2 ** (-2 - 2 * s)) * zeta(2 + 2 * s)
    assert abs(assemble(result.solution * dx) - series) <= result.error_estimate <= 1e-9
    assert result.steps[-1].degree > result.steps[0].degree


@pytest.mark.slow
def test_layers_beat_isotropic_cells_in_3d():
    adapt = partial(solve_adaptively, partial(uniform_source, 0.1), goal="integral", tolerance=3e-2)
    result = adapt(box_mesh([2, 2, 2]), max_unknowns=10_000)
    assert abs(assemble(result.solution * dx) - on_box(0.1, 3)) <= result.error_estimate <= 3e-2
    with pytest.raises(ToleranceError, match="max_unknowns") as caught:
        adapt(box_mesh([2, 2, 2]), layers=False, max_unknowns=result.steps[-1].unknowns // 2)
    assert {step.layers for step in caught.value.result.steps} == {0}


@pytest.mark.parallel([1, 2])
def test_a_robin_wall_gets_layers_beside_a_dirichlet_one():
    def problem(mesh, degree):
        V = FunctionSpace(mesh, "CG", degree)
        A = EllipticOperator(V, bcs=DirichletBC(V, 0, 1), robin={2: 1e4})
        return ReactionDiffusionSolver(A, 1e-8), 1.0

    result = solve_adaptively(
        problem, box_mesh([2, 2]), goal=PointValue([1, 0.3]), tolerance=1e-2, degree=2
    )
    assert abs(result.steps[-1].value - 0.5) <= result.error_estimate <= 1e-2
    assert result.steps[-1].unknowns < 5000


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_a_cad_disc_is_met_with_its_geometry_and_restarts(folder):
    case = write_case(
        folder,
        f"""mesh = {{file = "{disc_file(folder).name}", degree = "auto"}}
        problem = {{exponent = 0.1, source = 1}}
        adapt = {{tolerance = 1e-4}}
        output = {{probes = [[0.6, 0.799999]]}}
        checkpoint = {{every = 1}}""",
    )
    assert in_process("run", case, "-o", folder / "whole") == 0
    whole = summary(folder / "whole")
    assert abs(whole["integral"] - on_disc(0.1)) <= whole["goal"]["error_estimate"] <= 1e-4
    assert 0 < whole["geometry_error"] <= 1e-5 and whole["not_covered"] == []
    assert whole["warnings"] == [] and whole["adaptation"][-1]["layers"] >= 4
    assert 0 < whole["probes"][0] < 0.1

    assert in_process("run", case, "-o", folder / "parts", "--set", "adapt.max_steps=1") == 3
    assert in_process("run", case, "-o", folder / "parts", "--restart") == 0
    parts = summary(folder / "parts")
    assert [s["unknowns"] for s in parts["adaptation"]] == [
        s["unknowns"] for s in whole["adaptation"]
    ]
    assert parts["integral"] == pytest.approx(whole["integral"], rel=1e-9)
    assert in_process("plot", folder / "parts") == 0
    check_picture(folder / "parts/mesh.png")


def test_the_flux_of_reaction_diffusion_through_a_circle(folder):
    def problem(mesh, degree):
        V, bc = dirichlet_space(mesh, degree)
        return ReactionDiffusionSolver(EllipticOperator(V, bcs=bc), 1e-6), 1.0

    mesh = read_mesh(disc_file(folder)).mesh
    result = solve_adaptively(problem, mesh, goal="flux", tolerance=1e-5, degree=3)
    flux = 2 * np.pi * 1e-3 * i1e(1e3) / i0e(1e3)
    assert abs(result.steps[-1].value - flux) <= result.error_estimate <= 1e-5


def test_a_polygon_for_a_circle_is_not_passed_off_as_one():
    with pytest.warns(FracparWarning, match="curved shape.*CAD file"):
        result = solve_adaptively(
            partial(uniform_source, 0.1), UnitDiskMesh(1), goal="integral", tolerance=1e-2
        )
    assert 1 <= result.geometry_error / abs(result.value - on_disc(0.1)) <= 20


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_on(1)
def test_a_run_that_is_stopped_at_every_chance_ends_as_one_that_is_not(folder):
    adapt = partial(
        solve_adaptively,
        partial(uniform_source, [0.1, 0.4]),
        box_mesh([3]),
        goal="l2",
        tolerance=1e-4,
    )
    whole, again = adapt(degree="auto"), None
    while again is None:
        checkpoint = Checkpoint(folder)
        checkpoint.request_stop()
        try:
            again = adapt(degree="auto", checkpoint=checkpoint)
        except Interrupted:
            if checkpoint.store.notes("solve") is not None:
                del checkpoint
                again = adapt(degree="auto", checkpoint=Checkpoint(folder))
    assert outline(again) == outline(whole) and len(whole.steps) > 3
    assert again.value == pytest.approx(whole.value, rel=1e-9)
    with pytest.raises(InputError, match="turned off"):
        adapt(degree="auto", layers=False, checkpoint=Checkpoint(folder))


def test_layers_end_where_the_coordinates_do():
    mesh = box_mesh([2])
    mesh.coordinates.dat.data[:] += 1e8
    with pytest.raises(ToleranceError, match="floating point") as caught:
        solve_adaptively(
            partial(uniform_source, 0.01), mesh, goal="integral", tolerance=1e-8, degree="auto"
        )
    result = caught.value.result
    assert abs(result.value - on_box(0.01, 1)) <= result.error_estimate < 1e-4


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"degree": "best"}, "auto"), ({"degree": 0}, "whole"), ({"layers": 8}, "add_layers")],
)
def test_wrong_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        solve_adaptively(uniform_source, box_mesh([2]), goal="l2", tolerance=1, **options)


@pytest.mark.parametrize("s", [0.6, 0.75, 1.5])
@pytest.mark.slow_on(1)
def test_a_flux_from_the_gradient_is_met_or_stops_where_rounding_ends_its_layers(s):
    adapt = partial(
        solve_adaptively, partial(uniform_source, s), box_mesh([4]), goal="flux", degree="auto"
    )
    flux = exact.fractional_flux(exact.heat(exact.ONE), s)
    if s > 0.7:
        result = adapt(tolerance=1e-3)
    else:
        with pytest.raises(ToleranceError, match="floating point") as caught:
            adapt(tolerance=1e-3)
        result = caught.value.result
    assert abs(result.steps[-1].value - flux) <= result.error_estimate
    assert result.steps[-1].unknowns < 2000


@pytest.mark.slow
def test_smaller_steps_are_taken_where_a_large_one_would_pass_the_limit():
    problem, options = partial(uniform_source, 0.3), {"tolerance": 1e-4, "degree": "auto"}
    adapt = partial(solve_adaptively, problem, box_mesh([2, 2]), goal="integral", **options)
    limit = adapt().steps[-1].unknowns - 1
    result = adapt(max_unknowns=limit)
    assert result.steps[-1].unknowns <= limit
    assert abs(result.steps[-1].value - on_box(0.3, 2)) <= result.error_estimate <= 1e-4
