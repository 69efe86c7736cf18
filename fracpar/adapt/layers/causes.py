"""Which cells owe their error to a singularity at a wall, an edge or a corner."""

import numpy as np

from fracpar.adapt.layers.layered_mesh import FIXED, LayeredMesh
from fracpar.parallel.directory import reduce_by_key

NO_GRADING, POLLUTED = -1, -2
# Of the error's density in a cell at a singularity, over the next cells'. Less will do in a rough
# cell, and at a corner whose angle makes it strong.
CONTRAST, ROUGH_CONTRAST, STRONG_CONTRAST = 2.5, 0.3, 1.0
STRONG = 1.7  # the power of h in the error, below which a corner is strong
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

    def around(values: np.ndarray) -> np.ndarray:
        """[child, corner]: the sums over the children at each vertex."""
        at_corners = np.repeat(values[:, None], names.shape[1], axis=1)
        return reduce_by_key(layered.base.comm, names, at_corners, np.add)

    def is_denser(times: np.ndarray, others: np.ndarray, if_none: np.ndarray | bool) -> np.ndarray:
        """Than the error in those `others` that share a vertex with each child."""
        beside, room = (around(each * others).sum(axis=1) for each in (shares, volumes))
        return np.where(room > 0, shares * room >= times * beside * volumes, if_none)

    contrast = np.where(is_rough, ROUGH_CONTRAST, CONTRAST)
    is_singular = ~is_inside & is_denser(contrast, is_inside, is_rough | layered.walls.are_steep)
    is_echo = is_rough & (shares < MOST_POLLUTION * around(shares * is_singular).max(axis=1))

    causes, count = np.full(len(shares), NO_GRADING), touches.shape[1]
    orders = layered.orders[cut.children.parents]
    for number in range(count + FIXED):
        is_strong = (np.isfinite(cut.thicknesses[:, number]) & (orders < STRONG)).any(axis=1)
        contrast = np.where(is_strong, STRONG_CONTRAST, CONTRAST)
        stands_out = is_denser(contrast, is_inside & ~touches[:, number], is_strong)
        causes[touches[:, number] & (is_rough | stands_out)] = number
        if not layered.walls.are_steep:
            is_singular &= ~(is_strong & stands_out)
    causes[is_inside & is_echo] = POLLUTED
    for number in (count - 1, count - 2):  # a Dirichlet wall has the last word
        causes[touches[:, number] & is_singular] = number
    return causes
