"""The demos of inverse problems find the truth that their data were made from."""

import re
import sys

import bayesian
import identify
import pytest
from command import ROOT, fracpar
from firedrake import COMM_WORLD, assemble, dx, errornorm, norm
from firedrake.adjoint import set_working_tape
from output_checks import check_picture


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_on(2)
def test_the_exponent_and_the_diffusivity_are_recovered(folder):
    with set_working_tape():
        truth, found, exponents, places = identify.identify(cells=7, settled=1e-2)
    assert exponents[0] == 0.7 and exponents[-1] == pytest.approx(0.35, abs=0.02)
    assert errornorm(truth, found) < 0.45 * norm(truth)
    identify.show(folder, truth, found, exponents, places)
    COMM_WORLD.barrier()
    check_picture(folder / "identify.png")


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_on(3)
def test_the_posterior_is_as_far_from_the_truth_as_it_says(folder):
    with set_working_tape():
        truth, found, spread, places = bayesian.invert(cells=10, per_side=4, steps=2, samples=60)
    assert errornorm(truth, found) < 0.7 * norm(truth)
    assert 0.4 < assemble(((truth - found) / spread) ** 2 * dx(degree=4)) < 2.5
    assert norm(spread) < 0.7 * bayesian.VARIANCE**0.5
    bayesian.show(folder, truth, found, spread, places)
    COMM_WORLD.barrier()
    check_picture(folder / "bayesian.png")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("identify", 25), ("bayesian", 40)])
def test_as_the_manual_runs_them(name, most, folder):
    code, output = fracpar(folder, program=(sys.executable, ROOT / f"demos/{name}.py"))
    assert code == 0, output
    assert int(re.search(r"off by (\d+)%", output)[1]) <= most
    check_picture(folder / f"{name}.png")


@pytest.mark.slow
def test_the_benchmarks_of_gradients_and_of_the_variance():
    def last_row(script, *words):
        code, output = fracpar(*words, program=(sys.executable, ROOT / "benchmarks" / script))
        assert code == 0, output
        row = [line for line in output.splitlines() if line.startswith("|")][-1]
        return [float(cell.strip(" %")) for cell in row.split("|")[-4:-1]]

    gradient, both, _ = last_row("gradient.py", "--cells=16", "--repeats=1", "--only=reaction")
    assert 0 < gradient < both
    _, estimate, error = last_row("uniform_variance.py", "--quick")
    assert 0 < error <= estimate <= 5
