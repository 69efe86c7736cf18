"""The parts of a stored DMPlex that its ranks had. A load on as many ranks follows them."""

import h5py
import numpy as np

from fracpar.files.checkpoints.arrays import are_distinct, expect, indices, own_indices
from fracpar.files.checkpoints.plex import StoredPlex
from fracpar.files.readers import Homes, Readers


def check_distribution(distribution: h5py.Group, plex: StoredPlex, readers: Readers) -> None:
    ranks = int(distribution.attrs["comm_size"])
    sizes = indices(distribution["chart_sizes"], slice(None), plex.size + 1)
    points, owners = distribution["global_point_numbers"], distribution["owners"]
    orders = [each["permutation"] for each in distribution["permutations"].values()]
    lengths = {len(each) for each in (points, owners, *orders)}
    expect(len(sizes) == ranks and lengths == {int(sizes.sum())}, "parts of the wrong size")
    if ranks != readers.size:  # it will not be followed, but damage is still reported
        for array, stop in [(points, plex.size), (owners, ranks)]:
            own_indices(array, readers, stop)
        for order in orders:
            own_indices(order, readers, int(sizes.max()))
        return
    first, size = int(sizes[: readers.rank].sum()), int(sizes[readers.rank])
    part = slice(first, first + size)
    for order in orders:
        expect(are_distinct(indices(order, part, size)), "invalid order")
    held = indices(points, part, plex.size)
    _check_whole_cells(held, plex, readers)
    homes, named = Homes(readers, held, plex.size), indices(owners, part, ranks)
    owner = homes.combine(np.where(named == readers.rank, named, -1), np.maximum, -1)
    agrees = (homes.fetch(owner) == named).all()
    expect(agrees and (owner >= 0).all(), "a point without one owner")


def _check_whole_cells(held: np.ndarray, plex: StoredPlex, readers: Readers) -> None:
    dimensions = plex.dimensions(held)
    expect(are_distinct(held), "a point that is listed twice")
    expect(np.count_nonzero(np.diff(dimensions)) < len(plex.cones), "points out of order")
    numbers = [held[dimensions == d] - start for d, start in enumerate(plex.starts)]
    for d in range(1, len(numbers)):
        cones = Homes(readers, numbers[d], plex.counts[d]).fetch(plex.cones[d])
        expect(np.isin(cones, numbers[d - 1]).all(), "a part of a cell")
