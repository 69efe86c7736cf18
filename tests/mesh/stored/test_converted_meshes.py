"""A converted mesh is the original one, on any ranks."""

import errno
import tracemalloc

import firedrake as fd
import numpy as np
import pytest
from command import ROOT, in_process, summary, write_case
from gmsh_files import BALL, DISC, OCC, meshed, typed
from periodic_shapes import CHANNEL, QUADRILATERALS, SECTOR, TORUS, cube
from stored_runs import unpack

from fracpar import FracparWarning, InputError, StorageError, box_mesh, convert_mesh, read_mesh
from fracpar.fem.numbering import Numbering
from fracpar.files.checkpoints.vetting import vet
from fracpar.files.readers import Readers
from fracpar.mesh.coordinates import cell_coordinates
from fracpar.mesh.curved.lattice import reordered, rising_corners
from fracpar.mesh.curved.nodes import cell_nodes
from fracpar.mesh.formats.solution.partition import ranks_by_position
from fracpar.mesh.tags import boundary_tags, interface_tags, region_tags
from fracpar.output import conversion
from fracpar.parallel.failures import on_root

WORLD, DEMOS = fd.COMM_WORLD, ROOT / "demos" / "meshes"
GROUPS = """Rectangle(1) = {0,0,0,1,1}; Rectangle(2) = {1,0,0,2,1}; Coherence;
Physical Surface("trempé", 1) = {1}; Physical Surface("all", 2) = {1,2};
Physical Curve("joint", 3) = {2}; Physical Curve("a", 4) = {1,4}; Physical Curve("b", 5) = {4};"""
HEXAHEDRA = "Transfinite Curve{:} = 4; Transfinite Surface{:}; Recombine Surface{:};"
SHAPES = {
    "groups": (OCC + GROUPS, {}),
    "line": (OCC + "Circle(1) = {0,0,0,1,0,3};", {"ElementOrder": 3}),
    "disc": (DISC, {"ElementOrder": 4}),
    "ball": (BALL, {"ElementOrder": 3, "MeshSizeMax": 1.5}),
    "sphere": (OCC + "Sphere(1) = {0,0,0,1}; Delete{Volume{1};}", {}),
    "quadrilaterals": (OCC + GROUPS, {"RecombineAll": 1, "RecombinationAlgorithm": 3}),
    "hexahedra": (cube(""), {"SubdivisionAlgorithm": 2, "MeshSizeMax": 2}),
    "periodic triangles": (CHANNEL, {"MeshSizeMax": 0.3}),
    "periodic sector": (SECTOR, {"ElementOrder": 3}),
    "periodic quadrilaterals": (TORUS + QUADRILATERALS, {}),
    "periodic tetrahedra": (cube("x"), {"ElementOrder": 2}),
    "periodic hexahedra": (cube("xy") + HEXAHEDRA + "Transfinite Volume{1};", {}),
}


def described(mesh):
    """Each cell's exact nodes by region, and the vertices of each group of facets."""
    if mesh.ufl_cell().is_simplex:
        nodes = cell_nodes(mesh)
        nodes = reordered(nodes, rising_corners(nodes[:, : mesh.topological_dimension + 1]))
    else:  # the middles of the diagonals, which a wrong order of the corners would move
        nodes = cell_coordinates(mesh) + cell_coordinates(mesh)[:, ::-1]
        nodes = np.take_along_axis(nodes, rising_corners(nodes)[:, :, None], axis=1)
    space = fd.FunctionSpace(mesh, "CG", 1)
    keys, own = Numbering(space).keys, {"cells": nodes}
    for tag in region_tags(mesh):
        own["region", tag] = nodes[mesh.cell_subset(tag).owned_indices]
    for kind, tags in [("boundary", boundary_tags(mesh)), ("interface", interface_tags(mesh))]:
        for tag in tags:
            fixed = fd.DirichletBC(space, 0, tag).nodes
            own[kind, tag] = keys[fixed[fixed < len(keys)]]
    own["vertices"] = keys
    return {k: sorted(mesh.comm.allreduce([row.tobytes() for row in v])) for k, v in own.items()}


def names(named):
    return named.regions, named.boundaries, named.interfaces, named.joined


@pytest.mark.parallel([1, 3])
@pytest.mark.filterwarnings("ignore:.*Edges were halved")
@pytest.mark.parametrize("shape", SHAPES)
def test_cells_nodes_and_groups_are_kept_to_the_bit(folder, shape):
    (geometry, options), periodic = SHAPES[shape], shape.startswith("periodic") or None
    first = convert_mesh(meshed(folder, geometry, **options), folder / "a.h5", periodic=periodic)
    again = read_mesh(folder / "a.h5")
    assert names(again) == names(first)
    assert described(again.mesh) == described(first.mesh)
    counts = WORLD.allgather(again.mesh.cell_set.size)
    assert max(counts) - min(counts) <= 2


@pytest.mark.parallel(4)
def test_other_ranks_read_it_even_if_some_get_no_cell(folder):
    square = typed(
        folder, [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], [(2, 1, 2, 3), (2, 1, 3, 4)]
    )
    curved = meshed(folder, SECTOR, ElementOrder=2, MeshSizeMin=5, MeshSizeMax=5, MinCircleNodes=3)
    for source in (square, curved):
        target = source.with_suffix(".h5")
        if WORLD.rank == 0:
            convert_mesh(source, target, periodic=False, comm=fd.COMM_SELF)
        WORLD.barrier()
        expected = described(read_mesh(source, periodic=False, comm=fd.COMM_SELF).mesh)
        for choice in [{}, {"partition": False}, {"partitioner_type": "simple"}]:
            mesh = read_mesh(target, distribution_parameters=choice).mesh
            assert described(mesh) == expected


@pytest.mark.parallel([1, 3])
def test_runs_agree_with_those_on_the_original(folder, capsys):
    assert in_process("convert", DEMOS / "l-shape.msh", folder / "a.h5") == 0
    with fd.CheckpointFile(str(folder / "a.h5"), "r") as file:
        cells = WORLD.allreduce(file.load_mesh("mesh").cell_set.size)
    assert WORLD.rank or capsys.readouterr().out == f"Wrote {folder / 'a.h5'}: {cells} cells\n"
    case = write_case(
        folder, 'problem = {equation = "matern", smoothness = 0.5, range = 1, seed = 3}'
    )
    results = []
    for number, mesh in enumerate([DEMOS / "l-shape.msh", "a.h5", "0/solution.h5"]):
        assert (
            in_process("run", case, "-o", folder / str(number), "--set", f"mesh.file={mesh}") == 0
        )
        results.append([summary(folder / str(number))[key] for key in ("integral", "l2_norm")])
    assert results[1:] == [pytest.approx(results[0], rel=1e-9)] * 2


@pytest.mark.parallel([1, 2])
def test_a_solution_of_the_first_release_is_read_as_firedrake_reads_it(folder):
    path = unpack("finished-cube", folder)[1] / "solution.h5"
    with fd.CheckpointFile(str(path), "r") as file:
        expected = described(file.load_mesh("mesh"))
    assert described(read_mesh(path).mesh) == expected | {("region", 0): expected["cells"]}


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("cells", [[3], [3, 2]])
def test_a_periodic_solution_keeps_its_sides_joined(folder, cells):
    box = box_mesh(cells, periodic=["x"])
    with fd.CheckpointFile(str(folder / "a.h5"), "w") as file:
        file.save_mesh(box)
    expected = described(box)
    found = described(read_mesh(folder / "a.h5", periodic=True).mesh)
    assert found == expected | {("region", 0): expected["cells"]}
    with pytest.raises(InputError, match="stored with its periodic sides joined"):
        read_mesh(folder / "a.h5", periodic=False)


@pytest.mark.parallel([1, 3])
def test_the_command_writes_all_or_nothing(folder, capsys, monkeypatch):
    source, target = meshed(folder, CHANNEL, MeshSizeMax=0.3), folder / "a.h5"

    def refused(*words, cause):
        assert in_process("convert", *words) == 2
        assert WORLD.rank or cause in capsys.readouterr().err

    refused(source, target, cause="--periodic or --no-periodic")
    refused(source, target, "--cell-size", 1, cause="cell_size is for CAD")
    refused(source, target, "--tag-array", "a", cause="tag_array is for VTK")
    refused(source, folder / "a.msh", cause="must end in .h5")
    refused(source, folder / "no" / "a.h5", cause="no folder")
    assert in_process("convert", source, target, "--no-periodic") == 0
    before = on_root(WORLD, target.read_bytes)
    refused(source, target, "--periodic", cause="--overwrite")
    refused(target, target, "--overwrite", cause="is the file to convert")
    refused(target, folder / "b.h5", "--periodic", cause="no periodic sides joined")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left")

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="No space"):
        patch.setattr(conversion, "seal", full)
        convert_mesh(source, target, periodic=True, overwrite=True)
    WORLD.barrier()
    assert [each.read_bytes() for each in folder.glob("*.h5*")] == [before]
    assert in_process("convert", source, target, "--periodic", "--overwrite") == 0
    assert read_mesh(target).joined == {1: ["left"], 2: ["right"]}


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("gap", "cause"), [(0, "nodes coincide"), (1, "2 pieces")])
def test_gaps_give_their_warning_again(folder, gap, cause):
    source = meshed(
        folder, OCC + f"Rectangle(1) = {{0,0,0,1,1}}; Rectangle(2) = {{1+{gap},0,0,1,1}};"
    )
    with pytest.warns(FracparWarning, match=cause):
        mesh = convert_mesh(source, folder / "a.h5").mesh
    with fd.CheckpointFile(str(folder / "solution.h5"), "w") as file:
        file.save_mesh(mesh)
    for name in ("a.h5", "solution.h5"):
        with pytest.warns(FracparWarning, match=f"{name}: .*{cause}"):
            read_mesh(folder / name)


@pytest.mark.parallel([3, 4])
@pytest.mark.parametrize("grading", [1, 12])
def test_ranks_get_equal_boxes_of_a_grid(grading):
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 60) ** grading] * 2), axis=2).reshape(-1, 2)
    readers = Readers(WORLD)
    ranks = np.concatenate(WORLD.allgather(ranks_by_position(grid[readers.share(3600)], readers)))
    assert np.bincount(ranks) == pytest.approx([3600 / WORLD.size] * WORLD.size, rel=0.01)
    ranks = ranks.reshape(60, 60)
    assert np.count_nonzero(np.diff(ranks)) + np.count_nonzero(np.diff(ranks.T)) < 170


@pytest.mark.parallel(4)
def test_no_rank_has_more_arrays_than_its_share(folder):
    path = folder / "a.h5"
    with fd.CheckpointFile(str(path), "w") as file:
        file.save_mesh(box_mesh([128, 128]))

    def peak(action, comm):
        tracemalloc.start()
        action(comm)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    for action in (lambda c: read_mesh(path, comm=c), lambda c: vet(path, "mesh", Readers(c))):
        action(WORLD)  # for what it imports
        whole = on_root(WORLD, lambda action=action: peak(action, fd.COMM_SELF))
        sizes = WORLD.allgather(peak(action, WORLD))
        assert max(sizes) < min(1.3 * np.mean(sizes), 0.5 * whole)


@pytest.mark.slow
def test_a_stored_mesh_is_refined_and_adapted_as_the_original(folder):
    source = meshed(folder, DISC, ElementOrder=2)
    convert_mesh(source, folder / "a.h5")
    text = "mesh.refine = 1\nproblem = {exponent = 0.5, source = 1}\nadapt = {tolerance = 1e-2}"
    case, results = write_case(folder, text), []
    for mesh in (source, "a.h5"):
        words = ("-o", folder / "out", "--overwrite", "--set", f"mesh.file={mesh}")
        assert in_process("run", case, *words) == 0
        results.append([summary(folder / "out")[key] for key in ("integral", "unknowns")])
    assert results[1] == pytest.approx(results[0], rel=1e-9)


def test_a_case_needs_no_key_for_stored_periodic_sides(folder, capsys):
    convert_mesh(meshed(folder, CHANNEL, MeshSizeMax=0.3), folder / "a.h5", periodic=True)
    case = write_case(folder, 'mesh.file = "a.h5"\nproblem = {exponent = 0.5, source = 1}')
    assert in_process("check", case) == 0
    assert "joined sides" in capsys.readouterr().out
    for setting in ("mesh.layers=2", "adapt.tolerance=1e-2", 'boundary.neumann=["left"]'):
        assert in_process("check", case, "--set", setting) == 2
        assert "periodic" in capsys.readouterr().err.lower().replace(str(folder).lower(), "")


@pytest.mark.parallel([1, 3])
def test_node_sets_and_split_cells_of_another_format_are_kept(folder):
    deck = (
        "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n5,2,0.5\n"
        "*ELEMENT,TYPE=CPS4,ELSET=plate\n1,1,2,3,4\n*ELEMENT,TYPE=CPS3,ELSET=tip\n2,2,5,3\n"
        "*NSET,NSET=left\n1,4\n*NSET,NSET=seam\n2,3\n"
    )
    on_root(WORLD, lambda: (folder / "a.inp").write_text(deck))
    with pytest.warns(FracparWarning, match="split"):
        first = convert_mesh(folder / "a.inp", folder / "a.h5")
    with pytest.warns(FracparWarning, match="a.h5: .*split"):
        again = read_mesh(folder / "a.h5")
    assert names(again) == names(first) and list(again.interfaces) == ["seam"]
    assert described(again.mesh) == described(first.mesh)
