"""MaternCovariance against a dense matrix, against its own samples, and within Firedrake."""

import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from command import fracpar
from dense import gathered, random_function, unit_box
from dense_matern import dense_covariance
from firedrake import (
    Cofunction,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    assemble,
    conditional,
    dx,
)
from firedrake.adjoint import CovarianceMat, MixedCovarianceOperator, WhiteNoiseGenerator
from firedrake.adjoint.covariance_operator import CovarianceOperatorBase
from firedrake.petsc import PETSc
from taping import check_first_order, check_second_order, number, reduced

from fracpar import FracparWarning, InputError, MaternCovariance, MaternSampler
from fracpar.stochastic.noise import WhiteNoise

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")


def setting(is_varying, cells=6):
    V = FunctionSpace(unit_box(2, cells), "CG", 1)
    x = SpatialCoordinate(V.mesh())[0]
    if not is_varying:
        return V, {"range": 0.5}
    return V, {"range": conditional(x < 0.5, 0.3, 0.6), "bcs": DirichletBC(V, 0, 1)}


def as_load(function):
    return Cofunction(function.function_space().dual(), val=function.dat)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("is_varying", [False, True])
@pytest.mark.parametrize("nu", [0.3, 1, 2.5])
def test_action_inverse_and_norm_against_a_dense_matrix(nu, is_varying):
    V, given = setting(is_varying)
    deviation = Function(V).interpolate(1 + SpatialCoordinate(V.mesh())[1])
    covariance = MaternCovariance(V, smoothness=nu, variance=deviation**2, **given)
    C = np.outer(gathered(deviation), gathered(deviation)) * dense_covariance(V, nu, **given)
    x = random_function(V)
    action, inverse = C @ gathered(x), np.linalg.pinv(C, 1e-14, hermitian=True) @ gathered(x)
    found = gathered(covariance.apply_action(as_load(x)))
    assert found == pytest.approx(action, abs=1e-7 * abs(action).max())
    found = gathered(covariance.apply_inverse(x))
    assert found == pytest.approx(inverse, abs=1e-7 * abs(inverse).max())
    assert covariance.norm(x) == pytest.approx(gathered(x) @ inverse, rel=1e-7)
    assert covariance.norm(2 * x) == pytest.approx(4 * covariance.norm(x))


@pytest.mark.parametrize("is_varying", [False, True])
def test_the_action_is_the_covariance_of_the_samples(is_varying):
    """A sample is linear in its normal numbers, so unit vectors of those give the covariance."""
    V, given = setting(is_varying, cells=3)
    covariance = MaternCovariance(V, smoothness=0.8, variance=3, uniform_variance=True, **given)
    shape = V.cell_node_map().values.shape
    with mock.patch.object(WhiteNoise, "normals", side_effect=np.eye(54).reshape(-1, *shape)):
        root = np.array([gathered(covariance.sample()) for _ in range(54)]).T
    x = random_function(V)
    action = gathered(covariance.apply_action(as_load(x)))
    assert action == pytest.approx(root @ root.T @ gathered(x), rel=1e-6)
    variances = (root**2).sum(axis=1)
    assert variances[variances > 0] == pytest.approx(3, rel=covariance.report.variance_error)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("is_varying", [False, True])
def test_the_samples_are_the_samplers_or_come_from_a_generator(is_varying):
    V, given = setting(is_varying, cells=24)
    covariance = MaternCovariance(V, smoothness=0.7, seed=4, **given)
    assert isinstance(covariance, CovarianceOperatorBase) and covariance.function_space() == V
    target, wanted = Function(V), MaternSampler(V, smoothness=0.7, seed=4, **given).samples(2)
    assert gathered(covariance.sample()) == pytest.approx(gathered(wanted[0]))
    assert covariance.sample(rng=covariance.rng(), tensor=target) is target
    assert gathered(target) == pytest.approx(gathered(wanted[1]))

    # The squared norm of a sample is χ², with a degree of freedom for each free node.
    drawn = [covariance.sample(rng=WhiteNoiseGenerator(V, seed=1)) for _ in range(2)]
    assert gathered(drawn[0]) == pytest.approx(gathered(drawn[1]))
    for u in (drawn[0], target):
        assert covariance.norm(u) == pytest.approx(625 - 25 * is_varying, abs=4 * 35)
    white = covariance.rng().sample(apply_riesz=True)
    assert assemble(white**2 * dx) == pytest.approx(625, abs=4 * 35)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("operation", list(CovarianceMat.Operation))
def test_as_a_petsc_matrix_with_its_preconditioner(operation):
    V, _ = setting(False, cells=12)
    covariance = MaternCovariance(V, smoothness=1.5, range=0.3 + SpatialCoordinate(V.mesh())[0] / 5)
    matrix, ksp = CovarianceMat(covariance, operation), PETSc.KSP().create(V.comm)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setTolerances(rtol=1e-6, max_it=2)
    ksp.pc.setType("python")
    ksp.pc.setPythonType("firedrake.CovariancePC")
    found, load = matrix.createVecs()
    with covariance.sample().dat.vec_ro as exact:
        matrix.mult(exact, load)
        ksp.solve(load, found)
        assert ksp.getConvergedReason() > 0 and (found - exact).norm() < 1e-4 * exact.norm()


def test_in_a_mixed_covariance():
    V, _ = setting(False)
    W = V * FunctionSpace(V.mesh(), "CG", 2)
    parts = [MaternCovariance(W.sub(i), smoothness=0.5, range=0.5, seed=i) for i in range(2)]
    mixed = MixedCovarianceOperator(W, parts)
    w = mixed.sample()
    back = mixed.apply_action(mixed.apply_inverse(w))
    for own, other in zip(w.subfunctions, back.subfunctions, strict=True):
        assert gathered(other) == pytest.approx(gathered(own), abs=1e-6) and gathered(own).all()
    assert mixed.norm(w) == pytest.approx(49 + 169, abs=4 * 21)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("is_varying", [False, True])
@pytest.mark.slow_on(2)
def test_on_the_tape(is_varying, tape):
    V, given = setting(is_varying)
    covariance = MaternCovariance(V, smoothness=0.6, tolerance=1e-11, **given)
    m = covariance.sample()
    smoothed = covariance.apply_action(m * m * TestFunction(V) * dx)
    back = covariance.apply_action(covariance.apply_inverse(m))
    J = covariance.norm(m - 1) ** 2 / 100 + assemble(smoothed * back * dx) * 1e3
    functional = reduced(J, m)
    check_first_order(functional, step=1e-3)
    check_second_order(functional)


@pytest.mark.parametrize("name", ["range", "variance"])
def test_its_own_parameters_are_replayed_but_not_differentiated(name, tape):
    V, given = setting(False)
    control, x = number(V.mesh(), 0.5), random_function(V)
    functional = reduced(
        MaternCovariance(V, smoothness=1, **given | {name: control}).norm(x), control
    )
    with pytest.raises(InputError, match="no derivative"):
        functional.derivative()
    exact = MaternCovariance(V, smoothness=1, **given | {name: 0.7}).norm(x)
    assert functional([number(V.mesh(), 0.7)]) == pytest.approx(exact)


def test_what_is_refused_and_warned_of():
    V, given = setting(False)
    covariance, x = MaternCovariance(V, smoothness=1, **given), random_function(V)
    other = FunctionSpace(V.mesh(), "CG", 2)
    for match, call in {
        "Cofunction": lambda: covariance.apply_action(x),
        "tensor": lambda: covariance.apply_inverse(x, tensor=x),
        "finite": lambda: covariance.norm(Function(V).assign(np.nan)),
        "rng": lambda: covariance.sample(rng=SimpleNamespace(sample=0, function_space=other)),
        "variance": lambda: MaternCovariance(V, smoothness=1, variance=0, **given).norm(x),
        "uniform_variance": lambda: MaternCovariance(V, smoothness=1, range=1, uniform_variance=2),
    }.items():
        with pytest.raises(InputError, match=match):
            call()
    with pytest.warns(FracparWarning, match="amplifies rounding"):
        MaternCovariance(V, smoothness=30, range=10).norm(1)


@pytest.mark.slow
def test_its_import_keeps_the_tape_in_use():
    script = (
        "import pyadjoint, fracpar; tape = pyadjoint.set_working_tape().tape\n"
        "fracpar.MaternCovariance; assert pyadjoint.get_working_tape() is tape"
    )
    assert fracpar("-c", script, program=(sys.executable,))[0] == 0
