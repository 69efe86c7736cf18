"""Whatever PETSc options are given, a run meets its tolerance or says that it did not."""

import gc
import warnings

import numpy as np
import pytest
from dense import Eigen, dirichlet_space, random_function, unit_box
from firedrake import Constant
from firedrake.petsc import PETSc

from fracpar import (
    EllipticOperator,
    FracparWarning,
    FractionalDiffusionSolver,
    FractionalSolver,
    InputError,
    Rational,
    ToleranceError,
    box_mesh,
)
from fracpar.linalg import choice, presets, shifted

MUMPS = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
STALE = MUMPS | {"ksp_type": "preonly", "ksp_reuse_preconditioner": True}
SKIP = {"ksp_convergence_test": "skip", "ksp_max_it": 3}

KRYLOV_METHODS = [
    "cg",
    "gmres",
    "fgmres",
    "bcgs",
    "minres",
    "cr",
    "richardson",
    "pipecg",
    "pipelcg",
    "groppcg",
    "tfqmr",
]
PRECONDITIONERS = [
    {},
    {"pc_type": "jacobi"},
    {"pc_type": "none"},
    {"pc_type": "sor", "pc_sor_omega": 1.9},
    {"pc_type": "asm", "sub_pc_type": "icc"},
    {"mg_levels_ksp_type": "chebyshev", "mg_levels_pc_type": "jacobi"},
    {"mg_coarse_pc_type": "jacobi", "mg_coarse_ksp_type": "preonly"},
    MUMPS,
    STALE,
    MUMPS | {"ksp_type": "preonly", "mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 1e-2},
    MUMPS | {"ksp_type": "preonly", "mat_mumps_cntl_4": 1.0},  # small pivots are replaced
]
EXTRAS = [
    {"ksp_rtol": 1e-2},
    {"ksp_rtol": 0.9},
    {"ksp_atol": 1e-3},
    {"ksp_atol": 1e9},
    SKIP,
    {"ksp_norm_type": "none", "ksp_max_it": 5},
    {"ksp_norm_type": "unpreconditioned"},
    {"ksp_converged_maxits": True, "ksp_max_it": 10},
    {"ksp_initial_guess_nonzero": True},
    {"ksp_reuse_preconditioner": True},
    {"ksp_error_if_not_converged": True},
    {"ksp_guess_type": "fischer"},
    {"ksp_pc_side": "right"},
    {"mass_ksp_convergence_test": "skip", "mass_ksp_max_it": 2},
    {"mass_ksp_type": "gmres", "mass_pc_type": "none"},
    {"mass_ksp_type": "richardson"},
    {"mass_ksp_initial_guess_nonzero": True},
]


def problem(dimension=2, cells=8, degree=2):
    V, bc = dirichlet_space(unit_box(dimension, cells), degree)
    return EllipticOperator(V, bcs=bc), Eigen(V, bc)


def error_of(A, eigen, parameters, f=None, s=0.3, tolerance=1e-8, **keywords):
    f = Constant(1.0) if f is None else f
    solver = FractionalSolver(
        A, s, Rational(tolerance=tolerance), solver_parameters=parameters, **keywords
    )
    error = eigen.error(solver.solve(f), eigen.apply(lambda values: values**-s, f))
    assert error <= solver.report.method_error + solver.report.solver_error + 1e-11
    return error


def random_options(rng):
    options = {"ksp_type": str(rng.choice(KRYLOV_METHODS))} if rng.random() < 0.7 else {}
    options |= PRECONDITIONERS[rng.integers(len(PRECONDITIONERS))]
    for index in rng.choice(len(EXTRAS), rng.integers(3), replace=False):
        options |= EXTRAS[index]
    return options


@pytest.mark.parallel([1, 2])
def test_random_options_never_give_a_wrong_answer():
    (A, eigen), met = problem(), 0
    count = 24 if A.function_space.comm.size == 1 else 8
    f = random_function(A.function_space)
    decayed = eigen.apply(lambda values: np.exp(-0.1 * values**0.7), f)
    for seed in range(count):
        options = random_options(np.random.default_rng(seed))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FracparWarning)
                if seed % 4:
                    error = error_of(A, eigen, options, f, s=0.6 * (seed % 4), tolerance=1e-6)
                else:
                    solver = FractionalDiffusionSolver(
                        A, 0.7, tolerance=1e-6, solver_parameters=options
                    )
                    error = eigen.error(solver.solve(f, 0.1), decayed)
        except (InputError, ToleranceError):
            continue
        assert error <= 1e-6, options
        met += 1
    assert met > count / 2


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    "parameters",
    [
        SKIP,
        {"ksp_rtol": 1e-2},
        {"ksp_norm_type": "none", "ksp_max_it": 4},
        {"ksp_type": "pipecg"},
        {"ksp_initial_guess_nonzero": True, "mass_ksp_initial_guess_nonzero": True},
        MUMPS | {"ksp_type": "preonly", "ksp_initial_guess_nonzero": True},
        {"mass_ksp_convergence_test": "skip", "mass_ksp_max_it": 2},
    ],
    ids=str,
)
def test_refinement_makes_up_for_loose_solves(parameters):
    assert error_of(*problem(cells=10), parameters) <= 1e-8


@pytest.mark.parallel([1, 2])
def test_chebyshev_smoothers_follow_the_shift():
    smoother = {"mg_levels": {"ksp_type": "chebyshev", "pc_type": "jacobi"}, "ksp_max_it": 50}
    assert error_of(*problem(3, 5), smoother) <= 1e-8


def test_pipelcg_does_not_hang_on_an_exact_preconditioner():
    with pytest.warns(FracparWarning, match="using pipecg"):
        assert error_of(*problem(), MUMPS | {"ksp_type": "pipelcg"}) <= 1e-8


def test_a_loose_gmres_with_a_poor_preconditioner():
    options = {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_rtol": 1e-3, "ksp_max_it": 20000}
    assert error_of(*problem(1, 300, 1), options, s=0.9, tolerance=1e-4) <= 1e-4


def test_a_shifted_factor_is_refined():
    shift = {"pc_factor_shift_type": "nonzero", "pc_factor_zeropivot": 0.5}
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_shift_amount": 1e-3} | shift
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FracparWarning)
        assert error_of(*problem(), options) <= 1e-8


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "parameters",
    [
        STALE,
        {
            "mass_ksp_type": "richardson",
            "mass_ksp_norm_type": "none",
            "mass_pc_type": "none",
            "mass_ksp_max_it": 1,
        },
    ],
    ids=["stale", "mass"],
)
def test_a_solver_that_only_claims_success_is_replaced(parameters):
    with pytest.warns(FracparWarning, match="true residual.*default"):
        assert error_of(*problem(), parameters) <= 1e-8


@pytest.mark.parallel([1, 2])
def test_the_replacement_does_not_read_the_command_line():
    database = PETSc.Options()
    for name, value in STALE.items():
        database[name] = value
    try:
        with pytest.warns(FracparWarning, match="true residual"):
            assert error_of(*problem(), None, options_prefix="") <= 1e-8
    finally:
        for name in STALE:
            del database[name]


@pytest.mark.parallel([1, 2])
def test_verification_reaches_rounding_on_graded_and_singular_problems():
    V, bc = dirichlet_space(box_mesh([2, 2], layers=5), 2)
    options = {"preset": "direct", "ksp_type": "gmres"}
    assert error_of(EllipticOperator(V, bcs=bc), Eigen(V, bc), options) <= 1e-8
    V, _ = dirichlet_space(unit_box(2, 8), 2)
    eigen, f = Eigen(V), random_function(V)
    eigen.values[0] = 0
    solver = FractionalSolver(EllipticOperator(V), 1.3, shift=2, solver_parameters=SKIP)
    assert eigen.error(solver.solve(f), eigen.apply(lambda a: 1 / (a**1.3 + 2), f)) <= 1e-8


def test_options_that_only_watch_cost_no_verification(monkeypatch):
    monkeypatch.delattr(shifted, "refine")
    for parameters in (None, "direct", {"ksp_converged_reason": None, "ksp_max_it": 50}):
        assert error_of(*problem(), parameters) <= 1e-8


@pytest.mark.parallel([1, 2])
def test_an_operator_outlives_a_solve_that_petsc_refuses():
    A, eigen = problem()
    with pytest.raises(InputError, match="PETSc refused.*mass_pc_type"):
        error_of(A, eigen, {"mass_pc_type": "fieldsplit"})
    with pytest.raises(InputError, match="PETSc refused.*transpose"):
        error_of(A, eigen, {"ksp_type": "cgne"})
    with pytest.raises(InputError, match="at least 1"):
        error_of(A, eigen, {"ksp_max_it": 0})
    gc.collect()
    assert error_of(A, eigen, None) <= 1e-8


@pytest.mark.parallel([1, 2])
def test_a_stalled_default_does_not_factor_what_is_too_large(monkeypatch):
    monkeypatch.setitem(presets.ITERATIVE, "ksp_max_it", 3)
    monkeypatch.setitem(choice.POSSIBLE_TO_FACTOR, 2, 100)
    with pytest.raises(ToleranceError, match="too large"):
        error_of(*problem(cells=10), None)
