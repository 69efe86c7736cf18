"""L2 norms that neither overflow nor underflow."""

import math

import numpy as np
from firedrake import Constant, Function, assemble, dx
from mpi4py.MPI import Intracomm

from fracpar.fem.quadrature import with_cell_rules
from fracpar.fem.spaces import integrals_by_cell
from fracpar.parallel.reductions import global_dot, max_norm


def euclidean_norm(comm: Intracomm, values: np.ndarray) -> float:
    unit = max_norm(comm, values) or 1.0
    return unit * float(np.sqrt(global_dot(comm, values / unit, values / unit)))


def cell_norms(function: Function, less: Function | None = None) -> np.ndarray:
    """Of a function, or of its difference from another of about its size."""
    unit = max_norm(function.comm, function.dat.data_ro) or 1.0
    scaled = (function if less is None else function - less) / Constant(unit)
    return unit * np.sqrt(abs(integrals_by_cell(function.function_space().mesh(), scaled**2)))


def l2_norm(function: Function) -> float:
    unit = max_norm(function.comm, function.dat.data_ro) or 1.0
    return unit * math.sqrt(assemble(with_cell_rules((function / Constant(unit)) ** 2 * dx)))
