"""How far curved walls lie from the smooth shape, as the small kinks between them show it."""

from functools import cache

import numpy as np
from scipy.linalg import null_space

from fracpar.mesh.curved.lattice import evaluate, lagrange_basis, lattice
from fracpar.mesh.smoothing.bends import WIDEST_BEND
from fracpar.mesh.smoothing.frames import (
    basis_slopes,
    gradients,
    lengths,
    normal_projectors,
    tangents,
    times,
)
from fracpar.mesh.smoothing.walls import Walls

ADDED_ORDERS = 2  # one would leave every second order's mean error unseen
MOST_KINK = 1.0  # over what the two walls' highest terms add to their slopes; more is a corner
RIDGE = 0.01  # a correction that the kinks show less than this, in the square, is left out


def heights(walls: Walls) -> np.ndarray:
    """By wall: how far its nodes are from the plane of its corners."""
    normals = normal_projectors(walls.points[:, 1:] - walls.points[:, :1])
    return lengths((walls.nodes - walls.nodes[:, :1]) @ normals).max(axis=1)


def corrections(walls: Walls, is_curved: np.ndarray) -> np.ndarray:
    """[wall, node, axis] on a higher lattice: what removes the kinks, and is 0 at the old nodes."""
    count, corners, order = len(walls.nodes), walls.corners, walls.order
    places = _joint_places(walls)
    flat = places.reshape(-1, corners)
    directions = tangents(walls.nodes, flat)
    slopes = gradients(directions)
    inward = slopes[:, np.arange(len(flat)), np.repeat(np.arange(corners), places.shape[1])]
    widths = 1 / lengths(inward)[:, :, None]
    inward = inward * widths
    lower = evaluate(walls.nodes - walls.nodes[:, :1], lattice(corners, order - 1) / (order - 1))
    highest = (directions - tangents(lower, flat)).swapaxes(2, 3) @ slopes[:, :, 1:]
    doubts = is_curved * np.sqrt((highest**2).sum(axis=(2, 3)).mean(axis=1))
    turns, is_known = _turns(walls, inward.reshape(count * corners, places.shape[1], -1), doubts)
    turns = times(normal_projectors(directions), turns.reshape(inward.shape))
    is_known = np.repeat(is_known.reshape(count, corners), places.shape[1], axis=1)
    waves = _waves(walls, is_known) if corners == 2 and order % 2 == 0 else 0.0
    if corners == 2:
        turns, is_known = _with_both_ends(turns, is_known, inward, order), np.ones_like(is_known)
    bubbles = _bubbles(corners, order)
    along, turns = times(slopes[:, :, 1:], inward) * widths, turns * widths
    matrix = np.einsum("wpd,pdb->wpb", along, basis_slopes(order + ADDED_ORDERS, flat) @ bubbles)
    ridge = RIDGE * (corners - 2) * (matrix**2).sum(axis=(1, 2)) / bubbles.shape[1]
    seen = (matrix * is_known[:, :, None]).swapaxes(1, 2)
    normal = seen @ matrix + ridge[:, None, None] * np.eye(bubbles.shape[1])
    return is_curved[:, None, None] * (waves + bubbles @ np.linalg.solve(normal, seen @ turns))


def _joint_places(walls: Walls) -> np.ndarray:
    """[corner, point, barycentric] on the opposite joint, where both its walls put them."""
    along = (1 + np.polynomial.legendre.leggauss(walls.order + ADDED_ORDERS)[0]) / 2
    on_joint = np.ones((1, 1)) if walls.corners == 2 else np.column_stack([1 - along, along])
    return on_joint @ np.eye(walls.corners)[walls.opposite]


def _turns(walls: Walls, inward: np.ndarray, doubts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[end, point, axis]: the change in each inward tangent; and by end, whether it is smooth.

    Two walls share a kink by their doubts, so a straight one stays as it is.
    """
    kinks, pairs = inward[walls.joints].sum(axis=1), doubts[walls.joints // walls.corners]
    total = pairs.sum(axis=1)
    is_smooth = lengths(kinks).max(axis=1) < np.minimum(MOST_KINK * total, WIDEST_BEND)
    turns, is_known = np.zeros_like(inward), np.zeros(len(inward), bool)
    ends, shares = walls.joints[is_smooth], pairs[is_smooth] / total[is_smooth, None]
    turns[ends], is_known[ends] = -shares[:, :, None, None] * kinks[is_smooth, None], True
    return turns, is_known


def _with_both_ends(
    turns: np.ndarray, is_known: np.ndarray, inward: np.ndarray, order: int
) -> np.ndarray:
    """A segment's end at a corner turns as its other end does; with two, as a circle's would."""
    bulge = inward.sum(axis=1)
    half = np.arcsin(np.clip(lengths(bulge) / 2, 1e-300, 1))
    angles = half[:, None] * (lattice(2, order) @ [-1, 1]) / order
    arcs = np.stack([np.sin(angles), -2 * np.sin(angles / 2) ** 2], axis=2)
    start = tangents(arcs, np.array([[1.0, 0.0]]))[:, 0, 0]
    missed = half - np.arctan2(start[:, 1], start[:, 0])
    guess = bulge * (missed / (2 * np.sin(half)))[:, None]
    guess = np.where(is_known.any(axis=1, keepdims=True), turns.sum(axis=1), guess)
    return np.where(is_known[:, :, None], turns, guess[:, None])


def _waves(walls: Walls, is_known: np.ndarray) -> np.ndarray:
    """An even order's largest error is odd about a segment's middle, and makes no kinks.

    It makes the curvature jump at both ends alike, where the start of a fillet would at one.
    """
    order, ends = walls.order, np.array([[0.0, 1.0], [1.0, 0.0]])
    places = lattice(2, order + ADDED_ORDERS) / (order + ADDED_ORDERS)
    wave = (places[:, 1:] - np.arange(order + 1) / order).prod(axis=1)[None, :, None]
    second, unit = (
        tangents(tangents(each, places)[:, :, 0], ends)[:, :, 0] for each in (walls.nodes, wave)
    )
    directions = tangents(walls.nodes, ends)
    squares = (directions**2).sum(axis=3)
    curvatures = (times(normal_projectors(directions), second) / squares).reshape(is_known.size, -1)
    jumps = np.zeros_like(curvatures)
    jumps[walls.joints] = curvatures[walls.joints[:, ::-1]] - curvatures[walls.joints]
    first, last = (is_known[:, :, None] * jumps.reshape(second.shape) * squares / unit).swapaxes(
        0, 1
    )
    least = np.where((lengths(first) < lengths(last))[:, None], first, last)
    return wave * (least * ((first * last).sum(axis=1, keepdims=True) > 0))[:, None] / 2


@cache
def _bubbles(corners: int, order: int) -> np.ndarray:
    """[node, bubble]: orthonormal polynomials of the higher order that vanish on the lattice."""
    higher = order + ADDED_ORDERS
    basis = null_space(lagrange_basis(higher, lattice(corners, order) / order).T)
    samples = lagrange_basis(higher, lattice(corners, 3 * higher) / (3 * higher)).T @ basis
    return basis @ np.linalg.inv(np.linalg.qr(samples)[1])
