"""The coarsest mesh that can be curved: mesh, curve, and try again finer where that fails."""

import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.arrays import format_point
from fracpar.mesh.cad.arrays import DEFAULT_ORDER, StraightMesh
from fracpar.mesh.cad.kernel.curving import curved_nodes
from fracpar.mesh.cad.kernel.defects import around_cells, far_from_geometry, slivers, tangled_cells
from fracpar.mesh.cad.kernel.ears import ear_edges, split_edges
from fracpar.mesh.cad.kernel.entities import measure
from fracpar.mesh.cad.kernel.part import Part
from fracpar.mesh.cad.kernel.quality import edge_lengths
from fracpar.mesh.cad.kernel.sizes import Sizes
from fracpar.mesh.cad.kernel.skeleton import Skeleton
from fracpar.mesh.cad.kernel.straight import FRONTAL, MESH_ADAPT, MeshingError, straight_mesh

ATTEMPTS = 10
POLISHES = 2  # further attempts for a valid mesh that has slivers, or strays from the geometry
SPLITS = 2  # rounds of splitting ears, in each attempt
NEXT_TO_EDGE = 2  # a cell's size over the length of a nearby edge on a curve, at most
MOST_CELLS = 2e7


def coarse_mesh(part: Part, cell_size: float | None, halvings: int) -> StraightMesh:
    """A mesh that can be curved. Each halving halves its sizes on curved entities."""
    sizes = Sizes(part, cell_size)
    _check_count(part, sizes.largest)
    curves = straight_mesh(1, sizes)
    edges = curves.points[curves.elements[1].vertices]
    sizes.refine_at(edges.mean(axis=1), NEXT_TO_EDGE * edge_lengths(edges)[:, 0])
    mesh = _valid_mesh(part, sizes)
    if halvings:
        sizes.curved_factor /= 2**halvings
        mesh = _valid_mesh(part, sizes)
    return mesh


def _check_count(part: Part, size: float) -> None:
    bulk = sum(measure((part.dimension, tag)) for tag in part.regions)
    least = (bulk * part.dimension**1.5 / MOST_CELLS) ** (1 / part.dimension)
    if size < least:
        raise InputError(
            f"this cell_size would give over {MOST_CELLS:,.0f} cells. The part is "
            f"{part.extent / part.scale:.3g} long in the file's unit: use a cell_size above "
            f"{least / part.scale:.2g}, or none."
        )


def _valid_mesh(part: Part, sizes: Sizes) -> StraightMesh:
    valid, polishes, algorithm = None, POLISHES, MESH_ADAPT
    for _ in range(ATTEMPTS):
        try:
            mesh = straight_mesh(part.dimension, sizes, algorithm)
        except MeshingError as error:
            # Usually the flat facets of two close faces cross each other.
            cause = f"Gmsh cannot mesh this part ({error})"
            sizes.curved_factor *= 0.75
            algorithm = FRONTAL if algorithm == MESH_ADAPT else MESH_ADAPT
            continue
        mesh, skeleton, nodes, tangled = _without_bad_ears(part, mesh)
        corners = nodes[part.dimension][:, : part.dimension + 1]
        spots = [around_cells(corners[tangled])]
        if len(tangled):
            place = format_point(spots[0].points[0] / part.scale)
            cause = f"the curved cells near {place} stay tangled on finer meshes"
        else:
            valid = mesh
            spots = [
                around_cells(corners[slivers(part, skeleton)]),
                far_from_geometry(part, skeleton, nodes),
            ]
            if not (polishes and any(len(each.sizes) for each in spots)):
                break
            polishes -= 1
        for each in spots:
            sizes.refine_at(each.points, each.sizes / sizes.curved_factor)
    if valid is None:
        raise InputError(
            f"{cause}. Try a smaller cell_size. If the part has a cusp, a sliver or a gap, "
            "remove that in the CAD program; or mesh it yourself, and give the .msh file."
        )
    return valid


def _without_bad_ears(
    part: Part, mesh: StraightMesh
) -> tuple[StraightMesh, Skeleton, dict[int, np.ndarray], np.ndarray]:
    """Also gives its skeleton, its nodes, and the cells that are still tangled."""
    for remaining in reversed(range(SPLITS + 1)):
        skeleton = Skeleton(mesh)
        nodes = curved_nodes(skeleton, DEFAULT_ORDER if part.curved else 1, part.curved)
        tangled = tangled_cells(nodes[part.dimension], part.dimension)
        if not (remaining and len(edges := ear_edges(skeleton, tangled))):
            break
        mesh = split_edges(mesh, skeleton, edges)
    return mesh, skeleton, nodes, tangled
