"""All the cones of a DMPlex at once. petsc4py lacks these functions of PETSc's C interface."""

import ctypes
from functools import cache

import numpy as np
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm

from fracpar.files.checkpoints.plex import POLYTOPE_TYPES

_INTEGER = np.ctypeslib.as_ctypes_type(PETSc.IntType)


@cache
def _petsc() -> ctypes.CDLL:
    return ctypes.CDLL(PETSc.__file__)  # symbols are also sought in the libraries that it links


def has_bulk_cones() -> bool:
    return all(hasattr(_petsc(), name) for name in ("DMPlexGetCones", "DMPlexCreateFromDAG"))


def _call(name: str, handle: int | None, *arguments: object) -> None:
    if code := getattr(_petsc(), name)(ctypes.c_void_p(handle), *arguments):
        raise PETSc.Error(code)


def note_no_overlap(plex: PETSc.DMPlex) -> None:
    """A loaded DMPlex passes on that its overlap is unknown, and PETSc then refuses to add one."""
    if hasattr(_petsc(), "DMPlexSetOverlap"):
        _call("DMPlexSetOverlap", plex.handle, None, _INTEGER(0))


def stratum(plex: PETSc.DMPlex, depth: int) -> slice:
    return slice(*plex.getDepthStratum(depth))


def cones(plex: PETSc.DMPlex, depth: int) -> np.ndarray:
    """[point, facet] for the simplices of this dimension: a view, which dies with the plex."""
    start, end = plex.getDepthStratum(depth)
    if start == end:
        return np.empty((0, depth + 1), dtype=PETSc.IntType)
    section, offset, first = ctypes.c_void_p(), _INTEGER(), ctypes.POINTER(_INTEGER)()
    _call("DMPlexGetConeSection", plex.handle, ctypes.byref(section))
    _call("PetscSectionGetOffset", section.value, _INTEGER(start), ctypes.byref(offset))
    _call("DMPlexGetCones", plex.handle, ctypes.byref(first))
    entries = np.ctypeslib.as_array(first, (offset.value + (end - start) * (depth + 1),))
    return entries[offset.value :].reshape(-1, depth + 1)


def first_points(counts: list[int]) -> list[int]:
    """By dimension, in PETSc's usual order: cells, vertices, faces, edges."""
    order = _storage_order(len(counts) - 1)
    starts = np.cumsum([0] + [counts[depth] for depth in order])
    return [int(starts[order.index(depth)]) for depth in range(len(counts))]


def _storage_order(dimension: int) -> list[int]:
    return [dimension, 0, *range(dimension - 1, 0, -1)]


def plex_from_cones(
    points: np.ndarray, facets: list[np.ndarray], orientations: list[np.ndarray], comm: Intracomm
) -> PETSc.DMPlex:
    """The lists go from edges to cells; facets count from 0 in each dimension. Collective."""
    dimension, counts = len(facets), [len(points), *map(len, facets)]
    first, order = first_points(counts), _storage_order(dimension)
    with_cones = [depth for depth in order if depth]
    sides = [0, *(rows.shape[1] for rows in facets)]
    sizes = np.repeat(
        np.array([sides[depth] for depth in order], dtype=PETSc.IntType),
        [counts[depth] for depth in order],
    )
    arrays = [
        np.array(counts, dtype=PETSc.IntType),
        sizes,
        np.concatenate(
            [facets[d - 1].ravel() + first[d - 1] for d in with_cones], dtype=PETSc.IntType
        ),
        np.concatenate([orientations[d - 1].ravel() for d in with_cones], dtype=PETSc.IntType),
        np.ascontiguousarray(points, dtype=PETSc.ScalarType),
    ]
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(dimension)
    plex.setCoordinateDim(points.shape[1])
    plex.createLabel("celltype")  # PETSc would fill it through a hash table
    for depth in order:
        members = PETSc.IS().createStride(counts[depth], first[depth], 1, comm=PETSc.COMM_SELF)
        plex.getLabel("celltype").setStratumIS(POLYTOPE_TYPES[depth, sides[depth]], members)
    _call(
        "DMPlexCreateFromDAG", plex.handle, _INTEGER(dimension), *(array.ctypes for array in arrays)
    )
    return plex
