"""Find points in simplices that may be curved and very thin, given as nodes [cell, node, axis]."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from fracpar.mesh.curved import bernstein
from fracpar.mesh.curved.lattice import lagrange_basis, lattice, order_of
from fracpar.mesh.curved.node_order import nodes_on

INSIDE = 1e-8  # how far outside the reference cell a point may lie
ROUNDING = 64 * np.finfo(float).eps  # of the coordinates
OVERHANG = 0.01  # how far the search may leave the reference cell
MOST_STEPS = 60


class Found(NamedTuple):
    """For each point: its cell, its place there, and how far off it is; infinitely if in none."""

    cells: np.ndarray
    barycentric: np.ndarray
    distances: np.ndarray


def bounding_boxes(nodes: np.ndarray, corners: int) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest coordinates that each cell can have."""
    hull = bernstein.control_points(nodes, corners)
    return hull.min(axis=1), hull.max(axis=1)


def containing_cells(nodes: np.ndarray, points: np.ndarray) -> Found:
    """Among cells that have as many dimensions as the space."""
    corners = points.shape[1] + 1
    low, high = bounding_boxes(nodes, corners)
    rounding = ROUNDING * np.abs(nodes).max(axis=(1, 2))
    margin = rounding[:, None] + INSIDE * (high - low)
    in_box = (points[:, None] >= low - margin) & (points[:, None] <= high + margin)
    owners, cells = np.nonzero(in_box.all(axis=2))
    places, misses, jacobians = _nearest_places(nodes[cells] - points[owners, None], corners)
    slopes = np.linalg.norm(_from_edges(corners).T @ np.linalg.pinv(jacobians, 1e-300), axis=2)
    # In a thin cell, rounding is far more than INSIDE of the thickness.
    is_within = (places >= -INSIDE - rounding[cells, None] * slopes).all(axis=1)
    distances = np.maximum(-places / np.maximum(slopes, 1e-300), 0).max(axis=1)
    found = Found(
        np.full(len(points), -1), np.zeros((len(points), corners)), np.full(len(points), np.inf)
    )
    hits = np.flatnonzero(is_within & (misses <= rounding[cells]))
    hits = hits[np.lexsort([distances[hits], owners[hits]])]
    best = hits[np.unique(owners[hits], return_index=True)[1]]
    for result, values in zip(found, (cells, places, distances), strict=True):
        result[owners[best]] = values[best]
    return found


def closest_places(nodes: np.ndarray, corners: int, point: np.ndarray) -> Found:
    """In each simplex, sides included, the place that is closest to one point."""
    indices = lattice(corners, order_of(nodes, corners))
    places, distances = np.zeros((len(nodes), corners)), np.full(len(nodes), np.inf)
    for count in range(1, corners + 1):
        for part in combinations(range(corners), count):
            relative = nodes[:, nodes_on(indices, part)] - point
            if count == 1:
                own, misses = np.ones((len(nodes), 1)), np.linalg.norm(relative[:, 0], axis=1)
            else:
                own, misses, _ = _nearest_places(relative, count)
            is_closer = (own >= 0).all(axis=1) & (misses < distances)
            places[is_closer] = own[is_closer] @ np.eye(corners)[list(part)]
            distances[is_closer] = misses[is_closer]
    return Found(np.arange(len(nodes)), places, distances)


def _from_edges(corners: int) -> np.ndarray:
    """[edge, corner]: the barycentric step along each edge that leaves corner 0."""
    return np.eye(corners)[1:] - np.eye(corners)[0]


def _nearest_places(nodes: np.ndarray, corners: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each cell's map comes nearest to the origin; its distance and its Jacobian there.

    Levenberg and Marquardt's method, damped by the distance. Newton's would leave a thin cell
    at once: its first step across the cell is the bulge divided by the thickness.
    """
    order = order_of(nodes, corners)
    indices, slopes = lattice(corners, order), bernstein.jacobians(nodes, corners)
    nearest = indices[np.linalg.norm(nodes, axis=2).argmin(axis=1)]
    places = (nearest + 0.5 / corners) / (order + 0.5)
    misses, jacobians = np.empty(len(nodes)), np.empty(slopes[:, 0].shape)
    rounding, active = ROUNDING / 16 * np.abs(nodes).max(axis=(1, 2)), np.arange(len(nodes))
    for remaining in reversed(range(MOST_STEPS)):
        here = places[active]
        miss = np.einsum("nc,cni->ci", lagrange_basis(order, here), nodes[active])
        jacobian = np.einsum("cn,cnij->cij", bernstein.basis(order - 1, here), slopes[active])
        misses[active], jacobians[active] = np.linalg.norm(miss, axis=1), jacobian
        step = _step(jacobian, miss, here)
        moves = np.linalg.norm(np.einsum("cij,cj->ci", jacobian, step[:, 1:]), axis=1)
        goes_on = moves > rounding[active]
        active = active[goes_on]
        if not (remaining and len(active)):
            break
        places[active] += step[goes_on]
    return places, misses, jacobians


def _step(jacobian: np.ndarray, miss: np.ndarray, here: np.ndarray) -> np.ndarray:
    """It stops at the sides of the overhang, and then slides along them."""
    corners = here.shape[1]
    slopes = jacobian @ np.linalg.pinv(_from_edges(corners)).T
    room = np.maximum(here + OVERHANG, 0)
    steps, is_free, rows = (
        np.zeros(here.shape),
        np.ones(here.shape, dtype=bool),
        np.arange(len(here)),
    )
    for freedom in range(corners - 1, 0, -1):
        free = is_free[rows, None].astype(float)
        projection = free * np.eye(corners) - free * free.swapaxes(1, 2) / (freedom + 1)
        left, stretches, right = np.linalg.svd(slopes[rows] @ projection, full_matrices=False)
        stretches, right = stretches[:, :freedom], right[:, :freedom] @ projection
        along = np.einsum("cik,ci->ck", left[:, :, :freedom], miss[rows])
        # What is normal to a surface cannot be removed, and need not slow the search.
        damping = (along**2).sum(axis=1, keepdims=True) + 1e-300
        step = -np.einsum("ck,ckj->cj", along * stretches / (stretches**2 + damping), right)
        outward = np.where(room[rows] < 1e-12, -step, 0)
        is_blocked = outward.max(axis=1) > 0
        steps[rows[~is_blocked]] = step[~is_blocked]
        rows = rows[is_blocked]
        is_free[rows, outward[is_blocked].argmax(axis=1)] = False
    is_short = -steps > room
    shares = np.divide(room, -steps, out=np.ones(here.shape), where=is_short)
    return steps * shares.min(axis=1, keepdims=True)
