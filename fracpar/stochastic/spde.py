"""(κ² - div(k grad))^β u = white noise."""

import math

import numpy as np
import ufl
from firedrake import Function, VectorFunctionSpace
from firedrake.mesh import MeshGeometry
from ufl.core.expr import Expr

from fracpar.approx.methods.rational import Rational
from fracpar.approx.targets import InversePowers
from fracpar.errors import InputError
from fracpar.linalg.matrix_function import Approximation
from fracpar.parallel.groups import Groups
from fracpar.parallel.reductions import global_min
from fracpar.restart.progress import Progress
from fracpar.solvers.discretisation import Discretisation
from fracpar.stochastic.noise import WhiteNoise
from fracpar.stochastic.resolution import coarseness_warning

LOG_4_PI = math.log(4 * math.pi)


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
        half = mesh.topological_dimension / 2
        constant = math.lgamma(smoothness + half) - math.lgamma(smoothness) + half * LOG_4_PI
        # κ^ν is out of floating point's range for a smooth field, though the field is not.
        logs = smoothness * log_kappa + (log_stretch + constant) / 2
        self.log_amplitude = mesh.comm.allreduce(float(logs.max(initial=-np.inf)), max)
        self.amplitudes = np.exp(logs - self.log_amplitude)  # in each cell, over the largest
        self.least_amplitude = global_min(mesh.comm, self.amplitudes)
        self.is_stationary = self.least_amplitude > 1 - 1e-12
        self.noise = WhiteNoise(space, self.amplitudes)
        log_densities = 2 * half * log_kappa - log_stretch
        self.warning = coarseness_warning(
            space, smoothness, kappa_squared, diffusivity, self.noise.jacobians, log_densities
        )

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
