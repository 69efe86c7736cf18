"""The ranks that read one file together, each a slice of every array.

Without a communicator there is one reader and no MPI, as in a child process.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from fracpar.errors import InputError
from fracpar.files.seal import reporting_damage

if TYPE_CHECKING:  # importing mpi4py would start MPI
    from mpi4py.MPI import Intracomm

T = TypeVar("T")


class Readers:
    """Inside `together`, a rank may fail anywhere: the others hear of it at their next exchange."""

    def __init__(self, comm: Intracomm | None = None) -> None:
        self.comm = comm if comm is not None and comm.size > 1 else None
        self.rank, self.size = (comm.rank, comm.size) if comm is not None else (0, 1)
        self._all_know = False

    @contextmanager
    def together(self) -> Iterator[None]:
        """Put any rank's error down to the file, and raise the same on all."""
        try:
            with reporting_damage():
                yield
        except InputError as error:
            if self.comm is None or self._all_know:
                raise
            self.gather(InputError(str(error)))
        self.gather(None)

    def gather(self, value: T) -> list[T]:
        """Each rank's value. Every exchange starts with this, to meet a rank that has failed."""
        values = [value] if self.comm is None else self.comm.allgather(value)
        for each in values:
            if isinstance(each, InputError):
                self._all_know = True
                raise each
        return values

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum of the ranks' arrays, with the same bits on each."""
        self.gather(None)
        return values if self.comm is None else self.comm.allreduce(values)

    def bounds(self, count: int) -> np.ndarray:
        """Where each rank's slice of so many rows starts, and the last one ends."""
        return count * np.arange(self.size + 1) // self.size

    def share(self, count: int) -> slice:
        return slice(*self.bounds(count)[self.rank : self.rank + 2].tolist())


class Route:
    """Takes this rank's rows to the ranks named for them, and answers back. All is collective."""

    def __init__(self, readers: Readers, ranks: np.ndarray) -> None:
        self._readers = readers
        self._sent = self._received = np.bincount(ranks, minlength=readers.size)
        if readers.comm is not None:
            small = ranks.astype(np.min_scalar_type(readers.size))  # which NumPy sorts by radix
            self._order = np.argsort(small, kind="stable")
            readers.gather(None)
            self._received = np.array(readers.comm.alltoall(self._sent.tolist()))

    @property
    def senders(self) -> np.ndarray:
        """Of the rows that arrive here."""
        return np.repeat(np.arange(self._readers.size), self._received)

    def there(self, rows: np.ndarray) -> np.ndarray:
        if (comm := self._readers.comm) is None:
            return rows
        return self._exchange(comm, rows[self._order], self._sent, self._received)

    def back(self, rows: np.ndarray) -> np.ndarray:
        if (comm := self._readers.comm) is None:
            return rows
        returned = self._exchange(comm, rows, self._received, self._sent)
        answers = np.empty_like(returned)
        answers[self._order] = returned
        return answers

    def _exchange(
        self, comm: Intracomm, rows: np.ndarray, sent: np.ndarray, received: np.ndarray
    ) -> np.ndarray:
        leaving, width = np.ascontiguousarray(rows), prod(rows.shape[1:])
        arrived = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        self._readers.gather(None)
        comm.Alltoallv((leaving, sent * width), (arrived, received * width))
        return arrived


class Homes:
    """Links some `numbers` below `count` to the ranks whose slices have them. All is collective."""

    def __init__(self, readers: Readers, numbers: np.ndarray, count: int) -> None:
        self._readers, self._shape, share = readers, numbers.shape, readers.share(count)
        homes = np.searchsorted(readers.bounds(count)[1:], numbers.ravel(), side="right")
        self._route, self._length = Route(readers, homes), share.stop - share.start
        self.places = self.arriving(numbers.ravel()) - share.start  # in this rank's slice

    def fetch(self, rows: np.ndarray) -> np.ndarray:
        """The row of each number, from the `rows` of the slices."""
        return self._route.back(rows[self.places]).reshape(*self._shape, *rows.shape[1:])

    def tally(self) -> np.ndarray:
        """For each row of this rank's slice, how often the ranks have its number."""
        return np.bincount(self.places, minlength=self._length)

    def combine(self, values: np.ndarray, operation: np.ufunc, start: float) -> np.ndarray:
        """For each row of this rank's slice, the reduction of the values that have its number."""
        rows = np.full(self._length, start, dtype=values.dtype)
        operation.at(rows, self.places, self._route.there(values.ravel()))
        return rows

    def deliver(self, other: Homes, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `values` of the `other` numbers, to all who have those: where they do, and each."""
        values, positions = other.arriving(values), self.arriving(np.arange(prod(self._shape)))
        counts, order = self.tally(), np.argsort(self.places, kind="stable")
        first, copies = (each[other.places] for each in (np.cumsum(counts) - counts, counts))
        asked = order[
            np.arange(copies.sum()) + np.repeat(first - np.cumsum(copies) + copies, copies)
        ]
        route = Route(self._readers, self._route.senders[asked])
        return route.there(positions[asked]), route.there(np.repeat(values, copies))

    def arriving(self, values: np.ndarray) -> np.ndarray:
        """Of a value for each number, those whose home is here."""
        return self._route.there(values)
