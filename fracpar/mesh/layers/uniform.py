"""The same count of layers all along some parts of the boundary."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np
from firedrake import MeshGeometry

from fracpar.errors import InputError, warn
from fracpar.mesh.layers.assembly import assemble_mesh, child_nodes
from fracpar.mesh.layers.base import BaseCells
from fracpar.mesh.layers.features import singular_sets
from fracpar.mesh.layers.grading import Grading, cut_layers
from fracpar.mesh.refinement import has_lagrange_simplices
from fracpar.mesh.uniform.origin import note_layers
from fracpar.tape.barrier import from_fixed_mesh
from fracpar.validation.numbers import checked_count


@from_fixed_mesh
def add_layers(
    mesh: MeshGeometry,
    layers: int,
    parts: int | Iterable[int] | str = "on_boundary",
    *,
    corners: int = 0,
) -> MeshGeometry:
    """Cut thin layers into a mesh of simplices, along parts of its boundary.

    An edge of length h that leaves those parts is cut at h/4, h/16, … from them. The domain, its
    curvature and its tags stay as they are. All ranks call it together; each cuts its own cells,
    and the result does not depend on their number. Layers too thin for the coordinates' rounding
    are left out, with a ``FracparWarning``.

    Args:
        mesh: Of intervals, triangles or tetrahedra, straight or curved; also a surface.
        layers: The number of cuts along ``parts``.
        parts: A tag of facets or a list of them, usually those with a Dirichlet condition.
        corners: The number of cuts, made first, toward each corner of the boundary and in 3D each
            sharp edge. The rim of ``parts`` counts as one.

    Returns:
        A new mesh, balanced over the ranks.

    Raises:
        InputError: If a count is not a whole number ≥ 0, the mesh lacks a part or has no
            boundary, or it is periodic or not of simplices.
    """
    if not isinstance(mesh, MeshGeometry) or not has_lagrange_simplices(mesh):
        raise InputError(
            "Layers need a mesh of intervals, triangles or tetrahedra that is not periodic."
        )
    layers, corners = checked_count("layers", layers, 0), checked_count("corners", corners, 0)
    base = BaseCells(mesh)
    layered = layered_along(base, base.facets_in(_checked_parts(base, parts)), layers, corners)
    note_layers(layered, mesh)
    return layered


def layered_along(
    base: BaseCells, walls: np.ndarray, layers: int, corners: int = 0
) -> MeshGeometry:
    """`walls` are [cell, facet]. Collective."""
    singular = singular_sets(base, walls.astype(int)) if corners else []
    gradings = [Grading(target, corners) for target in singular]
    cut = cut_layers(base, [*gradings, Grading(base.closure(base.facet_masks, walls), layers)])
    if cut.is_limited:
        warn(
            "Some layers would be too thin for the rounding of the coordinates, and are left "
            f"out: there are at most {cut.counts[-1]} along the boundary. Ask for fewer, or move "
            "the mesh close to the origin."
        )
    return assemble_mesh(base, cut.children, child_nodes(base, cut.children), base.mesh.name)


def _checked_parts(base: BaseCells, parts: int | Iterable[int] | str) -> list[int] | str:
    tags = list(parts) if isinstance(parts, Iterable) and not isinstance(parts, str) else [parts]
    if "on_boundary" in tags:
        if not base.comm.allreduce(bool(base.is_outer.any())):
            raise InputError("The mesh has no boundary to cut layers along.")
        return "on_boundary"
    for tag in tags:
        if not isinstance(tag, Integral) or tag not in base.facet_tags:
            known = list(base.facet_tags)
            raise InputError(f"parts: the mesh has no boundary part {tag!r}; it has {known}.")
    return [int(tag) for tag in tags]
