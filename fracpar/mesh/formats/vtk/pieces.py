"""The pieces of a .vtu or .vtp file, or of all those that a parallel file lists."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.formats.vtk.xml_file import TYPES, XmlFile
from fracpar.mesh.parsing.data_arrays import DataArray, DataRequest, data_array
from fracpar.mesh.parsing.failures import damaged, unsupported
from fracpar.mesh.parsing.grids.grid import (
    POLY_LINE,
    POLY_VERTEX,
    POLYGON,
    STRIP,
    Cells,
    Grid,
    cells_ending_at,
    concatenated,
)
from fracpar.mesh.parsing.grids.numbers import as_indices, parse_count, quoted
from fracpar.mesh.parsing.grids.tags import is_wanted

# In the order of the cell data. Polydata have one list for each type of cell.
CELL_LISTS: dict[str, dict[str, int | None]] = {
    "UnstructuredGrid": {"Cells": None},
    "PolyData": {"Verts": POLY_VERTEX, "Lines": POLY_LINE, "Polys": POLYGON, "Strips": STRIP},
}
LARGEST_LIST = 10**7  # bytes of a parallel file, which holds only names


def read_pieces(
    path: Path, tag_array: str | None, request: DataRequest | None = None
) -> tuple[list[Grid], dict[str, np.ndarray]]:
    """Also those arrays of the whole data set that may name groups."""
    first = XmlFile(path.read_bytes())
    is_parallel = first.root.get("type") in ("PUnstructuredGrid", "PPolyData")
    sources = _sources(path, first.root) if is_parallel else []
    grids, fields = [], {}
    for file in (XmlFile(each.read_bytes()) for each in sources) if is_parallel else [first]:
        kind = file.root.get("type", "")
        if kind not in CELL_LISTS:
            raise unsupported(
                f"a VTK data set of type {quoted(kind)}",
                "Give a .vtu or .pvtu file that it lists, or save it as an unstructured grid.",
            )
        for piece in file.root.iterfind(f"{kind}/Piece"):
            cells = [_cells(file, piece, *each) for each in CELL_LISTS[kind].items()]
            grid = Grid(_points(file, piece), concatenated([c for c in cells if c is not None]))
            grid.arrays = _cell_arrays(file, piece, len(grid.cells.types), tag_array)
            grid.data = [] if request is None else _data(file, piece, grid, request)
            grids.append(grid)
        for element in file.root.iterfind(f"{kind}/FieldData/DataArray"):
            if element.get("type") in TYPES:
                fields[element.get("Name", "")] = file.array(element)
    return grids, fields


def _sources(path: Path, root: Element) -> list[Path]:
    names = [piece.get("Source", "").replace("\\", "/") for piece in root.iterfind("*/Piece")]
    for name in filter(None, names):
        if len(name) > 255 or not (path.parent / name).is_file():
            raise InputError(f"its piece {quoted(name)} is not there. Copy all its pieces with it.")
    return list(dict.fromkeys((path.parent / name).resolve() for name in names if name))


def _points(file: XmlFile, piece: Element) -> np.ndarray:
    if not (count := parse_count(piece.get("NumberOfPoints"))):
        return np.empty((0, 3))
    if (element := piece.find("Points/DataArray")) is None:
        raise damaged("a piece has no points")
    values, width = file.array(element), parse_count(element.get("NumberOfComponents") or "3")
    if not 1 <= width <= 3 or len(values) != count * width:
        raise damaged("a piece does not have the number of points that it announces")
    return (values if values.dtype.kind == "f" else values * 1.0).reshape(count, width)


def _cells(file: XmlFile, piece: Element, tag: str, kind: int | None) -> Cells | None:
    count = parse_count(piece.get(f"NumberOf{tag}", "0" if kind else None))

    def numbers(name: str) -> np.ndarray:
        if (element := piece.find(f"{tag}/DataArray[@Name='{name}']")) is None:
            raise damaged(f"a piece's cells have no {name}")
        values = as_indices(file.array(element))
        if name != "connectivity" and len(values) != count:
            raise damaged("a piece does not have the number of cells that it announces")
        return values

    if not count:
        return None
    return cells_ending_at(numbers("offsets"), numbers("connectivity"), kind or numbers("types"))


def _cell_arrays(
    file: XmlFile, piece: Element, count: int, tag_array: str | None
) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    for element in piece.iterfind("CellData/DataArray") if count else []:
        name, kind = element.get("Name", ""), element.get("type", "")
        is_scalar = kind in TYPES and element.get("NumberOfComponents", "").strip() in ("", "1")
        if is_scalar and name not in arrays and is_wanted(name, "Int" in kind, tag_array):
            arrays[name] = file.array(element)
            if len(arrays[name]) != count:
                raise damaged(f"the array {quoted(name)} does not have one value for each cell")
    return arrays


def _data(file: XmlFile, piece: Element, grid: Grid, request: DataRequest) -> list[DataArray]:
    arrays = []
    for tag, count in (("PointData", len(grid.points)), ("CellData", len(grid.cells.types))):
        for element in piece.iterfind(f"{tag}/DataArray") if len(grid.cells.types) else []:
            if request.may_want(name := element.get("Name", "")):
                array = data_array(name, tag == "PointData", file.array(element), count)
                if array.values.shape[1] != parse_count(element.get("NumberOfComponents") or "1"):
                    raise damaged(f"the array {quoted(name)} does not have the size it announces")
                arrays.append(array)
    return arrays


def check_for_other_pieces(path: Path) -> list[str]:
    """A piece does not say that it is one, but a parallel file near it may."""
    if path.suffix.lower() not in (".vtu", ".vtp"):
        return []
    path = path.resolve()
    for folder in path.parents[:2]:
        own = re.escape(bytes(path.relative_to(folder)))
        for other in sorted(folder.glob(f"*.p{path.suffix[1:]}")):
            try:
                is_list = other.is_file() and other.stat().st_size < LARGEST_LIST
                text = other.read_bytes() if is_list else b""
            except OSError:
                continue
            if text.count(b"Source") > 1 and re.search(rb"[\"'](\./)?" + own + rb"[\"']", text):
                return [f"it is only one piece of a mesh. For the whole mesh, give {other}."]
    return []
