"""Exact values on a shape, by Balakrishnan's integral over its resolvents."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.interpolate import make_interp_spline
from scipy.special import expit, logit

from claims.case import Equation, Goal, Norm, Outflow, Probe, ReactionDiffusion
from claims.reference import Reference
from claims.shapes.case import Shape
from claims.shapes.deficits import across_triangle, along_radius, deficit, triangle_coordinates

Deficit = Callable[[np.ndarray], np.ndarray]
LOGARITHMS = (-70, 56)  # of d
TAYLOR_TERMS = 18
PROFILE = np.arange(-30, 30.1, 0.1)  # the logit of the place between two walls


def reference(shape: Shape, equation: Equation, goal: Goal) -> Reference:
    """The size of a `Norm` is that of the mean of u, which is a little below ‖u‖."""
    integrated, scale = partial(deficit, shape, None), _lowest(shape)
    if isinstance(goal, Outflow):
        flux = float(respond(equation, integrated, None, scale)) * getattr(equation, "epsilon", 1)
        return Reference(flux, flux)
    integral = float(respond(equation, integrated, shape.volume, scale))
    if isinstance(goal, Probe):
        value = float(respond(equation, partial(deficit, shape, goal.point), 1.0, scale))
        return Reference(value, max(value, 0.02 * integral / shape.volume))
    if isinstance(goal, Norm):
        return Reference(0, integral / math.sqrt(shape.volume))
    return Reference(integral, integral)


def solution(shape: Shape, equation: Equation, points: np.ndarray) -> np.ndarray:
    """u on the triangle, or where it depends on the radius alone. Outside, it is the wall's."""
    t = expit(PROFILE)
    if shape.base == "triangle":
        values = respond(equation, partial(across_triangle, t), 1 - 2 * t, _lowest(shape))
        places = triangle_coordinates(points)
    else:
        radial = partial(along_radius, shape, shape.hole + (1 - shape.hole) * t)
        values = respond(equation, radial, np.ones_like(t), _lowest(shape))
        places = (np.linalg.norm(points, axis=-1, keepdims=True) - shape.hole) / (1 - shape.hole)
    return make_interp_spline(PROFILE, values, 7)(logit(np.clip(places, t[0], t[-1]))).sum(axis=-1)


def _lowest(shape: Shape) -> float:
    """A Rayleigh quotient, within about twice the lowest eigenvalue."""
    return 1 / (1 - deficit(shape, None, np.ones(1))[0] / shape.volume) - 1


def respond(
    equation: Equation, of_deficit: Deficit, whole: np.ndarray | float | None, scale: float
) -> np.ndarray:
    """A functional of u, from that of the deficit and `whole`, that of 1; None means the flux.

    The exponent is at most 1.5, and with a shift at most 1.
    """

    def resolvent(d: np.ndarray) -> np.ndarray:
        return of_deficit(d) if whole is None else ((whole - of_deficit(d)).T / d).T

    if isinstance(equation, ReactionDiffusion):
        return resolvent(np.array([1 / equation.epsilon]))[0] / equation.epsilon
    s, shift = equation.s, equation.shift
    if s == 1 and shift:
        return resolvent(np.array([shift]))[0]
    # For small d the resolvent is a difference of close numbers, so a polynomial stands in.
    reach = scale / 2
    nodes = np.sin(np.pi * (np.arange(TAYLOR_TERMS) + 0.5) / (2 * TAYLOR_TERMS)) ** 2
    taylor = np.linalg.solve(np.vander(nodes, increasing=True), of_deficit(reach * nodes))
    taylor = taylor if whole is None else -taylor[1:] / reach
    if s == 1:
        return taylor[0]
    # Two modes that match the resolvent at 0 and at infinity leave an integral with short tails.
    poles, total = np.array([scale, 2 * scale]), 0.0 if whole is None else whole
    first = 2 * scale * taylor[0] - total
    amplitudes = np.array([first, total - first])
    step = min(0.5, math.pi * (1 - s) / s / 5) if shift else 0.5  # the density has poles nearby
    d = np.exp(np.arange(*LOGARITHMS, step))
    small, large = d[d < reach], d[d >= reach]
    falls = small[:, None] / (poles * (poles + small[:, None]))
    near = (small / reach * polyval(small / reach, taylor[1:])).T + falls @ amplitudes
    rest = np.r_[near, resolvent(large) - 1 / (poles + large[:, None]) @ amplitudes]
    weights = step * d * (1 / (d**s * np.exp(-1j * np.pi * s) + shift)).imag / np.pi
    if whole is None:  # the flux falls only like d^(-1/2)
        weights[-1] /= -math.expm1(step * (0.5 - s))
    return equation.response(poles) @ amplitudes + weights @ rest
