"""Join the periodic sides of a checked mesh, or refuse it with the cause."""

from dataclasses import replace

import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.arrays import CheckedMesh, facets_of, format_point, number_vertex_sets
from fracpar.mesh.checks.conformity import check_neighbours
from fracpar.mesh.curved.lattice import reordered
from fracpar.mesh.curved.node_order import lattice_of, nodes_on
from fracpar.mesh.graph import components
from fracpar.mesh.periodic.sides import OR_UNJOINED, Seam, find_seam
from fracpar.mesh.periodic.splitting import edges_to_halve, halved

MOST_ROUNDS = 8  # of halving; two are usual
IN_PIECES = "pieces that share no node"  # in a warning of `find_gaps`
CURVED_MISFIT = 1e-3  # of a facet's width; Gmsh places the nodes inside it by an iteration


def check_choice(mesh: CheckedMesh, periodic: bool | None, is_demanded: bool = True) -> list[str]:
    """Any warnings. Constraints also serve just to make two sides alike, so the user has to say."""
    has_pairs = np.not_equal(*mesh.periodic_pairs.T).any()
    if has_pairs and periodic is None:
        message = (
            "the mesh has periodic sides. Set mesh.periodic = true to join them, or false to make "
            "them ordinary boundaries; in a script, give read_mesh periodic=True or False; to "
            "`fracpar convert`, --periodic or --no-periodic."
        )
        if is_demanded:
            raise InputError(message)
        return [f"{message} They are taken as ordinary boundaries."]
    if periodic and not has_pairs:
        raise InputError(
            "periodic is true, but the file has no periodic sides. They come from Periodic Curve "
            "or Periodic Surface in Gmsh, saved as .msh in format 4.1; format 2.2 keeps them only "
            "between physical groups. Add those, or leave out periodic."
        )
    return []


def joined(mesh: CheckedMesh) -> tuple[CheckedMesh, dict[int, list[str]]]:
    """The mesh with its sides joined, and the boundary parts that are gone, with their names.

    Its `points` have one of the places of each vertex, and its `nodes` the cells' own.
    """
    count, seam = len(mesh.cells), find_seam(mesh)
    for rounds_left in range(MOST_ROUNDS if mesh.shape.is_simplex else 0, -1, -1):
        edges, numbers = edges_to_halve(mesh, seam)
        if not len(edges):
            break
        if not rounds_left:
            raise _too_coarse(mesh, edges[0])
        mesh = halved(mesh, edges, numbers)
        seam = find_seam(mesh)
    _check_joined_cells(mesh, seam)
    if mesh.nodes is not None and mesh.shape.dimension > 1:
        _check_curved_sides(mesh, mesh.nodes, seam)

    warnings = _still_true(mesh, seam)
    if len(mesh.cells) > count:
        warnings.append(
            "there are fewer than three cells between periodic sides in places, as at the axis "
            f"of a sector. Edges were halved there, which makes {len(mesh.cells)} cells of {count}."
        )
    kept = {tag: _unjoined(facets, seam) for tag, facets in mesh.tagged_facets.items()}
    gone = {
        tag: [name for name, number in mesh.boundaries.items() if number == tag]
        for tag, facets in kept.items()
        if not len(facets)
    }
    whole = replace(
        mesh,
        points=mesh.points[np.unique(seam.classes, return_index=True)[1]],
        cells=seam.classes[mesh.cells],
        nodes=mesh.points[mesh.cells] if mesh.nodes is None else mesh.nodes,
        tagged_facets={tag: seam.classes[kept[tag]] for tag in kept if tag not in gone},
        boundaries={name: tag for name, tag in mesh.boundaries.items() if tag not in gone},
        warnings=warnings,
        periodic_pairs=mesh.periodic_pairs[:0],
    )
    return whole, gone


def _still_true(mesh: CheckedMesh, seam: Seam) -> list[str]:
    """Of the warnings. The sides of a unit cell may cut what is one piece into several."""
    if not any(IN_PIECES in warning for warning in mesh.warnings):
        return mesh.warnings[:]
    edges = seam.classes[mesh.cells[:, mesh.shape.edges]].reshape(-1, 2)
    is_in_pieces = components(edges[:, 0], edges[:, 1], seam.classes.max() + 1).any()
    return [warning for warning in mesh.warnings if is_in_pieces or IN_PIECES not in warning]


def _unjoined(facets: np.ndarray, seam: Seam) -> np.ndarray:
    numbers, _ = number_vertex_sets(np.concatenate([facets, seam.sources]))
    return facets[~np.isin(numbers[: len(facets)], numbers[len(facets) :])]


def _too_coarse(mesh: CheckedMesh, vertices: np.ndarray) -> InputError:
    simplices = "" if mesh.shape.is_simplex else ", or with triangles or tetrahedra"
    return InputError(
        f"the mesh is too coarse at {format_point(mesh.points[vertices].mean(axis=0))} for its "
        f"sides to be joined. Mesh with at least three cells between periodic sides{simplices}."
    )


def _check_joined_cells(mesh: CheckedMesh, seam: Seam) -> None:
    """Only the seam's facets may become one, and their cells must lie on opposite sides."""
    facets = facets_of(mesh.shape, mesh.cells)
    before, _ = number_vertex_sets(facets)
    before[seam.facets] = np.minimum(before[seam.facets], before[seam.partners])
    after, first = number_vertex_sets(seam.classes[facets])
    if (is_confused := before != before[first[after]]).any():
        raise _too_coarse(mesh, facets[is_confused.argmax()])
    places = mesh.points[np.unique(seam.classes, return_index=True)[1]]
    try:
        check_neighbours(mesh.shape, places, seam.classes[facets], after)
    except InputError:
        raise InputError(
            "periodic sides are mirror images, or face the same way, so the domain does not "
            f"continue across them. Pair them by a translation or a rotation, {OR_UNJOINED}"
        ) from None


def _check_curved_sides(mesh: CheckedMesh, nodes: np.ndarray, seam: Seam) -> None:
    """Joined facets have one shape if their nodes are as far apart in both."""
    corners = mesh.shape.vertices
    on_facet = nodes_on(lattice_of(corners, nodes.shape[1]), range(corners - 1))
    places, distances = [], []
    for facets, vertices in ((seam.facets, seam.sources), (seam.partners, seam.images)):
        cells = facets // len(mesh.shape.facets)
        local = (vertices[:, :, None] == mesh.cells[cells, None]).argmax(axis=2)
        order = np.column_stack([local, sum(range(corners)) - local.sum(axis=1)])
        own = reordered(nodes[cells], order)[:, on_facet]
        places.append(own.mean(axis=1))
        distances.append(np.linalg.norm(own[:, :, None] - own[:, None], axis=3))
    allowed = CURVED_MISFIT * distances[0].max(axis=(1, 2))
    if (is_unlike := np.abs(np.subtract(*distances)).max(axis=(1, 2)) > allowed).any():
        raise InputError(
            f"the periodic sides are curved differently at "
            f"{format_point(places[0][is_unlike.argmax()])}. Mesh them again, {OR_UNJOINED}"
        )
