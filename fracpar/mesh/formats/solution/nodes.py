"""The nodes of curved cells, from Lagrange coordinates as a Firedrake checkpoint stores them.

Each vertex, edge, face and solid has the values inside it, in FIAT's order for the simplex whose
facet i is side i of its cone.
"""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from fracpar.mesh.arrays import number_vertex_sets
from fracpar.mesh.curved.lattice import lagrange_basis, lattice
from fracpar.mesh.curved.node_order import places_in

FIAT_VARIANTS = {"spectral": "gll", "equispaced": "equispaced"}


@dataclass(frozen=True)
class StoredNodes:
    """Values are numbered through the vertices, then the edges, the faces and the solids."""

    simplices: list[np.ndarray]  # for each dimension [simplex, corner], corners in FIAT's order
    order: int

    def on(self, vertices: np.ndarray) -> np.ndarray:
        """[element, lattice node]: the numbers of the values on simplices with these vertices."""
        corners = vertices.shape[1]
        indices = lattice(corners, self.order)
        numbers = np.empty((len(vertices), len(indices)), dtype=np.int64)
        start = 0
        for dimension, stored in enumerate(self.simplices[: min(corners, self.order)]):
            inside = _inner_nodes(dimension, self.order)
            for part in combinations(range(corners), dimension + 1):
                sets, first = number_vertex_sets(np.concatenate([stored, vertices[:, part]]))
                found = first[sets[len(stored) :]]
                is_corner = stored[found, :, None] == vertices[:, None]
                places = places_in(indices, inside @ is_corner)
                values = start + len(inside) * found[:, None] + np.arange(len(inside))
                np.put_along_axis(numbers, places, values, axis=1)
            start += len(inside) * len(stored)
        return numbers

    def equispaced(self, values: np.ndarray, variant: str) -> np.ndarray:
        """The points of the lattice, from `values` at the nodes of this variant of the element."""
        if variant == "equispaced":
            return values
        cells = self.on(self.simplices[-1])
        dimension = len(self.simplices) - 1
        even, given = (_nodes(dimension, self.order, name) for name in ("equispaced", variant))
        given = given[
            places_in(np.rint(even * self.order).astype(int), lattice(dimension + 1, self.order))
        ]
        to_lattice = np.linalg.inv(lagrange_basis(self.order, given).T)[dimension + 1 :]
        points, origins = values.copy(), values[cells[:, :1]]
        points[cells[:, dimension + 1 :]] = origins + to_lattice @ (values[cells] - origins)
        return points


def discontinuous_places(dimension: int, order: int) -> np.ndarray:
    """Of each lattice node, among the values of a simplex in a periodic mesh."""
    given = np.rint(_nodes(dimension, order, "equispaced") * order).astype(int)
    return places_in(given, lattice(dimension + 1, order))


def values_inside(dimension: int, order: int) -> int:
    return comb(order - 1, dimension)


def _nodes(dimension: int, order: int, variant: str) -> np.ndarray:
    """[node, corner]: barycentric coordinates, with those inside the simplex last."""
    from FIAT import Lagrange, ufc_simplex  # slow, and straight meshes need none of it

    element = Lagrange(ufc_simplex(dimension), order, variant=FIAT_VARIANTS[variant])
    points = np.array([next(iter(node.get_point_dict())) for node in element.dual_basis()])
    by_part = element.entity_dofs()
    listed = [node for d in sorted(by_part) for part in by_part[d].values() for node in part]
    return np.column_stack([1 - points.sum(axis=1), points])[listed]


def _inner_nodes(dimension: int, order: int) -> np.ndarray:
    """[node, corner]: the multi-indices of the values that a simplex itself has."""
    if dimension == 0:
        return np.array([[order]])
    inner = _nodes(dimension, order, "equispaced")[-values_inside(dimension, order) :]
    return np.rint(inner * order).astype(int)
