"""A case's mesh, and what its tags and names stand for."""

import difflib
import hashlib
import math
import os
from collections.abc import Iterable

import numpy as np
from firedrake import DistributedMeshOverlapType
from firedrake.petsc import PETSc
from mpi4py import MPI

from fracpar.case.settings import Case, Tag
from fracpar.errors import InputError
from fracpar.io.box import box_mesh
from fracpar.io.mesh_file import NamedMesh, read_mesh
from fracpar.parallel import Comm, on_root

BYTES_PER_CELL = {1: 300, 2: 500, 3: 800}  # the least that Firedrake needs
BYTES_PER_ENTRY = 36  # K, M and K + dM


def _memory(comm: Comm) -> float:
    """Of all the machines that these ranks run on."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / machine.size
    machine.Free()
    return comm.allreduce(share)


def check_size(case: Case, comm: Comm, dimension: int, cells: int) -> None:
    """Refuse a mesh that cannot fit, before time and memory are spent on it."""
    degree = case.mesh.degree
    unknowns = cells * degree**dimension // math.factorial(dimension)
    entries = unknowns * 2 * math.comb(degree + dimension, dimension)
    # Rank 0 holds the whole mesh before it is distributed, with 12 cone entries for each cell.
    largest = max(4 * dimension * cells, unknowns, entries // comm.size)
    fields = max(case.problem.samples, len(case.problem.snapshots))
    needed = BYTES_PER_CELL[dimension] * cells + BYTES_PER_ENTRY * entries + 8 * fields * unknowns
    available = _memory(comm)
    start = f"{case.path}: [mesh] has {cells:.3g} cells and about {unknowns:.3g} unknowns"
    if largest > np.iinfo(PETSc.IntType).max:
        raise InputError(
            f"{start}, too many for this PETSc's integers. Use fewer cells, or a PETSc built "
            "with --with-64-bit-indices."
        )
    if needed > available:
        stored = f" in each of {fields} fields" if fields > 1 else ""
        raise InputError(
            f"{start}{stored}, which need over {needed / 1e9:.0f} GB of memory; there are "
            f"{available / 1e9:.0f}. Use fewer cells, a lower degree or more machines."
        )


def _dirichlet_sides(case: Case, sides: set[int]) -> set[int]:
    boundary = case.boundary
    if case.problem.equation == "matern":
        return sides if "all" in boundary.dirichlet else sides & set(boundary.dirichlet)
    if boundary.neumann == "all" or "all" in boundary.robin:
        return set()
    return sides - set(boundary.neumann) - set(boundary.robin)


def make_mesh(case: Case, comm: Comm) -> NamedMesh:
    settings = case.mesh
    # No form of a case has interior facets, and building an overlap takes as long as the mesh.
    bare = {"overlap_type": (DistributedMeshOverlapType.NONE, 0)} if case.adapt is None else {}
    if settings.box is None:
        assert settings.file is not None
        named = read_mesh(settings.file, comm=comm, distribution_parameters=bare)
        cells = comm.allreduce(named.mesh.cell_set.size)
        check_size(case, comm, named.mesh.topological_dimension, cells)
        return named
    dimension = len(settings.box)
    counts = [count + 2 * settings.layers for count in settings.box]
    check_size(case, comm, dimension, math.factorial(dimension) * math.prod(counts))
    sides = _dirichlet_sides(case, set(range(1, 2 * dimension + 1)))
    try:
        mesh = box_mesh(
            settings.box,
            settings.size,
            layers=settings.layers,
            graded_sides=sides,
            comm=comm,
            distribution_parameters=bare,
        )
    except InputError as error:
        raise InputError(f"{case.path}: [mesh] {error}") from None
    return NamedMesh(mesh, {}, {})


def file_digest(case: Case, comm: Comm) -> str | None:
    """Of the mesh file's contents, so that the file may move but not change."""

    def digest() -> str | None:
        if case.mesh.file is None or not case.mesh.file.is_file():
            return None
        with case.mesh.file.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]

    return on_root(comm, digest)


class Parts:
    """The regions, or the boundary parts, of a mesh."""

    def __init__(self, kind: str, tags: list[int], names: dict[str, int]) -> None:
        self.kind, self.tags = kind, tags
        self._names = {name: tag for name, tag in names.items() if tag in tags}

    def label(self, tag: int) -> str:
        names = [name for name, number in self._names.items() if number == tag]
        return f'"{names[0]}" ({tag})' if names else str(tag)

    def listing(self) -> str:
        return ", ".join(self.label(tag) for tag in self.tags) or "none"

    def number(self, part: Tag, where: str) -> int:
        if isinstance(part, int):
            found = [part] if part in self.tags else []
        elif part in self._names:
            found = [self._names[part]]
        else:
            found = [tag for name, tag in self._names.items() if name.casefold() == part.casefold()]
        if len(found) == 1:
            return found[0]
        close = difflib.get_close_matches(str(part), self._names, 1)
        hint = f' Did you mean "{close[0]}"?' if close else ""
        raise InputError(
            f"{where}: the mesh has no {self.kind} {part!r}; it has {self.listing()}.{hint}"
        )

    def numbers(self, parts: Iterable[Tag], where: str) -> list[int]:
        found = [self.number(part, where) for part in parts]
        for tag in found:
            if found.count(tag) > 1:
                raise InputError(f"{where}: {self.label(tag)} is listed twice. Keep one.")
        return found
