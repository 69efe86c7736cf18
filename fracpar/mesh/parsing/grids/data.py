"""From the grids of a VTK or XDMF file to the cells that one of its arrays is on."""

import numpy as np

from fracpar.mesh.arrays import Block
from fracpar.mesh.parsing.data_arrays import DataBlock, DataRequest, MeshData
from fracpar.mesh.parsing.grids.cells import blocks_of
from fracpar.mesh.parsing.grids.grid import Grid


def data_of(grids: list[Grid], request: DataRequest) -> MeshData:
    name = request.chosen((each.name, each.is_nodal) for grid in grids for each in grid.data)
    pieces, found, count = [], [], 0
    for grid in grids:
        if (array := next((each for each in grid.data if each.name == name), None)) is None:
            continue
        request.step_among(array.steps)
        (points, blocks), values = blocks_of(grid), request.scalars(array.values)
        if array.is_nodal and len(points) > len(values):
            values = _with_centres(values, blocks, len(points))
        for block in blocks:
            rows = _all_nodes(block, grid)
            own = values[rows] if array.is_nodal else values[block.tags, None]
            found.append(DataBlock(block.shape, count + rows, own))
        pieces.append(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
        count += len(points)
    return MeshData(np.concatenate(pieces), found)


def _all_nodes(block: Block, grid: Grid) -> np.ndarray:
    """A mesh does without the nodes inside the faces of other cells than simplices."""
    size = grid.cells.sizes[block.tags[0]]
    if block.shape.is_simplex or size == block.shape.vertices:
        return block.all_nodes
    return grid.cells.connectivity[grid.cells.starts[block.tags, None] + np.arange(size)]


def _with_centres(values: np.ndarray, blocks: list[Block], count: int) -> np.ndarray:
    """The centre of a polygon that has been split gets the mean of its corners."""
    fans = np.concatenate([b.vertices for b in blocks if b.vertices[0, -1] >= len(values)])
    sums, corners = (np.bincount(fans[:, 2], each, count) for each in (values[fans[:, 0]], None))
    return np.r_[values, sums[len(values) :] / corners[len(values) :]]
