"""Make the tip of each cone a small face of its own, which is meshed as one fan of triangles.

The curvature has no bound at an apex. Left to itself, Gmsh refines there without end, or lays two
triangles around it that fall on each other.
"""

from collections.abc import Collection

import gmsh
import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.cad.arrays import Entity
from fracpar.mesh.cad.kernel.entities import centre, measure, parameters, poles, sides
from fracpar.mesh.cad.kernel.joining import Origins, fragment, own_numbers

TIP = 1 / 10  # of the cone's side
SMOOTH = 0.02  # the normals close to a smooth pole differ by less


def cut_tips(origins: Origins, largest: float, halvings: int) -> tuple[Origins, set[Entity]]:
    """Also gives the tips, their apexes and the curves that end there.

    Before the halvings, a tip is no longer than `largest`.
    """
    if not (apexes := _apexes()):
        return origins, set()
    shapes, rings = gmsh.model.occ, []
    for point, faces in apexes.items():
        apex = centre(point)
        length = min(measure(curve) for face in faces for curve in _curves_at(point, face))
        ball = (3, shapes.addSphere(*apex, min(TIP * length, largest) / 2**halvings))
        # Askew: with its pole or its seam on the cone's, the cut fails.
        shapes.rotate([ball], *apex, 1, 2, 3, 1)
        caps, _ = shapes.intersect(shapes.copy(faces), [ball])
        shapes.synchronize()
        rings += shapes.copy([c for cap in caps for c in sides(cap) if not _touches(c, apex)])
        if not caps:
            raise InputError(
                "the apex of a cone cannot be meshed. Blunt it in the CAD program, or mesh the "
                "part yourself and give the .msh file."
            )
        shapes.remove(caps, recursive=True)
    shapes.synchronize()
    origins = fragment(
        {e: origins[e] for e in own_numbers() if e in origins} | {r: [] for r in rings}
    )
    tips = [face for faces in _apexes().values() for face in faces]
    return origins, {each for tip in tips for each in _tip_entities(tip)}


def add_fans(tips: Collection[Entity]) -> None:
    """Join the edges around each tip to its apex. The curves must have their mesh."""
    for tip in sorted(each for each in tips if each[0] == 2):
        (apex,), _, _ = gmsh.model.mesh.getNodes(*sides(poles(tip)[0])[0])
        rim = [gmsh.model.mesh.getElementsByType(1, c[1])[1] for c in sides(tip) if c not in tips]
        edges = np.concatenate(rim).reshape(-1, 2)
        triangles = np.column_stack([edges, np.full(len(edges), apex)])
        gmsh.model.mesh.addElementsByType(tip[1], 2, [], triangles.ravel())


def _tip_entities(tip: Entity) -> list[Entity]:
    points = [sides(pole)[0] for pole in poles(tip)]
    return [tip, *poles(tip), *points, *(c for point in points for c in _curves_at(point, tip))]


def _apexes() -> dict[Entity, list[Entity]]:
    """For each apex, the faces that it is the apex of."""
    found: dict[Entity, list[Entity]] = {}
    for face in gmsh.model.getEntities(2):
        for pole in poles(face):
            if _is_sharp(pole, face):
                found.setdefault(sides(pole)[0], []).append(face)
    return found


def _is_sharp(pole: Entity, face: Entity) -> bool:
    along = parameters(pole, 9)
    at_pole = gmsh.model.reparametrizeOnSurface(*pole, along, face[1]).reshape(-1, 2)
    middle = np.mean(gmsh.model.getParametrizationBounds(*face), axis=0)
    normals = gmsh.model.getNormal(face[1], (at_pole + 1e-4 * (middle - at_pole)).ravel())
    return bool(np.ptp(normals.reshape(-1, 3), axis=0).max() > SMOOTH)


def _curves_at(point: Entity, face: Entity) -> list[Entity]:
    return [curve for curve in sides(face) if point in sides(curve)]


def _touches(curve: Entity, point: np.ndarray) -> bool:
    gaps = [np.linalg.norm(centre(end) - point) for end in sides(curve)]
    return bool(min(gaps) < max(gaps) / 2)
