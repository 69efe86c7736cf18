"""All the checks of a file from which one mesh and its functions are to be loaded."""

from pathlib import Path

import h5py
from h5py import h5a, h5o, h5s, h5t

from fracpar.errors import InputError
from fracpar.files.checkpoints.arrays import (
    expect,
    is_number_type,
    own_indices,
    read_through,
    subtree,
)
from fracpar.files.checkpoints.attributes import (
    COORDINATE_ELEMENT,
    TOPOLOGY_NAMES,
    check_harmless,
    name_table,
    plain_name,
    rebuilt,
)
from fracpar.files.checkpoints.distribution import check_distribution
from fracpar.files.checkpoints.elements import simple_element
from fracpar.files.checkpoints.plex import StoredPlex, check_labels, read_plex
from fracpar.files.checkpoints.sections import SPACE_NAME, check_layout
from fracpar.files.hdf5 import members, open_unchecked
from fracpar.files.readers import Readers

VERSION = "dmplex_storage_version"


def vet(path: Path, mesh_name: str, readers: Readers, read_vectors: bool = False) -> None:
    """For a load on as many ranks as there are `readers`. Raises InputError on all of them.

    With `read_vectors`, HDF5 meets here all that a load will ask of it.
    """
    with readers.together(), open_unchecked(path) as file:
        if readers.rank == 0:
            _check_attributes(file)  # and links
        readers.gather(None)
        check_version(file)
        name = name_table(file["topologies"].attrs[TOPOLOGY_NAMES])[mesh_name]
        vectors = _check_topology(file["topologies"][name], mesh_name, readers)
        for vector in vectors if read_vectors else []:
            read_through(vector)


def _check_topology(group: h5py.Group, mesh_name: str, readers: Readers) -> list[h5py.Dataset]:
    """Gives its vectors."""
    expect("firedrake_extruded" not in group, "an extruded mesh")
    plex = read_plex(group["topology"], readers)
    _check_mesh(group["firedrake_meshes"][mesh_name], plex, readers)
    if "labels" in group:
        check_labels(group["labels"], plex, readers)
    if "distributions" in group:
        (distribution,) = group["distributions"].values()
        check_distribution(distribution, plex, readers)
    layouts = group["dms"]
    names = {each for each in layouts if SPACE_NAME.fullmatch(each)}
    names.add(plain_name(group.attrs["coordinateDMName"].decode()))
    plain_name(group.attrs["coordinatesName"].decode())
    return [
        vector
        for each in sorted(names)
        for vector in check_layout(layouts[each], each, plex, readers)
    ]


def check_version(file: h5py.File) -> None:
    if not bytes(file.attrs[VERSION]).startswith(b"3."):
        raise InputError("another version of Firedrake wrote this. Save it again with this one.")


def _check_attributes(file: h5py.File) -> None:
    """All of them, in case a later Firedrake or PETSc reads more of them, or in another way."""
    for path, member in members(file):
        for index in range(h5o.get_info(member).num_attrs):  # PETSc's call, which can loop
            attribute = h5a.open(member, index=index)
            key = attribute.name.decode()
            if key.startswith("firedrake"):
                check_harmless(key, h5py.HLObject(member).attrs[key])
            elif key == VERSION or path.startswith("/topologies"):
                expect(_is_single(attribute), "an attribute of the wrong size or type")


def _is_single(attribute: h5a.AttrID) -> bool:
    """PETSc reads a whole attribute into the room for one value."""
    kind = attribute.get_type()
    is_text = isinstance(kind, h5t.TypeStringID)
    is_scalar = attribute.get_space().get_simple_extent_type() == h5s.SCALAR
    return is_scalar and (is_text or is_number_type(kind))


def _check_mesh(mesh: h5py.Group, plex: StoredPlex, readers: Readers) -> None:
    """Firedrake would look for the nodes of another cell's element beyond this cell's."""
    texts = [rebuilt(COORDINATE_ELEMENT, mesh.attrs[COORDINATE_ELEMENT])]
    key = "firedrake_ufl_element_repr"
    texts += [each.attrs[key] for each in subtree(mesh) if key in each.attrs]
    for element in filter(None, map(simple_element, texts)):
        expect(element.cell == plex.cell, "an element for cells of another shape")
    if "firedrake_immersed" in mesh:
        flips = mesh["firedrake_immersed/firedrake_immersed_cell_orientations_iset"]
        own_indices(flips, readers, 2)
        expect(len(flips) == plex.counts[-1], "orientations of other cells")
