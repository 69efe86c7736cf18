"""Take the mesh out of an earlier solution.h5, in PETSc's storage format 3.

PETSc's own loader trusts the indices in the file, and crashes where they are damaged.
"""

import json
import re
from pathlib import Path

import h5py
import numpy as np

from fracpar.errors import InputError
from fracpar.mesh import arrays
from fracpar.mesh.arrays import UNTAGGED, Block, GroupName, RawMesh
from fracpar.mesh.format import MeshFormat
from fracpar.mesh.formats.solution.nodes import FIAT_VARIANTS, StoredNodes, values_inside
from fracpar.mesh.tags import CELL_LABEL, FACET_LABEL

MESH_NAME = "mesh"
FORMAT_VERSION = 1
FORMAT_ATTRIBUTE, NAMES_ATTRIBUTE = "fracpar_format", "fracpar_names"
SHAPES = {  # by dimension and number of vertices
    (shape.dimension, shape.vertices): shape
    for shape in (
        arrays.POINT,
        arrays.LINE,
        arrays.TRIANGLE,
        arrays.QUADRILATERAL,
        arrays.TETRAHEDRON,
        arrays.HEXAHEDRON,
    )
}
LAGRANGE = re.compile(r"VectorElement\(FiniteElement\('(?:Lagrange|Q)', (\w+), (\d{1,2})[,)]")
VARIANT = re.compile(r"variant='([^']*)'")


def read_saved_mesh(path: Path) -> RawMesh:
    """The first block has every cell, untagged; each of the others is one group."""
    try:
        with h5py.File(path, "r") as file:
            return _read(file)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # h5py reports damage with errors of many kinds
        raise unreadable(error) from error


def unreadable(error: Exception) -> InputError:
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
    return InputError(f"the file is truncated or corrupt ({cause}). Write or copy it again.")


def _read(file: h5py.File) -> RawMesh:
    if (version := file.attrs.get(FORMAT_ATTRIBUTE, FORMAT_VERSION)) > FORMAT_VERSION:
        raise InputError(f"its format {version} is newer than this fracpar's. Upgrade fracpar.")
    key = f"firedrake_meshes/{MESH_NAME}"
    group = next((group for group in file.get("topologies", {}).values() if key in group), None)
    if group is None:
        raise InputError(f'this is not a solution.h5: it has no Firedrake mesh "{MESH_NAME}".')
    if not bytes(file.attrs["dmplex_storage_version"]).startswith(b"3."):
        raise InputError("another version of Firedrake wrote this. Save it again with this one.")
    attributes = group[key].attrs
    degree, variant = _coordinate_element(attributes["firedrake_coordinate_element_repr"])

    vertices = _vertices_by_dimension(group["topology"])
    # Points are numbered through one dimension after another, in this order.
    order = _array(group["topology/permutation"]).tolist()
    _expect(sorted(order) == list(range(len(vertices))), "invalid order of dimensions")
    starts = {d: sum(len(vertices[e]) for e in order[: order.index(d)]) for d in order}

    top = len(vertices) - 1
    layout = [(starts[d], len(vertices[d]), values_inside(d, degree)) for d in range(top + 1)]
    coordinates = _coordinates(group, attributes["firedrake_coordinates"], layout)
    nodes = {}
    if degree > 1:
        stored_nodes = StoredNodes(_in_cone_order(group["topology"], vertices), degree)
        coordinates = stored_nodes.equispaced(coordinates, variant)
        nodes = {d: stored_nodes.on(vertices[d]) for d in (top - 1, top) if d > 0}

    def block(dimension: int, members: np.ndarray | slice, tag: int) -> Block:
        rows = vertices[dimension]
        whole = Block(SHAPES[dimension, rows.shape[1]], rows, rows[:, 0], nodes.get(dimension))
        return whole.chosen(members, tag)

    blocks, names = [block(top, slice(None), UNTAGGED)], []
    stored_names = json.loads(file.attrs.get(NAMES_ATTRIBUTE, "{}"))
    kinds = [("regions", CELL_LABEL, top), ("boundaries", FACET_LABEL, top - 1)]
    for kind, label, dimension in kinds:
        tags_by_name = stored_names.get(kind, {})
        names += [GroupName(dimension, int(tag), name) for name, tag in tags_by_name.items()]
        if label not in group["labels"]:  # not get(), which takes a damaged group for an absent one
            continue
        stored = group["labels"][label]
        for tag in stored:
            points = _array(stored[tag]["indices"])
            _expect(_are_below(points, sum(map(len, vertices))), "a tag on no part of the mesh")
            members = points - starts[dimension]
            members = members[(members >= 0) & (members < len(vertices[dimension]))]
            if len(members):
                blocks.append(block(dimension, members, int(tag)))
    return RawMesh(coordinates, blocks, names)


def _coordinate_element(description: str) -> tuple[int, str]:
    """Its degree, and the variant that places its nodes."""
    element, given = LAGRANGE.match(description), VARIANT.search(description)
    if not element:
        raise InputError(
            "the mesh is periodic or extruded, or its coordinates are not continuous Lagrange "
            "elements, which is not supported."
        )
    degree, variant = int(element[2]), given[1] if given else "spectral"
    if degree > 1 and element[1] not in ("interval", "triangle", "tetrahedron"):
        raise InputError("only lines, triangles and tetrahedra may be curved. Mesh with those.")
    if degree > 1 and variant not in FIAT_VARIANTS:
        raise InputError(
            f'coordinates of the variant "{variant}" are not supported. Save the mesh with '
            '"spectral" or "equispaced" ones.'
        )
    return degree, variant


def _in_cone_order(topology: h5py.Group, vertices: list[np.ndarray]) -> list[np.ndarray]:
    """Simplices with vertex i opposite side i of their cone. An edge's cone is its vertices."""
    simplices = vertices[:2]
    for dimension, rows in enumerate(vertices[2:], start=2):
        cones = _array(topology[f"strata/{dimension}/cones"]).reshape(rows.shape)
        simplices.append(rows.sum(axis=1)[:, None] - vertices[dimension - 1][cones].sum(axis=2))
    return simplices


def _vertices_by_dimension(topology: h5py.Group) -> list[np.ndarray]:
    """The vertices of each vertex, edge, face and solid, in Gmsh's order up to a reflection."""
    strata = topology["strata"]
    vertices = [np.arange(len(_array(strata["0/cone_sizes"])))[:, None]]
    for dimension in range(1, len(strata)):
        cones = _array(strata[f"{dimension}/cones"])
        _expect(_are_below(cones, len(vertices[-1])), "a cell with a side that is not there")
        sides = vertices[-1][cones.reshape(len(strata[f"{dimension}/cone_sizes"]), -1)]
        if dimension == 1:
            rows = sides[:, :, 0]
        elif dimension == 2:  # edges are listed around the face; each meets the next
            following = np.roll(sides, -1, axis=1)
            first_is_shared = (sides[:, :, :1] == following).any(axis=2)
            rows = np.where(first_is_shared, sides[:, :, 0], sides[:, :, 1])
        else:
            rows = _solids(sides)
        _expect((dimension, rows.shape[1]) in SHAPES, "cells of an unknown shape")
        listed = np.sort(sides.reshape(len(rows), -1), axis=1)
        _expect((listed == np.sort(rows).repeat(dimension, axis=1)).all(), "sides that do not meet")
        vertices.append(rows)
    return vertices


def _solids(faces: np.ndarray) -> np.ndarray:
    """The first face, then the far end of the edge that leaves each of its vertices."""
    base = faces[:, 0]
    tails = faces.reshape(len(faces), -1)
    heads = np.roll(faces, 1, axis=2).reshape(tails.shape)
    tails, heads = np.hstack([tails, heads]), np.hstack([heads, tails])
    leaves_base = (heads[:, :, None] != base[:, None]).all(axis=2)
    columns = base.T if base.shape[1] == 4 else base.T[:1]  # a tetrahedron has one apex
    edges = [((tails == column[:, None]) & leaves_base).argmax(axis=1) for column in columns]
    return np.hstack([base, np.take_along_axis(heads, np.transpose(edges), axis=1)])


def _coordinates(group: h5py.Group, name: str, strata: list[tuple[int, int, int]]) -> np.ndarray:
    """Firedrake's coordinates; PETSc's own copy misses any later move of the vertices.

    `strata` has, for each dimension, the first point, the number of points and the nodes in each.
    """
    layout = next(dm for dm in group["dms"].values() if f"vecs/{name}" in dm)
    total = sum(count * inside for _, count, inside in strata)
    values = _array(layout[f"vecs/{name}/{name}"]).real.reshape(total, -1)
    owners, sizes = _array(layout["order"]), _array(layout["section/atlasDof"])
    offsets = _array(layout["section/atlasOff"]) / values.shape[1]
    parts = []
    for first, count, inside in strata:
        listed = np.flatnonzero((sizes > 0) & (owners >= first) & (owners < first + count))
        listed = listed[np.argsort(owners[listed])]
        expected = first + np.arange(count if inside else 0)
        _expect(np.array_equal(owners[listed], expected), "misplaced coordinates")
        parts.append((offsets[listed, None] + np.arange(inside)).ravel())
    rows = np.concatenate(parts)
    _expect(np.array_equal(np.sort(rows), np.arange(total)), "misplaced coordinates")
    _expect(values.shape[1] <= 3, "more than three coordinates")
    return values[rows.astype(int)].astype(float)


def _array(dataset: h5py.Dataset) -> np.ndarray:
    _expect(dataset.nbytes <= dataset.file.id.get_filesize(), "an array larger than the file")
    values = dataset[()].ravel()
    return values.astype(np.int64) if values.dtype.kind in "iu" else values


def _are_below(indices: np.ndarray, count: int) -> bool:
    return bool(((indices >= 0) & (indices < count)).all())


def _expect(condition: bool | np.bool_, damage: str) -> None:
    if not condition:
        raise ValueError(damage)


FORMAT = MeshFormat(read=read_saved_mesh, suffixes=(".h5", ".hdf5"))
