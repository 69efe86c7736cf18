"""Maximum likelihood, against the exact likelihood of a dense Gaussian process."""

import numpy as np
import pytest
from dense import unit_box
from dense_kriging import lost_likelihood, made_up, process
from firedrake import COMM_SELF, FunctionSpace, SpatialCoordinate

from fracpar import Checkpoint, FracparWarning, InputError, Interrupted, krige

TRUE = {"smoothness": 1.5, "range": 0.15, "variance": 3.0, "noise": 0.2}
THREE = ["range", "variance", "noise"]


def survey(count, dimension=1, seed=0, repeats=0, **changes):
    rng = np.random.default_rng(seed)
    points = rng.random((count, dimension))
    points = np.vstack([points, points[:repeats]])
    return points, made_up(points, rng, mean=7, **TRUE | changes)


def found(result):
    return {name: getattr(result.fit, name) for name in TRUE}


@pytest.mark.parametrize(
    ("fitted", "repeats"),
    [(THREE, 0), (["noise"], 10), (["variance", "smoothness"], 0), (["range"], 0)],
)
def test_the_best_likelihood_is_reached(fitted, repeats):
    points, values = survey(80, repeats=repeats)
    given = {name: value for name, value in TRUE.items() if name not in fitted}
    result = krige(points, values, fit=fitted, **given)
    assert lost_likelihood(points, values, found(result), fitted) < 0.1
    assert found(result) | given == found(result)
    exact = process(points, values, **found(result)).log_likelihood
    assert result.fit.log_likelihood == pytest.approx(exact, abs=0.2)
    for name in fitted:  # the truth is within three standard errors
        assert abs(np.log(found(result)[name] / TRUE[name])) < 3 * result.fit_errors[name] < 2


@pytest.mark.slow
@pytest.mark.parallel(2)
@pytest.mark.filterwarnings("ignore:The data do not determine")
@pytest.mark.parametrize("smoothness", [0.5, 2.5])
def test_all_four_in_the_plane(smoothness):
    points, values = survey(200, 2, smoothness=smoothness, range=0.3)
    result = krige(points, values, fit=list(TRUE))
    assert lost_likelihood(points, values, found(result), list(TRUE)) < 0.5


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_a_start_in_the_wrong_units(factor):
    points, values = survey(60, seed=1)
    start = TRUE | {name: factor * TRUE[name] for name in THREE}
    result = krige(points, values, fit=THREE, **start)
    assert lost_likelihood(points, values, found(result), THREE) < 0.1


@pytest.mark.parametrize("is_uniform", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_on_a_given_mesh_with_a_varying_diffusivity(is_uniform):
    """It varies only in the margin."""
    points, values = survey(50, seed=2, range=0.2)
    V = FunctionSpace(unit_box(1, 150), "CG", 2)
    given = {"diffusivity": 1 + SpatialCoordinate(V.mesh())[0] ** 40, "smoothness": 1.5}
    places = 0.3 + 0.3 * points
    result = krige(places, values, space=V, fit=THREE, uniform_variance=is_uniform, **given)
    assert lost_likelihood(places, values, found(result), THREE) < 0.2


@pytest.mark.parametrize(
    ("values", "fitted", "name"),
    [
        (lambda x, rng: rng.standard_normal(len(x)), ["range", "variance"], "range|variance"),
        (lambda x, rng: x + 0.01 * rng.standard_normal(len(x)), ["range", "variance"], "range"),
        (lambda x, rng: np.sin(20 * x), ["noise"], "noise"),
    ],
)
def test_a_warning_where_the_data_do_not_determine_a_parameter(values, fitted, name):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 25)
    given = TRUE | {"noise": 1 if "|" in name else 0.01}
    with pytest.warns(FracparWarning, match="do not determine") as caught:
        krige(x, values(x, rng), fit=fitted, **given)
    assert any(f"the {each}:" in str(w.message) for w in caught for each in name.split("|"))


def test_rows_that_were_pasted_twice_do_not_pass_for_a_noise_of_zero():
    points, values = survey(60)
    with pytest.warns(FracparWarning, match="5 observations repeat"):
        twice = krige(np.r_[points, points[:5]], np.r_[values, values[:5]], fit="noise", **TRUE)
    assert twice.fit == krige(points, values, fit="noise", **TRUE).fit


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_on(1)
def test_a_fit_continues_from_its_checkpoint(folder):
    points, values = survey(60, seed=3)
    given, steps = {"fit": THREE, "smoothness": 1.5, "targets": [0.3, 0.6]}, []
    whole = krige(points, values, on_step=steps.append, comm=COMM_SELF, **given)
    seen = []

    def part(stop_after):
        checkpoint = Checkpoint(folder)

        def on_step(fit):
            seen.append(fit)
            if len(seen) == stop_after:
                checkpoint.request_stop()

        return krige(points, values, checkpoint=checkpoint, on_step=on_step, **given)

    with pytest.raises(Interrupted):
        part(3)
    result = part(None)
    assert seen[3].range == seen[2].range != steps[0].range and len(seen) == len(steps) + 1
    assert found(result) == pytest.approx(found(whole), rel=1e-4)
    assert result.target_mean == pytest.approx(whole.target_mean, abs=1e-4)
    assert result.target_std == pytest.approx(whole.target_std, rel=1e-4)
    with pytest.raises(InputError, match="What changed: observations"):
        krige(points, values + 1, checkpoint=Checkpoint(folder), **given)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": [1, 2]}, "one entry for each"),
        ({"values": [1, 2, np.inf]}, "infinite"),
        ({"values": [np.nan] * 3}, "no observation"),
        ({"points": np.zeros((3, 4))}, "1, 2 or 3 coordinates"),
        ({"targets": [[0, 0]]}, "with 1 coordinates"),
        ({"noise": [0.1, -1, 0.1]}, r"points\[1\]: the noise is negative"),
        ({"noise": None}, "noise is missing"),
        ({"noise": 0, "points": [0, 1, 0]}, r"points\[0\] and points\[2\] have different values"),
        ({"noise": [1, 1, 1], "fit": ["noise"]}, "cannot be fitted"),
        ({"fit": ["range"]}, "5 places or more"),
        ({"fit": ["mean"]}, "cannot find 'mean'"),
        ({"smoothness": 11}, "at most 10"),
        ({"range": -1}, "range must be"),
        ({"diffusivity": -1}, "diffusivity must be"),
        ({"robin": {1: 1}}, "a mesh of your own"),
        ({"refine": 40}, "memory"),
    ],
)
def test_what_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        krige(**{"points": [0, 0.5, 1], "values": [1, 2, 3], **TRUE, **changes})
