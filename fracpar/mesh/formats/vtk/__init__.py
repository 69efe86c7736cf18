"""Read VTK's legacy files, and its XML files of unstructured grids and polydata.

The package vtk is optional, and its readers make a smaller mesh of some damaged files.
"""

import codecs
import re
from dataclasses import replace
from pathlib import Path

from fracpar.mesh.arrays import RawMesh
from fracpar.mesh.format import HEADER_BYTES, MeshFormat
from fracpar.mesh.formats.vtk.ghosts import without_ghosts
from fracpar.mesh.formats.vtk.legacy import LegacyFile
from fracpar.mesh.formats.vtk.pieces import check_for_other_pieces, read_pieces
from fracpar.mesh.parsing.data_arrays import DataRequest, MeshData
from fracpar.mesh.parsing.grids.data import data_of
from fracpar.mesh.parsing.grids.mesh import mesh_of


def _is_legacy(header: bytes) -> bool:
    return bool(re.match(rb"\s*#\s*vtk\s+datafile", header.removeprefix(codecs.BOM_UTF8), re.I))


def is_vtk(header: bytes) -> bool:
    text = header.removeprefix(codecs.BOM_UTF8).lstrip()
    return _is_legacy(header) or (text.startswith(b"<") and b"<VTKFile" in text)


def read_vtk(path: Path, tag_array: str | None = None) -> RawMesh:
    with path.open("rb") as stream:
        header = stream.read(HEADER_BYTES)
    is_by_gmsh = False
    if _is_legacy(header):
        file = LegacyFile(path.read_bytes(), tag_array)
        grids, fields, is_by_gmsh = [file.grid()], file.fields, b"Created by Gmsh" in file.title
    else:
        grids, fields = read_pieces(path, tag_array)
    grids, warnings = without_ghosts(grids)
    raw = mesh_of(grids, fields, tag_array, is_by_gmsh=is_by_gmsh)
    return replace(raw, warnings=(check_for_other_pieces(path) or warnings) + raw.warnings)


def read_vtk_data(path: Path, request: DataRequest) -> MeshData:
    with path.open("rb") as stream:
        is_legacy = _is_legacy(stream.read(HEADER_BYTES))
    if is_legacy:
        grids = [LegacyFile(path.read_bytes(), None, request).grid()]
    else:
        grids = read_pieces(path, None, request)[0]
    return data_of(without_ghosts(grids)[0], request)


FORMAT = MeshFormat(
    read=read_vtk,
    suffixes=(".vtk", ".vtu", ".pvtu", ".vtp", ".pvtp"),
    recognises=is_vtk,
    takes_tag_array=True,
    read_data=read_vtk_data,
)
