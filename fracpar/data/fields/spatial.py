"""An interpolant as the meshes of one dimension see it."""

import hashlib
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
from firedrake import BrokenElement, Function, FunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry

from fracpar.data.interpolation.bounds import Bounds
from fracpar.data.interpolation.elements import Element
from fracpar.data.interpolation.interpolant import Interpolant
from fracpar.expressions.bounds.enclosure import Enclosure
from fracpar.fem.spaces import basis_at, reference_nodes
from fracpar.fem.stand_in import Positions, moved_toward
from fracpar.fem.subcells.pieces import SKEW
from fracpar.mesh.coordinates import cell_coordinates
from fracpar.mesh.curved.nodes import is_affine

MOST_MATERIALS = 16  # distinct values of cell data, whose borders a mesh may follow
REMEMBERED = 2**27  # bytes of answers; a source in time asks the same questions at each step

Answer = TypeVar("Answer", np.ndarray, Enclosure)


def cell_element(mesh: MeshGeometry, order: int) -> Element:
    return Element(mesh.topological_dimension, order, mesh.ufl_cell().is_simplex)


def positions_in_cells(mesh: MeshGeometry, places: np.ndarray) -> np.ndarray:
    """[cell, place, axis], for this rank's cells."""
    nodes, weights = cell_coordinates(mesh), basis_at(mesh.coordinates.function_space(), places)
    return nodes[:, :1] + weights.T @ (nodes - nodes[:, :1])


class SpatialField:
    """A `SpatialData`. It is constant along any coordinates that the data lack."""

    def __init__(self, interpolant: Interpolant) -> None:
        self.interpolant, self.axes = interpolant, interpolant.cells.axes
        self.tolerance, self._bounds = interpolant.tolerance, Bounds(interpolant)
        self._answers: dict[bytes, tuple[object, int]] = {}
        self._size = 0

    @cached_property
    def levels(self) -> list[float]:
        data = self.interpolant
        if data.order:
            return []
        values = np.unique(np.r_[data.cells.trends[:, 0], [] if data.fill is None else data.fill])
        return ((values[1:] + values[:-1]) / 2).tolist() if len(values) <= MOST_MATERIALS else []

    def values(self, points: np.ndarray) -> np.ndarray:
        own = points[..., : self.axes]
        return self._remembered(lambda: self.interpolant.sample(own).values, own).copy()

    def enclosure(self, positions: Positions, width: int, bulges: np.ndarray) -> Enclosure:
        def own(barycentric: np.ndarray) -> np.ndarray:
            return positions(barycentric)[..., : self.axes]

        asked = own(np.eye(width)), bulges
        return self._remembered(lambda: self._bounds.enclosure(own, width, bulges), *asked)

    def _remembered(self, answer: Callable[[], Answer], *question: np.ndarray) -> Answer:
        digest = hashlib.sha1(usedforsecurity=False)
        for array in question:
            digest.update(repr(array.shape).encode() + array.tobytes())
        if (key := digest.digest()) not in self._answers:
            while self._size > REMEMBERED:
                self._size -= self._answers.pop(next(iter(self._answers)))[1]
            self._answers[key] = answer(), question[0].nbytes + 1000
            self._size += self._answers[key][1]
        return self._answers[key][0]  # type: ignore[return-value]

    def holders(self, mesh: MeshGeometry) -> np.ndarray:
        """For each of this rank's cells, the data's cell that holds all of it, or -1."""
        order = 1 if is_affine(mesh) and self.interpolant.is_affine else 3
        places = (cell_element(mesh, each).nodes for each in (order, 0))
        return self.interpolant.holders(
            *(positions_in_cells(mesh, each)[..., : self.axes] for each in places)
        )

    def in_held_cells(
        self, mesh: MeshGeometry, places: np.ndarray, holders: np.ndarray
    ) -> np.ndarray:
        """[cell that has a holder, place]"""
        points = positions_in_cells(mesh, places)[holders >= 0, :, : self.axes]
        return self.interpolant.values_in(holders[holders >= 0], points)

    def in_cells(self, mesh: MeshGeometry, places: np.ndarray, holders: np.ndarray) -> np.ndarray:
        """[cell, place]: the limits from inside each cell."""
        points, centres = (
            positions_in_cells(mesh, each)[..., : self.axes]
            for each in (places, cell_element(mesh, 0).nodes)
        )
        values, is_held, data = np.empty(points.shape[:2]), holders >= 0, self.interpolant
        values[is_held] = data.values_in(holders[is_held], points[is_held])
        inside = moved_toward(centres[~is_held, 0], points[~is_held], 2 * self.tolerance)
        # On regular grids many centres lie on a jump, where rounding must not choose the side.
        found = data.sample(inside + SKEW[: self.axes] * self.tolerance / 3)
        has_cell = found.cells >= 0  # each value is then from the point itself, in that cell
        on_side = points[~is_held][has_cell, None]
        found.values[has_cell] = data.values_in(found.cells[has_cell], on_side)[:, 0]
        values[~is_held] = found.values
        return values

    def at_nodes(self, space: WithGeometry) -> Function:
        mesh = space.mesh()
        values = self.in_cells(mesh, reference_nodes(space), self.holders(mesh))
        function = Function(broken := FunctionSpace(mesh, BrokenElement(space.ufl_element())))
        function.dat.data[broken.cell_node_map().values] = values
        return function
