"""Whether a field's data cover a mesh."""

from typing import NamedTuple

import numpy as np
from firedrake.mesh import MeshGeometry

from fracpar.data.fields.spatial import SpatialField, cell_element, positions_in_cells
from fracpar.data.interpolation.overlap import Simplices
from fracpar.errors import InputError
from fracpar.fem.subcells.pieces import SKEW, Pieces
from fracpar.mesh.arrays import format_point
from fracpar.mesh.coordinates import vertex_coordinates
from fracpar.mesh.curved.nodes import is_affine

# Shares of the mesh's extent along an axis. Two meshes of a curved shape differ by slivers.
SLIVER, UNREMARKED = 1e-2, 1e-3
CURE = 'Give data there, or fill: a number, or "nearest".'


class _Worst(NamedTuple):
    share: float
    tie: float
    distance: float
    point: list[float]


def check_coverage(field: SpatialField, mesh: MeshGeometry, holders: np.ndarray) -> str | None:
    """Refuses a mesh that sticks out of the data; gives a warning if by little. Collective."""
    data, comm, axes = field.interpolant, mesh.comm, field.axes
    vertices = vertex_coordinates(mesh)[:, :axes]
    ends = [vertices.min(axis=0, initial=np.inf), vertices.max(axis=0, initial=-np.inf)]
    known = np.array([each for rank in comm.allgather(ends) for each in rank])
    extents = np.ptp(known[np.isfinite(known).all(axis=1)], axis=0)
    extents = np.where(extents > 1e-9 * extents.max(), extents, extents.max() or 1.0)
    is_solid = data.cells.dimension == axes
    cells = np.flatnonzero((holders < 0) | (not is_solid))
    pieces = Pieces.of_cells(mesh, cells)
    _refuse_gaps(field, mesh, pieces)

    def worst_of(points: np.ndarray) -> _Worst:
        found, flat = data.sample(points[..., :axes]), points.reshape(-1, points.shape[2])
        if not len(flat):
            return _Worst(0.0, 0.0, 0.0, [])
        places = found.places.reshape(len(flat), -1)
        gaps = flat[:, :axes] - data.cells.positions(found.cells.ravel(), places)
        shares = (abs(gaps) / extents).max(axis=1).round(9)
        best = np.lexsort([ties := flat @ SKEW[: flat.shape[1]], shares])[-1]
        return _Worst(shares[best], ties[best], found.distances.flat[best], flat[best].tolist())

    order = 1 if is_affine(mesh) and is_solid else 2
    places = np.vstack([cell_element(mesh, each).nodes for each in (order, 0)])
    worst = worst_of(positions_in_cells(mesh, places)[cells])
    # A hole in the data may lie between those points, but not without its rim.
    while len(pieces) and worst.share <= SLIVER:
        meets = np.unique(data.cells.rim.overlaps(_simplices(field, pieces))[0])
        spans = np.ptp(pieces.physical[meets], axis=1)
        is_large = (spans[:, :axes] > SLIVER * extents).any(axis=1)
        pieces = pieces[meets[is_large & (spans.max(axis=1) > SLIVER * extents.max())]]
        pieces = pieces.split(np.zeros(pieces.physical.shape[:2]))
        if is_affine(mesh) or is_solid:
            worst = max(worst, worst_of(pieces.physical.mean(axis=1, keepdims=True)))
    worst = comm.allreduce(worst, max)
    where = f"the mesh's point {format_point(np.array(worst.point))} is {worst.distance:.3g}"
    if worst.share > SLIVER:
        low, high = data.cells.hulls.tree.levels[-1]
        raise InputError(
            f"the data do not cover the domain: {where} away from them. They lie between "
            f"{format_point(low[0])} and {format_point(high[0])}. {CURE}"
        )
    if worst.share > UNREMARKED:
        return (
            f"{where} outside the data, and takes their nearest value. If that is meant, give "
            'fill = "nearest".'
        )
    return None


def _simplices(field: SpatialField, pieces: Pieces) -> Simplices:
    return Simplices(pieces.physical[..., : field.axes], np.zeros(len(pieces)), field.tolerance)


def _refuse_gaps(field: SpatialField, mesh: MeshGeometry, pieces: Pieces) -> None:
    if (gaps := field.interpolant.gaps) is None:
        return
    met = np.unique(gaps.overlaps(_simplices(field, pieces))[1])
    if len(met := np.unique(np.concatenate(mesh.comm.allgather(met)))):
        place = format_point(gaps.corners[met[0]].mean(axis=0))
        raise InputError(
            f"the data do not cover the domain: values are missing or not finite in {len(met)} of "
            f"their cells, such as that at {place}. {CURE}"
        )
