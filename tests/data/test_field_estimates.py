"""A tolerance holds for the field that the file defines, whatever the mesh makes of it.

The data depend on x alone, or are a source, so that u is known by integration.
"""

import numpy as np
import pytest
from field_files import COMM, lattice_mesh, write_csv, write_data
from firedrake import DirichletBC, FunctionSpace, SpatialCoordinate, assemble, dx
from pytest import approx
from scipy.linalg import solve_banded

from fracpar import (
    EllipticOperator,
    FracparWarning,
    FractionalSolver,
    InputError,
    ToleranceError,
    box_mesh,
    read_field,
    solve_adaptively,
)
from fracpar.mesh.coordinates import cell_coordinates

pytestmark = pytest.mark.filterwarnings("ignore::fracpar.errors.FracparWarning")


def adapted(field, role, cells, tolerance, **options):
    """∫u for -div(k grad u) + c u = f, with u = 0 at x = 0 and 1; and whether that is claimed."""

    def problem(mesh, degree):
        space, data = FunctionSpace(mesh, "CG", degree), {"k": 1, "c": 0, "f": 1, "g": 0}
        data[role] = field.on(mesh)
        bcs = [DirichletBC(space, 0, 1), DirichletBC(space, data["g"], 2)]
        operator = EllipticOperator(space, data["k"], reaction=data["c"], bcs=bcs)
        return FractionalSolver(operator, 1), data["f"]

    options = {"goal": "integral", "tolerance": tolerance, "degree": "auto"} | options
    try:
        return solve_adaptively(problem, box_mesh(cells), **options), True
    except ToleranceError as error:
        return error.result, False


def by_differences(role, ticks, function):
    """The same in 1D, on a fine grid that has the data's nodes."""
    count = 2_000_000 if role == "k" else 20_000
    x = np.unique(np.linspace(ticks[:-1], ticks[1:], 2 + count // len(ticks)))
    h, data = np.diff(x), {"k": 1, "c": 0, "f": 1}
    data[role] = function((x[1:] + x[:-1]) / 2)
    if role == "k":  # the flux is linear
        middles, weights = (x[1:] + x[:-1]) / 2, h / data["k"]
        return weights @ (middles - weights @ middles / weights.sum()) ** 2
    k, c, f = data["k"] / h, data["c"] * h / 2, data["f"] * h / 2
    bands = [np.r_[0, -k[1:-1]], (k + c)[1:] + (k + c)[:-1], np.r_[-k[1:-1], 0]]
    return solve_banded((1, 1), bands, f[1:] + f[:-1]) @ (h[1:] + h[:-1]) / 2


def random_profile(seed):
    """Of low or high contrast, smooth or noisy, with a narrow feature or without."""
    random = np.random.default_rng(seed)
    ticks = np.linspace(0, 1, random.choice([4, 12, 40, 150]))
    ticks[1:-1] += random.uniform(-0.3, 0.3, len(ticks) - 2) * ticks[1]
    shape = random.normal(size=len(ticks)) if random.random() < 0.4 else np.sin(7 * ticks + seed)
    logs = random.choice([0.01, 0.3, 1.5]) * shape
    if random.random() < 0.4:
        place = random.integers(1, len(ticks) - 1)
        ticks = np.insert(ticks, place + 1, ticks[place] + np.array([1e-4, 2e-4]))
        logs = np.insert(logs, place + 1, logs[place] + np.array([random.choice([-7, 7]), 0]))
    return ticks, np.exp(logs), random


@pytest.mark.parametrize(
    "seed", [60, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(24))]
)
def test_no_false_claim_for_random_data(folder, seed):
    ticks, values, random = random_profile(seed)
    role, is_nodal, dimension = "kcf"[seed % 3], seed // 3 % 2, 1 + (seed // 6 % 4 == 3)
    values *= 20 if role == "c" else 1

    def function(x, y=None):
        return np.interp(x, ticks, values) if is_nodal else values[np.searchsorted(ticks, x) - 1]

    kind = ["line", "triangle"][dimension - 1]
    grid = kind, *lattice_mesh(kind, *[ticks, 2][:dimension])
    path = write_data(folder / "a.vtu", *grid, **{"nodal" if is_nodal else "cellwise": function})
    exact, cells = by_differences(role, ticks, function), [int(random.integers(2, 6))] * dimension
    tolerance = exact * 10 ** random.uniform(-5 + dimension, -2)
    result, is_claimed = adapted(read_field(path, "v"), role, cells, tolerance, max_unknowns=5000)
    assert abs(result.value - exact) <= result.error_estimate + 1e-7 * exact
    assert is_claimed or len(ticks) > 100 or dimension == 2


@pytest.mark.slow
@pytest.mark.parallel([1, 3])
def test_a_source_in_one_tiny_cell_of_the_data(folder):
    grid = "quad", *lattice_mesh("quad", [0, 0.37, 0.371, 1], [0, 0.61, 0.611, 1])
    path = write_data(folder / "a.vtu", *grid, cellwise=lambda x, y: 1e6 * (np.r_[:9] == 4))
    result, is_claimed = adapted(read_field(path, "v"), "f", [2, 2], 1e-4)
    assert is_claimed and result.value == approx(0.3705 * 0.6295 / 2 - 1e-6 / 24, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parallel([1, 3])
def test_the_mesh_follows_the_border_of_two_materials(folder):
    def k(x, y=None):
        return np.where(x > 0.37, 100.0, 1.0)

    path = write_data(folder / "a.vtu", "triangle", *lattice_mesh("triangle", 100, 9), cellwise=k)
    result, is_claimed = adapted(read_field(path, "v"), "k", [4, 4], 1e-7, max_unknowns=3000)
    exact = by_differences("k", np.array([0, 0.37, 1]), k)
    assert is_claimed and result.value == approx(exact, abs=1e-9)


@pytest.mark.slow
def test_a_barrier_that_the_mesh_cannot_resolve_is_not_claimed(folder):
    ticks, values = np.array([0, 0.37, 0.3701, 1]), np.array([1, 1e-4, 1])
    path = write_data(
        folder / "a.vtu", "quad", *lattice_mesh("quad", ticks, 1), cellwise=lambda *_: values
    )
    result, is_claimed = adapted(read_field(path, "v"), "k", [3, 3], 1e-4, max_steps=2)
    exact = by_differences("k", ticks, lambda x: values[np.searchsorted(ticks, x) - 1])
    assert not is_claimed and 1e-3 < abs(result.value - exact) <= result.error_estimate


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_a_spike_in_dirichlet_data(folder):
    """With insulated sides, ∫u is 1/12 and half the integral of the data."""
    ys, values = np.array([0, 0.61, 0.62, 0.63, 1]), np.array([0, 0, 5, 0, 0])
    path = write_csv(
        folder / "a.csv", "x,y,v", np.repeat([0, 1], 5), np.tile(ys, 2), np.tile(values, 2)
    )
    result, is_claimed = adapted(read_field(path, "v"), "g", [2, 2], 2e-3)
    assert is_claimed and abs(result.value - 1 / 12 - 0.025) <= result.error_estimate


def test_what_a_given_mesh_loses_is_named(folder):
    space, grid = FunctionSpace(box_mesh([4]), "CG", 3), ("line", *lattice_mesh("line", 100))

    def solve(values):
        path = write_data(folder / "a.vtu", *grid, cellwise=lambda x: values)
        k = read_field(path, "v").on(space.mesh())
        operator = EllipticOperator(space, k, bcs=DirichletBC(space, 0, "on_boundary"))
        return FractionalSolver(operator, 1).solve(1)

    with pytest.warns(FracparWarning, match="The mesh misses about"):
        solve(1 + 0.3 * np.random.default_rng(0).uniform(-1, 1, 100))
    with pytest.raises(InputError, match="reaches 0 between the nodes"):
        solve(1.0 * (np.arange(100) != 30))


@pytest.mark.slow
def test_node_data_of_a_formula_converge_at_second_order(folder):
    space, errors = FunctionSpace(box_mesh([7, 7]), "CG", 2), []
    x, y = SpatialCoordinate(space.mesh())
    operator = EllipticOperator(space, bcs=DirichletBC(space, 0, "on_boundary"))
    solver = FractionalSolver(operator, 0.5)
    exact = assemble(solver.solve(x**3 + y**2) * dx)
    for count in (10, 20):
        grid = "triangle", *lattice_mesh("triangle", count, count)
        path = write_data(folder / "a.vtu", *grid, nodal=lambda x, y: x**3 + y**2)
        errors.append(assemble(solver.solve(read_field(path, "v").on(space.mesh())) * dx) - exact)
    assert errors[0] / errors[1] == approx(4, rel=0.03)


@pytest.mark.slow
@pytest.mark.parallel(3)
@pytest.mark.parametrize("how", ["nodal", "cellwise"])
@pytest.mark.parametrize("role", ["k", "f", "g"])
def test_a_rank_without_cells(folder, how, role):
    grid = "triangle", *lattice_mesh("triangle", [0, 0.4, 1], [0, 0.3, 1])
    path = write_data(folder / "a.vtu", *grid, **{how: lambda x, y: 2 + 0.01 * np.sin(9 * x * y)})
    result, is_claimed = adapted(read_field(path, "v"), role, [1, 1], 1e-2)
    assert is_claimed and result.value == approx(
        {"k": 1 / 24, "f": 1 / 6, "g": 13 / 12}[role], rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parallel([1, 3])
def test_dirichlet_values_come_from_the_cells_along_the_boundary(folder):
    def along(x, y):
        return np.where(x < 0.1, 1.0, 50.0)  # the other triangles touch x = 0 with a vertex

    mesh = box_mesh([4, 4])
    corners = COMM.allgather(cell_coordinates(mesh))
    points = np.concatenate(corners).reshape(-1, 2)
    path = write_data(
        folder / "a.vtu", "triangle", points, np.arange(len(points)).reshape(-1, 3), cellwise=along
    )
    space = FunctionSpace(mesh, "CG", 2)
    operator = EllipticOperator(space, bcs=DirichletBC(space, read_field(path, "v").on(mesh), 1))
    assert assemble(FractionalSolver(operator, 1).solve(0) * dx) == approx(1)
