"""Translate between the orders in which the nodes of a curved simplex can be listed."""

from collections.abc import Mapping, Sequence
from math import comb

import numpy as np

from fracpar.mesh.curved.lattice import lattice

# For each number of corners, the edges and then the faces, in the order and sense of a format.
Sides = Mapping[int, Sequence[tuple[int, ...]]]


def order_with(corners: int, nodes: int) -> int | None:
    """The order of the complete simplex that has this many nodes, if there is one."""
    order = 1
    while corners > 1 and comb(order + corners - 1, order) < nodes:
        order += 1
    return order if comb(order + corners - 1, order) == nodes else None


def places_in(listed: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each multi-index of `wanted`, [..., corner], is among those `listed`."""
    shape = (int(listed.max()) + 1,) * listed.shape[1]
    table = np.full(shape, -1)
    table[tuple(listed.T)] = np.arange(len(listed))
    return table[tuple(np.moveaxis(wanted, -1, 0))]


def lattice_of(corners: int, nodes: int) -> np.ndarray:
    """The lattice that has this many nodes."""
    order = order_with(corners, nodes)
    if order is None:
        raise ValueError(f"no simplex with {corners} corners has {nodes} nodes")
    return lattice(corners, order)


def nodes_on(indices: np.ndarray, chosen: Sequence[int]) -> np.ndarray:
    """The nodes of the simplex that has the `chosen` corners of a lattice, in that order."""
    part = lattice(len(chosen), int(indices[0].sum()))
    return places_in(indices, part @ np.eye(indices.shape[1], dtype=int)[list(chosen)])


def from_shells(corners: int, order: int, sides: Sides) -> np.ndarray:
    """The place of each lattice node in a list that goes from the outside in, as Gmsh's does."""
    return places_in(_shells(corners, order, sides), lattice(corners, order))


def _shells(corners: int, order: int, sides: Sides) -> np.ndarray:
    """The corners, the inside of each side, and then the inside, which is listed the same way."""
    unit = np.eye(corners, dtype=int)
    if order <= 0:
        return np.zeros((1 if order == 0 else 0, corners), dtype=int)
    parts = [order * unit]
    for side in [*sides.get(corners, ()), tuple(range(corners))]:
        if len(side) == 2:
            steps = np.arange(1, order)
            parts.append(np.column_stack([order - steps, steps]) @ unit[list(side)])
        elif len(side) > 2:
            parts.append((1 + _shells(len(side), order - len(side), sides)) @ unit[list(side)])
    return np.concatenate(parts)
