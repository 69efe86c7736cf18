"""Make a mesh follow the surfaces on which the data jump.

Cells that a jump passes through converge at first order, whatever their degree. So vertices near
a jump move onto it, and the other edges that cross it are split there.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import ufl
from firedrake import Function, FunctionSpace
from firedrake.mesh import MeshGeometry
from ufl.algorithms import extract_coefficients, extract_type
from ufl.core.expr import Expr

from fracpar.adapt.discrete_problem import DiscreteProblem
from fracpar.adapt.goal import Goal
from fracpar.expressions.bounds.formula import Formula
from fracpar.fem.stand_in import inexact_stand_ins, stand_ins
from fracpar.fem.subcells.integrand import axis_of, number_of
from fracpar.fem.subcells.pieces import SKEW
from fracpar.mesh.coordinates import max_over_cells, vertex_coordinates
from fracpar.mesh.curved.lattice import bulges
from fracpar.mesh.curved.nodes import (
    cell_nodes,
    geometry_order,
    moved_nodes,
    straightened,
    with_nodes,
)
from fracpar.mesh.refinement import cell_edges, cut, refine
from fracpar.mesh.tags import CELL_LABEL, FACET_LABEL, tagged_points
from fracpar.parallel.directory import scramble
from fracpar.parallel.reductions import global_any

# Shares of an edge. They are no round numbers, which a jump might lie at exactly.
MOVE_WITHIN, LEAST_CUT = 0.2537, 0.0937  # a cut closer to a vertex would leave a sliver
MOST_DISTORTION = 2.0  # of a cell's volume, by moving its vertices
_ORDERS = (ufl.classes.LT, ufl.classes.LE, ufl.classes.GT, ufl.classes.GE)


def all_data(problem: DiscreteProblem, goal: Goal) -> list[Expr]:
    forms = [form for form in (problem.weak_form.form, goal.form(problem)) if form is not None]
    integrands = [integral.integrand() for form in forms for integral in form.integrals()]
    return [problem.source, *integrands, *(g for _, g in problem.weak_form.dirichlet_data)]


@dataclass(frozen=True)
class _Level:
    """A function of position, whose sign decides a condition."""

    formula: Formula
    inputs: list[Callable[[np.ndarray], np.ndarray]]

    def is_negative(self, points: np.ndarray) -> np.ndarray:
        return self.formula.evaluate([each(points) for each in self.inputs]) < 0


def _of_position(scalar: Expr) -> Callable[[np.ndarray], np.ndarray] | None:
    """None for an input that is not known away from its mesh."""
    if (axis := axis_of(scalar)) is not None:
        return lambda points: points[:, axis]
    if (number := number_of(scalar)) is not None:
        return lambda points: np.array(number)
    if any(each is scalar for each in stand_ins(scalar)):
        data = scalar.data
        return lambda points: data.values(points[:, None])[:, 0]
    return None


class Jumps:
    """Those of the data's conditions that depend on position alone, and of a file's materials."""

    def __init__(self, data: Iterable[Expr]) -> None:
        self._levels: list[_Level] = []
        self._broken: list[Function] = []  # those that may jump from cell to cell
        for expression in data:
            inexact = inexact_stand_ins(expression)
            for function in extract_coefficients(expression):
                element = function.ufl_element()
                if any(function is each for each in inexact):
                    for level in function.data.levels:
                        self._add(function - level)
                elif element.family() != "Real" and element.sobolev_space != ufl.H1:
                    self._broken.append(function)
            for condition in sorted(extract_type(expression, _ORDERS), key=str):
                self._add(condition.ufl_operands[0] - condition.ufl_operands[1])

    def _add(self, difference: Expr) -> None:
        if not difference.ufl_free_indices:
            formula = Formula(difference)
            inputs = list(filter(None, map(_of_position, formula.inputs)))
            varies = any(number_of(each) is None for each in formula.inputs)
            if varies and len(inputs) == len(formula.inputs):
                self._levels.append(_Level(formula, inputs))

    def refined(self, mesh: MeshGeometry, marked: np.ndarray) -> MeshGeometry:
        """The data's own mesh, or the base of its layers, split and made to follow the jumps."""
        if self._broken:  # only on their mesh is it known where they jump
            is_known = all(each.function_space().mesh() is mesh for each in self._broken)
            return self._followed(refine(mesh, marked, self._snapped(mesh) if is_known else None))
        finer = refine(mesh, marked)
        if self._levels:
            moved = self._snapped(finer)
            if geometry_order(finer) > 1:
                finer = with_nodes(finer, moved_nodes(finer, moved))
            else:
                finer.coordinates.dat.data_with_halos.reshape(moved.shape)[:] = moved
        return self._followed(finer)

    def _snapped(self, curved: MeshGeometry) -> np.ndarray:
        """The straightened mesh's coordinates, with vertices near a jump moved onto it."""
        mesh = straightened(curved)
        vertices = vertex_coordinates(mesh)
        is_flat = mesh.geometric_dimension == mesh.topological_dimension
        if not is_flat or (crossings := _Crossings.of(mesh, self._levels)) is None:
            return vertices
        moves = (crossings.distances < MOVE_WITHIN) & ~_is_pinned(curved, self._broken)
        cells, targets = mesh.coordinates.cell_node_map().values, crossings.nearest_places()
        volumes = np.linalg.det(np.diff(vertices[cells], axis=1))
        while True:
            moved = np.where(moves[:, None], targets, vertices)
            ratios = np.linalg.det(np.diff(moved[cells], axis=1)) / volumes
            is_spoilt = (ratios < 1 / MOST_DISTORTION) | (ratios > MOST_DISTORTION)
            if not global_any(mesh.comm, is_spoilt):
                return moved
            moves &= _at_vertices(mesh, is_spoilt[:, None]) <= 0

    def _followed(self, mesh: MeshGeometry) -> MeshGeometry:
        """With the edges that cross a jump split there."""
        if (crossings := _Crossings.of(straightened(mesh), self._levels)) is None:
            return mesh
        sides = np.where(crossings.distances < LEAST_CUT, 0, np.where(crossings.is_inside, -1, 1))
        is_cut = sides[crossings.ends].prod(axis=1) < 0
        return cut(mesh, sides, crossings.places[is_cut]) if global_any(mesh.comm, is_cut) else mesh


class _Crossings:
    """The edges, cell by cell, whose ends are on two sides of an odd number of jumps."""

    def __init__(self, mesh: MeshGeometry, levels: list[_Level]) -> None:
        def is_inside(points: np.ndarray) -> np.ndarray:
            return np.logical_xor.reduce([level.is_negative(points) for level in levels])

        self._mesh, vertices, edges = mesh, vertex_coordinates(mesh), cell_edges(mesh)
        self.is_inside = is_inside(vertices)
        self._crosses = np.logical_xor.reduce(self.is_inside[edges], axis=2)
        ends = edges[self._crosses]
        self.ends = np.where(self.is_inside[ends[:, :1]], ends, ends[:, ::-1])  # inside first
        start, end = vertices[self.ends[:, 0]], vertices[self.ends[:, 1]]
        share = np.zeros(len(ends))
        for step in 0.5 ** np.arange(1, 54):
            share += step * is_inside(start + (share + step)[:, None] * (end - start))
        self.places = start + share[:, None] * (end - start)
        skew = 1 + 1e-3 * ((end - start) @ SKEW[: end.shape[1]]) / np.linalg.norm(
            end - start, axis=1
        )
        self._closeness = -np.column_stack([share, 1 - share]) * skew[:, None]
        self._closest = self._greatest(self._closeness)
        self.distances = -self._closest  # from each vertex to a jump, as a share of an edge

    @classmethod
    def of(cls, mesh: MeshGeometry, levels: list[_Level]) -> "_Crossings | None":
        distinct = _distinct(mesh, levels)
        return cls(mesh, distinct) if distinct else None

    def nearest_places(self) -> np.ndarray:
        """[vertex, axis]: the closest of the crossings on its edges."""
        is_closest = self._closeness == self._closest[self.ends]
        by_axis = (np.where(is_closest, axis[:, None], -np.inf) for axis in self.places.T)
        return np.column_stack([self._greatest(each) for each in by_axis])

    def _greatest(self, at_ends: np.ndarray) -> np.ndarray:
        """For each vertex, of [crossing, end]."""
        local = np.full(len(self.is_inside), -np.inf)
        np.maximum.at(local, self.ends, at_ends)
        return _at_vertices(self._mesh, local[self._mesh.coordinates.cell_node_map().values])


def _distinct(mesh: MeshGeometry, levels: list[_Level]) -> list[_Level]:
    """One for each surface through the mesh: two for the same would cancel."""
    if not levels:
        return []
    vertices, cells = vertex_coordinates(mesh), mesh.coordinates.cell_node_map().values
    # Inside the cells, as two conditions for one surface may differ on it.
    corners = vertices[cells]
    points = (0.999 * corners + 0.001 * corners.mean(axis=1, keepdims=True)).reshape(
        -1, corners.shape[2]
    )
    keys = scramble(np.arange(len(points), dtype=np.uint64) + np.uint64(mesh.comm.rank << 40))
    found: dict[int, _Level] = {}
    for level in levels:
        side = level.is_negative(points)
        digests = (mesh.comm.allreduce(int(keys[each].sum())) for each in (side, ~side))
        found.setdefault(min(digests), level)
    return [level for digest, level in found.items() if digest]


def _at_vertices(mesh: MeshGeometry, values: np.ndarray) -> np.ndarray:
    """The greatest of [cell, vertex] values, or of [cell, 1]."""
    return max_over_cells(FunctionSpace(mesh, "CG", 1), values)


def _is_pinned(mesh: MeshGeometry, functions: list[Function]) -> np.ndarray:
    """The vertices that shape the domain, a curved cell, a tagged part, or a function's jump."""
    closure = mesh.cell_closure[: mesh.cell_set.size]
    corners = mesh.topological_dimension + 1
    fixed = np.concatenate(
        [mesh.exterior_facets.facets, *tagged_points(mesh, FACET_LABEL).values()]
    )
    is_fixed = np.isin(closure[:, -1 - corners : -1], fixed)  # facet i is opposite vertex i
    holds = is_fixed if corners == 2 else is_fixed.sum(axis=1, keepdims=True) > is_fixed
    is_curved = bulges(cell_nodes(mesh), corners).any(axis=(1, 2))
    pinned = _at_vertices(mesh, holds | np.c_[is_curved]) > 0
    regions = np.zeros(len(closure))
    for tag, cells in tagged_points(mesh, CELL_LABEL).items():
        regions += np.isin(closure[:, -1], cells) * np.sin(tag + 0.5)
    by_cell = [regions[:, None]]
    for function in functions:
        element = function.ufl_element()
        if element.embedded_superdegree == 0:
            values = function.dat.data_ro_with_halos[function.cell_node_map().values[:, 0]]
            by_cell += [
                each[:, None]
                for each in values.reshape(len(values), element.reference_value_size).T
            ]
        else:
            pinned[:] = True
    for values in by_cell:
        pinned |= _at_vertices(mesh, values) > -_at_vertices(mesh, -values)
    return pinned
