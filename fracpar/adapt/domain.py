"""The domain that a mesh stands for: a CAD model is followed, and any other shape is reported."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from firedrake.mesh import MeshGeometry

from fracpar.adapt.geometry import geometry_error, goal_change, goal_size
from fracpar.adapt.goal import Goal
from fracpar.adapt.goals.flux import Flux
from fracpar.adapt.goals.probe import PointValue
from fracpar.adapt.layers.layered_mesh import Walls
from fracpar.adapt.posing import Posed, Poser
from fracpar.adapt.state import AdaptationState
from fracpar.errors import warn
from fracpar.mesh.cad.model import CadModel, cad_model
from fracpar.mesh.layers.base import BaseCells
from fracpar.mesh.layers.uniform import layered_along
from fracpar.mesh.smoothing.shape import smooth_shape
from fracpar.mesh.uniform.origin import Origin, origin_of
from fracpar.mesh.uniform.refine import refine_uniformly
from fracpar.operators.facet_integrals import outer_and_inner
from fracpar.parallel.reductions import global_any

GEOMETRY_SHARE = 0.1  # of the tolerance; a higher order is cheap
SAFETY = 3.0  # for what two orders more do not see
STALLED = 0.1  # a higher order that gains less gives way to smaller cells, as on a spline
MOST_CELLS = {1: 20_000, 2: 20_000, 3: 5000}  # of a model whose cells may be halved again
ACCURACY_SHARE = 3e-3  # of the tolerance, that each solve in a comparison may be off
LAYERS, FEW_LAYERS = 8, 3  # of those solves; few will do in 3D, except for a flux or a probe


@dataclass(frozen=True)
class Domain:
    """`error` is the goal's, or None if unknown. Where it is covered, the tolerance includes it."""

    mesh: MeshGeometry
    error: float | None
    is_covered: bool


def fitted_domain(
    pose: Poser, first: Posed, goal: Goal, mesh: MeshGeometry, tolerance: float
) -> Domain:
    """`first` is the problem on the mesh, or on one cut from it. Collective."""
    if (origin := origin_of(mesh)) is not None:
        return _of_refined(pose, first, goal, mesh, origin, tolerance)
    return _of_unrefined(pose, first, goal, mesh, tolerance)


def _of_refined(
    pose: Poser, first: Posed, goal: Goal, mesh: MeshGeometry, origin: Origin, tolerance: float
) -> Domain:
    """The walls of a refined mesh are smooth at most joints, like those of a true polygon."""
    if origin.has_moved:
        if smooth_shape(origin.mesh) is None:
            return _of_unrefined(pose, first, goal, mesh, tolerance)
        warn(
            "The mesh was refined from one that seems to stand for a curved shape, and moved "
            "since, so the geometry's error is not estimated. Move it before refining it."
        )
        return Domain(mesh, None, False)
    times = origin.refinements
    domain = _of_unrefined(pose, first, goal, origin.mesh, tolerance, times is not None)
    fine = mesh if domain.mesh is origin.mesh else refine_uniformly(domain.mesh, times or 0)
    return replace(domain, mesh=fine)


def _of_unrefined(
    pose: Poser,
    first: Posed,
    goal: Goal,
    mesh: MeshGeometry,
    tolerance: float,
    may_change: bool = True,
) -> Domain:
    walls = Walls.of(first.solver)
    # These goals feel where a thin layer lies, and not only what it holds.
    is_local = goal.is_norm or isinstance(goal, PointValue)
    needs_depth = isinstance(goal, Flux | PointValue) or (is_local and bool(walls.open))
    layers = LAYERS if mesh.topological_dimension < 3 or needs_depth else FEW_LAYERS

    def with_layers(shape: MeshGeometry) -> Posed:
        base = BaseCells(shape)
        facets = walls.kinds(base) > 0
        if is_local and walls.are_steep:
            facets |= base.between_regions()
        layered = layered_along(base, facets, layers) if global_any(base.comm, facets) else shape
        return pose(layered, first.degree)

    if may_change and (model := cad_model(mesh)) is not None:
        if model.order == 1:
            return Domain(mesh, 0.0, True)
        relative = ACCURACY_SHARE * tolerance / (goal_size(*first, goal) or tolerance)
        change = partial(goal_change, with_layers, goal, accuracy=min(max(relative, 1e-12), 1e-5))
        return _followed(model, change, mesh, GEOMETRY_SHARE * tolerance)
    inner = [tag for on in walls.fixed + walls.open for tag in outer_and_inner(mesh, on)[1]]
    try:
        return Domain(mesh, geometry_error(with_layers, goal, mesh, 1e-5, inner), False)
    except Exception as error:  # the user's data need not exist beyond the mesh
        warn(
            "The mesh seems to stand for a curved shape, on which the problem cannot be posed, so "
            f"the geometry's error is not estimated: {' '.join(str(error).split())[:300]}"
        )
        return Domain(mesh, None, False)


def _followed(
    model: CadModel,
    change: Callable[[MeshGeometry, MeshGeometry], float],
    mesh: MeshGeometry,
    allowed: float,
) -> Domain:
    """Raise the geometry's order while that pays, and then halve the curved cells."""
    comm, dimension, order = mesh.comm, mesh.topological_dimension, model.order
    last, before = mesh, math.inf
    while True:
        better = model.mesh(comm, order + 2)
        error = SAFETY * change(mesh, better)
        if error <= allowed:
            return Domain(mesh, error, True)
        if order + 4 <= model.highest_order and error < STALLED * before:
            last, mesh, order = mesh, better, order + 2
        elif error > before / 2 and model.halvings:
            return Domain(last, before, True)  # rounding, or the model's own tolerance
        elif comm.allreduce(mesh.cell_set.size) > MOST_CELLS[dimension]:
            return Domain(mesh, error, True)
        else:
            last, model = mesh, model.finer()
            mesh = model.mesh(comm, order)
        before = error


def warn_of_geometry(state: AdaptationState, tolerance: float) -> None:
    if not state.covers_geometry and (state.geometry_error or 0) > tolerance:
        warn(
            "The mesh seems to stand for a curved shape, on which the goal may differ by "
            f"{state.geometry_error:.1e}. The tolerance {tolerance:g} holds on the meshed domain "
            "only. To meet it on that shape, give its CAD file (STEP, IGES or BREP) as the mesh, "
            "or mesh it with curved cells of a higher order, as by `gmsh -order 4`."
        )
