"""White noise as a sum of Haar wavelets, in levels from the whole mesh down to within a cell.

The mesh's bounding box is halved again and again, and a cell belongs where its centre lies. A
box's wavelet is constant on the cells of each half, with zero mean. All of this depends on the
geometry alone, and not on the ranks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from mpi4py.MPI import Intracomm

from fracpar.mesh.coordinates import cell_coordinates
from fracpar.parallel.directory import point_keys, reduce_by_key, scramble, set_keys
from fracpar.parallel.reductions import global_any, global_sum
from fracpar.stochastic.colouring import all_different, untouching
from fracpar.stochastic.noise import WhiteNoise

HALVINGS, HASHED = 47, 16  # bits of a cell's path: past the first, a hash parts the cells
DEPTH = HALVINGS + HASHED
ENOUGH_COLOURS = 16  # to keep neighbours apart


class Level(Protocol):
    """Some vectors of the noise's normals. Those of all levels together make white noise."""

    @property
    def count(self) -> int: ...

    @property
    def keys(self) -> np.ndarray:
        """Of the vector that each entry belongs to; an array over this rank's cells."""

    def colours(self, number: int) -> np.ndarray:
        """Likewise, below this power of two, and -1 for no vector. Neighbours differ in it."""

    def flips(self, number: int) -> np.ndarray:
        """Likewise: whether its sign changes in the second draw. The nearest of a colour differ."""

    def normals(self, factors: np.ndarray) -> np.ndarray:
        """[cell, node]: the sum of the vectors times these factors."""


@dataclass(frozen=True)
class _Branches:
    """For each cell, the `count` halvings so far that have parted cells, and its side in each."""

    sides: np.ndarray  # as bits, the latest lowest
    count: np.ndarray

    def extended(self, is_parted: np.ndarray, side: np.ndarray) -> "_Branches":
        return _Branches(
            np.where(is_parted, 2 * self.sides + side, self.sides), self.count + is_parted
        )

    def colours(self, number: int) -> np.ndarray:
        """From the latest sides. A halving keeps its bit, as neighbours differ in their count."""
        bits, colours = number.bit_length() - 1, 0 * self.count
        for back in range(bits):
            colours += (self.sides >> back & 1) << (self.count - back) % bits
        return colours


@dataclass
class _Colouring:
    """Of `count` vectors with these keys, on the cells that are `members`.

    On a uniform grid the branches' colours form a lattice. Elsewhere two neighbours may get the
    same one, and such a pair can make a large error that both draws of the signs miss.
    """

    space: WithGeometry
    vertices: np.ndarray  # [cell, vertex]: their keys
    branches: _Branches
    count: int
    keys: np.ndarray
    members: np.ndarray
    _last: tuple[int, np.ndarray] | None = None

    def colours(self, number: int) -> np.ndarray:
        if self._last is None or self._last[0] != number:
            comm, members = self.space.comm, self.members
            keys, own = self.keys[members], self.branches.colours(number)[members]
            if self.count <= number:
                own = all_different(comm, keys)
            elif number >= ENOUGH_COLOURS:
                own = untouching(comm, keys, self.vertices[members], own, number)
            self._last = number, np.full(len(members), -1)
            self._last[1][members] = own
        return self._last[1]

    def flips(self, number: int) -> np.ndarray:
        """A chequerboard of the lattice's periods."""
        earlier = self.branches.sides >> number.bit_length() - 1
        axes = range(self.space.mesh().topological_dimension)
        return np.sum([earlier >> axis & 1 for axis in axes], axis=0) % 2 == 1


@dataclass
class _Wavelets(_Colouring):
    """Those of the boxes of one depth."""

    weights: np.ndarray = field(kw_only=True)
    constants: np.ndarray = field(kw_only=True)

    def normals(self, factors: np.ndarray) -> np.ndarray:
        return (factors * self.weights)[:, None] * self.constants


@dataclass(frozen=True)
class _WithinCells:
    """The normal of each node of each cell, less what it has of the cell's constant."""

    cells: _Colouring
    keys: np.ndarray
    constants: np.ndarray

    @property
    def count(self) -> int:
        return self.cells.count * self.keys.shape[1]

    @property
    def _within(self) -> int:
        """The colours that a cell's nodes take."""
        return 1 << (self.keys.shape[1] - 1).bit_length()

    def colours(self, number: int) -> np.ndarray:
        order = np.argsort(np.argsort(self.keys, axis=1), axis=1)
        of_cells = self.cells.colours(max(number // self._within, 1))
        return (order + self._within * of_cells[:, None]) % number

    def flips(self, number: int) -> np.ndarray:
        if number < self._within:
            return self.keys % np.uint64(2) == 1
        return self.cells.flips(number // self._within)[:, None]

    def normals(self, factors: np.ndarray) -> np.ndarray:
        return factors - np.einsum("cn,cn->c", factors, self.constants)[:, None] * self.constants


def haar_levels(space: WithGeometry, noise: WhiteNoise, metric: np.ndarray) -> Iterator[Level]:
    """The boxes are cubes once the coordinates are multiplied by `metric`."""
    comm, (volumes, constants) = space.comm, noise.cell_constants()
    corners, cell_keys = cell_coordinates(space.mesh()), set_keys(noise.keys)
    paths = _paths(comm, np.sort(corners, axis=1).mean(axis=1) @ metric, cell_keys)
    branches, whole = _Branches(0 * paths, 0 * paths), np.sqrt(volumes / global_sum(comm, volumes))
    on_mesh, everywhere = (space, point_keys(corners)), np.ones(len(paths), dtype=bool)
    wavelets = partial(_Wavelets, *on_mesh, constants=constants)
    yield wavelets(branches, 1, 0 * cell_keys, everywhere, weights=whole)
    for depth in range(DEPTH):
        boxes, side = paths >> DEPTH - depth, (paths >> DEPTH - depth - 1) % 2 == 1
        keys = scramble(scramble(boxes.astype(np.uint64)) + np.uint64(depth))
        own = np.column_stack([volumes * ~side, volumes * side, np.ones(len(volumes))])
        first, second, cells = reduce_by_key(comm, keys, own, np.add).T
        if not global_any(comm, cells > 1):
            break
        ratios = np.divide(np.where(side, first, second), np.where(side, second, first))
        weights = np.where(side, -1, 1) * np.sqrt(volumes * ratios / (first + second))
        if count := round(global_sum(comm, (weights != 0) / cells)):
            yield wavelets(branches, count, keys, weights != 0, weights=weights)
        branches = branches.extended(weights != 0, side)
    of_cells = _Colouring(*on_mesh, branches, comm.allreduce(len(paths)), cell_keys, everywhere)
    yield _WithinCells(of_cells, noise.keys, constants)


def _paths(comm: Intracomm, centres: np.ndarray, hashes: np.ndarray) -> np.ndarray:
    """For each cell, the bits that say in which half it lies at each halving."""
    low = comm.allreduce(centres.min(axis=0, initial=np.inf), np.minimum)
    sides = comm.allreduce(centres.max(axis=0, initial=-np.inf), np.maximum) - low
    # The margins keep the cuts off the centres of a uniform grid, where rounding would decide.
    sides = np.maximum(sides, 1e-9 * sides.max() or 1.0) * (1 + 1e-3 * np.arange(len(sides)))
    shares, paths = (centres - low) / sides / 1.0137 + 0.00513, np.zeros(len(centres), dtype=int)
    for _ in range(HALVINGS):
        axis = sides.argmax()
        sides[axis] /= 2
        shares[:, axis], bits = np.modf(2 * shares[:, axis])
        paths = 2 * paths + bits.astype(int)
    return (paths << HASHED) + (hashes >> np.uint64(64 - HASHED)).astype(int)
