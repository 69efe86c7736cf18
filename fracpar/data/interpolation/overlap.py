"""Which convex bodies a simplex may overlap, by planes that would separate them."""

import numpy as np

from fracpar.data.interpolation.elements import Element, inverses
from fracpar.data.interpolation.maps import lengths
from fracpar.data.interpolation.tree import BoxTree, Visit


def _units(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def _greatest(values: np.ndarray) -> np.ndarray:
    """Along the last axis, which is too short for NumPy's own reduction to be fast."""
    return np.maximum.reduce(list(np.moveaxis(values, -1, 0)))


class Simplices:
    """With corners [simplex, corner, axis], and grown by `growth`.

    One that only touches a body, within `tolerance`, does not overlap it, unless it is that thin.
    """

    def __init__(self, corners: np.ndarray, growth: np.ndarray, tolerance: float) -> None:
        self.corners, self.low, self.high = corners, corners.min(axis=1), corners.max(axis=1)
        count, width, axes = corners.shape
        self.sizes, self.normals = lengths(self.high - self.low), np.zeros((count, 0, axes))
        thickness = (self.high - self.low).min(axis=1) * (width > axes)
        rounding = 4 * np.finfo(float).eps * abs(corners).max(axis=(1, 2))
        if width == axes + 1:
            edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
            self.normals = _units(Element(axes, 1, True).side_slopes @ inverses(edges))
        heights = self.normals @ (corners - corners[:, :1]).swapaxes(1, 2)
        self.offsets = heights.min(axis=2)
        if width == axes + 1:
            thickness = np.ptp(heights, axis=2).min(axis=1)
        self.margins = growth + np.where(thickness > 20 * rounding, 0, 2 * rounding + 1e-300)
        self.margins -= np.minimum(tolerance, 0.1 * thickness)

    def meet_boxes(self, queries: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        gaps = _greatest(np.maximum(low - self.high[queries], self.low[queries] - high))
        meets = gaps < self.margins[queries]
        if self.normals.shape[1]:
            own, low, high = queries[meets], low[meets], high[meets]
            normals, first = self.normals[own], self.corners[own, 0]
            furthest = np.einsum("psi,pi->ps", normals, (low + high) / 2 - first)
            furthest += np.einsum("psi,pi->ps", abs(normals), (high - low) / 2)
            meets[meets] = _greatest(self.offsets[own] - furthest) < self.margins[own]
        return meets


class Hulls:
    """Convex hulls of corners [body, corner, axis], grown by `bulges`, with inward `normals`."""

    def __init__(self, corners: np.ndarray, bulges: np.ndarray, normals: np.ndarray) -> None:
        self.corners, self.bulges, self.normals = corners, bulges, _units(normals)
        heights = self.normals @ (corners - corners[:, :1]).swapaxes(1, 2)
        self._offsets = -_greatest(-heights) - bulges[:, None]
        grown = bulges[:, None]
        self.tree = BoxTree(corners.min(axis=1) - grown, corners.max(axis=1) + grown)

    def heights(self, bodies: np.ndarray, points: np.ndarray) -> np.ndarray:
        """[pair, side, point]: how far inside each side of its body each of a pair's points is."""
        offsets = (points - self.corners[bodies, :1]).swapaxes(1, 2)
        return self.normals[bodies] @ offsets - self._offsets[bodies, :, None]

    def overlaps(
        self, simplices: Simplices, visit: Visit | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a simplex and a body. `visit` may settle the inner nodes that it meets."""

        def meets(level: int, queries: np.ndarray, nodes: np.ndarray) -> np.ndarray:
            low, high = self.tree.levels[level]
            goes_on = simplices.meet_boxes(queries, low[nodes], high[nodes])
            if level and visit is not None:
                goes_on[goes_on] = visit(level, queries[goes_on], nodes[goes_on])
            return goes_on

        queries, bodies = self.tree.search(len(simplices.corners), meets)
        corners = simplices.corners[queries]
        gaps = _greatest(-_greatest(self.heights(bodies, corners)))
        if simplices.normals.shape[1]:
            offsets = (self.corners[bodies] - corners[:, :1]).swapaxes(1, 2)
            furthest = _greatest(simplices.normals[queries] @ offsets) + self.bulges[bodies, None]
            gaps = np.maximum(gaps, _greatest(simplices.offsets[queries] - furthest))
        is_kept = gaps < simplices.margins[queries]
        return queries[is_kept], bodies[is_kept]
