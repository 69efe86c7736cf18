"""Join the shapes of a file where they touch, and remember the numbers that they had."""

from functools import cache

import gmsh
import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.cad.arrays import Entity
from fracpar.mesh.cad.kernel.entities import mark, measure

# For each entity, the numbers of the file's entities that it is a piece of, the smallest first.
Origins = dict[Entity, list[int]]

SAME_SIZE = 0.03  # relative; OpenCASCADE's integrals over splines are rough


def own_numbers() -> Origins:
    """Each region and each of their sides, as a piece of itself."""
    dimension = gmsh.model.getDimension()
    shapes = gmsh.model.getEntities(dimension) + gmsh.model.getEntities(dimension - 1)
    return {shape: [shape[1]] for shape in shapes}


def join(origins: Origins) -> Origins:
    """Split the regions where they meet, so that neighbours share their sides."""
    if len(gmsh.model.getEntities(gmsh.model.getDimension())) == 1:
        return origins
    # Rounded, so that equal shapes keep the order of their numbers.
    ranked = sorted(origins, key=lambda shape: (-shape[0], float(f"{measure(shape):.9g}")))
    return fragment({shape: origins[shape] for shape in ranked})


def fragment(origins: Origins) -> Origins:
    """Cut these shapes by each other. Those with no number only cut."""
    sizes = {shape: measure(shape) for shape, numbers in origins.items() if numbers and shape[0]}
    marks = {shape: mark(shape) for shape in origins}
    _, pieces = gmsh.model.occ.fragment(list(origins), [])
    gmsh.model.occ.synchronize()

    @cache
    def marks_now(dimension: int) -> tuple[list[Entity], np.ndarray]:
        entities = gmsh.model.getEntities(dimension)
        return entities, np.array([mark(entity) for entity in entities])

    joined: Origins = {}
    for (shape, numbers), its_pieces in zip(origins.items(), pieces, strict=True):
        if its_pieces in ([], [shape]):
            # Gmsh 4.15 may give an unchanged side a new tag, and report the old one or none.
            entities, new_marks = marks_now(shape[0])
            offsets = np.linalg.norm(new_marks - marks[shape], axis=1)
            is_found = offsets.min() <= SAME_SIZE * marks[shape][-1]
            its_pieces = [entities[offsets.argmin()]] if is_found else []
        # OpenCASCADE drops what it cannot cut, without an error.
        if sizes.get(shape) and abs(sum(map(measure, its_pieces)) / sizes[shape] - 1) > SAME_SIZE:
            raise InputError(
                f"{('curve', 'face', 'solid')[shape[0] - 1]} {numbers[0]} cannot be joined to its "
                "neighbours. Repair or unite the shapes in a CAD program, and export them as STEP."
            )
        for piece in dict.fromkeys(its_pieces):
            joined.setdefault(piece, []).extend(numbers)
    return joined
