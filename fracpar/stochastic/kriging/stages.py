"""The meshes and priors that a kriging sets up as its parameters move."""

import math
from dataclasses import replace

import numpy as np
from firedrake import FunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from mpi4py.MPI import Intracomm

from fracpar.cost import Cost
from fracpar.errors import InputError
from fracpar.fem.point_cloud import PointCloud, locate
from fracpar.linalg.choice import factor_entries
from fracpar.mesh.capacity import permitted_memory, total_memory
from fracpar.stochastic.kriging.conditioning import Conditioning
from fracpar.stochastic.kriging.meshing import DEGREE, Mesher, MeshPlan
from fracpar.stochastic.kriging.observations import Observations, Points
from fracpar.stochastic.kriging.parameters import Model, Parameters
from fracpar.stochastic.kriging.prior import Prior

ROUGH = 2.0  # the cells' sides while a fit is far from its end
USUAL_POLES = 3
AMPLE = 6  # times the least memory; a run's peak is up to 4 times it


class Stages:
    """One is alive at a time."""

    def __init__(
        self,
        observations: Observations,
        targets: Points,
        model: Model,
        fits_smoothness: bool,
        comm: Intracomm,
    ) -> None:
        self.observations, self.targets, self.model = observations, targets, model
        self._fits_smoothness, self.comm, self.cost = fits_smoothness, comm, Cost()
        self._dimension = observations.points.coordinates.shape[1]
        self.metric = _metric(model.diffusivity, self._dimension)
        if model.space is not None:
            self._dimension = model.space.mesh().topological_dimension
        self.mesher = Mesher(observations, targets.coordinates, self.metric)
        self._meshed: tuple[MeshPlan | None, WithGeometry, PointCloud, PointCloud] | None = None
        self._current: Conditioning | None = None

    def _unknowns(self, parameters: Parameters) -> int:
        """At each node, about."""
        exponent = parameters.smoothness + self._dimension / 2
        return int(exponent) + USUAL_POLES * (self._fits_smoothness or exponent % 1 > 0)

    def plan(self, parameters: Parameters, is_rough: bool) -> MeshPlan | None:
        if self.model.space is not None:
            return None
        plan = self.mesher.plan(parameters, self._unknowns(parameters))
        return replace(plan, scale=(ROUGH if is_rough else 1) * 0.5**self.model.refine)

    def set_up(self, anchor: Parameters, plan: MeshPlan | None, for_map: bool) -> Conditioning:
        plan = plan and replace(plan, has_dips=for_map and self.mesher.has_few_points)
        if plan is not None and for_map:
            generous = self.mesher.generous_plan(plan, self._unknowns(anchor))
            needed = AMPLE * self._least_memory(self._nodes(generous), anchor)
            if needed <= permitted_memory(self.comm):
                plan = generous
        if self._current is not None:
            if self._current.prior.start == anchor and self._meshed and self._meshed[0] == plan:
                return self._current
            self._current.destroy()
        if self._meshed is None or self._meshed[0] != plan:
            space = self.model.space
            if plan is not None:
                self._check_memory(self._nodes(plan), anchor)
                with self.cost.meshing():
                    space = FunctionSpace(self.mesher.build(plan, self.comm), "CG", DEGREE)
            assert space is not None
            self._check_memory(space.dim(), anchor)
            both = self.observations.points, self.targets
            at_data, at_targets = (locate(space.mesh(), p.coordinates, p.name) for p in both)
            self._meshed = plan, space, at_data, at_targets
        _, space, at_data, self.at_targets = self._meshed
        self.gaps = self.mesher.nearest(self.observations.points.coordinates[at_data.indices], 2)[0]
        prior = Prior(space, self.model, anchor, self.cost)
        self._current = Conditioning(
            prior, self.observations, at_data, self.model.mean, self._fits_smoothness
        )
        return self._current

    def _nodes(self, plan: MeshPlan) -> float:
        """They are counted before the user's refinement, which may be too large to count."""
        factor = 2.0**self.model.refine
        unrefined = self.mesher.count_nodes(replace(plan, scale=plan.scale * factor), math.inf)
        return float(unrefined * factor**self._dimension)

    def _least_memory(self, nodes: float, parameters: Parameters) -> float:
        entries = self._unknowns(parameters) ** 2 * factor_entries(int(nodes), self._dimension)
        return 4 * entries + 1000 * nodes

    def _check_memory(self, nodes: float, parameters: Parameters) -> None:
        needed, available = self._least_memory(nodes, parameters), total_memory(self.comm)
        if needed > available:
            raise InputError(
                f"Conditioning on {nodes:.3g} nodes needs over {needed / 1e9:.0f} GB of memory; "
                f"there are {available / 1e9:.0f}. Use a coarser mesh or more machines. A "
                "smoothness that is whole in 2D, or a half more in 1D and 3D, needs least."
            )


def _metric(diffusivity: object, dimension: int) -> np.ndarray:
    """It takes coordinates to those in which a constant diffusivity is the identity."""
    if not is_plain(diffusivity):
        return np.eye(dimension)
    matrix = np.array(diffusivity, dtype=float)
    matrix = matrix * np.eye(dimension) if matrix.ndim == 0 else matrix
    is_square = matrix.shape == (dimension, dimension) and math.isfinite(matrix.sum())
    if (
        not is_square
        or not np.allclose(matrix, matrix.T, 1e-12, 0)
        or np.linalg.eigvalsh(matrix)[0] <= 0
    ):
        raise InputError(
            f"diffusivity must be a positive number, or a symmetric positive definite matrix with "
            f"{dimension} rows."
        )
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(values) @ vectors.T


def is_plain(data: object) -> bool:
    """Whether it is a number, or a matrix of numbers."""
    if isinstance(data, list | tuple | np.ndarray):
        return all(map(is_plain, data))
    return isinstance(data, int | float | np.number) and not isinstance(data, bool)
