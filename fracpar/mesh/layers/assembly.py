"""One Firedrake mesh from the layered cells of all ranks, none of which sees the others'."""

import numpy as np
from firedrake import Mesh, MeshGeometry
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm

from fracpar.mesh.bisection import set_coordinates
from fracpar.mesh.curved.lattice import affine, evaluate, lattice, order_of
from fracpar.mesh.curved.nodes import curved_as
from fracpar.mesh.layers.base import BaseCells
from fracpar.mesh.layers.slabs import Children
from fracpar.mesh.tags import CELL_LABEL, FACET_LABEL
from fracpar.parallel.directory import reduce_by_key


def child_nodes(base: BaseCells, children: Children) -> np.ndarray:
    """[child, node, axis] on the parents' own maps, so that the domain stays what it is."""
    order = order_of(base.nodes, base.corners)
    weights = affine(children.weights, lattice(base.corners, order) / order)
    nodes = evaluate(base.nodes[children.parents], weights)
    corners = nodes[:, : base.corners]
    corners[:] = reduce_by_key(base.comm, children.names, corners, np.maximum)
    return nodes


def assemble_mesh(
    base: BaseCells, children: Children, nodes: np.ndarray, name: str
) -> MeshGeometry:
    """Balanced, with the base's tags and overlap. Collective."""
    model, corners = base.mesh, base.corners
    names, first, vertices = np.unique(children.names, return_index=True, return_inverse=True)
    cones = len(children) + vertices.reshape(-1, corners)
    plex = _connected(base.comm, cones, names)
    set_coordinates(plex, nodes[:, :corners].reshape(-1, nodes.shape[2])[first])
    plex.setName(f"{name}_topology")
    _copy_tags(base, children, plex, cones)
    given = model.topology._distribution_parameters  # noqa: SLF001
    straight = Mesh(
        plex,
        dim=model.geometric_dimension,
        name=name,
        comm=model.comm,
        distribution_parameters={key: given[key] for key in given.keys() & {"overlap_type"}},
    )
    return straight if nodes.shape[1] == corners else curved_as(straight, nodes)


def _connected(comm: Intracomm, cones: np.ndarray, names: np.ndarray) -> PETSc.DMPlex:
    """From each cell's vertices, whose points follow the cells' in the order of their names."""
    cells, corners = cones.shape
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(corners - 1)
    plex.setChart(0, cells + len(names))
    for cell in range(cells):
        plex.setConeSize(cell, corners)
    plex.setUp()
    for cell, cone in enumerate(cones.astype(PETSc.IntType)):
        plex.setCone(cell, cone)
    plex.symmetrize()
    plex.stratify()
    if comm.size > 1:
        points = cells + np.arange(len(names))
        # The lowest rank owns a shared vertex.
        owners = reduce_by_key(comm, names, (comm.rank << 40) + points, np.minimum)
        owners = np.column_stack(np.divmod(owners, 1 << 40)).astype(PETSc.IntType)
        is_ghost = owners[:, 0] != comm.rank
        ghosts = points[is_ghost].astype(PETSc.IntType)
        plex.getPointSF().setGraph(cells + len(names), ghosts, owners[is_ghost])
    plex.interpolate()
    return plex


def _copy_tags(base: BaseCells, children: Children, plex: PETSc.DMPlex, cones: np.ndarray) -> None:
    def set_tag(label: str, tag: int, points: np.ndarray) -> None:
        if len(points):
            members = PETSc.IS().createGeneral(
                np.unique(points).astype(PETSc.IntType), PETSc.COMM_SELF
            )
            plex.getLabel(label).setStratumIS(tag, members)

    plex.createLabel(CELL_LABEL)
    plex.createLabel(FACET_LABEL)
    for tag, has_it in base.cell_tags.items():
        set_tag(CELL_LABEL, tag, np.flatnonzero(has_it[children.parents]))
    is_tagged = base.facets_in(base.facet_tags)[children.parents]
    # [child, corner, facet of the parent]; a facet in it has all corners there but one.
    lies_in = (children.weights == 0) & is_tagged[:, None]
    cells, facets = np.nonzero(lies_in.sum(axis=1) == base.corners - 1)
    rows = cones[cells][lies_in[cells, :, facets]].reshape(-1, base.corners - 1).tolist()
    points = np.array([row[0] if len(row) == 1 else plex.getFullJoin(row)[0] for row in rows])
    for tag, has_it in base.facet_tags.items():
        set_tag(FACET_LABEL, tag, points[has_it[children.parents[cells], facets]])
