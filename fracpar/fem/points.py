"""The value of a function at a point, as a linear functional."""

from collections.abc import Callable, Sequence

import numpy as np
from firedrake import Cofunction, Function
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from mpi4py import MPI

from fracpar.errors import InputError
from fracpar.fem.spaces import basis_at, fiat_element, sum_over_cells
from fracpar.mesh.checks.curved import are_curved
from fracpar.mesh.coordinates import cell_coordinates, is_periodic
from fracpar.mesh.curved.lattice import bulges, lattice
from fracpar.mesh.curved.location import INSIDE, bounding_boxes, closest_places, containing_cells
from fracpar.mesh.curved.node_order import nodes_on
from fracpar.mesh.curved.nodes import cell_nodes, geometry_order, is_affine

OFF_SURFACE = 0.25  # of a cell's size: a point on a curved surface lies off its facets
OFF_WALL = 0.1  # to the power 1 + order/2, of a wall's radius; a coarse mesh's error is less

# How far off the point is, the best of this rank's cells, and the reference coordinates there
Place = tuple[float, int, np.ndarray]
NOWHERE: Place = (np.inf, -1, np.zeros(0))


def _searches(mesh: MeshGeometry) -> list[Callable[[MeshGeometry, np.ndarray], Place]]:
    """To be tried in turn."""
    if not mesh.ufl_cell().is_simplex:
        return [_by_newton]
    is_surface = mesh.topological_dimension < mesh.geometric_dimension
    if geometry_order(mesh) == 1:
        return [_by_newton] if is_surface else [_by_newton, _in_a_cell]
    return [_on_the_surface] if is_surface else [_in_a_cell, _on_the_wall]


def _in_a_cell(mesh: MeshGeometry, point: np.ndarray) -> Place:
    cells, barycentric, distances = containing_cells(cell_nodes(mesh), point[None])
    return float(distances[0]), int(cells[0]), barycentric[0, 1:]


def _on_the_surface(mesh: MeshGeometry, point: np.ndarray) -> Place:
    nodes, corners = cell_nodes(mesh), mesh.topological_dimension + 1
    reach = OFF_SURFACE * np.ptp(nodes, axis=1).max(axis=1)
    distance, cell, barycentric = _closest(nodes, corners, point, reach)
    return distance, cell, barycentric[1:]


def _on_the_wall(mesh: MeshGeometry, point: np.ndarray) -> Place:
    """A point on the smooth shape may be outside the mesh, by the error of the geometry.

    Refinement does not change that error, so the allowance depends on the wall's radius of
    curvature and not on the size of the cells.
    """
    nodes, order, dimension = cell_nodes(mesh), geometry_order(mesh), mesh.topological_dimension
    ends = [nodes.max(axis=(0, 1), initial=-np.inf), -nodes.min(axis=(0, 1), initial=np.inf)]
    extent = mesh.comm.allreduce(np.array(ends), np.maximum).sum(axis=0).max()
    cells, opposite = _wall_facets(mesh)
    if dimension == 1:
        return NOWHERE
    sides = np.array([np.delete(np.arange(dimension + 1), k) for k in range(dimension + 1)])
    on_sides = np.array([nodes_on(lattice(dimension + 1, order), side) for side in sides])
    facets = nodes[cells[:, None], on_sides[opposite]]
    sagittas = np.abs(bulges(facets, dimension)).max(axis=(1, 2)) + 1e-300
    radii = np.ptp(facets, axis=1).max(axis=1) ** 2 / (8 * sagittas)
    reach = OFF_WALL ** (1 + order / 2) * np.minimum(radii, extent / 2)
    distance, facet, barycentric = _closest(
        facets, dimension, point, reach * are_curved(facets, dimension - 1)
    )
    if facet < 0:
        return NOWHERE
    in_cell = barycentric @ np.eye(dimension + 1)[sides[opposite[facet]]]
    return distance, int(cells[facet]), in_cell[1:]


def _wall_facets(mesh: MeshGeometry) -> tuple[np.ndarray, np.ndarray]:
    """The cells of this rank that have them, and the corners opposite them."""
    count, corners = mesh.cell_set.size, mesh.topological_dimension + 1
    if is_periodic(mesh):  # joined sides are not marked, but no other facet is nearer from outside
        return np.divmod(np.arange(count * corners), corners)
    cells = mesh.exterior_facets.facet_cell.ravel()
    opposite = mesh.exterior_facets.local_facet_dat.data_ro_with_halos.ravel()
    return cells[cells < count], opposite[cells < count]


def _closest(nodes: np.ndarray, corners: int, point: np.ndarray, reach: np.ndarray) -> Place:
    """Of the simplices that have the point within their reach. The place is barycentric."""
    low, high = bounding_boxes(nodes, corners)
    near = np.flatnonzero(np.maximum(low - point, point - high).max(axis=1) <= reach)
    _, barycentric, distances = closest_places(nodes[near], corners, point)
    distances[distances > reach[near]] = np.inf
    if np.isinf(distances).all():
        return NOWHERE
    best = distances.argmin()
    return float(distances[best]), int(near[best]), barycentric[best]


def _by_newton(mesh: MeshGeometry, point: np.ndarray) -> Place:
    corners, element = cell_coordinates(mesh), fiat_element(mesh.coordinates.function_space())
    dimension, reference = mesh.topological_dimension, element.get_reference_element()
    is_surface = dimension < mesh.geometric_dimension
    low, high = corners.min(axis=1), corners.max(axis=1)
    sizes = (high - low).max(axis=1, keepdims=True)
    margin = OFF_SURFACE * sizes if is_surface else 0.01 * (high - low)
    best = NOWHERE
    for cell in np.flatnonzero(((point >= low - margin) & (point <= high + margin)).all(axis=1)):
        place = np.mean(reference.get_vertices(), axis=0)
        relative = corners[cell] - point
        for _ in range(1 if is_affine(mesh) else 12):
            table = element.tabulate(1, [place])
            slopes = [table[tuple(unit)][:, 0] @ relative for unit in np.eye(dimension, dtype=int)]
            miss = table[(0,) * dimension][:, 0] @ relative
            step = np.linalg.lstsq(np.array(slopes).T, -miss, rcond=1e-300)[0]
            place, miss = place + step, miss + step @ slopes
        outside = reference.distance_to_point_l1(place)
        away = float(np.linalg.norm(miss) / sizes[cell, 0])
        if outside <= (OFF_SURFACE if is_surface else INSIDE) and away <= OFF_SURFACE:
            best = min(best, (outside + away, int(cell), place), key=lambda found: found[0])
    return best


def find_point(mesh: MeshGeometry, point: np.ndarray) -> tuple[int, int, np.ndarray] | None:
    """The rank that has the point; and for that rank, its cell and its place there."""
    for search in _searches(mesh):
        distance, cell, place = search(mesh, point)
        least, owner = mesh.comm.allreduce((distance, mesh.comm.rank), MPI.MINLOC)
        if np.isfinite(least):
            return owner, cell, place
    return None


def point_functional(space: WithGeometry, point: Sequence[float]) -> Cofunction:
    mesh = space.mesh()
    if len(point) != mesh.geometric_dimension:
        raise InputError(
            f"The point {list(point)} needs {mesh.geometric_dimension} coordinates on this mesh."
        )
    if (found := find_point(mesh, np.array(point, dtype=float))) is None:
        raise InputError(f"The point {list(point)} is outside the mesh. Move it inside.")
    owner, cell, place = found
    weights = np.zeros(space.cell_node_map().values.shape)
    if mesh.comm.rank == owner:
        weights[cell] = basis_at(space, place[None])[:, 0]
    functional = Cofunction(space.dual())
    functional.dat.data_wo[:] = sum_over_cells(space, weights)
    return functional


def pairing(functional: Cofunction, function: Function) -> float:
    return function.comm.allreduce(float(functional.dat.data_ro @ function.dat.data_ro))
