"""Meshes that are built and numbered with arrays, against PETSc's and Firedrake's own code."""

from pathlib import Path

import numpy as np
import petsctools
import pytest
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    DistributedMeshOverlapType,
    Function,
    FunctionSpace,
    MeshTopology,
    SpatialCoordinate,
    assemble,
    dS,
    ds,
    dx,
    jump,
)
from scipy.spatial import Delaunay

from fracpar import box_mesh
from fracpar.mesh import topology
from fracpar.mesh.arrays import LINE, TETRAHEDRON, TRIANGLE, Block, RawMesh, facets_of
from fracpar.mesh.building import build_mesh
from fracpar.mesh.dag import interpolation, ordering, parts

BARE = {"overlap_type": (DistributedMeshOverlapType.NONE, 0)}
LABELS = (*topology.CLASS_LABELS, "exterior_facets", "interior_facets")


@pytest.fixture(params=["parts", "whole"])
def construction(request, monkeypatch):
    if request.param == "parts":
        monkeypatch.setattr(parts, "LEAST_CELLS", 0)
        monkeypatch.setattr(parts, "LEAST_SHARE", 0)


def random_mesh(dimension, seed, is_surface=False):
    """Overlapping regions, a boundary part and an inner one; with the measure of each."""
    random = np.random.default_rng(seed)
    points = random.random((40, dimension))
    shape, below = (TRIANGLE, LINE) if dimension == 2 else (TETRAHEDRON, TRIANGLE)
    cells = random.permuted(Delaunay(points).simplices, axis=1)
    points = np.column_stack([points, np.sin(3 * points[:, 0])]) if is_surface else points
    facets, counts = np.unique(np.sort(facets_of(shape, cells)), axis=0, return_counts=True)
    groups = {1: cells, 2: cells[::3], 3: facets[counts == 1][::2], 4: facets[counts == 2][::5]}
    blocks = [
        Block(shape if tag < 3 else below, rows, np.full(len(rows), tag))
        for tag, rows in groups.items()
    ]

    def measure(rows):
        edges = points[rows[:, 1:]] - points[rows[:, :1]]
        sizes = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
        return sizes.sum() / np.prod(np.arange(1, rows.shape[1]))

    measures = {tag: measure(rows) for tag, rows in groups.items()}
    return RawMesh(points, blocks), measures | {"boundary": measure(facets[counts == 1])}


def members(plex, label):
    return plex.getStratumIS(label, 1).indices.tolist() if plex.getStratumSize(label, 1) else []


def assert_as_by_firedrake(mesh):
    """Firedrake sets a copy of the plex up itself, given only the order of the points."""
    ours, plex = mesh.topology, mesh.topology_dm.clone()
    for label in LABELS:
        plex.removeLabel(label)
    theirs = MeshTopology(
        plex, "copy", False, BARE | {"partition": False}, perm_is=ours._dm_renumbering
    )
    for label in LABELS:
        assert members(ours.topology_dm, label) == members(plex, label), label
    assert set(vars(ours)) >= set(vars(theirs)) - {"_facet_ordering"}
    for name in ("_entity_classes", *topology.TABLES):
        assert np.array_equal(getattr(ours, name), getattr(theirs, name)), name
    topology.release_caches(mesh)
    for kind in ("exterior_facets", "interior_facets"):
        found, expected = getattr(ours, kind), getattr(theirs, kind)
        for name in vars(expected).keys() - {"mesh", "set", "local_facet_dat", "_subsets"}:
            assert np.array_equal(getattr(found, name), getattr(expected, name)), name
        assert found.set.sizes == expected.set.sizes
        assert np.array_equal(found.local_facet_dat._data, expected.local_facet_dat._data)
    assert FunctionSpace(ours, "CG", 1).global_numbering is ours._vertex_numbering
    for degree in (1, 4):
        found, expected = (FunctionSpace(on, "CG", degree) for on in (ours, theirs))
        assert np.array_equal(found.cell_node_list, expected.cell_node_list)
        assert np.array_equal(found.dof_dset.lgmap.indices, expected.dof_dset.lgmap.indices)


def assert_valid_for_petsc(plex):
    names = ("symmetry", "skeleton", "faces", "pointsf", "interface_cones")
    checks = {f"dm_plex_check_{name}": True for name in names}
    plex = plex.clone()
    plex.setOptionsPrefix("checked_")
    with petsctools.inserted_options(parameters=checks, options_prefix="checked_"):
        plex.setFromOptions()  # raises where a check fails


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("distribution", [None, BARE], ids=["overlap", "bare"])
@pytest.mark.parametrize(("dimension", "is_surface"), [(2, False), (2, True), (3, False)])
def test_random_meshes_are_as_firedrake_has_them(dimension, is_surface, distribution, construction):
    for seed in range(3):
        raw, _ = random_mesh(dimension, seed, is_surface)
        mesh = build_mesh(lambda raw=raw: raw, Path("random"), COMM_WORLD, distribution).mesh
        assert_valid_for_petsc(mesh.topology_dm)
        assert_as_by_firedrake(mesh)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("dimension", [2, 3])
def test_groups_keep_their_measures_and_fields_their_continuity(dimension, construction):
    raw, expected = random_mesh(dimension, 7)
    mesh = build_mesh(lambda: raw, Path("random"), COMM_WORLD).mesh
    measures = {1: dx(1), 2: dx(2), 3: ds(3), 4: dS(4), "boundary": ds}
    found = {tag: assemble(1 * measure(domain=mesh)) for tag, measure in measures.items()}
    assert found == pytest.approx(expected, rel=1e-12)
    u = Function(FunctionSpace(mesh, "CG", 4))
    u.dat.data[:] = np.random.default_rng(0).random(len(u.dat.data_ro))
    assert assemble(jump(u) ** 2 * dS) < 1e-24


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("distribution", [None, BARE], ids=["overlap", "bare"])
@pytest.mark.parametrize("cells", [[7, 5], [3, 2, 5]])
def test_boxes_are_as_firedrake_has_them(cells, distribution, construction):
    mesh = box_mesh(cells, layers=1, graded_sides=[2], distribution_parameters=distribution)
    assert_valid_for_petsc(mesh.topology_dm)
    assert_as_by_firedrake(mesh)
    x = SpatialCoordinate(mesh)
    for side in range(2 * len(cells)):
        assert assemble(x[side // 2] * ds(side + 1)) == pytest.approx(side % 2)


def test_another_firedrake_gets_its_own_set_up(monkeypatch):
    monkeypatch.setattr("fracpar.stack.hooks.TESTED_FIREDRAKE", "another version")
    mesh = box_mesh([3, 2], comm=COMM_SELF)
    assert "_facet_ordering" in vars(mesh.topology)
    assert assemble(1 * dx(domain=mesh)) == pytest.approx(1)


def test_numbers_too_large_to_pack_are_sorted_all_the_same():
    random = np.random.default_rng(1)
    keys = random.integers(0, 5, 50) << 60
    assert ordering.stable_order(keys).tolist() == np.argsort(keys, kind="stable").tolist()
    rows = np.sort(random.integers(0, 4, (60, 3)) << 28, axis=1).astype(np.int32)
    distinct, places = interpolation._distinct(rows, 2**30)
    assert np.array_equal(distinct[places], rows) and len(distinct) == len(np.unique(rows, axis=0))
