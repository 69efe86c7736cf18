"""Read the formats of other meshing programs, through the optional package meshio."""

import glob
import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fracpar.errors import InputError
from fracpar.mesh import arrays
from fracpar.mesh.arrays import UNTAGGED, Block, GroupName, RawMesh
from fracpar.mesh.curved.node_order import Sides, from_shells, order_with
from fracpar.mesh.format import MeshFormat
from fracpar.mesh.formats.meshio.xdmf import reading_mixed_topology
from fracpar.validation.extras import require

if TYPE_CHECKING:
    from meshio import Mesh

SHAPES = {
    "vertex": arrays.POINT,
    "line": arrays.LINE,
    "triangle": arrays.TRIANGLE,
    "quad": arrays.QUADRILATERAL,
    "tetra": arrays.TETRAHEDRON,
    "hexahedron": arrays.HEXAHEDRON,
    "wedge": arrays.PRISM,
    "pyramid": arrays.PYRAMID,
}
CURVED_SHAPES = {
    "line3": arrays.LINE,
    "line4": arrays.LINE,
    "triangle6": arrays.TRIANGLE,
    "tetra10": arrays.TETRAHEDRON,
    "VTK_LAGRANGE_CURVE": arrays.LINE,
    "VTK_LAGRANGE_TRIANGLE": arrays.TRIANGLE,
    "VTK_LAGRANGE_TETRAHEDRON": arrays.TETRAHEDRON,
}
# meshio passes on the nodes of some other formats in those formats' own orders.
IN_VTK_ORDER = (".vtu", ".vtk", ".xdmf", ".xmf")
_EDGES = [(0, 1), (1, 2), (2, 0)]
VTK_SIDES: Sides = {
    3: _EDGES,
    4: [*_EDGES, (0, 3), (1, 3), (2, 3), (0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1)],
}
# Gmsh writes these, with a minus for a reversed element.
SIGNED_TAG_ARRAYS = ("gmsh:physical", "CellEntityIds", "medit:ref")
TAG_ARRAYS = (
    *SIGNED_TAG_ARRAYS,
    "nastran:ref",
    "netgen:index",
    "su2:tag",
    "tetgen:ref",
    "ugrid:ref",
    "avsucd:material",
    "tags",
)
PATIENCE_SECONDS, SECONDS_PER_BYTE = 5.0, 5e-6  # of CPU time; its readers take under 1 s per MB


def read_with_meshio(path: Path) -> RawMesh:
    meshio = require("meshio", "meshio")
    suffixes = meshio.extension_to_filetypes
    if not path.name.lower().endswith(tuple(suffixes)):
        raise InputError(
            f'"{path.suffix}" is not the suffix of a mesh format. Give a Gmsh file (.msh), a '
            f"solution.h5, or one of {', '.join(sorted(set(suffixes) - {'.msh'}))}."
        )
    printed = io.StringIO()
    parts = path.parent.glob(f"{glob.escape(path.stem)}.*")  # some formats have several files
    size = sum(part.stat().st_size for part in parts if part.is_file())
    seconds = PATIENCE_SECONDS + SECONDS_PER_BYTE * size
    try:
        with (
            redirect_stdout(printed),
            redirect_stderr(printed),
            _cpu_time_limit(seconds),
            reading_mixed_topology(),
            np.errstate(over="ignore"),  # harmless, in its test for a binary STL file
        ):
            mesh = meshio.read(path)
        return _to_raw_mesh(mesh, path.suffix.lower(), " ".join(printed.getvalue().split()))
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"meshio needs another package for this format: {error}.") from error
    except (Exception, SystemExit) as error:  # meshio prints some of its errors, and exits
        cause = " ".join(printed.getvalue().split()) or f"{type(error).__name__}: {error}"
        raise InputError(
            f"the file is truncated, corrupt or in another format; meshio says: {cause[:300]}"
        ) from error


@contextmanager
def _cpu_time_limit(seconds: float) -> Iterator[None]:
    """Several of meshio's readers loop for ever at the end of a truncated file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def give_up(*_: object) -> None:
        raise TimeoutError("reading does not end")

    previous = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous or signal.SIG_DFL)


def _to_raw_mesh(mesh: "Mesh", suffix: str, remarks: str) -> RawMesh:
    key = next((key for key in TAG_ARRAYS if key in mesh.cell_data), None)
    tag_array, is_signed = mesh.cell_data.get(key), key in SIGNED_TAG_ARRAYS
    # meshio skips the cells that it does not know, and only prints that it has.
    blocks, warnings = [], [f"meshio says: {remarks[:300]}"] if remarks else []
    for index, cells in enumerate(mesh.cells):
        block = _untagged(cells.type, np.asarray(cells.data, dtype=np.int64), suffix)
        tags = block.tags
        if tag_array is not None:
            values = np.asarray(tag_array[index]).reshape(len(cells))
            if not (values == np.rint(values)).all():
                raise InputError("a tag is not an integer. Renumber the groups.")
            tags = np.where(values == -1, UNTAGGED, values).astype(np.int64)
            tags = np.abs(tags) if is_signed else tags
            if is_signed and (values == -1).any() and (values == 1).any():
                warnings.append(
                    f"{block.shape.plural} with the tag -1 are taken to be in no group, but may "
                    "be reversed members of group 1. A .msh file leaves no such doubt."
                )
        blocks.append(replace(block, tags=tags))
    names = [
        GroupName(int(value[1]), int(value[0]), name)
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and tag_array is not None
    ]
    if tag_array is None:
        for tag, (name, members) in enumerate(mesh.cell_sets.items(), start=1):
            for block, chosen in zip(blocks[: len(mesh.cells)], members, strict=False):
                if chosen is not None and len(chosen):
                    blocks.append(block.chosen(chosen, tag))
                    names.append(GroupName(block.shape.dimension, tag, name))
    points = np.asarray(mesh.points, dtype=float)
    if blocks and (points.ndim != 2 or not 1 <= points.shape[1] <= 3):
        raise InputError("the nodes do not have one, two or three coordinates each.")
    return RawMesh(points, blocks, names, warnings)


def _untagged(name: str, rows: np.ndarray, suffix: str) -> Block:
    tags = np.full(len(rows), UNTAGGED)
    if name in SHAPES:
        return Block(SHAPES[name], rows.reshape(len(rows), SHAPES[name].vertices), tags)
    shape = CURVED_SHAPES.get(name)
    if shape is None or (order := order_with(shape.vertices, rows.shape[1])) is None:
        raise InputError(
            f'cells of type "{name}" are not supported. Use lines, triangles or tetrahedra, with '
            "all the nodes of their order, or first-order quadrilaterals or hexahedra; the "
            "solution can still have any degree."
        )
    if suffix not in IN_VTK_ORDER:
        raise InputError(
            f'curved cells ("{name}") are not read from {suffix} files. Save the mesh as .msh, '
            ".vtu or .xdmf."
        )
    nodes = rows[:, from_shells(shape.vertices, order, VTK_SIDES)] if order > 1 else None
    return Block(shape, rows[:, : shape.vertices], tags, nodes)


FORMAT = MeshFormat(read=read_with_meshio, is_fallback=True)
