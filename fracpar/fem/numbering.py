"""Names for nodes that depend on the geometry alone, not on the ranks or the order of cells.

They let a field move between two distributions of one mesh, and they seed random numbers.
"""

from functools import cached_property

import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from fracpar.errors import InputError
from fracpar.fem.spaces import sum_over_cells, vertex_weights
from fracpar.mesh.coordinates import is_periodic, vertex_coordinates
from fracpar.parallel.directory import point_keys, scramble


def cell_node_keys(space: WithGeometry) -> np.ndarray:
    """[cell, node]: a different 64-bit key for each node of each cell that this rank owns."""
    mesh = space.mesh()
    vertex_keys = point_keys(vertex_coordinates(mesh))[mesh.coordinates.cell_node_map().values]
    shares = vertex_weights(space)
    if is_periodic(mesh):  # its basis at a midpoint is 1/2 plus or minus rounding, by the corner
        shares = shares.round(12)
    weights = np.rint(shares * 1000003).astype(np.int64).view(np.uint64)
    return scramble(vertex_keys @ weights + scramble(vertex_keys.sum(axis=1))[:, None])


class Numbering:
    """Keys for a space's nodes, and the canonical layout: in rising order through the ranks."""

    def __init__(self, space: WithGeometry) -> None:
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
        half = np.uint64(32)
        ranks = ((self.keys >> half) * np.uint64(self._comm.size) >> half).astype(int)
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
