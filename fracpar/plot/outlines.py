"""The outlines of a saved mesh's elements, curved or straight."""

import numpy as np

from fracpar.mesh.arrays import (
    LINE,
    QUADRILATERAL,
    TRIANGLE,
    UNTAGGED,
    Block,
    RawMesh,
    facets_of,
    number_vertex_sets,
)
from fracpar.mesh.curved.lattice import evaluate
from fracpar.mesh.curved.node_order import lattice_of, nodes_on

MOST_SEGMENTS, ALL_SEGMENTS = 24, 300_000  # in one curved edge, and in a picture


def outlines(raw: RawMesh, block: Block) -> np.ndarray:
    """[element, point, axis]: along each line, or round each face."""
    if block.nodes is None:
        return raw.points[block.vertices]
    segments = int(np.clip(ALL_SEGMENTS / block.vertices.size, 2, MOST_SEGMENTS))
    steps, corners = np.linspace(0, 1, segments + 1)[:, None], np.eye(block.shape.vertices)
    edges = [(0, 1)] if block.shape == LINE else block.shape.facets
    places = [(1 - steps) * corners[start] + steps * corners[end] for start, end in edges]
    return evaluate(raw.points[block.nodes], np.concatenate(places))


def distinct_facets(cells: Block) -> tuple[Block, np.ndarray]:
    """The edges of faces or the faces of solids, each once; and how many cells have each."""
    vertices = facets_of(cells.shape, cells.vertices)
    numbers, first = number_vertex_sets(vertices)
    nodes = None
    if cells.nodes is not None:
        indices = lattice_of(cells.shape.vertices, cells.nodes.shape[1])
        on_facets = np.array([nodes_on(indices, facet) for facet in cells.shape.facets])
        nodes = cells.nodes[:, on_facets].reshape(len(vertices), -1)[first]
    shape = {2: LINE, 3: TRIANGLE, 4: QUADRILATERAL}[vertices.shape[1]]
    return Block(shape, vertices[first], np.full(len(first), UNTAGGED), nodes), np.bincount(numbers)
