"""A computed solution's own goal on curved cells, found without fracpar."""

import math

import numpy as np
from firedrake import Function

from claims.case import Equation, Integral, Probe
from claims.quadrature import simplex_rule
from claims.shapes.case import ShapeCase
from claims.shapes.reference import solution

NEWTON_STEPS = 12
CELLS_AT_ONCE = 2000


class CurvedField:
    """A solution and its cells' maps, in the units of the shape."""

    def __init__(self, case: ShapeCase, u: Function) -> None:
        coordinates = u.function_space().mesh().coordinates
        self._dimension = case.shape.dimension
        self._element = u.function_space().finat_element.fiat_equivalent
        self._geometry = coordinates.function_space().finat_element.fiat_equivalent
        self._values = u.dat.data_ro[u.cell_node_map().values]
        nodes = coordinates.dat.data_ro[coordinates.cell_node_map().values]
        self._nodes = case.placement.to_shape(nodes)

    def _basis(self, local: np.ndarray) -> np.ndarray:
        return self._element.tabulate(0, local)[(0,) * self._dimension]

    def _map_basis(self, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values [node, point] and slopes [node, point, axis]."""
        table = self._geometry.tabulate(1, local)
        slopes = [table[tuple(unit)] for unit in np.eye(self._dimension, dtype=int)]
        return table[(0,) * self._dimension], np.stack(slopes, axis=-1)

    def sampled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, weights and values, by cell and point."""
        count = self._element.degree() + (10 if self._dimension == 2 else 3)
        local, weights = simplex_rule(self._dimension, count)
        values, slopes = self._map_basis(local)
        volumes = [
            abs(np.linalg.det(np.einsum("cnx,npa->cpxa", part, slopes, optimize=True)))
            for part in np.array_split(
                self._nodes - self._nodes[:, :1], len(self._nodes) // CELLS_AT_ONCE + 1
            )
        ]
        points = values.T @ self._nodes
        return points, np.concatenate(volumes) * weights, self._values @ self._basis(local)

    def at(self, point: np.ndarray) -> float:
        """By Newton's method, in each cell that is near."""
        low, high = self._nodes.min(axis=1), self._nodes.max(axis=1)
        margin = 0.3 * (high - low).max(axis=1, keepdims=True)
        cells = np.flatnonzero(((low - margin <= point) & (point <= high + margin)).all(axis=1))
        nodes = self._nodes[cells] - point
        local = np.full((len(cells), self._dimension), 1 / (self._dimension + 1))
        for _ in range(NEWTON_STEPS):
            values, slopes = self._map_basis(local)
            misses = np.einsum("cnx,nc->cx", nodes, values)
            inverses = np.linalg.pinv(np.einsum("cnx,nca->cxa", nodes, slopes))
            steps = np.einsum("cax,cx->ca", inverses, misses)
            local = np.clip(local - steps, -0.2, 1.2)
        inside = np.minimum(local.min(axis=1), 1 - local.sum(axis=1)) - abs(steps).max(axis=1)
        best = np.argmax(inside)
        assert inside[best] > -1e-6, "the probe is in no cell"
        return float(self._values[cells[best]] @ self._basis(local[best : best + 1])[:, 0])


def solution_error(case: ShapeCase, equation: Equation, u: Function, exact: float) -> float:
    """For any goal but a flux, which is defined by the equation and not by u alone."""
    field = CurvedField(case, u)
    if isinstance(case.goal, Probe):
        return abs(field.at(np.array(case.goal.point)) - exact)
    points, weights, values = field.sampled()
    if isinstance(case.goal, Integral):
        return abs(float(np.sum(weights * values)) - exact)
    return math.sqrt(np.sum(weights * (values - solution(case.shape, equation, points)) ** 2))
