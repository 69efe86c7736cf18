"""The measurements that need one process with one mesh. speed.py starts it; it prints JSON.

Its arguments: CELLS DIMENSION DEGREE REPEATS ALL_USES [MESH_FILE REFINE]
"""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import (
    DirichletBC,
    DistributedMeshOverlapType,
    FunctionSpace,
    TestFunction,
    TrialFunction,
    assemble,
    dx,
    grad,
    inner,
)
from firedrake.petsc import PETSc

import fracpar

EXPONENTS = (0.01, 0.1, 0.5)


def seconds(comm: Any, action: Callable[[], Any]) -> float:
    comm.barrier()
    started = time.perf_counter()
    action()
    return comm.allreduce(time.perf_counter() - started, max)


def poisson(V: Any, bc: Any) -> Callable[[], float]:
    """A timer for the unit: stock CG and GAMG to 1e-8, set-up included."""
    u, v = TrialFunction(V), TestFunction(V)
    matrix, load = assemble(inner(grad(u), grad(v)) * dx, bcs=bc).petscmat, assemble(v * dx, bcs=bc)

    def unit() -> float:
        ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.getPC().setType("gamg")
        ksp.setTolerances(rtol=1e-8)
        ksp.setFromOptions()
        with load.dat.vec_ro as vector:
            elapsed = seconds(V.comm, lambda: ksp.solve(vector, vector.duplicate()))
        assert ksp.getConvergedReason() > 0
        ksp.destroy()
        return elapsed

    return unit


def fractional(A: Any, unit: Callable[[], float], repeats: int, all_uses: bool) -> dict[str, Any]:
    """The machine's speed drifts, so the unit is timed between the solves."""
    comm = A.function_space.comm

    def timed(solver: Any) -> tuple[Any, float]:
        return solver.solve(1.0), comm.allreduce(solver.report.seconds, max)

    references = fracpar.FractionalSolver(A, EXPONENTS, fracpar.Rational(tolerance=1e-10)).solve(1)
    found: dict[str, Any] = {"units": [], "solves": [], "errors": []}
    for exponent, reference in zip(EXPONENTS, references, strict=True):
        found["units"].append(unit())
        solver = fracpar.FractionalSolver(A, exponent)
        u, elapsed = timed(solver)
        found["solves"].append(elapsed)
        found["errors"].append(
            (assemble((u - reference) ** 2 * dx) / assemble(reference**2 * dx)) ** 0.5
        )
    found["units"].append(unit())
    if all_uses:
        before = set_ups()
        found["further"], found["set-ups repeated"] = timed(solver)[1], set_ups() - before
        found["ten"] = timed(fracpar.FractionalSolver(A, np.linspace(0.05, 0.95, 10)))[1]
        found["paper"] = timed(fracpar.FractionalSolver(A, 0.1, fracpar.PseudoTime(steps=100)))[1]
        found["sample"] = further_sample(A.function_space, unit)
    found["resident"] = []
    for _ in range(repeats):
        solver.solve(1.0)
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        found["resident"].append(comm.allreduce(pages * resource.getpagesize()))
    return found


def set_ups() -> int:
    names = ("FracparAssemble", "FracparSetUp", "FracparBounds")
    return sum(int(PETSc.Log.Event(name).getPerfInfo()["count"]) for name in names)


def further_sample(V: Any, unit: Callable[[], float]) -> float:
    """In units, each timed just before its sample."""
    sampler = fracpar.MaternSampler(V, smoothness=1.7, range=0.1)
    sampler.sample(0)
    pairs = [(unit(), seconds(V.comm, partial(sampler.sample, index))) for index in (1, 2, 3)]
    units, samples = np.sum(pairs, axis=0)
    return samples / units


def product(V: Any) -> float:
    """A sparse product, which memory bandwidth limits as it does the solve."""
    matrix = assemble(TrialFunction(V) * TestFunction(V) * dx).petscmat
    vectors = matrix.createVecs()
    vectors[0].set(1)
    return float(np.median([seconds(V.comm, partial(matrix.mult, *vectors)) for _ in range(50)]))


def measure(mesh: Any, degree: int, repeats: int, all_uses: bool) -> dict[str, Any]:
    V = FunctionSpace(mesh, "CG", degree)
    bc = DirichletBC(V, 0, "on_boundary")
    A, unit = fracpar.EllipticOperator(V, bcs=bc), poisson(V, bc)
    return fractional(A, unit, repeats, all_uses) | {"product": product(V)}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Uniform steps")
    PETSc.Log.begin()
    cells, dimension, degree, repeats, all_uses = map(int, sys.argv[1:6])
    bare = {"overlap_type": (DistributedMeshOverlapType.NONE, 0)}
    if sys.argv[6:]:
        mesh = fracpar.read_mesh(sys.argv[6], distribution_parameters=bare).mesh
        mesh = fracpar.refine_uniformly(mesh, int(sys.argv[7]))
    else:
        mesh = fracpar.box_mesh([cells] * dimension, distribution_parameters=bare)
    PETSc.Sys.Print(json.dumps(measure(mesh, degree, repeats, bool(all_uses))))
