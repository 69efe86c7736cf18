"""All the cells of a data file, and the search for the one that holds a point."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fracpar.data.interpolation.elements import CellBlock
from fracpar.data.interpolation.maps import CellMaps, lengths
from fracpar.data.interpolation.overlap import Hulls
from fracpar.data.interpolation.tree import least_of_each
from fracpar.mesh.arrays import number_vertex_sets

CHUNK = 2**15  # points at a time
NEIGHBOURS = {1: 2, 2: 4, 3: 10}  # cells that are tried before the tree, by the data's dimension


class Found(NamedTuple):
    """For each point: a cell, a place in it, and how far that is from the point."""

    cells: np.ndarray
    places: np.ndarray
    distances: np.ndarray


def _padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Joined, with the last entry along axis 1 repeated where some have fewer."""
    width = max(each.shape[1] for each in arrays)
    return np.concatenate([a[:, np.minimum(np.arange(width), a.shape[1] - 1)] for a in arrays])


class Cells:
    """They are numbered through the blocks. Positions within `tolerance` are the same."""

    def __init__(self, blocks: Sequence[CellBlock], tolerance: float) -> None:
        self._maps, self.tolerance = [CellMaps(block) for block in blocks], tolerance
        self._starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
        self.dimension, self.axes = blocks[0].geometry.dimension, blocks[0].nodes.shape[2]
        self.centres, self.sizes, self.is_affine = (
            np.concatenate([getattr(each, name) for each in self._maps])
            for name in ("centres", "sizes", "is_affine")
        )
        self._is_affine = bool(self.is_affine.all())
        self._by_centres = KDTree(self.centres, balanced_tree=False)

    @cached_property
    def hulls(self) -> Hulls:
        return Hulls(
            _padded([each.corners for each in self._maps]),
            np.concatenate([each.bulges for each in self._maps]),
            _padded([each.normals for each in self._maps]),
        )

    @cached_property
    def roundings(self) -> np.ndarray:
        """Of a place in each cell, from that of the coordinates. It is large in a thin cell."""
        slopes = np.concatenate([lengths(each.gradients).max(axis=1) for each in self._maps])
        return 16 * np.finfo(float).eps * (abs(self.centres).max(axis=1) + self.sizes) * slopes

    @cached_property
    def trends(self) -> np.ndarray:
        """As those of `CellMaps`."""
        return np.concatenate([each.trends() for each in self._maps])

    @cached_property
    def rim(self) -> Hulls:
        """The sides beyond which there is no cell. The last normal of each points outward."""
        corners, bulges, normals = [], [], []
        for maps in self._maps:
            linear = maps.block.geometry.of_order(1)
            on_sides = np.array([np.flatnonzero(on) for on in linear.sides(linear.nodes).T == 0])
            rows = maps.block.vertices[:, on_sides].reshape(-1, on_sides.shape[1])
            numbers = number_vertex_sets(rows)[0]
            cells, sides = np.divmod(
                np.flatnonzero(np.bincount(numbers)[numbers] == 1), len(on_sides)
            )
            # Neighbours need not share their vertices, so look just outside.
            outward = -maps.normals[cells, sides]
            steps = np.maximum(4 * self.tolerance, 1e-4 / lengths(maps.gradients[cells, sides]))
            probes = maps.positions(cells, linear.nodes[on_sides].mean(axis=1)[sides])
            probes += outward * (steps / lengths(outward))[:, None]
            is_open = self.find(probes, steps / 2).distances > steps / 2
            cells, sides = cells[is_open], sides[is_open]
            corners.append(maps.corners[cells[:, None], on_sides[sides]])
            bulges.append(maps.bulges[cells])
            normals.append(np.hstack([maps.normals[cells], outward[is_open, None]]))
        return Hulls(_padded(corners), np.concatenate(bulges), _padded(normals))

    def _blocks(
        self, cells: np.ndarray
    ) -> Iterator[tuple[CellMaps, np.ndarray | slice, np.ndarray]]:
        """Each block, which of these cells it has, and their numbers there."""
        if len(self._maps) == 1:
            yield self._maps[0], slice(None), cells
            return
        for maps, start, stop in zip(self._maps, self._starts, self._starts[1:], strict=False):
            own = np.flatnonzero((cells >= start) & (cells < stop))
            yield maps, own, cells[own] - start

    def _each(
        self, method: Callable[..., np.ndarray], cells: np.ndarray, given: np.ndarray, *shape: int
    ) -> np.ndarray:
        results = np.empty((len(cells), *shape))
        for maps, own, local in self._blocks(cells):
            results[own] = method(maps, local, given[own])
        return results

    def values(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self._each(CellMaps.values, cells, places)

    def positions(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self._each(CellMaps.positions, cells, places, self.axes)

    def places(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._each(CellMaps.places, cells, points, self.dimension)

    def beyond(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """About how far each point lies beyond the sides of its cell, along the data."""
        return self._each(CellMaps.beyond, cells, self.places(cells, points))

    def within(self, cells: np.ndarray, points: np.ndarray, is_closest: bool = False) -> Found:
        """A place in each cell that is near its point, or else the closest."""
        found = Found(cells.copy(), np.empty((len(cells), self.dimension)), np.empty(len(cells)))
        for maps, own, local in self._blocks(cells):
            method = maps.closest if is_closest else maps.clipped
            found.places[own], found.distances[own] = method(local, points[own])
        return found

    def find(
        self, points: np.ndarray, reach: np.ndarray | float, guesses: np.ndarray | None = None
    ) -> Found:
        """The closest place to each point, if one is within `reach`; otherwise any."""
        reach, parts = np.broadcast_to(reach, len(points)), []
        for start in range(0, max(len(points), 1), CHUNK):
            part = slice(start, start + CHUNK)
            first = self._by_centres.query(points[part])[1] if guesses is None else guesses[part]
            parts.append(self._search(points[part], reach[part], first))
        return Found(*map(np.concatenate, zip(*parts, strict=True)))

    def _search(self, points: np.ndarray, reach: np.ndarray, guesses: np.ndarray) -> Found:
        found = Found(
            guesses.copy(), np.zeros((len(points), self.dimension)), np.full(len(points), np.inf)
        )
        settled = 0 if self.dimension == self.axes else self.tolerance

        def improve(owners: np.ndarray, cells: np.ndarray, is_closest: bool = False) -> None:
            if not (is_closest or self._is_affine):  # spare most of Newton's steps
                heights = self.hulls.heights(cells, points[owners, None])
                is_near = (heights >= -self.tolerance).all(axis=(1, 2))
                owners, cells = owners[is_near], cells[is_near]
            new = self.within(cells, points[owners], is_closest)
            better = np.flatnonzero(new.distances < found.distances[owners])
            best = better
            if (np.diff(owners[better]) == 0).any():
                best = better[least_of_each(owners[better], new.distances[better], cells[better])]
            for result, values in zip(found, new, strict=True):
                result[owners[best]] = values[best]

        improve(np.arange(len(points)), guesses)
        for ranks in ([1], range(2, min(NEIGHBOURS[self.dimension], len(self.sizes)) + 1)):
            if len(rest := np.flatnonzero(found.distances > settled)) and ranks:
                cells = self._by_centres.query(points[rest], list(ranks))[1]
                improve(rest.repeat(len(ranks)), cells.ravel())
        if len(rest := np.flatnonzero(found.distances > 0)) and not settled:
            owners, cells = self.hulls.tree.near(points[rest], np.full(len(rest), self.tolerance))
            improve(rest[owners], cells)
        if len(rest := np.flatnonzero((found.distances > self.tolerance) & (reach > 0))):
            improve(rest, found.cells[rest], is_closest=True)
            for part in np.array_split(rest, 1 + len(rest) // 2048):
                radii = np.minimum(found.distances[part], reach[part])
                owners, cells = self.hulls.tree.near(points[part], radii)
                least = -self.hulls.heights(cells, points[part[owners], None]).min(axis=(1, 2))
                may_win = (least <= radii[owners]) & (cells != found.cells[part[owners]])
                improve(part[owners[may_win]], cells[may_win], is_closest=True)
        return found
