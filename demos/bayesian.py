"""A Bayesian inversion for log k in (−div(k grad))ˢu = 1, from noisy point values of u.

    mpiexec -n 2 python demos/bayesian.py [FOLDER]

The prior is a Matérn field with the same variance everywhere. Gauss–Newton steps find the most
probable field, and the model's linearisation there gives the posterior's standard deviation.
"""

import sys

import numpy as np
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    assemble,
    conditional,
    dx,
    errornorm,
    exp,
    norm,
)
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation
from firedrake.petsc import PETSc
from inversion import Sensors, draw_fields, output_folder

from fracpar import EllipticOperator, FractionalSolver, MaternCovariance, box_mesh

EXPONENT, NOISE, VARIANCE = 0.6, 0.01, 0.25


def response(log_k):
    V = log_k.function_space()
    A = EllipticOperator(V, exp(log_k), bcs=DirichletBC(V, 0, "on_boundary"))
    return FractionalSolver(A, EXPONENT, solver_parameters="direct").solve(1)


def invert(cells=24, per_side=6, steps=3, samples=400):
    """The true field, the most probable one, the posterior's deviation, and the sensors."""
    V = FunctionSpace(box_mesh([cells] * 2), "CG", 1)
    prior = MaternCovariance(
        V, smoothness=1.5, range=0.6, variance=VARIANCE, uniform_variance=True, seed=3
    )
    ticks = (np.arange(per_side) + 0.5) / per_side
    places = np.array([(x, y) for x in ticks for y in ticks])
    sensors, truth = Sensors(V.mesh(), places), prior.sample()
    (exact,) = sensors.values([response(truth)])
    deviation, rng = NOISE * exact.max(), np.random.default_rng(0)
    data = exact + deviation * rng.standard_normal(len(places))

    log_k, measured = Function(V), sensors.function(data)
    continue_annotation()
    u = response(log_k)
    readings = sensors.read(u)
    J = sensors.misfit(u, measured, deviation) + prior.norm(log_k) / 2
    pause_annotation()
    model, energy = (ReducedFunctional(each, Control(log_k)) for each in (readings, J))

    # With H the model's derivative and C the prior's covariance, all is done on the few sensors.
    units = [sensors.function(row).riesz_representation("l2") for row in np.eye(len(places))]
    field, value = Function(V), float(J)
    for step in range(steps):
        (predicted,) = sensors.in_order([model(field)])
        rows = [model.derivative(adj_input=unit) for unit in units]  # of H
        columns = [prior.apply_action(row) for row in rows]  # of CHᵀ
        H, CHt = (np.array([each.dat.data_ro for each in part]) for part in (rows, columns))
        innovation = V.comm.allreduce(H @ CHt.T) + deviation**2 * np.eye(len(places))
        gain = np.linalg.solve(innovation, CHt)
        target = (data - predicted + V.comm.allreduce(H @ field.dat.data_ro)) @ gain
        field, value = _line_search(energy, field, target, value)
        PETSc.Sys.Print(f"step {step + 1}: minus the log posterior is {value:.3f}")

    # A sample of the prior, less its fit to its own noisy readings, is an error of the fit.
    spread = Function(V)
    for _ in range(samples):
        sample, noise = prior.sample().dat.data_ro, deviation * rng.standard_normal(len(places))
        spread.dat.data[:] += (sample - (V.comm.allreduce(H @ sample) + noise) @ gain) ** 2
    spread.dat.data[:] = np.sqrt(spread.dat.data_ro / samples)
    return truth, field, spread, places


def _line_search(energy, start, target, value):
    for share in 0.5 ** np.arange(8):
        trial = Function(start.function_space())
        trial.dat.data[:] = (1 - share) * start.dat.data_ro + share * target
        if (new := energy(trial)) < value:
            return trial, float(new)
    return start, value


def show(folder, truth, found, spread, places):
    within = assemble(conditional(abs(truth - found) < 2 * spread, 1, 0) * dx(degree=4))
    PETSc.Sys.Print(f"log k is off by {errornorm(truth, found) / norm(truth):.0%} in L2")
    PETSc.Sys.Print(f"It is within two posterior deviations on {within:.0%} of the square")
    fields = {"True log k": truth, "Most probable log k": found, "Posterior deviation": spread}
    draw_fields(folder / "bayesian.png", fields, places, own_scale=["Posterior deviation"])


if __name__ == "__main__":
    show(output_folder(sys.argv), *invert())
