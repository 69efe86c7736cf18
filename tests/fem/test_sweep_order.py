"""The order of the rows on irregular meshes."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.spatial import Delaunay

from fracpar.fem import sweep_order as module
from fracpar.mesh.dag.ordering import along_curve


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_rows_stay_in_their_blocks_and_seldom_wait_for_the_one_before(dimension, seed, monkeypatch):
    monkeypatch.setattr(module, "BLOCK", 512)
    random = np.random.default_rng(seed)
    points = random.random((2000, dimension))
    cells = Delaunay(points[along_curve(points)]).simplices
    free = np.flatnonzero(random.random(2000) < 0.9)
    order = module.sweep_order(cells, free, 2000)
    assert np.array_equal(np.sort(order), np.arange(len(free)))
    assert np.array_equal(order // 512, np.arange(len(free)) // 512)

    numbers = np.repeat(np.arange(len(cells)), dimension + 1)
    incidence = coo_array((np.ones(cells.size), (cells.ravel(), numbers))).tocsr()[free[order]]
    matrix = incidence @ incidence.T
    assert np.count_nonzero(matrix.diagonal(1)) < 0.02 * len(free)


def test_a_rank_may_have_no_rows():
    for cells in (np.empty((0, 3), dtype=np.int32), np.array([[0, 1, 2]])):
        assert module.sweep_order(cells, np.arange(0), cells.size).size == 0
