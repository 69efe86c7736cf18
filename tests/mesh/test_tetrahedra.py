"""Turning and sorting tetrahedra speeds their refinement up, and changes no cell."""

import numpy as np
import pytest
from firedrake import Constant, assemble, ds

from fracpar import box_mesh
from fracpar.mesh import bisection, refinement
from fracpar.mesh.coordinates import cell_coordinates
from fracpar.mesh.tetrahedra import EDGES, closures, sorted_by_split


def test_cells_are_turned_alike_and_equal_splits_are_together():
    plex = box_mesh([3, 3, 3]).topology_dm
    coordinates = plex.getCoordinatesLocal().array
    coordinates += np.random.default_rng(0).uniform(-0.1, 0.1, coordinates.shape)
    plex = sorted_by_split(plex, np.arange(*plex.getDepthStratum(3)))
    vertices = closures(plex)[:, 11:] - plex.getDepthStratum(0)[0]
    ends = plex.getCoordinatesLocal().array_r.reshape(-1, 3)[vertices[:, EDGES]]
    orders = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2).argsort(axis=1)
    assert len(set(orders[:, 0])) == 1
    assert np.diff(orders, axis=0).any(axis=1).sum() + 1 == len(np.unique(orders, axis=0)) <= 30


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("cells", [[1, 1, 2], [1, 1, 1]], ids=str)
def test_the_refined_cells_and_their_tags_are_the_same(cells, monkeypatch):
    def centres():
        mesh = box_mesh(cells)
        for _ in range(2):
            mesh = refinement.refine(mesh, cell_coordinates(mesh).sum(axis=(1, 2)) < 6.1)
        assert assemble(Constant(1) * ds(3, domain=mesh)) == pytest.approx(1)
        return sorted(mesh.comm.allreduce(cell_coordinates(mesh).sum(axis=1).tolist()))

    turned = centres()
    monkeypatch.setattr(bisection, "sorted_by_split", lambda plex, marked: plex)
    assert len(turned) > 50
    assert turned == centres()
