"""Read Gmsh's formats 1, 2, 4.0 and 4.1, ASCII and binary.

PETSc's reader trusts the file's counts, flattens surfaces, glues periodic sides and makes two
cells of one that is in two groups. It also fails on rank 0 alone, which hangs the others.
"""

import codecs
import re
from pathlib import Path

import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.arrays import RawMesh
from fracpar.mesh.format import HEADER_BYTES, MeshFormat
from fracpar.mesh.formats.gmsh.contents import Contents
from fracpar.mesh.formats.gmsh.elements import blocks_of
from fracpar.mesh.formats.gmsh.groups import settle_groups
from fracpar.mesh.formats.gmsh.partitions import whole_mesh
from fracpar.mesh.formats.gmsh.periodic import periodic_pairs
from fracpar.mesh.formats.gmsh.unsaved import check_for_unsaved_cells
from fracpar.mesh.formats.gmsh.views import view_blocks
from fracpar.mesh.parsing.data_arrays import DataRequest, MeshData
from fracpar.mesh.parsing.failures import unsupported
from fracpar.mesh.parsing.numbering import Numbering

OTHER_PROGRAMS = {  # whose files end in .msh too: how they start, and the cure
    "Fluent": (rb"\s*\(\d+\s", "Export the mesh as Abaqus, Nastran or VTK."),
    "FreeFEM": (rb"\s*\d+[ \t]+\d+[ \t]+\d+\s", 'Save it by savemesh(Th, "name.mesh").'),
    "GiD": (rb"(?is).*\bmesh\b.{0,200}\belemtype\b", "Export the mesh as Abaqus, Nastran or VTK."),
}


def is_gmsh(header: bytes) -> bool:
    """Whether a file that starts with these bytes is one of Gmsh's."""
    text = header.removeprefix(codecs.BOM_UTF8).lstrip()
    starts = (b"$MeshFormat", b"$Comments", b"$NOD\n", b"$NOD\r", b"$NOE\n", b"$NOE\r")
    return text.startswith(starts) or re.search(rb"\n\$MeshFormat\s+\d", text) is not None


def _meshed_contents(path: Path) -> tuple[Contents, list[str]]:
    with path.open("rb") as stream:
        _check_header(stream.read(HEADER_BYTES))
    contents, warnings = whole_mesh(path)
    for kinds in (("Nodes", "ParametricNodes", "NOD", "NOE"), ("Elements", "ELM")):
        if contents.sections.isdisjoint(kinds):
            raise InputError(
                f"there is no ${kinds[0]} section: the file is truncated, or the geometry was "
                "saved before it was meshed."
            )
    return contents, warnings


def read_gmsh_data(path: Path, request: DataRequest) -> MeshData:
    contents = _meshed_contents(path)[0]
    points, nodes = _nodes(contents)
    return MeshData(points, view_blocks(contents, nodes, request))


def read_gmsh(path: Path) -> RawMesh:
    contents, warnings = _meshed_contents(path)
    points, nodes = _nodes(contents)
    warnings += settle_groups(contents)
    listed = [(b.element, nodes.positions(b.rows), b.tags) for b in contents.batches if len(b.tags)]
    blocks = blocks_of(listed, points)
    warnings += check_for_unsaved_cells(contents, points)
    pairs, unpaired = periodic_pairs(contents, points, nodes, blocks)
    return RawMesh(points, blocks, contents.names, warnings + unpaired, periodic_pairs=pairs)


def _check_header(header: bytes) -> None:
    if is_gmsh(header):
        return
    for program, (start, cure) in OTHER_PROGRAMS.items():
        if re.match(start, header):
            raise unsupported(f"{program}'s .msh format rather than Gmsh's", cure)
    raise InputError("this is not a Gmsh mesh: it has no $MeshFormat at its start.")


def _nodes(contents: Contents) -> tuple[np.ndarray, Numbering]:
    """Each once: the parts of a split mesh repeat some, and each appended view repeats all."""
    tags = np.concatenate([np.empty(0, dtype=np.int64), *contents.node_tags])
    points = np.concatenate([np.empty((0, 3)), *contents.points])
    _, first, numbers = np.unique(tags, return_index=True, return_inverse=True)
    if len(first) < len(tags):
        is_repeat = first[numbers] != np.arange(len(tags))
        differs = (points[is_repeat] != points[first[numbers[is_repeat]]]).any(axis=1)
        if differs.any():
            raise InputError(
                f"two nodes have the same number, {tags[is_repeat][differs][0]}, in different "
                "places: there are several meshes, or the file is damaged. Save one mesh alone."
            )
        tags, points = tags[~is_repeat], points[~is_repeat]
    return points, Numbering(tags)


FORMAT = MeshFormat(
    read=read_gmsh, suffixes=(".msh",), recognises=is_gmsh, read_data=read_gmsh_data
)
