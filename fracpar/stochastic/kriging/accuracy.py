"""Estimates of what the mesh does to a kriging, and a check that the values suit the field.

The factors are those that comparisons with dense Gaussian processes show.
"""

import math

import numpy as np
from mpi4py import MPI
from scipy.special import chdtrc

from fracpar.errors import warn
from fracpar.parallel.reductions import global_sum
from fracpar.stochastic.kriging.conditioning import Conditioning, Solution
from fracpar.stochastic.kriging.posterior import Posterior

MEAN_FACTOR, CLOSE_FACTOR, FEW_NODES = 0.35, 0.3, 20
UNLIKELY = 1e-6


def likelihood_error(conditioning: Conditioning, gaps: np.ndarray) -> float:
    """From close points, whose sub-grid parts are not independent. Each counts for half a pair."""
    correlations = np.minimum(conditioning.neglected_correlations(gaps), 1 - 1e-12)
    return global_sum(conditioning.comm, -np.log1p(-(correlations**2)) / 4)


def mesh_errors(
    posterior: Posterior, variance: np.ndarray, of_likelihood: float
) -> tuple[float, float]:
    """Estimates for the mean, in deviations, and for the deviation, relative to it.

    They are root mean squares over the points' bounding box, as far as the data tell something.
    Both follow from the sub-grid share of the variance, which goes as h^2ν where the mean's error
    goes as h^(ν + d/2). Close points add to that, and so do values that vary more than they should.
    """
    prior, count, comm = posterior.prior, posterior.node_count, posterior.prior.comm
    variance, points = variance[:count] + 1e-300, posterior.conditioning.observations.points
    shares = np.minimum(posterior.mean_subgrid_variances[:count] / variance, 1)
    told = np.clip(3 * (1 - variance / (posterior.prior_variances[:count] + 1e-300)), 1e-9, 1)
    low, high, places = points.coordinates.min(0), points.coordinates.max(0), posterior.places
    is_within = ((places >= low) & (places <= high)).all(axis=1)[:count]
    weights = prior.nodes.extended(prior.pencil.mass_diagonal) * told
    if comm.allreduce(int(is_within.sum())) > FEW_NODES:
        weights *= is_within
    share = global_sum(comm, weights * shares) / global_sum(comm, weights)
    power = max(0.5 + prior.dimension / 4 / posterior.solution.parameters.smoothness, 0.6)
    of_mean = MEAN_FACTOR * share**power
    of_mean = math.hypot(of_mean, CLOSE_FACTOR * math.sqrt(2 * of_likelihood / len(points)))
    excess = math.sqrt(max(posterior.solution.misfit / len(points), 1))
    return excess * of_mean, 0.35 * of_mean + 0.06 * share


def warn_of_misfit(conditioning: Conditioning, solution: Solution) -> None:
    comm, observations = conditioning.comm, conditioning.observations
    count, sizes = len(observations.values), abs(solution.weights)
    if solution.misfit > 2 * count and chdtrc(count, solution.misfit) < UNLIKELY:
        own = (sizes.max(), conditioning.cloud.indices[sizes.argmax()]) if len(sizes) else (0, 0)
        worst = int(comm.allreduce(own, MPI.MAXLOC)[1])
        warn(
            f"The values vary {math.sqrt(solution.misfit / count):.2g} times as much as this field "
            "and noise allow, so the deviation is too small. Fit the variance and the noise, or "
            f"check the mean and look for outliers, such as {observations.values[worst]:g} in "
            f"{observations.points.name(worst)}."
        )
