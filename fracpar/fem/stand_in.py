"""A Function that stands in for data which its mesh cannot hold, such as those of a file.

Compiled kernels see the Function. Quadrature on pieces, and so the error estimate, see the data.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import ufl
from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from fracpar.expressions.bounds.enclosure import Enclosure

Positions = Callable[[np.ndarray], np.ndarray]
"""[simplex, point, axis] from barycentric [point, corner]."""


class SpatialData(Protocol):
    """A function of position."""

    @property
    def tolerance(self) -> float:
        """The distance within which two positions are the same."""

    @property
    def levels(self) -> list[float]:
        """Values that it passes only by a jump, which a mesh may follow."""

    def values(self, points: np.ndarray) -> np.ndarray:
        """[group, point] from [group, point, axis]."""

    def enclosure(self, positions: Positions, width: int, bulges: np.ndarray) -> Enclosure:
        """Over simplices of `width` corners, which lie within `bulges` of straight ones."""

    def at_nodes(self, space: WithGeometry) -> Function:
        """Discontinuous, with each cell's own limits at the nodes of this space."""


class StandIn(Function):
    """`is_off` marks this rank's cells where it differs from `data`; `is_exact` is collective."""

    data: SpatialData
    is_off: np.ndarray
    is_exact = True


def stand_ins(expression: Expr) -> list[StandIn]:
    terminals = traverse_unique_terminals(ufl.as_ufl(expression))
    # Firedrake's copies keep the class, but may be assigned to and have no data.
    return [each for each in terminals if isinstance(each, StandIn) and "data" in vars(each)]


def inexact_stand_ins(expression: Expr) -> list[StandIn]:
    return [each for each in stand_ins(expression) if not each.is_exact]


def moved_toward(centres: np.ndarray, points: np.ndarray, distance: float) -> np.ndarray:
    """Each group of [group, point, axis] shrunk a little, so that it lies inside its cell."""
    inward = centres[:, None] - points
    lengths = np.linalg.norm(inward, axis=2, keepdims=True)
    return points + inward * np.minimum(4 * distance / np.maximum(lengths, 1e-300), 0.01)
