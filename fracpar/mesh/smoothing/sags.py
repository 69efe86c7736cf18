"""How far the middles of straight edges lie from the smooth shape."""

import numpy as np

from fracpar.mesh.curved.lattice import lattice
from fracpar.mesh.smoothing.bends import Bends, components
from fracpar.mesh.smoothing.frames import lengths, normal_projectors, sums, times
from fracpar.mesh.smoothing.walls import Walls

MOST_TILT = 1.5  # of a wall from the tangent plane, over the angles nearby; a cone's tip has more


def sags(walls: Walls) -> np.ndarray | None:
    """[wall, node, axis] on the lattice of order 2; None if no joint stands for a curve.

    Each edge becomes the arc that touches the tangent planes at its ends.
    """
    bends = Bends(walls)
    if not bends.is_smooth.any():
        return None
    normals, is_known = _vertex_normals(walls, bends)
    indices = lattice(walls.corners, 2)
    shifts = np.zeros((len(normals), len(indices), normals.shape[-1]))
    for node in range(walls.corners, len(indices)):
        ends = np.flatnonzero(indices[node])
        edges = walls.points[:, ends[::-1]] - walls.points[:, ends]
        rises = -times(normals[:, ends], edges)
        # A circle's sag is h tan(α / 2) / 2, along the bisector of its ends' normals.
        cosines = np.sqrt(np.maximum(1 - (lengths(rises) / lengths(edges)) ** 2, 0.25))
        weights = is_known[:, ends] / np.maximum(is_known[:, ends].sum(axis=1, keepdims=True), 1)
        shifts[:, node] = ((weights / (2 * cosines * (1 + cosines)))[:, :, None] * rises).sum(1)
    return shifts


def _vertex_normals(walls: Walls, bends: Bends) -> tuple[np.ndarray, np.ndarray]:
    """[wall, corner, ...]: the projector on the normals there, and whether the walls show it.

    It is the mean over the fan of walls round the vertex that no crease parts from this one.
    """
    corners, joints = walls.corners, walls.joints
    shared = (joints - joints % corners)[:, :, None] + walls.opposite[joints % corners]
    links = shared[bends.is_flat | bends.is_smooth].swapaxes(1, 2).reshape(-1, 2)
    fans = components(walls.vertices.size, links).reshape(-1, corners)
    # Max's weights, which are exact on a sphere.
    spokes = lengths(walls.points[:, walls.opposite] - walls.points[:, :, None])
    weights = bends.sizes[:, None] / (spokes**2).prod(axis=2)
    own = normal_projectors(bends.edges)[:, None]
    vectors = np.linalg.eigh(sums(fans, weights[:, :, None, None] * own))[1][:, :, corners - 1 :]
    normals = (vectors @ vectors.swapaxes(1, 2))[fans]
    angles = np.zeros(len(vectors))
    np.maximum.at(
        angles, fans.ravel()[shared[bends.is_smooth, 0]], bends.angles[bends.is_smooth, None]
    )
    tilts = np.linalg.norm(normals - own, axis=(2, 3)) / np.sqrt(2)
    return normals, (angles[fans] > 0) & (tilts <= MOST_TILT * angles[fans])
