"""Matérn fields: the exact discrete covariance, the continuous limit and the random numbers."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from dense import Eigen, gathered, unit_box
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    Constant,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    UnitSquareMesh,
    assemble,
    dx,
    grad,
    inner,
    norm,
)
from scipy import special, stats

from fracpar import InputError, MaternSampler, add_layers, box_mesh, read_mesh
from fracpar.fem.points import pairing, point_functional
from fracpar.mesh.curved.nodes import cell_nodes, with_nodes
from fracpar.stochastic.noise import WhiteNoise


def noise_matrix(noise, shape):
    """The map from the normal numbers to the load."""
    return np.array([noise.load(unit.reshape(shape)) for unit in np.eye(np.prod(shape))]).T


def transposed(noise, weights):
    """W' weights, found by probing W with cells that share no node, one rank at a time."""
    V, comm = weights.function_space(), weights.comm
    nodes, result = V.cell_node_map().values, np.zeros(V.cell_node_map().values.shape)
    for rank in range(comm.size):
        left = np.random.default_rng(0).permutation(len(nodes) if rank == comm.rank else 0)
        while comm.bcast(len(left), rank):
            owner = np.full(V.dof_dset.total_size, -1)
            owner[nodes[left]] = left[:, None]
            apart = (owner[nodes[left]] == left[:, None]).all(axis=1)
            cells, left = left[apart], left[~apart]
            for node in range(nodes.shape[1]):
                unit = np.zeros(nodes.shape)
                unit[cells, node] = 1
                products = Function(V)
                products.dat.data[:] = noise.load(unit) * weights.dat.data_ro
                result[cells, node] = products.dat.data_ro_with_halos[nodes[cells]].sum(axis=1)
    return result


def sample_from(sampler, normals):
    """What `sample` makes of these normal numbers."""
    with mock.patch.object(WhiteNoise, "normals", return_value=normals):
        return sampler.sample()


def covariances(sampler, point, others):
    """u = G W z, so the sample from z = W' G e_p is the covariance with u(p), exactly."""
    discretisation = sampler.context.discretisation()
    spde, V = sampler.spde(discretisation), discretisation.space
    (weights,) = spde.solve(point_functional(V, point).dat.data_ro).fields
    column = sample_from(sampler, transposed(spde.noise, discretisation.nodes.function(weights)))
    return np.array([pairing(point_functional(V, place), column) for place in [point, *others]])


def matern(nu, scaled):
    return 2 ** (1 - nu) / special.gamma(nu) * scaled**nu * special.kv(nu, scaled)


@pytest.mark.parametrize("kind", ["triangles", "quadrilaterals", "tetrahedra"])
def test_the_noise_has_the_mass_matrix_as_its_covariance(kind):
    mesh = (
        unit_box(3, 1)
        if kind == "tetrahedra"
        else UnitSquareMesh(2, 2, quadrilateral=kind[0] == "q")
    )
    mesh.coordinates.dat.data[:, 0] *= 1 + mesh.coordinates.dat.data_ro[:, 1]
    V = FunctionSpace(mesh, "CG", 1 if kind == "tetrahedra" else 2)
    W = noise_matrix(WhiteNoise(V, np.ones(1)), V.cell_node_map().values.shape)
    assert pytest.approx(Eigen(V).M, abs=1e-14) == W @ W.T


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
@pytest.mark.parametrize("nu", [0.5, 1, 1.7])
def test_the_discrete_covariance_against_a_dense_reference(nu):
    V, kappa = FunctionSpace(unit_box(2, 4), "CG", 1), np.sqrt(8 * nu) / 0.5
    sampler = MaternSampler(V, smoothness=nu, range=0.5)
    shape = V.cell_node_map().values.shape
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    root = np.array([sample_from(sampler, unit).dat.data_ro for unit in units]).T
    eigen = Eigen(V, (), lambda u, v: (inner(grad(u), grad(v)) + Constant(kappa**2) * u * v) * dx)
    scale = 4 * np.pi * nu * kappa ** (2 * nu)
    exact = scale * eigen.vectors * eigen.values ** -(nu + 1) @ eigen.vectors.T
    assert np.abs(root @ root.T - exact).max() <= 1e-7 * exact.max()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("nu", [0.5, 1, 1.7])
@pytest.mark.parametrize("dimension", [1, 2])
def test_variance_and_correlation_away_from_the_boundary(dimension, nu):
    V = FunctionSpace(box_mesh([64] * dimension), "CG", 2)
    distances, centre = np.array([0.0625, 0.125, 0.25]), [0.5] * dimension
    others = [[0.5 + distance, *centre[1:]] for distance in distances]
    variance, *rest = covariances(MaternSampler(V, smoothness=nu, range=0.25), centre, others)
    assert variance == pytest.approx(1, rel=0.03)
    expected = matern(nu, np.sqrt(8 * nu) / 0.25 * distances)
    assert np.array(rest) / variance == pytest.approx(expected, rel=0.03)


def test_anisotropy_stretches_the_range_and_keeps_the_variance():
    V = FunctionSpace(box_mesh([40, 40]), "CG", 2)
    sampler = MaternSampler(V, smoothness=1, range=0.15, diffusivity=[[4, 0], [0, 1]])
    values = covariances(sampler, [0.5, 0.5], [[0.7, 0.5], [0.5, 0.6]])
    assert values == pytest.approx([1, *[matern(1, np.sqrt(8) / 1.5)] * 2], rel=0.03)


def test_the_variance_doubles_at_a_natural_boundary_and_follows_a_varying_range():
    V = FunctionSpace(box_mesh([200]), "CG", 2)
    sampler = MaternSampler(V, smoothness=1.5, range=0.05 + 0.05 * SpatialCoordinate(V.mesh())[0])
    variances = [covariances(sampler, [x], [])[0] for x in (0.0, 0.3, 0.7)]
    assert variances == pytest.approx([2, 1, 1], rel=0.04)


def test_the_variance_on_a_sphere_and_in_a_cube():
    V = FunctionSpace(
        read_mesh(Path(__file__).parents[2] / "demos/meshes/sphere.msh").mesh, "CG", 1
    )
    degrees = np.arange(2000)
    series = 2 * 16**2 * np.sum((2 * degrees + 1) / (16 + degrees * (degrees + 1.0)) ** 3)
    on_sphere = covariances(MaternSampler(V, smoothness=2, range=1.0), [0, 0, 1], [])
    assert on_sphere == pytest.approx(series, rel=0.03)
    V = FunctionSpace(box_mesh([24] * 3), "CG", 1)
    in_cube = covariances(MaternSampler(V, smoothness=2.5, range=0.45), [0.5] * 3, [])
    assert in_cube == pytest.approx(1, rel=0.1)


@pytest.mark.parallel([2, 3])
@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
@pytest.mark.parametrize(("dimension", "cells", "degree"), [(2, 12, 3), (3, 5, 1)])
def test_a_seed_gives_one_field_on_any_ranks(dimension, cells, degree):
    values = []
    for comm in (COMM_WORLD, COMM_SELF):
        V = FunctionSpace(box_mesh([cells] * dimension, comm=comm), "CG", degree)
        u = MaternSampler(V, smoothness=0.8, range=0.3, seed=5).sample(2)
        values.append(
            [norm(u), assemble(u * dx), pairing(point_functional(V, [0.3] * dimension), u)]
        )
    assert values[0] == pytest.approx(values[1], abs=2e-9)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("shape", ["solid", "surface"])
def test_the_noise_on_curved_layers_ignores_the_ranks(shape):
    moments = []
    for comm in (COMM_WORLD, COMM_SELF):
        box = box_mesh([2, 1, 1] if shape == "solid" else [2, 2], comm=comm)
        nodes = cell_nodes(box, 2)
        x, y = nodes[..., :1], nodes[..., 1:2]
        bent = (
            nodes + 0.3 * nodes**2 + 0.1 * x * y if shape == "solid" else np.dstack([nodes, x * y])
        )
        V = FunctionSpace(add_layers(with_nodes(box, bent), 14, 1), "CG", 2)
        noise = WhiteNoise(V, np.ones(V.mesh().cell_set.size))
        load = noise.load(noise.normals(3, 0))
        moments.append([comm.allreduce(np.sum(load**power)) for power in (1, 2)])
    assert moments[0] == pytest.approx(moments[1], rel=1e-9)


def test_the_numbers_are_normal_and_independent():
    noise = WhiteNoise(FunctionSpace(unit_box(2, 60), "CG", 1), np.ones(1))
    draws = [noise.normals(seed, index).ravel() for seed, index in [(0, 0), (0, 1), (1, 0)]]
    draws += [np.roll(draws[0], 1), np.roll(draws[0], 3)]
    assert stats.kstest(np.concatenate(draws[:3]), "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(draws) - np.eye(5)).max() < 4 / np.sqrt(len(draws[0]))


def test_variance_scales_the_field_and_bad_settings_are_refused():
    V = FunctionSpace(unit_box(2, 4), "CG", 1)
    unit, scaled = (
        MaternSampler(V, smoothness=1, range=0.5, variance=v).samples(2) for v in (1, 9)
    )
    assert gathered(scaled[1]) == pytest.approx(3 * gathered(unit[1]))
    for settings in (
        {"smoothness": 0},
        {"range": -1},
        {"range": 1e9},
        {"variance": -1},
        {"seed": -1},
    ):
        with pytest.raises(InputError, match=next(iter(settings))):
            MaternSampler(V, **{"smoothness": 1, "range": 1} | settings).sample()
