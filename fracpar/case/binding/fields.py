"""A case's fields, and its expressions on a mesh."""

from collections.abc import Iterator
from contextlib import contextmanager

from firedrake import SpatialCoordinate
from firedrake.mesh import MeshGeometry
from mpi4py.MPI import Intracomm
from ufl.core.expr import Expr

from fracpar.case.case import Case
from fracpar.data.fields.field import Field, read_field
from fracpar.errors import InputError
from fracpar.expressions.expression import Expression
from fracpar.restart.fingerprint import Fingerprint


class CaseFields:
    """The files are read at once. A field is put on a mesh when an expression there names it."""

    def __init__(self, case: Case, comm: Intracomm) -> None:
        self._case, self._fields = case, dict[str, Field]()
        self._mesh: MeshGeometry | None = None
        self._placed: dict[str, Expr] = {}
        for name, given in case.fields.items():
            with self._naming(name):
                self._fields[name] = read_field(
                    given.file,
                    given.name,
                    fill=given.fill,
                    coordinates=given.coordinates,
                    index=given.index,
                    component=given.component,
                    comm=comm,
                )

    @contextmanager
    def _naming(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._case.path}: fields.{name}: {error}") from None

    def on_mesh(self, mesh: MeshGeometry, expression: Expression, **more: Expr) -> Expr:
        """`more` gives t and u. Collective."""
        if mesh is not self._mesh:
            self._mesh, self._placed = mesh, {}
        for name in sorted(expression.variables & self._fields.keys() - self._placed.keys()):
            with self._naming(name):
                self._placed[name] = self._fields[name].on(mesh)
        coordinates = dict(zip("xyz", SpatialCoordinate(mesh), strict=False))
        return expression.to_ufl(coordinates | more | self._placed)

    def fingerprint(self) -> Fingerprint:
        """Of the values, so that a file may move but its field not change."""
        entries: dict[str, object] = {}
        for name, field in self._fields.items():
            entries[f"fields.{name}.file"] = field.digest()
            entries[f"fields.{name}.fill"] = self._case.fields[name].fill
        return Fingerprint(entries)
