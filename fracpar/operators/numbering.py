"""Names for nodes that depend on the geometry alone, not on the ranks or the order of cells.

They let a field move between two distributions of one mesh, and they seed random numbers.
"""

from functools import cached_property, reduce
from typing import Any

import numpy as np
from FIAT.tensor_product import FlattenedDimensions, TensorProductElement
from firedrake import Function, op2

from fracpar.errors import InputError


def scramble(keys: np.ndarray) -> np.ndarray:
    """The SplitMix64 generator's output function: a bijection that looks random."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys ^= keys >> np.uint64(30)
    keys *= np.uint64(0xBF58476D1CE4E5B9)
    keys ^= keys >> np.uint64(27)
    keys *= np.uint64(0x94D049BB133111EB)
    keys ^= keys >> np.uint64(31)
    return keys


def fiat_element(space: Any) -> Any:
    """The FIAT element of a space, or of one component of a vector space."""
    element = space.finat_element
    if space.mesh().ufl_cell().cellname != "hexahedron":
        return element.fiat_equivalent
    # FInAT converts products of two factors only.
    factors = (factor.fiat_equivalent for factor in element.product.factors)
    return FlattenedDimensions(reduce(TensorProductElement, factors))


def basis_at(space: Any, points: np.ndarray) -> np.ndarray:
    """[basis function, point] on the reference cell."""
    return fiat_element(space).tabulate(0, points)[(0,) * space.mesh().topological_dimension]


def reference_nodes(space: Any) -> np.ndarray:
    """Where on the reference cell each of a Lagrange element's nodes lies."""
    nodes = fiat_element(space).dual_basis()
    return np.array([next(iter(node.get_point_dict())) for node in nodes])


def vertex_coordinates(mesh: Any) -> np.ndarray:
    """[vertex, axis], with those of the halo last."""
    return mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)


def cell_coordinates(mesh: Any) -> np.ndarray:
    """[cell, vertex, axis] for the cells that this rank owns."""
    return vertex_coordinates(mesh)[mesh.coordinates.cell_node_map().values]


def node_coordinates(space: Any) -> np.ndarray:
    """[node, axis] for the nodes that this rank owns."""
    mesh = space.mesh()
    if space.cell_node_map() is mesh.coordinates.cell_node_map():
        return vertex_coordinates(mesh)[: space.dof_dset.size]
    points = np.empty((space.dof_dset.total_size, mesh.geometric_dimension))
    vertices = vertex_coordinates(mesh)
    cells = mesh.coordinates.cell_node_map().values_with_halo
    nodes = space.cell_node_map().values_with_halo
    for local, weights in enumerate(_vertex_weights(space).T):
        used = np.flatnonzero(np.abs(weights) > 1e-12)
        points[nodes[:, local]] = sum(weights[k] * vertices[cells[:, k]] for k in used)
    return points[: space.dof_dset.size]


def _vertex_weights(space: Any) -> np.ndarray:
    """[vertex, node]: the combination of a cell's vertices that gives each of its nodes."""
    return basis_at(space.mesh().coordinates.function_space(), reference_nodes(space))


def cell_node_keys(space: Any) -> np.ndarray:
    """[cell, node]: a different 64-bit key for each node of each cell that this rank owns."""
    mesh = space.mesh()
    points = vertex_coordinates(mesh)
    keys = np.zeros(len(points), dtype=np.uint64)
    for axis in points.T:
        keys = scramble(keys ^ (axis + 0.0).view(np.uint64))  # adding 0 turns -0 into 0
    vertex_keys = keys[mesh.coordinates.cell_node_map().values]
    weights = np.rint(_vertex_weights(space) * 1000003).astype(np.int64).view(np.uint64)
    return scramble(vertex_keys @ weights + scramble(vertex_keys.sum(axis=1))[:, None])


def sum_over_cells(space: Any, values: np.ndarray) -> np.ndarray:
    """Add [cell, node] values into the nodes that this rank owns."""
    total = Function(space)
    total.dat.data_wo_with_halos[:] = np.bincount(
        space.cell_node_map().values.ravel(), values.ravel(), space.dof_dset.total_size
    )
    total.dat.local_to_global_begin(op2.INC)
    total.dat.local_to_global_end(op2.INC)
    return total.dat.data_ro.copy()


class Numbering:
    """Keys for a space's nodes, and the canonical layout: rank key % size, in rising order."""

    def __init__(self, space: Any) -> None:
        self._comm = space.comm
        keys = cell_node_keys(space)
        # Sums of 32-bit halves are exact in floating point, in any order.
        high, low = (
            sum_over_cells(space, half.astype(float)).astype(np.uint64)
            for half in (keys >> np.uint64(32), keys & np.uint64(0xFFFFFFFF))
        )
        self.keys = scramble(scramble(high) + low)

    @cached_property
    def digest(self) -> str:
        """Equal for equal meshes and degrees."""
        return f"{self._comm.allreduce(int(self.keys.sum())) % 2**64:016x}"

    @cached_property
    def noise(self) -> np.ndarray:
        """Pseudo-random nodal values in [-1/2, 1/2), the same on any number of ranks."""
        return self.keys / 2.0**64 - 0.5

    @cached_property
    def _route(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        ranks = (self.keys % np.uint64(self._comm.size)).astype(int)
        sending = np.argsort(ranks, kind="stable")
        sent = np.bincount(ranks, minlength=self._comm.size)
        received = np.array(self._comm.alltoall(sent.tolist()))
        keys = self._exchange(self.keys[sending], sent, received)
        order = np.argsort(keys)
        if self._comm.allreduce(int((np.diff(keys[order]) == 0).sum())):
            raise InputError("The mesh has cells that coincide. Remove the duplicates.")
        return sending, sent, received, order

    def _exchange(self, values: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        arrived = np.empty(received.sum(), dtype=values.dtype)
        self._comm.Alltoallv((values, sent), (arrived, received))
        return arrived

    def to_canonical(self, values: np.ndarray) -> np.ndarray:
        sending, sent, received, order = self._route
        return self._exchange(values[sending], sent, received)[order]

    def from_canonical(self, canonical: np.ndarray) -> np.ndarray:
        sending, sent, received, order = self._route
        arrived, values = np.empty_like(canonical), np.empty(len(sending))
        arrived[order] = canonical
        values[sending] = self._exchange(arrived, received, sent)
        return values
