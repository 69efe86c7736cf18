"""What a value and a gradient in all controls cost, in forward solves.

    mpiexec -n 1 python benchmarks/gradient.py [--cells 512]

Each repeat has new values of all controls, as in an optimisation.
"""

import argparse
import sys
import time
import warnings

import numpy as np

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--cells", type=int, default=512, help="of the square, in each direction")
parser.add_argument("--repeats", type=int, default=3)
parser.add_argument("--only", default="", help="a part of the names of the rows to run")
arguments = parser.parse_args()
del sys.argv[1:]  # PETSc would take them for its own

import firedrake as fd  # noqa: E402
from firedrake.adjoint import (  # noqa: E402
    Control,
    ReducedFunctional,
    continue_annotation,
    pause_annotation,
    set_working_tape,
)
from firedrake.petsc import PETSc  # noqa: E402

import fracpar  # noqa: E402


class Model:
    def __init__(self, cells, degree=1):
        mesh = fracpar.box_mesh(cells)
        V, R = fd.FunctionSpace(mesh, "CG", degree), fd.FunctionSpace(mesh, "R", 0)
        x = fd.SpatialCoordinate(mesh)
        fields = [1 + x[0] * x[1], fd.sin(3 * x[0]), fd.cos(2 * x[1]) / 2, 1 + x[0], 1 + x[1], x[1]]
        self.f, self.start, self.m, c, alpha, g = (fd.Function(V).interpolate(e) for e in fields)
        self.s, self.shift = fd.Function(R, val=0.3), fd.Function(R, val=1.0)
        self.A = fracpar.EllipticOperator(
            V, fd.exp(self.m), reaction=c, robin={2: alpha}, bcs=fd.DirichletBC(V, g, 1)
        )
        self.shared, self.dx = [self.f, self.m, c, alpha, g, self.s], fd.dx(mesh)


def power(m, call="solve"):
    solver = fracpar.FractionalSolver(m.A, m.s, shift=m.shift)
    return lambda: getattr(solver, call)(m.f), [m.shift]


def reaction_diffusion(m):
    solver = fracpar.ReactionDiffusionSolver(m.A, m.s)
    return lambda: solver.solve(m.f), []


def diffusion(m, is_varying=False, **stepping):
    solver = fracpar.FractionalDiffusionSolver(m.A, m.s)
    source = (lambda t, u: m.f * fd.cos(t) - u**3) if is_varying else m.f
    return lambda: solver.solve(m.start, 0.5, source, **stepping), [m.start]


def seconds(action):
    fd.COMM_WORLD.barrier()
    started = time.perf_counter()
    action()
    return fd.COMM_WORLD.allreduce(time.perf_counter() - started, max)


def measure(m, forward, own):
    """Medians of a forward solve, one more with the same operator, a replay and a gradient."""
    controls = m.shared + own
    with set_working_tape():
        continue_annotation()
        J = fd.assemble(forward() ** 2 * m.dx)
        pause_annotation()
        functional = ReducedFunctional(J, [Control(each) for each in controls])
    functional.derivative()  # compiles the kernels
    times = []
    for _ in range(arguments.repeats):
        for control in controls:
            control.assign(1.01 * control)
        first, again = seconds(forward), seconds(forward)
        values = [control.copy(deepcopy=True).assign(1.003 * control) for control in controls]
        times.append(
            [first, again, seconds(lambda v=values: functional(v)), seconds(functional.derivative)]
        )
    return np.median(times, axis=0)


def main():
    warnings.simplefilter("ignore", fracpar.FracparWarning)
    n = arguments.cells
    rows = [
        ("solve", [n] * 2, 1, power),
        ("solve", [n // 2] * 2, 2, power),
        ("solve", [max(n // 12, 2)] * 3, 1, power),
        ("solve", [max(n // 8, 2)] * 2, 1, power),
        ("apply", [n] * 2, 1, lambda m: power(m, "apply")),
        ("reaction–diffusion", [n] * 2, 1, reaction_diffusion),
        ("diffusion, constant source", [n // 2] * 2, 1, diffusion),
        ("diffusion, 50 steps", [n // 8] * 2, 1, lambda m: diffusion(m, True, steps=50)),
        ("diffusion, chosen steps", [n // 8] * 2, 1, lambda m: diffusion(m, True)),
    ]
    PETSc.Sys.Print(
        "| call | mesh | forward, seconds | value | gradient | both | both, in further sources |"
    )
    PETSc.Sys.Print("|---" * 7 + "|")
    for name, cells, degree, make in (row for row in rows if arguments.only in row[0]):
        model = Model(cells, degree)
        first, again, value, gradient = measure(model, *make(model))
        ratios = (
            value / first,
            gradient / first,
            (value + gradient) / first,
            (value + gradient) / again,
        )
        mesh = f"P{degree} {cells[0]}{'²³'[len(cells) - 2]}"
        PETSc.Sys.Print(
            f"| {name} | {mesh} | {first:.3g} | {' | '.join(f'{r:.2f}' for r in ratios)} |"
        )


main()
