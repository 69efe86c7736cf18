"""Kriging with no mesh given, against dense Gaussian processes with the Matérn formula."""

import numpy as np
import pytest
from dense import gathered
from dense_kriging import made_up, process, true_errors
from firedrake import COMM_SELF, COMM_WORLD, PointEvaluator

from fracpar import FracparWarning, krige
from fracpar.stochastic.kriging import meshing, stages


def check(result, *data, **parameters):
    """The targets of the manual, and estimates that are of the true errors' size."""
    of_mean, of_std = true_errors(result, *data, **parameters)
    assert of_mean < min(0.1, 2.5 * result.mean_error + 0.01)
    assert of_std < min(0.07, 2 * result.std_error)
    exact = process(*data[:2], **parameters)
    assert result.fit.log_likelihood == pytest.approx(exact.log_likelihood, abs=1)
    assert result.fit.mean == pytest.approx(exact.mean, abs=0.01 * np.std(data[1]))


def survey(dimension, count, seed, **parameters):
    rng = np.random.default_rng(seed)
    points, targets = rng.random((count, dimension)), rng.random((150, dimension))
    return points, made_up(points, rng, **parameters), targets


@pytest.mark.parametrize(
    ("dimension", "count", "smoothness"),
    [
        (1, 30, 0.3),
        (1, 30, 2.5),
        pytest.param(2, 25, 0.5, marks=pytest.mark.slow),
        (2, 10, 1.0),
        pytest.param(2, 25, 1.0, marks=[pytest.mark.slow, pytest.mark.parallel(3)]),
        pytest.param(2, 25, 1.7, marks=pytest.mark.slow),
        pytest.param(2, 2000, 2.5, marks=pytest.mark.slow),
        pytest.param(3, 12, 0.5, marks=[pytest.mark.slow, pytest.mark.parallel(2)]),
        pytest.param(3, 12, 1.0, marks=pytest.mark.slow),
    ],
)
def test_any_dimension_and_smoothness(dimension, count, smoothness):
    field = {"smoothness": smoothness, "range": 0.5, "variance": 2.0, "noise": 0.15}
    points, values, targets = data = survey(dimension, count, count, **field)
    check(krige(points, values, targets=targets, **field), *data, **field)


@pytest.mark.parametrize(
    "seed", [0, 1, 4, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 5))]
)
def test_random_surveys_on_a_line(seed):
    """With repeated places, a noise for each value, clusters, and any units and offsets."""
    rng = np.random.default_rng(seed)
    length, size = 10.0 ** rng.integers(-6, 7, 2)
    places = np.r_[rng.random(20), 0.3 + 0.01 * rng.random(8)]
    points = length * (1e5 * (seed % 2) + np.r_[places, places[:4], places[0]])[:, None]
    targets = points[0] + length * rng.uniform(-1, 1, (100, 1))
    field = {
        "smoothness": rng.uniform(0.5, 2.5),
        "range": length * 10 ** rng.uniform(-1, 0.5),
        "variance": size**2,
        "noise": size * rng.uniform(0.02, 0.3, len(points) if seed < 3 else None),
    }
    values = made_up(points, rng, mean=1e4 * size, **field)
    field["mean"] = None if seed % 3 else 1e4 * size
    check(krige(points, values, targets=targets, **field), points, values, targets, **field)


def test_exact_values_are_met():
    field = {"smoothness": 0.5, "range": 0.4, "noise": 0}
    points, values, _ = survey(1, 15, 0, **field)
    result = krige(points[[*range(15), 3]], values[[*range(15), 3]], targets=points, **field)
    assert result.target_mean == pytest.approx(values, abs=1e-4)
    assert result.target_std.max() < 1e-3 and result.fit.noise == 0


@pytest.mark.slow_on(2)
@pytest.mark.parallel([1, 2])
def test_anisotropy_in_map_coordinates():
    field = {"smoothness": 1, "range": 600, "noise": 0.1}
    plain, values, wanted = survey(2, 10, 1, **field | {"range": 0.6})
    root, origin = np.array([[2, 0.7], [0.7, 0.6]]), np.array([4e5, 5.7e6])
    points, targets = (origin + 1000 * each @ root for each in (plain, wanted))
    result = krige(points, values, targets=targets, diffusivity=root @ root, **field)
    check(result, 1000 * plain, values, 1000 * wanted, **field)
    on_map = PointEvaluator(result.mean.function_space().mesh(), targets).evaluate(result.mean)
    assert np.sqrt(np.mean(((on_map - result.target_mean) / result.target_std) ** 2)) < 0.1


def test_samples_have_the_posteriors_mean_and_deviation():
    field = {"smoothness": 0.8, "range": 0.3, "noise": 0.1}
    points, values, _ = survey(1, 8, 2, **field)
    result = krige(points, values, samples=400, seed=5, **field)
    scores = np.array([(gathered(u) - gathered(result.mean)) for u in result.samples])
    scores /= gathered(result.std)
    assert abs(scores.mean(axis=0)).max() < 0.25
    assert scores.std(axis=0) == pytest.approx(1, abs=0.17)
    assert scores.std() == pytest.approx(1, abs=0.03)
    assert (gathered(result.samples[-1]) == gathered(result.samples[398:][1])).all()


@pytest.mark.parallel([2, 4])
@pytest.mark.slow_on(4)
@pytest.mark.parametrize("dimension", [1, 2])
def test_neither_the_ranks_nor_the_order_of_the_rows_matter(dimension):
    """The points are on a grid, and so on the facets of cells."""
    points = np.indices([4] * dimension).reshape(dimension, -1).T / 4
    values = np.sin(5 * points).sum(axis=1)
    given = {"smoothness": 1, "range": 1, "noise": 0.2, "targets": points[::-1] / 2, "samples": 1}
    shared = krige(points, values, comm=COMM_WORLD, **given)
    alone = krige(points[::-1], values[::-1], comm=COMM_SELF, **given)
    assert shared.target_mean == pytest.approx(alone.target_mean, abs=1e-8)
    assert shared.target_std == pytest.approx(alone.target_std, rel=1e-7)
    assert shared.fit.log_likelihood == pytest.approx(alone.fit.log_likelihood, abs=1e-8)
    first, second = (np.sort(gathered(result.samples[0])) for result in (shared, alone))
    assert first == pytest.approx(second, abs=1e-7)


def test_what_has_a_nan_is_skipped():
    field = {"smoothness": 0.5, "range": 0.4, "noise": 0.1, "mean": 0}
    with pytest.warns(FracparWarning, match="2 of 3 observations"):
        result = krige([0.2, np.nan, 0.5], [1, 2, np.nan], targets=[0.3, np.nan], **field)
    assert result.target_mean[0] == pytest.approx(np.exp(-0.5) / 1.01, rel=2e-3)
    assert np.isnan(result.target_mean[1]) and np.isnan(result.target_std[1])


def test_refining_lessens_the_error():
    field = {"smoothness": 0.5, "range": 0.3, "noise": 0.05}
    points, values, targets = data = survey(1, 20, 3, **field)
    results = [krige(points, values, targets=targets, refine=n, **field) for n in (0, 1)]
    coarse, fine = (true_errors(result, *data, **field)[0] for result in results)
    assert fine < coarse / 2 and results[1].mean_error < 0.7 * results[0].mean_error


@pytest.mark.parametrize(
    ("smoothness", "noise"), [(1, 0.003), pytest.param(2, 0, marks=pytest.mark.slow)]
)
def test_twins_far_closer_than_the_other_points_and_the_map_between_the_nodes(smoothness, noise):
    rng, field = np.random.default_rng(3), {"smoothness": smoothness, "range": 0.6, "noise": noise}
    points, targets = rng.random((12, 2)), rng.random((300, 2))
    points = np.vstack([points, points[:4] + np.array([0.001, 0])])
    values = made_up(points, rng, **field)
    result = krige(points, values, targets=targets, **field)
    check(result, points, values, targets, **field)
    on_map = PointEvaluator(result.std.function_space().mesh(), targets).evaluate(result.std)
    assert np.sqrt(np.mean((on_map / result.target_std - 1) ** 2)) < 0.05


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("mistake", ["a code for a gap", "no variance", "the wrong mean"])
@pytest.mark.slow_on(2)
def test_values_that_contradict_the_field_get_a_warning(mistake):
    field = {"smoothness": 1.5, "range": 0.3, "noise": 0.1}
    points, values, _ = survey(1, 20, 4, **field)
    values[7] = -9999 if mistake == "a code for a gap" else values[7]
    values = 30 * values if mistake == "no variance" else values + 50
    with pytest.warns(FracparWarning) as caught:
        krige(points, values, mean=0 if mistake == "the wrong mean" else None, **field)
    assert "times as much as this field" in str(caught[0].message)
    assert mistake != "a code for a gap" or "-9949 in points[7]" in str(caught[0].message)


@pytest.mark.parallel([1, 2])
def test_the_map_gets_more_nodes_where_they_lack_and_memory_allows(monkeypatch):
    rng, field = np.random.default_rng(5), {"smoothness": 1, "range": 0.3, "noise": 0.1}
    points, targets = rng.random((300, 2)), rng.random((300, 2))
    values = made_up(points, rng, **field)
    monkeypatch.setitem(meshing.MOST_NODES, 2, 1500)
    monkeypatch.setitem(meshing.FOR_MAP, 2, meshing.FOR_MAP[3])  # 3D would take minutes
    generous = krige(points, values, targets=targets, **field)
    monkeypatch.setattr(stages, "permitted_memory", lambda _: 1e6)
    with pytest.warns(FracparWarning, match="mesh is coarse"):
        frugal = krige(points, values, targets=targets, **field)
    errors = [true_errors(each, points, values, targets, **field)[0] for each in (generous, frugal)]
    assert errors[0] < 0.1 < errors[1] < 2 * frugal.mean_error
