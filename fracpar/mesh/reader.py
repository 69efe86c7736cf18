"""Read a mesh file or a CAD file, whichever its format."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from firedrake import COMM_WORLD
from mpi4py import MPI

from fracpar.errors import InputError
from fracpar.mesh.arrays import RawMesh
from fracpar.mesh.building import NamedMesh, build_mesh, reading
from fracpar.mesh.cad.files import CAD_FORMATS
from fracpar.mesh.cad.model import read_cad
from fracpar.mesh.dispatch import format_of, read_file
from fracpar.mesh.formats import cad, solution
from fracpar.mesh.stored.loading import load_stored_mesh
from fracpar.parallel.failures import on_root
from fracpar.tape.annotation import untaped
from fracpar.validation.numbers import checked_number


@untaped
def read_mesh(
    path: str | Path,
    *,
    cell_size: float | None = None,
    tag_array: str | None = None,
    periodic: bool | None = None,
    comm: MPI.Intracomm | None = None,
    distribution_parameters: Mapping[str, object] | None = None,
) -> NamedMesh:
    """Read a mesh file or mesh a CAD file, with the names and tags of its regions and boundaries.

    All ranks call it together. A stored ``.h5`` mesh is read and checked in parallel. Rank 0 reads
    any other file, so it must hold the whole mesh; ``convert_mesh`` does that once and for all.

    The cells are lines, triangles or tetrahedra, straight or curved, or first-order quadrilaterals
    or hexahedra; any other mesh is split into simplices, with a warning.

    A surface becomes a 2D mesh only if it lies in the plane z = 0, and a curve a 1D mesh only if it
    lies on the x axis. Cells and boundary facets in no group get the tag 0; those in several groups
    get each of their tags. What may be meant but is more often a mistake, such as hanging nodes or
    parts that are not joined, gives a ``FracparWarning``.

    A CAD file is meshed by the optional package gmsh, into curved simplices of order 4 that are as
    large as its curvature and small features allow. Its tags are the numbers that Gmsh shows for
    its solids and faces, and lengths stay in the file's own unit.

    Args:
        path: A file of Gmsh, Abaqus, Nastran, VTK, XDMF, Exodus, MED, Medit or Netgen; one from
            ``convert_mesh``, or the ``solution.h5`` of an earlier run; a file that the optional
            package meshio reads; or a CAD file: ``.step``, ``.stp``, ``.iges``, ``.igs`` or
            ``.brep``.
        cell_size: For a CAD file only, the largest cell size to ask of Gmsh, in the file's unit.
        tag_array: For a VTK or XDMF file with several integer cell arrays, the one with the tags.
        periodic: For a file with periodic sides: ``True`` joins them, and ``False`` makes them
            ordinary boundaries. For such a Gmsh file it is required; a stored mesh stays as it is.
        comm: The ranks that share the mesh; by default ``COMM_WORLD``.
        distribution_parameters: As for Firedrake's ``Mesh``.

    Returns:
        A ``NamedMesh``: the ``mesh``, and the dictionaries ``regions``, ``boundaries`` and
        ``interfaces`` from names to tags.

    Raises:
        InputError: On all ranks, if the file is absent, unreadable or damaged; if its mesh is
            degenerate, tangled or too large; if its format is unknown, or needs a package that is
            not installed; if a CAD file cannot be meshed; if ``cell_size`` is given with a mesh;
            if there are periodic sides and ``periodic`` is not given; or if it is ``True`` and
            there are none, or they do not match.
    """
    file = Path(path)
    comm = COMM_WORLD if comm is None else comm
    size = None if cell_size is None else checked_number("cell_size", cell_size)
    if not isinstance(periodic, bool | np.bool_ | None):
        raise InputError("periodic must be True or False: the file says which sides are joined.")
    is_cad, is_stored = on_root(comm, lambda: _kind(file))
    if is_stored and tag_array is None:
        with reading(file):
            _refuse_cell_size(size)
        return load_stored_mesh(file, comm, distribution_parameters, periodic)
    if is_cad and tag_array is None:
        if periodic:
            raise InputError(
                f"{file}: a CAD file has no periodic sides. Mesh it in Gmsh with Periodic Curve or "
                "Periodic Surface, and save it as .msh."
            )
        return read_cad(file, size, comm, distribution_parameters)

    def read() -> RawMesh:
        raw = read_file(file, tag_array)
        _refuse_cell_size(size)
        return raw

    return build_mesh(read, file, comm, distribution_parameters, periodic)


def _kind(path: Path) -> tuple[bool, bool]:
    """Whether it is a CAD file, and whether a stored mesh."""
    with reading(path):
        found = format_of(path)
    return found is cad.FORMAT and path.suffix.lower() in CAD_FORMATS, found is solution.FORMAT


def _refuse_cell_size(size: float | None) -> None:
    if size is not None:
        raise InputError(
            "cell_size is for CAD files, and this is a mesh. Leave it out, and refine the mesh."
        )
