"""The coarsest mesh that can be curved: mesh, curve, and try again finer where that fails."""

from dataclasses import replace

from fracpar.errors import InputError
from fracpar.mesh.arrays import format_point
from fracpar.mesh.cad.arrays import StraightMesh
from fracpar.mesh.cad.kernel.defects import around_cells, far_from_geometry, slivers
from fracpar.mesh.cad.kernel.entities import measure
from fracpar.mesh.cad.kernel.mending import mended, straightened
from fracpar.mesh.cad.kernel.part import Part
from fracpar.mesh.cad.kernel.quality import edge_lengths
from fracpar.mesh.cad.kernel.sizes import Sizes
from fracpar.mesh.cad.kernel.straight import FRONTAL, MESH_ADAPT, MeshingError, straight_mesh

ATTEMPTS = 10
POLISHES = 2  # further attempts for a valid mesh that has slivers, or strays from the geometry
STUBBORN = 2  # after so many attempts, what is still tangled is taken for a cusp
SHRINK = 0.6  # a bad cell's size is multiplied by this, and in later attempts twice
NEXT_TO_EDGE = 2  # a cell's size over the length of a nearby edge on a curve, at most
TOO_FAR = 1e-3  # from the geometry, over the part's size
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
    for attempt in range(ATTEMPTS):
        try:
            mesh = straight_mesh(part.dimension, sizes, algorithm)
        except MeshingError as error:
            # Usually the flat facets of two close faces cross each other.
            cause = f"Gmsh cannot mesh this part ({error})"
            sizes.curved_factor *= 0.75
            algorithm = FRONTAL if algorithm == MESH_ADAPT else MESH_ADAPT
            continue
        now = mended(part, mesh)
        if len(now.tangled) and attempt >= STUBBORN:
            now = straightened(part, now)
        corners = now.cells[:, : part.dimension + 1]
        if len(now.tangled):
            spots = [around_cells(corners[now.tangled], SHRINK if attempt == 0 else SHRINK**2)]
            place = format_point(spots[0].points[0, : part.axes] / part.scale)
            cause = f"the curved cells near {place} stay tangled on finer meshes"
        else:
            far, distance = far_from_geometry(part, now.skeleton, now.nodes)
            valid = _with_warning(part, now.mesh, distance)
            flat = around_cells(corners[slivers(part, now.skeleton)], SHRINK)
            spots = [flat, far]
            if now.mesh.warnings or not (polishes and any(len(each.sizes) for each in spots)):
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


def _with_warning(part: Part, mesh: StraightMesh, distance: float) -> StraightMesh:
    if distance <= TOO_FAR * part.extent:
        return mesh
    warning = (
        f"the mesh is up to {distance / part.scale:.1g} from the part's faces and edges. These may "
        "not meet in the file: repair it in a CAD program, or try a smaller cell_size."
    )
    return replace(mesh, warnings=(*mesh.warnings, warning))
