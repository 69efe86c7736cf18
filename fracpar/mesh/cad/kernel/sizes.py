"""The cell size to ask of Gmsh at each place."""

import numpy as np

from fracpar.mesh.cad.kernel.entities import measure
from fracpar.mesh.cad.kernel.part import Part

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
        self._points, self._squares = np.empty((0, 3)), np.empty(0)

    def refine_at(self, points: np.ndarray, sizes: np.ndarray) -> None:
        """Ask for these sizes at these points, and for gradually larger ones around them."""
        matters = sizes < self.largest
        self._points = np.concatenate([self._points, points[matters]])
        self._squares = np.concatenate([self._squares, sizes[matters] ** 2])

    def __call__(
        self, dimension: int, tag: int, x: float, y: float, z: float, size: float
    ) -> float:
        entity = dimension, tag
        if entity in self.tips:
            return UNLIMITED
        size = min(size, self.largest)
        if len(self._squares):
            offsets = self._points - (x, y, z)
            # Sizes grow as fast as the distance from a small cell.
            size = min(
                size,
                np.maximum(np.einsum("px,px->p", offsets, offsets), self._squares).min() ** 0.5,
            )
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
