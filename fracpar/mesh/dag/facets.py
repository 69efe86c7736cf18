"""Firedrake's facets of a mesh. Their cells are only found if a form has such facets."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from firedrake import MeshTopology, op2
from firedrake.cython import dmcommon
from firedrake.mesh import _Facets
from firedrake.petsc import PETSc
from mpi4py import MPI

from fracpar.mesh.dag.cones import cones, stratum
from fracpar.mesh.dag.numbering import GHOST, close, from_owners


def set_members(plex: PETSc.DMPlex, label: str, is_member: np.ndarray) -> None:
    """Make a label anew, with the value 1."""
    plex.removeLabel(label)
    plex.createLabel(label)
    if is_member.all() and len(is_member):
        members = PETSc.IS().createStride(len(is_member), 0, 1, comm=PETSc.COMM_SELF)
    else:
        points = np.flatnonzero(is_member).astype(PETSc.IntType)
        members = PETSc.IS().createGeneral(points, PETSc.COMM_SELF)
    if members.getLocalSize():
        plex.getLabel(label).setStratumIS(1, members)


def label_facets(plex: PETSc.DMPlex, classes: np.ndarray) -> np.ndarray:
    """Label exterior and interior facets with their closures; say which points are the former."""
    dimension = plex.getDimension()
    facets, cells = stratum(plex, dimension - 1), cones(plex, dimension)
    if plex.comm.size > 1:
        cells = cells[classes[stratum(plex, dimension)] != GHOST]
    counts = np.zeros(len(classes), dtype=np.int32)
    np.add.at(counts, cells.ravel(), np.int32(1))
    from_owners(plex, counts, MPI.SUM)
    is_exterior = counts == 1
    for kind, chosen in (("exterior", is_exterior[facets]), ("interior", ~is_exterior[facets])):
        is_member = np.zeros(len(classes), dtype=bool)
        is_member[facets] = chosen
        close(plex, is_member, dimension - 1)
        if plex.comm.size > 1:
            counts[:] = is_member
            from_owners(plex, counts, MPI.MAX)
            is_member = counts > 0
        set_members(plex, f"{kind}_facets", is_member)
    return is_exterior


class LazyFacets(_Facets):
    """Nothing that it puts off is collective. `closure` gives the mesh's `cell_closure`."""

    def __init__(
        self,
        mesh: MeshTopology,
        kind: str,
        facets: np.ndarray,
        classes: np.ndarray,
        tags: np.ndarray | list[int],
        closure: Callable[[], np.ndarray],
    ) -> None:
        self.mesh, self.kind, self.facets, self.unique_markers = mesh, kind, facets, tags
        self.classes = tuple(np.bincount(classes[facets], minlength=3).cumsum().tolist())
        self.set = op2.Set(self.classes, f"{kind.capitalize()[:3]}Facets", comm=mesh.comm)
        self._rank, self._closure = 2 if kind == "interior" else 1, closure
        self._subsets: dict[object, op2.Subset] = {}

    @cached_property
    def _places_and_cells(self) -> tuple[np.ndarray, np.ndarray]:
        numbering = self.mesh._cell_numbering  # noqa: SLF001
        return dmcommon.facet_numbering(
            self.mesh.topology_dm, self.kind, self.facets, numbering, self._closure()
        )

    @property
    def facet_cell(self) -> np.ndarray:
        return self._places_and_cells[1]

    @cached_property
    def local_facet_dat(self) -> op2.Dat:
        name = f"{self.mesh.name}_{self.kind}_local_facet_number"
        return op2.Dat(op2.DataSet(self.set, self._rank), self._places_and_cells[0], np.uintc, name)

    @cached_property
    def point2facetnumber(self) -> np.ndarray:
        numbers = np.full(self.mesh.topology_dm.getChart()[1], -1, dtype=PETSc.IntType)
        numbers[self.facets] = np.arange(len(self.facets))
        return numbers
