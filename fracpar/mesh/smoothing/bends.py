"""Which joints of straight walls are flat, which stand for a curve, and which are true corners."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fracpar.mesh.smoothing.frames import gradients, lengths, sizes_at, sums
from fracpar.mesh.smoothing.rounding import evident_rounding, possible_rounding
from fracpar.mesh.smoothing.walls import Walls

WIDEST_BEND = np.radians(53)  # a circle of 7 sides turns by less, a hexagon by more
WIDEST_HOLE_BEND = np.radians(75)  # holes and inclusions get fewer: 5 sides, but not 4
WIDEST_ROUNDING = np.radians(1)
# The root mean square of a side's distance from a joint, over the height of the wall there. It is
# 0.58 for a side that is one wall wide, and 0.82 for a triangle that is cut into four.
LONE = 0.7
MOST_GRADING = 3.0  # of the walls along a curve
EVEN = 1.25  # the two walls of a curve that has no others are more alike than this
MOST_JUMP = 4.0  # of the angle, from one joint of a curve to the next


def components(count: int, links: np.ndarray) -> np.ndarray:
    """For each of `count` things, a number that it shares with those linked to it."""
    graph = coo_array((np.ones(len(links)), (links[:, 0], links[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1]


class Bends:
    """`angles`, `is_flat` and `is_smooth` are by joint. A side is a flat set of walls."""

    def __init__(self, walls: Walls) -> None:
        self._walls, self._pairs = walls, walls.joints // walls.corners
        self.edges = walls.points[:, 1:] - walls.points[:, :1]
        self.gradients = gradients(self.edges)
        steepness = lengths(self.gradients)
        self.sizes = sizes_at(self.edges)
        self._heights = 1 / steepness.ravel()[walls.joints]
        inward = self.gradients.reshape(steepness.size, -1)[walls.joints]
        self._inward = inward * self._heights[:, :, None]
        self.angles = 2 * np.arcsin(np.minimum(lengths(self._inward.sum(axis=1)) / 2, 1))
        self.is_flat = self._flat_joints(steepness.sum(axis=1)[self._pairs].sum(axis=1))
        self.is_smooth = self._smooth_joints()

    def _flat_joints(self, leverage: np.ndarray) -> np.ndarray:
        """Those that rounding could have bent are flat, unless they add up to a curve."""
        points = self._walls.points.reshape(-1, self.edges.shape[2])
        evident, possible = evident_rounding(points), possible_rounding(points)
        surely, perhaps = (
            self.angles <= np.minimum(rounding * leverage, WIDEST_ROUNDING)
            for rounding in (evident, possible)
        )
        flat = np.zeros_like(surely)
        for joints, rounding in ((perhaps, possible), (surely, evident)):
            flat |= joints & self._is_in_plane(joints, 3 * rounding)[self._pairs[:, 0]]
        # Straight sides must stay so where a curve's first joints cannot be told from theirs.
        return flat | (surely & (self.angles <= 1e-3 * self._next_angles(self.angles).max(axis=1)))

    def _is_in_plane(self, joints: np.ndarray, tolerance: float) -> np.ndarray:
        """By wall: whether all that these joints connect it with are."""
        sides, offsets, moments = self._sides(joints)
        normals = np.linalg.eigh(moments)[1][:, :, : 1 - self._walls.corners]
        distances = lengths(offsets @ normals[sides]).max(axis=1)
        return (np.bincount(sides, distances > tolerance) == 0)[sides]

    def _sides(self, joints: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each wall's side, its corners from that side's centre, and the sides' second moments."""
        points, corners = self._walls.points, self._walls.corners
        sides = components(len(points), self._pairs[joints])
        shares = self.sizes / np.bincount(sides, self.sizes)[sides]
        points = points - points[np.unique(sides, return_index=True)[1][sides], :1]
        offsets = points - sums(sides, shares[:, None] * points.mean(axis=1))[sides, None]
        terms = np.concatenate([offsets, offsets.sum(axis=1, keepdims=True)], axis=1)
        moments = terms.swapaxes(1, 2) @ terms / (corners * (corners + 1))
        return sides, offsets, sums(sides, shares[:, None, None] * moments)

    def _next_angles(self, angles: np.ndarray, at_rim: float = 0.0) -> np.ndarray:
        """[joint, end]: the greatest of the joints' values at the vertex opposite."""
        walls = self._walls
        by_end = np.full(walls.vertices.size, at_rim)
        by_end[walls.joints] = angles[:, None]
        greatest = np.zeros(walls.vertices.max() + 1)
        np.maximum.at(
            greatest, walls.vertices[:, walls.opposite], by_end.reshape(-1, walls.corners, 1)
        )
        return greatest[walls.vertices.ravel()[walls.joints]]

    def _widest(self) -> np.ndarray:
        walls, first = self._walls, self._pairs[:, 0]
        outward = walls.outward[first]
        along = np.einsum("jda,ja->jd", self.gradients[first, 1:], outward)
        normal = outward - np.einsum("jd,jda->ja", along, self.edges[first])
        widest = np.full(len(first), WIDEST_BEND)
        is_concave = (normal * self._inward[:, 1]).sum(axis=1) > 0
        widest[is_concave | (walls.sheets[first] != 0)] = WIDEST_HOLE_BEND
        return widest

    def _are_lone(self) -> np.ndarray:
        """By joint: whether the sides that meet there are both just one wall wide."""
        walls = self._walls
        sides, offsets, moments = self._sides(self.is_flat)
        apexes = offsets.reshape(walls.vertices.size, -1)[walls.joints]
        centres = self._heights - (apexes * self._inward).sum(axis=2)
        spreads = np.einsum(
            "jea,jeab,jeb->je", self._inward, moments[sides[self._pairs]], self._inward
        )
        return (centres**2 + spreads <= (LONE * self._heights) ** 2).all(axis=1)

    def _smooth_joints(self) -> np.ndarray:
        grading = self._heights.max(axis=1) / self._heights.min(axis=1)
        may_be = ~self.is_flat & (self.angles <= self._widest()) & (grading <= MOST_GRADING)
        if not may_be.any():
            return may_be
        may_be &= self._are_lone()
        may_be &= self.angles <= MOST_JUMP * self._next_angles(self.angles, np.pi).min(axis=1)
        return may_be & (self._next_angles(may_be).any(axis=1) | (grading <= EVEN))
