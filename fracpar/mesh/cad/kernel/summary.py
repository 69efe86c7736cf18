"""The kind, size and centre of each region and boundary part."""

import gmsh
import numpy as np

from fracpar.mesh.cad.arrays import Entity, Piece, Summary
from fracpar.mesh.cad.kernel.entities import measure
from fracpar.mesh.cad.kernel.part import Part

FLAT_KINDS = ("point", "line", "plane", "solid")
GENERAL_KINDS = {1: "curve", 2: "surface"}


def summarise(part: Part) -> Summary:
    return Summary(
        dimension=part.dimension,
        extent=part.extent / part.scale,
        is_polytope=not part.curved,
        regions=_pieces(part, part.dimension, part.regions),
        boundaries=_pieces(part, part.dimension - 1, part.boundaries),
        warnings=part.warnings,
    )


def _pieces(part: Part, dimension: int, numbers: dict[int, int]) -> tuple[Piece, ...]:
    groups: dict[int, list[Entity]] = {}
    for tag, number in numbers.items():
        groups.setdefault(number, []).append((dimension, tag))
    pieces = []
    for number, entities in sorted(groups.items()):
        sizes = [measure(entity) for entity in entities]
        centre = np.average([_centre(entity) for entity in entities], axis=0, weights=sizes)
        size, place = sum(sizes) / part.scale**dimension, centre[: part.axes] / part.scale
        pieces.append(Piece(number, _kind(part, entities[0]), size, tuple(place.tolist())))
    return tuple(pieces)


def _centre(entity: Entity) -> np.ndarray:
    if entity[0] == 0:
        return gmsh.model.getValue(*entity, [])
    return np.array(gmsh.model.occ.getCenterOfMass(*entity))


def _kind(part: Part, entity: Entity) -> str:
    if entity not in part.curved:
        return FLAT_KINDS[entity[0]]
    kind = gmsh.model.getType(*entity).lower().replace("bspline", "spline")
    return GENERAL_KINDS[entity[0]] if kind in ("unknown", "trimmedcurve") else kind
