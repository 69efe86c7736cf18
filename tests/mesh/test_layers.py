"""Layers and refinement keep the domain, its curvature and its tags, on any number of ranks."""

import numpy as np
import pytest
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    FunctionSpace,
    PeriodicUnitIntervalMesh,
    UnitSquareMesh,
)

from fracpar import FracparWarning, InputError, add_layers, box_mesh
from fracpar.fem.numbering import Numbering
from fracpar.fem.subcells.pieces import measures
from fracpar.mesh.coordinates import vertex_coordinates
from fracpar.mesh.curved.lattice import evaluate, lattice
from fracpar.mesh.curved.nodes import cell_corners, cell_nodes, straightened, with_nodes
from fracpar.mesh.layers.assembly import child_nodes
from fracpar.mesh.layers.base import BaseCells
from fracpar.mesh.layers.features import singular_sets
from fracpar.mesh.layers.grading import Grading, cut_layers
from fracpar.mesh.refinement import cell_edges, cut, refine
from fracpar.mesh.tags import boundary_tags
from fracpar.parallel.directory import point_keys, reduce_by_key

SHAPES = {"line": [3], "square": [1, 1], "rectangle": [3, 2], "cube": [1, 1, 2]}


def bent(points):
    """A cubic map with the determinant 1."""
    moved = points.copy()
    moved[..., -1] += 0.3 * points[..., 0] ** 3 - 0.2 * points[..., 0] ** 2
    return moved


def curved_box(cells, comm=COMM_WORLD):
    box = box_mesh(cells, comm=comm)
    return with_nodes(box, bent(cell_nodes(box, 3)))


def unbent(points):
    return 2 * points - bent(points)


def total(mesh, values):
    return mesh.comm.allreduce(float(np.sum(values)))


def side_sizes(mesh, straighten=lambda points: points):
    """Of the whole boundary, as the topology has it, and of each tag."""
    base = BaseCells(mesh)
    corners = straighten(base.nodes[:, : base.corners])
    sizes = np.column_stack([measures(np.delete(corners, k, axis=1)) for k in range(base.corners)])
    return [total(mesh, sizes[each]) for each in (base.is_outer, *base.facet_tags.values())]


def digest(mesh):
    return Numbering(FunctionSpace(mesh, "CG", 2)).digest


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("parts", "corners"), [("on_boundary", 0), ([1], 1)])
def test_layers_are_conforming_tagged_and_the_same_on_any_ranks(name, parts, corners):
    cells = SHAPES[name]
    mesh, alone = (
        add_layers(box_mesh(cells, comm=comm), 3, parts, corners=corners)
        for comm in (COMM_WORLD, COMM_SELF)
    )
    assert digest(mesh) == digest(alone)
    assert total(mesh, measures(cell_corners(mesh))) == pytest.approx(1, abs=1e-13)
    assert boundary_tags(mesh) == list(range(1, 2 * len(cells) + 1))
    if len(cells) > 1:
        assert side_sizes(mesh) == pytest.approx([2 * len(cells)] + [1] * 2 * len(cells))
    x = cell_corners(alone)[..., 0]
    assert x[x > 0].min() <= 4.0**-3 / cells[0]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("name", ["rectangle", "cube"])
def test_layers_refinement_and_cuts_stay_on_the_curved_map(name):
    def refined(mesh):
        return refine(mesh, cell_corners(mesh)[:, :, 0].min(axis=1) < 0.1)

    def cut_across(mesh):
        straight = straightened(mesh)
        vertices, edges = vertex_coordinates(straight), cell_edges(straight)
        sides = np.sign(vertices[:, 0] - 0.4).astype(int)
        crossed = edges[sides[edges].prod(axis=2) < 0]
        # From left to right: the rounding must not follow the numbering, which follows the ranks.
        crossed = np.take_along_axis(crossed, sides[crossed].argsort(axis=1), axis=1)
        start, end = np.moveaxis(vertices[crossed], 1, 0)
        share = (0.4 - start[:, :1]) / (end - start)[:, :1]
        return cut(mesh, sides, start + share * (end - start))

    for change in (refined, cut_across, lambda mesh: add_layers(refined(mesh), 9, [1, 3])):
        mesh, alone = (change(curved_box(SHAPES[name], comm)) for comm in (COMM_WORLD, COMM_SELF))
        assert digest(mesh) == digest(alone)
        # Mapped back, each cell is a straight one of the unit box.
        nodes, corners = unbent(cell_nodes(mesh)), mesh.topological_dimension + 1
        straight = evaluate(nodes[:, :corners], lattice(corners, 3) / 3)
        assert abs(nodes - straight).max(initial=0) < 1e-13
        assert total(mesh, measures(nodes[:, :corners])) == pytest.approx(1, abs=1e-12)
        assert side_sizes(mesh, unbent)[1:] == pytest.approx([1] * 2 * (corners - 1))


@pytest.mark.parametrize("seed", range(6))
def test_any_depths_at_the_vertices_give_a_conforming_mesh(seed):
    random = np.random.default_rng(seed)
    dimension = 2 + seed % 2
    base = BaseCells(box_mesh(random.integers(1, 3, dimension).tolist(), comm=COMM_SELF))
    walls = [base.facets_in([tag]) for tag in random.choice(2 * dimension, 2, replace=False) + 1]
    targets = [
        *singular_sets(base, walls[0] * 1),
        *(base.closure(base.facet_masks, w) for w in walls),
    ]
    vertices = np.unique(base.names, return_inverse=True)[1].reshape(base.names.shape)
    gradings = [
        Grading(target, 4.0 ** -random.uniform(-1, 3, 27)[vertices], random.choice([0.25, 0.5]))
        for target in targets[-3:]
    ]
    children = cut_layers(base, gradings).children
    corners = child_nodes(base, children)
    assert measures(corners).min() > 0 and measures(corners).sum() == pytest.approx(1, abs=1e-12)
    facets = np.stack([np.delete(corners, k, axis=1) for k in range(dimension + 1)], axis=1)
    keys = point_keys(facets).sum(axis=2)
    sharing = reduce_by_key(COMM_SELF, keys, np.ones(keys.shape), np.add)
    assert sharing.max() == 2
    assert measures(facets[sharing == 1]).sum() == pytest.approx(2 * dimension)


@pytest.mark.parallel([1, 2])
def test_corners_are_where_the_boundary_bends_or_its_condition_changes():
    def found(mesh, kinds=lambda base: 0 * base.is_outer):
        base = BaseCells(mesh)
        vertices = 1 << np.arange(base.corners)
        sets = [
            base.nodes[:, : base.corners][s[:, vertices]] for s in singular_sets(base, kinds(base))
        ]
        return [len(np.unique(np.vstack(mesh.comm.allgather(each)), axis=0)) for each in sets]

    def left_half(base):
        return (base.nodes[:, :3, :1].max(axis=1) <= 0.5) * base.is_outer * 1

    def slit(base):
        is_on = (base.nodes[:, :3, 0] == 0.5) & (base.nodes[:, :3, 1] < 0.9)
        return (is_on.sum(axis=1, keepdims=True) == 2) * ~is_on * 1

    assert found(box_mesh([4, 3])) == found(curved_box([1, 1])) == [4]
    assert found(box_mesh([4, 3]), left_half) == found(box_mesh([4, 3]), slit) == [6]
    assert found(box_mesh([2, 2, 2])) == found(curved_box([2, 2, 2])) == [8, 8 + 12]


@pytest.mark.parallel([1, 2])
def test_a_surface_gets_layers_along_its_rim():
    box = box_mesh([2, 2])
    flat = cell_nodes(box, 2)
    mesh = add_layers(with_nodes(box, np.dstack([flat, flat[..., 0] * flat[..., 1]])), 5, 1)
    x, y, z = np.vstack(mesh.comm.allgather(cell_nodes(mesh))).reshape(-1, 3).T
    assert z == pytest.approx(x * y, abs=1e-15)
    assert x[x > 0].min() == pytest.approx(4.0**-5 / 4)  # halfway through the innermost layer


@pytest.mark.parallel([1, 2])
def test_layers_that_map_coordinates_cannot_carry_are_left_out():
    mesh = box_mesh([2, 2], [100, 100])
    mesh.coordinates.dat.data[:] += [5e5, 5e6]
    with pytest.warns(FracparWarning, match="too thin for the rounding"):
        layered = add_layers(mesh, 20)
    areas = measures(cell_corners(layered))
    assert total(layered, areas) == pytest.approx(1e4) and (areas > 0).all()
    assert layered.comm.allreduce(len(areas)) > 8 * 20


@pytest.mark.parallel([1, 2])
def test_what_cannot_have_layers_is_refused():
    for mesh, arguments, cause in [
        (UnitSquareMesh(2, 2, quadrilateral=True), (2,), "triangles"),
        (PeriodicUnitIntervalMesh(4), (2,), "periodic"),
        (box_mesh([2]), (-1,), "whole number"),
        (box_mesh([2]), (2, [1, 7]), "no boundary part 7"),
        (box_mesh([2]), (2, "left"), "no boundary part 'left'"),
    ]:
        with pytest.raises(InputError, match=cause):
            add_layers(mesh, *arguments)
