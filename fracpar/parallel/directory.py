"""Rows of data that ranks share by 64-bit keys. Each key has a home rank; none holds all."""

import numpy as np
from mpi4py.MPI import Intracomm


def scramble(keys: np.ndarray) -> np.ndarray:
    """The SplitMix64 generator's output function: a bijection that looks random."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys ^= keys >> np.uint64(30)
    keys *= np.uint64(0xBF58476D1CE4E5B9)
    keys ^= keys >> np.uint64(27)
    keys *= np.uint64(0x94D049BB133111EB)
    keys ^= keys >> np.uint64(31)
    return keys


def point_keys(points: np.ndarray) -> np.ndarray:
    """Of [..., axis]: equal for equal coordinates."""
    keys = np.zeros(points.shape[:-1], dtype=np.uint64)
    for axis in np.moveaxis(points, -1, 0):
        keys = scramble(keys ^ (axis + 0.0).view(np.uint64))  # adding 0 turns -0 into 0
    return keys


def set_keys(keys: np.ndarray) -> np.ndarray:
    """Of the sets [..., member], in whatever order their members are."""
    return scramble(keys).sum(axis=-1, dtype=np.uint64)


class _Route:
    """Between this rank's keys and their homes."""

    def __init__(self, comm: Intracomm, keys: np.ndarray) -> None:
        homes = (scramble(keys) % np.uint64(comm.size)).astype(int)
        self._comm, self._order = comm, np.argsort(homes, kind="stable")
        self._sent = np.bincount(homes, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        self.keys = self.home(keys)

    def _exchange(self, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return rows
        return np.concatenate(self._comm.alltoall(np.split(rows, np.cumsum(counts)[:-1])))

    def home(self, rows: np.ndarray) -> np.ndarray:
        return self._exchange(rows[self._order], self._sent)

    def back(self, rows: np.ndarray) -> np.ndarray:
        returned = self._exchange(rows, self._received)
        answers = np.empty_like(returned)
        answers[self._order] = returned
        return answers


def look_up(
    comm: Intracomm, keys: np.ndarray, values: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The row of `values` for each wanted key, which some rank must have. Collective."""
    offered, asked = _Route(comm, keys), _Route(comm, wanted)
    order = np.argsort(offered.keys)
    places = np.searchsorted(offered.keys[order], asked.keys)
    is_known = (places < len(order)).all() and (offered.keys[order[places]] == asked.keys).all()
    if comm.allreduce(not is_known):
        raise KeyError("No rank has a key that is wanted.")
    return asked.back(offered.home(values)[order[places]])


def reduce_by_key(
    comm: Intracomm, keys: np.ndarray, values: np.ndarray, operation: np.ufunc
) -> np.ndarray:
    """For each of `keys`, the reduction of the rows that have it on any rank. Collective."""
    own, inverse, reduced = _reduced(
        keys.ravel(), values.reshape(-1, *values.shape[keys.ndim :]), operation
    )
    if comm.size > 1:
        route = _Route(comm, own)
        _, places, at_home = _reduced(route.keys, route.home(reduced), operation)
        reduced = route.back(at_home[places])
    return reduced[inverse].reshape(values.shape)


def _reduced(
    keys: np.ndarray, values: np.ndarray, operation: np.ufunc
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct keys, each key's place among them, and their rows."""
    distinct, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    if not len(keys):
        return distinct, inverse, values
    rows = operation.reduceat(values[np.argsort(inverse)], np.cumsum(counts) - counts, axis=0)
    return distinct, inverse, rows.astype(values.dtype)
