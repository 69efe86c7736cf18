"""Boxes of simplices, uniform or graded toward their sides."""

from collections.abc import Iterable, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from firedrake import COMM_WORLD, Mesh
from firedrake.petsc import PETSc

from fracpar.approx.methods import checked_count, checked_number
from fracpar.errors import InputError
from fracpar.parallel import Comm

LAYER_RATIO = 0.25


def _axis(cells: int, length: float, layers: int, at_start: bool, at_end: bool) -> np.ndarray:
    points = np.linspace(0, length, cells + 1)
    depths = points[1] * LAYER_RATIO ** np.arange(1, layers + 1)
    if at_end and layers and depths[-1] < 1e-13 * length:
        raise InputError(f"{layers} layers are too thin for floating point here. Use fewer.")
    return np.sort(np.r_[points, depths if at_start else [], length - depths if at_end else []])


def _simplices(shape: Sequence[int]) -> np.ndarray:
    """Kuhn's triangulation of a grid with this many vertices per direction."""
    numbers = np.arange(np.prod(shape), dtype=PETSc.IntType).reshape(shape)
    strides = np.array(numbers.strides) // numbers.itemsize
    paths = []
    for order in permutations(range(len(shape))):
        path = np.r_[0, np.cumsum(strides[list(order)])]
        # PETSc's reference tetrahedron is left-handed, and its triangle right-handed.
        if (np.linalg.det(np.eye(len(shape))[list(order)]) > 0) == (len(shape) == 3):
            path[-2:] = path[-2:][::-1].copy()
        paths.append(path)
    corners = numbers[(slice(-1),) * len(shape)].reshape(-1, 1, 1)
    return (corners + np.array(paths, dtype=PETSc.IntType)).reshape(-1, len(shape) + 1)


def _tag_sides(plex: Any, points: np.ndarray, lengths: Sequence[float]) -> None:
    dimension = len(lengths)
    plex.createLabel("Face Sets")
    plex.markBoundaryFaces("boundary")
    if plex.getStratumSize("boundary", 1):
        facets = plex.getStratumIS("boundary", 1).indices
        vertices = [plex.getTransitiveClosure(facet)[0][-dimension:] for facet in facets.tolist()]
        corners = points[np.array(vertices) - plex.getDepthStratum(0)[0]]
        for side in range(2 * dimension):
            axis, at_end = divmod(side, 2)
            on_side = facets[(corners[:, :, axis] == at_end * lengths[axis]).all(axis=1)]
            members = PETSc.IS().createGeneral(on_side, comm=PETSc.COMM_SELF)
            plex.getLabel("Face Sets").setStratumIS(side + 1, members)
    plex.removeLabel("boundary")


def box_mesh(
    cells: Sequence[int],
    size: Sequence[float] | None = None,
    *,
    layers: int = 0,
    graded_sides: Iterable[int] | None = None,
    comm: Comm = None,
) -> Any:
    """A box with `cells` per direction, whose sides 1 to 6 are x = 0, x = max, y = 0, and so on.

    The cells at `graded_sides`, by default all, are split `layers` times in the ratio 1/4.
    """
    comm = COMM_WORLD if comm is None else comm
    counts = [checked_count("cells", count) for count in cells]
    lengths = [
        checked_number("size", side) for side in ([1] * len(counts) if size is None else size)
    ]
    if not 1 <= len(counts) <= 3 or len(lengths) != len(counts):
        raise InputError("A box needs 1, 2 or 3 cell counts, and as many sizes.")
    checked_count("layers", layers, least=0)
    all_sides = set(range(1, 2 * len(counts) + 1))
    sides = all_sides if graded_sides is None else set(graded_sides)
    if not sides <= all_sides:
        raise InputError(f"graded_sides must be among {sorted(all_sides)}.")
    axes = [
        _axis(count, length, layers, 2 * axis + 1 in sides, 2 * axis + 2 in sides)
        for axis, (count, length) in enumerate(zip(counts, lengths, strict=True))
    ]
    points = np.empty((0, len(axes)))
    simplices = np.empty((0, len(axes) + 1), dtype=PETSc.IntType)
    if comm.rank == 0:
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        simplices = _simplices([len(axis) for axis in axes])
    plex = PETSc.DMPlex().createFromCellList(len(axes), simplices, points, comm=comm)
    plex.setName("mesh_topology")
    _tag_sides(plex, points, lengths)
    return Mesh(plex, name="mesh", reorder=False, comm=comm)
