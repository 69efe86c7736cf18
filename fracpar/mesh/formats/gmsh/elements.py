"""Gmsh's element types: their shapes and orders, and how they list their nodes."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from fracpar.errors import InputError
from fracpar.mesh import arrays
from fracpar.mesh.arrays import Block, Shape
from fracpar.mesh.curved.node_order import Sides, from_shells
from fracpar.mesh.formats.gmsh.numbers import damaged

CODES = {  # of the complete elements of order 1, 2, ...
    arrays.POINT: (15,),
    arrays.LINE: (1, 8, 26, 27, 28, 62, 63, 64, 65, 66),
    arrays.TRIANGLE: (2, 9, 21, 23, 25, 42, 43, 44, 45, 46),
    arrays.TETRAHEDRON: (4, 11, 29, 30, 31, 71, 72, 73, 74, 75),
    arrays.QUADRILATERAL: (3,),
    arrays.HEXAHEDRON: (5,),
    arrays.PRISM: (6,),
    arrays.PYRAMID: (7,),
}
INCOMPLETE_SIMPLICES = {20, 22, 24, *range(52, 57), 32, 33, *range(79, 84), 137}
CURVED_OTHERS = {
    arrays.QUADRILATERAL: {10, 16, *range(36, 42), *range(47, 52), *range(57, 62)},
    arrays.HEXAHEDRON: {12, 17, *range(92, 106)},
    arrays.PRISM: {13, 18, 90, 91, *range(106, 118)},
    arrays.PYRAMID: {14, 19, *range(118, 132)},
}
LAST_CODE = 140
_EDGES = [(0, 1), (1, 2), (2, 0)]
SIDES: Sides = {
    3: _EDGES,
    4: [*_EDGES, (3, 0), (3, 2), (3, 1), (0, 2, 1), (0, 1, 3), (0, 3, 2), (3, 1, 2)],
}


@dataclass(frozen=True)
class ElementType:
    shape: Shape
    order: int

    @property
    def node_count(self) -> int:
        if self.order == 1:
            return self.shape.vertices
        return comb(self.order + self.shape.dimension, self.order)

    @cached_property
    def to_lattice(self) -> np.ndarray:
        """Indexing Gmsh's list of nodes with this puts them in the order of the lattice."""
        if self.order == 1:
            return np.arange(self.shape.vertices)
        return from_shells(self.shape.vertices, self.order, SIDES)

    def block(self, rows: np.ndarray, tags: np.ndarray) -> Block:
        """From one row of nodes for each element, in Gmsh's order."""
        nodes = None if self.order == 1 else rows[:, self.to_lattice]
        return Block(self.shape, rows[:, : self.shape.vertices], tags, nodes)


ELEMENT_TYPES = {
    code: ElementType(shape, order)
    for shape, codes in CODES.items()
    for order, code in enumerate(codes, start=1)
}


def element_type(code: int) -> ElementType:
    """Refuses the types that are not supported, with the cure."""
    if code in ELEMENT_TYPES:
        return ELEMENT_TYPES[code]
    if not 0 < code <= LAST_CODE:
        raise damaged(f"{code} is not an element type")
    if code in INCOMPLETE_SIMPLICES:
        raise InputError(
            f"the mesh has incomplete (serendipity) elements (Gmsh type {code}), which have nodes "
            "on their edges only. Mesh again with Mesh.SecondOrderIncomplete = 0."
        )
    for shape, codes in CURVED_OTHERS.items():
        if code in codes:
            raise InputError(
                f"the mesh has {shape.plural} of second order or higher (Gmsh type {code}), and "
                "only lines, triangles and tetrahedra may be curved. Mesh again with those, or "
                "with `-order 1`; the solution can still have any degree."
            )
    raise InputError(
        f"elements of Gmsh type {code} are not supported. Mesh again with lines, triangles, "
        "quadrilaterals, tetrahedra or hexahedra."
    )
