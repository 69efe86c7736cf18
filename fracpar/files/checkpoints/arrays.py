"""The arrays that PETSc stores."""

from collections.abc import Iterator
from math import prod

import h5py
import numpy as np
from h5py import h5d, h5t

from fracpar.files.hdf5 import check_storage
from fracpar.files.readers import Readers

# HDF5 converts from any layout of bits that a file describes, even an impossible one.
NUMBER_TYPES = [
    h5t.py_create(np.dtype(order + kind))
    for order in "<>"
    for kind in ("i4", "f8", "u1", "i8", "f4", "i1", "u4")
]
BLOCK = 2**20  # numbers that are read at a time


def expect(condition: bool | np.bool_, damage: str) -> None:
    if not condition:
        raise ValueError(damage)


def is_number_type(stored: h5t.TypeID) -> bool:
    return any(stored.equal(known) for known in NUMBER_TYPES)


def check_plain(dataset: h5py.Dataset) -> None:
    check_storage(dataset.id, dataset.name)
    expect(is_number_type(dataset.id.get_type()), "numbers of an unknown type")
    is_recoded = "compressed" in dataset.attrs or "MATLAB_class" in dataset.attrs
    expect(not is_recoded and 1 <= dataset.ndim <= 4, "an array of an unknown layout")
    storage = dataset.id.get_create_plist()
    if storage.get_layout() == h5d.CHUNKED and not storage.get_nfilters():
        chunk = prod(storage.get_chunk()) * dataset.dtype.itemsize  # HDF5 reads past a short one
        expect(dataset.id.get_storage_size() % chunk == 0, "a chunk of the wrong size")


def indices(dataset: h5py.Dataset, part: slice, stop: int = 2**62, start: int = 0) -> np.ndarray:
    """A part of an index set, with all of its entries in this range."""
    check_plain(dataset)
    expect(dataset.dtype.kind == "i" and dataset.shape[1:] == (1,), "indices of an unknown layout")
    values = dataset[part].ravel().astype(np.promote_types(dataset.dtype, "=i4"), copy=False)
    is_inside = not len(values) or start <= int(values.min()) <= int(values.max()) < stop
    expect(is_inside, f"an entry of {dataset.name.rpartition('/')[2]} that is out of range")
    return values


def own_indices(dataset: h5py.Dataset, readers: Readers, stop: int = 2**62) -> np.ndarray:
    """This rank's slice of them."""
    return indices(dataset, readers.share(len(dataset)), stop)


def read_through(dataset: h5py.Dataset) -> None:
    """Let HDF5 meet all of an array, a block at a time."""
    check_plain(dataset)
    rows = max(BLOCK // max(prod(dataset.shape[1:]), 1), 1)
    for first in range(0, len(dataset), rows):
        dataset[first : first + rows]


def are_distinct(values: np.ndarray) -> bool:
    ordered = np.sort(values)
    return bool((ordered[1:] != ordered[:-1]).all())


def subtree(member: h5py.HLObject) -> Iterator[h5py.HLObject]:
    """It and all below it, in a file whose links have been checked."""
    yield member
    if isinstance(member, h5py.Group):
        for name in member:
            yield from subtree(member[name])
