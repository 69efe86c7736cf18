"""The variance of scaled fields at every node, against the diagonal of a dense matrix."""

import numpy as np
import pytest
from command import in_process, summary, write_case
from dense import gathered, unit_box
from dense_matern import dense_covariance
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    DirichletBC,
    Function,
    FunctionSpace,
    Mesh,
    SpatialCoordinate,
    UnitIcosahedralSphereMesh,
    UnitSquareMesh,
    as_matrix,
    assemble,
    conditional,
    dx,
)
from firedrake.mesh import plex_from_cell_list
from output_checks import written
from scipy.spatial import Delaunay

from fracpar import Checkpoint, Interrupted, MaternSampler, ToleranceError, box_mesh
from fracpar.mesh.curved.nodes import cell_nodes, with_nodes
from fracpar.stochastic import variance
from fracpar.stochastic.noise import WhiteNoise
from fracpar.stochastic.wavelets import haar_levels

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")


def scaling(V, **given):
    """The factor at each node, as the quotient of a seed's two fields, and the reported error."""
    uniform = MaternSampler(V, uniform_variance=True, **given)
    scaled, plain = uniform.sample(), MaternSampler(V, **given).sample()
    factors = Function(V)
    factors.dat.data[:] = scaled.dat.data_ro / np.where(plain.dat.data_ro, plain.dat.data_ro, 1)
    return factors, uniform.report.variance_error


def curved(comm=COMM_WORLD):
    box = box_mesh([4, 4], comm=comm)
    nodes = cell_nodes(box, 2)
    return with_nodes(box, nodes + 0.3 * nodes[..., ::-1] ** 2)


def case(kind):
    mesh = {
        "line": lambda: unit_box(1, 200),
        "sphere": lambda: UnitIcosahedralSphereMesh(2),
        "cube": lambda: unit_box(3, 4),
        "quadrilaterals": lambda: UnitSquareMesh(12, 12, quadrilateral=True),
        "periodic": lambda: box_mesh([12, 12], periodic=["x"]),
        "layers": lambda: box_mesh([4, 4], layers=3),
        "curved": curved,
    }.get(kind, lambda: unit_box(2, 20))()
    V, x = FunctionSpace(mesh, "CG", 1 + (kind in ("layers", "curved"))), SpatialCoordinate(mesh)[0]
    return V, {"smoothness": 0.5, "range": 0.3} | {
        "coarse": {"range": 0.05},
        "smooth": {"smoothness": 2.3, "range": 1.0},
        "barrier": {"smoothness": 1, "range": conditional(abs(x - 0.5) < 0.05, 0.03, 0.4)},
        "anisotropic": {"diffusivity": as_matrix([[9, 2], [2, 1]]) * (1 + x), "range": 0.1},
        "layers": {"bcs": DirichletBC(V, 0, "on_boundary")},
        "sphere": {"smoothness": 1.5, "range": 0.8},
    }.get(kind, {})


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "kind",
    [
        "corners",
        "barrier",
        "sphere",
        *(
            pytest.param(kind, marks=pytest.mark.slow_on(2))
            for kind in ("coarse", "smooth", "anisotropic", "line", "periodic", "layers", "curved")
        ),
        *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("cube", "quadrilaterals")),
    ],
)
@pytest.mark.slow_on(2)
def test_the_variance_at_every_free_node(kind):
    V, given = case(kind)
    factors, error = scaling(V, **given)
    plain = dense_covariance(V, **given).diagonal()
    variances = (gathered(factors) ** 2 * plain)[plain > 0]
    assert abs(variances - 1).max() <= error <= 0.05
    assert kind == "sphere" or abs(plain[plain > 0] - 1).max() > 0.3


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize("kind", ["direct", "iterative"])
def test_the_scaling_is_the_same_on_any_ranks(kind):
    found = []
    for comm in (COMM_WORLD, COMM_SELF):
        V = FunctionSpace(curved(comm) if kind == "direct" else unit_box(1, 40, comm=comm), "CG", 1)
        x = SpatialCoordinate(V.mesh())[0]
        chosen = {} if kind == "direct" else {"solver_parameters": kind}
        factors, error = scaling(V, smoothness=0.7, range=0.3 + x / 4, **chosen)
        found.append([error, *np.sort(gathered(factors))])
    assert found[0] == pytest.approx(found[1], rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_wavelets_add_up_to_white_noise(seed):
    rng, mesh = np.random.default_rng(seed), box_mesh([3, 2], layers=seed)
    mesh.coordinates.dat.data[:] **= rng.uniform(0.5, 3, 2)
    V = FunctionSpace(mesh, "CG", 1 + seed % 2)
    noise = WhiteNoise(V, np.ones(1))
    vectors = [
        level.normals(1.0 * (level.keys == key)).ravel()
        for level in haar_levels(V, noise, np.eye(2))
        for key in np.unique(level.keys)
    ]
    assert np.transpose(vectors) @ vectors == pytest.approx(np.eye(noise.keys.size), abs=1e-12)


def test_a_missed_error_is_raised_with_the_sample(monkeypatch):
    monkeypatch.setattr(variance, "MOST_COLOURS", 1)
    V, given = case("corners")
    with pytest.raises(ToleranceError, match="% off at some nodes") as caught:
        MaternSampler(V, uniform_variance=True, **given).sample()
    assert caught.value.result.function_space() == V


@pytest.mark.parallel([1, 2])
def test_in_a_case_file_and_after_a_restart(folder):
    problem = "equation = 'matern'\nsmoothness = 1\nrange = 0.2\nsamples = 2\nvariance = 4"
    path = write_case(folder, f"[mesh]\nbox = [8]\n[problem]\n{problem}\nuniform_variance = true")
    assert in_process("check", path) == 0 and in_process("run", path, "-o", folder / "out") == 0
    result, fields = summary(folder / "out"), written(folder / "out")
    assert 0 < result["variance_error"] <= 0.05 and result["warnings"] == []

    V, stopping = fields[0].function_space(), Checkpoint(folder / "state")
    sampler = MaternSampler(V, smoothness=1, range=0.2, variance=4, uniform_variance=True)
    with pytest.raises(Interrupted):
        sampler.samples(2, checkpoint=stopping, monitor=lambda *_: stopping.request_stop())
    resumed = sampler.samples(2, checkpoint=Checkpoint(folder / "state"))
    for u, v in zip(fields, resumed, strict=True):
        assert assemble((u - v) ** 2 * dx) < 1e-16


@pytest.mark.parametrize("seed", [3, *(pytest.param(n, marks=pytest.mark.slow) for n in (8, 10))])
def test_slivers_that_join_far_nodes_do_not_deceive_the_estimate(seed):
    """A Delaunay mesh of a jittered grid has them along its hull."""
    rng = np.random.default_rng(seed)
    count = rng.integers(8, 20)
    points = np.indices((count, count)).reshape(2, -1).T + rng.uniform(-0.35, 0.35, (count**2, 2))
    cells = Delaunay(points).simplices
    cells = cells[abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 0.1]
    used, cells = np.unique(cells, return_inverse=True)
    plex = plex_from_cell_list(2, cells.reshape(-1, 3).astype(np.int32), points[used], COMM_WORLD)
    V = FunctionSpace(Mesh(plex), "CG", 1)
    given = {"smoothness": rng.uniform(0.5, 2.5), "range": 10 ** rng.uniform(0, 1.2)}
    factors, estimate = scaling(V, **given)
    variances = dense_covariance(V, **given).diagonal() * gathered(factors) ** 2
    assert abs(variances - 1).max() <= estimate <= 0.05
