"""One piece of a VTK or XDMF file, before its cells are sorted and its tags are chosen."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fracpar.mesh.parsing.data_arrays import DataArray
from fracpar.mesh.parsing.failures import damaged

VERTEX, POLY_VERTEX, LINE, POLY_LINE, STRIP, POLYGON, PIXEL, VOXEL = 1, 2, 3, 4, 6, 7, 8, 11


class Cells(NamedTuple):
    """Cell k has the nodes `connectivity[starts[k] :][: sizes[k]]`, and VTK's type `types[k]`."""

    types: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray
    connectivity: np.ndarray


@dataclass
class Grid:
    points: np.ndarray  # in the file's own precision
    cells: Cells
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # each has one value for each cell
    data: list[DataArray] = field(default_factory=list)  # those that a request may want


def uniform_cells(kind: int, rows: np.ndarray) -> Cells:
    count, size = rows.shape
    return Cells(np.full(count, kind), size * np.arange(count), np.full(count, size), rows.ravel())


def cells_ending_at(ends: np.ndarray, connectivity: np.ndarray, types: np.ndarray | int) -> Cells:
    sizes = np.diff(ends, prepend=0)
    if (sizes < 0).any() or ends.max(initial=0) > len(connectivity):
        raise damaged("the cells' offsets do not fit the list of their nodes")
    return Cells(types + np.zeros_like(ends), ends - sizes, sizes, connectivity)


def concatenated(parts: list[Cells]) -> Cells:
    shifts = np.cumsum([0, *(len(part.connectivity) for part in parts)])
    shifted = [
        part._replace(starts=part.starts + shift)
        for part, shift in zip(parts, shifts, strict=False)
    ]
    nothing = uniform_cells(VERTEX, np.empty((0, 1), dtype=np.int64))
    return Cells(*map(np.concatenate, zip(nothing, *shifted, strict=True)))
