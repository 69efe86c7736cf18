"""The Function that stands in for a field on a mesh."""

import numpy as np
from firedrake import FunctionSpace
from firedrake.mesh import MeshGeometry

from fracpar.data.fields.spatial import SpatialField, cell_element, positions_in_cells
from fracpar.fem.spaces import basis_at, reference_nodes
from fracpar.fem.stand_in import StandIn
from fracpar.fem.subcells.integrand import Integrand
from fracpar.fem.subcells.pieces import Pieces
from fracpar.mesh.coordinates import cell_coordinates
from fracpar.parallel.reductions import global_any

HIGHEST_DEGREE = 10
AGREEMENT = 1e-11  # of the values, within which a polynomial is the data


def stand_in(field: SpatialField, mesh: MeshGeometry, holders: np.ndarray, name: str) -> StandIn:
    """In a cell that one of the data's holds, it is that one's polynomial. In any other it has
    the centre's value of cell data, and is linear between the vertices' values of other data.
    So it keeps their range, and invents no material between two others.
    """
    data, is_simplex = field.interpolant, mesh.ufl_cell().is_simplex
    degree = min(data.degree if is_simplex else data.order, HIGHEST_DEGREE)
    space = FunctionSpace(mesh, "DG" if is_simplex else "DQ", degree, variant="equispaced")
    places, linear = reference_nodes(space), cell_element(mesh, min(degree, 1))
    values = field.in_cells(mesh, linear.nodes, holders) @ linear.basis(places).T
    is_held = holders >= 0
    if degree > 1:
        values[is_held] = field.in_held_cells(mesh, places, holders)
    function = StandIn(space, name=name)
    function.dat.data[space.cell_node_map().values] = values
    function.data, function.is_off, function.is_exact = field, ~is_held, False

    # Across several cells of the data it may still be exact, as within one material.
    pieces = Pieces.of_cells(mesh, np.flatnonzero(~is_held))
    checks = _check_places(mesh, degree)
    misses, allowed = np.zeros(len(values)), AGREEMENT * abs(values).max(axis=1)
    shifts = data.tolerance / _sizes(mesh) + is_held * data.cells.roundings[holders] * degree**2
    allowed += 4 * np.ptp(values, axis=1) * np.minimum(shifts, 1e-4)
    expected = values @ basis_at(space, checks)
    if degree:
        found = field.in_held_cells(mesh, checks, holders)
        misses[is_held] = abs(found - expected[is_held]).max(axis=1)
    bounds = Integrand(mesh, function).enclosure(pieces)
    is_off = np.isin(np.arange(len(values)), pieces.cells[bounds.rough > 0])
    if degree:
        smooth = ~is_held & ~is_off
        found = field.values(positions_in_cells(mesh, checks)[smooth])
        misses[smooth] = abs(found - expected[smooth]).max(axis=1)
    function.is_off = is_off | (misses > allowed)
    function.is_exact = not global_any(mesh.comm, function.is_off)
    return function


def _check_places(mesh: MeshGeometry, degree: int) -> np.ndarray:
    """Between the nodes, and alike under each order of a cell's vertices."""
    element = cell_element(mesh, min(degree + 1, 3))
    return element.centre + 0.83 * (element.nodes - element.centre)


def _sizes(mesh: MeshGeometry) -> np.ndarray:
    return np.ptp(cell_coordinates(mesh), axis=1).max(axis=1)
