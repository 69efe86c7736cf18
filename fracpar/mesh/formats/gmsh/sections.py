"""Find the sections of a Gmsh file, and have each read as its format says."""

import codecs
import re
from collections.abc import Callable, Iterator

import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.arrays import GroupName
from fracpar.mesh.formats.gmsh import format2, format4
from fracpar.mesh.formats.gmsh.contents import ANY_DIMENSION, Contents, ViewSection
from fracpar.mesh.formats.gmsh.numbers import BinaryNumbers, Kind, Numbers, TextNumbers
from fracpar.mesh.formats.gmsh.periodic import AFFINE_MARK, read_links
from fracpar.mesh.parsing.failures import damaged, unsupported
from fracpar.mesh.parsing.free_format import decoded

SECTION_MARK = re.compile(rb"^[ \t]*\$", re.MULTILINE)
SECTION_NAME = re.compile(rb"((?!End|END)\w[^\r\n]{0,200})\r?\n")
FORMAT_LINE = re.compile(rb"\s*(\d{1,3}(?:\.\d{0,20})?)[ \t]+([01])[ \t]+(\d{1,2})[ \t]*\r?\n")
NAME_LINE = re.compile(r'(?:([0-3]|-1)\s+)?(-?\d{1,18})\s+(?:"(.*)"[^"]*|([^"\d\s-][^"]*))')

Parser = Callable[[Numbers, Contents], None]
PARSERS: dict[int, dict[str, Parser]] = {
    1: {
        "NOD": format2.read_nodes,
        "NOE": format2.read_nodes,
        "ELM": format2.read_elements,
        "Periodic": read_links,
    },
    2: {
        "Entities": format2.read_entities,
        "Nodes": format2.read_nodes,
        "ParametricNodes": format2.read_parametric_nodes,
        "Elements": format2.read_elements,
        "Periodic": read_links,
    },
    4: {
        "Entities": format4.read_entities,
        "PartitionedEntities": format4.read_partitioned_entities,
        "Nodes": format4.read_nodes,
        "Elements": format4.read_elements,
        "Periodic": read_links,
    },
}
VIEWS = ("NodeData", "ElementData", "ElementNodeData", "InterpolationScheme")
ALWAYS_TEXT = ("Entities", "Periodic")  # before format 4


def read_sections(data: bytes) -> Contents:
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return _read(data)
    except InputError as error:
        if not re.match(rb"\$MeshFormat\s+4(\.0)? 1 8", data):
            raise
        try:  # format 4.0 counts in C's long, which has 4 bytes on Windows, and does not say so
            return _read(data, size_bytes=4)
        except InputError:
            raise error from None


def _read(data: bytes, size_bytes: int | None = None) -> Contents:
    contents = Contents()
    types: dict[Kind, np.dtype] = {}
    for name, body in _sections(data):
        contents.sections.add(name)
        if name in ("NOD", "NOE") and not contents.version:
            contents.version = 1
        if name == "MeshFormat":
            contents.version, types = _format(bytes(body), size_bytes)
        elif name == "PhysicalNames":
            contents.names += _names(bytes(body))
        elif name in VIEWS:
            contents.views.append(ViewSection(name, body, types))
        elif not contents.version and name in PARSERS[4]:
            raise InputError("there is no $MeshFormat. Save the mesh in Gmsh's format 4.1 or 2.2.")
        elif parser := PARSERS.get(int(contents.version), {}).get(name):
            numbers: Numbers
            if types and (contents.version >= 4 or name not in ALWAYS_TEXT):
                numbers = BinaryNumbers(name, body, types)
            else:
                numbers = TextNumbers(name, bytes(body).replace(*AFFINE_MARK))
            parser(numbers, contents)
            if not numbers.is_spent():
                raise damaged(f"${name} holds more than it announces")
    return contents


def _sections(data: bytes) -> Iterator[tuple[str, memoryview]]:
    """Like Gmsh, it passes over any text between them."""
    position = 0
    while mark := SECTION_MARK.search(data, position):
        start = SECTION_NAME.match(data, mark.end())
        if not start:
            raise damaged(f"no section starts at byte {mark.end() - 1}")
        name = start[1].rstrip()
        end = re.compile(rb"\$E(?:nd|ND)" + re.escape(name)).search(data, start.end())
        if not end:
            raise damaged(f"${decoded(name)} has no end")
        yield decoded(name), memoryview(data)[start.end() : end.start()]
        position = end.end()


def _format(text: bytes, size_bytes: int | None) -> tuple[float, dict[Kind, np.dtype]]:
    """The version, and the types of the numbers if they are binary."""
    line = FORMAT_LINE.match(text)
    if not line:
        raise damaged("$MeshFormat is not readable")
    version = float(line[1])
    if not (2 <= version <= 2.2 or version in (4, 4.1)):
        raise unsupported(f"Gmsh's format {version:g}", "Save the mesh in format 4.1 or 2.2.")
    if line[2] == b"0":
        return version, {}
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(text[line.end() :].removesuffix(b"\n"))
    if order is None:
        raise damaged("it is binary, and seems to have been copied as text")
    if int(line[3]) not in (4, 8):
        raise damaged("$MeshFormat is not readable")
    codes: dict[Kind, str] = {"int": "i4", "size": f"i{size_bytes or int(line[3])}", "real": "f8"}
    return version, {kind: np.dtype(order + code) for kind, code in codes.items()}


def _names(text: bytes) -> list[GroupName]:
    count, *lines = decoded(text).strip().split("\n")
    matches = [NAME_LINE.fullmatch(line.strip()) for line in lines if line.strip()]
    if count.strip() != str(len(matches)) or not all(matches):
        raise damaged("$PhysicalNames is not readable")
    return [
        GroupName(int(match[1] or ANY_DIMENSION), int(match[2]), match[3] or match[4] or "")
        for match in matches
        if match
    ]
