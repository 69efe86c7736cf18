"""The covariance matrix of a discrete Matérn field, from its formula and dense algebra alone."""

import math

import numpy as np
from dense import Eigen, dense
from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    TestFunction,
    TrialFunction,
    det,
    dx,
    grad,
    inner,
)


def dense_covariance(V, smoothness, range, diffusivity=1, bcs=()):
    """On all nodes, for the variance 1. The noise's amplitude is constant on each cell."""
    d, k = V.mesh().topological_dimension, Constant(1) * diffusivity
    kappa2 = Constant(8 * smoothness) / range**2
    eigen = Eigen(V, bcs, lambda u, v: (inner(k * grad(u), grad(v)) + kappa2 * u * v) * dx)
    size = (4 * math.pi) ** (d / 2) * math.gamma(smoothness + d / 2) / math.gamma(smoothness)
    squares = Function(FunctionSpace(V.mesh(), "DG", 0)).interpolate(
        Constant(size) * kappa2 ** Constant(smoothness) * (det(k) if k.ufl_shape else k**d) ** 0.5
    )
    free = np.ix_(eigen.free, eigen.free)
    half = eigen.vectors * eigen.values ** -(smoothness / 2 + d / 4) @ eigen.vectors.T
    covariance = np.zeros_like(eigen.M)
    covariance[free] = half @ dense(squares * TrialFunction(V) * TestFunction(V) * dx)[free] @ half
    return covariance
