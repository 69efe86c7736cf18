"""FractionalPC against dense matrices, and on a coupled problem."""

from contextlib import nullcontext

import numpy as np
import pytest
from coupled import WITHOUT_POWER, solve_coupled
from dense import Eigen, gathered, random_function, unit_box
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    LinearVariationalProblem,
    LinearVariationalSolver,
    TestFunction,
    TestFunctions,
    TrialFunction,
    TrialFunctions,
    VectorSpaceBasis,
    assemble,
    dx,
    grad,
    inner,
    solve,
)
from firedrake.petsc import PETSc

from fracpar import EllipticOperator, FracparWarning, InputError


def options(**given):
    own = {"ksp_type": "preonly", "pc_type": "python", "pc_python_type": "fracpar.FractionalPC"}
    return own | {"fractional": given}


def applied(V, f, parameters, **keywords):
    u, v, w = TrialFunction(V), TestFunction(V), Function(V)
    solve(u * v * dx == f * v * dx, w, solver_parameters=parameters, **keywords)
    return w


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("mat_type", ["aij", "matfree"])
@pytest.mark.parametrize(("operation", "sign"), [("solve", -1), ("apply", 1)])
def test_against_a_dense_eigendecomposition(operation, sign, mat_type):
    V = FunctionSpace(unit_box(2, 5), "CG", 1)
    f, bc = random_function(V), DirichletBC(V, 0, (1, 3))
    given = {"exponent": 0.3, "shift": 2, "scale": -3, "diffusivity": 5, "reaction": 7}
    parameters = options(operation=operation, **given) | {"mat_type": mat_type}
    eigen = Eigen(V, bc)
    exact = eigen.apply(lambda a: -3 * ((5 * a + 7) ** 0.3 + 2) ** sign, f)
    assert eigen.error(applied(V, f, parameters, bcs=bc), exact) < 1e-8


@pytest.mark.parallel([1, 2])
def test_on_the_fields_of_a_mixed_system_with_a_changing_operator():
    V = FunctionSpace(unit_box(2, 5), "CG", 1)
    W, f, k = V * V, random_function(V), Constant(1)
    (u, p), (v, q), w = TrialFunctions(W), TestFunctions(W), Function(W)
    problem = LinearVariationalProblem(
        (u * v + p * q) * dx, f * (v + q) * dx, w, bcs=DirichletBC(W.sub(0), 0, 1)
    )
    parameters = {
        "ksp_type": "preonly",
        "pc_type": "fieldsplit",
        "fieldsplit_0": options(exponent=0.5, preset="direct"),
        "fieldsplit_1": options(exponent=1.5, pc_type="jacobi"),
    }
    appctx = {"own_fieldsplit_1_fractional_operator": EllipticOperator(V, k, reaction=1)}
    solver = LinearVariationalSolver(
        problem, solver_parameters=parameters, appctx=appctx, options_prefix="own"
    )
    walled, natural = Eigen(V, DirichletBC(V, 0, 1)), Eigen(V)
    for value in (1, 50):
        k.assign(value)
        w.zero()
        solver.solve()
        assert walled.error(w.sub(0), walled.apply(lambda a: a**-0.5, f)) < 1e-8
        assert (
            natural.error(w.sub(1), natural.apply(lambda a: (float(k) * a + 1) ** -1.5, f)) < 1e-8
        )


@pytest.mark.parametrize("prefix", [None, "", "own"])
@pytest.mark.parametrize("field", ["0", "pressure"])
def test_a_fields_operator_is_used_or_else_warned_of(prefix, field):
    V = FunctionSpace(unit_box(1, 5), "CG", 1)
    W, f = V * V, random_function(V)
    (u, p), (v, q), w = TrialFunctions(W), TestFunctions(W), Function(W)
    parameters = {"ksp_type": "preonly", "pc_type": "fieldsplit"}
    parameters["fieldsplit_0"] = options(exponent=1, shift=1)
    appctx = {f"fieldsplit_{field}_fractional_operator": EllipticOperator(V, 100)}
    with nullcontext() if field == "0" else pytest.warns(FracparWarning, match="does not use"):
        solve(
            (u * v + p * q) * dx == f * v * dx,
            w,
            solver_parameters=parameters,
            appctx=appctx,
            options_prefix=prefix,
        )
    eigen, k = Eigen(V), 100 if field == "0" else 1
    assert eigen.error(w.sub(0), eigen.apply(lambda a: 1 / (k * a + 1), f)) < 1e-8


def test_with_a_matrix_that_is_assembled_already():
    V = FunctionSpace(unit_box(2, 5), "CG", 1)
    f, bc, w, v = random_function(V), DirichletBC(V, 0, 2), Function(V), TestFunction(V)
    matrix = assemble(TrialFunction(V) * v * dx, bcs=bc)
    solve(matrix, w, assemble(f * v * dx), solver_parameters=options(exponent=0.5))
    eigen = Eigen(V, bc)
    assert eigen.error(w, eigen.apply(lambda a: a**-0.5, f)) < 1e-8


def test_a_singular_system_with_its_null_space():
    V = FunctionSpace(unit_box(2, 5), "CG", 1)
    u, v, w, f = TrialFunction(V), TestFunction(V), Function(V), random_function(V)
    f -= assemble(f * dx)
    parameters = options(exponent=1) | {"ksp_type": "cg", "ksp_max_it": 2, "ksp_rtol": 1e-7}
    constants = VectorSpaceBasis(constant=True, comm=V.comm)
    a = inner(grad(u), grad(v)) * dx
    solve(a == f * v * dx, w, solver_parameters=parameters, nullspace=constants)
    eigen = Eigen(V)
    assert eigen.K @ gathered(w) == pytest.approx(eigen.load(f), abs=1e-8)


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_on(2)
def test_iterations_do_not_grow_with_a_lagrange_multiplier_on_the_boundary():
    counts, errors = np.transpose([solve_coupled(unit_box(2, n)) for n in (16, 32, 128)])
    assert counts.max() <= 40 and counts[2] <= counts[1] + 2
    assert errors[:-1] / errors[1:] == pytest.approx([4, 16], rel=0.1)
    assert solve_coupled(unit_box(2, 128), WITHOUT_POWER)[0] > 2 * counts[2]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("given", "match"),
    [
        ({"shift": 1}, "needs a number as .*fractional_exponent"),
        ({"exponent": "half", "shift": 1}, "not 'half'"),
        ({"exponent": -0.5, "shift": 1}, "exponent must be"),
        ({"exponent": 0.5, "operation": "invert"}, '"solve" or "apply"'),
        ({"exponent": 0.5, "scale": 0}, "scale"),
        ({"exponent": 0.5}, "sends constants to zero"),
        ({"exponent": 0.5, "family": "DG"}, "scalar and continuous"),
    ],
)
def test_bad_options_are_refused(given, match):
    V = FunctionSpace(unit_box(2, 3), given.get("family", "CG"), 1)
    with pytest.raises((InputError, PETSc.Error)) as caught:
        applied(V, 1, options(**given))
    with pytest.raises(InputError, match=match):
        raise caught.value.__cause__ or caught.value


def test_a_misspelt_option_gets_a_warning():
    with pytest.warns(FracparWarning, match="shfit"):
        applied(FunctionSpace(unit_box(2, 3), "CG", 1), 1, options(exponent=1, reaction=1, shfit=2))
