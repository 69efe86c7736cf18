"""A field of an earlier run, as polynomials on its cells."""

from pathlib import Path

import numpy as np
from firedrake import COMM_SELF, CheckpointFile, Function
from firedrake.mesh import MeshGeometry

from fracpar.data.interpolation.elements import CellBlock, Element
from fracpar.errors import InputError
from fracpar.fem.spaces import basis_at, check_space, degree_of
from fracpar.files.seal import read_undamaged, reporting_damage
from fracpar.mesh.coordinates import cell_coordinates, is_periodic
from fracpar.mesh.curved.nodes import geometry_order
from fracpar.mesh.formats.solution import MESH_NAME, read_for_pictures
from fracpar.mesh.parsing.data_arrays import DataRequest
from fracpar.restart.loading import loading

NAMES = ("u", "mean", "std")  # the last two are a posterior's


def read_solution(path: Path, request: DataRequest) -> CellBlock:
    """On this rank alone. Its messages start with the path."""
    with reporting_damage(path):
        read_undamaged(read_for_pictures, path)
    with loading(path, MESH_NAME, COMM_SELF, reorder=False) as (file, mesh):
        u = _stored(file, mesh, request)
        check_space(space := u.function_space())
        element = Element(mesh.topological_dimension, degree_of(space), mesh.ufl_cell().is_simplex)
        geometry, coordinates = element.of_order(geometry_order(mesh)), mesh.coordinates
        values = u.dat.data_ro[space.cell_node_map().values] @ basis_at(space, element.nodes)
        own, weights = (
            cell_coordinates(mesh),
            basis_at(coordinates.function_space(), geometry.nodes),
        )
        nodes = own[:, :1] + weights.T @ (own - own[:, :1])
        vertices = mesh.cell_closure[:, : len(element.of_order(1).nodes)].astype(np.int64)
        if is_periodic(mesh):  # its joined sides are a rim all the same
            vertices = np.arange(vertices.size).reshape(vertices.shape)
        return CellBlock(geometry, nodes, element, request.scalars(values[..., None]), vertices)


def _stored(file: CheckpointFile, mesh: MeshGeometry, request: DataRequest) -> Function:
    layouts = {name: found for name in NAMES if (found := _layout(file, mesh, name))}
    if not layouts:
        raise InputError("it holds a mesh, but no solution. Give the solution.h5 of a run.")
    name = request.chosen([(name, None) for name in layouts if request.may_want(name)])
    is_series, length = layouts[name]
    index = request.step_among(length if is_series else 1)
    return file.load_function(mesh, name, idx=index if is_series else None)


def _layout(file: CheckpointFile, mesh: MeshGeometry, name: str) -> tuple[bool, int] | None:
    """Whether it has indices, and its rows. No h5py object may live on in a traceback."""
    for layout in file.h5pyfile[f"topologies/{mesh.topology.name}/dms"].values():
        if (array := layout.get(f"vecs/{name}/{name}")) is not None:
            return bool(array.attrs.get("timestepping", False)), len(array)
    return None
