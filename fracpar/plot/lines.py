"""Follow a straight line through a serial mesh, from the boundary halfway to the other side."""

import numpy as np
from firedrake import MeshGeometry

from fracpar.mesh.curved.bernstein import control_points
from fracpar.mesh.curved.location import ROUNDING, containing_cells
from fracpar.mesh.curved.nodes import cell_nodes
from fracpar.plot.sampling import CellPoints, covering_simplices

SAMPLES = 400
FIRST_SAMPLE = 0.03  # of the way through the first cell


def through_straight_cells(
    mesh: MeshGeometry, start: np.ndarray, direction: np.ndarray, first_cell: float
) -> CellPoints:
    """One point per group, crowding toward the start."""
    pieces, corners = covering_simplices(mesh)
    near = _near_line(corners - start, direction)
    corners, reference, cells = corners[near], pieces.reference[near], pieces.cells[near]
    inverse = np.linalg.pinv(corners[:, 1:] - corners[:, :1])

    # Barycentric coordinates are linear along the line, and not negative within a simplex.
    offset = np.einsum("si,sij->sj", start - corners[:, 0], inverse)
    rate = direction @ inverse
    rounding = ROUNDING * np.abs(corners).max(axis=(1, 2)) * np.abs(inverse).max(axis=(1, 2))
    offset = np.column_stack([1 - offset.sum(axis=1), offset]) + 1e-7 + rounding[:, None]
    rate = np.column_stack([-rate.sum(axis=1), rate])
    crossing = -offset / np.where(rate == 0, 1e-200, rate)
    enters = np.where(rate >= 0, crossing, -np.inf).max(axis=1)
    leaves = np.where(rate < 0, crossing, np.inf).min(axis=1)
    hit = np.flatnonzero((enters < leaves) & (leaves > 0))
    hit = hit[np.argsort(enters[hit])]
    reached = np.maximum.accumulate(leaves[hit])
    # The simplices of warped hexahedra leave slivers between them; those are not holes.
    tolerance = 0.25 if mesh.ufl_cell().cellname == "hexahedron" else 0.0
    slack = tolerance * np.ptp(corners[hit] @ direction, axis=1)
    is_last = np.append(enters[hit[1:]] > (reached + slack)[:-1], True)
    length = reached[is_last.argmax()] / 2

    distances = _crowded(first_cell, length)
    owner = hit[np.searchsorted(reached, distances)]
    targets = start + distances[:, None] * direction
    to_reference = inverse[owner] @ (reference[owner, 1:] - reference[owner, :1])
    samples = CellPoints(mesh, cells[owner], reference[owner, :1])
    for _ in range(12):  # one step is exact, unless the cell's map is not affine
        moved = samples.reference + (targets[:, None] - samples.points) @ to_reference
        samples = CellPoints(mesh, samples.cells, np.clip(moved, 0, 1))
    return samples


def through_curved_cells(
    mesh: MeshGeometry, start: np.ndarray, direction: np.ndarray, first_cell: float
) -> CellPoints:
    """One point per group, crowding toward the start."""
    nodes = cell_nodes(mesh)
    hulls = control_points(nodes, len(start) + 1) - start
    near = np.flatnonzero(_near_line(hulls, direction))

    def locate(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells and places up to the first point that is outside."""
        found = [
            containing_cells(nodes[near], start + part[:, None] * direction)
            for part in np.array_split(distances, SAMPLES // 20)  # bounds memory
        ]
        cells, barycentric, _ = map(np.concatenate, zip(*found, strict=True))
        count = np.append(cells < 0, True).argmax()
        return near[cells[:count]], barycentric[:count]

    beyond = (hulls[near] @ direction).max()
    for _ in range(20):  # closer and closer, where the first stretch is a small part of the line
        distances = np.linspace(0, beyond, SAMPLES // 2)[1:]
        inside = len(locate(distances)[0])
        beyond = distances[min(inside, len(distances) - 1)]
        if inside > len(distances) / 4:
            break
    cells, barycentric = locate(_crowded(first_cell, beyond / 2))
    return CellPoints(mesh, cells, barycentric[:, None, 1:])


def _crowded(first_cell: float, length: float) -> np.ndarray:
    return np.geomspace(FIRST_SAMPLE * min(first_cell, length), length, SAMPLES)


def _near_line(corners: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Which hulls of points a line through the origin may pass through."""
    across = corners @ np.linalg.svd(direction[None])[2][1:].T
    low, high = across.min(axis=1), across.max(axis=1)
    margin = 1e-6 * (high - low)
    return ((low <= margin) & (high >= -margin)).all(axis=1)
