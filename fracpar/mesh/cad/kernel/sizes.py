"""The cell size to ask of Gmsh at each place."""

import numpy as np

from fracpar.mesh.cad.kernel.entities import measure
from fracpar.mesh.cad.kernel.part import Part

GROWTH = 1.0  # of the size, for each length away from a small cell
THICKNESSES = 1.5  # a cell's size over the part's mean thickness, at most
MOST_ACROSS = 16  # cells along a thin part; beyond that they are flat
UNLIMITED = 1e22  # Gmsh's own value
SMALLEST = 1e-6  # of the part's size


class Sizes:
    """Gmsh's size callback: it limits the size that the curvature gives. Lengths are the model's.

    Attributes:
        largest: The size anywhere, at most.
        curved_factor: What the sizes on curved entities are multiplied by in the end.
        tips: The entities at apexes, which are not divided.
    """

    def __init__(self, part: Part, cell_size: float | None) -> None:
        self.largest = _default_size(part) if cell_size is None else cell_size * part.scale
        self.curved_factor = 1.0
        self.tips = part.tips
        self._smallest = SMALLEST * part.extent
        # A curve that is shorter than its cells would not feel the factor.
        self._curved = {each: measure(each) if each[0] == 1 else np.inf for each in part.curved}
        self._points, self._sizes = np.empty((0, 3)), np.empty(0)

    def refine_at(self, points: np.ndarray, sizes: np.ndarray) -> None:
        """Ask for these sizes at these points, and for gradually larger ones around them."""
        matters = sizes < self.largest
        self._points = np.concatenate([self._points, points[matters]])
        self._sizes = np.concatenate([self._sizes, sizes[matters]])

    def __call__(
        self, dimension: int, tag: int, x: float, y: float, z: float, size: float
    ) -> float:
        entity = dimension, tag
        if entity in self.tips:
            return UNLIMITED
        size = min(size, self.largest)
        if len(self._sizes):
            beyond = np.linalg.norm(self._points - (x, y, z), axis=1) - self._sizes
            size = min(size, (self._sizes + GROWTH * np.maximum(beyond, 0)).min())
        if entity in self._curved:
            size = min(size, self._curved[entity]) * self.curved_factor
        return max(size, self._smallest)


def _default_size(part: Part) -> float:
    rim = sum(measure((part.dimension - 1, tag)) for tag in part.boundaries)
    if part.dimension == 1 or not rim:
        return 2 * part.extent
    bulk = sum(measure((part.dimension, tag)) for tag in part.regions)
    thickness = 2 * part.dimension * bulk / rim  # a ball's diameter, and a cube's side
    return max(THICKNESSES * thickness, part.extent / MOST_ACROSS)
