"""Recover the exponent s and a varying diffusivity k from noisy point values of u.

    mpiexec -n 2 python demos/identify.py [FOLDER]

One experiment could trade s against k. Sources of several widths tell them apart, as s sets how
much more a narrow one is damped than a wide one.
"""

import sys

import numpy as np
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    assemble,
    dx,
    errornorm,
    exp,
    norm,
    pi,
    sin,
)
from firedrake.adjoint import (
    Control,
    ReducedFunctional,
    continue_annotation,
    minimize,
    pause_annotation,
)
from firedrake.petsc import PETSc
from inversion import Sensors, draw_fields, output_folder

from fracpar import EllipticOperator, FractionalSolver, ReactionDiffusionSolver, box_mesh

TRUE_EXPONENT, NOISE, WIDTH = 0.35, 0.01, 0.2


def responses(V, log_k, s):
    """u for each of three sources."""
    x, y = SpatialCoordinate(V.mesh())
    A = EllipticOperator(V, exp(log_k), bcs=DirichletBC(V, 0, "on_boundary"))
    solver = FractionalSolver(A, s, solver_parameters="direct")
    waves = [(1, 1), (3, 1), (2, 4)]
    return [solver.solve(sin(Constant(i * pi) * x) * sin(Constant(j * pi) * y)) for i, j in waves]


def true_log_k(mesh):
    x, y = SpatialCoordinate(mesh)
    return 1.2 * exp(-((x - 0.35) ** 2 + (y - 0.6) ** 2) / 0.05) - 0.6 * x * (1 - y)


def identify(cells=12, settled=1e-3):
    """The true log k and the one found, s at each evaluation, and the sensors."""
    rng = np.random.default_rng(1)
    places = rng.uniform(0.04, 0.96, (150, 2))
    # The data come from a finer mesh, so that they are not just the model's own.
    fine = FunctionSpace(box_mesh([2 * cells] * 2), "CG", 2)
    exact = Sensors(fine.mesh(), places).values(
        responses(fine, true_log_k(fine.mesh()), TRUE_EXPONENT)
    )
    deviations = NOISE * abs(exact).max(axis=1, keepdims=True)
    data = exact + deviations * rng.standard_normal(exact.shape)

    mesh = box_mesh([cells] * 2)
    V, sensors = FunctionSpace(mesh, "CG", 2), Sensors(mesh, places)
    measured = [sensors.function(row) for row in data]
    # log k is a smoothed control. That regularises it, and saves most of the iterations.
    rough = Function(FunctionSpace(mesh, "CG", 1))
    smoother = ReactionDiffusionSolver(EllipticOperator(rough.function_space()), WIDTH**2)
    # L-BFGS-B takes all controls to be of one scale, and J is far more sensitive to s.
    percent = Function(FunctionSpace(mesh, "R", 0), val=70.0)

    continue_annotation()
    fields = responses(V, smoother.solve(rough), percent / 100)
    J = assemble(rough**2 * dx)
    for u, values, deviation in zip(fields, measured, deviations, strict=True):
        J += sensors.misfit(u, values, deviation.item())
    pause_annotation()

    exponents = []
    functional = ReducedFunctional(
        J,
        [Control(each, riesz_map="l2") for each in (percent, rough)],  # SciPy's inner product
        eval_cb_pre=lambda values: exponents.append(float(values[0]) / 100),
    )
    bounds, options = [[5.0, -np.inf], [100.0, np.inf]], {"ftol": settled, "maxcor": 50}
    percent, rough = minimize(functional, bounds=bounds, options=options)
    truth = Function(rough.function_space()).interpolate(true_log_k(mesh))
    return truth, smoother.solve(rough), [*exponents, float(percent) / 100], places


def show(folder, truth, found, exponents, places):
    PETSc.Sys.Print(f"s = {exponents[-1]:.3f}, for {TRUE_EXPONENT}")
    PETSc.Sys.Print(f"log k is off by {errornorm(truth, found) / norm(truth):.0%} in L2")

    def history(axes):
        axes.plot(exponents)
        axes.axhline(TRUE_EXPONENT, color="black", linestyle=":", label="true")
        axes.set(title="Exponent s", xlabel="evaluation")
        axes.legend()

    fields = {"True log k": truth, "Recovered log k": found}
    draw_fields(folder / "identify.png", fields, places, last=history)


if __name__ == "__main__":
    show(output_folder(sys.argv), *identify())
