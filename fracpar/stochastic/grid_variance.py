"""The variance that a Matérn field keeps on a uniform grid, by Fourier analysis.

With α = ν + d/2, the covariance (κ² + A)^-α is the integral of t^(α-1) exp(-κ²t) exp(-tA) / Γ(α)
over t. So the variance, as a share of the one asked for, is the mean of the grid's heat kernel
exp(-tA) over the exact one, where κ²t has the gamma distribution of shape ν.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from FIAT import Lagrange, ufc_simplex
from FIAT.quadrature_schemes import create_quadrature
from scipy.linalg import eigh
from scipy.special import gammainc

from fracpar.mesh.curved.node_order import places_in

PHASES = 6  # along each axis: the grid has this period, which heat does not cross by LOG_TIMES
LOG_TIMES = np.linspace(-16, 0, 161)  # of t/h²
HIGHEST_DEGREE = 4  # a higher one counts as this on smaller cells


def _nodes(element: Lagrange) -> np.ndarray:
    return np.array([next(iter(node.get_point_dict())) for node in element.dual_basis()])


def _simplices(dimension: int, degree: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each of the unit box's d! simplices: its nodes times the degree, and its K and M."""
    cell = ufc_simplex(dimension)
    element, rule = Lagrange(cell, degree), create_quadrature(cell, 2 * degree)
    table, weights = element.tabulate(1, rule.get_points()), rule.get_weights()
    nodes, values, axes = _nodes(element), table[(0,) * dimension], np.eye(dimension, dtype=int)
    slopes = np.array([table[tuple(axis)] for axis in axes])
    simplices = []
    for path in itertools.permutations(axes):
        corners = np.cumsum(path, axis=0)
        gradients = np.tensordot(np.linalg.inv(corners), slopes, 1)
        stiffness = np.einsum("xiq,xjq,q->ij", gradients, gradients, weights)
        places = np.rint(degree * nodes @ corners).astype(int)
        simplices.append((places, stiffness, (values * weights) @ values.T))
    return simplices


def _bloch_modes(
    dimension: int, degree: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each phase: [node, mode]; [simplex, its node, mode]; and [mode, time], their weights."""
    simplices, size, times = _simplices(dimension, degree), degree**dimension, np.exp(LOG_TIMES)
    over_exact = (np.sqrt(4 * np.pi * times) / PHASES) ** dimension
    angles = (np.arange(PHASES) + 0.5) * 2 * np.pi / PHASES
    for phases in itertools.product(angles, repeat=dimension):
        # In a Bloch wave, a node on a far side is the one on the near side, turned by the phase.
        matrices, waves = np.zeros((2, size, size), dtype=complex), []
        for places, *parts in simplices:
            wave = np.eye(size)[(places % degree) @ degree ** np.arange(dimension)]
            wave = wave * np.exp(1j * (places // degree) @ phases)[:, None]
            matrices += wave.conj().T @ np.array(parts) @ wave
            waves.append(wave)
        rates, modes = eigh(*matrices)
        yield modes, np.array(waves) @ modes, np.exp(-np.outer(rates, times)) * over_exact


@cache
def _kernel_shares(dimension: int, degree: int) -> np.ndarray:
    """[at a vertex or on average, time]: the heat kernel's diagonal over the exact one."""
    shares = [
        np.array([abs(modes[0]) ** 2, np.ones(len(modes))]) @ weights
        for modes, _, weights in _bloch_modes(dimension, degree)
    ]
    return np.sum(shares, axis=0)


@cache
def cell_kernels(dimension: int, degree: int) -> np.ndarray:
    """[time, node, node]: the heat kernel on a simplex's Lagrange nodes, over the exact diagonal.

    It is the mean over all orders of the vertices.
    """
    kernels = np.sum(
        [
            np.tensordot(weights.T, np.einsum("sim,sjm->mij", values, values.conj()).real, 1)
            for _, values, weights in _bloch_modes(dimension, degree)
        ],
        axis=0,
    )
    places = np.rint(degree * _nodes(Lagrange(ufc_simplex(dimension), degree))).astype(int)
    indices = np.column_stack([degree - places.sum(axis=1), places])
    turns = [
        places_in(indices, indices[:, order])
        for order in itertools.permutations(range(dimension + 1))
    ]
    turned = np.mean([kernels[:, turn][:, :, turn] for turn in turns], axis=0)
    return turned / math.factorial(dimension)


def _along_axis(kernel: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Before the table the grid's kernel is constant, and after it the error falls like 1/t."""
    early = np.exp(np.minimum(logs - LOG_TIMES[0], 0) / 2)
    late = np.exp(np.minimum(LOG_TIMES[-1] - logs, 0))
    return 1 + late * (early * np.interp(logs, LOG_TIMES, kernel) - 1)


def variance_shares(
    smoothness: float,
    dimension: int,
    degree: int,
    is_simplex: bool,
    lengths: np.ndarray,
    widths: np.ndarray,
) -> np.ndarray:
    """[at a vertex or on average, length, width], far from the boundary.

    The grid's boxes have one side of a length and the others of a width, both times κ. The kernel
    is taken as a product over the axes, which it is unless the boxes are both long and split.
    """
    edges = np.linspace(-40, math.log(2 * smoothness + 40), 1000)  # of log κ²t
    logs, chances = (edges[1:] + edges[:-1]) / 2, np.diff(gammainc(smoothness, np.exp(edges)))
    coupled, tabulated = dimension if is_simplex else 1, min(degree, HIGHEST_DEGREE)
    shares = []
    for kernel in _kernel_shares(coupled, tabulated) ** (1 / coupled):
        along, across = (
            _along_axis(kernel, logs - 2 * np.log(sides * tabulated / degree)[:, None])
            for sides in (lengths, widths)
        )
        shares.append((along * chances) @ across.T ** (dimension - 1))
    return np.array(shares)
