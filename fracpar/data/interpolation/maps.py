"""The maps of a block's cells, and their inverses."""

from functools import cached_property

import numpy as np

from fracpar.data.interpolation.elements import CellBlock, inverses
from fracpar.mesh.splitting.faces import has_distinct_vertices

MOST_STEPS = 30
FAR = 3.0  # from the reference cell, where the search is given up
INNER = 0.03  # how far inside a cube the search starts
GAUSS_NEWTON_STEPS = 4
LAST_STEP = 1e-7  # in the reference cell; the next would be its square


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", matrices, vectors)


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def _damped(jacobians: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """Levenberg and Marquardt's step. Newton's would be a thin cell's bulge over its thickness."""
    left, stretches, right = np.linalg.svd(jacobians, full_matrices=False)
    along = _times(left.swapaxes(1, 2), misses)
    damping = (along**2).sum(axis=1, keepdims=True)
    return _times(right.swapaxes(1, 2), along * stretches / (stretches**2 + damping))


class CellMaps:
    """Methods take pairs of a cell and a point. Positions are counted from each cell's centre.

    Attributes:
        corners: [cell, corner, axis]
        bulges: How far a cell may lie outside the hull of its corners.
        gradients: [cell, side, axis]: those of the element's `sides`, at the centre.
    """

    def __init__(self, block: CellBlock) -> None:
        self.block, geometry, nodes = block, block.geometry, block.nodes
        self._rounding = 16 * np.finfo(float).eps * abs(nodes).max(initial=0)
        linear, first = geometry.of_order(1), nodes[:, :1]
        self.centres = (first + geometry.basis(geometry.centre[None]) @ (nodes - first))[:, 0]
        self._nodes = nodes - self.centres[:, None]
        self._jacobians = (geometry.slopes(geometry.centre[None])[:, 0] @ self._nodes).swapaxes(
            1, 2
        )
        self._inverses = inverses(self._jacobians)
        affine = (geometry.nodes - geometry.centre) @ self._jacobians.swapaxes(1, 2)
        self.corners = geometry.basis(linear.nodes).round(14) @ self._nodes
        self.sizes = lengths(np.ptp(self.corners, axis=1))
        slack = self._rounding + 1e-11 * self.sizes
        self.is_affine = abs(self._nodes - affine).max(axis=(1, 2)) <= slack
        offsets = (self._nodes - linear.basis(geometry.nodes) @ self.corners).transpose(2, 0, 1)
        by_axis = np.array([abs(geometry.bounding(each)).max(axis=1) for each in offsets])
        self.bulges = np.where(self.is_affine, 0, lengths(by_axis.T))
        is_collapsed = not has_distinct_vertices(block.vertices).all()
        self._cautious_steps = 4 if is_collapsed else 0
        self.corners += self.centres[:, None]
        self.gradients = geometry.side_slopes @ self._inverses

    @cached_property
    def normals(self) -> np.ndarray:
        """[cell, side, axis]: inward, at the middle of each side."""
        linear, cells = self.block.geometry.of_order(1), np.flatnonzero(~self.is_affine)
        if linear.is_simplex:  # of the straight cells
            return linear.side_slopes @ inverses(
                np.moveaxis(self.corners[:, 1:] - self.corners[:, :1], 1, 2)
            )
        normals = self.gradients.copy()
        for side, is_on in enumerate(linear.sides(linear.nodes).T == 0):
            near = linear.nodes[is_on].mean(axis=0)
            jacobians = self._jacobians_at(cells, np.tile(near, (len(cells), 1)))
            found = linear.side_slopes[side] @ inverses(jacobians)
            normals[cells, side] = np.where(found.any(axis=1)[:, None], found, normals[cells, side])
        return normals

    def _offsets(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        return np.einsum("pn,pni->pi", self.block.geometry.basis(places), self._nodes[cells])

    def _jacobians_at(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        return (self.block.geometry.slopes(places).swapaxes(0, 1) @ self._nodes[cells]).swapaxes(
            1, 2
        )

    def positions(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self.centres[cells] + self._offsets(cells, places)

    def values(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        values = self.block.values[cells]
        if not self.block.element.order:
            return values[:, 0]
        return np.einsum("pn,pn->p", self.block.element.basis(places), values)

    def places(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Where each cell's map, continued beyond the cell, comes nearest to the point."""
        geometry, targets = self.block.geometry, points - self.centres[cells]
        places = geometry.centre + _times(self._inverses[cells], targets)
        active = np.flatnonzero(~self.is_affine[cells])
        if not len(active):
            return places
        places[active] = (
            geometry.centre if geometry.is_simplex else places[active].clip(INNER, 1 - INNER)
        )
        for count in range(MOST_STEPS):
            own, here = cells[active], places[active]
            jacobians, misses = (
                self._jacobians_at(own, here),
                targets[active] - self._offsets(own, here),
            )
            steps = _times(inverses(jacobians), misses)
            is_done = (lengths(_times(jacobians, steps)) <= self._rounding) | (
                lengths(steps) <= LAST_STEP
            )
            if geometry.is_simplex and (is_long := lengths(steps) > 1).any():
                steps[is_long] = _damped(jacobians[is_long], misses[is_long])
            # Beyond a side that has collapsed, the map folds over.
            room = -(INNER ** (count + 1)) if count < self._cautious_steps else FAR
            places[active] = (here + steps).clip(-room, 1 + room)
            is_far = abs(places[active]).max(axis=1) >= FAR
            if not len(active := active[~(is_done | is_far)]):
                break
        places[active] = -FAR
        return places

    def beyond(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        """About how far these places lie beyond their cells' sides; negative inside."""
        slopes = np.maximum(lengths(self.gradients[cells]), 1e-300)
        return (-self.block.geometry.sides(places) / slopes).max(axis=1)

    def clipped(self, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A place in each cell that is near its point, and the distance: 0 for a point inside."""
        geometry, places = self.block.geometry, self.places(cells, points)
        is_off = np.minimum.reduce(list(geometry.sides(places).T)) < 0
        off = np.flatnonzero(is_off | (geometry.dimension < points.shape[1]))
        places[off], distances = geometry.clipped(places[off]), np.zeros(len(cells))
        targets = points[off] - self.centres[cells[off]]
        distances[off] = lengths(self._offsets(cells[off], places[off]) - targets)
        return places, distances

    def closest(self, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The place in each cell that is closest to its point, and the distance."""
        geometry, targets = self.block.geometry, points - self.centres[cells]
        places, distances = self.clipped(cells, points)
        off = np.flatnonzero(distances > 0)
        for face in geometry.faces:
            active, edges = off, face[1:] - face[0]
            middle = face.mean(axis=0) if geometry.is_simplex else face[0] + edges.sum(axis=0) / 2
            found = np.tile(middle, (len(off), 1))
            for _ in range(GAUSS_NEWTON_STEPS if len(edges) else 1):
                own = cells[active]
                if len(edges):
                    along = inverses(self._jacobians_at(own, found) @ edges.T)
                    steps = _times(along, targets[active] - self._offsets(own, found)) @ edges
                    found = geometry.clipped(found + steps)
                gaps = lengths(self._offsets(own, found) - targets[active])
                is_closer = gaps < distances[active]
                places[active[is_closer]] = found[is_closer]
                distances[active[is_closer]] = gaps[is_closer]
                goes_on = ~self.is_affine[own]
                if not goes_on.any():
                    break
                active, found = active[goes_on], found[goes_on]
        return places, distances

    def trends(self) -> np.ndarray:
        """[cell, ...]: the data's least and greatest value; then an affine function, as its value
        at the centre, its greatest error and its gradient.
        """
        geometry, element, values = self.block.geometry, self.block.element, self.block.values
        bounds, slopes = element.bounding(values), np.zeros(self.centres.shape)
        middle, errors = values[:, 0], np.zeros(len(values))
        if element.order:
            middle = values @ element.basis(element.centre[None])[0]
            fit = np.linalg.pinv(element.nodes - element.centre)
            slopes = _times(self._inverses.swapaxes(1, 2), (values - middle[:, None]) @ fit.T)
            common = element.of_order(max(element.order, geometry.order))
            rest = (values - middle[:, None]) @ element.basis(common.nodes).T
            rest -= _times(geometry.basis(common.nodes) @ self._nodes, slopes)
            errors = abs(common.bounding(rest)).max(axis=1)
        return np.column_stack([bounds.min(axis=1), bounds.max(axis=1), middle, errors, slopes])
