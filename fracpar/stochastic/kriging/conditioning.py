"""The prior and the observations on one mesh: the likelihood, and the posterior's covariance.

With the prior's covariance C, the evaluation B at the points and their errors' variances R, the
values have the covariance Σ = BCBᵀ + R, and the posterior has (C⁻¹ + BᵀR⁻¹B)⁻¹. One sparse
factorisation gives both. Vectors on the points have those in this rank's cells.
"""

import math
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm
from scipy.sparse import csr_array

from fracpar.fem.point_cloud import PointCloud
from fracpar.linalg.factor import Factor, times
from fracpar.parallel.reductions import global_dot, global_sum
from fracpar.stochastic.kriging.observations import Observations
from fracpar.stochastic.kriging.parameters import LEAST_ERROR, Parameters
from fracpar.stochastic.kriging.prior import InversePower, Prior, finest_wavenumber
from fracpar.stochastic.kriging.subgrid import SubgridVariance


def as_matrix(rows: csr_array, own_columns: int, comm: Intracomm) -> PETSc.Mat:
    arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = (rows.shape[0], None), (own_columns, rows.shape[1])
    return PETSc.Mat().createAIJ(sizes, csr=arrays, comm=comm)


def scaled(matrix: PETSc.Mat, factors: np.ndarray, by_rows: bool) -> PETSc.Mat:
    copy, vector = matrix.copy(), matrix.createVecs()[by_rows]
    vector.array[:] = factors
    copy.diagonalScale(*((vector, None) if by_rows else (None, vector)))
    return copy


@dataclass(frozen=True)
class Solution:
    """For one set of parameters. `weights` are Σ⁻¹ times the values less the mean."""

    parameters: Parameters
    mean: float
    mean_variance: float  # 0 for a given mean
    weights: np.ndarray
    misfit: float  # χ²: the values less the mean, times the weights
    log_likelihood: float


class Conditioning:
    """Its methods are for the parameters that were last given to `solve`.

    Its fields lack the prior's scaling and the square root of the variance, which B has.
    """

    def __init__(
        self,
        prior: Prior,
        observations: Observations,
        cloud: PointCloud,
        mean: float | None,
        any_smoothness: bool,
    ) -> None:
        self.prior, self.observations, self.cloud, self._mean = prior, observations, cloud, mean
        self.comm, self.values = prior.comm, observations.values[cloud.indices]
        plain = as_matrix(cloud.evaluation(prior.nodes), prior.nodes.local_size, self.comm)
        self._local_variance = abs(times(plain, prior.variance[None])[0])
        self.evaluation = scaled(plain, prior.scaling, by_rows=False)
        self._transposed = self.evaluation.transpose(PETSc.Mat())
        plain.destroy()
        self._subgrid = SubgridVariance(
            prior.space, prior.log_sides[cloud.cells], cloud.reference, prior.is_uniform
        )
        self.finest = finest_wavenumber(prior, cloud.cells)
        # A noise whose size varies lies between two halves of the power.
        self._is_halved = not prior.equation.is_stationary
        self.power = InversePower(prior, 0.5 if self._is_halved else 1, self.finest, any_smoothness)
        self._factor, self._information = Factor(prior.pattern, prior.cost), PETSc.Mat()

    def solve(self, parameters: Parameters) -> Solution:
        comm, observations = self.comm, self.observations
        log_determinant = self._factorise(parameters)
        centre = float(observations.values.mean()) if self._mean is None else self._mean
        self._of_ones, weights = self._inverse_times(
            np.array([np.ones(len(self.values)), self.values - centre])
        )
        self._mean_variance = 1 / global_sum(comm, self._of_ones) if self._mean is None else 0.0
        shift = self._mean_variance * global_sum(comm, weights)
        weights -= shift * self._of_ones
        misfit = global_dot(comm, weights, self.values - centre - shift)
        spent = log_determinant + misfit + len(observations.values) * math.log(2 * math.pi)
        likelihood = observations.log_likelihood_of_repeats(parameters.noise) - spent / 2
        mean = centre + shift
        return Solution(parameters, mean, self._mean_variance, weights, misfit, float(likelihood))

    def _factorise(self, parameters: Parameters) -> float:
        """The logarithm of Σ's determinant."""
        prior, power, self._variance = self.prior, self.power, parameters.variance
        power.update(parameters)
        shares = self._subgrid.shares(parameters.smoothness, parameters.kappa / prior.start.kappa)
        self.subgrid_variances = self._variance * self._local_variance * shares[0]
        self._parameters, self._mean_shares = parameters, shares[1]
        own = parameters.noise**2 / self.observations.weights[self.cloud.indices]
        least = (
            LEAST_ERROR * self._variance * self.comm.allreduce(prior.variance.max(initial=0), max)
        )
        self.error_variances = own + self.subgrid_variances + least
        weighted = scaled(self.evaluation, self._variance / self.error_variances, by_rows=True)
        self._information.destroy()
        self._information = self._transposed.matMult(weighted)
        sparse = [*prior.matrices, prior.pattern.values_within(self._information)]
        weighted.destroy()
        small, self._output = power.units.small(power.realisation), power.realisation.output
        square = np.outer(self._output, self._output)
        if self._is_halved:  # each unknown gets a multiplier, which the noise drives
            sparse.append(prior.pattern.values_within(prior.equation.noise_pencil.mass))
            small = [np.kron([[0, 1], [1, 0]], each) for each in small]
            noise = np.kron(np.diag([0, -1]), square) / power.units.volume
            small += [np.kron(np.diag([1, 0]), square), noise]
            self._output = np.kron([1, 0], self._output)
        else:
            small.append(square)
        self._factor.update(sparse, small)
        gained = self._factor.log_determinant - (1 + self._is_halved) * power.log_determinant
        return gained + global_sum(self.comm, np.log(self.error_variances))

    def neglected_correlations(self, gaps: np.ndarray) -> np.ndarray:
        """Of each point's error with that of a point this far away, through the sub-grid part."""
        close = self.prior.subgrid_correlation(self._parameters, self._mean_shares, gaps)
        return close * self.subgrid_variances / self.error_variances

    def at_points(self, fields: np.ndarray) -> np.ndarray:
        return math.sqrt(self._variance) * times(self.evaluation, fields)

    def _loads(self, weights: np.ndarray) -> np.ndarray:
        return math.sqrt(self._variance) * times(self._transposed, weights)

    def kriged(self, values: np.ndarray) -> np.ndarray:
        """[vector, node]: the posterior's mean for each of these vectors of values."""
        return self._factor.solve(self._loads(values / self.error_variances), self._output)

    def kriging_errors(self, fields: np.ndarray, normals: csr_array) -> np.ndarray:
        """Each field less its kriging from its own values, with errors from these normals.

        They are sparse, so that a probe costs little however many the points are.
        """
        loads = times(self._information, fields)
        if self.comm.allreduce(normals.nnz):
            normals.data *= np.sqrt(self._variance / self.error_variances[normals.indices])
            errors = as_matrix(normals.T.tocsr(), PETSc.DECIDE, self.comm)
            product = self._transposed.matMult(errors).convert("dense")
            loads += product.getDenseArray().T
            errors.destroy()
            product.destroy()
        return fields - self._factor.solve(loads, self._output)

    def _inverse_times(self, values: np.ndarray) -> np.ndarray:
        return (values - self.at_points(self.kriged(values))) / self.error_variances

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """Σ⁻¹ times the values, less any mean that they suggest."""
        weights = self._inverse_times(values[None])[0]
        return weights - self._mean_variance * global_sum(self.comm, weights) * self._of_ones

    def covariance_times(self, weights: np.ndarray) -> np.ndarray:
        """By the prior's own factorisations, which have no part in the inverse."""
        fields = self.power.times(self._loads(weights[None]))
        if self._is_halved:
            loads = times(self.prior.equation.noise_pencil.mass, fields)
            fields = self.power.times(loads / self.power.units.volume)
        return self.at_points(fields)[0] + self.error_variances * weights

    def destroy(self) -> None:
        self.power.destroy()
        self._factor.destroy()
