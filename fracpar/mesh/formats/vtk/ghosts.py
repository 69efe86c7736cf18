"""Cells that a piece holds but that are not its own, or not part of the domain."""

import numpy as np

from fracpar.mesh.parsing.grids.grid import Grid
from fracpar.mesh.parsing.grids.tags import as_integers

DUPLICATE, REFINED, HIDDEN = 1, 8, 32  # bits of vtkGhostType


def without_ghosts(grids: list[Grid]) -> tuple[list[Grid], list[str]]:
    """A lone piece keeps the copies of other pieces' cells, as nothing else stands for them."""
    kept, warnings = [], []
    for grid in grids:
        flags = np.zeros(len(grid.cells.types), dtype=np.int64)
        if "vtkGhostType" in grid.arrays:
            flags = as_integers(grid.arrays["vtkGhostType"])
        elif "vtkGhostLevels" in grid.arrays:
            flags = DUPLICATE * (grid.arrays["vtkGhostLevels"] > 0)
        if len(grids) == 1 and (flags & DUPLICATE).any():
            warnings.append(
                "it has ghost cells, so it is probably one piece of a larger mesh. They are kept "
                "as cells. For the whole mesh, give the .pvtu file."
            )
        if (flags & HIDDEN).any():
            warnings.append("the cells that it marks as hidden are left out.")
        is_kept = flags & (REFINED | HIDDEN | DUPLICATE * (len(grids) > 1)) == 0
        cells = grid.cells._replace(
            types=grid.cells.types[is_kept],
            starts=grid.cells.starts[is_kept],
            sizes=grid.cells.sizes[is_kept],
        )
        arrays = {name: values[is_kept] for name, values in grid.arrays.items()}
        data = [a if a.is_nodal else a._replace(values=a.values[is_kept]) for a in grid.data]
        kept.append(Grid(grid.points, cells, arrays, data))
    return kept, list(dict.fromkeys(warnings))
