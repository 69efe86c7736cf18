"""From the cells of a mesh file, with their data, to Lagrange elements."""

from itertools import product

import numpy as np

from fracpar.data.interpolation.elements import CellBlock, Element
from fracpar.data.interpolation.maps import CellMaps
from fracpar.errors import InputError
from fracpar.mesh.arrays import HEXAHEDRON, PRISM, PYRAMID, QUADRILATERAL, number_vertex_sets
from fracpar.mesh.curved.lattice import order_of
from fracpar.mesh.parsing.data_arrays import DataBlock, MeshData
from fracpar.mesh.parsing.failures import damaged, unsupported

# The vertex at each corner of the unit cube. A prism or pyramid is a hexahedron that has collapsed.
CORNERS = {
    QUADRILATERAL: [0, 3, 1, 2],
    HEXAHEDRON: [0, 4, 3, 7, 1, 5, 2, 6],
    PRISM: [0, 3, 2, 5, 1, 4, 2, 5],
    PYRAMID: [0, 4, 3, 4, 1, 4, 2, 4],
}
SERENDIPITY = {(2, 8), (3, 20)}  # dimensions and numbers of nodes
VOTERS = 64  # cells, which show where the nodes of their kind lie
LARGEST = 1e100


def cell_blocks(data: MeshData) -> list[CellBlock]:
    """Those of the highest dimension that has values, each cell once."""
    valued = [block for block in data.blocks if np.isfinite(block.values).any()]
    if not (top := max((block.shape.dimension for block in valued), default=0)):
        raise InputError("it has no cell with a value. Save points without cells as a CSV file.")
    alike: dict[object, list[DataBlock]] = {}
    for block in data.blocks:
        if block.shape.dimension == top:
            alike.setdefault((block.shape, block.rows.shape[1]), []).append(block)
    with np.errstate(invalid="ignore"):
        points = data.points.astype(float)
    return [_converted(_joined(blocks), points) for blocks in alike.values()]


def _joined(blocks: list[DataBlock]) -> DataBlock:
    """A file may list a cell once for each of its groups, and give its value with one."""
    shape, rows = blocks[0].shape, np.concatenate([block.rows for block in blocks])
    values = np.concatenate([block.values for block in blocks])
    order = np.argsort(~np.isfinite(values).all(axis=1), kind="stable")
    kept = np.sort(order[number_vertex_sets(rows[order, : shape.vertices])[1]])
    return DataBlock(shape, rows[kept], values[kept])


def _converted(block: DataBlock, points: np.ndarray) -> CellBlock:
    shape, rows, values = block
    nodes, is_nodal = points[rows], values.shape[1] > 1
    if not (abs(nodes) < LARGEST).all():
        raise damaged("a coordinate is not finite")
    if shape.is_simplex:
        geometry = Element(shape.dimension, order_of(nodes, shape.vertices), True)
        element = geometry if is_nodal else geometry.of_order(0)
        return CellBlock(geometry, nodes, element, values, rows[:, : shape.vertices])
    corners, geometry = CORNERS[shape], Element(shape.dimension, 1, False)
    linear = CellBlock(geometry, nodes[:, corners], geometry.of_order(0), values, rows[:, corners])
    if rows.shape[1] == shape.vertices:
        return linear._replace(element=geometry, values=values[:, corners]) if is_nodal else linear
    found = None if shape in (PRISM, PYRAMID) else _to_lattice(linear, nodes)
    if found is None:
        raise unsupported(
            f"data on these {shape.plural} of {rows.shape[1]} nodes",
            "Save the data on triangles or tetrahedra, or on cells of order 1.",
        )
    geometry, weights = found
    first = nodes[:, :1]
    curved = linear._replace(geometry=geometry, nodes=first + weights @ (nodes - first))
    return curved._replace(element=geometry, values=values @ weights.T) if is_nodal else curved


def _to_lattice(linear: CellBlock, nodes: np.ndarray) -> tuple[Element, np.ndarray] | None:
    """The element, and [its node, given node]: the weights that give its values.

    Formats and their versions list the nodes in different orders, so their positions tell.
    """
    dimension, count = linear.geometry.dimension, nodes.shape[1]
    is_serendipity = (dimension, count) in SERENDIPITY
    order = 2 if is_serendipity else round(count ** (1 / dimension)) - 1
    if not is_serendipity and count != (order + 1) ** dimension:
        return None
    voters = np.unique(np.linspace(0, len(nodes) - 1, VOTERS).astype(int))
    cells, points = np.arange(len(voters)).repeat(count), nodes[voters].reshape(-1, nodes.shape[2])
    places = CellMaps(linear.chosen(voters)).places(cells, points)
    steps = np.rint(order * np.median(places.reshape(-1, count, dimension), axis=0))
    if len(np.unique(steps, axis=0)) < count or steps.min() < 0 or steps.max() > order:
        return None
    element = Element(dimension, order, False)
    if not is_serendipity:
        return element, element.basis(steps / order).T.round()
    powers = np.array([p for p in product(range(3), repeat=dimension) if p.count(2) < 2])
    given, wanted = ((at[:, None] ** powers).prod(axis=2) for at in (steps / 2, element.nodes))
    return element, (wanted @ np.linalg.pinv(given)).round(12)


def with_axes(blocks: list[CellBlock], axes: int) -> list[CellBlock]:
    """For a mesh with so many coordinates, without cells that have no size."""
    nodes = np.concatenate([block.nodes.reshape(-1, block.nodes.shape[2]) for block in blocks])
    extents = np.ptp(nodes, axis=0)
    if (extents[axes:] > 1e-9 * extents.max() + 1e-15 * abs(nodes).max()).any():
        raise InputError(
            f"its points vary in {'xyz'[axes + extents[axes:].argmax()]}, but the mesh is in "
            f"{axes}D. Save a slice of the data, in the mesh's coordinates."
        )
    padding = [(0, 0), (0, 0), (0, max(axes - len(extents), 0))]
    fitted = [block._replace(nodes=np.pad(block.nodes[:, :, :axes], padding)) for block in blocks]
    if not (kept := [b.chosen(is_kept) for b in fitted if (is_kept := _has_size(b)).any()]):
        raise InputError("none of its cells has a size. Check the coordinates.")
    return kept


def _has_size(block: CellBlock) -> np.ndarray:
    geometry = block.geometry
    steps = np.eye(geometry.dimension) / 4
    slopes = geometry.basis(geometry.centre + steps) - geometry.basis(geometry.centre - steps)
    stretches = np.linalg.svd(slopes @ (block.nodes - block.nodes[:, :1]), compute_uv=False)
    return stretches[:, -1] > 1e-15 * stretches[:, 0]
