import gmsh
import numpy as np
import pytest
from gmsh_files import OCC, gmsh_running, meshed

from fracpar.mesh.checks.curved import are_curved, orientations
from fracpar.mesh.curved import bernstein
from fracpar.mesh.curved.lattice import evaluate, lattice
from fracpar.mesh.formats.gmsh import read_gmsh


def reference_nodes(dimension, order):
    return lattice(dimension + 1, order)[:, 1:] / order


def sampled_determinants(nodes, dimension):
    """[cell, sample], by central differences."""
    samples = lattice(dimension + 1, [400, 40, 16][dimension - 1])
    samples = samples / samples.max()
    steps = 1e-6 * (np.eye(dimension + 1)[1:] - np.eye(dimension + 1)[0])
    columns = [evaluate(nodes, samples + step) - evaluate(nodes, samples - step) for step in steps]
    return np.linalg.det(np.stack(columns, axis=-1) / 2e-6)


@pytest.mark.parametrize(("dimension", "order"), [(1, 5), (2, 2), (2, 4), (2, 8), (3, 2), (3, 4)])
def test_random_cells_agree_with_dense_sampling(dimension, order):
    random, straight = np.random.default_rng(order), reference_nodes(dimension, order)
    sizes = np.geomspace(0.02, 1, 60)[:, None, None] * 2.0**-order
    nodes = straight + sizes * random.normal(size=(60, *straight.shape))
    least = sampled_determinants(nodes, dimension).min(axis=1)
    signs = orientations(nodes, dimension)
    assert min((least < 0).sum(), (least > 0.02).sum()) >= 2
    assert (signs[least < 0] == 0).all() and (signs[least > 0.02] == 1).all()
    nodes[:, :, 0] *= -1
    assert (orientations(nodes, dimension) == -signs).all()


@pytest.mark.parametrize(("dimension", "order"), [(1, 3), (2, 3), (2, 10), (3, 3), (3, 6)])
@pytest.mark.parametrize("least", [1e-6, -1e-6])
def test_a_fold_far_smaller_than_the_spacing_of_nodes_is_found(dimension, order, least):
    # det J = least + the squared distance from a point
    nodes = reference_nodes(dimension, order)
    x, *others = (nodes - [0.2137, 0.3071, 0.1713][:dimension]).T
    nodes[:, 0] = x**3 / 3 + x * (least + sum(other**2 for other in others))
    assert orientations(nodes[None], dimension).tolist() == [int(least > 0)]


@pytest.mark.parametrize("order", [2, 4, 7])
@pytest.mark.parametrize(
    "corners",
    [
        [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 1, 1e-10)],
        [(0, 0, 0), (1, 0, 0), (1, 1e-10, 0), (1, 0, 1e-10)],
        [(0, 0, 0), (0.3, 1e-10, 0), (0.6, 0, 1e-10), (1, 0, 0)],
    ],
    ids=["plate", "needle", "spindle"],
)
def test_thin_curved_cells_are_valid(corners, order):
    corners = np.array(corners)
    x = lattice(4, order) / order @ corners
    nodes = (1 + x + 0.2 * np.roll(x, 1, axis=1) ** 2)[None]
    assert are_curved(nodes, 3).all()
    assert orientations(nodes, 3) == np.sign(np.linalg.det(corners[1:]))


@pytest.mark.parametrize(("shift", "expected"), [(0.2, 1), (0.3, 0)])
def test_a_surface_may_bend_but_not_fold(shift, expected):
    x, y = reference_nodes(2, 2).T
    nodes = np.column_stack([x + 4 * shift * x * (1 - x - y), y, 0.3 * y**2])
    assert orientations(nodes[None], 2).tolist() == [expected]


@pytest.mark.parametrize("corners", [2, 3, 4])
def test_bisection_covers_the_simplex(corners):
    pieces = np.random.default_rng(0).normal(size=(len(lattice(corners, 5)), 1))
    mean = pieces.mean()  # which is the polynomial's mean
    for generation in range(7):
        pieces = bernstein.halves(pieces, corners, generation)
        assert pieces.mean() == pytest.approx(mean)


def test_gmsh_finds_the_same_cells_tangled(folder):
    torus = OCC + "Torus(1) = {0,0,0,1,0.4};"
    raw = read_gmsh(path := meshed(folder, torus, ElementOrder=3))
    with gmsh_running():
        gmsh.open(str(path))
        least = gmsh.model.mesh.getElementQualities(
            gmsh.model.mesh.getElements(3)[1][0], "minDetJac"
        )
    signs = orientations(raw.points[raw.blocks[-1].nodes], 3)
    assert set(signs) == {0, 1} and (signs == (least > 0)).all()
