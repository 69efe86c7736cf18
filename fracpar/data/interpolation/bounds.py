"""Bounds of an interpolant over simplices, from all the data's cells that each may overlap."""

from functools import cached_property

import numpy as np

from fracpar.data.interpolation.elements import Element
from fracpar.data.interpolation.interpolant import Interpolant
from fracpar.data.interpolation.maps import lengths
from fracpar.data.interpolation.overlap import Hulls, Simplices
from fracpar.data.interpolation.tree import FAN, least_of_each, over_children
from fracpar.expressions.bounds.enclosure import Enclosure
from fracpar.fem.stand_in import Positions
from fracpar.fem.subcells.pieces import SKEW

INWARD = 1e-3  # of the way to the centre: a corner may lie on a jump
SMALL = 0.2  # of a rough simplex: a node of the tree that is smaller is taken as a whole
BETWEEN_SAMPLES = 2.0  # times what a lattice shows of a polynomial
ROUNDING = 1e-12  # of the values


def _lattice(corners: int, order: int) -> np.ndarray:
    """Barycentric, with the corners first."""
    element = Element(corners - 1, order, True)
    return element.sides(element.nodes) if corners > 1 else np.ones((1, 1))


class Bounds:
    def __init__(self, interpolant: Interpolant) -> None:
        self._data = interpolant

    @cached_property
    def _trends(self) -> list[np.ndarray]:
        """As those of the cells, for each level of their tree, about the centres of its boxes."""
        cells = self._data.cells
        tree = cells.hulls.tree
        trends, centres = cells.trends[tree.order], cells.centres[tree.order]
        halves, levels = None, []
        for low, high in tree.levels:
            middles = (low + high) / 2
            if halves is not None:
                parents = np.arange(len(trends)) // FAN
                counts = np.bincount(parents)
                slopes = over_children(np.add, trends[:, 4:]) / counts[:, None]
                moved = trends[:, 2] + ((middles[parents] - centres) * slopes[parents]).sum(axis=1)
                values = over_children(np.add, moved) / counts
                errors = trends[:, 3] + abs(moved - values[parents])
                errors += (abs(trends[:, 4:] - slopes[parents]) * halves).sum(axis=1)
                extremes = (
                    over_children(np.minimum, trends[:, 0]),
                    over_children(np.maximum, trends[:, 1]),
                )
                trends = np.column_stack(
                    [*extremes, values, over_children(np.maximum, errors), slopes]
                )
            else:
                trends[:, 2] += ((middles - centres) * trends[:, 4:]).sum(axis=1)
            centres, halves = middles, (high - low) / 2
            levels.append(trends)
        return levels

    def enclosure(self, positions: Positions, width: int, bulges: np.ndarray) -> Enclosure:
        """Over simplices of `width` corners, which lie within `bulges` of straight ones."""
        data = self._data
        is_plain = data.is_affine and not (bulges > data.tolerance).any()
        lattice = _lattice(width, 1 if is_plain and data.degree < 2 else min(data.degree, 4) + 2)
        points = positions(lattice)
        holders = data.holders(points, positions(np.full((1, width), 1 / width)))
        held, count = np.flatnonzero(holders >= 0), len(points)
        corners, cut = np.zeros((2, count, width))
        radius, lo, hi, rough = np.zeros((4, count))
        values = data.values_in(holders[held], points[held])
        corners[held] = values[:, :width]
        radius[held] = BETWEEN_SAMPLES * abs(values - corners[held] @ lattice.T).max(axis=1)
        lo[held], hi[held] = data.cells.trends[holders[held], :2].T
        if len(rest := np.flatnonzero(holders < 0)):
            across = _Across(data, self._trends, lattice, points[rest], bulges[rest])
            corners[rest], cut[rest] = across.corners, across.cut
            lo[rest], hi[rest], radius[rest], rough[rest] = (
                across.lo,
                across.hi,
                *[across.radius] * 2,
            )
        with np.errstate(all="ignore"):
            return Enclosure.tightened(corners, radius, lo, hi, rough, cut)


class _Across:
    """Simplices that no one cell holds. The data are within `radius` of an affine function."""

    def __init__(
        self,
        data: Interpolant,
        trends: list[np.ndarray],
        lattice: np.ndarray,
        points: np.ndarray,
        bulges: np.ndarray,
    ) -> None:
        cells, width = data.cells, lattice.shape[1]
        self._data, self._levels, self._lattice, self._points = data, trends, lattice, points
        self._own = own = points[:, :width]
        centres = own.mean(axis=1, keepdims=True)
        samples = data.sample(np.hstack([centres, own + INWARD * (centres - own)]))
        middle, inner = samples.values[:, :1], samples.values[:, 1:]
        self.corners = middle + (inner - middle) / (1 - INWARD) * bool(data.order)
        self.lo, self.hi = samples.values.min(axis=1), samples.values.max(axis=1)
        self._seen = abs(middle[:, 0] - inner.mean(axis=1)) if data.order else self.hi - self.lo
        self.radius, self.cut = self._seen.copy(), np.zeros(self.corners.shape)

        # Outside the cells the values are those of the nearest points, so look where these lie.
        is_off = (samples.distances > data.tolerance) & (samples.cells >= 0)
        nearest, moved = own.copy(), is_off[:, 1:]
        nearest[moved] = cells.positions(samples.cells[:, 1:][moved], samples.places[:, 1:][moved])
        sizes = lengths(np.ptp(own, axis=1))
        self._growth = bulges + np.minimum(
            2 * np.where(is_off, samples.distances, 0).max(axis=1), sizes / 2
        )
        self._simplices = Simplices(nearest, self._growth, data.tolerance)
        self._negligible = ROUNDING * abs(samples.values).max(axis=1)
        self._negligible += (
            np.ptp(self.corners, axis=1) * data.tolerance / np.maximum(sizes, 1e6 * data.tolerance)
        )

        queries, found = cells.hulls.overlaps(self._simplices, self._visit)
        errors = self._errors(queries, cells.trends[found], cells.centres[found])
        self._take(queries, cells.trends[found], self._sharpened(queries, found, errors))
        differs = errors > self._negligible[queries]
        self._cut_along(cells.hulls, queries[differs], found[differs], slice(None))
        if data.fill is not None:
            queries, found = cells.rim.overlaps(self._simplices)
            errors = abs(self.corners[queries] - data.fill).max(axis=1)
            self._take(queries, np.full((len(queries), 2), data.fill), errors)
            self._cut_along(cells.rim, queries, found, slice(-1, None))
        self.radius[self.radius <= self._negligible] = 0

    def _errors(self, queries: np.ndarray, trends: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """How far the data with these trends may be from each simplex's affine function."""
        own = self.corners[queries]
        by_range = np.maximum(trends[:, 1] - own.min(axis=1), own.max(axis=1) - trends[:, 0])
        if not self._data.order:
            return by_range
        offsets = self._simplices.corners[queries] - centres[:, None]
        along = trends[:, 2:3] + np.einsum("pci,pi->pc", offsets, trends[:, 4:])
        by_trend = abs(along - own).max(axis=1) + trends[:, 3]
        return np.minimum(by_range, by_trend + lengths(trends[:, 4:]) * self._growth[queries])

    def _sharpened(self, queries: np.ndarray, found: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Over a small part of a cell, a polynomial is far closer to affine than over all of it."""
        cells, count = self._data.cells, len(self._lattice)
        is_small = self._simplices.sizes[queries] < cells.sizes[found] / 2
        is_bent = cells.trends[found, 3] > errors / 4
        pairs = np.flatnonzero(is_small & is_bent & (self._growth[queries] <= cells.tolerance))
        if count > self._own.shape[1] and len(pairs := pairs[cells.is_affine[found[pairs]]]):
            own, points = found[pairs].repeat(count), self._points[queries[pairs]]
            values = cells.values(own, cells.places(own, points.reshape(len(own), -1)))
            rest = values.reshape(-1, count) - self.corners[queries[pairs]] @ self._lattice.T
            errors[pairs] = np.minimum(errors[pairs], BETWEEN_SAMPLES * abs(rest).max(axis=1))
        return errors

    def _take(self, queries: np.ndarray, trends: np.ndarray, errors: np.ndarray) -> None:
        np.minimum.at(self.lo, queries, trends[:, 0])
        np.maximum.at(self.hi, queries, trends[:, 1])
        np.maximum.at(self.radius, queries, errors)

    def _visit(self, level: int, queries: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        low, high = (ends[nodes] for ends in self._data.cells.hulls.tree.levels[level])
        trends, negligible = self._levels[level][nodes], self._negligible[queries]
        errors = self._errors(queries, trends, (low + high) / 2)
        is_small = lengths(high - low) < SMALL * self._simplices.sizes[queries]
        is_settled = (errors <= negligible) | (is_small & (self._seen[queries] > negligible))
        self._take(queries[is_settled], trends[is_settled], errors[is_settled])
        return ~is_settled

    def _cut_along(
        self, hulls: Hulls, queries: np.ndarray, found: np.ndarray, sides: slice
    ) -> None:
        """The side that faces each simplex's centre, of the nearest of these bodies."""
        own = self._own[queries]
        heights = hulls.heights(found, own)[:, sides]
        crosses = np.minimum(heights.max(axis=2), -heights.min(axis=2)) > self._data.tolerance
        weights = 1 + 0.01 * np.r_[0, SKEW][: own.shape[1]]  # against ties
        central = heights @ (weights / weights.sum())
        side = np.where(crosses, central, np.inf).argmin(axis=1)
        pairs = np.flatnonzero(crosses.any(axis=1))
        best = pairs[least_of_each(queries[pairs], -central[pairs].min(axis=1), found[pairs])]
        self.cut[queries[best]] = heights[best, side[best]]
