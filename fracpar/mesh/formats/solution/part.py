"""The cells of a stored mesh that one rank gets, with their sides, nodes and tags."""

from dataclasses import dataclass

import numpy as np

from fracpar.files.checkpoints.arrays import expect, own_indices
from fracpar.files.checkpoints.plex import StoredPlex, read_plex
from fracpar.files.readers import Homes, Readers, Route
from fracpar.mesh import arrays
from fracpar.mesh.curved.lattice import reordered
from fracpar.mesh.formats.solution.coordinates import cell_centres, read_coordinates
from fracpar.mesh.formats.solution.header import Header
from fracpar.mesh.formats.solution.nodes import StoredNodes, discontinuous_places
from fracpar.mesh.formats.solution.partition import ranks_by_position
from fracpar.mesh.formats.solution.vertices import in_cone_order, vertices_by_dimension
from fracpar.mesh.tags import CELL_LABEL, FACET_LABEL

SHAPES = {  # by dimension and number of vertices
    (shape.dimension, shape.vertices): shape
    for shape in (
        arrays.POINT,
        arrays.LINE,
        arrays.TRIANGLE,
        arrays.QUADRILATERAL,
        arrays.TETRAHEDRON,
        arrays.HEXAHEDRON,
    )
}
# Where Firedrake has each vertex's value in a periodic mesh; see its _reorder_plex_cone.
TENSOR_PLACES = {arrays.QUADRILATERAL: [1, 0, 2, 3], arrays.HEXAHEDRON: [0, 4, 6, 2, 1, 5, 7, 3]}


@dataclass(frozen=True)
class StoredPart:
    """Each list goes by dimension. Points are numbered on this rank, within their dimension.

    Attributes:
        numbers: Of the points in the file, and `homes` their links to the slices.
        points: [node, axis]. The vertices come first, unless the mesh is periodic.
        nodes: [cell, node], into `points`. A cell's vertices come first.
        tags: Of the cells and of the facets: a point for each of its tags, and that tag.
    """

    shape: arrays.Shape
    numbers: list[np.ndarray]
    homes: list[Homes]
    cones: list[np.ndarray]
    orientations: list[np.ndarray]
    vertices: list[np.ndarray]
    points: np.ndarray
    nodes: np.ndarray
    tags: dict[int, tuple[np.ndarray, np.ndarray]]


def read_part(header: Header, readers: Readers, is_spread: bool = True) -> StoredPart:
    """Unless `is_spread`, rank 0 gets all the cells."""
    plex = read_plex(header.group["topology"], readers)
    values, top = read_coordinates(header, plex, readers), len(plex.counts) - 1
    own = readers.share(plex.counts[top])
    ranks = np.zeros(own.stop - own.start, dtype=np.int32)
    if is_spread and readers.size > 1:
        ranks = ranks_by_position(cell_centres(plex, values, readers), readers)
    held = Route(readers, ranks).there(np.arange(own.start, own.stop, dtype=plex.cones[top].dtype))
    numbers, homes, cones = list[np.ndarray](), list[Homes](), list[np.ndarray]()
    for dimension in range(top, -1, -1):
        numbers.insert(0, held)
        homes.insert(0, Homes(readers, held, plex.counts[dimension]))
        held, cone = _renumbered(homes[0].fetch(plex.cones[dimension]), readers)
        cones.insert(0, cone)
    orientations, values = (
        [link.fetch(rows) for link, rows in zip(homes, each, strict=True)]
        for each in (plex.orientations, values)
    )
    vertices = vertices_by_dimension(cones, orientations)
    shape = SHAPES[top, vertices[top].shape[1]]
    points = np.concatenate([each.reshape(-1, each.shape[2]) for each in values])
    degree, variant = header.degree_and_variant()
    if header.is_periodic:
        nodes = np.arange(len(points)).reshape(values[top].shape[:2])
        nodes = _periodic_nodes(nodes, shape, cones, vertices, degree)
    elif degree > 1:
        stored = StoredNodes(in_cone_order(cones, vertices), degree)
        points, nodes = stored.equispaced(points, variant), stored.on(vertices[top])
    else:
        nodes = vertices[top]
    tags = {
        dimension: homes[dimension].deliver(*_read_label(header, label, dimension, plex, readers))
        for label, dimension in [(CELL_LABEL, top), (FACET_LABEL, top - 1)]
    }
    return StoredPart(shape, numbers, homes, cones, orientations, vertices, points, nodes, tags)


def _renumbered(cones: np.ndarray, readers: Readers) -> tuple[np.ndarray, np.ndarray]:
    """The sides that these cones have, and the cones by the places among those."""
    if readers.size == 1:  # it has all
        return np.arange(cones.max(initial=-1) + 1, dtype=cones.dtype), cones
    sides, places = np.unique(cones, return_inverse=True)
    return sides, places.astype(cones.dtype).reshape(cones.shape)


def _periodic_nodes(
    stored: np.ndarray,
    shape: arrays.Shape,
    cones: list[np.ndarray],
    vertices: list[np.ndarray],
    degree: int,
) -> np.ndarray:
    if not shape.is_simplex:
        return stored[:, TENSOR_PLACES[shape]]
    orders = (vertices[-1][:, :, None] == in_cone_order(cones, vertices)[-1][:, None]).argmax(
        axis=2
    )
    on_lattice = stored[:, discontinuous_places(shape.dimension, degree), None]
    return reordered(on_lattice, orders)[:, :, 0]


def _read_label(
    header: Header, name: str, dimension: int, plex: StoredPlex, readers: Readers
) -> tuple[Homes, np.ndarray]:
    """The points of this dimension in this rank's slices of a label, and their tags."""
    labels = header.group["labels"]
    members, tags = [np.empty(0, dtype=np.int64)], [np.empty(0, dtype=np.int64)]
    for tag in list(labels[name]) if name in labels else []:  # get() takes damage for absence
        expect(abs(int(tag)) < 2**63, "an invalid tag")
        listed = own_indices(labels[name][tag]["indices"], readers, plex.size)
        listed = listed - plex.starts[dimension]
        members.append(listed[(listed >= 0) & (listed < plex.counts[dimension])])
        tags.append(np.full(len(members[-1]), int(tag)))
    return Homes(readers, np.concatenate(members), plex.counts[dimension]), np.concatenate(tags)
