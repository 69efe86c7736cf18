"""Checks of a reduced functional against its own values, which take no derivative."""

import numpy as np
import pytest
from firedrake import Constant, Function, FunctionSpace, SpatialCoordinate, as_vector, sin
from firedrake.adjoint import (
    Control,
    ReducedFunctional,
    pause_annotation,
    stop_annotating,
)


def number(mesh, value):
    return Function(FunctionSpace(mesh, "R", 0), val=float(value))


def reduced(J, *controls):
    pause_annotation()
    return ReducedFunctional(J, [Control(each) for each in controls])


def direction(control, seed=0):
    """Rough, and the same on any number of ranks."""
    space = control.function_space()
    if space.ufl_element().family() == "Real":
        return Function(space, val=0.3 + 0.1 * seed)
    h = Function(space)
    for part in h.subfunctions:
        x = SpatialCoordinate(space.mesh().unique())
        wave = 0.5 + sin(Constant(17 + 6 * seed) * sum(x) + 11 * x[0])
        part.interpolate(as_vector([wave, -wave]) if part.ufl_shape else wave)
    return h


def pairing(gradients, directions):
    total = 0.0
    for gradient, h in zip(gradients, directions, strict=True):
        own = sum(np.vdot(a.data_ro, b.data_ro) for a, b in zip(gradient.dat, h.dat, strict=True))
        total += own if h.ufl_element().family() == "Real" else h.comm.allreduce(own)
    return total


def moved(controls, directions, step):
    points = [Function(each.function_space()) for each in controls]
    for point, start, h in zip(points, controls, directions, strict=True):
        for target, a, b in zip(point.dat, start.dat, h.dat, strict=True):
            target.data[...] = a.data_ro + step * b.data_ro
    return points


@stop_annotating()
def check_first_order(functional, step=0.02, each=False, rel=1e-6):
    """Taylor remainders of order 2, in all controls together and, if asked, in each alone."""
    controls = [control.control for control in functional.controls]
    value, gradients = float(functional.functional), functional.derivative()
    everything = [direction(control, seed) for seed, control in enumerate(controls)]
    slope = pairing(gradients, everything)
    assert float(functional.tlm(everything)) == pytest.approx(slope, rel=rel)
    cases = [everything]
    for chosen in range(len(controls) if each else 0):
        zeros = [Function(control.function_space()) for control in controls]
        cases.append([*zeros[:chosen], everything[chosen], *zeros[chosen + 1 :]])
    for directions in cases:
        slope = pairing(gradients, directions)
        remainders = [
            float(functional(moved(controls, directions, h))) - value - h * slope
            for h in (step, step / 2)
        ]
        assert np.log2(remainders[0] / remainders[1]) > 1.9
    assert float(functional(controls)) == pytest.approx(value, rel=1e-7)


@stop_annotating()
def check_second_order(functional, step=1e-3, rel=1e-4):
    """The Hessian's action against central differences of the gradient."""
    controls = [control.control for control in functional.controls]
    first, second = ([direction(c, seed + i) for i, c in enumerate(controls)] for seed in (0, 5))
    functional.derivative()
    action, slopes = pairing(functional.hessian(first), second), []
    for h in (step, -step):
        functional(moved(controls, first, h))
        slopes.append(pairing(functional.derivative(), second))
    assert action == pytest.approx((slopes[0] - slopes[1]) / (2 * step), rel=rel)
    functional(controls)
