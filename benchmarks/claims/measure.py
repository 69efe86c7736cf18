"""The error of a computed solution's own goal, found without fracpar."""

import math
from itertools import product

import numpy as np
from firedrake import Function, SpatialCoordinate, VectorFunctionSpace

from claims import reference
from claims.case import Integral, Norm, Probe
from claims.posing import Posed
from claims.profiles import Term, features
from claims.quadrature import gauss, simplex_rule


class Field:
    """A solution as a polynomial on each cell, in the units of the unit box."""

    def __init__(self, posed: Posed, u: Function) -> None:
        space, d, degree = u.function_space(), posed.case.model.dimension, posed.case.degree
        mesh = space.mesh()
        corners = mesh.coordinates.dat.data_ro.reshape(-1, d)
        self.corners = posed.to_unit_box(corners[mesh.coordinates.cell_node_map().values])
        self._edges = self.corners[:, 1:] - self.corners[:, :1]
        self._powers = np.array(
            [p for p in product(range(degree + 1), repeat=d) if sum(p) <= degree]
        )
        nodes = Function(VectorFunctionSpace(mesh, "CG", degree))
        nodes = nodes.interpolate(SpatialCoordinate(mesh)).dat.data_ro.reshape(-1, d)
        by_cell = space.cell_node_map().values
        # All cells have their nodes at the same local points; the largest gives the most digits.
        self._volumes = abs(np.linalg.det(self._edges))
        largest = np.full(by_cell.shape[1], np.argmax(self._volumes))
        local = self._local(largest, posed.to_unit_box(nodes[by_cell[largest[0]]]))
        values = u.dat.data_ro[by_cell] / posed.solution_unit
        self._coefficients = np.linalg.solve(self._monomials(local), values.T).T

    def _local(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        offsets = (points - self.corners[cells, 0])[..., None]
        return np.linalg.solve(self._edges[cells].transpose(0, 2, 1), offsets)[..., 0]

    def _monomials(self, local: np.ndarray) -> np.ndarray:
        return np.prod(local[:, None] ** self._powers, axis=2)

    def in_cells(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        monomials = self._monomials(self._local(cells, points))
        return np.sum(self._coefficients[cells] * monomials, axis=1)

    def at(self, point: tuple[float, ...]) -> float:
        local = self._local(np.arange(len(self.corners)), np.array(point))
        inside = np.minimum(local.min(axis=1), 1 - local.sum(axis=1))
        return float(self.in_cells(np.argmax(inside, keepdims=True), np.array([point]))[0])

    def on_line(self, marks: list[float]) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """Points, weights and values in 1D, on panels that shrink toward the walls and `marks`."""
        starts = self.corners.min(axis=1)[:, 0]
        order = np.argsort(starts)
        x, weights = gauss(np.unique(np.r_[starts, reference.graded_edges(marks)]), 8)
        cells = order[np.searchsorted(starts[order[1:]], x)]
        return [x], weights, self.in_cells(cells, x[:, None])

    def on_simplices(self, count: int) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """Points, weights and values, by a collapsed Gauss rule with `count` points an axis."""
        local, weights = simplex_rule(self.corners.shape[2], count)
        points = self.corners[:, :1] + local @ self._edges
        values = self._coefficients @ self._monomials(local).T
        return list(np.moveaxis(points, 2, 0)), np.outer(self._volumes, weights), values


def solution_error(posed: Posed, u: Function, exact: float) -> float:
    """On the unit box. It is 0 for a flux, which is defined by the equation and not by u alone."""
    case, goal = posed.case, posed.case.goal
    if not isinstance(goal, Integral | Probe | Norm):
        return 0.0
    field = Field(posed, u)
    if isinstance(goal, Probe):
        return abs(field.at(goal.point) - exact)
    if case.model.dimension > 1:
        point, weights, values = field.on_simplices(case.degree + 5)
    elif isinstance(goal, Norm):
        point, weights, values = field.on_line(reference.singular_points(case))
    else:
        point, weights, values = field.on_line(list(features(goal.weights[0])))
    if isinstance(goal, Norm):
        return math.sqrt(np.sum(weights * (values - reference.solution(case, point)) ** 2))
    return abs(float(np.sum(weights * values * Term(1, goal.weights)(point))) - exact)
