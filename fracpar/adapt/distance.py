"""The L2 distance in space between solutions on two meshes with one topology.

Beyond its own mesh a solution is continued by its boundary values.
"""

from dataclasses import dataclass

import numpy as np
from firedrake import Function, MeshGeometry

from fracpar.adapt.discrete_problem import DiscreteProblem
from fracpar.fem.elements import cell_values
from fracpar.fem.norms import euclidean_norm
from fracpar.fem.spaces import basis_at, degree_of
from fracpar.mesh.curved.lattice import interpolate, lattice, order_of, reordered
from fracpar.mesh.curved.nodes import cell_nodes
from fracpar.mesh.smoothing.frames import gradients, measure_rule, sizes_at, tangents
from fracpar.mesh.smoothing.twins import vertex_names
from fracpar.mesh.smoothing.walls import boundary_facets
from fracpar.parallel.directory import look_up, set_keys
from fracpar.parallel.reductions import max_norm

CELL_RULE, FACET_RULE = 4, 12  # degrees of quadrature
STIFFER = 10.0  # a cell's K / M on the diagonal, over the eigenvalue of a mode as wide as it


class NamedCells:
    """A mesh's cells, with keys and an order of their corners that its twins share."""

    def __init__(self, mesh: MeshGeometry, landmarks: MeshGeometry) -> None:
        names = vertex_names(mesh, landmarks)
        self.keys, self.orders, self.corners = set_keys(names), np.argsort(names), names.shape[1]
        self.nodes = reordered(cell_nodes(mesh), self.orders)

    def values(self, function: Function) -> np.ndarray:
        """[cell, node, 1] on the lattice of the function's degree."""
        space = function.function_space()
        places = lattice(self.corners, degree_of(space)) / degree_of(space)
        values = cell_values(function) @ basis_at(space, places[:, 1:])
        return reordered(values[:, :, None], self.orders)


@dataclass(frozen=True)
class Twins:
    """The second mesh has gone the share `scale` of the way to the one that is meant."""

    first: NamedCells
    second: NamedCells
    scale: float

    def distance(self, problem: DiscreteProblem, u: Function, other: Function) -> float:
        """`problem` and `u` are on the first mesh. Collective."""
        first, comm = self.first, u.comm
        nodes, moved = (
            look_up(comm, self.second.keys, rows, first.keys)
            for rows in (self.second.nodes, self.second.values(other))
        )
        order = max(order_of(each, first.corners) for each in (nodes, first.nodes))
        places, origins = lattice(first.corners, order) / order, first.nodes[:, :1]
        shifts = interpolate(nodes - origins, places) - interpolate(first.nodes - origins, places)
        shifts, values = shifts / self.scale, first.values(u)
        inside = self._inside(values, (moved - values) / self.scale, shifts)
        return euclidean_norm(comm, np.r_[inside.ravel(), self._sliver(problem, u, shifts)])

    def _inside(self, values: np.ndarray, changes: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The change at a fixed place is that at a moving node, less what the move explains."""
        places, weights = measure_rule(self.first.corners, CELL_RULE)
        directions = tangents(self.first.nodes, places)
        slopes = (tangents(values, places) * gradients(directions)[:, :, 1:]).sum(axis=2)
        explained = (slopes * interpolate(shifts, places)).sum(axis=2)
        ranges = np.ptp(values, axis=1)  # a layer that is thinner than the shift is soon left
        changes = interpolate(changes, places)[:, :, 0] - np.clip(explained, -ranges, ranges)
        return changes * np.sqrt(weights * sizes_at(directions))

    def _sliver(self, problem: DiscreteProblem, u: Function, shifts: np.ndarray) -> np.ndarray:
        """Between the two Dirichlet boundaries, where u has risen as its thinnest cells suggest."""
        first, pencil, corners = self.first, problem.pencil, self.first.corners
        cells, opposite = boundary_facets(problem.space.mesh())
        opposite = (first.orders[cells] == opposite[:, None]).argmax(axis=1)
        ratios = problem.nodes.function(pencil.stiffness_diagonal / pencil.mass_diagonal)
        is_free = first.values(problem.nodes.function(np.ones(problem.nodes.local_size))) > 0.5
        eigenvalues = cell_values(ratios).max(axis=1, keepdims=True) / STIFFER
        rises = abs(first.values(u))[:, :, 0]
        if problem.right.lifting is not None:
            rises = abs(first.values(u) - first.values(problem.right.lifting))[:, :, 0]
        greatest, parts = max_norm(u.comm, rises), []
        on_facet, weights = measure_rule(corners - 1, FACET_RULE)
        for corner, indices in enumerate(lattice(corners, degree_of(problem.space)).T):
            own = cells[opposite == corner]
            own = own[~is_free[own][:, indices == 0].any(axis=(1, 2)) & (eigenvalues[own, 0] > 0)]
            places = np.insert(on_facet, corner, 0, axis=1)
            directions = tangents(first.nodes[own], places)
            inward = gradients(directions)[:, :, corner]
            widths = abs((inward * interpolate(shifts[own], places)).sum(axis=2))  # in cells
            heights = rises[own].max(axis=1, keepdims=True)
            heights = heights * _growth(problem, eigenvalues[own], np.maximum(widths, 1e-30))
            volumes = weights * widths * sizes_at(directions)
            parts.append((np.minimum(heights, greatest) * np.sqrt(volumes)).ravel())
        return np.concatenate(parts)


def _growth(problem: DiscreteProblem, eigenvalues: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """u at these distances from a wall, over u at the distance 1 that has those eigenvalues."""
    equation = problem.equation
    power = equation.flux_factor * eigenvalues ** min(equation.exponent, 1)
    nearer = power * widths ** (-2 * min(equation.exponent, 1))
    growth = (power + equation.zeroth_order) / (nearer + equation.zeroth_order)
    return np.clip(growth, np.minimum(widths, 1), np.maximum(widths, 1))
