"""Lagrange elements with evenly spaced nodes, on the unit simplex or the unit cube."""

import math
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.special import factorial

from fracpar.mesh.curved.lattice import lattice


@dataclass(frozen=True)
class Element:
    """A *place* is a point of the reference cell. The order 0 has one node, at the centre."""

    dimension: int
    order: int
    is_simplex: bool

    def of_order(self, order: int) -> "Element":
        return replace(self, order=order)

    @property
    def degree(self) -> int:
        return self.order * (1 if self.is_simplex else self.dimension)

    @property
    def centre(self) -> np.ndarray:
        return np.full(self.dimension, 1 / (self.dimension + 1) if self.is_simplex else 0.5)

    @property
    def nodes(self) -> np.ndarray:
        """[node, axis]. Those of a simplex are in the order of `lattice`."""
        if not self.order:
            return self.centre[None]
        if self.is_simplex:
            return lattice(self.dimension + 1, self.order)[:, 1:] / self.order
        return np.array(list(product(range(self.order + 1), repeat=self.dimension))) / self.order

    def sides(self, places: np.ndarray) -> np.ndarray:
        """[..., side]: affine functions that are 0 on one side, and positive inside."""
        rest = 1 - (places.sum(axis=-1, keepdims=True) if self.is_simplex else places)
        return np.concatenate([rest, places], axis=-1)

    @property
    def side_slopes(self) -> np.ndarray:
        """[side, axis]"""
        return (self.sides(np.eye(self.dimension)) - self.sides(np.zeros(self.dimension))).T

    def clipped(self, places: np.ndarray) -> np.ndarray:
        if not self.is_simplex:
            return places.clip(0, 1)
        sides = np.maximum(self.sides(places), 0)
        return sides[..., 1:] / sides.sum(axis=-1, keepdims=True)

    def basis(self, places: np.ndarray) -> np.ndarray:
        """[point, node]"""
        if self.order == 1 and self.is_simplex:
            return self.sides(places)
        values, _ = self._factors(places, has_slopes=False)
        return reduce(np.multiply, values).T

    def slopes(self, places: np.ndarray) -> np.ndarray:
        """[direction, point, node]: the derivatives of the basis."""
        values, slopes = self._factors(places, has_slopes=True)
        by_side = [
            reduce(np.multiply, [*values[:side], slope, *values[side + 1 :]])
            for side, slope in enumerate(slopes)
        ]
        if self.is_simplex:
            by_side = [each - by_side[0] for each in by_side[1:]]
        return np.array(by_side).swapaxes(1, 2)

    def _factors(
        self, places: np.ndarray, has_slopes: bool
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """[node, point]: of the basis, one for each side of a simplex or each axis of a cube."""
        sides, powers = self.order * self.sides(places).T, _powers(self).T
        values, slopes = np.ones((2, self.order + 1, *sides.shape))
        slopes[0] = 0
        for step in range(self.order):
            if has_slopes:
                slopes[step + 1] = (slopes[step] * (sides - step) + self.order * values[step]) / (
                    step + 1
                )
            values[step + 1] = values[step] * (sides - step) / (step + 1)
        if not self.is_simplex:
            far, near = values[::-1, : self.dimension], values[:, self.dimension :]
            slopes = far * slopes[:, self.dimension :] - slopes[::-1, : self.dimension] * near
            values, powers = far * near, powers[self.dimension :]
        return (
            [values[own, index] for index, own in enumerate(powers)],
            [slopes[own, index] for index, own in enumerate(powers) if has_slopes],
        )

    def bounding(self, values: np.ndarray) -> np.ndarray:
        """Bernstein coefficients [cell, node], between which the polynomials lie."""
        if self.order < 2:
            return values
        return values[:, :1] + (values - values[:, :1]) @ _to_bernstein(self)

    @property
    def faces(self) -> list[np.ndarray]:
        """Of every dimension, each as [point, axis]: a corner and its neighbours in the face."""
        return _faces(self.of_order(1))


class CellBlock(NamedTuple):
    """Cells of one kind, with the data on them."""

    geometry: Element
    nodes: np.ndarray  # [cell, node, axis]
    element: Element
    values: np.ndarray  # [cell, node]
    vertices: np.ndarray  # [cell, corner]: numbers, on which neighbours mostly agree

    def chosen(self, cells: np.ndarray) -> "CellBlock":
        return self._replace(
            nodes=self.nodes[cells], values=self.values[cells], vertices=self.vertices[cells]
        )


@cache
def _powers(element: Element) -> np.ndarray:
    """[node, side]"""
    return np.rint(element.order * element.sides(element.nodes)).astype(int)


@cache
def _to_bernstein(element: Element) -> np.ndarray:
    powers, sides = _powers(element), element.sides(element.nodes)
    top = math.factorial(element.order) ** (1 if element.is_simplex else element.dimension)
    weights = top / factorial(powers).prod(axis=1)
    return np.linalg.inv(weights[:, None] * (sides[None] ** powers[:, None]).prod(axis=2))


@cache
def _faces(linear: Element) -> list[np.ndarray]:
    corners, faces = linear.nodes, {}
    is_on = linear.sides(corners) == 0
    for count in range(linear.dimension + 1):
        for sides in combinations(range(is_on.shape[1]), count):
            if len(own := corners[is_on[:, list(sides)].all(axis=1)]):
                is_near = linear.is_simplex | (abs(own - own[0]).sum(axis=1) <= 1)
                faces[own.tobytes()] = own[is_near]
    return list(faces.values())


def inverses(jacobians: np.ndarray) -> np.ndarray:
    """Pseudo-inverses of [cell, axis, direction], without an SVD where that can be avoided."""
    transposed = jacobians.swapaxes(1, 2)
    is_square = jacobians.shape[1] == jacobians.shape[2]
    square = jacobians if is_square else transposed @ jacobians
    adjugates = _adjugates(square)
    determinants = np.einsum("ni,ni->n", adjugates[:, 0], square[:, :, 0])
    squares = np.einsum("nij,nij->jn", square, square)
    is_poor = ~(determinants**2 > 1e-14 * reduce(np.multiply, squares))
    result = adjugates / np.where(is_poor, 1, determinants)[:, None, None]
    result = result if is_square else result @ transposed
    if is_poor.any():
        result[is_poor] = np.linalg.pinv(jacobians[is_poor], 1e-15)
    return result


def _adjugates(matrices: np.ndarray) -> np.ndarray:
    """Of up to three rows. LAPACK spends most of its time on starting."""
    if (size := matrices.shape[1]) == 3:
        columns = np.moveaxis(matrices, 2, 0)
        return np.stack([np.cross(columns[k - 2], columns[k - 1]) for k in range(3)], axis=1)
    if size == 2:
        return matrices[:, ::-1, ::-1].swapaxes(1, 2) * [[1, -1], [-1, 1]]
    return np.ones(matrices.shape)
