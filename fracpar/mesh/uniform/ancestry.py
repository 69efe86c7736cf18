"""Which vertices of a refined mesh lie between which. It is all that multigrid needs of levels."""

from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
from firedrake import FunctionSpace, MeshGeometry, MeshTopology
from scipy.sparse import csr_array, diags_array

from fracpar.mesh.uniform.plex import BIRTH_LABEL, strata


@dataclass(frozen=True)
class Ancestry:
    """Vertices are the nodes of degree 1, with the halo's. Only this rank's cells give parents."""

    levels: int
    births: np.ndarray  # by vertex: the first level that has it, from 0
    parents: csr_array  # [vertex, vertex]: it is their mean; none on level 0
    roots: np.ndarray  # [cell, corner]: this rank's cells on level 0, as their DMPlex had them

    @classmethod
    def traced(cls, mesh: MeshGeometry, levels: int) -> Self:
        """On a mesh from `refined_plex`, whose label it takes off."""
        space, plex = FunctionSpace(mesh, "CG", 1), mesh.topology_dm
        cells, closure = space.cell_node_map().values_with_halo, mesh.cell_closure
        corners, count = cells.shape[1], space.dof_dset.total_size
        at_point = np.empty(plex.getDepthStratum(0)[1], dtype=cells.dtype)
        at_point[closure[:, :corners]] = cells
        births = np.full(count, levels, dtype=np.int8)
        for level, points in strata(plex, BIRTH_LABEL).items():
            births[at_point[points]] = level
        plex.removeLabel(BIRTH_LABEL)

        cells, parents = cells[cell_order(mesh)], csr_array((count, count), dtype=bool)
        for level in range(levels, 0, -1):
            # A cell's corner k is in its child k alone, whose other corners descend from it.
            is_old = births[cells] < level
            old, new = cells[is_old], cells[is_old.any(axis=1, keepdims=True) & ~is_old]
            pairs = new, np.repeat(old, corners - 1)
            parents += csr_array((np.ones(len(new), dtype=bool), pairs), shape=parents.shape)
            cells = old.reshape(-1, corners)
        sizes = np.diff(parents.indptr)
        parents.data = np.repeat(1 / np.maximum(sizes, 1), sizes)
        return cls(levels, births, parents, cells)

    def interpolation(self, vertices: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """[vertex, k]: those of the level before that give these their values, and the weights."""
        starts, is_old = self.parents.indptr[vertices], self.births[vertices] < level
        counts = np.where(is_old, 1, self.parents.indptr[vertices + 1] - starts)[:, None]
        places = np.arange(counts.max(initial=1))
        sources = self.parents.indices.take(starts[:, None] + places, mode="clip")
        sources[is_old] = vertices[is_old, None]
        return sources, (places < counts) / counts

    def root_weights(self) -> csr_array:
        """[vertex, vertex]: the basis functions of level 0, which are exact binary fractions."""
        weights = diags_array(1.0 * (self.births == 0), format="csr")
        for level in range(1, self.levels + 1):
            weights += diags_array(1.0 * (self.births == level)) @ self.parents @ weights
        return weights


def cell_order(mesh: MeshGeometry) -> np.ndarray:
    """This rank's cells, in the order of their points. An overlap keeps that, for cells alone."""
    return np.argsort(mesh.cell_closure[: mesh.cell_set.size, -1])


# By topology, so that a mesh keeps its levels when it gets other coordinates.
ancestries = WeakKeyDictionary[MeshTopology, Ancestry]()
