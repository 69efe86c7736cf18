"""Fit on one CSV file and predict another, by fracpar or by GPBoost.

    mpiexec -n 2 python benchmarks/holdout.py TRAIN.csv TEST.csv [--smoothness 0.5]
    python benchmarks/holdout.py TRAIN.csv TEST.csv --gpboost

Each file has a header, and then the coordinates and the value. The mean is an unknown constant, and
the range, the variance and the noise are fitted.
"""

import argparse
import sys
import time

import numpy as np


def by_fracpar(points, values, targets, smoothness):
    from firedrake import COMM_WORLD

    from fracpar import krige

    fitted = ["range", "variance", "noise"]
    result = krige(points, values, targets=targets, smoothness=smoothness, fit=fitted)
    if COMM_WORLD.rank:
        raise SystemExit
    print(f"{result.fit}\nerrors {result.mean_error:.2g} deviations and {result.std_error:.1%}")
    return result.target_mean, np.hypot(result.target_std, result.fit.noise)


def by_gpboost(points, values, targets, smoothness):
    """Vecchia's approximation, with GPBoost's defaults."""
    import gpboost

    model = gpboost.GPModel(
        gp_coords=points, cov_function="matern", cov_fct_shape=smoothness, gp_approx="vecchia"
    )
    model.fit(y=values, X=np.ones((len(points), 1)))
    print(f"GPBoost {gpboost.__version__}: {model.get_cov_pars(format_pandas=False)}")
    ones = np.ones((len(targets), 1))
    found = model.predict(gp_coords_pred=targets, X_pred=ones, predict_var=True)
    return found["mu"], np.sqrt(found["var"])


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("files", nargs=2)
parser.add_argument("--smoothness", type=float, default=0.5)
parser.add_argument("--gpboost", action="store_true")
arguments, started = parser.parse_args(), time.perf_counter()
del sys.argv[1:]  # PETSc would take them for its own
train, test = (np.loadtxt(path, delimiter=",", skiprows=1) for path in arguments.files)
predict = by_gpboost if arguments.gpboost else by_fracpar
# GPBoost misreads arrays with strides.
arrays = map(np.ascontiguousarray, (train[:, :-1], train[:, -1], test[:, :-1]))
mean, deviation = predict(*arrays, arguments.smoothness)
gaps = mean - test[:, -1]
print(
    f"RMSE {np.sqrt(np.mean(gaps**2)):.4g}, 95 % intervals cover "
    f"{np.mean(abs(gaps) < 1.96 * deviation):.1%}, {time.perf_counter() - started:.0f} s"
)
