"""A mesh as plain arrays: what each file format is read into, before PETSc sees any of it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

UNTAGGED = 0  # the tag of cells and boundary facets in no group; Gmsh means the same by it


@dataclass(frozen=True)
class Shape:
    """A kind of element, with its vertices in Gmsh's order."""

    plural: str
    dimension: int
    vertices: int
    facets: tuple[tuple[int, ...], ...] = ()  # all turn the same way, seen from outside
    corners: tuple[tuple[int, ...], ...] = ()  # each vertex, then its neighbours, right-handed
    mirrored: tuple[int, ...] = ()  # the vertex order that turns the element inside out

    @property
    def is_simplex(self) -> bool:
        return self.vertices == self.dimension + 1

    @property
    def edges(self) -> list[tuple[int, int]]:
        if self.dimension < 2:
            return [(0, 1)] * self.dimension
        sides = (zip(facet, facet[1:] + facet[:1], strict=True) for facet in self.facets)
        return sorted({(min(edge), max(edge)) for side in sides for edge in side})


POINT = Shape("points", 0, 1)
LINE = Shape("lines", 1, 2, facets=((0,), (1,)), corners=((0, 1),), mirrored=(1, 0))
TRIANGLE = Shape(
    "triangles",
    2,
    3,
    facets=((0, 1), (1, 2), (2, 0)),
    corners=((0, 1, 2), (1, 2, 0), (2, 0, 1)),
    mirrored=(0, 2, 1),
)
QUADRILATERAL = Shape(
    "quadrilaterals",
    2,
    4,
    facets=((0, 1), (1, 2), (2, 3), (3, 0)),
    corners=((0, 1, 3), (1, 2, 0), (2, 3, 1), (3, 0, 2)),
    mirrored=(0, 3, 2, 1),
)
TETRAHEDRON = Shape(
    "tetrahedra",
    3,
    4,
    facets=((0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)),
    corners=((0, 1, 2, 3), (1, 2, 0, 3), (2, 0, 1, 3), (3, 0, 2, 1)),
    mirrored=(1, 0, 2, 3),
)
HEXAHEDRON = Shape(
    "hexahedra",
    3,
    8,
    facets=((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
    corners=(
        (0, 1, 3, 4),
        (1, 2, 0, 5),
        (2, 3, 1, 6),
        (3, 0, 2, 7),
        (4, 7, 5, 0),
        (5, 4, 6, 1),
        (6, 5, 7, 2),
        (7, 6, 4, 3),
    ),
    mirrored=(0, 3, 2, 1, 4, 7, 6, 5),
)
PRISM = Shape(
    "prisms", 3, 6, facets=((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5))
)
PYRAMID = Shape("pyramids", 3, 5, facets=((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)))


@dataclass(frozen=True)
class Block:
    """Elements of one shape. An element that is in several groups is listed once for each."""

    shape: Shape
    vertices: np.ndarray  # one row of indices into the points per element
    tags: np.ndarray  # one per element
    # If curved, indices into the points: a simplex's lattice, or the vertices and `shape.edges`.
    nodes: np.ndarray | None = None

    def chosen(self, members: np.ndarray | slice, tag: int) -> "Block":
        """Some of its elements, as a group."""
        vertices = self.vertices[members]
        nodes = None if self.nodes is None else self.nodes[members]
        return Block(self.shape, vertices, np.full(len(vertices), tag), nodes)

    @property
    def all_nodes(self) -> np.ndarray:
        """Each element's nodes, whether it is curved or straight. The vertices come first."""
        return self.vertices if self.nodes is None else self.nodes


class GroupName(NamedTuple):
    """The name of the elements of one dimension that have one tag."""

    dimension: int
    tag: int
    name: str


class NodeSet(NamedTuple):
    """It stands for the outer facets that have all their vertices in it, or else the inner ones."""

    tag: int  # one that no facet has otherwise
    name: str  # may be empty
    members: np.ndarray  # indices into the points


def _no_pairs() -> np.ndarray:
    return np.empty((0, 2), dtype=np.int64)


@dataclass(frozen=True)
class RawMesh:
    """What a file says, unchecked."""

    points: np.ndarray
    blocks: list[Block]
    names: list[GroupName] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    node_sets: list[NodeSet] = field(default_factory=list)
    periodic_pairs: np.ndarray = field(default_factory=_no_pairs)  # of points that are to be one
    demands_choice: bool = True  # of whether they are; otherwise they stay apart, with a warning


@dataclass(frozen=True)
class CheckedMesh:
    """A mesh that is safe to build: each cell once, each point in use, all the boundary tagged."""

    shape: Shape
    points: np.ndarray
    cells: np.ndarray
    tagged_cells: dict[int, np.ndarray]  # tag: indices of cells
    tagged_facets: dict[int, np.ndarray]  # tag: one row of vertices per facet
    regions: dict[str, int]
    boundaries: dict[str, int]
    interfaces: dict[str, int]
    warnings: list[str]
    nodes: np.ndarray | None = None  # [cell, lattice node, axis], unless all cells are straight
    periodic_pairs: np.ndarray = field(default_factory=_no_pairs)  # of vertices

    def without_cells(self) -> "CheckedMesh":
        """What a rank needs that has not read the file."""
        return replace(
            self,
            points=self.points[:0],
            cells=self.cells[:0],
            tagged_cells={},
            tagged_facets={},
            periodic_pairs=self.periodic_pairs[:0],
            nodes=None if self.nodes is None else self.nodes[:0],
        )


def _packed(rows: np.ndarray) -> list[np.ndarray]:
    """As few integers for each row as hold its entries. They sort as `lexsort` sorts those."""
    least = int(rows.min(initial=0))
    bits = max((int(rows.max(initial=0)) - least).bit_length(), 1)
    columns, together = rows.T.astype(np.int64) - least, max(63 // bits, 1)
    return [
        np.bitwise_or.reduce(
            [each << bits * k for k, each in enumerate(columns[start:][:together])]
        )
        for start in range(0, len(columns), together)
    ]


def number_vertex_sets(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number rows so that those with the same vertices agree; also give each number's first row."""
    keys = _packed(np.sort(rows, axis=1))
    order = np.lexsort(keys) if len(keys) > 1 else np.argsort(keys[0], kind="stable")
    is_first = np.zeros(len(rows), dtype=bool)
    is_first[:1] = True
    for key in keys:
        is_first[1:] |= np.diff(key[order]) != 0
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(is_first) - 1
    return numbers, order[is_first]


def facets_of(shape: Shape, cells: np.ndarray) -> np.ndarray:
    """The vertices of each facet of each cell, cell by cell."""
    return cells[:, np.array(shape.facets)].reshape(-1, len(shape.facets[0]))


def format_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{coordinate + 0.0:.6g}" for coordinate in point) + ")"
