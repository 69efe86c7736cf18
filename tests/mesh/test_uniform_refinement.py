"""Uniform refinement, against the coarse mesh, the mesh on one rank and Firedrake's own."""

from functools import partial

import firedrake as fd
import numpy as np
import pytest
from gmsh_files import BALL, DISC, OCC, WORLD, meshed
from mpi4py import MPI
from periodic_shapes import CHANNEL, QUADRILATERALS, SECTOR, SQUARE

from fracpar import InputError, add_layers, box_mesh, convert_mesh, read_mesh, refine_uniformly
from fracpar.fem.numbering import Numbering
from fracpar.mesh.coordinates import cell_coordinates
from fracpar.mesh.curved.lattice import evaluate
from fracpar.mesh.curved.nodes import cell_nodes
from fracpar.mesh.statistics import imbalance
from fracpar.mesh.tags import FACET_LABEL, boundary_tags, region_tags, tagged_points
from fracpar.mesh.uniform import refine
from fracpar.mesh.uniform.distribution import BARE

HALVES = OCC + (
    "Box(1) = {0,0,0,1,1,1}; Box(2) = {1,0,0,1,1,1}; Coherence; Physical Volume(1) = {1};"
    "Physical Volume(2) = {1, 2}; Physical Surface(7) = {2}; Physical Surface(8) = {1};"
)
TWISTED = SQUARE + QUADRILATERALS + (
    "Extrude {{0,0,1}, {0,0,1}, {0.3,0.4,0}, 0.4} {Surface{1}; Layers{2}; Recombine;}"
    "Physical Volume(3) = {1};"
)  # fmt: skip
SHAPES = {
    "curve": (OCC + "Circle(1) = {0,0,0,1,0,2};", {"ElementOrder": 3}, None),
    "disc": (DISC, {"ElementOrder": 4}, None),
    "sphere": (OCC + "Sphere(1) = {0,0,0,1}; Delete{Volume{1};}", {"dimension": 2}, None),
    "ball": (BALL, {"ElementOrder": 2}, None),
    "halves": (HALVES, {}, None),
    "quadrilaterals": (DISC + "Recombine Surface{1};", {"RecombinationAlgorithm": 3}, None),
    "hexahedra": (TWISTED, {}, None),
    "sector": (SECTOR, {"ElementOrder": 2}, True),
    "channel": (CHANNEL + QUADRILATERALS, {}, True),
}


def digest(mesh):
    return Numbering(fd.FunctionSpace(mesh, "CG", 1)).digest


def counts(mesh):
    """Of all cells and those of each region; and of the facets with each tag."""
    cells = {tag: mesh.cell_subset(tag).size for tag in region_tags(mesh)}
    plex, facets = mesh.topology_dm, tagged_points(mesh, FACET_LABEL)
    ghosts = plex.getPointSF().getGraph()[1] if mesh.comm.size > 1 else []
    owned = [len(np.setdiff1d(facets.get(tag, []), ghosts)) for tag in range(10)]
    local = [mesh.cell_set.size, *cells.values()], owned
    return [mesh.comm.allreduce(np.array(each)) for each in local]


def moments(mesh):
    """Of the reference cells' measures, mapped. They depend on each cell's parametrisation."""
    cell, dimension = mesh.ufl_cell(), mesh.topological_dimension
    if cell.is_simplex:
        from FIAT import create_quadrature, ufc_simplex

        rule = create_quadrature(ufc_simplex(dimension), 8)
        places, weights = rule.get_points(), rule.get_weights()
        points = evaluate(cell_nodes(mesh), np.column_stack([1 - places.sum(axis=1), places]))
    else:
        gauss = np.array([[1, -1], [-1, 1]]) / np.sqrt(12) + 0.5
        basis = np.kron(gauss, gauss) if dimension == 2 else np.kron(np.kron(gauss, gauss), gauss)
        points, weights = basis @ cell_coordinates(mesh), np.ones(len(basis))
    total = np.einsum("p,cpi,cpj->ij", weights, points + 1, points + 2)
    return mesh.comm.allreduce(total) / mesh.comm.allreduce(len(points))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.filterwarnings("ignore:.*fewer than three cells")
def test_the_cells_split_and_all_else_stays(shape, folder, monkeypatch):
    geometry, options, periodic = SHAPES[shape]
    read = partial(read_mesh, meshed(folder, geometry, **options), periodic=periodic)
    coarse = read().mesh
    (cells, facets), children = counts(coarse), 2**coarse.topological_dimension
    times = 2 if children == 8 else 3
    monkeypatch.setattr(refine, "FEWEST_TO_DISTRIBUTE", cells[0] + 1)  # after one refinement
    fine = refine_uniformly(coarse, times)
    assert (counts(fine)[0] == cells * children**times).all()
    assert (counts(fine)[1] == facets * (children // 2) ** times).all()
    assert boundary_tags(fine) == boundary_tags(coarse)
    assert fine.coordinates.ufl_element() == coarse.coordinates.ufl_element()
    assert moments(fine) == pytest.approx(moments(coarse), rel=1e-13)
    if WORLD.size > 1:
        assert imbalance(fine) < 1.2
        alone = refine_uniformly(read(comm=MPI.COMM_SELF).mesh, times)
        bare = refine_uniformly(read(distribution_parameters=BARE).mesh, times)
        assert digest(fine) == digest(alone) == digest(bare)
        assert fine.cell_set.total_size > fine.cell_set.size
        assert bare.cell_set.total_size == bare.cell_set.size


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("cells", "times"), [([1], 11), ([1, 1], 6), ([2, 1, 1], 2)])
def test_a_refined_box_is_the_box_with_more_cells(cells, times):
    fine = refine_uniformly(box_mesh(cells), times)
    assert digest(fine) == digest(box_mesh([count << times for count in cells]))
    assert imbalance(fine) < 1.1


def edge_lengths(mesh):
    corners = cell_coordinates(mesh)
    first, second = np.triu_indices(4, 1)
    return np.sort(np.linalg.norm(corners[:, first] - corners[:, second], axis=2), axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_tetrahedron_is_cut_along_its_shortest_diagonal_into_three_shapes(seed):
    mesh = fd.UnitTetrahedronMesh()
    mesh.coordinates.dat.data[:] = points = np.random.default_rng(seed).random((4, 3))
    diagonals = [np.linalg.norm(points[0] + points[k] - points.sum(axis=0) / 2) for k in (1, 2, 3)]
    lengths = 8 * edge_lengths(refine_uniformly(mesh, 3))
    expected = np.sort([*edge_lengths(mesh)[0], 2 * min(diagonals)])
    assert np.unique(lengths.round(9)) == pytest.approx(expected)
    assert len(np.unique(lengths.round(9), axis=0)) == 3


@pytest.mark.parallel([1, 3])
def test_a_mesh_with_layers_or_from_a_checkpoint_is_refined(folder):
    layered = add_layers(box_mesh([2, 2]), 2)
    with fd.CheckpointFile(str(folder / "mesh.h5"), "w") as file:
        file.save_mesh(layered)
    with fd.CheckpointFile(str(folder / "mesh.h5"), "r") as file:
        loaded = file.load_mesh("mesh")
    fine = refine_uniformly(loaded, 1)
    assert digest(fine) == digest(refine_uniformly(layered, 1))
    assert (fine.cell_set.total_size > fine.cell_set.size) == (WORLD.size > 1)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("shape", ["disc", "channel"])
def test_a_stored_mesh_is_refined_like_its_file(shape, folder):
    geometry, options, periodic = SHAPES[shape]
    source = convert_mesh(meshed(folder, geometry, **options), folder / "m.h5", periodic=periodic)
    stored = read_mesh(folder / "m.h5", periodic=periodic)
    assert digest(refine_uniformly(stored.mesh)) == digest(refine_uniformly(source.mesh))


def test_what_cannot_be_refined_is_refused(monkeypatch):
    monkeypatch.setattr(refine, "total_memory", lambda comm: 1e6)
    mesh, squares = box_mesh([2, 2]), fd.UnitSquareMesh(2, 2, quadrilateral=True)
    assert refine_uniformly(mesh, 0) is mesh
    for arguments, cure in [
        ((mesh, -1), "times"),
        ((mesh, 1.5), "times"),
        ((mesh, 5), "GB of memory"),
        *(((mesh, times), "Refine less often") for times in (15, 30, 31, 32, 10**12)),
        (("part.msh",), "a Firedrake mesh"),
        ((fd.ExtrudedMesh(mesh, 2),), "not extruded"),
        ((fd.PeriodicUnitIntervalMesh(4),), "with box_mesh"),
        ((fd.Mesh(fd.Function(fd.VectorFunctionSpace(squares, "Q", 2))),), "Use triangles"),
    ]:
        with pytest.raises(InputError, match=cure):
            refine_uniformly(*arguments)
