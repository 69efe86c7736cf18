"""Whether a mesh is fine enough for a Matérn field's range."""

import itertools
import math

import numpy as np
import ufl
from firedrake import Function, TensorFunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from ufl.core.expr import Expr

from fracpar.fem.spaces import cell_space, degree_of
from fracpar.mesh.coordinates import cell_coordinates
from fracpar.stochastic.grid_variance import variance_shares

MOST_ERROR = 0.1  # of the variance at the vertices
LEAST_AVERAGE = 2 / 3  # the vertices can be right by accident, with far too little between them
COARSE_PART = 0.1  # of the domain, that may be coarser without a warning
BINS = 32  # of the cells' sides, for each factor of two


def _squared_diameters(space: WithGeometry, metric: Expr) -> np.ndarray:
    mesh = space.mesh()
    cells = TensorFunctionSpace(mesh, "DG", 0) if metric.ufl_shape else cell_space(mesh)
    values, corners = Function(cells).interpolate(metric).dat.data_ro, cell_coordinates(mesh)
    squares, axes = np.zeros(len(corners)), corners.shape[2]
    for first, second in itertools.combinations(range(corners.shape[1]), 2):
        edges = corners[:, first] - corners[:, second]
        if metric.ufl_shape:
            square = np.einsum("cx,cxy,cy->c", edges, values.reshape(-1, axes, axes), edges)
        else:
            square = values * np.einsum("cx,cx->c", edges, edges)
        np.maximum(squares, square, out=squares)
    return squares


def binned(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Few values that stand for exp(logs), and which stands for each."""
    bins = np.rint(np.clip(logs / math.log(2), -60, 60) * BINS).astype(int)
    least = bins.min(initial=0)
    return 2 ** (np.arange(least, bins.max(initial=0) + 1) / BINS), bins - least


def box_sides(
    space: WithGeometry, kappa_squared: Expr, diffusivity: Expr, log_volumes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell counts as part of a grid of boxes with its volume and its diameter.

    These are the logarithms of the boxes' lengths and widths. They and the volumes are in units
    of √k / κ.
    """
    dimension = space.mesh().topological_dimension
    inverse = ufl.inv(diffusivity) if diffusivity.ufl_shape else 1 / diffusivity
    squares = _squared_diameters(space, kappa_squared * inverse)
    log_cubes = log_volumes / dimension  # the sides, if all are equal
    # The diagonal is that of the box, whose width follows from its length and volume.
    diagonals = squares / np.exp(2 * log_cubes)
    stretches = np.linspace(0, 20, 2000)  # logarithms of length over the cube's side
    across = -1 / max(dimension - 1, 1)
    known = np.exp(2 * stretches) + (dimension - 1) * np.exp(2 * across * stretches)
    stretch = np.interp(diagonals, known, stretches)
    return log_cubes + stretch, log_cubes + across * stretch


def coarseness_warning(
    space: WithGeometry,
    smoothness: float,
    volumes: np.ndarray,
    log_sides: tuple[np.ndarray, np.ndarray],
) -> str | None:
    mesh = space.mesh()
    (lengths, by_length), (widths, by_width) = map(binned, log_sides)
    shape = mesh.topological_dimension, degree_of(space), mesh.ufl_cell().is_simplex
    table = variance_shares(smoothness, *shape, lengths, widths)
    at_vertices, on_average = table[:, by_length, by_width]

    coarse = volumes * ((abs(at_vertices - 1) > MOST_ERROR) | (on_average < LEAST_AVERAGE))
    per_range = math.sqrt(8 * smoothness) / lengths[by_length]
    sums = [
        volumes.sum(),
        coarse.sum(),
        *(coarse @ v for v in (at_vertices, on_average, per_range)),
    ]
    whole, part, *totals = mesh.comm.allreduce(np.array(sums))
    if part <= COARSE_PART * whole:
        return None
    vertex, average, cells = np.array(totals) / part
    where = "" if part > 0.99 * whole else f" on {100 * part / whole:.0f} % of the domain"
    return (
        f"The mesh is too coarse for the range{where}: with {cells:.2g} cells per range, expect "
        f"about {vertex:.2g} times the variance that you gave at the vertices, and {average:.2g} "
        "times on average over the cells. Refine the mesh or raise the degree."
    )
