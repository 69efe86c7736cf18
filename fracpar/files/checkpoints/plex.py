"""A stored DMPlex, in PETSc's format 3: its cones and its labels, read in slices."""

from dataclasses import dataclass

import h5py
import numpy as np

from fracpar.files.checkpoints.arrays import expect, indices, own_indices
from fracpar.files.readers import Homes, Readers

CELLS = {  # by the number of sides in each dimension
    (0, 2): "interval",
    (0, 2, 3): "triangle",
    (0, 2, 4): "quadrilateral",
    (0, 2, 3, 4): "tetrahedron",
    (0, 2, 4, 6): "hexahedron",
}
POLYTOPE_TYPES = {(0, 0): 0, (1, 2): 1, (2, 3): 3, (2, 4): 4, (3, 4): 6, (3, 6): 7}  # PETSc's
BATCH = 2**16  # cells at a time, to keep the memory near that of the cones


@dataclass(frozen=True)
class StoredPlex:
    """For each dimension, this rank's slice of the `cones` and `orientations` [point, side].

    A side is numbered within its own dimension. `counts` are those of all the points of each
    dimension, and `starts` the numbers of the first ones.
    """

    cones: list[np.ndarray]
    orientations: list[np.ndarray]
    counts: list[int]
    starts: list[int]
    cell: str

    @property
    def size(self) -> int:
        return sum(self.counts)

    def dimensions(self, points: np.ndarray) -> np.ndarray:
        order = np.argsort(self.starts).astype(np.int8)
        return order[np.searchsorted(np.sort(self.starts), points, side="right") - 1]


def read_plex(topology: h5py.Group, readers: Readers) -> StoredPlex:
    top = int(topology.attrs["depth"])
    expect(1 <= top <= 3 and topology.attrs["cell_dim"] == top, "an invalid dimension")
    order = indices(topology["permutation"], slice(top + 2)).tolist()
    expect(sorted(order) == list(range(top + 1)) and order[0] == top, "invalid order of dimensions")
    strata = [topology[f"strata/{dimension}"] for dimension in range(top + 1)]
    counts = [len(each["cone_sizes"]) for each in strata]
    expect(min(counts) > 0, "no cells")
    sides = tuple(int(indices(each["cone_sizes"], slice(1))[0]) for each in strata)
    expect(sides in CELLS, "cells of an unknown shape")
    expect(len(set(readers.gather((*counts, *sides)))) == 1, "it has changed while it was read")
    cones, orientations = [], []
    for dimension, (stratum, width) in enumerate(zip(strata, sides, strict=True)):
        expect((own_indices(stratum["cone_sizes"], readers) == width).all(), "several shapes")
        lengths = {len(stratum[name]) for name in ("cones", "orientations")}
        expect(lengths == {counts[dimension] * width}, "cones of the wrong size")
        own, below = readers.share(counts[dimension]), counts[dimension - 1]
        part, shape = slice(own.start * width, own.stop * width), (own.stop - own.start, width)
        turns = sides[2] if dimension == 3 else 1
        cones.append(indices(stratum["cones"], part, below).reshape(shape))
        turned = indices(stratum["orientations"], part, turns, -turns)
        orientations.append(turned.astype(np.int8).reshape(shape))
        if dimension:
            expect(Homes(readers, cones[-1], below).tally().all(), "sides that belong to no cell")
    starts = [sum(counts[e] for e in order[: order.index(d)]) for d in range(top + 1)]
    plex = StoredPlex(cones, orientations, counts, starts, CELLS[sides])
    for dimension in range(1, top + 1) if top > 1 else []:  # a ring may have just one cell
        for first in range(0, counts[dimension] // readers.size + 1, BATCH):
            _check_sides_meet(cones[dimension][first : first + BATCH], dimension, plex, readers)
    return plex


def _check_sides_meet(
    cones: np.ndarray, dimension: int, plex: StoredPlex, readers: Readers
) -> None:
    """Firedrake has room for a closure of the right size only."""
    for depth, below in enumerate(reversed(range(dimension)), start=1):
        # Each side is listed once, each ridge twice and each vertex of a solid three times.
        parts = np.sort(cones, axis=1)
        distinct = parts[:, ::depth]
        is_repeated = (parts[:, depth - 1 :: depth] == distinct).all()
        expect(
            is_repeated and (distinct[:, 1:] != distinct[:, :-1]).all(), "sides that do not meet"
        )
        if below:
            fetched = Homes(readers, distinct, plex.counts[below]).fetch(plex.cones[below])
            cones = fetched.reshape(len(cones), fetched.shape[1] * fetched.shape[2])


def check_labels(labels: h5py.Group, plex: StoredPlex, readers: Readers) -> None:
    """PETSc takes two of them for the shapes and the dimensions of the points."""
    types = [POLYTOPE_TYPES[d, cones.shape[1]] for d, cones in enumerate(plex.cones)]
    by_dimension = {"celltype": np.array(types), "depth": np.arange(len(types))}
    for name in labels:
        label, listed = labels[name], [np.empty(0, dtype=np.int64)]
        for value in label:
            expect(str(int(value)) == value and abs(int(value)) < 2**63, "an invalid tag")
            points = own_indices(label[value]["indices"], readers, plex.size)
            if name in by_dimension:
                fits = by_dimension[name][plex.dimensions(points)] == int(value)
                expect(fits.all(), "cells of the wrong shape")
                listed.append(points)
        if name in by_dimension:
            shapes = Homes(readers, np.concatenate(listed), plex.size).tally()
            expect((shapes == 1).all(), "cells without one shape")
