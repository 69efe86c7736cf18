"""The posterior's standard deviation, by probing its error with wavelets and with the points."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fracpar.parallel.reductions import global_sum
from fracpar.stochastic.kriging.posterior import Posterior, sparse_row
from fracpar.stochastic.variance import SURE, Share, isotropic_metric, probed
from fracpar.stochastic.wavelets import Level, haar_levels

PROBING_ERROR = 0.02  # of the deviation, as a root mean square over the sites
BLOCK, MOST_COLOURS = 32, 2**10


@dataclass(frozen=True)
class _PointErrors:
    """The observations' errors, as a `Level`. `turns` number them along a curve through space."""

    count: int
    keys: np.ndarray
    turns: np.ndarray

    def colours(self, number: int) -> np.ndarray:
        return self.turns % number

    def flips(self, number: int) -> np.ndarray:
        return self.turns // number % 2 == 1

    def normals(self, factors: np.ndarray) -> np.ndarray:
        return factors


def posterior_variance(
    posterior: Posterior, on_block: Callable[[int, int], None]
) -> tuple[np.ndarray, np.ndarray]:
    """At the sites, and the standard error of its square root, relative to that.

    `on_block` is told how many probes are done, and how many there may be in all.
    """
    prior, comm = posterior.prior, posterior.prior.comm
    metric = isotropic_metric(prior.equation.discretisation)
    turns, done = posterior.mesher.turns, 0
    levels: list[Level] = [*haar_levels(prior.space, prior.equation.noise, metric)]
    levels.append(
        _PointErrors(len(turns), posterior.point_keys, turns[posterior.conditioning.cloud.indices])
    )

    def fields(probes: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        nonlocal done
        waiting = ((p, None) if p.ndim == 2 else (None, sparse_row(p)) for p in probes)
        while block := list(itertools.islice(waiting, BLOCK)):
            errors, done = posterior.errors(block), done + len(block)
            on_block(done, max(3 * SURE * len(levels), done + BLOCK))
            yield from errors

    known, sites = (
        posterior.rest_variances + posterior.by_mean**2,
        comm.allreduce(len(posterior.mean)),
    )
    shares: dict[int, Share] = {}
    wanted = {n: 1 if level.count > SURE else 2 * SURE for n, level in enumerate(levels)}
    while True:
        shares |= probed(comm, levels, wanted, fields)
        variance = known + np.sum([share.variance for share in shares.values()], axis=0)
        doubts = {n: s.doubt / (2 * variance + 1e-150) ** 2 for n, s in shares.items()}
        means = {n: global_sum(comm, doubt) / sites for n, doubt in doubts.items()}
        gains = {n: means[n] / s.colours for n, s in shares.items() if s.colours < MOST_COLOURS}
        best = max(gains.values(), default=0.0)
        if sum(means.values()) <= PROBING_ERROR**2 or not best:
            return variance, np.sqrt(np.sum(list(doubts.values()), axis=0))
        wanted = {
            n: shares[n].colours * (4 if shares[n].colours < SURE else 2)
            for n, gain in gains.items()
            if gain >= 0.37 * best
        }
