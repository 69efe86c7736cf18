"""K and M as assembled on the free nodes, against Firedrake's own matrices."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dS, ds, dx, grad, inner

from fracpar import box_mesh
from fracpar.fem import free_nodes
from fracpar.operators.assembly import assemble_pencil
from fracpar.operators.free_matrix import is_within_cells

BARE = {"overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}
MESHES = {
    "bare": lambda: box_mesh([5, 4], distribution_parameters=BARE),
    "crossed": lambda: fd.UnitSquareMesh(4, 3, diagonal="crossed"),
    "two cells": lambda: box_mesh([1, 1], distribution_parameters=BARE),
}


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("name", "degree", "has_jumps"),
    [(name, degree, False) for name in MESHES for degree in (1, 2)] + [("crossed", 1, True)],
)
def test_products_are_those_of_the_whole_matrices(name, degree, has_jumps, monkeypatch):
    monkeypatch.setattr(free_nodes, "LARGE", 10)
    V = fd.FunctionSpace(MESHES[name](), "CG", degree)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    form = inner(grad(u), grad(v)) * dx + 2 * u * v * ds(3)
    if has_jumps:
        form += inner(fd.jump(grad(u)), fd.jump(grad(v))) * dS
    assert is_within_cells(form) != has_jumps
    pencil = assemble_pencil(form, [fd.DirichletBC(V, 0, 1)])
    field = np.random.default_rng(V.comm.rank).random(pencil.nodes.local_size)
    function, load = pencil.nodes.function(field), fd.Cofunction(V.dual())
    for matrix, each in [(pencil.stiffness, form), (pencil.mass, u * v * dx)]:
        with function.dat.vec_ro as x, load.dat.vec_wo as y:
            fd.assemble(each).petscmat.mult(x, y)
        assert pencil.times(matrix, field) == pytest.approx(pencil.nodes.restrict(load), abs=1e-11)
