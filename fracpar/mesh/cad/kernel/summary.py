"""The kind, size and centre of each region and boundary part."""

import gmsh
import numpy as np

from fracpar.mesh.cad.arrays import Entity, Piece, Summary
from fracpar.mesh.cad.kernel.entities import centre, measure, parameters
from fracpar.mesh.cad.kernel.part import Part

FLAT_KINDS = ("point", "line", "plane", "solid")
GENERAL_KINDS = {1: "curve", 2: "surface"}


def summarise(part: Part, mesh_warnings: tuple[str, ...]) -> Summary:
    return Summary(
        dimension=part.dimension,
        extent=part.extent / part.scale,
        is_polytope=not part.curved,
        regions=_pieces(part, part.dimension, part.regions),
        boundaries=_pieces(part, part.dimension - 1, part.boundaries),
        warnings=part.warnings + mesh_warnings,
        strays=bool(mesh_warnings),
    )


def _pieces(part: Part, dimension: int, numbers: dict[int, int]) -> tuple[Piece, ...]:
    groups: dict[int, list[Entity]] = {}
    for tag, number in numbers.items():
        groups.setdefault(number, []).append((dimension, tag))
    pieces = []
    for number, entities in sorted(groups.items()):
        sizes = [measure(entity) for entity in entities]
        mean = np.average([centre(entity) for entity in entities], axis=0, weights=sizes)
        size, place = sum(sizes) / part.scale**dimension, mean[: part.axes] / part.scale
        pieces.append(Piece(number, _kind(part, entities[0]), size, tuple(place.tolist())))
    return tuple(pieces)


def _is_circle(entity: Entity) -> bool:
    """Files also store circles as ellipses and as splines."""
    if entity[0] != 1:
        return False
    curvatures = gmsh.model.getCurvature(*entity, parameters(entity, 17))
    return bool(np.ptp(curvatures) < 1e-6 * curvatures.max())


def _kind(part: Part, entity: Entity) -> str:
    if entity not in part.curved:
        return FLAT_KINDS[entity[0]]
    if part.axes == 2 and _is_circle(entity):
        return "circle"
    kind = gmsh.model.getType(*entity).lower().replace("bspline", "spline")
    return GENERAL_KINDS[entity[0]] if kind in ("unknown", "trimmedcurve") else kind
