"""Polynomials in the Bernstein basis, which is quick to evaluate at many points.

A polynomial lies between the least and the greatest of its coefficients.
"""

import math
from functools import cache
from itertools import accumulate, product

import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from fracpar.fem.spaces import degree_of, reference_nodes


@cache
def multi_indices(corners: int, degree: int) -> np.ndarray:
    """[basis function, corner] of a simplex. Over the degree they are an even lattice on it."""
    rows = product(range(degree + 1), repeat=corners)
    return np.array([row for row in rows if sum(row) == degree])


def on_simplex(barycentric: np.ndarray, degree: int) -> np.ndarray:
    """[basis function, ...] from [corner, ...]."""
    one = np.ones_like(barycentric[0])
    powers = [list(accumulate([each] * degree, np.multiply, initial=one)) for each in barycentric]
    return np.array(
        [
            math.prod(
                (powers[corner][n] for corner, n in enumerate(row) if n),
                start=math.factorial(degree) / math.prod(map(math.factorial, row)) * one,
            )
            for row in multi_indices(len(barycentric), degree)
        ]
    )


def through_lattice(barycentric: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Few points of a simplex, and [those, these]: how a polynomial there gives it at these."""
    lattice = multi_indices(barycentric.shape[1], degree) / max(degree, 1)
    if not degree or len(barycentric) <= len(lattice):
        return barycentric, np.eye(len(barycentric))
    return lattice, np.linalg.solve(
        on_simplex(lattice.T, degree), on_simplex(barycentric.T, degree)
    )


class CellBasis:
    """That of a Lagrange space's polynomials on the reference cell."""

    def __init__(self, space: WithGeometry) -> None:
        self.degree, self._is_simplex = degree_of(space), space.mesh().ufl_cell().is_simplex
        factors = 1 if self._is_simplex else space.mesh().topological_dimension
        self.total_degree = factors * self.degree
        # [Bernstein polynomial, node]: its share in the node's basis function
        self.from_nodal = np.linalg.inv(self.at(reference_nodes(space))).T

    def at(self, points: np.ndarray) -> np.ndarray:
        """[basis function, ...] from [..., axis]."""
        axes = np.moveaxis(points, -1, 0)
        if self._is_simplex:
            return on_simplex(np.array([1 - axes.sum(axis=0), *axes]), self.degree)
        factors = [on_simplex(np.array([1 - axis, axis]), self.degree) for axis in axes]
        return np.array([math.prod(chosen) for chosen in product(*factors)])
