"""Choose a path from the boundary inward, with samples that crowd toward the boundary."""

from dataclasses import dataclass

import numpy as np
from firedrake import Function, MeshGeometry
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fracpar.mesh.arrays import format_point
from fracpar.plot.lines import FIRST_SAMPLE, SAMPLES, through_curved_cells, through_straight_cells
from fracpar.plot.sampling import CellPoints, is_curved, reference_cell, vertices


@dataclass(frozen=True)
class Profile:
    """Samples along a path, and their distances from its start on the boundary."""

    distances: np.ndarray
    samples: CellPoints  # one point per group
    description: str


def inward_profile(field: Function) -> Profile | None:
    """Start where `field` changes fastest at the boundary. None where there is no boundary."""
    mesh = field.function_space().mesh()
    facets = mesh.exterior_facets
    if facets.set.size == 0:
        return None
    corners = reference_cell(mesh).vertices
    local = _facet_vertices(mesh)[facets.local_facet_dat.data_ro.ravel()]
    cells = facets.facet_cell.ravel()
    on_facet = corners[local].mean(axis=1)
    centres = CellPoints(mesh, cells, on_facet[:, None])
    jacobians = centres.derivatives(mesh.coordinates).reshape(len(cells), corners.shape[1], -1)
    inverses = np.linalg.pinv(jacobians, 1e-300)
    # The gradient of a reference coordinate that is 0 on the facet and 1 at the cell's centre.
    across = np.linalg.svd(corners[local] - on_facet[:, None])[2][:, -1]
    across /= (across * (corners.mean(axis=0) - on_facet)).sum(axis=1, keepdims=True)
    normals = np.einsum("fij,fj->fi", inverses, across)
    depths = 1 / np.linalg.norm(normals, axis=1)
    normals *= depths[:, None]
    slopes = np.abs(np.einsum("fi,fij,fj->f", normals, inverses, centres.derivatives(field)[:, 0]))
    sizes = np.linalg.svd(jacobians, compute_uv=False).prod(axis=1) / depths
    # The tiny facets that crowd into a corner are steeper, but a path from them is not typical.
    sizes[slopes * sizes < 0.5 * (slopes * sizes).max()] = 0
    chosen = np.argmax(np.where(sizes < 0.5 * sizes.max(), 0, slopes))

    if mesh.topological_dimension < mesh.geometric_dimension or mesh.topological_dimension == 1:
        on_boundary = vertices(mesh)[1][cells[:, None], local]
        return _along_edges(mesh, on_boundary[chosen, 0], np.unique(on_boundary))
    start, normal = centres.points[chosen, 0], normals[chosen]
    normal = np.where(np.abs(normal) < 1e-9, 0, normal)
    follow = through_curved_cells if is_curved(mesh) else through_straight_cells
    samples = follow(mesh, start, normal, first_cell=2 * depths[chosen])
    heading = format_point(np.round(normal, 2))
    description = f"from {_describe_point(start)} in the direction {heading}"
    return Profile((samples.points[:, 0] - start) @ normal, samples, description)


def _facet_vertices(mesh: MeshGeometry) -> np.ndarray:
    corners = reference_cell(mesh).vertices
    if mesh.ufl_cell().cellname == "interval":
        return np.array([[0], [1]])
    if mesh.ufl_cell().is_simplex:  # facet i is opposite vertex i
        return np.array([np.delete(np.arange(len(corners)), i) for i in range(len(corners))])
    return np.array([np.flatnonzero(column == side) for column in corners.T for side in (0, 1)])


def _along_edges(mesh: MeshGeometry, start: int, boundary: np.ndarray) -> Profile:
    """To the vertex farthest from the boundary: no straight line stays on a curved domain."""
    points, cells = vertices(mesh)
    corners = reference_cell(mesh).vertices
    first, second = np.nonzero(~np.eye(len(corners), dtype=bool))
    keys = cells[:, first].astype(np.int64) * len(points) + cells[:, second]
    keys, listing = np.unique(keys, return_index=True)
    tails, heads = np.divmod(keys, len(points))
    lengths = np.linalg.norm(points[tails] - points[heads], axis=1)
    ends = tails.astype(np.int32), heads.astype(np.int32)
    depth = dijkstra(csr_array((lengths, ends)), indices=boundary, min_only=True)
    # Edges cost more the nearer they are to the boundary, so the path goes across thin layers.
    costs = lengths / (np.maximum(depth[tails], depth[heads]) + 1e-14 * lengths)
    graph = csr_array((costs, ends))

    travelled, previous = dijkstra(graph, indices=start, return_predecessors=True)
    candidates = np.flatnonzero(np.isfinite(travelled) & (travelled > 0))
    path = [candidates[depth[candidates].argmax()]]
    while path[-1] != start:
        path.append(previous[path[-1]])
    route = np.array(path[::-1], dtype=np.int64)
    marks = np.r_[0, np.linalg.norm(np.diff(points[route], axis=0), axis=1).cumsum()]

    distances = np.geomspace(FIRST_SAMPLE * marks[1], marks[-1], SAMPLES)
    leg = np.minimum(np.searchsorted(marks, distances), len(marks) - 1) - 1
    fraction = ((distances - marks[leg]) / np.diff(marks)[leg])[:, None]
    edge = listing[np.searchsorted(keys, route[leg] * len(points) + route[leg + 1])]
    owner, pair = np.divmod(edge, len(first))
    reference = (1 - fraction) * corners[first[pair]] + fraction * corners[second[pair]]
    way = " along the edges of the mesh" if mesh.topological_dimension > 1 else ""
    samples = CellPoints(mesh, owner, reference[:, None])
    if is_curved(mesh):  # the edges are longer than their chords
        path_points = np.vstack([points[start], samples.points[:, 0]])
        distances = np.linalg.norm(np.diff(path_points, axis=0), axis=1).cumsum()
    return Profile(distances, samples, f"from {_describe_point(points[start])}{way}")


def _describe_point(point: np.ndarray) -> str:
    visible = np.where(np.abs(point) < 1e-9 * np.abs(point).max(), 0, point)
    rounded = np.array([float(f"{coordinate:.4g}") for coordinate in visible])
    return f"$x$ = {rounded[0]:g}" if len(point) == 1 else format_point(rounded)
