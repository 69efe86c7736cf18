"""What passes between fracpar and the process that runs Gmsh."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fracpar.mesh.arrays import RawMesh
from fracpar.mesh.cad.units import Unit

DEFAULT_ORDER = 4

Entity = tuple[int, int]  # Gmsh's name for a point, curve, face or solid: dimension and tag


@dataclass(frozen=True)
class CadFile:
    """A CAD file as it was read. Later meshes come from these bytes, whatever happens on disk."""

    format: str  # "step", "iges" or "brep"
    contents: bytes = field(repr=False)
    unit: Unit | None
    solids: int = 0  # how many it is known to hold, at least


class Piece(NamedTuple):
    """A region or a boundary part, for the user to recognise."""

    number: int
    kind: str
    size: float
    centre: tuple[float, ...]


@dataclass(frozen=True)
class Summary:
    """What is in a CAD file, in its own unit."""

    dimension: int
    extent: float
    is_polytope: bool
    regions: tuple[Piece, ...]
    boundaries: tuple[Piece, ...]
    warnings: tuple[str, ...]
    strays: bool  # somewhere the mesh leaves the part, whatever its order


class Elements(NamedTuple):
    """Simplices of one dimension, each with its vertices in rising order."""

    vertices: np.ndarray
    tags: np.ndarray


@dataclass(frozen=True)
class StraightMesh:
    """Gmsh's mesh of a part, in the coordinates in which Gmsh holds that part.

    `elements[d]` covers the entities of dimension d, and has their tags in the joined part.
    `bends[edge]` moves the middle of an edge of its `Skeleton`, when the mesh is curved.
    `straightened` lists the edges that stay straight, and off the geometry.
    """

    points: np.ndarray
    elements: list[Elements]
    bends: np.ndarray | None = None
    straightened: np.ndarray | None = None
    warnings: tuple[str, ...] = ()


class Request(NamedTuple):
    """Asks for a mesh of this order: on the cells of `straight`, or else on new ones."""

    file: CadFile
    cell_size: float | None
    halvings: int
    order: int
    straight: StraightMesh | None


class Answer(NamedTuple):
    """`raw` is the curved mesh in the file's unit, with the user's numbers as its tags."""

    summary: Summary
    straight: StraightMesh
    raw: RawMesh
