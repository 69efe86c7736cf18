"""The variance of a discrete Matérn field at every node, with an estimate of its error.

It is the sum of the squares of the fields that an orthonormal basis of the noise gives. The field
of a wavelet fades within a few of its widths, so wavelets that lie far apart share one solve, with
random signs. Each level gets the number of such *colours* that its share of the error calls for.
Random samples would need some 15,000 solves for 5 % at every node; this takes hundreds in 2D.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py.MPI import Intracomm

from fracpar.approx.methods.rational import Rational
from fracpar.approx.targets import InversePowers
from fracpar.linalg.many_loads import ManyLoads
from fracpar.operators.coefficients import samples
from fracpar.parallel.directory import scramble
from fracpar.parallel.reductions import global_sum, max_norm
from fracpar.solvers.discretisation import Discretisation
from fracpar.stochastic.spde import WhittleSpde
from fracpar.stochastic.wavelets import Level, haar_levels

MOST_ERROR, PROBING_ERROR, METHOD_ERROR = 0.05, 0.04, 4e-3  # the last is of the field
DEVIATIONS = 3.0  # standard ones, at the node where they are largest, that the error counts as
SURE = 16  # colours, from which on two draws of the signs tell the error
MOST_COLOURS = 2**13

Fields = Callable[[Iterable[np.ndarray]], Iterable[np.ndarray]]  # from the noise's normals


@dataclass(frozen=True)
class Share:
    """A level's part of the variance, and the square of the standard error of that."""

    colours: int
    variance: np.ndarray
    doubt: np.ndarray


def unit_variance(spde: WhittleSpde) -> tuple[np.ndarray, float]:
    """The factors that give its solution the variance 1 at the free nodes, and the error left."""
    discretisation = spde.discretisation
    nodes, space = discretisation.nodes, discretisation.space
    # The approximant's error is relative to the field that the largest amplitude would give.
    method = Rational(tolerance=max(METHOD_ERROR * spde.least_amplitude, 1e-12))
    g = discretisation.functions.approximant(InversePowers(method, (spde.exponent,)))
    solver, unit = (
        ManyLoads(discretisation.linear, g),
        math.sqrt(global_sum(nodes.comm, spde.noise.jacobians)),
    )

    def fields(probes: Iterable[np.ndarray]) -> Iterable[np.ndarray]:
        return solver.fields(unit * spde.noise.load(each)[nodes.indices] for each in probes)

    levels = list(haar_levels(space, spde.noise, isotropic_metric(discretisation)))
    variance, error = nodal_variance(nodes.comm, levels, fields, PROBING_ERROR)
    size = math.exp(spde.log_amplitude + g.scales[0] * math.log(2)) / unit
    slack = 1 + min(g.error / spde.least_amplitude, 1.0) if spde.least_amplitude else 2.0
    return 1 / (size * np.sqrt(variance)), (1 + error) * slack**2 - 1


def isotropic_metric(discretisation: Discretisation) -> np.ndarray:
    """It makes the mean diffusivity isotropic. It is rounded, to be the same on any ranks."""
    mesh, coefficients = discretisation.space.mesh(), discretisation.weak_form.coefficients
    assert coefficients is not None
    identity = np.eye(mesh.geometric_dimension)
    if not coefficients.diffusivity.ufl_shape:
        return identity
    total = mesh.comm.allreduce(samples(mesh, coefficients.diffusivity).sum(axis=0))
    rounded = np.round(total / total.trace() * 1013.7) + 2 * identity
    return np.linalg.inv(np.linalg.cholesky(rounded.reshape(identity.shape))).T


def nodal_variance(
    comm: Intracomm, levels: list[Level], fields: Fields, tolerance: float
) -> tuple[np.ndarray, float]:
    """On the free nodes, and its largest relative error, which may be above the tolerance."""
    shares: dict[int, Share] = {}
    wanted = {n: 1 if level.count > SURE else 2 * SURE for n, level in enumerate(levels)}
    while True:
        shares |= probed(comm, levels, wanted, fields)
        variance = np.sum([share.variance for share in shares.values()], axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            doubts = [np.nan_to_num(s.doubt / variance**2, nan=np.inf) for s in shares.values()]
        errors = DEVIATIONS * np.sqrt(np.sum(doubts, axis=0))
        if (error := max_norm(comm, errors)) <= tolerance:
            return variance, error
        worst = errors > tolerance
        gains = {
            n: max_norm(comm, doubt[worst]) / share.colours
            for (n, share), doubt in zip(shares.items(), doubts, strict=True)
            if share.colours < MOST_COLOURS
        }
        if not (best := max(gains.values(), default=0.0)):
            return variance, error
        wanted = {
            n: shares[n].colours * (4 if shares[n].colours < SURE else 2)
            for n, gain in gains.items()
            if gain >= 0.37 * best
        }


def _draws(comm: Intracomm, level: Level, number: int) -> np.ndarray:
    """For each of this many colours, how many vectors have it, but at most two."""
    colours = level.colours(number)
    keys, colours = level.keys[colours >= 0] | np.uint64(1), colours[colours >= 0]
    ends = np.zeros((2, number), dtype=np.uint64)
    np.maximum.at(ends[0], colours, keys)
    np.maximum.at(ends[1], colours, ~keys)
    highest, lowest = comm.allreduce(ends, np.maximum)
    return (highest > 0) * (1 + (highest != ~lowest))


def _probes(level: Level, draws: np.ndarray) -> Iterator[np.ndarray]:
    colours = level.colours(len(draws))
    first = 1 - 2.0 * (scramble(level.keys + np.uint64(len(draws))) >> np.uint64(63))
    # So the mean of the two cancels the largest cross terms, and their gap cannot miss those.
    signs = first, np.where(level.flips(len(draws)), -first, first)
    for colour, count in enumerate(draws):
        for draw in range(count):
            yield level.normals((colours == colour) * signs[draw])


def probed(
    comm: Intracomm, levels: list[Level], wanted: dict[int, int], fields: Fields
) -> dict[int, Share]:
    """Each of these levels with this many colours."""
    draws = {n: _draws(comm, levels[n], number) for n, number in wanted.items()}
    probes = (normals for n, counts in draws.items() for normals in _probes(levels[n], counts))
    results = iter(fields(probes))
    shares = {}
    for n, counts in draws.items():
        variance, doubt = np.zeros((2, 1))
        for count in counts[counts > 0]:  # a vector that has its colour to itself is exact
            squares = [next(results) ** 2 for _ in range(count)]
            mean = (squares[0] + squares[-1]) / 2
            # With few colours both draws may be wrong alike, but by no more than their size.
            gap = mean if count > 1 and len(counts) < SURE else (squares[0] - squares[-1]) / 2
            variance, doubt = variance + mean, doubt + gap**2
        shares[n] = Share(len(counts), variance, doubt)
    return shares
