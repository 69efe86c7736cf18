"""(κ² - div(k grad))^β u = white noise."""

import math
from functools import cached_property

import numpy as np
import ufl
from firedrake import Function, TestFunction, TrialFunction, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from ufl.core.expr import Expr

from fracpar.approx.methods.rational import Rational
from fracpar.approx.targets import InversePowers
from fracpar.errors import InputError
from fracpar.fem.spaces import cell_space
from fracpar.linalg.matrix_function import Approximation
from fracpar.operators.assembly import assemble_pencil
from fracpar.operators.pencil import Pencil
from fracpar.parallel.groups import Groups
from fracpar.parallel.reductions import global_min
from fracpar.restart.progress import Progress
from fracpar.solvers.discretisation import Discretisation
from fracpar.stochastic.noise import WhiteNoise
from fracpar.stochastic.resolution import box_sides, coarseness_warning

LOG_4_PI = math.log(4 * math.pi)


def log_noise_constant(smoothness: float, dimension: int) -> float:
    """Of the noise's variance, for κ = 1 and k = 1."""
    half = dimension / 2
    return math.lgamma(smoothness + half) - math.lgamma(smoothness) + half * LOG_4_PI


class WhittleSpde:
    """On one discretisation of κ² - div(k grad).

    Where the coefficients vary slowly, its solutions have the Matérn covariance with variance 1.
    `warning` says if the mesh is too coarse for that.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        smoothness: float,
        kappa_squared: Expr,
        method: Rational,
    ) -> None:
        if discretisation.pencil.is_singular:
            raise InputError("range is so long that κ² is lost in rounding. Shorten it.")
        self.discretisation, self.method = discretisation, method
        self.exponent = smoothness / 2 + discretisation.space.mesh().topological_dimension / 4
        space, coefficients = discretisation.space, discretisation.weak_form.coefficients
        assert coefficients is not None
        mesh, diffusivity = space.mesh(), coefficients.diffusivity
        log_kappa, log_stretch = _cell_logarithms(mesh, kappa_squared, diffusivity)
        dimension = mesh.topological_dimension
        constant = log_noise_constant(smoothness, dimension)
        # κ^ν is out of floating point's range for a smooth field, though the field is not.
        logs = smoothness * log_kappa + (log_stretch + constant) / 2
        self.log_amplitude = mesh.comm.allreduce(float(logs.max(initial=-np.inf)), max)
        self.amplitudes = np.exp(logs - self.log_amplitude)  # in each cell, over the largest
        self.least_amplitude = global_min(mesh.comm, self.amplitudes)
        self.is_stationary = self.least_amplitude > 1 - 1e-12
        self.noise = WhiteNoise(space, self.amplitudes)
        log_volumes = np.log(self.noise.jacobians) + dimension * log_kappa - log_stretch
        self.log_sides = box_sides(space, kappa_squared, diffusivity, log_volumes)
        self.warning = coarseness_warning(space, smoothness, self.noise.jacobians, self.log_sides)

    @cached_property
    def noise_pencil(self) -> Pencil:
        """Its mass matrix is the covariance of the noise's load."""
        if self.least_amplitude < 1e-100:
            raise InputError(
                "The range or the diffusivity varies too much for so high a smoothness: the "
                "noise's size leaves floating point's range. Lower the smoothness."
            )
        space, weak_form = self.discretisation.space, self.discretisation.weak_form
        weights = Function(cell_space(space.mesh()))
        weights.dat.data_wo[:] = self.amplitudes**2
        form = weights * TrialFunction(space) * TestFunction(space) * ufl.dx
        both = assemble_pencil(form, weak_form.bcs)
        return Pencil(both.nodes, both.mass, both.stiffness, both.pattern)

    def noise_load(self, seed: int, index: int) -> np.ndarray:
        return self.noise.load(self.noise.normals(seed, index))

    def solve(self, load: np.ndarray) -> Approximation:
        """For a load of `noise`, on all the nodes that this rank owns. Groups do not share this."""
        nodes = self.discretisation.nodes
        return self.discretisation.functions.apply(
            InversePowers(self.method, (self.exponent,)),
            load[nodes.indices],
            self.method.tolerance,
            Progress(Groups(nodes.comm), must_reproduce=True),
            log_factor=self.log_amplitude,
        )


def _cell_logarithms(mesh: MeshGeometry, kappa_squared: Expr, k: Expr) -> np.ndarray:
    """Of κ, and of √det k along the mesh, in each cell."""
    jacobian = ufl.Jacobian(mesh)
    if k.ufl_shape:
        stretch = ufl.ln(ufl.det(jacobian.T * k * jacobian) / ufl.det(jacobian.T * jacobian))
    else:
        stretch = mesh.topological_dimension * ufl.ln(k)
    logs = Function(VectorFunctionSpace(mesh, "DG", 0, dim=2))
    return logs.interpolate(ufl.as_vector([ufl.ln(kappa_squared), stretch]) / 2).dat.data_ro.T
