"""A scalar expression on a mesh: its values and its bounds on pieces of the cells."""

from functools import partial
from typing import Protocol

import numpy as np
import ufl
from firedrake import Constant, Function, FunctionSpace
from firedrake.mesh import MeshGeometry
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.core.expr import Expr

from fracpar.expressions.bounds.enclosure import Enclosure, where
from fracpar.expressions.bounds.formula import Formula
from fracpar.fem.spaces import broken_family, is_nodal, is_number
from fracpar.fem.stand_in import StandIn, inexact_stand_ins, moved_toward
from fracpar.fem.subcells.bernstein import CellBasis, multi_indices, on_simplex, through_lattice
from fracpar.fem.subcells.pieces import Pieces
from fracpar.mesh.coordinates import cell_coordinates, vertex_coordinates
from fracpar.mesh.curved.nodes import is_affine

BLOCK = 32  # neighbouring cells, which on smooth data are cleared together
CHUNK = 4096  # pieces at a time, to keep the arrays small
IN_CACHE = 512  # pieces, for which a basis fits in the processor's cache
HIGHEST_DEGREE = 10  # of the interpolant that stands for an input of no known kind


class _Input(Protocol):
    def values(self, pieces: Pieces, barycentric: np.ndarray) -> np.ndarray:
        """[piece, point] from [point, corner]."""

    def enclosure(self, pieces: Pieces) -> Enclosure: ...

    def over_blocks(self, starts: np.ndarray) -> Enclosure:
        """Over the cells from each of these numbers up to the next."""


def _hull(values: np.ndarray, starts: np.ndarray) -> Enclosure:
    """Of [cell, any] values."""
    flat, places = values.ravel(), starts * values.shape[1]
    return Enclosure.between(np.minimum.reduceat(flat, places), np.maximum.reduceat(flat, places))


class _Number:
    def __init__(self, value: float) -> None:
        self._value = np.array([[value]], dtype=float)

    def values(self, pieces: Pieces, barycentric: np.ndarray) -> np.ndarray:
        return self._value

    def enclosure(self, pieces: Pieces) -> Enclosure:
        return Enclosure.affine(self._value)

    def over_blocks(self, starts: np.ndarray) -> Enclosure:
        return Enclosure.affine(self._value)


class _Coordinate:
    """On straight simplices."""

    def __init__(self, mesh: MeshGeometry, axis: int) -> None:
        # Read here, as it is collective and a rank with no cells has no blocks.
        self._at_vertices = vertex_coordinates(mesh)[:, axis]
        self._cells, self._axis = mesh.coordinates.cell_node_map().values, axis

    def values(self, pieces: Pieces, barycentric: np.ndarray) -> np.ndarray:
        return pieces.physical[:, :, self._axis] @ barycentric.T

    def enclosure(self, pieces: Pieces) -> Enclosure:
        return Enclosure.affine(pieces.physical[:, :, self._axis])

    def over_blocks(self, starts: np.ndarray) -> Enclosure:
        return _hull(self._at_vertices[self._cells], starts)


class _Polynomial:
    """On each cell."""

    def __init__(self, function: Function) -> None:
        space = function.function_space()
        self._basis = CellBasis(space)
        nodal = function.dat.data_ro_with_halos[space.cell_node_map().values]
        self._coefficients = nodal @ self._basis.from_nodal.T
        self._total_degree = self._basis.total_degree

    def values(self, pieces: Pieces, barycentric: np.ndarray) -> np.ndarray:
        coefficients = self._coefficients[pieces.cells]
        if not self._total_degree:
            return coefficients
        points, spread = through_lattice(barycentric, self._total_degree)
        values = np.empty((len(pieces), len(points)))
        for start in range(0, len(pieces), IN_CACHE):
            part = slice(start, start + IN_CACHE)
            basis = self._basis.at(points @ pieces.reference[part])
            values[part] = np.einsum("bnq,nb->nq", basis, coefficients[part])
        return values if points is barycentric else values @ spread

    def enclosure(self, pieces: Pieces) -> Enclosure:
        if not (degree := self._total_degree):
            return Enclosure.affine(self._coefficients[pieces.cells])
        lattice = multi_indices(pieces.reference.shape[1], degree) / degree
        values = self.values(pieces, lattice)
        corners = values[:, lattice.argmax(axis=0)]
        rest = (values - corners @ lattice.T) @ np.linalg.inv(on_simplex(lattice.T, degree))
        return Enclosure.affine(corners, abs(rest).max(axis=1))

    def over_blocks(self, starts: np.ndarray) -> Enclosure:
        return _hull(self._coefficients, starts)


class _Data:
    """What a `StandIn` stands for. In most cells that is its own polynomial."""

    def __init__(self, mesh: MeshGeometry, function: StandIn) -> None:
        self._function, self._polynomial = function, _Polynomial(function)
        self._axes = (
            [] if is_affine(mesh) else [_input(mesh, x) for x in ufl.SpatialCoordinate(mesh)]
        )
        self._centres = cell_coordinates(mesh).mean(axis=1)

    def _positions(self, pieces: Pieces, barycentric: np.ndarray) -> np.ndarray:
        points = barycentric @ pieces.physical
        if self._axes:
            points = np.stack([axis.values(pieces, barycentric) for axis in self._axes], axis=2)
        if pieces.reference.shape[1] > pieces.reference.shape[2]:
            return points
        # The data may jump along a facet, and count from its cell's side.
        return moved_toward(self._centres[pieces.cells], points, 2 * self._function.data.tolerance)

    def values(self, pieces: Pieces, barycentric: np.ndarray) -> np.ndarray:
        values, off = np.empty((len(pieces), len(barycentric))), self._function.is_off[pieces.cells]
        values[~off] = self._polynomial.values(pieces[~off], barycentric)
        if off.any():
            values[off] = self._function.data.values(self._positions(pieces[off], barycentric))
        return values

    def enclosure(self, pieces: Pieces) -> Enclosure:
        own, off = self._polynomial.enclosure(pieces), self._function.is_off[pieces.cells]
        if not off.any():
            return own
        rest, width = pieces[off], pieces.reference.shape[1]
        bulges = np.sqrt(
            sum((x.enclosure(rest).radius ** 2 for x in self._axes), np.zeros(len(rest)))
        )
        found = self._function.data.enclosure(partial(self._positions, rest), width, bulges)
        places = np.maximum(np.cumsum(off) - 1, 0)
        return where(off, Enclosure(*(each[places] for each in vars(found).values())), own)

    def over_blocks(self, starts: np.ndarray) -> Enclosure:
        return self._polynomial.over_blocks(starts)


def _whole_and_index(scalar: Expr) -> tuple[Expr, tuple[int, ...]]:
    if isinstance(scalar, ufl.classes.Indexed):
        return scalar.ufl_operands[0], tuple(map(int, scalar.ufl_operands[1]))
    return scalar, ()


def number_of(scalar: Expr) -> float | None:
    """The value of an input that is the same everywhere."""
    whole, index = _whole_and_index(scalar)
    if isinstance(whole, Constant):
        return float(whole.values().reshape(whole.ufl_shape)[index])
    return float(scalar) if is_number(scalar) else None


def axis_of(scalar: Expr) -> int | None:
    """Which coordinate an input is, if it is one."""
    whole, index = _whole_and_index(scalar)
    return index[0] if isinstance(whole, ufl.SpatialCoordinate) else None


def _input(mesh: MeshGeometry, scalar: Expr, as_assembled: bool = False) -> _Input:
    if (number := number_of(scalar)) is not None:
        return _Number(number)
    if (axis := axis_of(scalar)) is not None and is_affine(mesh):
        return _Coordinate(mesh, axis)
    if isinstance(scalar, StandIn) and not (scalar.is_exact or as_assembled):
        return _Data(mesh, scalar)
    if isinstance(scalar, Function) and is_nodal(scalar.function_space()):
        return _Polynomial(scalar)
    degree = min(int(np.max(estimate_total_polynomial_degree(scalar))), HIGHEST_DEGREE)
    family = broken_family(mesh)
    return _Polynomial(Function(FunctionSpace(mesh, family, degree)).interpolate(scalar))


class Integrand:
    """It holds the values that the expression's data have when it is made. That is collective.

    A `StandIn` counts as what it stands for, unless it is taken `as_assembled`. `is_off` says in
    which of this rank's cells that makes a difference, and `has_stand_in` whether it does anywhere.
    """

    def __init__(self, mesh: MeshGeometry, expression: Expr, as_assembled: bool = False) -> None:
        self.mesh, self._formula = mesh, Formula(expression)
        self._inputs = [_input(mesh, each, as_assembled) for each in self._formula.inputs]
        stand_ins = [] if as_assembled else inexact_stand_ins(expression)
        self.has_stand_in, self.is_off = bool(stand_ins), np.zeros(mesh.cell_set.size, dtype=bool)
        for each in stand_ins:
            self.is_off |= each.is_off

    def values(self, pieces: Pieces, barycentric: np.ndarray) -> np.ndarray:
        """[piece, point] from [point, corner]."""
        values = np.empty((len(pieces), len(barycentric)))
        for part in chunks(len(pieces)):
            inputs = [each.values(pieces[part], barycentric) for each in self._inputs]
            values[part] = self._formula.evaluate(inputs)
        return values

    def enclosure(self, pieces: Pieces) -> Enclosure:
        """With an entry for each piece in each of its arrays."""
        count, width = pieces.reference.shape[:2]
        corners, cut = np.empty((2, count, width))
        radius, lo, hi, rough = np.empty((4, count))
        for part in chunks(count):
            with np.errstate(all="ignore"):
                inputs = [each.enclosure(pieces[part]) for each in self._inputs]
            found = self._formula.enclose(inputs)
            corners[part], radius[part], cut[part] = found.corners, found.radius, found.cut
            lo[part], hi[part], rough[part] = found.lo, found.hi, found.rough
        return Enclosure(corners, radius, lo, hi, rough, cut)

    def doubtful_cells(self) -> np.ndarray:
        """This rank's cells, less those in blocks over which it is smooth."""
        count = self.mesh.cell_set.size
        if not count:
            return np.zeros(0, dtype=int)
        starts = np.arange(0, count, BLOCK)
        with np.errstate(all="ignore"):
            inputs = [each.over_blocks(starts) for each in self._inputs]
        rough = np.broadcast_to(self._formula.enclose(inputs).rough, starts.shape)
        return np.flatnonzero(np.repeat(rough > 0, BLOCK)[:count] | self.is_off)


def chunks(count: int) -> list[slice]:
    """One at least, so that a rank with no pieces gets results of the right shape."""
    return [slice(start, start + CHUNK) for start in range(0, max(count, 1), CHUNK)]
