"""Values at the points of a table: multilinear on a grid, and otherwise linear on simplices."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay, QhullError

from fracpar.data.interpolation.elements import CellBlock, Element
from fracpar.data.tables.header import places_of
from fracpar.data.tables.reading import read_table
from fracpar.errors import InputError
from fracpar.mesh.arrays import format_point

SAME_PLACE = 1e-9  # of the points' extent along an axis


@dataclass(frozen=True)
class PointData:
    """`names` are the columns of the coordinates if they were given; otherwise x, y and z."""

    points: np.ndarray  # [row, axis], with NaN where missing
    values: np.ndarray
    lines: np.ndarray
    names: tuple[str, ...] | None

    def axes_for(self, mesh_axes: int) -> int:
        """How many of a mesh's coordinates the field depends on."""
        given = self.points.shape[1]
        if self.names is None and given < mesh_axes:
            raise InputError(
                f"the mesh is in {mesh_axes}D, but there is no column {'xyz'[given]} of numbers. "
                "Name the columns by coordinates. With fewer than the mesh has, the field is "
                "constant along the rest."
            )
        if self.names is not None and given > mesh_axes:
            raise InputError(f"{given} coordinates are named, but the mesh is in {mesh_axes}D.")
        return min(given, mesh_axes)

    def cells(self, axes: int) -> tuple[CellBlock, list[str]]:
        """And warnings. The order of the rows does not matter."""
        rows = np.column_stack([self.points[:, :axes], self.values])
        is_whole, warnings = ~np.isnan(rows).any(axis=1), []
        if skipped := int((~is_whole).sum()):
            warnings.append(
                f"rows with a missing value are skipped: {skipped} of {len(rows)}, the first in "
                f"row {self.lines[is_whole.argmin()]}. The field is interpolated across them."
            )
        rows, lines = rows[is_whole], self.lines[is_whole]
        if not len(rows):
            raise InputError("each row lacks a value. Check the names of the columns.")
        ticks, steps = zip(*map(_ticks, rows[:, :axes].T), strict=True)
        order = np.lexsort([rows[:, -1], *steps[::-1]])
        rows, lines, places = rows[order], lines[order], np.column_stack(steps)[order]
        starts = np.flatnonzero(np.diff(places, axis=0, prepend=-1).any(axis=1))
        values, ends = rows[:, -1], np.r_[starts[1:], len(rows)]
        if (differs := values[starts] != values[ends - 1]).any():
            first, last = starts[differs][0], ends[differs][0] - 1
            warnings.append(
                f"locations with several values get their mean: {differs.sum()} of them, such as "
                f"{format_point(rows[first, :-1])} in the rows {lines[first]} and {lines[last]}."
            )
        means = np.where(differs, np.add.reduceat(values, starts) / (ends - starts), values[starts])
        points = np.column_stack([each[places[starts, axis]] for axis, each in enumerate(ticks)])
        counts = [len(each) for each in ticks]
        is_grid = math.prod(counts) == len(points) and min(counts) > 1
        cells = _grid_cells(counts) if is_grid else _simplices(points)
        element = Element(axes, 1, not is_grid or axes == 1)
        return CellBlock(element, points[cells], element, means[cells], cells), warnings


def read_points(path: Path, name: str, coordinates: Sequence[str] | None) -> PointData:
    columns = list(coordinates or "x")
    table = read_table(path, [name, *columns])
    if coordinates is None:
        present = [a for a in "xyz" if set(places_of(a, table.header)) - {table.places[0]}]
        if present[:2] == ["x", "y"]:
            fuller = None
            with suppress(InputError):  # a z that the mesh has no use for may hold anything
                fuller = read_table(path, [name, *present])
            table = fuller or read_table(path, [name, "x", "y"])
    if len(set(table.places[1:])) < len(table.places) - 1:
        raise InputError(f"{path}: two coordinates name the same column. Name each once.")
    names = None if coordinates is None else tuple(coordinates)
    return PointData(table.numbers[:, 1:], table.numbers[:, 0], table.lines, names)


def _ticks(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values but for rounding, and which of them each coordinate is."""
    distinct, places = np.unique(coordinates, return_inverse=True)
    rounding = SAME_PLACE * np.ptp(distinct) + 1e-15 * abs(distinct).max()
    is_new = np.diff(distinct, prepend=-np.inf) > rounding
    return distinct[is_new], (np.cumsum(is_new) - 1)[places]


def _grid_cells(counts: list[int]) -> np.ndarray:
    numbers = np.arange(math.prod(counts)).reshape(counts)
    windows = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * len(counts))
    return windows.reshape(-1, 2 ** len(counts))


def _simplices(points: np.ndarray) -> np.ndarray:
    with suppress(QhullError, ValueError):
        # Qhull squares the coordinates, which would lose the digits of a map's.
        return Delaunay(
            (points - points.mean(axis=0)) / (np.ptp(points, axis=0).max() or 1)
        ).simplices
    raise InputError(
        f"its {len(points)} locations do not span {points.shape[1]} dimension(s): they are too "
        "few, or in one line or plane. Add points, or name fewer columns by coordinates."
    )
