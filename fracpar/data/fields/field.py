"""The public way to a field in a file."""

import math
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Literal

import ufl
from firedrake import COMM_WORLD
from firedrake.mesh import MeshGeometry
from mpi4py import MPI
from ufl.core.expr import Expr

from fracpar.data.fields.coverage import check_coverage
from fracpar.data.fields.placing import stand_in
from fracpar.data.fields.source import FieldSource, read_source
from fracpar.data.fields.spatial import SpatialField
from fracpar.data.interpolation.interpolant import Fill, Interpolant
from fracpar.errors import InputError, warn
from fracpar.mesh.building import reading
from fracpar.parallel.failures import collective, on_root
from fracpar.tape.annotation import untaped
from fracpar.validation.numbers import checked_count


class Field:
    """A function of position that a file's data define. ``read_field`` returns one."""

    def __init__(self, path: Path, source: FieldSource, fill: Fill) -> None:
        self._path, self._source, self._fill = path, source, fill
        self._by_axes: dict[int, SpatialField] = {}
        self._has_warned = False

    @untaped
    def on(self, mesh: MeshGeometry) -> Expr:
        """The field as data for this mesh, to use in any UFL expression. All ranks call it.

        fracpar's solvers and their error estimates see the file's data
        themselves, also where those vary within a cell. Firedrake sees a discontinuous
        ``Function`` that samples them, so give fracpar the expression and not an interpolant.

        Args:
            mesh: Any mesh within the data, or any at all if there is a ``fill``.

        Returns:
            A scalar UFL expression.

        Raises:
            InputError: If the data do not cover the mesh, or have another dimension.
        """
        with reading(self._path):
            field = self._spatial(mesh)
            holders = field.holders(mesh)
            remark = check_coverage(field, mesh, holders) if self._fill is None else None
        if remark is not None and not self._has_warned:  # and not again for each adapted mesh
            self._has_warned = True
            warn(f"{self._path}: {remark}")
        # A bare Function could be assigned to, and DirichletBC would refuse its space.
        return ufl.variable(stand_in(field, mesh, holders, "field"))

    def digest(self) -> str:
        """A checksum of the data as they were read."""
        return self._source.digest()

    def _spatial(self, mesh: MeshGeometry) -> SpatialField:
        if (axes := mesh.geometric_dimension) not in self._by_axes:
            with collective(mesh.comm):
                blocks, warnings = self._source.cells(axes)
                interpolant = Interpolant(blocks, self._source.precision, self._fill)
            self._by_axes[axes] = SpatialField(interpolant)
            for message in warnings:
                warn(f"{self._path}: {message}")
        return self._by_axes[axes]


@untaped
def read_field(
    path: str | Path,
    name: str | None = None,
    *,
    fill: float | Literal["nearest"] | None = None,
    coordinates: Sequence[str] | None = None,
    index: int | None = None,
    component: int | None = None,
    comm: MPI.Intracomm | None = None,
) -> Field:
    """Read a scalar field from a file, for use on any mesh.

    All ranks call it together. Rank 0 reads the file, and each rank keeps all of the field.

    Args:
        path: A VTK, XDMF or Gmsh file with node or cell data; the ``solution.h5`` of an earlier
            run; or a CSV file of points, scattered or on a grid.
        name: That of the array, view or column, in any letter case. A ``solution.h5`` needs none.
        fill: The value where there are no data; ``"nearest"`` for that of the nearest point that
            has some. Without it the data must cover the mesh.
        coordinates: For a CSV file, the columns of the coordinates; by default x, y and z. With
            fewer than the mesh has, the field is constant along the rest.
        index: Which of several time steps or stored solutions, from 0.
        component: Which component of a vector or tensor, from 0.
        comm: The ranks that share the field; by default ``COMM_WORLD``.

    Returns:
        A ``Field``, whose ``on(mesh)`` is data for a source, a coefficient or a boundary value.

    Raises:
        InputError: On all ranks, if the file is absent, damaged or ambiguous, lacks the name, or
            has several steps or components and none is chosen.
    """
    if isinstance(fill, Real) and not isinstance(fill, bool) and math.isfinite(fill):
        fill = float(fill)
    elif not (fill is None or (isinstance(fill, str) and fill == "nearest")):
        raise InputError(f'fill must be a finite number, "nearest" or None, not {fill!r}.')
    if not isinstance(name, str | None):
        raise InputError(f"name must be text, not {name!r}.")
    if coordinates is not None:
        coordinates = [coordinates] if isinstance(coordinates, str) else list(coordinates)
        if not (1 <= len(coordinates) <= 3 and all(isinstance(c, str) for c in coordinates)):
            raise InputError('coordinates must name 1 to 3 columns, as in ["east", "north"].')
    index, component = (
        None if given is None else checked_count(key, given, least=0)
        for key, given in (("index", index), ("component", component))
    )
    file, comm = Path(path), COMM_WORLD if comm is None else comm
    source = on_root(comm, lambda: read_source(file, name, coordinates, index, component))
    return Field(file, source, fill)
