"""CG with one multigrid hierarchy for all shifts, and PETSc's options."""

import numpy as np
import pytest
from dense import Eigen, dirichlet_space, unit_box
from firedrake import (
    COMM_SELF,
    DirichletBC,
    Function,
    FunctionSpace,
    RectangleMesh,
    SpatialCoordinate,
    UnitSquareMesh,
    conditional,
    ds,
    dx,
    errornorm,
    grad,
    inner,
    norm,
)
from firedrake.petsc import PETSc

from fracpar import EllipticOperator, FracparWarning, FractionalSolver, InputError, ToleranceError
from fracpar.fem import free_nodes
from fracpar.linalg import choice, coarsening, presets


def operator(cells, degree=1, dimension=2, jump=1.0, bent=False, **options):
    mesh = unit_box(dimension, cells, **options)
    x = SpatialCoordinate(mesh)
    k = Function(FunctionSpace(mesh, "DG", 0))
    k.interpolate(conditional((x[0] - 0.5) * (x[1] - 0.5) > 0, 1, 0))
    k.dat.data[:] = 1 + (jump - 1) * k.dat.data_ro
    if bent:
        mesh.coordinates.dat.data[:] += 0.2 * mesh.coordinates.dat.data_ro**2
    V, bc = dirichlet_space(mesh, degree)
    return EllipticOperator(V, k, bcs=bc)


def iterations_per_solve(A, **options):
    solver = FractionalSolver(A, 0.1, **options)
    solver.solve(1.0)
    assert solver.report.preconditioner == "gamg"
    return solver.report.iterations / solver.report.solves


@pytest.mark.parallel([1, 2, 3, 4])
@pytest.mark.parametrize("kind", [{}, {"bent": True}, {"jump": 1e6}], ids=str)
def test_iterations_stay_flat_with_refinement_ranks_and_jumps(kind):
    baseline = iterations_per_solve(operator(40, comm=COMM_SELF))
    assert iterations_per_solve(operator(160, **kind)) < 1.7 * baseline


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("cells", "degree", "dimension", "bent", "levels"),
    [(45, 1, 2, False, 2), (20, 2, 2, False, 2), (12, 3, 2, True, 1), (15, 1, 3, False, 1)],
)
def test_known_interpolations_above_the_amg(cells, degree, dimension, bent, levels, monkeypatch):
    monkeypatch.setattr(coarsening, "LEAVE_TO_AMG", 350)
    monkeypatch.setattr(free_nodes, "LARGE", 350)
    A = operator(cells, degree, dimension, bent=bent)
    assert len(coarsening.known_interpolations(A.weak_form.pencil())) == levels
    solver = FractionalSolver(A, 0.3)
    direct = FractionalSolver(A, 0.3, solver_parameters="direct").solve(1.0)
    assert errornorm(direct, solver.solve(1.0)) < 1e-9 * norm(direct)
    assert solver.report.iterations < 10 * solver.report.solves


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("smoothing", [{}, {"mg_levels_ksp_max_it": 2}], ids=str)
@pytest.mark.parametrize("is_lattice", [True, False])
def test_reordered_rows_give_the_dense_answer(is_lattice, smoothing, monkeypatch):
    monkeypatch.setattr(coarsening, "LEAVE_TO_AMG", 100)
    monkeypatch.setattr(free_nodes, "LARGE", 100)
    mesh = UnitSquareMesh(10, 10) if is_lattice else UnitSquareMesh(12, 12, diagonal="crossed")
    V = FunctionSpace(mesh, "CG", 2 if is_lattice else 1)
    x, y = SpatialCoordinate(V.mesh())
    bc = DirichletBC(V, 0, 1)
    A = EllipticOperator(V, 1 + x, bcs=bc, robin={3: 2.0})
    nodes = A.weak_form.pencil().nodes
    assert (nodes.lattice is not None) == is_lattice and (np.diff(nodes.indices) < 0).any()
    u = FractionalSolver(A, 0.3, solver_parameters=smoothing).solve(x * y**2)
    eigen = Eigen(V, bc, lambda u, v: (1 + x) * inner(grad(u), grad(v)) * dx + 2 * u * v * ds(3))
    assert eigen.error(u, eigen.apply(lambda values: values**-0.3, x * y**2)) < 1e-8


@pytest.mark.parallel(2)
def test_the_set_up_assembles_no_matrix_for_each_row():
    """One of GAMG's options does, in parallel, and a large solve then takes ten times as long."""
    PETSc.Log.begin()
    assemblies = PETSc.Log.Event("MatAssemblyEnd")
    before = assemblies.getPerfInfo()["count"]
    iterations_per_solve(operator(80, bent=True))
    assert 0 < assemblies.getPerfInfo()["count"] - before < 1000


def test_set_up_is_done_once_and_logged():
    PETSc.Log.begin()

    def counts():
        names = ("FracparAssemble", "FracparSetUp", "FracparBounds", "PCSetUp_GAMG+")
        return np.array([PETSc.Log.Event(name).getPerfInfo()["count"] for name in names])

    before, solver = counts(), FractionalSolver(operator(40), 0.1)
    solver.solve(1.0)
    solver.solve(2.0)
    assert (counts() - before).tolist() == [1, 1, 1, 1]


@pytest.mark.parallel([1, 2])
def test_the_prefix_reaches_petsc():
    A, options = operator(16), PETSc.Options("layer_")
    options["pc_type"] = "jacobi"
    try:
        solver = FractionalSolver(A, 0.5, options_prefix="layer_")
        u = solver.solve(1.0)
    finally:
        del options["pc_type"]
    assert solver.report.preconditioner == "jacobi"
    assert errornorm(FractionalSolver(A, 0.5).solve(1.0), u) < 1e-9 * norm(u)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "parameters",
    [
        {"ksp_type": "gmres"},
        {"ksp_type": "richardson"},
        {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
        {"mg_levels": {"ksp_type": "chebyshev", "pc_type": "jacobi", "ksp_max_it": 2}},
        {"mass_pc_type": "jacobi", "ksp_rtol": 1e-12},
    ],
    ids=str,
)
def test_other_solvers_give_the_same_answer(parameters):
    A = operator(24)
    u = FractionalSolver(A, 0.5, solver_parameters=parameters).solve(1.0)
    assert errornorm(FractionalSolver(A, 0.5).solve(1.0), u) < 2e-9 * norm(u)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("parameters", "error", "message"),
    [
        ({"ksp_max_it": 1}, ToleranceError, "DIVERGED_MAX_IT|DIVERGED_ITS"),
        ({"pc_type": "ilu", "pc_factor_in_place": True}, InputError, "overwrite"),
        ({"ksp_type": "preonly"}, InputError, "solves nothing"),
        ({"mass_ksp_type": "preonly"}, InputError, "solves nothing"),
        ({"mass_pc_type": "nonsense"}, InputError, "nonsense"),
        ({"pc_type": "nonsense"}, InputError, "nonsense"),
        ({"preset": "fast"}, InputError, "preset"),
    ],
)
def test_options_cannot_spoil_the_answer_silently(parameters, error, message):
    with pytest.raises(error, match=message):
        FractionalSolver(operator(24), 0.5, solver_parameters=parameters).solve(1.0)


def test_a_misspelt_option_is_named():
    with pytest.warns(FracparWarning, match="ksp_rtoll"):
        FractionalSolver(operator(8), 0.5, solver_parameters={"ksp_rtoll": 1e-3}).solve(1.0)


def test_hypre_is_used_or_said_to_be_absent():
    solver = FractionalSolver(operator(24), 0.5, solver_parameters={"pc_type": "hypre"})
    if PETSc.Sys.hasExternalPackage("hypre"):
        solver.solve(1.0)
        assert solver.report.preconditioner == "hypre"
    else:
        with pytest.raises(InputError, match="without hypre"):
            solver.solve(1.0)


@pytest.mark.parallel([1, 2])
def test_a_stalled_default_changes_to_the_direct_solver(monkeypatch):
    A = operator(24)
    expected = FractionalSolver(A, 0.5).solve(1.0)
    monkeypatch.setitem(presets.ITERATIVE, "ksp_max_it", 3)
    with pytest.warns(FracparWarning, match="Changing to the direct solver"):
        u = FractionalSolver(A, 0.5).solve(1.0)
    assert errornorm(expected, u) < 2e-9 * norm(u)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("diagonal", ["left", "right"])
def test_cells_are_as_stretched_in_any_order_of_their_vertices(diagonal):
    def preset(length):
        V = FunctionSpace(RectangleMesh(4, 4, length, 1, diagonal=diagonal), "CG", 1)
        return choice.choose_preset(EllipticOperator(V).weak_form.pencil(), for_estimate=False)

    assert preset(10) == "iterative"
    assert preset(11) == "direct"
