"""Share out a mesh that rank 0 has, by recursive coordinate bisection."""

from collections.abc import Iterator

import numpy as np

from fracpar.mesh.arrays import CheckedMesh
from fracpar.mesh.dag.ordering import along_curve, stable_order
from fracpar.mesh.dag.parts import Part


def _bisected(centres: np.ndarray, members: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """`count` sets of equal size. `centres` is [axis, cell]."""
    if count == 1:
        yield np.sort(members)
        return
    places, fewer = centres[:, members], count // 2
    cut = len(members) * fewer // count
    # By the spread and not the extent, which a few large cells would decide.
    order = members[np.argpartition(places[places.std(axis=1).argmax()], cut)]
    yield from _bisected(centres, order[:cut], fewer)
    yield from _bisected(centres, order[cut:], count - fewer)


def split_mesh(mesh: CheckedMesh, cells: np.ndarray, count: int) -> list[Part]:
    """`cells` are the mesh's, in PETSc's order. Neighbours end up close in memory."""
    vertex_order = along_curve(mesh.points)
    names = np.empty(len(vertex_order), dtype=cells.dtype)
    names[vertex_order] = np.arange(len(names))
    points, cells = mesh.points[vertex_order], names[cells]
    cell_order = stable_order(np.minimum.reduce(cells.T))
    cells = np.take(cells, cell_order, axis=0)
    centres = np.array(
        [sum(axis[corner] for corner in cells.T) for axis in points.T[: 3 * (count > 1)]]
    )
    shares = list(_bisected(centres, np.arange(len(cells)), count))

    ranks, places = np.empty((2, len(cells)), dtype=cells.dtype)
    holders, used = np.zeros(len(points), dtype=int), []
    for rank, members in enumerate(shares):
        ranks[cell_order[members]], places[cell_order[members]] = rank, np.arange(len(members))
        is_used = np.zeros(len(points), dtype=bool)
        is_used[np.take(cells, members, axis=0)] = True
        used.append(np.flatnonzero(is_used))
        holders[used[-1]] += 1

    parts, local = [], np.full(len(points), -1, dtype=cells.dtype)
    facets = {tag: names[rows] for tag, rows in mesh.tagged_facets.items()}
    regions = {tag: (ranks[group], places[group]) for tag, group in mesh.tagged_cells.items()}
    for rank, (members, vertices) in enumerate(zip(shares, used, strict=True)):
        local[vertices] = np.arange(len(vertices))
        near = {tag: local[rows] for tag, rows in facets.items()}
        parts.append(
            Part(
                cells=local[np.take(cells, members, axis=0)],
                points=points[vertices],
                names=vertices,
                may_be_shared=holders[vertices] > 1,
                tagged_facets={tag: rows[(rows >= 0).all(axis=1)] for tag, rows in near.items()},
                tagged_cells={tag: at[owner == rank] for tag, (owner, at) in regions.items()},
            )
        )
        local[vertices] = -1
    return parts
