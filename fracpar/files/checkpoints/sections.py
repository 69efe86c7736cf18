"""Stored sections, which say where in a vector each point's values are, and their vectors."""

import re
from math import prod
from typing import NamedTuple

import h5py
import numpy as np

from fracpar.files.checkpoints.arrays import check_plain, expect, own_indices, subtree
from fracpar.files.checkpoints.plex import StoredPlex
from fracpar.files.readers import Homes, Readers

# Firedrake finds an element's section by its nodes in each dimension, and its components.
SPACE_NAME = re.compile(r"firedrake_dm_((?:\d+_)+)False_(\d+)")
MOST_COMPONENTS = 3  # of PETSc's coordinates, the only section that has a field


class Atlas(NamedTuple):
    """This rank's slice of a section, and the `total` of all its values."""

    points: np.ndarray
    sizes: np.ndarray
    offsets: np.ndarray
    total: int


def read_atlas(layout: h5py.Group, plex: StoredPlex, readers: Readers) -> Atlas:
    """Of one member of "dms". No point is listed twice, and each value has one point."""
    points = own_indices(layout["order"], readers, plex.size)
    sizes, offsets = _atlas(layout["section"], len(layout["order"]), readers)
    expect((Homes(readers, points, plex.size).tally() <= 1).all(), "a point that is listed twice")
    total, used = sum(readers.gather(int(sizes.sum()))), sizes > 0
    expect((offsets[used] < total).all(), "misplaced values")
    homes = Homes(readers, offsets[used], total)
    starts = homes.places.astype(np.int64) + readers.share(total).start
    ends = np.sort(starts + homes.arriving(sizes[used]))
    starts.sort()
    # The runs of values follow one another: on each rank, and from one rank to the next.
    limits = np.concatenate([[0], *readers.gather(np.r_[starts[:1], ends[-1:]]), [total]])
    is_joined = (starts[1:] == ends[:-1]).all() and (limits[::2] == limits[1::2]).all()
    expect(is_joined, "misplaced values")
    return Atlas(points, sizes, offsets, total)


def check_layout(
    layout: h5py.Group, name: str, plex: StoredPlex, readers: Readers
) -> list[h5py.Dataset]:
    """One member of "dms". Gives its vectors."""
    points, sizes, _, size = read_atlas(layout, plex, readers)
    section, count = layout["section"], len(layout["order"])
    if space := SPACE_NAME.fullmatch(name):
        nodes = np.array(space[1].split("_")[:-1], dtype=int)
        fits = (sizes == int(space[2]) * nodes[plex.dimensions(points)]).all()
        expect(fits and count == plex.size, "values that do not fit their element")
    expect(section.attrs["numFields"] in (0, 1), "too many fields")
    if section.attrs["numFields"]:
        field = section["field0"]
        expect(0 <= field.attrs["fieldComponents"] <= MOST_COMPONENTS, "too many components")
        expect((_atlas(field, count, readers)[0] <= sizes).all(), "a field outside its section")
    stored = list(subtree(layout["vecs"])) if "vecs" in layout else []
    blocks = [int(each.attrs.get("blockSize", 1)) for each in stored]
    expect(all(block > 0 and size % block == 0 for block in blocks), "blocks of the wrong size")
    return [_checked_vector(each, size) for each in stored if isinstance(each, h5py.Dataset)]


def _atlas(section: h5py.Group, count: int, readers: Readers) -> tuple[np.ndarray, np.ndarray]:
    expect(not section.attrs["hasConstraints"], "constrained values")
    sizes, offsets = section["atlasDof"], section["atlasOff"]
    expect(len(sizes) == len(offsets) == count, "a section of the wrong size")
    return own_indices(sizes, readers, 2**31), own_indices(offsets, readers)


def _checked_vector(vector: h5py.Dataset, size: int) -> h5py.Dataset:
    check_plain(vector)
    shape = vector.shape[1:] if "timestepping" in vector.attrs else vector.shape
    parts = 2 if vector.attrs.get("complex") else 1
    expect(prod(shape) == parts * size, "a vector of the wrong size")
    return vector
