"""What a stored mesh's attributes say: where it is, its kind of coordinates, and its names."""

import json
from dataclasses import dataclass

import h5py

from fracpar.errors import InputError
from fracpar.files.checkpoints.attributes import COORDINATE_ELEMENT
from fracpar.files.checkpoints.elements import Element, simple_element
from fracpar.files.checkpoints.vetting import check_version
from fracpar.mesh.arrays import GroupName
from fracpar.mesh.formats.solution.nodes import FIAT_VARIANTS

MESH_NAME = "mesh"
FORMAT_VERSION = 1
FORMAT_ATTRIBUTE, NAMES_ATTRIBUTE = "fracpar_format", "fracpar_names"
CONVERSION_ATTRIBUTE = "fracpar_conversion"
DISCONTINUOUS = ("Discontinuous Lagrange", "DQ")
MOST_CHARACTERS = 1000  # of a stored warning


@dataclass(frozen=True)
class Header:
    """`warnings` are those that the original of a converted file gave; None for other files."""

    group: h5py.Group
    element: Element | None
    names: list[GroupName]
    joined: dict[int, list[str]]
    warnings: list[str] | None

    @property
    def is_periodic(self) -> bool:
        return self.element is not None and self.element.family in DISCONTINUOUS

    def degree_and_variant(self) -> tuple[int, str]:
        """Of the coordinates. The variant places their nodes."""
        element = self.element
        if element is None or element.family not in ("Lagrange", "Q", *DISCONTINUOUS):
            raise InputError(
                "the mesh is extruded, or its coordinates are not Lagrange elements, which is not "
                "supported."
            )
        variant = element.options.get("variant", "spectral")
        known = ["equispaced"] if self.is_periodic else list(FIAT_VARIANTS)
        if element.degree > 1 and element.cell not in ("interval", "triangle", "tetrahedron"):
            raise InputError("only lines, triangles and tetrahedra may be curved. Mesh with those.")
        if (element.degree != 1 or self.is_periodic) and variant not in known:
            raise InputError(
                f'coordinates of the variant "{variant}" are not supported. Save the mesh with '
                f"{' or '.join(map(json.dumps, known))} ones."
            )
        return element.degree, variant

    def coordinates(self) -> tuple[h5py.Group, h5py.Dataset]:
        """Firedrake's, with their layout; PETSc's own copy misses a later move of the vertices."""
        name = self.group[f"firedrake_meshes/{MESH_NAME}"].attrs["firedrake_coordinates"]
        layout = next(dm for dm in self.group["dms"].values() if f"vecs/{name}" in dm)
        return layout, layout[f"vecs/{name}/{name}"]


def read_header(file: h5py.File) -> Header:
    if (version := int(file.attrs.get(FORMAT_ATTRIBUTE, FORMAT_VERSION))) > FORMAT_VERSION:
        raise InputError(f"its format {version} is newer than this fracpar's. Upgrade fracpar.")
    key = f"firedrake_meshes/{MESH_NAME}"
    group = next((group for group in file.get("topologies", {}).values() if key in group), None)
    if group is None:
        raise InputError(
            "this is not a solution.h5 or a file of `fracpar convert`: it has no Firedrake mesh "
            f'"{MESH_NAME}".'
        )
    check_version(file)
    top = int(group["topology"].attrs["depth"])
    stored, conversion = (
        json.loads(file.attrs.get(name, "{}")) for name in (NAMES_ATTRIBUTE, CONVERSION_ATTRIBUTE)
    )
    names = [
        GroupName(dimension, int(tag), name)
        for kind, dimension in [("regions", top), ("boundaries", top - 1)]
        for name, tag in stored.get(kind, {}).items()
    ]
    joined = {
        int(tag): [_printable(name) for name in its_names]
        for tag, its_names in conversion.get("joined", {}).items()
    }
    warnings = [_printable(text) for text in conversion["warnings"]] if conversion else None
    element = simple_element(group[key].attrs[COORDINATE_ELEMENT])
    return Header(group, element, names, joined, warnings)


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text[:MOST_CHARACTERS]))
