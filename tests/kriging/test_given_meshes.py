"""Kriging on the user's mesh: the field follows the domain, its conditions and its coefficients."""

import numpy as np
import pytest
from dense import gathered, unit_box
from dense_kriging import DenseProcess, errors, made_up, true_errors
from dense_matern import dense_covariance
from firedrake import (
    COMM_SELF,
    DirichletBC,
    Function,
    FunctionSpace,
    PeriodicUnitIntervalMesh,
    SpatialCoordinate,
    UnitIcosahedralSphereMesh,
    UnitSquareMesh,
    assemble,
    conditional,
    dx,
)
from firedrake.adjoint import Control, ReducedFunctional
from numpy.polynomial.legendre import legval

from fracpar import FracparWarning, InputError, krige

KAPPA_RANGE = 2.0  # for the smoothness 1/2


def compare(result, covariance, values, count, noise, most=(0.05, 0.04)):
    """`covariance` is that of the points, and then of the targets."""
    dense = DenseProcess(covariance[:count, :count] + noise**2 * np.eye(count), values)
    exact = dense.predict(covariance[:count, count:], covariance.diagonal()[count:])
    assert (np.array(errors(result.target_mean, result.target_std, *exact)) < most).all()
    assert result.fit.log_likelihood == pytest.approx(dense.log_likelihood, abs=0.3)


def coefficients(name, V):
    (x,) = SpatialCoordinate(V.mesh())
    return {
        "a wall": {"range": 0.4, "bcs": [DirichletBC(V, 0, 1)]},
        "a barrier": {"range": conditional(abs(x - 0.5) < 0.1, 0.1, 0.5)},
        "a varying diffusivity": {"range": 0.3, "diffusivity": 1 + 8 * x * x},
    }[name]


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("name", "smoothness", "is_uniform"),
    [
        ("a wall", 0.8, False),
        ("a barrier", 1.5, False),
        ("a barrier", 0.7, True),
        ("a varying diffusivity", 2.2, False),
    ],
)
@pytest.mark.slow_on(3)
def test_against_the_dense_covariance_of_a_finer_mesh(name, smoothness, is_uniform):
    fine = FunctionSpace(unit_box(1, 400, comm=COMM_SELF), "CG", 1)
    covariance = dense_covariance(fine, smoothness, **coefficients(name, fine))
    nodes = fine.mesh().coordinates.dat.data_ro.ravel()
    rng = np.random.default_rng(0)
    chosen = rng.permutation(np.flatnonzero(nodes > 0))[:100]
    covariance, places = covariance[np.ix_(chosen, chosen)], nodes[chosen]
    deviations = np.sqrt(1 + places) / (np.sqrt(covariance.diagonal()) if is_uniform else 1)
    covariance *= np.outer(deviations, deviations)
    values, V = np.sin(7 * places[:12]), FunctionSpace(unit_box(1, 100), "CG", 2)
    result = krige(
        places[:12],
        values,
        targets=places[12:],
        space=V,
        smoothness=smoothness,
        variance=1 + SpatialCoordinate(V.mesh())[0],
        noise=0.2,
        uniform_variance=is_uniform,
        **coefficients(name, V),
    )
    compare(result, covariance, values, 12, 0.2)
    assert result.fit.variance is None and (result.fit.range is None) == (name == "a barrier")


def test_a_circle_by_its_fourier_series():
    places = np.r_[0, 0.02, 0.5, 0.7, 0.97, np.linspace(0.01, 1, 60)]
    gaps = abs(places[:, None] - places)
    covariance = np.cosh(KAPPA_RANGE / 0.6 * (gaps - 0.5)) / np.sinh(KAPPA_RANGE / 0.6 / 2)
    V, values = FunctionSpace(PeriodicUnitIntervalMesh(40), "CG", 2), np.cos(6 * places[:5])
    field = {"smoothness": 0.5, "range": 0.6, "noise": 0.1}
    result = krige(places[:5], values, targets=places[5:], space=V, **field)
    compare(result, covariance, values, 5, 0.1)


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_on(1)
@pytest.mark.parametrize("order", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_sphere_by_its_legendre_series(order):
    places = np.random.default_rng(1).standard_normal((80, 3))
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    degrees, kappa2 = np.arange(300), 8 / 1.5**2
    spectrum = kappa2 * (2 * degrees + 1) / (kappa2 + degrees * (degrees + 1)) ** 2
    covariance, values = legval(places @ places.T, spectrum), np.sin(3 * places[:15, 0])
    V = FunctionSpace(UnitIcosahedralSphereMesh(4 - order, degree=order), "CG", 2)
    result = krige(
        places[:15], values, targets=places[15:], space=V, smoothness=1, range=1.5, noise=0.2
    )
    compare(result, covariance, values, 15, 0.2)
    with pytest.raises(InputError, match=r"outside the mesh, and so may be 79 more") as refusal:
        krige(places / 2, places[:, 0], space=V, smoothness=1, range=1.5, noise=0.2)
    assert any(
        f"points[{row}]: the point ({x / 2:.12g}," in str(refusal.value)
        for row, x in enumerate(places[:, 0])
    )


@pytest.mark.parametrize(
    ("is_quadrilateral", "degree", "cells"),
    [(True, 1, 40), pytest.param(False, 5, 8, marks=pytest.mark.slow)],
)
def test_other_elements_far_from_the_boundary(is_quadrilateral, degree, cells):
    rng, field = np.random.default_rng(2), {"smoothness": 1, "range": 0.2, "noise": 0.2}
    points, targets = rng.uniform(0.3, 0.7, (15, 2)), rng.uniform(0.3, 0.7, (100, 2))
    values = made_up(points, rng, **field)
    V = FunctionSpace(UnitSquareMesh(cells, cells, quadrilateral=is_quadrilateral), "CG", degree)
    result = krige(points, values, targets=targets, space=V, **field)
    of_mean, of_std = true_errors(result, points, values, targets, **field)
    assert of_mean < 0.1 and of_std < 0.05


def test_a_mesh_that_is_too_coarse_gets_a_warning_of_the_right_size():
    rng, field = np.random.default_rng(3), {"smoothness": 1.5, "range": 0.1, "noise": 0.02}
    points, targets = rng.uniform(0.2, 0.8, (60, 1)), rng.uniform(0.2, 0.8, (200, 1))
    values, V = made_up(points, rng, **field), FunctionSpace(unit_box(1, 40), "CG", 1)
    with pytest.warns(FracparWarning, match="mesh is coarse"):
        result = krige(points, values, targets=targets, space=V, **field)
    true = true_errors(result, points, values, targets, **field)[0]
    assert true / 3 < result.mean_error < 3 * true


@pytest.mark.parallel([1, 2])
def test_points_on_the_boundary_are_inside_and_others_are_named():
    V, field = FunctionSpace(unit_box(2, 8), "CG", 2), {"smoothness": 1, "range": 2, "noise": 0.3}
    corners = np.array([[0, 0], [1, 1], [0, 1], [1, 0.5]])
    result = krige(corners, [1, 1, 1, 1], space=V, **field)
    assert gathered(result.mean) == pytest.approx(1)
    with pytest.raises(InputError, match=r"targets\[1\]: the point \(1.001, 0.5\) is outside"):
        krige(corners, [1, 1, 1, 1], targets=[[0.5, 0.5], [1.001, 0.5]], space=V, **field)


def test_no_derivative_by_a_coefficient_is_a_silent_zero(tape):
    V = FunctionSpace(unit_box(1, 40), "CG", 2)
    length = Function(V).assign(0.5)
    result = krige([0.2, 0.6], [1, 2], space=V, smoothness=1.5, range=length, noise=0.3)
    with pytest.raises(InputError, match="no derivative"):
        ReducedFunctional(assemble(result.mean * dx), Control(length)).derivative()


def test_clusters_within_cells_get_a_warning_that_blames_the_mesh():
    rng, field = np.random.default_rng(1), {"smoothness": 0.5, "range": 0.5}
    points = np.repeat(rng.uniform(0.3, 0.7, (3, 1)), 8, axis=0) + 1e-3 * rng.random((24, 1))
    values, V = made_up(points, rng, noise=0.02, **field), FunctionSpace(unit_box(1, 20), "CG", 2)
    with pytest.warns(FracparWarning) as caught:
        krige(points, values, space=V, fit="noise", **field)
    assert "coarse for these" in str(caught[0].message) and "coarse for a fit" in str(
        caught[1].message
    )
