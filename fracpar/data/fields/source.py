"""What a file holds of a field, whatever its format."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fracpar.data.fields.mesh_data import cell_blocks, with_axes
from fracpar.data.fields.points import PointData, read_points
from fracpar.data.fields.solution import read_solution
from fracpar.data.interpolation.elements import CellBlock
from fracpar.errors import InputError
from fracpar.mesh.building import reading
from fracpar.mesh.dispatch import format_of, own_suffixes, run_reader
from fracpar.mesh.formats import solution
from fracpar.mesh.parsing.data_arrays import DataRequest

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".xlsx", ".xls", ".ods")


@dataclass(frozen=True)
class FieldSource:
    contents: list[CellBlock] | PointData
    precision: float = float(np.finfo(float).eps)  # of the coordinates

    def cells(self, mesh_axes: int) -> tuple[list[CellBlock], list[str]]:
        """For a mesh with so many coordinates; and warnings."""
        if not isinstance(self.contents, PointData):
            return with_axes(self.contents, mesh_axes), []
        block, warnings = self.contents.cells(axes := self.contents.axes_for(mesh_axes))
        return with_axes([block], axes), warnings

    def digest(self) -> str:
        """Of the numbers, so that the file may move or be saved again, and have other arrays."""
        if isinstance(self.contents, PointData):
            arrays = [self.contents.points, self.contents.values]
        else:
            arrays = [each for block in self.contents for each in (block.nodes, block.values)]
        digest = hashlib.sha256()
        for array in arrays:
            plain = np.where(np.isnan(array), np.inf, array + 0.0).astype("<f8")
            digest.update(repr(array.shape).encode() + plain.tobytes())
        return digest.hexdigest()[:16]


def read_source(
    path: Path,
    name: str | None,
    coordinates: Sequence[str] | None,
    index: int | None,
    component: int | None,
) -> FieldSource:
    """On this rank alone. Its messages start with the path."""
    with reading(path):
        if not path.is_file() or not path.stat().st_size:
            raise InputError("there is no such file, or it is empty. Check the path.")
        its_format = None if path.suffix.lower() in TABLE_SUFFIXES else format_of(path)
        is_solution, read = its_format is solution.FORMAT, its_format and its_format.read_data
        is_table = not (is_solution or read)
        if is_table and its_format and path.suffix.lower() in own_suffixes():
            raise InputError("data are not read from this format. Save them as .vtu, XDMF or CSV.")
        if name is None and not is_solution:
            raise InputError("name is missing. Give that of the array or column with the values.")
        if coordinates is not None and not is_table:
            raise InputError("coordinates is for the columns of a CSV file. Leave it out.")
        if is_table and (index is not None or component is not None):
            raise InputError("a CSV file has no index or component. Name the column instead.")
    request = DataRequest(name or "u", index, component)
    if is_solution:
        return FieldSource([read_solution(path, request)])
    if not its_format or not read:
        return FieldSource(read_points(path, request.name, coordinates))
    with reading(path):
        data = run_reader(its_format, read, path, request)
        return FieldSource(cell_blocks(data), float(np.finfo(data.points.dtype).eps))
