"""The mesh that a refined one came from. Only that shows which shape its walls stand for."""

import weakref
from dataclasses import dataclass, replace

from firedrake import MeshGeometry

from fracpar.mesh.coordinates import coordinate_digest, has_digest


@dataclass(frozen=True)
class Origin:
    """`refinements` of `mesh` give the fine mesh again; None where it has layers too."""

    mesh: MeshGeometry
    refinements: int | None
    has_moved: bool = False  # the coordinates of either, since


# By identity: a mesh is a UFL object, with UFL's own equality and hash.
_origins: dict[int, tuple[Origin, bytes, bytes]] = {}


def origin_of(mesh: MeshGeometry) -> Origin | None:
    """Collective."""
    if id(mesh) not in _origins:
        return None
    origin, own, theirs = _origins[id(mesh)]
    is_unmoved = has_digest(mesh, own) and has_digest(origin.mesh, theirs)
    return origin if is_unmoved else replace(origin, has_moved=True)


def note_refinement(fine: MeshGeometry, coarse: MeshGeometry, times: int) -> None:
    """Collective."""
    origin = origin_of(coarse) or Origin(coarse, 0)
    total = None if origin.refinements is None else origin.refinements + times
    _note(fine, replace(origin, refinements=total))


def note_layers(layered: MeshGeometry, base: MeshGeometry) -> None:
    """Collective."""
    if (origin := origin_of(base)) is not None:
        _note(layered, replace(origin, refinements=None))


def _note(mesh: MeshGeometry, origin: Origin) -> None:
    _origins[id(mesh)] = origin, coordinate_digest(mesh), coordinate_digest(origin.mesh)
    weakref.finalize(mesh, _origins.pop, id(mesh), None)
