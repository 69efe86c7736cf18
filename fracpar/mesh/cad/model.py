"""The CAD model behind a mesh, from which adaptation gets a better geometry."""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from firedrake import MeshGeometry
from mpi4py import MPI

from fracpar.errors import FracparWarning, InputError, warn
from fracpar.mesh.arrays import RawMesh
from fracpar.mesh.building import NamedMesh, build_mesh, reading
from fracpar.mesh.cad.arrays import DEFAULT_ORDER, Answer, CadFile, Request, StraightMesh, Summary
from fracpar.mesh.cad.description import describe_part
from fracpar.mesh.cad.files import read_cad_file
from fracpar.mesh.cad.process import ask_gmsh
from fracpar.mesh.coordinates import coordinate_digest, has_digest
from fracpar.parallel.failures import on_root
from fracpar.validation.numbers import checked_count

# Beyond these, rounding in evenly spaced nodes and the size of the kernels outweigh the gain.
HIGHEST_ORDERS = {1: 10, 2: 10, 3: 8}


@dataclass
class Meshes:
    """What Gmsh has made of a file on this rank. A rank that lacks it would get the same bits."""

    file: CadFile
    cell_size: float | None
    straight: dict[int, StraightMesh] = field(default_factory=dict)  # by halvings
    answers: dict[tuple[int, int], Answer] = field(default_factory=dict)  # the latest two

    def get(self, halvings: int, order: int) -> Answer:
        answer = self.answers.pop((halvings, order), None) or ask_gmsh(
            Request(self.file, self.cell_size, halvings, order, self.straight.get(halvings))
        )
        self.straight[halvings] = answer.straight
        self.answers = dict([*self.answers.items(), ((halvings, order), answer)][-2:])
        return answer


@dataclass(frozen=True, eq=False)
class CadModel:
    """A CAD part and one way to mesh it. It is the same on all ranks, and holds no mesh.

    Attributes:
        order: Of the mesh's geometry; 1 for a polytope, whose geometry is exact.
        halvings: How often the cells on curved faces and edges have been halved.
    """

    path: Path
    summary: Summary
    order: int
    halvings: int
    _meshes: Meshes = field(repr=False)

    @property
    def highest_order(self) -> int:
        return 1 if self.summary.is_polytope else HIGHEST_ORDERS[self.summary.dimension]

    @property
    def cell_size(self) -> float | None:
        """The largest size that the user asked for, if any."""
        return self._meshes.cell_size

    @property
    def unit(self) -> str | None:
        """The name of the unit that the file gives its lengths in."""
        unit = self._meshes.file.unit
        return unit.name if unit else None

    def describe(self) -> list[str]:
        """The unit, then each region and boundary part with its number, kind, size and centre."""
        return describe_part(self.summary, self.unit)

    def finer(self) -> CadModel:
        """The model whose cells are about half the size where the part is curved."""
        return self if self.summary.is_polytope else replace(self, halvings=self.halvings + 1)

    def mesh(
        self,
        comm: MPI.Intracomm,
        order: int,
        distribution_parameters: Mapping[str, object] | None = None,
    ) -> MeshGeometry:
        """This model's cells, vertices and tags, with nodes of that order. Collective.

        A polytope's mesh is straight at any order.
        """
        if self.summary.is_polytope:
            order = DEFAULT_ORDER  # the mesh that is at hand
        elif checked_count("order", order) > self.highest_order:
            raise InputError(f"the geometry's order is at most {self.highest_order}, not {order}.")
        with warnings.catch_warnings(action="ignore", category=FracparWarning):  # given on reading
            return _build(self, self._meshes, order, comm, distribution_parameters)


# By identity: a mesh is a UFL object, with UFL's own equality and hash.
_models: dict[int, tuple[CadModel, bytes]] = {}


def cad_model(mesh: MeshGeometry) -> CadModel | None:
    """The model that made this mesh, unless its coordinates have been moved since. Collective."""
    if id(mesh) not in _models:
        return None
    model, digest = _models[id(mesh)]
    return model if has_digest(mesh, digest) else None


def _build(
    model: CadModel,
    meshes: Meshes,
    order: int,
    comm: MPI.Intracomm,
    distribution_parameters: Mapping[str, object] | None,
) -> MeshGeometry:
    def read() -> RawMesh:
        return meshes.get(model.halvings, order).raw

    mesh = build_mesh(read, model.path, comm, distribution_parameters).mesh
    of_mesh = replace(model, order=min(order, model.highest_order))
    _models[id(mesh)] = of_mesh, coordinate_digest(mesh)
    weakref.finalize(mesh, _models.pop, id(mesh), None)
    return mesh


def read_cad(
    path: Path,
    cell_size: float | None,
    comm: MPI.Intracomm,
    distribution_parameters: Mapping[str, object] | None,
) -> NamedMesh:
    """Mesh a CAD file on rank 0. Collective."""
    made: list[Meshes] = []

    def mesh_on_root() -> tuple[CadFile, Summary, list[str]]:
        with reading(path):
            file, doubts = read_cad_file(path)
            made.append(Meshes(file, cell_size))
            return file, made[0].get(0, DEFAULT_ORDER).summary, doubts

    file, summary, doubts = on_root(comm, mesh_on_root)
    for message in (*doubts, *summary.warnings):
        warn(f"{path}: {message}")
    meshes = made[0] if made else Meshes(file, cell_size)
    model = CadModel(path, summary, DEFAULT_ORDER, 0, meshes)
    return NamedMesh(_build(model, meshes, DEFAULT_ORDER, comm, distribution_parameters), {}, {})
