"""Kriging beside a dense Gaussian process, and its time for ten times the points.

mpiexec -n 1 python benchmarks/kriging.py [--rows 0 1 ...] [--scaling]
"""

import argparse
import sys
import time
import warnings

import numpy as np
from dense_kriging import lost_likelihood, made_up, true_errors

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--rows", type=int, nargs="*", help="of the comparison; by default all")
parser.add_argument("--scaling", action="store_true", help="the times, and not the comparison")
arguments = parser.parse_args()
del sys.argv[1:]  # PETSc would take them for its own

from firedrake import FunctionSpace  # noqa: E402
from firedrake.petsc import PETSc  # noqa: E402

import fracpar  # noqa: E402

THREE = ["range", "variance", "noise"]
ROWS = [  # the dimension, the points, the smoothness, range and noise, and what is fitted
    (1, 500, 0.5, 0.1, 0.1, THREE),
    (1, 500, 2.5, 0.1, 0.1, [*THREE, "smoothness"]),
    (2, 200, 0.8, 0.3, 0.02, [*THREE, "smoothness"]),
    (2, 2000, 0.5, 0.3, 0.1, THREE),
    (2, 2000, 1.0, 0.2, 0.1, THREE),
    (2, 2000, 1.5, 0.2, 0.1, THREE),
    (2, 2000, 2.5, 0.2, 0.1, THREE),
    (3, 300, 0.5, 0.5, 0.1, THREE),
    (3, 300, 2.5, 0.5, 0.1, []),
    (3, 2000, 0.5, 0.5, 0.1, []),
    (3, 2000, 1.0, 0.5, 0.1, []),
    (3, 2000, 1.5, 0.5, 0.1, []),
    (3, 2000, 2.5, 0.5, 0.1, []),
]


def timed(points, values, **given):
    started = time.process_time()
    return fracpar.krige(points, values, **given), time.process_time() - started


def compare(number, dimension, count, smoothness, length, noise, fitted):
    rng = np.random.default_rng(number)
    points, targets = rng.random((count, dimension)), rng.random((1000, dimension))
    true = {"smoothness": smoothness, "range": length, "variance": 1.0, "noise": noise}
    values = made_up(points, rng, mean=3, **true)
    given = {name: value for name, value in true.items() if name not in fitted}
    result, seconds = timed(points, values, targets=targets, fit=fitted, **given)
    found = {name: getattr(result.fit, name) for name in true}
    of_mean, of_std = true_errors(result, points, values, targets, **found)
    lost = f"{lost_likelihood(points, values, found, fitted):.2f}" if fitted else "-"
    PETSc.Sys.Print(
        f"| {dimension}D | {count:,} | {smoothness:g} | {length:g} | {noise:g} | {len(fitted)} "
        f"| {result.mean.function_space().dim():,} | {seconds:.0f} "
        f"| {of_mean:.3f} | {result.mean_error:.3f} | {of_std:.1%} | {result.std_error:.1%} "
        f"| {lost} |"
    )


def scaling():
    space, rng = FunctionSpace(fracpar.box_mesh([64, 64]), "CG", 2), np.random.default_rng(0)
    PETSc.Sys.Print("| points | seconds, ν = 1 | seconds, ν = 0.5 |\n|---|---|---|")
    for turn, count in enumerate([10, 1_000, 10_000, 100_000, 1_000_000]):
        points = rng.random((count, 2))
        values = np.sin(9 * points).sum(axis=1) + 0.5 * rng.standard_normal(count)
        given = {"space": space, "range": 0.3, "noise": 0.5}
        first, second = (timed(points, values, smoothness=nu, **given)[1] for nu in (1, 0.5))
        if turn:  # the first has compiled the kernels
            PETSc.Sys.Print(f"| {count:,} | {first:.1f} | {second:.1f} |")


warnings.simplefilter("ignore", fracpar.FracparWarning)
if arguments.scaling:
    scaling()
else:
    PETSc.Sys.Print(
        "| space | points | ν | range | noise | fitted | nodes | seconds | mean | estimate "
        "| deviation | estimate | likelihood |\n" + "|---" * 13 + "|"
    )
    for row in range(len(ROWS)) if arguments.rows is None else arguments.rows:
        compare(row, *ROWS[row])
