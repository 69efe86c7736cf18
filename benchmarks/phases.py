"""The measurements that need one process with one mesh. speed.py starts it; it prints JSON.

mpiexec -n N python benchmarks/phases.py CELLS DIMENSION DEGREE REPEATS
"""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

WORDS = sys.argv[1:]
del sys.argv[1:]  # PETSc would take them for its own

import numpy as np  # noqa: E402
from firedrake import (  # noqa: E402
    DirichletBC,
    FunctionSpace,
    TestFunction,
    TrialFunction,
    assemble,
    dx,
    grad,
    inner,
    sin,
)
from firedrake.petsc import PETSc  # noqa: E402

import fracpar  # noqa: E402

EXPONENTS = (0.01, 0.1, 0.5)


def seconds(comm: Any, action: Callable[[], Any]) -> float:
    comm.barrier()
    started = time.perf_counter()
    action()
    return comm.allreduce(time.perf_counter() - started, max)


def poisson_unit(V: Any, bc: Any) -> float:
    """Stock CG and GAMG to 1e-8, set-up included: the faster of two runs."""
    u, v = TrialFunction(V), TestFunction(V)
    matrix = assemble(inner(grad(u), grad(v)) * dx, bcs=bc).petscmat
    times = []
    with assemble(v * dx, bcs=bc).dat.vec_ro as load:
        for _ in range(2):
            ksp = PETSc.KSP().create(matrix.comm)
            ksp.setOperators(matrix)
            ksp.setType("cg")
            ksp.getPC().setType("gamg")
            ksp.setTolerances(rtol=1e-8)
            ksp.setFromOptions()
            times.append(seconds(V.comm, lambda ksp=ksp: ksp.solve(load, load.duplicate())))
            assert ksp.getConvergedReason() > 0
            ksp.destroy()
    return min(times)


def solve_seconds(solver: Any, action: Callable[[], Any]) -> float:
    """As `timings.solve` counts: all but assembly."""
    action()
    return solver._operator.function_space.comm.allreduce(solver.report.seconds, max)


def measure(cells: int, dimension: int, degree: int, repeats: int) -> dict[str, Any]:
    V = FunctionSpace(fracpar.box_mesh([cells] * dimension), "CG", degree)
    bc = DirichletBC(V, 0, "on_boundary")
    A, found = fracpar.EllipticOperator(V, bcs=bc), {"unit": poisson_unit(V, bc)}

    def timed(exponent: Any, method: Any = None) -> tuple[Any, Any, float]:
        solver = fracpar.FractionalSolver(A, exponent, method)
        u = solver.solve(1.0)
        return solver, u, V.comm.allreduce(solver.report.seconds, max)

    references = timed(EXPONENTS, fracpar.Rational(tolerance=1e-10))[1]
    found["errors"] = []
    for exponent, reference in zip(EXPONENTS, references, strict=True):
        solver, u, found["one"] = timed(exponent)
        squares = assemble((u - reference) ** 2 * dx) / assemble(reference**2 * dx)
        found["errors"].append(squares**0.5)
    found["further"] = solve_seconds(solver, lambda: solver.solve(2.0))
    found["ten"] = timed(np.linspace(0.05, 0.95, 10))[2]
    found["paper"] = timed(0.1, fracpar.PseudoTime(steps=100))[2]
    if repeats:
        peaks = []
        for _ in range(repeats):
            solver.solve(1.0)
            peaks.append(resource.getpagesize() * int(open("/proc/self/statm").read().split()[1]))  # noqa: SIM115
        found["resident"] = [V.comm.allreduce(peaks[k]) for k in (1, -1)]

    steps, diffusion = 4, fracpar.FractionalDiffusionSolver(A, 0.5)
    moments: list[float] = []
    diffusion.solve(
        1.0,
        0.01 * steps,
        lambda t, u: sin(t),
        steps=steps,
        monitor=lambda *_: moments.append(time.perf_counter()),
    )
    found["step"] = (moments[-1] - moments[1]) / (steps - 2)
    sampler = fracpar.MaternSampler(V, smoothness=1.7, range=0.1)
    sampler.sample(0)
    found["sample"] = seconds(V.comm, lambda: sampler.sample(1))
    return found


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Uniform steps")
    results = measure(*map(int, WORDS))
    PETSc.Sys.Print(json.dumps(results))
