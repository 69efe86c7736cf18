"""Geometries. `read_mesh` has CAD files meshed; what is left here is Gmsh's script, a program."""

from pathlib import Path

from fracpar.errors import InputError
from fracpar.mesh.arrays import RawMesh
from fracpar.mesh.cad.files import CAD_FORMATS, SCRIPT_CURE
from fracpar.mesh.format import MeshFormat


def refuse_script(path: Path) -> RawMesh:
    raise InputError(f"this geometry is a Gmsh script. {SCRIPT_CURE}")


FORMAT = MeshFormat(read=refuse_script, suffixes=(".geo", ".geo_unrolled", *CAD_FORMATS))
