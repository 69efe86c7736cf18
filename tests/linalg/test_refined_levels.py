"""Multigrid on the levels of a uniformly refined mesh."""

import numpy as np
import pytest
from dense import Eigen, dirichlet_space
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    as_matrix,
    conditional,
    errornorm,
    norm,
)
from firedrake.petsc import PETSc
from gmsh_files import BALL, DISC, OCC, meshed
from periodic_shapes import CHANNEL, QUADRILATERALS

from fracpar import EllipticOperator, FractionalSolver, read_mesh, refine_uniformly
from fracpar.fem import free_nodes
from fracpar.linalg import coarsening
from fracpar.mesh.uniform import refine
from fracpar.mesh.uniform.distribution import BARE


@pytest.fixture(autouse=True)
def _all_levels(monkeypatch):
    monkeypatch.setattr(coarsening, "LEAVE_TO_AMG", 0)
    monkeypatch.setattr(free_nodes, "LARGE", 0)
    monkeypatch.setattr(refine, "FEWEST_TO_DISTRIBUTE", 0)


def pencil(mesh, degree=1, k=1.0):
    V, bc = dirichlet_space(mesh, degree)
    return EllipticOperator(V, k, bcs=bc).weak_form.pencil()


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("geometry", "degree", "options"),
    [
        (DISC, 2, {}),
        (BALL, 1, {"distribution_parameters": BARE}),
        (CHANNEL + QUADRILATERALS, 1, {"periodic": True}),
    ],
    ids=["disc", "ball", "channel"],
)
def test_the_levels_lead_to_the_coarse_meshs_own_matrices(folder, geometry, degree, options):
    coarse = read_mesh(meshed(folder, geometry), **options).mesh
    fine, expected = pencil(refine_uniformly(coarse, 2), degree), pencil(coarse)
    levels = coarsening.known_interpolations(fine)
    assert len(levels) == 2 + (degree > 1)
    for found, matrix in [(fine.stiffness, expected.stiffness), (fine.mass, expected.mass)]:
        for interpolation in levels:
            found = found.ptap(interpolation)
        assert found.getSize() == matrix.getSize()
        for kind in (PETSc.NormType.FROBENIUS, PETSc.NormType.INFINITY):
            assert found.norm(kind) == pytest.approx(matrix.norm(kind), rel=1e-12)


@pytest.mark.parallel([1, 3])
def test_a_refined_curved_disc_gives_the_dense_answer(folder):
    mesh = refine_uniformly(read_mesh(meshed(folder, DISC, ElementOrder=2)).mesh, 2)
    V, bc = dirichlet_space(mesh, 1)
    source = Function(V).interpolate(1 + SpatialCoordinate(mesh)[0])
    u, eigen = FractionalSolver(EllipticOperator(V, bcs=bc), 0.3).solve(source), Eigen(V, bc)
    assert eigen.error(u, eigen.apply(lambda values: values**-0.3, source)) < 1e-6


def solved(mesh, k, degree=1):
    """The iterations of a solve, which is within its tolerance."""
    V = FunctionSpace(mesh, "CG", degree)
    A = EllipticOperator(V, k, bcs=DirichletBC(V, 0, "on_boundary"))
    solver = FractionalSolver(A, 0.3)
    direct = FractionalSolver(A, 0.3, solver_parameters="direct").solve(1.0)
    assert errornorm(direct, solver.solve(1.0)) < 2e-9 * norm(direct)
    assert solver.report.preconditioner == "gamg"
    return solver.report.iterations / solver.report.solves


def test_iterations_stay_few_with_more_levels_and_any_coefficient(folder):
    coarse = read_mesh(meshed(folder, DISC)).mesh
    few = solved(refine_uniformly(coarse, 2), 1.0)
    mesh = refine_uniformly(coarse, 4)
    assert solved(mesh, 1.0) < min(1.5 * few, 9)

    x, y = SpatialCoordinate(mesh)
    k = Function(FunctionSpace(mesh, "DG", 0))
    k.interpolate(conditional((x - 0.1) ** 2 + y**2 < 0.1, 1e6, 1))
    assert coarsening.known_interpolations(pencil(mesh, k=k)) == []  # the jump cuts coarse cells
    assert solved(mesh, k) < 15
    assert solved(mesh, as_matrix(np.diag([1, 1e-3]))) < 40


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("contrast", [1e-6, 1e6])
def test_a_jump_between_regions_keeps_the_levels(folder, contrast):
    geometry = OCC + (
        "Disk(1) = {0,0,0,1}; Rectangle(2) = {-0.2,-0.3,0,0.6,0.5}; Coherence;"
        "Physical Surface(1) = {2}; Physical Surface(2) = {3};"
    )
    mesh = refine_uniformly(read_mesh(meshed(folder, geometry)).mesh, 2)
    k = Function(FunctionSpace(mesh, "DG", 0)).assign(1)
    k.dat.data_with_halos[mesh.cell_subset(1).indices] = contrast
    assert len(coarsening.known_interpolations(pencil(mesh, 2, k))) == 3
    assert solved(mesh, k, degree=2) < 15
