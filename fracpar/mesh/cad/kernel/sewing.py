"""Sew the loose faces of an IGES file, and make solids of what they enclose."""

import gmsh
import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.cad.arrays import Entity
from fracpar.mesh.cad.kernel.entities import (
    bounding_box,
    extent,
    free_sides,
    mark,
    poles,
    sides,
)
from fracpar.mesh.cad.kernel.joining import Origins, fragment

GAP = 1e-5  # of the part's size: edges that are this close become one


def sew_faces() -> Origins:
    """Merge the edges that faces have in common, and the two sides of each seam."""
    faces, size = gmsh.model.getEntities(2), extent()
    curves = [curve for face in faces for curve in sides(face)]
    face_marks, curve_marks = ([mark(each) for each in group] for group in (faces, curves))
    polar = {face[1] for face in faces if poles(face)}
    gmsh.model.occ.healShapes(
        tolerance=GAP * size,
        fixDegenerated=False,
        fixSmallEdges=False,
        fixSmallFaces=False,
        sewFaces=True,
        makeSolids=False,
    )
    gmsh.model.occ.synchronize()
    sewn = gmsh.model.getEntities(2)
    if len(sewn) != len(faces):
        raise InputError("some faces are lost when they are sewn. Export the part as STEP.")
    origins = {
        _with_poles(face) if numbers[0] in polar else face: numbers
        for face, numbers in _renumbered(sewn, faces, face_marks).items()
    }
    return origins | _renumbered(free_sides(list(origins)), curves, curve_marks)


def _with_poles(face: Entity) -> Entity:
    """Sewing removes a face's poles, which Gmsh needs. Making a shell of it puts them back."""
    before = gmsh.model.getEntities(2)
    gmsh.model.occ.addSurfaceLoop([face[1]])
    gmsh.model.occ.synchronize()
    for repaired in set(gmsh.model.getEntities(2)).difference(before):
        gmsh.model.occ.remove([face], recursive=True)
        gmsh.model.occ.synchronize()
        return repaired
    return face


def _renumbered(now: list[Entity], before: list[Entity], marks: list[np.ndarray]) -> Origins:
    origins, known, is_taken = {}, np.array(marks), np.zeros(len(before), dtype=bool)
    for entity in now:
        nearest = np.where(is_taken, np.inf, np.linalg.norm(known - mark(entity), axis=1)).argmin()
        origins[entity], is_taken[nearest] = [before[nearest][1]], True
    return origins


def has_closed_faces() -> bool:
    """Whether some faces together have no free edge."""
    faces = gmsh.model.getEntities(2)
    while free := set(free_sides(faces)):
        faces = [face for face in faces if free.isdisjoint(sides(face))]
    return bool(faces)


def enclose_solids(origins: Origins) -> Origins:
    """Make solids of what the faces enclose, numbered in the order of their first faces.

    The faces cut a box around them into rooms. Each face that is crossed from the outside leads
    into the material or out of it, unless the file has it twice, for two solids that touch.
    """
    low, high = bounding_box()
    margin = (high - low).max()
    box = gmsh.model.occ.addBox(*(low - margin), *(high - low + 2 * margin))
    origins = fragment({(3, box): [], **{e: n for e, n in origins.items() if e[0] == 2}})
    walls = {room: sides(room) for room in gmsh.model.getEntities(3)}
    queue = [room for room in walls if any(wall not in origins for wall in walls[room])]
    is_material = dict.fromkeys(queue, False)
    for room in queue:
        for wall in walls[room]:
            for tag in gmsh.model.getAdjacencies(*wall)[0].tolist():
                if (3, tag) not in is_material:
                    is_material[3, tag] = is_material[room] != (len(origins[wall]) % 2 == 1)
                    queue.append((3, tag))
    gmsh.model.occ.remove([room for room in walls if not is_material[room]])
    box_sides = [face for face in gmsh.model.getEntities(2) if face not in origins]
    gmsh.model.occ.remove(box_sides, recursive=True)
    gmsh.model.occ.synchronize()
    solids = sorted(gmsh.model.getEntities(3), key=lambda s: sorted(origins[w] for w in walls[s]))
    return origins | {solid: [number] for number, solid in enumerate(solids, start=1)}
