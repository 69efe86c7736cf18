"""What only the parts of all ranks together show: one-sided surfaces, pieces and gaps."""

import numpy as np

from fracpar.errors import InputError
from fracpar.files.readers import Readers, Route
from fracpar.mesh.arrays import QUADRILATERAL
from fracpar.mesh.checks.conformity import find_gaps
from fracpar.mesh.formats.solution.part import StoredPart
from fracpar.mesh.graph import components
from fracpar.mesh.periodic.joining import IN_PIECES


def _joined(labels: np.ndarray, dimension: int, part: StoredPart, readers: Readers) -> np.ndarray:
    """From [point, copy], the components on each rank: those of the whole mesh, from 0."""
    counts, homes = readers.gather(int(labels.max(initial=-1)) + 1), part.homes[dimension]
    labels = labels + sum(counts[: readers.rank])
    theirs = np.column_stack([homes.fetch(homes.combine(each, np.maximum, 0)) for each in labels.T])
    own = np.unique(np.stack([labels, theirs], axis=2)[labels != theirs], axis=0)
    links = np.concatenate(readers.gather(own))
    return components(links[:, 0], links[:, 1], sum(counts))[labels]


def refuse_one_sided(part: StoredPart, readers: Readers) -> None:
    """If moving an edge across quadrilaterals can bring it back reversed."""
    if part.shape != QUADRILATERAL:
        return
    directed = 2 * part.cones[2].astype(np.int64) + (part.orientations[2] < 0)
    near, far = directed[:, :2].ravel(), directed[:, 2:].ravel() ^ 1
    own = components(np.r_[near, near ^ 1], np.r_[far, far ^ 1], 2 * len(part.cones[1]))
    strips = _joined(own.reshape(-1, 2), 1, part, readers)
    if (strips[:, 0] == strips[:, 1]).any():
        raise InputError(
            "the surface is one-sided, which Firedrake does not allow with quadrilaterals. "
            "Mesh it with triangles."
        )


def gap_warnings(part: StoredPart, is_exterior: np.ndarray, readers: Readers) -> list[str]:
    """About parts that are not joined. Rank 0 gets the cells at the boundary for this."""
    top, edges = part.shape.dimension, part.cones[1]
    cells = part.vertices[top][is_exterior[part.cones[top]].any(axis=1)]
    used = np.unique(cells)

    def on_root(rows: np.ndarray) -> np.ndarray:
        return Route(readers, np.zeros(len(rows), dtype=int)).there(rows)

    numbers, first = np.unique(on_root(part.numbers[0][used]), return_index=True)
    points = on_root(part.points[used])[first]
    outer, boundary = (
        np.searchsorted(numbers, on_root(part.numbers[0][rows]))
        for rows in (cells, part.vertices[top - 1][is_exterior])
    )
    found = find_gaps(points, outer, boundary) if len(outer) else []
    if found := [each for each in readers.gather(found)[0] if IN_PIECES not in each]:
        return found
    own = components(edges[:, 0], edges[:, 1], len(part.cones[0]))
    pieces = max(readers.gather(_joined(own[:, None], 0, part, readers).max(initial=0))) + 1
    cure = "If they should be joined, join them in the geometry, and mesh again."
    return [f"the mesh is in {pieces} {IN_PIECES}. {cure}"] if pieces > 1 else []
