"""The posterior at the nodes and at the targets, which together are the *sites*.

A site's sub-grid part is correlated with that of the nearest observation, and with no other. So
its value is b·u + gain (y − bᵢ·u) + an independent rest, for the mesh's field u.
"""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array, vstack

from fracpar.fem.point_cloud import PointCloud, free_numbers, sparse_rows
from fracpar.fem.spaces import node_coordinates, reference_nodes, sum_over_cells
from fracpar.linalg.factor import times
from fracpar.parallel.directory import point_keys, scramble
from fracpar.stochastic.kriging.conditioning import Conditioning, Solution, as_matrix, scaled
from fracpar.stochastic.kriging.meshing import Mesher
from fracpar.stochastic.kriging.prior import InversePower
from fracpar.stochastic.kriging.subgrid import SubgridVariance
from fracpar.stochastic.noise import keyed_normals

Noise = tuple[np.ndarray | None, csr_array | None]  # normals on the cells, and a row on the points


def sparse_row(values: np.ndarray) -> csr_array:
    places = np.flatnonzero(values != 0)
    return csr_array((values[places], places, [0, len(places)]), shape=(1, len(values)))


class Posterior:
    """Vectors on the sites have this rank's nodes, and then the targets in its cells.

    `conditioning` was last solved for this `solution`.
    """

    def __init__(
        self,
        conditioning: Conditioning,
        solution: Solution,
        targets: np.ndarray,
        cloud: PointCloud,
        mesher: Mesher,
    ) -> None:
        self.conditioning, self.solution, self._cloud = conditioning, solution, cloud
        self.mesher = mesher
        prior = self.prior = conditioning.prior
        nodes, parameters, self._target_count = prior.nodes, solution.parameters, len(targets)
        self.node_count: int = prior.space.dof_dset.size
        self.places = np.vstack([node_coordinates(prior.space), targets[cloud.indices]])
        numbers = free_numbers(nodes)[:, None]
        rows = [sparse_rows(numbers, np.ones(numbers.shape), nodes.size), cloud.evaluation(nodes)]
        plain = as_matrix(vstack(rows, format="csr"), nodes.local_size, prior.comm)
        self._evaluation = scaled(plain, prior.scaling, by_rows=False)
        self.prior_variances = parameters.variance * abs(times(plain, prior.variance[None])[0])
        plain.destroy()
        shares, means = self._subgrid_shares()
        self.subgrid_variances = self.prior_variances * shares
        self.mean_subgrid_variances = self.prior_variances * means
        gains, explained = self._of_nearest(means)
        self._evaluation.axpy(-1.0, gains.matMult(conditioning.evaluation))  # b − gain bᵢ
        self._evaluation.scale(math.sqrt(parameters.variance))
        self.rest_variances = np.maximum(self.subgrid_variances - explained, 0)
        residuals = np.array([conditioning.values - solution.mean, 0 * conditioning.values + 1])
        kriged = times(self._evaluation, conditioning.kriged(residuals))
        change, followed = kriged + times(gains, residuals)
        self.mean = solution.mean + change
        self.by_mean = math.sqrt(solution.mean_variance) * (1 - followed)

    def _subgrid_shares(self) -> np.ndarray:
        """[at the site or over its cells, site]"""
        prior, parameters, space = self.prior, self.solution.parameters, self.prior.space
        cells, reference = len(prior.log_sides), reference_nodes(space)
        sides = [np.repeat(prior.log_sides, len(reference)), prior.log_sides[self._cloud.cells]]
        places = np.vstack([np.tile(reference, (cells, 1)), self._cloud.reference])
        subgrid = SubgridVariance(space, np.concatenate(sides), places, prior.is_uniform)
        both = subgrid.shares(parameters.smoothness, parameters.kappa / prior.start.kappa)
        counts, split = sum_over_cells(space, np.ones(len(sides[0]))), len(sides[0])
        return np.array(
            [np.r_[sum_over_cells(space, each[:split]) / counts, each[split:]] for each in both]
        )

    def _of_nearest(self, means: np.ndarray) -> tuple[PETSc.Mat, np.ndarray]:
        """The gains, from the observations to the sites, and the variance that they explain."""
        conditioning, comm = self.conditioning, self.prior.comm
        points, own = conditioning.observations.points.coordinates, conditioning.cloud.indices
        known = np.zeros((3, len(points)))
        numbers = (comm.exscan(len(own)) or 0) + np.arange(len(own))
        known[:, own] = numbers, conditioning.subgrid_variances, conditioning.error_variances
        comm.Allreduce(MPI.IN_PLACE, known)
        distances, nearest = self.mesher.nearest(self.places)
        columns, theirs, errors = known[:, nearest]
        covariances = self.prior.subgrid_correlation(self.solution.parameters, means, distances)
        covariances *= np.sqrt(self.subgrid_variances * theirs)
        # At an observation itself the two are one, though a node lies in several cells.
        is_same = distances == 0
        self.subgrid_variances[is_same] = covariances[is_same] = theirs[is_same]
        gains = sparse_rows(
            columns.astype(int)[:, None], (covariances / errors)[:, None], len(points)
        )
        return as_matrix(gains, len(own), comm), covariances**2 / errors

    @cached_property
    def _root(self) -> InversePower:
        conditioning = self.conditioning
        root = conditioning.power
        if self.prior.equation.is_stationary:
            root.destroy()
            root = InversePower(self.prior, 0.5, conditioning.finest, any_smoothness=False)
        root.update(self.solution.parameters)
        return root

    def errors(self, noises: Iterable[Noise]) -> np.ndarray:
        """[noise, site]: a sample of the prior, less its own kriging from noisy values."""
        nodes, noise, conditioning = self.prior.nodes, self.prior.equation.noise, self.conditioning
        on_cells, on_points = zip(*noises, strict=True)
        fields = np.zeros((len(on_cells), nodes.local_size))
        if driven := [n for n, each in enumerate(on_cells) if each is not None]:
            loads = np.array([noise.load(on_cells[n])[nodes.indices] for n in driven])
            fields[driven] = self._root.times(loads / math.sqrt(self._root.units.volume))
        rows = [csr_array((1, len(conditioning.values))) if p is None else p for p in on_points]
        normals = vstack(rows, format="csr")
        return times(self._evaluation, conditioning.kriging_errors(fields, normals))

    @cached_property
    def point_keys(self) -> np.ndarray:
        conditioning = self.conditioning
        return point_keys(conditioning.observations.points.coordinates[conditioning.cloud.indices])

    def samples(self, indices: Iterable[int]) -> np.ndarray:
        """[sample, node]"""
        prior, seed, count, indices = self.prior, self.prior.seed, self.node_count, list(indices)
        noise, keys = prior.equation.noise, scramble(prior.nodes.numbering.keys)
        noises = [
            (noise.normals(seed, n), sparse_row(keyed_normals(self.point_keys, seed, n)))
            for n in indices
        ]
        samples = (self.mean + self.errors(noises))[:, :count]
        for sample, index in zip(samples, indices, strict=True):
            sample += np.sqrt(self.rest_variances[:count]) * keyed_normals(keys, seed, index)
            sample += self.by_mean[:count] * keyed_normals(np.ones(1, np.uint64), seed, index)
        return samples

    def at_nodes(self, values: np.ndarray, name: str) -> Function:
        function = Function(self.prior.space, name=name)
        function.dat.data_wo[:] = values[: self.node_count]
        return function

    def at_targets(self, values: np.ndarray) -> np.ndarray:
        """All of them, in their order, on every rank."""
        gathered = np.zeros(self._target_count)
        gathered[self._cloud.indices] = values[self.node_count :]
        self.prior.comm.Allreduce(MPI.IN_PLACE, gathered)
        return gathered

    def destroy(self) -> None:
        """Frees the factorisations, which only samples need."""
        self._root.destroy()
        self.conditioning.destroy()
