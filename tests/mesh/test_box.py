"""Boxes, made whole or in parts."""

import numpy as np
import pytest
from dense import dirichlet_space, unit_box
from firedrake import (
    COMM_SELF,
    CheckpointFile,
    DistributedMeshOverlapType,
    ExtrudedMesh,
    Function,
    FunctionSpace,
    MeshHierarchy,
    SpatialCoordinate,
    assemble,
    dS,
    ds,
    dx,
    jump,
)

from fracpar import EllipticOperator, FractionalSolver, InputError, box_mesh, solve_adaptively
from fracpar.fem.numbering import Numbering
from fracpar.mesh import box
from fracpar.mesh.dag import parts

BARE = {"overlap_type": (DistributedMeshOverlapType.NONE, 0)}


@pytest.fixture
def in_parts(monkeypatch):
    monkeypatch.setattr(box, "LEAST_COARSE_CELLS", 12)
    monkeypatch.setattr(parts, "LEAST_CELLS", 0)
    monkeypatch.setattr(parts, "LEAST_SHARE", 0)


def digest(mesh):
    return Numbering(FunctionSpace(mesh, "CG", 1)).digest


def problem(mesh):
    V, bc = dirichlet_space(mesh, 1)
    return FractionalSolver(EllipticOperator(V, bcs=bc), 0.5), 1.0


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("distribution", [None, BARE], ids=["overlap", "bare"])
@pytest.mark.parametrize(("dimension", "cells"), [(2, 16), (3, 8)])
def test_parts_give_firedrakes_own_box(dimension, cells, distribution, in_parts, folder):
    mesh = box_mesh([cells] * dimension, distribution_parameters=distribution)
    reference = unit_box(dimension, cells, comm=COMM_SELF)
    assert digest(mesh) == digest(reference)
    u, expected = (problem(on)[0].solve(1.0) for on in (mesh, reference))
    assert assemble(u * dx) == pytest.approx(assemble(expected * dx), rel=1e-9)
    with CheckpointFile(str(folder / "u.h5"), "w") as file:
        file.save_function(u)
    with CheckpointFile(str(folder / "u.h5"), "r", comm=COMM_SELF) as file:
        loaded = file.load_function(file.load_mesh("mesh"), "u")
    assert assemble(loaded * dx) == pytest.approx(assemble(u * dx), rel=1e-12)


def test_a_box_serves_firedrakes_other_uses():
    mesh = box_mesh([4, 4])
    x, _ = SpatialCoordinate(mesh)
    steps = Function(FunctionSpace(mesh, "DG", 0)).interpolate(x)
    diagonals, verticals = 16 * 2**0.5 / 4 / 12**2, 3 / 6**2
    horizontals = 3 / 12**2
    assert assemble(jump(steps) ** 2 * dS) == pytest.approx(diagonals + verticals + horizontals)
    assert assemble(1 * ds(2, domain=MeshHierarchy(mesh, 1)[-1])) == pytest.approx(1)
    assert assemble(1 * dx(domain=ExtrudedMesh(mesh, 3))) == pytest.approx(1)


@pytest.mark.parallel([1, 3])
def test_a_box_of_any_size_in_parts_is_the_same_on_any_ranks_and_adapts(in_parts):
    meshes = [box_mesh([12, 8], [0.7, 1.1], **options) for options in ({}, {"comm": COMM_SELF})]
    assert digest(meshes[0]) == digest(meshes[1])
    results = [solve_adaptively(problem, on, goal="integral", tolerance=3e-3) for on in meshes]
    assert results[0].value == pytest.approx(results[1].value, rel=1e-9)


@pytest.mark.parallel([1, 3])
def test_sides_sizes_and_layers():
    mesh = box_mesh([2, 3, 1], [1, 2, 3], layers=2, graded_sides=[1, 6])
    assert [assemble(1 * ds(side, domain=mesh)) for side in range(1, 7)] == pytest.approx(
        [6, 6, 3, 3, 2, 2]
    )
    points = np.vstack(mesh.comm.allgather(mesh.coordinates.dat.data_ro))
    assert np.unique(points[:, 0]) == pytest.approx([0, 1 / 32, 1 / 8, 1 / 2, 1])
    assert np.unique(points[:, 2]) == pytest.approx([0, 3 - 3 / 4, 3 - 3 / 16, 3])
    with pytest.raises(InputError, match="too thin"):
        box_mesh([2], layers=40)
