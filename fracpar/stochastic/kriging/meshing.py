"""A mesh that suits the points and the range: fine among the observations, coarse in a margin.

A cell is split while it is large for the gap between the points near it, and the noise of those
points would not hide what it lacks. Lengths are those in which the diffusivity is the identity.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from firedrake import MeshGeometry
from mpi4py.MPI import Intracomm
from scipy.spatial import KDTree

from fracpar.mesh.box import box_mesh
from fracpar.mesh.coordinates import cell_coordinates
from fracpar.mesh.refinement import refine
from fracpar.mesh.uniform.distribution import BARE
from fracpar.parallel.reductions import global_any
from fracpar.stochastic.kriging.observations import Observations
from fracpar.stochastic.kriging.parameters import LEAST_ERROR, Parameters

DEGREE = 2
MARGIN = 1.5  # ranges; the boundary's reflection has then faded to 0.3 %
FINEST = 2e-5  # of the range; finer cells would leave too few digits of κ² in K
# Cells' sides. With these the mean is typically 0.03 posterior deviations off.
BY_DETAIL = {1: 0.1, 2: 0.45, 3: 0.5}  # over the shortest detail that the data tell
BY_GAP = {1: 0.25, 2: 1.05, 3: 1.1}  # over the distance to the second nearest point, for ν = 1
# The deviation dips at each point. For fewer points than these, the cells shrink toward each.
FEW_POINTS, DEEPEST_DIP = {1: 20_000, 2: 1500, 3: 100}, {1: 1 / 4, 2: 1 / 8, 3: 1 / 2}
MOST_NODES = {1: 1_000_000, 2: 250_000, 3: 100_000}  # where each has two unknowns
# Times as many. In 3D factorisations are the cost, and a map takes one where a fit takes dozens.
FOR_MAP = {1: 1.0, 2: 1.0, 3: 2.5}


@dataclass(frozen=True)
class MeshPlan:
    """All that the mesh depends on, besides the points. `noise` is over the field's deviation."""

    range: float
    smoothness: float
    noise: float
    finest: float  # no cell's side is less
    scale: float = 1.0  # of all sides, that one too
    has_dips: bool = True  # only the map needs them, and not a fit


def _rounded(value: float) -> float:
    """A fit's rounding differs with the ranks, and the mesh's coordinates seed random numbers."""
    return float(f"{1.0013 * value:.3g}")


class Mesher:
    """`metric` maps coordinates to these lengths. `others` are further points to enclose."""

    def __init__(self, observations: Observations, others: np.ndarray, metric: np.ndarray) -> None:
        given = observations.points.coordinates
        self._origin, self._metric, self._dimension = given.min(axis=0), metric, given.shape[1]
        self._points = (given - self._origin) @ metric
        enclosed = np.vstack([self._points, (others - self._origin) @ metric])
        self._low, self._high = enclosed.min(axis=0), enclosed.max(axis=0)
        self._least_error = float(np.quantile(1 / observations.weights, 0.25))
        self._ball = math.pi ** (self._dimension / 2) / math.gamma(self._dimension / 2 + 1)
        self.has_few_points = len(given) < FEW_POINTS[self._dimension]
        self.extent = float(np.linalg.norm(np.ptp(self._points, axis=0)))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._points, balanced_tree=False)

    def nearest(self, coordinates: np.ndarray, turn: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The distances to the nearest observations, or the second nearest, and which they are."""
        # The factor decides between points that are equally far.
        places = (coordinates - self._origin) @ self._metric
        found = self._tree.query(places * (1 + 1e-12), [turn])[1][:, 0]
        gaps = np.linalg.norm(places - self._points[found % len(self._points)], axis=1)
        return np.where(found < len(self._points), gaps, np.inf), found % len(self._points)

    @property
    def turns(self) -> np.ndarray:
        """For each observation, its number along a curve through space."""
        return np.argsort(KDTree(self._points, leafsize=1, balanced_tree=False).indices)

    @cached_property
    def spacing(self) -> float:
        """That of a grid with the density of the denser parts; infinite for one point."""
        if not (count := min(5, len(self._points) - 1)):
            return math.inf
        some = self._points[:: len(self._points) // 5000 + 1]
        radii = self._tree.query(some, [count + 1])[0]
        return float(np.quantile(radii, 0.25) * (self._ball / count) ** (1 / self._dimension))

    def free_plan(self, parameters: Parameters) -> MeshPlan:
        """With no regard to cost."""
        noise = parameters.noise**2 * self._least_error / parameters.variance + LEAST_ERROR
        return MeshPlan(
            range=_rounded(parameters.range),
            smoothness=_rounded(parameters.smoothness),
            noise=_rounded(noise**0.5),
            finest=_rounded(FINEST * parameters.range),
        )

    def plan(self, parameters: Parameters, unknowns: int) -> MeshPlan:
        return self._limited(self.free_plan(parameters), self._most_nodes(unknowns))

    def generous_plan(self, plan: MeshPlan, unknowns: int) -> MeshPlan:
        """With more nodes, if the limit on them has left under a quarter."""
        free = replace(plan, finest=_rounded(FINEST * plan.range), scale=1.0)
        most, factor = self._most_nodes(unknowns), FOR_MAP[self._dimension]
        if factor == 1 or self.count_nodes(free, 4 * most) < 4 * most:
            return plan
        return replace(plan, finest=min(self._limited(free, factor * most).finest, plan.finest))

    def _most_nodes(self, unknowns: int) -> float:
        """The more `unknowns` a node has, the fewer nodes can be afforded."""
        power = 1.5 if self._dimension == 3 else 0.5
        return float(MOST_NODES[self._dimension] * min(2 / unknowns, 1) ** power)

    def _limited(self, plan: MeshPlan, most: float) -> MeshPlan:
        dimension = self._dimension
        while (excess := self.count_nodes(plan, 4 * most) / most) > 1:
            finest = max(plan.finest, self._usual_side(plan) / 2)
            plan = replace(plan, finest=_rounded(finest * max(excess ** (1 / dimension), 1.04)))
        return plan

    def serves(self, plan: MeshPlan, wanted: MeshPlan) -> bool:
        def sides(each: MeshPlan) -> np.ndarray:
            in_pair = max(BY_DETAIL[self._dimension] * self._detail(each, 2), each.finest)
            at_closest = max(in_pair, self._closest * self._by_gap(each))
            return each.scale * np.array([self._usual_side(each), at_closest, self._by_gap(each)])

        ratios = sides(wanted) / sides(plan)
        return bool(0.5 < wanted.range / plan.range < 1.25 and ratios.min() > 0.7 and ratios[0] < 2)

    @cached_property
    def _closest(self) -> float:
        return float(self._tree.query(self._points, [2])[0].min())

    def _detail(self, plan: MeshPlan, count: float | np.ndarray) -> np.ndarray:
        """The length on which the field varies by as much as this many points can tell."""
        shortest = math.pi / math.sqrt(8 * plan.smoothness)
        logs = np.log(plan.noise**2 / count) / (2 * plan.smoothness)
        return plan.range * np.minimum(shortest * np.exp(np.clip(logs, -100, 100)), 0.5)

    def usual_detail(self, plan: MeshPlan) -> float:
        """Where the points have their `spacing`."""
        alone, spacing = float(self._detail(plan, 1)), min(self.spacing, plan.range / 2)
        share = 2 * plan.smoothness / (2 * plan.smoothness + self._dimension)
        return min(alone, spacing * (alone / spacing) ** share)

    def _usual_side(self, plan: MeshPlan) -> float:
        by_detail = BY_DETAIL[self._dimension] * self.usual_detail(plan)
        return max(by_detail, 0.4 * self._by_gap(plan) * min(self.spacing, plan.range), plan.finest)

    def _by_gap(self, plan: MeshPlan) -> float:
        return float(BY_GAP[self._dimension] * np.clip(plan.smoothness, 0.5, 4) ** -0.4)

    def _are_coarse(self, plan: MeshPlan, centres: np.ndarray, sides: np.ndarray) -> np.ndarray:
        dimension, tree, sides = self._dimension, self._tree, sides / plan.scale / 1.01
        nearest, second = tree.query(centres, 2)[0].T
        gaps = np.minimum(second, np.maximum(nearest, plan.range / 2))
        dip = np.clip(len(self._points) / FEW_POINTS[dimension], DEEPEST_DIP[dimension], 1)
        if plan.has_dips:
            gaps = np.minimum(gaps, np.maximum(1.5 * nearest, dip * gaps))
        # A cell must not pass for being far from a pair of points that lies within it.
        is_large = (sides > self._by_gap(plan) * gaps) | (second < 0.8 * min(plan.scale, 1) * sides)
        large = np.flatnonzero(is_large & (sides > plan.finest))
        lengths = sides[large] / BY_DETAIL[dimension]
        radii = lengths / self._ball ** (1 / dimension)
        counts = tree.query_ball_point(centres[large], radii, return_length=True)
        return large[lengths > self._detail(plan, np.maximum(counts, 1))]

    def _coarsest(self, plan: MeshPlan) -> tuple[np.ndarray, list[int], float]:
        """The corner of a box, its counts of cubes, and their side."""
        lengths = self._high - self._low + 2 * MARGIN * plan.range
        usual = plan.scale * self._usual_side(plan)
        largest = max(lengths.min() / 4, lengths.max() / 64)
        side = usual * 2 ** max(math.floor(math.log2(largest / usual)), 0)
        counts = np.ceil(lengths / side).astype(int)
        return (self._low + self._high - counts * side) / 2, counts.tolist(), side

    def count_nodes(self, plan: MeshPlan, enough: float) -> float:
        """From a tree of cubes, as far as `enough`."""
        corner, counts, side = self._coarsest(plan)
        centres = corner + side * (np.indices(counts).reshape(self._dimension, -1).T + 0.5)
        children = np.array(list(itertools.product((-0.25, 0.25), repeat=self._dimension)))
        nodes = DEGREE**self._dimension * len(centres)
        while len(centres) and nodes < enough:
            split = centres[self._are_coarse(plan, centres, np.full(len(centres), side))]
            nodes += DEGREE**self._dimension * (len(children) - 1) * len(split)
            centres, side = (split[:, None] + side * children).reshape(-1, len(corner)), side / 2
        return nodes

    def build(self, plan: MeshPlan, comm: Intracomm) -> MeshGeometry:
        corner, counts, side = self._coarsest(plan)
        # In whole numbers every midpoint is exact, so that ties fall alike on any ranks.
        mesh = box_mesh(counts, counts, comm=comm, distribution_parameters=BARE)
        while True:
            corners = cell_coordinates(mesh)
            volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
            sides, centres = side * volumes ** (1 / len(corner)), corners.mean(axis=1)
            marked = np.zeros(len(sides), dtype=bool)
            marked[self._are_coarse(plan, corner + side * centres, sides)] = True
            if not global_any(comm, marked):
                break
            mesh = refine(mesh, marked)
        nodes = mesh.coordinates.dat.data_with_halos.reshape(-1, self._dimension)
        moved = (corner + side * nodes)[:, :, None] * np.linalg.inv(self._metric)
        nodes[:] = self._origin + moved.sum(axis=1)  # a matrix product would round by the row
        return mesh
