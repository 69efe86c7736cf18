"""A stored mesh's coordinates, in slices like those of its cones."""

from math import comb

import numpy as np

from fracpar.files.checkpoints.arrays import check_plain, expect
from fracpar.files.checkpoints.plex import StoredPlex
from fracpar.files.checkpoints.sections import read_atlas
from fracpar.files.readers import Homes, Readers
from fracpar.mesh.formats.solution.header import Header
from fracpar.mesh.formats.solution.nodes import values_inside

LARGEST = 1e100  # volumes would overflow


def read_coordinates(header: Header, plex: StoredPlex, readers: Readers) -> list[np.ndarray]:
    """For each dimension [point, node, axis]: the nodes inside the points of this rank's slice."""
    insides = _nodes_inside(header, plex)
    layout, vector = header.coordinates()
    check_plain(vector)
    rows = sum(count * inside for count, inside in zip(plex.counts, insides, strict=True))
    atlas, width = read_atlas(layout, plex, readers), vector.size // rows
    expect(vector.size == atlas.total == rows * width, "misplaced coordinates")
    expect(vector.shape in [(rows, width), (rows * width,)], "coordinates of an unknown layout")
    expect(1 <= width <= 3, "more than three coordinates")
    own, step = readers.share(rows), len(vector) // rows
    values = vector[own.start * step : own.stop * step].astype(float).reshape(-1, width)
    expect((np.abs(values) < LARGEST).all(), "coordinates that are not finite")
    dimensions = plex.dimensions(atlas.points)
    # With the right total, this also shows that no point with nodes is left out.
    expect((atlas.sizes == width * np.array(insides)[dimensions]).all(), "misplaced coordinates")
    nodes = []
    for dimension, inside in enumerate(insides):
        listed = (dimensions == dimension) & (inside > 0)
        numbers = atlas.points[listed] - plex.starts[dimension]
        homes = Homes(readers, numbers, plex.counts[dimension])
        first = homes.combine(atlas.offsets[listed] // width, np.maximum, 0)
        nodes.append(Homes(readers, first[:, None] + np.arange(inside), rows).fetch(values))
    return nodes


def _nodes_inside(header: Header, plex: StoredPlex) -> list[int]:
    degree, top = header.degree_and_variant()[0], len(plex.counts) - 1
    is_simplex = plex.cones[top].shape[1] == top + 1
    expect(degree == 1 or (degree > 1 and is_simplex), "an element for cells of another shape")
    if header.is_periodic:
        return [0] * top + [comb(degree + top, top) if is_simplex else 2**top]
    return [values_inside(dimension, degree) for dimension in range(top + 1)]


def cell_centres(plex: StoredPlex, nodes: list[np.ndarray], readers: Readers) -> np.ndarray:
    """[cell, axis] in this rank's slice: the mean of its vertices, or if periodic its nodes."""
    if not nodes[0].shape[1]:
        return nodes[-1].mean(axis=1)
    centres = nodes[0][:, 0]
    for cones, count in zip(plex.cones[1:], plex.counts, strict=False):
        total = np.zeros((len(cones), centres.shape[1]))
        for side in cones.T:
            total += Homes(readers, side, count).fetch(centres)
        centres = total / cones.shape[1]
    return centres
