"""A Firedrake mesh from a DMPlex, with the same contents as by `Mesh`, in a fraction of the time.

Firedrake labels, classifies and numbers the points one at a time, and finds the cells of all
interior facets although few forms have any.
"""

# ruff: noqa: SLF001

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import firedrake.mesh
import firedrake.utils
import numpy as np
from firedrake import Mesh, MeshGeometry, MeshTopology
from firedrake.petsc import PETSc
from mpi4py import MPI

from fracpar.mesh.dag.closures import Closures
from fracpar.mesh.dag.cones import has_bulk_cones, stratum
from fracpar.mesh.dag.facets import LazyFacets, label_facets, set_members
from fracpar.mesh.dag.numbering import members_in_order, point_classes, point_order
from fracpar.mesh.tags import FACET_LABEL
from fracpar.parallel.compilation import prepare_compilation
from fracpar.stack.heap import return_freed_memory
from fracpar.stack.hooks import is_checked_firedrake

CLASS_LABELS = ("pyop2_core", "pyop2_owned", "pyop2_ghost")
TABLES = ("cell_closure", "entity_orientations")


class _DistributionOnly(firedrake.mesh.AbstractMeshTopology):
    """`MeshTopology` calls this constructor in place of its base's, which also numbers."""

    def __init__(
        self,
        plex: PETSc.DMPlex,
        name: str,
        reorder: bool,
        *others: object,
        submesh_parent: None,
    ) -> None:
        firedrake.utils._init()
        plex.setFromOptions()
        self.topology_dm, self.name, self.user_comm = plex, name, others[-1]
        self.sfBC = self.sfBC_orig = self.sfXB = self.submesh_parent = None
        self._grown_halos, self._did_reordering, self._parallel_compatible = False, reorder, None
        self._subsets: dict[object, object] = {}
        self._shared_data_cache: dict[str, dict[object, object]] = defaultdict(dict)
        self._distribute()
        if self.comm.size > 1:
            self._add_overlap()
        self._distribution_name = firedrake.mesh._generate_default_mesh_topology_distribution_name(
            self.comm.size, self._distribution_parameters
        )
        self._permutation_name = firedrake.mesh._generate_default_mesh_topology_permutation_name(
            reorder
        )


class _Unnumbered(MeshTopology, _DistributionOnly):
    def __init__(self, *arguments: object, comm: MPI.Intracomm) -> None:
        MeshTopology.__init__(self, *arguments, comm=comm)


def _number(topology: MeshTopology, keeps_vertices: bool) -> None:
    plex = topology.topology_dm
    dimension, classes = plex.getDimension(), point_classes(plex)
    for number, label in enumerate(CLASS_LABELS):
        set_members(plex, label, classes == number)
    strata = [classes[stratum(plex, depth)] for depth in range(dimension + 1)]
    topology._entity_classes = np.array(
        [[np.count_nonzero(each <= number) for number in range(3)] for each in strata]
    )
    order = point_order(plex, classes, keeps_vertices)
    topology._dm_renumbering = PETSc.IS().createGeneral(order, comm=plex.comm)
    topology._cell_numbering, _ = topology.create_section([0] * dimension + [1])
    topology._vertex_numbering, _ = topology.create_section([1] + [0] * dimension)
    # Spaces of degree 1 have the same section. The key is that of `FunctionSpaceData`.
    for boundary_set in (None, frozenset[int]()):
        key = ((1,) + (0,) * dimension, False, boundary_set)
        topology._shared_data_cache["get_global_numbering"][key] = topology._vertex_numbering, 0

    closures = Closures(plex, classes, order)
    topology.make_cell_node_list = partial(_cell_nodes, topology, closures)
    is_exterior, tags = label_facets(plex, classes), _facet_tags(plex, topology.comm)
    facets = members_in_order(order, stratum(plex, dimension - 1))
    for kind, chosen in (("exterior", is_exterior[facets]), ("interior", ~is_exterior[facets])):
        closure = partial(_closure, topology, closures)
        lazy = LazyFacets(topology, kind, facets[chosen], classes, tags, closure)
        vars(topology)[f"{kind}_facets"] = lazy
        vars(topology)[f"_{kind}_facet_numbers_classes_set"] = lazy.facets, lazy.classes, lazy.set


def _facet_tags(plex: PETSc.DMPlex, comm: MPI.Intracomm) -> np.ndarray | list[int]:
    if not plex.hasLabel(FACET_LABEL):
        return []
    plex.labelComplete(plex.getLabel(FACET_LABEL))
    own = plex.getLabelIdIS(FACET_LABEL).indices
    return np.unique(np.concatenate(comm.allgather(own))).astype(PETSc.IntType)


def _closure(topology: MeshTopology, closures: Closures) -> np.ndarray:
    if not vars(topology).keys() >= set(TABLES):
        vars(topology).update(zip(TABLES, closures.tables(), strict=True))
    return topology.cell_closure


def _cell_nodes(
    topology: MeshTopology, closures: Closures, *arguments: Sequence[object]
) -> np.ndarray:
    _closure(topology, closures)
    return MeshTopology.make_cell_node_list(topology, *arguments)


def _has_plain_simplices(plex: PETSc.DMPlex, comm: MPI.Intracomm) -> bool:
    dimension, (start, end) = plex.getDimension(), plex.getHeightStratum(0)
    is_own_plain = start == end or plex.getConeSize(start) == dimension + 1
    is_plain = comm.allreduce(is_own_plain, MPI.LAND)
    return dimension > 1 and is_plain and not plex.getCoordinatesLocalized()


def ordered_mesh(
    plex: PETSc.DMPlex,
    name: str,
    comm: MPI.Intracomm,
    distribution: Mapping[str, object],
    keeps_vertices: bool = False,
) -> MeshGeometry:
    """`Mesh`, for a plex of one cell type. Its vertices may be in a good order already."""
    prepare_compilation(comm)
    reorder, distribution = not keeps_vertices, dict(distribution)
    if not (_has_plain_simplices(plex, comm) and is_checked_firedrake() and has_bulk_cones()):
        return Mesh(
            plex, name=name, reorder=reorder, comm=comm, distribution_parameters=distribution
        )
    topology = _Unnumbered(plex, plex.getName(), reorder, distribution, comm=comm)
    topology.__class__ = MeshTopology  # Firedrake tests for the exact type
    _number(topology, keeps_vertices)
    return firedrake.mesh.make_mesh_from_mesh_topology(topology, name)


def release_caches(mesh: MeshGeometry) -> None:
    """Free a fifth of the mesh's memory. These are computed again if they are needed."""
    for name in TABLES:
        vars(mesh.topology).pop(name, None)
    return_freed_memory()
