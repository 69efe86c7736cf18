"""Nodal values of data that may jump at a node: across a periodic seam, or in a file's cells."""

import numpy as np
import ufl
from firedrake import BrokenElement, Function, FunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from ufl.core.expr import Expr

from fracpar.fem.stand_in import stand_ins
from fracpar.fem.subcells.pieces import Pieces
from fracpar.mesh.coordinates import is_periodic, max_over_cells
from fracpar.parallel.reductions import global_any, max_norm

JUMP = 1e-5  # of the data; matching nodes of a file's sides may be a little apart


def _extremes(
    space: WithGeometry, data: Expr, cells: np.ndarray | slice = slice(None)
) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest value that the cells give each node that this rank owns."""
    broken = FunctionSpace(space.mesh(), BrokenElement(space.ufl_element()))
    if found := stand_ins(data):
        data = ufl.replace(data, {each: each.data.at_nodes(space) for each in found})
    values = Function(broken).interpolate(data).dat.data_ro[broken.cell_node_map().values]
    signed, owned = np.full((2, *values.shape), -np.inf), space.dof_dset.size
    signed[:, cells] = -values[cells], values[cells]
    return -max_over_cells(space, signed[0])[:owned], max_over_cells(space, signed[1])[:owned]


def interpolated(space: WithGeometry, data: Expr) -> Function:
    """At a jump it takes the middle; Firedrake takes one side, which depends on the ranks."""
    if not (is_periodic(space.mesh()) or stand_ins(data)):
        return Function(space).interpolate(data)
    middle = Function(space)
    middle.dat.data_wo[:] = np.mean(_extremes(space, data), axis=0)
    return middle


def values_on_parts(
    space: WithGeometry, data: Expr, parts: tuple[int, ...] | str, nodes: np.ndarray
) -> np.ndarray:
    """At these owned nodes of the parts. A cell that only touches those has no say. Collective."""
    mesh = space.mesh()
    cells = Pieces.of_facets(mesh, parts).cells if mesh.ufl_cell().is_simplex else slice(None)
    return np.mean([each[nodes] for each in _extremes(space, data, cells)], axis=0)


def jumps_at_seam(space: WithGeometry, data: Expr, nodes: np.ndarray) -> bool:
    """Whether the data differ between the places of one of these nodes. Collective."""
    comm, nodes = space.comm, nodes[nodes < space.dof_dset.size]
    places = np.array([_extremes(space, x) for x in ufl.SpatialCoordinate(space.mesh())])
    apart = (places[:, 1] - places[:, 0]).max(axis=0)
    is_joined = apart > 1e-12 * max_norm(comm, places.ravel())
    low, high = (each[nodes] for each in _extremes(space, data))
    return global_any(comm, is_joined[nodes] & (high - low > JUMP * max_norm(comm, high)))
