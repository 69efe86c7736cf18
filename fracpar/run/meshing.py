"""A case's mesh."""

import math
import warnings
from functools import partial

from firedrake import MeshGeometry
from mpi4py.MPI import Intracomm

from fracpar.case.binding.binding import Binding, naming
from fracpar.case.case import Case
from fracpar.errors import FracparWarning, InputError, warn
from fracpar.mesh.box import box_mesh
from fracpar.mesh.layers.uniform import add_layers
from fracpar.mesh.reader import NamedMesh, read_mesh
from fracpar.mesh.statistics import cell_count
from fracpar.mesh.tags import interface_tags
from fracpar.mesh.uniform.distribution import BARE
from fracpar.mesh.uniform.refine import refine_uniformly
from fracpar.parallel.finalisation import prepare_exit
from fracpar.run.capacity import check_size
from fracpar.validation.directions import sides_across
from fracpar.validation.spelling import quote


def _dirichlet_sides(case: Case, sides: set[int]) -> set[int]:
    boundary = case.boundary
    if case.problem.default_condition == "neumann":
        return sides if "all" in boundary.dirichlet else sides & set(boundary.dirichlet)
    if boundary.neumann == "all" or "all" in boundary.robin:
        return set()
    return sides - set(boundary.neumann) - set(boundary.robin)


def _refuse_conditions_on(
    joined: dict[int, list[str]], remaining: dict[str, int], case: Case
) -> None:
    """`joined` has the names of each such tag. Names match in any case, an exact one first."""
    gone = {*joined, *(name.casefold() for names in joined.values() for name in names)}
    boundary = case.boundary
    neumann = () if boundary.neumann == "all" else boundary.neumann
    listed = {"neumann": neumann, "robin": boundary.robin, "dirichlet": boundary.dirichlet}
    for key, parts in listed.items():
        for part in parts:
            spelling = part.casefold() if isinstance(part, str) else part
            if spelling in gone and part not in ("all", *remaining):
                raise InputError(
                    f"{case.path}: boundary.{key}: {quote(part)} is a periodic side. It is joined "
                    "to its partner, so it is no boundary. Remove it here, or change mesh.periodic."
                )


def _has_inner_robin(case: Case, named: NamedMesh) -> bool:
    inner = {str(part).casefold() for part in (*interface_tags(named.mesh), *named.interfaces)}
    return any(str(part).casefold() in inner for part in case.boundary.robin)


def _check_size(case: Case, mesh: MeshGeometry, refinements: int = 0) -> None:
    dimension = mesh.topological_dimension
    check_size(case, mesh.comm, dimension, cell_count(mesh) << dimension * refinements)


def make_mesh(case: Case, comm: Intracomm) -> NamedMesh:
    """The mesh that the case's names are resolved on. `first_mesh` is made from it."""
    settings = case.mesh
    # Few forms of a case have interior facets, and an overlap takes as long as the mesh.
    bare = BARE if case.adapt is None else {}
    if settings.box is None:
        assert settings.file is not None
        read = partial(
            read_mesh,
            settings.file,
            cell_size=settings.cell_size,
            tag_array=settings.tag_array,
            periodic=None if settings.periodic is None else bool(settings.periodic),
            comm=comm,
        )
        named = read(distribution_parameters=bare)
        _refuse_conditions_on(named.joined, named.boundaries, case)
        _check_size(case, named.mesh, settings.refine)
        if bare and comm.size > 1 and _has_inner_robin(case, named):
            with warnings.catch_warnings(action="ignore", category=FracparWarning):  # given already
                named = read()
        return named
    dimension, box = len(settings.box), [count << settings.refine for count in settings.box]
    counts = [count + 2 * settings.layers for count in box]
    check_size(case, comm, dimension, math.factorial(dimension) * math.prod(counts))
    directions = settings.periodic if isinstance(settings.periodic, tuple) else ()
    joined = {tag: list[str]() for tag in sides_across(directions)}
    _refuse_conditions_on(joined, {}, case)
    sides = _dirichlet_sides(case, set(range(1, 2 * dimension + 1)) - set(joined))
    try:
        mesh = box_mesh(
            box,
            settings.size,
            layers=0 if settings.corner_layers else settings.layers,
            graded_sides=sides,
            periodic=directions,
            comm=comm,
            distribution_parameters=bare,
        )
    except InputError as error:
        raise InputError(f"{case.path}: [mesh] {error}") from None
    prepare_exit(comm)
    return NamedMesh(mesh, {}, {}, joined)


def first_mesh(binding: Binding, mesh: MeshGeometry) -> MeshGeometry:
    """Refined, then with layers. A box is fine from the start, and has layers alone as planes."""
    case, parts = binding.case, binding.conditions.dirichlet_tags
    settings = case.mesh
    if settings.file and settings.refine:
        _check_size(case, mesh, settings.refine)  # a CAD model may have been meshed again
        with naming(case, "mesh.refine"):
            mesh = refine_uniformly(mesh, settings.refine)
    if settings.layers and not parts:
        warn("mesh.layers has no effect: it grades the Dirichlet sides, and there are none.")
    if not settings.corner_layers and not (settings.file and settings.layers and parts):
        return mesh
    with naming(case, "[mesh]"):
        layered = add_layers(mesh, settings.layers, parts, corners=settings.corner_layers)
    _check_size(case, layered)
    return layered
