"""Take the mesh out of a solution.h5 or a converted file, in PETSc's storage format 3.

PETSc's own loader trusts the indices in the file, and crashes where they are damaged. Here each
rank reads and checks slices, and `fracpar.mesh.stored` builds the mesh from their parts.
"""

from pathlib import Path

import h5py
import numpy as np

from fracpar.files.checkpoints.arrays import read_through, subtree
from fracpar.files.checkpoints.vetting import vet
from fracpar.files.hdf5 import open_hdf5
from fracpar.files.readers import Readers
from fracpar.files.seal import read_undamaged, reporting_damage
from fracpar.mesh.arrays import UNTAGGED, Block, RawMesh
from fracpar.mesh.format import MeshFormat
from fracpar.mesh.formats.solution.header import (
    FORMAT_ATTRIBUTE,
    FORMAT_VERSION,
    MESH_NAME,
    NAMES_ATTRIBUTE,
    Header,
    read_header,
)
from fracpar.mesh.formats.solution.nodes import StoredNodes
from fracpar.mesh.formats.solution.part import SHAPES, read_part
from fracpar.mesh.formats.solution.vertices import in_cone_order
from fracpar.mesh.tags import CELL_LABEL, FACET_LABEL

__all__ = ["FORMAT_ATTRIBUTE", "FORMAT_VERSION", "MESH_NAME", "NAMES_ATTRIBUTE", "SHAPES"]


def rehearse(path: Path) -> None:
    """Let HDF5 meet all that the ranks will ask of it, in little memory. For a child process."""
    with reporting_damage(), open_hdf5(path) as file:
        header = read_header(file)
        header.degree_and_variant()
        layout, vector = header.coordinates()
        labels = header.group["labels"]
        needed = [labels[name] for name in (CELL_LABEL, FACET_LABEL) if name in labels]
        for root in [header.group["topology"], layout["order"], layout["section"], vector, *needed]:
            for member in subtree(root):
                dict(member.attrs)
                if isinstance(member, h5py.Dataset):
                    read_through(member)


def read_saved_mesh(path: Path) -> RawMesh:
    """All of it, on this rank. Of a periodic mesh it gives only the names."""
    return read_undamaged(_read_here, path)


def _read_here(path: Path) -> RawMesh:
    with reporting_damage(), open_hdf5(path) as file:
        header = read_header(file)
        return RawMesh(np.empty((0, 0)), [], header.names) if header.is_periodic else _whole(header)


def read_for_pictures(path: Path) -> RawMesh:
    """Also tries all that Firedrake will read."""
    raw = _read_here(path)
    vet(path, MESH_NAME, Readers(), read_vectors=True)
    return raw


def _whole(header: Header) -> RawMesh:
    """The first block has every cell, untagged; each of the others is one group."""
    part, degree = read_part(header, Readers()), header.degree_and_variant()[0]
    top, nodes = part.shape.dimension, {}
    if degree > 1:
        nodes[top] = part.nodes
        if top > 1:
            stored = StoredNodes(in_cone_order(part.cones, part.vertices), degree)
            nodes[top - 1] = stored.on(part.vertices[top - 1])

    def block(dimension: int, members: np.ndarray | slice, tag: int) -> Block:
        rows = part.vertices[dimension]
        whole = Block(SHAPES[dimension, rows.shape[1]], rows, rows[:, 0], nodes.get(dimension))
        return whole.chosen(members, tag)

    blocks = [block(top, slice(None), UNTAGGED)]
    for dimension, (members, tags) in part.tags.items():
        blocks += [block(dimension, members[tags == tag], int(tag)) for tag in np.unique(tags)]
    return RawMesh(part.points, blocks, header.names)


# Not `is_isolated`: it starts a child itself, unless the checksum shows that none is needed.
FORMAT = MeshFormat(read=read_saved_mesh, suffixes=(".h5", ".hdf5"))
