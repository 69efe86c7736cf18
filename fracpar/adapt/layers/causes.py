"""Which cells owe their error to a singularity at a wall, an edge or a corner."""

import numpy as np

from fracpar.adapt.layers.layered_mesh import FIXED, LayeredMesh
from fracpar.parallel.directory import reduce_by_key

NO_GRADING, POLLUTED = -1, -2
WALL_CONTRAST = 2.5  # of the error's density in a cell at a singular wall, over the next cells'
SLOW_DECAY = 0.45  # from degree to degree; across a layer of ratio 1/4 it is 1/3
MOST_POLLUTION = 0.3  # of the shares at a wall, that they cause in the next layer


def singular_gradings(
    layered: LayeredMesh, shares: np.ndarray, volumes: np.ndarray, decay: np.ndarray
) -> np.ndarray:
    """For each child, the grading whose further layers would lessen its share, or NO_GRADING.

    A POLLUTED child's share is the echo of a neighbour's at the wall, and will go with that.
    """
    cut = layered.cut
    touches, names = np.isfinite(cut.thicknesses).any(axis=2), cut.children.names
    is_inside, is_rough = ~touches[:, FIXED:].any(axis=1), decay > SLOW_DECAY
    own = np.column_stack([shares * is_inside, volumes * is_inside, shares * ~is_inside])
    at_corners = np.repeat(own[:, None], names.shape[1], axis=1)
    around = reduce_by_key(layered.base.comm, names, at_corners, np.add)
    beside, room, _ = around.sum(axis=1).T
    stands_out = shares * room >= WALL_CONTRAST * beside * volumes

    causes, count = np.full(len(shares), NO_GRADING), touches.shape[1]
    for number in range(count + FIXED):
        causes[touches[:, number] & is_rough] = number
    is_echo = is_rough & (shares < MOST_POLLUTION * around[:, :, 2].max(axis=1))
    causes[is_inside & is_echo & cut.is_layer[:, FIXED:].any(axis=1)] = POLLUTED
    for number in (count - 1, count - 2):  # a Dirichlet wall has the last word
        causes[touches[:, number] & stands_out] = number
    return causes
