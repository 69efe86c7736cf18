"""Write fields for ParaView, each rank its own part."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from firedrake import Function, VTKFile

from fracpar.errors import StorageError
from fracpar.fem.spaces import reference_nodes
from fracpar.files.writing import remove_links
from fracpar.parallel.failures import collective, on_root
from fracpar.validation.extras import require

if TYPE_CHECKING:
    from finat.ufl import FiniteElementBase
    from firedrake.output.vtk_output import OFunction


class _EndsFirstVTKFile(VTKFile):
    """Firedrake lists the nodes of a curve from end to end, but VTK wants both ends first."""

    _points: tuple[Function, "FiniteElementBase", "OFunction"] | None = None

    def _prepare_output(self, function: Function, element: "FiniteElementBase") -> "OFunction":
        """Firedrake would interpolate the coordinates again for each field."""
        if not function.ufl_shape:
            return super()._prepare_output(function, element)
        if self._points is None or self._points[0] is not function or self._points[1] != element:
            self._points = function, element, super()._prepare_output(function, element)
        return self._points[2]

    def _write_single_vtu(
        self, basename: str, coordinates: "OFunction", *functions: "OFunction"
    ) -> str:
        connectivity, _, types = self._topology
        space = coordinates.function.function_space()
        if space.mesh().topological_dimension == 1 and len(types.array):
            along = reference_nodes(space)[:, 0].argsort()
            order = along[np.r_[0, -1, 1 : len(along) - 1]]
            connectivity.array[:] = space.cell_node_map().values[:, order].ravel()
        return super()._write_single_vtu(basename, coordinates, *functions)


def require_vtk() -> None:
    """Raise InputError where VTK is not installed; worth asking before a long run."""
    require("vtkmodules.vtkCommonDataModel", "vtk")


def write_vtk(folder: Path, fields: Iterable[tuple[float, Function]], name: str = "u") -> Path:
    """Write (time or index, function) pairs as folder/vtk/name.pvd. Collective."""
    require_vtk()
    path = Path(folder) / "vtk" / f"{name}.pvd"
    file: _EndsFirstVTKFile | None = None
    for time, field in fields:
        comm = field.comm
        renamed = Function(field.function_space(), val=field.dat, name=name)
        try:
            if file is None:
                on_root(comm, lambda: _prepare_folder(path))
                # Here and in write(), VTKFile has finished communicating when it opens a file.
                with collective(comm):
                    file = _EndsFirstVTKFile(str(path), comm=comm, adaptive=True)
            with collective(comm):
                file.write(renamed, time=float(time))
        except OSError as error:
            raise StorageError(f"{path} could not be written: {error}") from error
    if file is None:
        raise ValueError("There are no fields to write.")
    return path


def _prepare_folder(path: Path) -> None:
    pieces = path.with_suffix("")
    remove_links(path.parent, pieces)
    pieces.mkdir(parents=True, exist_ok=True)
    for stale in [path, *pieces.glob(f"{path.stem}_*.vtu"), *pieces.glob(f"{path.stem}_*.pvtu")]:
        stale.unlink(missing_ok=True)
