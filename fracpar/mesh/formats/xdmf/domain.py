"""Find the grids of an XDMF file, with their points, cells and cell arrays."""

from collections.abc import Iterator
from hashlib import sha256
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.formats.xdmf.document import Document, check_depth, setting
from fracpar.mesh.formats.xdmf.geometry import points_of
from fracpar.mesh.formats.xdmf.heavy import HeavyData, may_be_integer
from fracpar.mesh.formats.xdmf.topology import STRUCTURED, cells_of, structured_cells, topology_name
from fracpar.mesh.parsing.data_arrays import DataArray, DataRequest, data_array
from fracpar.mesh.parsing.failures import damaged, unsupported
from fracpar.mesh.parsing.grids.grid import Grid
from fracpar.mesh.parsing.grids.markup import parse_xml
from fracpar.mesh.parsing.grids.numbers import parse_count, quoted
from fracpar.mesh.parsing.grids.tags import is_wanted

TO_ARRAY = "Save the groups as an integer cell array."


class Domain:
    def __init__(
        self, path: Path, tag_array: str | None, request: DataRequest | None = None
    ) -> None:
        self.grids: list[Grid] = []
        self.fields: dict[str, np.ndarray] = {}
        self.warnings: list[str] = []
        self._tag_array, self._request = tag_array, request
        self._document = document = Document(path)
        self._points_of: dict[Element, np.ndarray] = {}
        self._points_by_hash: dict[tuple[bytes, tuple[int, ...]], np.ndarray] = {}
        if document.root.tag != "Xdmf":
            raise damaged("it does not start as an XDMF file does")
        seen: set[Element] = set()
        meshes = 0
        with HeavyData(document) as self._heavy:
            for domain in document.children(document.root, "Domain"):
                for top in document.children(domain, "Grid"):
                    known = len(self._points_by_hash)
                    for leaf, steps in self._leaves(top, 0):
                        if leaf not in seen:
                            seen.add(leaf)
                            self._read_grid(leaf, steps)
                    meshes += len(self._points_by_hash) > known
        if meshes > 1:
            self.warnings.append(
                f"{meshes} grids have points of their own and are in no common collection. They "
                "are taken to be parts of one mesh, and are joined where their points coincide."
            )

    def _leaves(self, grid: Element, depth: int, steps: int = 1) -> Iterator[tuple[Element, int]]:
        """Each with the length of the series in time that it is from."""
        check_depth(depth)
        kind = setting(grid, "GridType", "Type", default="uniform")
        if kind == "subset":
            self.warnings.append(
                f"the subset {quoted(grid.get('Name', ''))} is not read. {TO_ARRAY}"
            )
        elif kind in ("collection", "tree"):
            members = self._document.children(grid, "Grid")
            if setting(grid, "CollectionType") == "temporal":
                series = list(islice(members, 1 if self._request is None else None))
                steps, index = len(series), self._request and self._request.index
                members = iter(series[: (index or 0) + 1][-1:])
            for member in members:
                yield from self._leaves(member, depth + 1, steps)
        else:
            yield grid, steps

    def _first(self, element: Element, tag: str) -> Element:
        if (child := next(self._document.children(element, tag), None)) is None:
            raise damaged(f"a {element.tag[:20]} has no {tag}")
        return child

    def _read_grid(self, element: Element, steps: int) -> None:
        topology = self._first(element, "Topology")
        if topology_name(topology) == "polyvertex" and not len(topology):
            return  # particles
        points = self._points(self._first(element, "Geometry"))
        if topology_name(topology) in STRUCTURED:
            cells = structured_cells(topology, len(points))
        else:
            item = next(self._document.children(topology, "DataItem"), None)
            numbers = np.arange(len(points)) if item is None else self._heavy.values(item)
            cells = cells_of(topology, numbers, len(points))
        self._document.spend(len(cells.types))
        grid = Grid(points, cells)
        self.grids.append(grid)
        for attribute in self._document.children(element, "Attribute"):
            if self._request is None:
                self._read_attribute(attribute, grid)
            elif self._request.may_want(attribute.get("Name", "")):
                grid.data.append(self._data(attribute, grid)._replace(steps=steps))
        for group in self._document.children(element, "Set"):
            self.warnings.append(f"the set {quoted(group.get('Name', ''))} is not read. {TO_ARRAY}")
        for information in self._document.children(element, "Information"):
            self._read_names(information)

    def _points(self, geometry: Element) -> np.ndarray:
        """Grids that have equal points get the same array."""
        if geometry not in self._points_of:
            if geometry.get("Origin", "").strip(" +-.0eE"):
                self.warnings.append("the Origin of its geometry is not added to the points.")
            parts = list(map(self._heavy.values, self._document.children(geometry, "DataItem")))
            points = points_of(setting(geometry, "GeometryType", "Type", default="xyz"), parts)
            key = sha256(points.tobytes()).digest(), points.shape
            self._points_of[geometry] = self._points_by_hash.setdefault(key, points)
        return self._points_of[geometry]

    def _read_attribute(self, attribute: Element, grid: Grid) -> None:
        name, centre = attribute.get("Name", ""), setting(attribute, "Center", default="node")
        if centre not in ("cell", "face", "edge") or attribute.get("ElementFamily"):
            return
        if (item := next(self._document.children(attribute, "DataItem"), None)) is None:
            return
        count = len(grid.cells.types)
        if not is_wanted(name, may_be_integer(item), self._tag_array):
            return
        if centre in ("face", "edge"):
            self.warnings.append(
                f"the array {quoted(name)} on {centre}s is not read. Save tagged facets as a grid."
            )
        else:
            values = self._heavy.values(item).ravel()
            if is_wanted(name, values.dtype.kind != "f", self._tag_array) and count:
                if len(values) % count or not len(values):
                    raise damaged(f"the array {quoted(name)} does not have a value for each cell")
                if len(values) == count:
                    grid.arrays.setdefault(name, values)

    def _data(self, attribute: Element, grid: Grid) -> DataArray:
        name, centre = attribute.get("Name", ""), setting(attribute, "Center", default="node")
        if centre not in ("node", "cell") or attribute.get("ElementFamily"):
            raise unsupported(
                f"the array {quoted(name)} on neither nodes nor cells",
                "Save it as node or cell data; in FEniCS by write, and not by write_checkpoint.",
            )
        values = self._heavy.values(self._first(attribute, "DataItem"))
        count = len(grid.points if centre == "node" else grid.cells.types)
        return data_array(name, centre == "node", values.ravel(), count)

    def _read_names(self, information: Element) -> None:
        """meshio names groups by a piece of XML within the text."""
        try:
            for entry in parse_xml(self._document.text(information)):
                numbers = [parse_count(entry.text), parse_count(entry.get("dim"))]
                self.fields[entry.get("key", "")] = np.array(numbers)
        except InputError:
            pass  # it is some other remark
