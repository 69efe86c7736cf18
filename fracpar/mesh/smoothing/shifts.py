"""One continuous shift of all walls, from what each would do by itself."""

from dataclasses import dataclass

import numpy as np

from fracpar.mesh.curved.bernstein import control_points
from fracpar.mesh.curved.lattice import interpolate, lattice, order_of
from fracpar.mesh.smoothing.frames import (
    lengths,
    normal_projectors,
    sizes_at,
    sums,
    tangents,
    times,
)
from fracpar.mesh.smoothing.kinks import corrections, heights
from fracpar.mesh.smoothing.rounding import ARITHMETIC, evident_rounding, possible_rounding
from fracpar.mesh.smoothing.sags import sags
from fracpar.mesh.smoothing.walls import Walls
from fracpar.parallel.directory import point_keys

PARALLEL = 0.1  # tan²(θ / 2) for walls at an angle θ, below which they count as one plane
FEW_OPPOSED = 0.02  # of the volume that the walls sweep


@dataclass(frozen=True)
class Shifts:
    order: int
    keys: np.ndarray  # of the nodes, rising
    coefficients: np.ndarray  # [kind, node, axis], Bernstein's; then perhaps the opposed ones
    size: float  # the longest, over the extent of the walls


def node_keys(points: np.ndarray, order: int) -> np.ndarray:
    """[simplex, node], from the corners. All simplices with a node agree on its key."""
    return point_keys(points) @ lattice(points.shape[1], order).T.astype(np.uint64)


def wall_shifts(all_walls: list[Walls]) -> Shifts | None:
    proposals = [(walls, _proposal(walls)) for walls in all_walls]
    orders = [order_of(each, walls.corners) for walls, each in proposals if each is not None]
    if not orders:
        return None
    order, parts = max(orders), []
    for walls, proposal in proposals:
        places = lattice(walls.corners, order) / order
        shifts = interpolate(0 * walls.points if proposal is None else proposal, places)
        normals = normal_projectors(tangents(walls.nodes, places))
        shifts = times(normals, shifts)
        parts.append((node_keys(walls.points, order), normals, shifts, _swept(walls, shifts)))
    keys, normals, shifts, swept = (
        np.concatenate([each.reshape(-1, *each.shape[2:]) for each in column])
        for column in zip(*parts, strict=True)
    )
    kinds = [shifts]
    if min(swept[swept > 0].sum(), -swept[swept < 0].sum()) > FEW_OPPOSED * abs(swept).sum():
        kinds.append(np.where(swept[:, None] < 0, -shifts, shifts))
    # On a crease each wall fixes the shift along its own normal, so flat faces stay flat.
    keys, numbers = np.unique(keys, return_inverse=True)
    inverses = np.linalg.pinv(sums(numbers, normals), rcond=PARALLEL, hermitian=True)
    values = np.array([times(inverses, sums(numbers, each)) for each in kinds])
    points = np.concatenate([walls.points.reshape(-1, values.shape[2]) for walls in all_walls])
    longest = float(lengths(values[0]).max())
    if longest <= ARITHMETIC * abs(points).max() * 2 ** max(order - 6, 0):
        return None
    coefficients = _as_bernstein(all_walls, order, keys, values)
    return Shifts(order, keys, coefficients, longest / np.ptp(points, axis=0).max())


def _proposal(walls: Walls) -> np.ndarray | None:
    """Walls of any order that are all straight get the rules for straight ones."""
    if walls.order == 1:
        return sags(walls)
    points, bulges = walls.nodes.reshape(-1, walls.nodes.shape[2]), heights(walls)
    is_curved = bulges > 4 * evident_rounding(points)
    if bulges.max() <= 4 * possible_rounding(points):
        straight = sags(walls.straightened())
        if straight is None or not is_curved.any():
            return straight
    return corrections(walls, is_curved)


def _swept(walls: Walls, shifts: np.ndarray) -> np.ndarray:
    """About the volume that a wall sweeps, for each of its nodes; negative if inward or inside."""
    edges = walls.points[:, 1:] - walls.points[:, :1]
    sizes = sizes_at(edges)
    means = control_points(shifts, walls.corners).mean(axis=1)
    outward = times(normal_projectors(edges), walls.outward)
    signs = np.where(((means * outward).sum(axis=1) < 0) | (walls.sheets != 0), -1, 1)
    return np.broadcast_to((signs * sizes * lengths(means))[:, None], shifts.shape[:2])


def _as_bernstein(
    all_walls: list[Walls], order: int, keys: np.ndarray, values: np.ndarray
) -> np.ndarray:
    coefficients = np.zeros_like(values)
    for walls in all_walls:
        numbers = np.searchsorted(keys, node_keys(walls.points, order))
        own = np.array([control_points(each[numbers], walls.corners) for each in values])
        own[:, :, : walls.corners] = 0  # vertices keep their very bits
        coefficients[:, numbers] = own
    return coefficients
