"""Join the shapes of a file where they touch, and remember the numbers that they had."""

import gmsh

from fracpar.mesh.cad.arrays import Entity
from fracpar.mesh.cad.kernel.entities import bounding_box, free_sides, measure, sides

# For each entity, the numbers of the file's entities that it is a piece of, the smallest first.
Origins = dict[Entity, list[int]]


def join(dimension: int) -> Origins:
    """Split the regions where they meet, so that neighbours share their sides."""
    regions = gmsh.model.getEntities(dimension)
    shapes = regions + gmsh.model.getEntities(dimension - 1)
    origins = {shape: [shape[1]] for shape in shapes}
    if len(regions) == 1:
        return origins
    return _fragment(dict(sorted(origins.items(), key=lambda item: _rank(item[0]))))


def _rank(entity: Entity) -> tuple[int, float]:
    return -entity[0], float(f"{measure(entity):.9g}")


def _fragment(origins: Origins) -> Origins:
    _, pieces = gmsh.model.occ.fragment(list(origins), [])
    gmsh.model.occ.synchronize()
    joined: Origins = {}
    for numbers, its_pieces in zip(origins.values(), pieces, strict=True):
        for piece in its_pieces:
            joined.setdefault(piece, []).extend(numbers)
    return joined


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
    origins = _fragment({(3, box): [], **{e: n for e, n in origins.items() if e[0] == 2}})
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
