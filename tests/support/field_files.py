"""Files with data, as other programs write them."""

import meshio
import numpy as np
from firedrake import Function, FunctionSpace
from mpi4py import MPI

from fracpar.fem.subcells.integrand import Integrand
from fracpar.fem.subcells.subdivision import subdivide_all
from fracpar.parallel.failures import on_root

COMM = MPI.COMM_WORLD
SPLITS = {  # of a cell of a lattice, whose corners are binary numbers
    "line": [[0, 1]],
    "triangle": [[0, 2, 3], [0, 3, 1]],
    "quad": [[0, 2, 3, 1]],
    "hexahedron": [[0, 4, 6, 2, 1, 5, 7, 3]],
    "wedge": [[0, 4, 6, 1, 5, 7], [0, 6, 2, 1, 7, 3]],
    "pyramid": [[0, 4, 6, 2, 7], [0, 1, 5, 4, 7], [0, 2, 3, 1, 7]],
    "tetra": [[0, a, a + b, 7] for a in (1, 2, 4) for b in (1, 2, 4) if a != b],
}


def lattice_mesh(kind, *ticks, jitter=0.0):
    """Points and cells. A whole number stands for so many equal cells of the unit interval."""
    ticks = [np.linspace(0, 1, t + 1) if np.isscalar(t) else np.array(t, float) for t in ticks]
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    inner = points[(slice(1, -1),) * len(ticks)]
    inner += jitter * np.random.default_rng(0).uniform(-1, 1, inner.shape)
    numbers = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    corners = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * len(ticks))
    cells = corners.reshape(-1, 2 ** len(ticks))[:, SPLITS[kind]]
    return points.reshape(-1, len(ticks)), cells.reshape(-1, cells.shape[2])


def write_data(path, kind, points, cells, *, nodal=None, cellwise=None, **options):
    """The array "v", from a function of the coordinates of the points or of the cells' centres."""
    mesh = meshio.Mesh(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), [(kind, cells)])
    if nodal is not None:
        mesh.point_data["v"] = nodal(*points.T)
    if cellwise is not None:
        mesh.cell_data["v"] = [cellwise(*points[cells].mean(axis=1).T)]
    on_root(COMM, lambda: mesh.write(path, **options))
    return path


def write_text(path, text):
    on_root(COMM, lambda: path.write_text(text))
    return path


def write_csv(path, header, *columns):
    rows = (",".join(map(repr, row)) for row in np.column_stack(columns).tolist())
    return write_text(path, "\n".join([header, *rows]))


def integral(mesh, expression):
    """As the solvers see it, and the error that they would report."""
    split = subdivide_all(Integrand(mesh, expression), 1e-10)
    by_cell = split.integrals(lambda rule: rule.values(split.integrand))
    return COMM.allreduce(by_cell.sum()), COMM.allreduce(split.errors.sum())


def extremes(mesh, expression, degree=3):
    """As compiled kernels see it."""
    family = "DG" if mesh.ufl_cell().is_simplex else "DQ"
    values = Function(FunctionSpace(mesh, family, degree)).interpolate(expression).dat.data_ro
    low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    return COMM.allreduce(low, min), COMM.allreduce(high, max)
