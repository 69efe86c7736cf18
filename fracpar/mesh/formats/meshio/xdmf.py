"""XDMF's mixed topology, which holds cells together with their tagged facets.

meshio writes elements of second order in it, but its own reader knows first order only.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from meshio import CellBlock

POLYLINE = 2  # its code is followed by its number of nodes


@contextmanager
def reading_mixed_topology() -> Iterator[None]:
    """While this lasts, meshio reads every kind of element that it has a name for."""
    from meshio.xdmf import main

    original, main.translate_mixed_cells = main.translate_mixed_cells, _split
    try:
        yield
    finally:
        main.translate_mixed_cells = original


def _split(data: np.ndarray) -> list["CellBlock"]:
    """A block for each run of elements of one kind. Each element starts with a code."""
    from meshio import CellBlock
    from meshio._common import num_nodes_per_cell
    from meshio.xdmf.common import xdmf_idx_to_meshio_type

    elements, position = [], 0
    while position < len(data):
        name = xdmf_idx_to_meshio_type[data[position]]
        if data[position] == POLYLINE:
            position += 1
            if data[position] != 2:
                raise ValueError("a polyline has more than two nodes")
        elements.append((name, position + 1))
        position += 1 + num_nodes_per_cell[name]
    blocks = []
    for name, run in groupby(elements, key=lambda element: element[0]):
        places = np.add.outer([start for _, start in run], range(num_nodes_per_cell[name]))
        blocks.append(CellBlock(name, data[places]))
    return blocks
