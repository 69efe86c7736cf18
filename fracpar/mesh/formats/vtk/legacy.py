"""The sections of a legacy .vtk file, up to version 5.1."""

from array import array
from math import prod
from urllib.parse import unquote

import numpy as np

from fracpar.mesh.formats.vtk.stream import Stream, is_integer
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
from fracpar.mesh.parsing.grids.numbers import as_indices, parse_numbers, quoted
from fracpar.mesh.parsing.grids.structured import check_size, lattice_cells, lattice_points
from fracpar.mesh.parsing.grids.tags import is_wanted

STRUCTURED = ("STRUCTURED_POINTS", "STRUCTURED_GRID", "RECTILINEAR_GRID")
# Cell data follow this order, whichever the file lists the cells in.
POLYDATA = {
    "VERTICES": POLY_VERTEX,
    "LINES": POLY_LINE,
    "POLYGONS": POLYGON,
    "TRIANGLE_STRIPS": STRIP,
}
AXES = ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES")
COMPONENTS = {
    **dict.fromkeys(["GLOBAL_IDS", "PEDIGREE_IDS", "PROCESS_IDS", "EDGE_FLAGS"], 1),
    **dict.fromkeys(["VECTORS", "NORMALS", "TANGENTS"], 3),
    "TENSORS6": 6,
    "TENSORS": 9,
}


class LegacyFile:
    def __init__(
        self, data: bytes, tag_array: str | None, request: DataRequest | None = None
    ) -> None:
        self._stream = stream = Stream(data)
        self._tag_array, self._request, self._data = tag_array, request, list[DataArray]()
        self._sections: dict[str, np.ndarray] = {}
        self._cells: dict[str, Cells] = {}
        self._arrays: dict[str, np.ndarray] = {}
        self._counts: list[int] = []  # of a structured grid's points
        self._owner, self._length = "", 0  # of the arrays that follow
        self.fields: dict[str, np.ndarray] = {}
        stream.line()
        self.title = stream.line()
        stream.is_binary = stream.accept("BINARY")
        if not (stream.is_binary or stream.accept("ASCII")):
            raise damaged("its third line is neither ASCII nor BINARY")
        stream.accept("DATASET")
        self._kind = stream.word().upper()
        if self._kind not in ("UNSTRUCTURED_GRID", "POLYDATA", *STRUCTURED):
            if not self._kind:
                raise damaged("it ends before its data set")
            cure = "Save the mesh as an unstructured grid."
            raise unsupported(f"a data set of type {quoted(self._kind)}", cure)
        while keyword := stream.word().upper():
            if keyword in self._sections or keyword in self._cells:
                raise damaged(f"it has {keyword} twice")
            if not self._read_geometry(keyword):
                self._read_data(keyword)

    def grid(self) -> Grid:
        if self._kind in STRUCTURED:
            points, cells = self._structured_points(), lattice_cells(self._counts)
        else:
            points, cells = self._section("POINTS").reshape(-1, 3), self._listed_cells()
        if any(len(values) != len(cells.types) for values in self._arrays.values()):
            raise damaged("CELL_DATA does not have the number of the cells")
        if any(len(a.values) != len(points if a.is_nodal else cells.types) for a in self._data):
            raise damaged("an array does not have the number of the points or cells")
        points = points if points.dtype.kind == "f" else points * 1.0
        return Grid(points, cells, self._arrays, self._data)

    def _section(self, keyword: str) -> np.ndarray:
        if keyword not in self._sections:
            raise damaged(f"it has no {keyword}")
        return self._sections[keyword]

    def _listed_cells(self) -> Cells:
        if "CELLS" not in self._cells and "CELL_TYPES" not in self._sections:
            return concatenated([self._cells[key] for key in POLYDATA if key in self._cells])
        types = as_indices(self._section("CELL_TYPES"))
        if "CELLS" not in self._cells or len(types) != len(self._cells["CELLS"].types):
            raise damaged("CELLS and CELL_TYPES differ in length")
        return self._cells["CELLS"]._replace(types=types)

    def _structured_points(self) -> np.ndarray:
        if not self._counts:
            raise damaged("it has no DIMENSIONS")
        if self._kind == "STRUCTURED_GRID":
            points = self._section("POINTS").reshape(-1, 3)
            if len(points) != prod(self._counts):
                raise damaged("POINTS do not fit DIMENSIONS")
            return points
        check_size(self._counts)
        if self._kind == "RECTILINEAR_GRID":
            axes = [self._section(key) for key in AXES]
            if list(map(len, axes)) != self._counts:
                raise damaged("the coordinates do not fit DIMENSIONS")
            return lattice_points(axes)
        origin, steps = self._sections.get("ORIGIN", np.zeros(3)), self._section("SPACING")
        with np.errstate(all="ignore"):  # absurd coordinates are refused later
            ends = origin + (np.array(self._counts) - 1) * steps
            return lattice_points(list(map(np.linspace, origin, ends, self._counts)))

    def _read_geometry(self, keyword: str) -> bool:
        stream = self._stream
        if keyword == "POINTS" or keyword in AXES:
            count, width = stream.count(), 3 if keyword == "POINTS" else 1
            self._sections[keyword] = stream.array(stream.word().lower(), count, width)
        elif keyword == "CELLS" or keyword in POLYDATA:
            self._cells[keyword] = self._read_cells(POLYDATA.get(keyword, 0))
        elif keyword == "CELL_TYPES":
            self._sections[keyword] = stream.array("int", stream.count())
        elif keyword == "DIMENSIONS":
            self._counts = [stream.count() for _ in range(3)]
        elif keyword in ("ORIGIN", "SPACING", "ASPECT_RATIO"):
            text = " ".join(stream.word() for _ in range(3)).encode()
            if len(values := parse_numbers(text, np.dtype(float))) != 3:
                raise damaged(f"{keyword} does not have three numbers")
            self._sections["ORIGIN" if keyword == "ORIGIN" else "SPACING"] = values
        else:
            return False
        return True

    def _read_cells(self, kind: int) -> Cells:
        stream = self._stream
        count, size = stream.count(), stream.count()
        if not stream.accept("OFFSETS"):
            return _counted_cells(as_indices(stream.array("int", size)), count, kind)
        offsets = as_indices(stream.array(stream.word().lower(), count))
        if not stream.accept("CONNECTIVITY") or offsets[:1].any():
            raise damaged("OFFSETS do not start at 0, or CONNECTIVITY does not follow them")
        nodes = as_indices(stream.array(stream.word().lower(), size))
        return cells_ending_at(offsets[1:], nodes, kind)

    def _read_data(self, keyword: str) -> None:
        stream = self._stream
        colour = "unsigned_char" if stream.is_binary else "float"
        if keyword in ("POINT_DATA", "CELL_DATA"):
            self._owner, self._length = keyword, stream.count()
            return
        name = stream.word()
        if keyword == "SCALARS":
            kind, components = stream.word().lower(), stream.count_in_line() or 1
            if stream.accept("LOOKUP_TABLE"):
                stream.word()
            self._read_array(name, kind, self._length, components)
        elif keyword == "FIELD":
            for _ in range(stream.count()):
                if (name := stream.word()) != "NULL_ARRAY":
                    components, count = stream.count(), stream.count()
                    self._read_array(name, stream.word().lower(), count, components)
        elif keyword in COMPONENTS:
            shape = stream.word().lower(), self._length, COMPONENTS[keyword]
            if not self._read_requested(unquote(name), *shape):
                stream.array(*shape, skip=True)
        elif keyword == "TEXTURE_COORDINATES":
            components = stream.count()
            stream.array(stream.word().lower(), self._length, components, skip=True)
        elif keyword == "COLOR_SCALARS":
            components = stream.count()
            # VTK writes an active array of bytes as colours, with reals in a text file.
            values = stream.array(colour, self._length, components, skip=components != 1)
            self._keep(name, values if stream.is_binary else _as_bytes(values), self._length)
        elif keyword == "LOOKUP_TABLE":
            stream.array(colour, stream.count(), 4, skip=True)
        else:
            raise damaged(f"{quoted(keyword)} is where one of VTK's keywords should be")

    def _read_array(self, name: str, kind: str, count: int, components: int) -> None:
        if self._read_requested(name := unquote(name), kind, count, components):
            return
        if self._owner == "CELL_DATA":
            is_read = components == 1 and is_wanted(name, is_integer(kind), self._tag_array)
        else:
            is_read = not self._owner and count * components == 2
        self._keep(name, self._stream.array(kind, count, components, skip=not is_read), count)

    def _read_requested(self, name: str, kind: str, count: int, components: int) -> bool:
        if self._request is None or not self._owner or not self._request.may_want(name):
            return False
        values = self._stream.array(kind, count, components)
        self._data.append(data_array(name, self._owner == "POINT_DATA", values, count))
        return True

    def _keep(self, name: str, values: np.ndarray, count: int) -> None:
        if not self._owner:
            self.fields[name] = values
        elif self._owner == "CELL_DATA" and len(values) == count > 0:
            self._arrays[name] = values


def _as_bytes(shades: np.ndarray) -> np.ndarray:
    return np.rint(255 * np.nan_to_num(shades).clip(0, 1)).astype(np.uint8)


def _counted_cells(numbers: np.ndarray, count: int, kind: int) -> Cells:
    """Before version 5, each cell's nodes follow their number."""
    view, heads, position = numbers.data, array("q"), 0
    while position < len(view) and (size := view[position]) >= 0:
        heads.append(position)
        position += 1 + size
    if position != len(view) or len(heads) != count:
        raise damaged("the list of cells does not have the length that it announces")
    places = np.array(heads, dtype=np.int64)
    return Cells(np.full(count, kind), places + 1, numbers[places], numbers)
