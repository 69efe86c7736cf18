"""What uniform_variance costs, and how far the variance is then from 1.

    mpiexec -n 1 python benchmarks/uniform_variance.py [--quick]

A node's exact variance is one action of the covariance, so the error is that of some nodes.
"""

import sys
import time

is_quick = "--quick" in sys.argv
del sys.argv[1:]  # PETSc would take them for its own

import firedrake as fd  # noqa: E402
import numpy as np  # noqa: E402
from firedrake.petsc import PETSc  # noqa: E402

import fracpar  # noqa: E402

NODES = 3 if is_quick else 20  # on each rank: half at random, half on the boundary if there is one


def worst_error(covariance):
    V = covariance.function_space()
    rng, errors = np.random.default_rng(V.comm.rank), []
    is_closed = V.mesh().topological_dimension < V.mesh().geometric_dimension
    outer = np.zeros(0, int) if is_closed else fd.DirichletBC(V, 0, "on_boundary").nodes
    outer = outer[outer < V.dof_dset.size]
    for rank in range(V.comm.size):
        for count in range(NODES):
            node = rng.choice(outer if count % 2 and len(outer) else V.dof_dset.size)
            unit = fd.Cofunction(V.dual())
            unit.dat.data[node] = rank == V.comm.rank
            errors.append(V.comm.bcast(covariance.apply_action(unit).dat.data_ro[node], rank) - 1)
    return np.abs(errors).max()


def barrier(x):
    return fd.conditional(abs(x[0] - 0.5) < 0.05, 0.02, 0.3)


ROWS = [
    ("64²", lambda: fracpar.box_mesh([64] * 2), 0.5, 0.2),
    ("64²", lambda: fracpar.box_mesh([64] * 2), 0.5, 1 / 64),
    ("128², a barrier", lambda: fracpar.box_mesh([128] * 2), 1, barrier),
    ("256²", lambda: fracpar.box_mesh([256] * 2), 0.5, 0.2),
    ("256²", lambda: fracpar.box_mesh([256] * 2), 1.5, 0.2),
    ("Sphere", lambda: fd.UnitIcosahedralSphereMesh(5), 1, 0.3),
    ("24³", lambda: fracpar.box_mesh([24] * 3), 0.5, 0.3),
]

PETSc.Sys.Print("| mesh | nodes | ν | range | seconds | in samples | estimate | error |")
PETSc.Sys.Print("|---" * 8 + "|")
for name, make_mesh, smoothness, length in ROWS[: 1 if is_quick else None]:
    V = fd.FunctionSpace(make_mesh(), "CG", 1)
    given = length(fd.SpatialCoordinate(V.mesh())) if callable(length) else length
    covariance = fracpar.MaternCovariance(
        V, smoothness=smoothness, range=given, uniform_variance=True
    )
    times = [time.perf_counter()]
    for _ in range(2):
        covariance.sample()
        times.append(time.perf_counter())
    (first, further), estimate = np.diff(times), covariance.report.variance_error
    ranges = "0.3, 0.02" if callable(length) else f"{length:.2g}"
    PETSc.Sys.Print(
        f"| {name} | {V.dim():,} | {smoothness} | {ranges} "
        f"| {first:.3g} | {first / further:.0f} | {estimate:.1%} | {worst_error(covariance):.1%} |"
    )
