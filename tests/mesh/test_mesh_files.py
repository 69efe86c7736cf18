import json
import os
import shutil
import sys
import warnings
from pathlib import Path

import firedrake as fd
import h5py
import meshio
import numpy as np
import pytest
from gmsh_files import FORMATS, OCC, meshed, typed, written

from fracpar.errors import FracparWarning, InputError
from fracpar.mesh.checks.mesh import check_mesh
from fracpar.mesh.formats import meshio as mesh_meshio
from fracpar.mesh.formats.gmsh import read_gmsh
from fracpar.mesh.reader import read_mesh
from fracpar.mesh.tags import boundary_tags, facet_memberships, region_tags
from fracpar.operators.coefficients import as_scalar
from fracpar.parallel.failures import on_root

WORLD = fd.COMM_WORLD
DEMOS = Path(__file__).parents[2] / "demos" / "meshes"
on_1_and_3_ranks = pytest.mark.parallel([1, 3])

# [0, 1] x [0, 1] and [1, 3] x [0, 1]. Curve 7 is the line between them.
PLATE = """
Point(1) = {0,0,0}; Point(2) = {1,0,0}; Point(3) = {3,0,0};
Point(4) = {3,1,0}; Point(5) = {1,1,0}; Point(6) = {0,1,0};
Line(1) = {1,2}; Line(2) = {2,3}; Line(3) = {3,4}; Line(4) = {4,5};
Line(5) = {5,6}; Line(6) = {6,1}; Line(7) = {2,5};
Curve Loop(1) = {1,7,5,6}; Plane Surface(1) = {1};
Curve Loop(2) = {7,-4,-3,-2}; Plane Surface(2) = {2};
"""
REGIONS = 'Physical Surface("acier trempé", 1) = {1}; Physical Surface("copper", 2) = {2};'
SIDES = 'Physical Curve("in let", 1) = {6}; Physical Curve("Süd", 2) = {1,-2};'
NAMED_PLATE = PLATE + REGIONS + SIDES
STRUCTURED = "Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:};"
BOX = OCC + "Box(1) = {0,0,0,1,2,3}; Physical Volume(5) = {1}; Physical Surface(7) = {1};"
SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]


def size(mesh, tag="everywhere"):
    """The measure of the cells that dx(tag) visits, which must be affine."""
    subset = mesh.cell_subset(tag)
    chosen = subset.owned_indices if tag != "everywhere" else np.arange(subset.size)
    points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    corners = points[mesh.coordinates.cell_node_map().values_with_halo[chosen]]
    dimension, is_simplex = mesh.topological_dimension, mesh.ufl_cell().is_simplex
    if not is_simplex:  # a twisted cell has the same first three edges
        assert corners.mean(axis=1) == pytest.approx(corners[:, [0, -1]].mean(axis=1))
    edges = corners[:, ([1, 2, 3] if is_simplex else [1, 2, 4])[:dimension]] - corners[:, :1]
    sizes = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
    return mesh.comm.allreduce(sizes.sum()) / ([1, 2, 6][dimension - 1] if is_simplex else 1)


def side_lengths(mesh):
    one = fd.Constant(1)
    return {tag: fd.assemble(one * fd.ds(tag, domain=mesh)) for tag in boundary_tags(mesh)}


def clamped(mesh, tag):
    """The coordinates of the vertices that DirichletBC fixes, from all ranks."""
    nodes = fd.DirichletBC(fd.FunctionSpace(mesh, "CG", 1), 0, tag).nodes
    points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    return np.concatenate(mesh.comm.allgather(points[nodes]))


def refined(mesh):
    marker = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    marker.dat.data[:] = 1
    return mesh.refine_marked_elements(marker)


def save(path, named):
    with fd.CheckpointFile(str(path), "w", comm=named.mesh.comm) as file:
        file.save_mesh(named.mesh)
        names = {"regions": named.regions, "boundaries": named.boundaries}
        file.set_attr("/", "fracpar_names", json.dumps(names))


def assert_is_named_plate(named):
    assert named.mesh.name == "mesh"
    assert named.mesh.geometric_dimension == 2
    assert named.regions == {"acier trempé": 1, "copper": 2}
    assert named.boundaries == {"in let": 1, "Süd": 2}
    assert region_tags(named.mesh) == [1, 2]
    assert boundary_tags(named.mesh) == [0, 1, 2]
    assert [size(named.mesh, 1), size(named.mesh, 2)] == pytest.approx([1, 2])
    assert np.ptp(clamped(named.mesh, 1), axis=0) == pytest.approx([0, 1])
    assert np.ptp(clamped(named.mesh, 2), axis=0) == pytest.approx([3, 0])


@on_1_and_3_ranks
@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_gmsh_formats_keep_names_and_tags(folder, version, binary):
    named = read_mesh(meshed(folder, NAMED_PLATE, version, binary))
    assert_is_named_plate(named)
    assert named.mesh.cell_set.size > 0
    assert facet_memberships(named.mesh) == [(0,), (1,), (2,)]


@on_1_and_3_ranks
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_file_from_windows(folder, encoding):
    text = meshed(folder, NAMED_PLATE).read_text(encoding="utf-8").replace("\n", "\r\n")
    assert_is_named_plate(read_mesh(str(written(folder / "Pièce 1.MSH", text.encode(encoding)))))


@pytest.mark.parametrize("option", ["SaveAll", "SaveParametric", "FirstNodeTag"])
def test_ways_of_saving(folder, option):
    value = 2_000_000_000 if option == "FirstNodeTag" else 1
    assert_is_named_plate(read_mesh(meshed(folder, NAMED_PLATE, **{option: value})))


@on_1_and_3_ranks
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_no_groups_and_an_unused_node(folder, version):
    named = read_mesh(meshed(folder, PLATE + "Point(9) = {7,7,7};", version))
    assert named.regions == named.boundaries == {}
    assert region_tags(named.mesh) == boundary_tags(named.mesh) == [0]
    assert named.mesh.geometric_dimension == 2
    assert size(named.mesh, 0) == pytest.approx(3)


@on_1_and_3_ranks
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_overlapping_groups_hold_each_cell_once_and_survive_refinement(folder, version):
    wider = "Physical Surface(9) = {1,2}; Physical Curve(8) = {6,5};"
    mesh = read_mesh(meshed(folder, NAMED_PLATE + wider, version)).mesh
    for each in (mesh, refined(mesh)):
        assert [size(each), size(each, 1), size(each, 9)] == pytest.approx([3, 1, 3])
        assert side_lengths(each) == pytest.approx({0: 3, 1: 1, 2: 3, 8: 2})
        with pytest.raises(InputError, match="region 9 overlaps"):
            as_scalar(each, {1: 1.0, 2: 2.0, 9: 3.0}, "k")
        assert facet_memberships(each) == [(0,), (1, 8), (2,), (8,)]


@on_1_and_3_ranks
def test_an_interface_is_not_a_boundary(folder):
    # Its ends are on the boundary, and Firedrake spreads its tag to them.
    assert_is_named_plate(read_mesh(meshed(folder, NAMED_PLATE + 'Physical Curve("joint") = {7};')))
    with pytest.warns(FracparWarning, match='"both" lies partly inside'):
        named = read_mesh(meshed(folder, PLATE + REGIONS + 'Physical Curve("both") = {6,7};'))
    assert not clamped(named.mesh, named.boundaries["both"])[:, 0].any()


@on_1_and_3_ranks
@pytest.mark.parametrize(
    ("geometry", "cell", "total", "tag", "extent"),
    [
        (NAMED_PLATE + STRUCTURED, "quadrilateral", 3, 2, [3, 0]),
        (BOX, "tetrahedron", 6, 7, [0, 2, 3]),
        (BOX + STRUCTURED + "Transfinite Volume{1};", "hexahedron", 6, 7, [0, 2, 3]),
        (
            "Point(1) = {1,0,0}; Point(2) = {5,0,0}; Line(1) = {2,1};"
            "Physical Curve(1) = {1}; Physical Point(4) = {2};",
            "interval",
            4,
            4,
            [0],
        ),
    ],
    ids=["quadrilateral", "tetrahedron", "hexahedron", "interval"],
)
def test_cell_shapes_from_gmsh_and_from_a_solution(folder, geometry, cell, total, tag, extent):
    first = read_mesh(meshed(folder, geometry))
    save(folder / "solution.h5", first)
    for mesh in (first.mesh, read_mesh(folder / "solution.h5").mesh):
        assert mesh.ufl_cell().cellname == cell
        assert size(mesh) == pytest.approx(total)
        assert np.ptp(clamped(mesh, tag), axis=0) == pytest.approx(extent)


@on_1_and_3_ranks
def test_mesh_of_a_solution_can_be_refined_and_saved_on_any_ranks(folder):
    path = meshed(folder, NAMED_PLATE)
    on_root(WORLD, lambda: save(folder / "serial.H5", read_mesh(path, comm=fd.COMM_SELF)))
    named = read_mesh(folder / "serial.H5")
    assert_is_named_plate(named)
    save(folder / "again.h5", named)
    assert_is_named_plate(read_mesh(folder / "again.h5"))
    finer = refined(named.mesh)
    finer.name = "mesh"
    with fd.CheckpointFile(str(folder / "finer.h5"), "w") as file:
        file.save_mesh(finer)
    nameless = read_mesh(folder / "finer.h5")
    assert nameless.regions == nameless.boundaries == {}
    counts = [WORLD.allreduce(each.mesh.cell_set.size) for each in (named, nameless)]
    assert counts[1] == 4 * counts[0]
    assert side_lengths(nameless.mesh) == pytest.approx({0: 4, 1: 1, 2: 3})


@on_1_and_3_ranks
def test_tags_of_any_firedrake_mesh():
    mesh = fd.UnitCubeMesh(2, 2, 2)
    assert boundary_tags(mesh) == [1, 2, 3, 4, 5, 6]
    assert region_tags(mesh) == []
    assert boundary_tags(fd.UnitIcosahedralSphereMesh(0)) == []


@pytest.mark.parametrize("unit", [1e-15, 1, 1e12])
@pytest.mark.parametrize(
    ("heights", "dimension"),
    [((0, 0, 0), 2), ((0, 1e-17, 0), 2), ((2, 2, 2), 3), ((0, 0, 1e-8), 3)],
)
def test_only_the_plane_z_0_becomes_2d(folder, unit, heights, dimension):
    points = unit * np.column_stack([[0, 1, 0], [0, 0, 1], heights])
    mesh = read_mesh(typed(folder, points, [(2, 1, 2, 3)])).mesh
    assert mesh.geometric_dimension == dimension
    assert size(mesh) / unit**2 == pytest.approx(0.5)


@on_1_and_3_ranks
def test_curves_stay_curves_even_with_more_ranks_than_cells(folder):
    for end, dimension, length in [((3, 4, 0), 2, 7), ((3, 3, 4), 3, 8)]:
        mesh = read_mesh(typed(folder, [(0, 0, 0), (3, 0, 0), end], [(1, 1, 2), (1, 2, 3)])).mesh
        assert mesh.geometric_dimension == dimension
        assert size(mesh) == pytest.approx(length)
        assert boundary_tags(mesh) == [0]


def test_unstructured_hexahedra(folder):
    first = read_mesh(meshed(folder, BOX, SubdivisionAlgorithm=2))
    save(folder / "solution.h5", first)
    for mesh in (first.mesh, read_mesh(folder / "solution.h5").mesh):
        assert fd.assemble(1 * fd.dx(domain=mesh, degree=2)) == pytest.approx(6)


def test_a_very_thin_cell_is_valid(folder):
    points = [(0, 0, 0), (1, 0, 0), (1, 1e-15, 0)]
    assert read_mesh(typed(folder, points, [(2, 1, 2, 3)])).mesh.num_cells() == 1


@on_1_and_3_ranks
def test_demo_meshes():
    part = read_mesh(DEMOS / "part.msh")
    lengths = side_lengths(part.mesh)
    expected = {"inlet": 1, "outlet": 1, "walls": 4, "hole": 0.4 * np.pi}
    assert {n: lengths[tag] for n, tag in part.boundaries.items()} == pytest.approx(expected, 0.01)
    areas = {name: size(part.mesh, tag) for name, tag in part.regions.items()}
    assert areas == pytest.approx({"steel": 1 - 0.04 * np.pi, "copper": 1}, rel=0.01)
    assert (clamped(part.mesh, part.boundaries["outlet"])[:, 0] == 2).all()
    corner = read_mesh(DEMOS / "l-shape.msh")
    assert size(corner.mesh) == pytest.approx(3)
    assert side_lengths(corner.mesh) == pytest.approx({corner.boundaries["wall"]: 8})
    sphere = read_mesh(DEMOS / "sphere.msh").mesh
    assert size(sphere) == pytest.approx(4 * np.pi, rel=0.01)
    assert boundary_tags(sphere) == []


def test_the_demo_script_makes_its_meshes(folder):
    from meshes import make_meshes

    make_meshes.main(folder)
    for name in ("part.msh", "l-shape.msh", "sphere.msh"):
        new, kept = read_mesh(folder / name), read_mesh(DEMOS / name)
        assert (new.regions, new.boundaries) == (kept.regions, kept.boundaries)
        assert size(new.mesh) == pytest.approx(size(kept.mesh), rel=0.01)


@on_1_and_3_ranks
@pytest.mark.parametrize("suffix", ["vtk", "mesh"])
def test_other_formats_keep_their_tags(folder, suffix):
    path = meshed(folder, NAMED_PLATE, name=f"plate.{suffix}", SaveElementTagType=2)
    on_root(WORLD, lambda: path.rename(folder / f"PLATE.{suffix.upper()}"))
    mesh = read_mesh(folder / f"PLATE.{suffix.upper()}").mesh
    assert [size(mesh, 1), size(mesh, 2)] == pytest.approx([1, 2])
    assert side_lengths(mesh) == pytest.approx({0: 4, 1: 1, 2: 3})


def test_element_sets_become_names(folder):
    named = read_mesh(meshed(folder, PLATE + 'Physical Surface("copper") = {2};', name="a.inp"))
    assert size(named.mesh, named.regions["copper"]) == pytest.approx(2)


def test_only_other_formats_need_meshio(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "meshio", None)
    read_mesh(DEMOS / "l-shape.msh")
    with pytest.raises(InputError, match=r'pip install "\.\[meshio\]"'):
        read_mesh(written(folder / "a.off", b"OFF"))


def test_a_meshio_reader_that_never_ends_is_stopped(folder, monkeypatch):
    monkeypatch.setattr(mesh_meshio, "PATIENCE_SECONDS", 0.2)
    with pytest.raises(InputError, match="truncated"):
        read_mesh(written(folder / "a.off", b"OFF\n"))


SKIN = OCC + "Box(1) = {0,0,0,1,1,1}; Physical Surface(1) = {1:6};"


@on_1_and_3_ranks
@pytest.mark.parametrize(
    ("cause", "geometry", "options"),
    [
        ("SecondOrderIncomplete = 0", PLATE, {"ElementOrder": 3, "SecondOrderIncomplete": 1}),
        ("format 3, which fracpar does not", PLATE, {"version": 3.0}),
        ("add a Physical Surface", PLATE + SIDES, {}),
        ("gmsh -3", BOX, {"dimension": 2}),
        ("not the side of any cell", PLATE + "Physical Surface(1) = {1};" + SIDES, {}),
        ("no cells", "Point(1) = {0,0,0};", {}),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_gmsh_files_refused_with_their_cause(folder, cause, geometry, options):
    with pytest.raises(InputError, match=f"mesh.msh: .*{cause}"):
        read_mesh(meshed(folder, geometry, **options))


@on_1_and_3_ranks
@pytest.mark.parametrize(
    ("cause", "geometry", "version"),
    [
        ("coincide", OCC + "Rectangle(1) = {0,0,0,1,1}; Rectangle(2) = {1,0,0,1,1};", 4.1),
        ("2 pieces", OCC + "Rectangle(1) = {0,0,0,1,1}; Disk(2) = {0.5,0.5,0,0.3};", 4.1),
        ("surface 2 of the geometry has no cells", PLATE + "Physical Surface(1) = {1};", 4.1),
        ("add a Physical Volume", SKIN, 4.1),
        ("add a Physical Volume", SKIN, 2.2),
        ("add a Physical Surface", PLATE + SIDES, 2.2),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_likely_mistakes_give_a_warning(folder, cause, geometry, version):
    with pytest.warns(FracparWarning, match=cause):
        read_mesh(meshed(folder, geometry, version))


@on_1_and_3_ranks
@pytest.mark.parametrize("place", [0.5, 0.1])
@pytest.mark.parametrize("dimension", [2, 3])
def test_hanging_nodes_give_a_warning(folder, dimension, place):
    points, triangles = (
        [*SQUARE, (place, place, 0), (0.3, 0.6, 1)],
        [(1, 2, 3), (1, 5, 4), (5, 3, 4)],
    )
    cells = [(2, *nodes) if dimension == 2 else (4, *nodes, 6) for nodes in triangles]
    with pytest.warns(FracparWarning, match=rf"1 nodes lie on the side .* \({place}, {place}"):
        read_mesh(typed(folder, points, cells))


def test_thin_cells_are_not_taken_for_hanging_nodes(folder):
    points = [(0, 0, 0), (1, 0, 0), (1, 1e-9, 0), (0, 0, 1)]
    assert check_mesh(read_gmsh(typed(folder, points, [(4, 1, 2, 3, 4)])), 99).warnings == []


def test_negative_tags_do_not_merge_materials(folder):
    cells, tags = [("triangle", [[0, 1, 2], [0, 2, 3]])], {"tags": [[-2, 2]]}
    meshio.write_points_cells(folder / "a.vtu", np.array(SQUARE, float), cells, cell_data=tags)
    with pytest.raises(InputError, match="Renumber"):
        read_mesh(folder / "a.vtu")


def test_a_saved_mesh_of_a_newer_format_is_refused(folder):
    save(folder / "solution.h5", read_mesh(DEMOS / "l-shape.msh"))
    with h5py.File(folder / "solution.h5", "r+") as file:
        file.attrs["fracpar_format"] = 2
    with pytest.raises(InputError, match="Upgrade"):
        read_mesh(folder / "solution.h5")


def mobius_strip(count=8):
    angles = np.repeat(np.linspace(0, 2 * np.pi, count, endpoint=False), 2)
    across = np.tile([-0.2, 0.2], count)
    radii = 1 + across * np.cos(angles / 2)
    points = np.c_[radii * np.cos(angles), radii * np.sin(angles), across * np.sin(angles / 2)]
    cells = [(3, n, n + 1, n + 3, n + 2) for n in range(1, 2 * count - 1, 2)]
    return points, [*cells, (3, 2 * count - 1, 2 * count, 1, 2)]


@on_1_and_3_ranks
@pytest.mark.parametrize(
    ("cause", "points", "elements"),
    [
        ("degenerate", [(0, 0, 0), (0.1, 0.3, 0), (0.3, 0.9, 0)], [(2, 1, 2, 3)]),
        ("degenerate", SQUARE, [(3, 1, 1, 3, 3)]),
        ("degenerate", SQUARE, [(4, 1, 2, 3, 4)]),
        ("twisted", SQUARE, [(3, 1, 2, 4, 3)]),
        ("tangled", SQUARE, [(2, 1, 2, 3), (2, 1, 2, 4)]),
        ("tangled", [(0, 0, 0), (2, 0, 0), (1, 0, 0)], [(1, 1, 2), (1, 2, 3)]),
        ("3 cells share", SQUARE, [(1, 1, 2), (1, 1, 3), (1, 1, 4)]),
        ("one-sided", *mobius_strip()),
        ("not finite", [(0, 0, 0), (1, 0, 0), (0, "nan", 0)], [(2, 1, 2, 3)]),
        ("other units", [(0, 0, 0), (1, 0, 0), (0, 1e300, 0)], [(2, 1, 2, 3)]),
        ("node that is not there", SQUARE, [(2, 1, 2, 5)]),
    ],
)
def test_invalid_cells_are_refused(folder, cause, points, elements):
    with pytest.raises(InputError, match=cause):
        read_mesh(typed(folder, points, elements))


@on_1_and_3_ranks
def test_files_that_are_no_mesh(folder, capfd):
    save(folder / "solution.h5", read_mesh(DEMOS / "l-shape.msh"))
    with fd.CheckpointFile(str(folder / "other.h5"), "w") as file:
        file.save_mesh(fd.UnitIntervalMesh(4, name="other"))
    with fd.CheckpointFile(str(folder / "ring.h5"), "w") as file:
        file.save_mesh(fd.PeriodicUnitIntervalMesh(2, name="mesh"))
    on_root(WORLD, lambda: os.mkfifo(folder / "pipe.msh"))
    on_root(WORLD, lambda: shutil.copy(folder / "solution.h5", folder / "cut.h5"))
    on_root(WORLD, lambda: os.truncate(folder / "cut.h5", 20_000))
    huge = b"$MeshFormat\n2.2 1 8\n\1\0\0\0\n$EndMeshFormat\n$Nodes\n99999999999999\n$EndNodes\n"
    for path, cause in [
        (folder / "absent.msh", "no such mesh file"),
        (folder, "not a file"),
        (folder / "pipe.msh", "not a file"),
        (written(folder / "empty.msh", b""), "empty"),
        (written(folder / "text.msh", b"hello"), "not a Gmsh mesh"),
        (written(folder / "huge.msh", huge), "fewer numbers than it announces"),
        (written(folder / "part.geo", b"Point(1);"), "geometry"),
        (written(folder / "notes.txt", b"hello"), "not the suffix of a mesh format"),
        (written(folder / "text.vtu", b"hello"), "corrupt"),
        (folder / "cut.h5", "truncated"),
        (folder / "other.h5", "not a solution.h5"),
        (folder / "ring.h5", "cells overlap"),  # Firedrake folds so short a ring
    ]:
        with pytest.raises(InputError, match=cause):
            read_mesh(path)
    assert capfd.readouterr().err == ""


def test_moved_vertices_are_read_from_a_solution(folder):
    mesh = fd.UnitCubeMesh(2, 1, 1, hexahedral=True, name="mesh")
    mesh.coordinates.dat.data[:] *= [2, 3, 4]
    with fd.CheckpointFile(str(folder / "solution.h5"), "w") as file:
        file.save_mesh(mesh)
    assert size(read_mesh(folder / "solution.h5").mesh) == pytest.approx(24)


@pytest.mark.parametrize("array", ["topology/strata/1/cones", "topology/strata/2/cones"])
@pytest.mark.parametrize("value", [-1, 5, 10**9])
def test_damaged_indices_in_a_solution_are_refused(folder, array, value):
    save(folder / "solution.h5", read_mesh(DEMOS / "l-shape.msh"))
    with h5py.File(folder / "solution.h5", "r+") as file:
        file["topologies/mesh_topology"][array][40] = value
    with pytest.raises(InputError, match="corrupt"):
        read_mesh(folder / "solution.h5")


def test_more_cells_than_petsc_can_count():
    with pytest.raises(InputError, match="PETSc's integers"):
        check_mesh(read_gmsh(DEMOS / "part.msh"), largest_index=2**10)


@on_1_and_3_ranks
@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_damaged_files_are_refused_or_give_a_whole_mesh(folder, version, binary):
    path = meshed(folder, NAMED_PLATE, version, binary)
    data, random = path.read_bytes(), np.random.default_rng(7)
    cells = WORLD.allreduce(read_mesh(path).mesh.cell_set.size)
    for length in random.integers(0, len(data) - 1, 30):
        with pytest.raises(InputError):
            read_mesh(written(path, data[:length]))
    for position in random.integers(0, len(data), 40):
        noise = random.bytes(1) if binary else bytes([random.choice(list(b"0123456789-. e\n"))])
        damaged = data[:position] + noise + data[position + random.integers(2) :]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FracparWarning)
                mesh = read_mesh(written(path, damaged)).mesh
        except InputError:
            continue
        # A changed digit of a coordinate or of a name cannot be noticed.
        assert WORLD.allreduce(mesh.cell_set.size) == cells
        assert 0 < size(mesh) < np.inf
