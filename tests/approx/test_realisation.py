"""λ^-α as a small symmetric pencil."""

import numpy as np
import pytest

from fracpar.approx.realisation import needed_poles, realise


@pytest.mark.parametrize("seed", range(4))
def test_the_pencil_gives_the_power_and_its_determinant(seed):
    rng = np.random.default_rng(seed)
    near_whole = rng.integers(1, 6) + np.array([0, 1e-3, -1e-3, -1e-5])
    for exponent in [*rng.uniform(0.3, 6, 5), *near_whole]:
        ratio = 10 ** rng.uniform(1, 7)
        found = realise(exponent, ratio, needed_poles(exponent, ratio, 0.02))
        assert (found.with_mass == found.with_mass.T).all()
        for point in np.geomspace(1, ratio, 9):
            pencil = point * found.with_stiffness + found.with_mass
            value = found.output @ np.linalg.solve(pencil, found.output)
            assert value * point**exponent == pytest.approx(1, abs=0.021)
            logs = found.log_constant + np.log(point + found.shifts).sum()
            assert np.linalg.slogdet(pencil)[1] == pytest.approx(logs, abs=1e-6)
