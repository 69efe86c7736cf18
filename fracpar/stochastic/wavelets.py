"""White noise as a sum of Haar wavelets, in levels from the whole mesh down to within a cell.

The mesh's bounding box is halved again and again, and a cell belongs where its centre lies. A
box's wavelet is constant on the cells of each half, with zero mean. All of this depends on the
geometry alone, and not on the ranks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from fracpar.mesh.coordinates import cell_coordinates
from fracpar.parallel.directory import reduce_by_key, scramble, set_keys
from fracpar.parallel.reductions import global_any, global_sum
from fracpar.stochastic.noise import WhiteNoise

HALVINGS, HASHED = 47, 16  # bits of a cell's path: past the first, a hash parts the cells
DEPTH = HALVINGS + HASHED


class Level(Protocol):
    """Some vectors of the noise's normals. Those of all levels together make white noise."""

    @property
    def count(self) -> int: ...

    @property
    def keys(self) -> np.ndarray:
        """Of the vector that each entry belongs to; an array over this rank's cells."""

    def colours(self, number: int) -> np.ndarray:
        """Likewise, below this power of two, and -1 for no vector. Neighbours differ in it."""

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


@dataclass(frozen=True)
class _Wavelets:
    """Those of the boxes of one depth."""

    count: int
    branches: _Branches
    keys: np.ndarray
    weights: np.ndarray
    constants: np.ndarray

    def colours(self, number: int) -> np.ndarray:
        return np.where(self.weights != 0, self.branches.colours(number), -1)

    def normals(self, factors: np.ndarray) -> np.ndarray:
        return (factors * self.weights)[:, None] * self.constants


@dataclass(frozen=True)
class _WithinCells:
    """The normal of each node of each cell, less what it has of the cell's constant."""

    count: int
    branches: _Branches
    keys: np.ndarray
    constants: np.ndarray

    def colours(self, number: int) -> np.ndarray:
        order = np.argsort(np.argsort(self.keys, axis=1), axis=1)
        within = 1 << (order.shape[1] - 1).bit_length()
        return (order + within * self.branches.colours(number // within)[:, None]) % number

    def normals(self, factors: np.ndarray) -> np.ndarray:
        return factors - np.einsum("cn,cn->c", factors, self.constants)[:, None] * self.constants


def haar_levels(space: WithGeometry, noise: WhiteNoise, metric: np.ndarray) -> Iterator[Level]:
    """The boxes are cubes once the coordinates are multiplied by `metric`."""
    comm, (volumes, constants) = space.comm, noise.cell_constants()
    paths = _paths(space, metric, set_keys(noise.keys))
    branches, whole = _Branches(0 * paths, 0 * paths), np.sqrt(volumes / global_sum(comm, volumes))
    yield _Wavelets(1, branches, np.zeros(len(paths), np.uint64), whole, constants)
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
            yield _Wavelets(count, branches, keys, weights, constants)
        branches = branches.extended(weights != 0, side)
    yield _WithinCells(comm.allreduce(noise.keys.size), branches, noise.keys, constants)


def _paths(space: WithGeometry, metric: np.ndarray, hashes: np.ndarray) -> np.ndarray:
    """For each cell, the bits that say in which half it lies at each halving."""
    comm = space.comm
    centres = np.sort(cell_coordinates(space.mesh()), axis=1).mean(axis=1) @ metric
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
