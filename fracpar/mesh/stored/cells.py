"""Check the cells of a rank's part, and how they meet those of all ranks."""

import re
from dataclasses import replace

import numpy as np

from fracpar.errors import InputError
from fracpar.files.readers import Readers, Route
from fracpar.mesh.arrays import format_point
from fracpar.mesh.checks.curved import are_curved
from fracpar.mesh.checks.geometry import orient_cells, reduce_coordinates
from fracpar.mesh.formats.solution.part import StoredPart
from fracpar.parallel.directory import set_keys

BATCH = 2**17  # nodes that are checked at once
COUNT = re.compile(r"[;.] \d+ of \d+ (curved )?cells are")  # in a message, those of one batch


def simplified(part: StoredPart, is_periodic: bool, readers: Readers) -> StoredPart:
    """Without coordinates that are zero throughout, or nodes if all cells are in fact straight."""
    corners, points = part.shape.vertices, part.points
    own = np.array([points.min(axis=0), points.max(axis=0)]) if len(points) else points
    extremes = reduce_coordinates(np.concatenate(readers.gather(own)), part.shape.dimension)
    part = replace(part, points=np.ascontiguousarray(points[:, : extremes.shape[1]]))
    if part.nodes.shape[1] == corners or is_periodic:
        return part
    curved = (are_curved(part.points[each], part.shape.dimension) for each in _batches(part))
    if any(readers.gather(any(each.any() for each in curved))):
        return part
    return replace(part, nodes=part.nodes[:, :corners])


def _batches(part: StoredPart) -> list[np.ndarray]:
    return np.array_split(part.nodes, 1 + part.nodes.size // BATCH) if len(part.nodes) else []


def _signs(part: StoredPart) -> np.ndarray:
    """-1 for left-handed cells, and 1 for the others. Refuses flat and tangled ones."""
    signs, corners = [np.empty(0, dtype=np.int8)], part.shape.vertices
    for cells in _batches(part):
        try:
            oriented = orient_cells(part.shape, part.points, cells)
        except InputError as error:
            raise InputError(COUNT.sub("", str(error))) from None
        is_kept = (oriented[:, :corners] == cells[:, :corners]).all(axis=1)
        signs.append(np.where(is_kept, 1, -1).astype(np.int8))
    return np.concatenate(signs)


def exterior_facets(part: StoredPart) -> np.ndarray:
    """Which of the part's facets have one cell. Refuses invalid cells, branches and folds."""
    top = part.shape.dimension
    facets, homes = part.cones[top], part.homes[top - 1]

    def over_cells(values: np.ndarray | None) -> np.ndarray:
        own = np.bincount(facets.ravel(), values, minlength=len(part.cones[top - 1]))
        return homes.fetch(homes.combine(own.astype(np.int32), np.add, 0))

    def place(is_bad: np.ndarray) -> str:
        cell, side = np.argwhere(is_bad[facets])[0]
        on_facet = np.isin(part.vertices[top][cell], part.vertices[top - 1][facets[cell, side]])
        return format_point(part.points[part.nodes[cell, : len(on_facet)][on_facet]].mean(axis=0))

    signs, sharing = _signs(part), over_cells(None)
    if (sharing > 2).any():
        raise InputError(
            f"{sharing.max()} cells share the facet at {place(sharing == sharing.max())}. Cells "
            "must not overlap, and a curve or surface must not branch."
        )
    if part.points.shape[1] == top:
        # Cells on opposite sides of a facet go round it in opposite senses.
        senses = np.where(part.orientations[top] < 0, -1, 1) if top > 1 else np.array([-1, 1])
        if (is_folded := np.abs(over_cells((signs[:, None] * senses).ravel())) > 1).any():
            raise InputError(
                f"cells overlap at {place(is_folded)}: the mesh is tangled. Make it again."
            )
    return sharing == 1


def vertex_places(part: StoredPart, readers: Readers) -> np.ndarray:
    """[vertex, axis] in a periodic mesh: the first of each one's places, alike on all ranks."""
    _refuse_twins(part, readers)
    cells, homes = part.vertices[-1], part.homes[0]
    corners = part.points[part.nodes[:, : cells.shape[1]]]
    places, is_first = np.empty((len(part.cones[0]), corners.shape[2])), np.ones(cells.shape, bool)
    for axis, values in enumerate(np.moveaxis(corners, 2, 0)):
        least = np.full(len(places), np.inf)
        np.minimum.at(least, cells[is_first], values[is_first])
        places[:, axis] = homes.fetch(homes.combine(least, np.minimum, np.inf))
        is_first &= values == places[cells, axis]
    return places


def _refuse_twins(part: StoredPart, readers: Readers) -> None:
    """Cells are told apart by their vertices, so no two edges may have the same."""
    ends, numbers = part.numbers[0][part.cones[1]].astype(np.uint64), part.numbers[1]
    route = Route(readers, (ends.min(axis=1) % np.uint64(readers.size)).astype(int))
    edges = np.unique(route.there(numbers), return_index=True)[1]
    keys = route.there(set_keys(ends))[edges]
    if len(np.unique(keys)) < len(keys) or (ends[:, 0] == ends[:, 1]).any():
        raise InputError(
            "the mesh is too coarse to be read. Mesh with at least three cells between periodic "
            "sides."
        )
