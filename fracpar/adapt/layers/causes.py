"""Which cells owe their error to a singularity at a wall, an edge or a corner."""

import numpy as np

from fracpar.adapt.layers.layered_mesh import FIXED, LayeredMesh
from fracpar.parallel.directory import reduce_by_key

NO_GRADING = -1
WALL_CONTRAST = 2.5  # of the error's density in a cell at a singular wall, over the next cells'
SLOW_DECAY = 0.45  # from degree to degree; across a layer of ratio 1/4 it is 1/3


def singular_gradings(
    layered: LayeredMesh, shares: np.ndarray, volumes: np.ndarray, decay: np.ndarray
) -> np.ndarray:
    """For each child, the grading whose further layers would lessen its share, or NO_GRADING."""
    touches = np.isfinite(layered.cut.thicknesses).any(axis=2)
    is_inside = ~touches[:, FIXED:].any(axis=1)
    names = layered.cut.children.names
    own = np.column_stack([shares, volumes]) * is_inside[:, None]
    at_corners = np.repeat(own[:, None], names.shape[1], axis=1)
    beside, room = reduce_by_key(layered.base.comm, names, at_corners, np.add).sum(axis=1).T
    stands_out = shares * room >= WALL_CONTRAST * beside * volumes

    causes, count = np.full(len(shares), NO_GRADING), touches.shape[1]
    for number in range(count + FIXED):
        causes[touches[:, number] & (decay > SLOW_DECAY)] = number
    for number in (count - 1, count - 2):  # a Dirichlet wall has the last word
        causes[touches[:, number] & stands_out] = number
    return causes
