"""The function that a file's data define, in its cells and outside them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from fracpar.data.interpolation.cells import Cells, Found
from fracpar.data.interpolation.elements import CellBlock
from fracpar.data.interpolation.overlap import Hulls
from fracpar.errors import InputError

Fill = float | Literal["nearest"] | None

SAME_PLACE = 1e-10  # of the data's extent; mesh generators round that much
MOST_OF_A_CELL = 1e-4  # however coarsely the file rounds its coordinates
OFF_SURFACE = 0.15  # of a cell's size: how far another mesh of a surface may lie from it


class Samples(NamedTuple):
    """[group, point]. `cells` are -1 where the fill value holds."""

    values: np.ndarray
    cells: np.ndarray
    places: np.ndarray
    distances: np.ndarray


class Interpolant:
    """Outside the cells, and in those with a missing value, it has the value `fill` if that is a
    number, and otherwise the value at the nearest point of the cells that are whole.

    `precision` is the relative one of the file's coordinates.
    """

    def __init__(self, blocks: Sequence[CellBlock], precision: float, fill: Fill) -> None:
        self.fill = fill if isinstance(fill, float) else None
        whole, self._missing = [], []
        for block in blocks:
            is_whole = np.isfinite(block.values).all(axis=1)
            whole += [block.chosen(is_whole)] if is_whole.any() else []
            self._missing += [] if is_whole.all() else [block.chosen(~is_whole)]
        if not whole:
            raise InputError("no cell has all its values. Check the name, and the file.")
        nodes = np.concatenate([block.nodes[:, 0] for block in blocks] + [blocks[0].nodes[0]])
        sizes = np.concatenate([np.ptp(block.nodes, axis=1).max(axis=1) for block in blocks])
        extent = max(np.ptp(nodes, axis=0).max(), sizes.max())
        largest = abs(nodes).max() + sizes.max()
        rounding = min(
            max(SAME_PLACE * extent, 2 * precision * largest), MOST_OF_A_CELL * np.median(sizes)
        )
        self.tolerance = float(max(rounding, 8 * np.finfo(float).eps * largest))
        self.cells = Cells(whole, self.tolerance)
        self.order = max(block.element.order for block in whole)
        self.degree = max(block.element.degree for block in whole)
        self.is_affine = bool(self.cells.is_affine.all())

    @cached_property
    def gaps(self) -> Hulls | None:
        """The cells with a missing value."""
        return Cells(self._missing, self.tolerance).hulls if self._missing else None

    def sample(self, points: np.ndarray) -> Samples:
        """At [group, point, axis]. It is fastest if the points of a group are close together."""
        cells, shape = self.cells, points.shape[:2]
        flat, guesses = points.reshape(-1, points.shape[2]), None
        is_solid = cells.dimension == cells.axes
        reach = np.inf if self.fill is None else OFF_SURFACE * cells.sizes.max() * (not is_solid)
        if shape[1] > 2:
            guesses = cells.find(points.mean(axis=1), 0).cells.repeat(shape[1])
        found = cells.find(flat, reach, guesses)
        values = cells.values(found.cells, found.places)
        if self.fill is not None:
            is_filled = found.distances > self.tolerance / 2
            if not is_solid:
                is_filled &= ~self._is_above(found, flat)
            values[is_filled], found.cells[is_filled] = self.fill, -1
        return Samples(*(each.reshape(*shape, *each.shape[1:]) for each in (values, *found)))

    def _is_above(self, found: Found, points: np.ndarray) -> np.ndarray:
        """Whether a point lies close above or below a surface, and not beyond its rim."""
        is_close = found.distances <= OFF_SURFACE * self.cells.sizes[found.cells]
        return is_close & (self.cells.beyond(found.cells, points) < 0.7 * found.distances)

    def holders(self, points: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """The cell that holds all of each group of [group, point, axis]; -1 if there is none.

        `centres` are [group, 1, axis]. A mean of the points might miss a thin curved cell.
        """
        owners, count = self.sample(centres).cells[:, 0], points.shape[1]
        flat = points.reshape(-1, points.shape[2])
        beyond = self.cells.beyond(np.maximum(owners, 0).repeat(count), flat).reshape(-1, count)
        return np.where((beyond <= self.tolerance).all(axis=1), owners, -1)

    def values_in(self, holders: np.ndarray, points: np.ndarray) -> np.ndarray:
        """[group, point]: those of each group's own cell, even on its sides."""
        cells, flat = holders.repeat(points.shape[1]), points.reshape(-1, points.shape[2])
        places = self.cells.within(cells, flat).places if self.order else flat
        return self.cells.values(cells, places).reshape(points.shape[:2])
