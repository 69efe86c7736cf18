import warnings
from math import comb

import firedrake as fd
import gmsh
import meshio
import numpy as np
import pytest
from gmsh_files import BALL, DISC, FORMATS, OCC, WORLD, gmsh_running, meshed, round_mesh, typed
from vtkmodules import vtkCommonDataModel as vtk_cells
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

from fracpar import add_layers
from fracpar.errors import FracparWarning, InputError
from fracpar.mesh.checks.mesh import check_mesh
from fracpar.mesh.curved.lattice import lattice
from fracpar.mesh.curved.node_order import from_shells
from fracpar.mesh.curved.nodes import cell_nodes, geometry_order
from fracpar.mesh.dispatch import read_file
from fracpar.mesh.formats.gmsh import elements, read_gmsh
from fracpar.mesh.formats.solution import read_saved_mesh
from fracpar.mesh.parsing.grids.cells import VTK_SIDES
from fracpar.mesh.reader import read_mesh
from fracpar.output.vtk import write_vtk
from fracpar.parallel.failures import on_root

on_1_and_3_ranks = pytest.mark.parallel([1, 3])
SPHERE = OCC + "Sphere(1) = {0,0,0,1}; Delete {Volume{1};}"
CIRCLE = OCC + "Circle(1) = {0,0,0,1};"
TETRAHEDRON = [(0.1, 0, 0), (1, 0.2, 0), (0, 1, 0.3), (0.2, 0.1, 1)]
# A triangle of second order, whose first side bulges by 0.1.
TRIANGLE = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0.5, -0.1, 0), (0.5, 0.5, 0), (0, 0.5, 0)]


def checked(raw):
    return check_mesh(raw, 2**31)


def measures(mesh, region="everywhere", boundary="everywhere"):
    one = fd.Constant(1)
    return [
        fd.assemble(one * measure(tag, domain=mesh, degree=10))
        for measure, tag in [(fd.dx, region), (fd.ds, boundary)]
    ]


def fingerprint(nodes):
    """Of each cell, whatever the order of its corners. It changes if two nodes are swapped."""
    dimension = nodes.shape[2]
    order = next(p for p in range(1, 11) if comb(p + dimension, p) == nodes.shape[1])
    weights = lattice(dimension + 1, order) / order
    bulges = np.linalg.norm(nodes - weights @ nodes[:, : dimension + 1], axis=2).sum(axis=1)
    return np.sort(bulges + nodes.mean(axis=1) @ [1, np.e, np.pi][:dimension])


@pytest.fixture(scope="module")
def gmsh_types():
    types = {}
    with gmsh_running():
        gmsh.option.setNumber("General.Terminal", 0)
        listed = {*elements.ELEMENT_TYPES, *elements.INCOMPLETE_SIMPLICES}
        for code in listed - {90, 91, *range(106, 118)}:
            types[code] = gmsh.model.mesh.getElementProperties(code)  # it has none for those prisms
    return types


def test_element_types_are_gmshs(gmsh_types):
    for code, (_, dimension, order, count, places, corners) in gmsh_types.items():
        if code not in elements.ELEMENT_TYPES:
            assert order > 1 and count < comb(order + dimension, order)
            with pytest.raises(InputError, match="incomplete"):
                elements.element_type(code)
            continue
        element = elements.element_type(code)
        assert (element.shape.dimension, element.node_count) == (dimension, count)
        assert element.order == max(order, 1)
        if order > 1 and element.shape.is_simplex:
            places = places.reshape(count, dimension)[element.to_lattice]
            expected = lattice(corners, order) / order @ places[:corners]
            assert places == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "corners", "order"),
    [("QuadraticEdge", 2, 2), ("QuadraticTriangle", 3, 2), ("QuadraticTetra", 4, 2)]
    + [("CubicLine", 2, 3)]
    + [(f"Lagrange{n}", c, p) for n, c in [("Triangle", 3), ("Tetra", 4)] for p in (1, 3, 6, 9)],
)
def test_node_orders_are_vtks(name, corners, order):
    cell, count = getattr(vtk_cells, f"vtk{name}")(), comb(order + corners - 1, order)
    if name.startswith("Lagrange"):
        cell.GetPointIds().SetNumberOfIds(count)
        cell.GetPoints().SetNumberOfPoints(count)
        cell.Initialize()
    places = np.reshape(cell.GetParametricCoords(), (count, 3))
    expected = lattice(corners, order) / order @ places[:corners]
    assert places[from_shells(corners, order, VTK_SIDES)] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_a_disc_keeps_its_shape_and_names(folder, version, binary):
    named = read_mesh(meshed(folder, DISC, version, binary, ElementOrder=4))
    assert (named.regions, named.boundaries) == ({"disc": 3}, {"rim": 5})
    assert named.mesh.name == "mesh"
    assert measures(named.mesh, 3, 5) == pytest.approx([np.pi, 2 * np.pi], rel=3e-7)


@pytest.mark.parametrize(
    ("geometry", "order", "axes"),
    [(DISC, 10, 2), (BALL, 3, 3), (BALL, 6, 3), (SPHERE, 5, 3), (CIRCLE, 7, 2)],
    ids=["disc", "ball", "ball", "sphere", "circle"],
)
def test_any_order_has_its_nodes_on_the_shape(folder, geometry, order, axes):
    mesh = checked(read_gmsh(meshed(folder, geometry, ElementOrder=order, MeshSizeMax=0.9)))
    assert mesh.warnings == []
    assert mesh.nodes.shape[1:] == (comb(order + mesh.shape.dimension, order), axes)
    assert (mesh.nodes[:, : mesh.shape.vertices] == mesh.points[mesh.cells]).all()
    is_outer = np.isclose(np.linalg.norm(mesh.nodes, axis=2), 1, rtol=0, atol=1e-12)
    indices = lattice(mesh.shape.vertices, order)
    if mesh.shape.dimension < axes:
        assert is_outer.all()
    for corner, is_on_facet in enumerate(indices.T == 0):
        others = np.delete(mesh.cells, corner, axis=1)
        rim = {frozenset(row) for row in mesh.tagged_facets.get(5, [])}
        assert is_outer[[frozenset(row) in rim for row in others]][:, is_on_facet].all()


@on_1_and_3_ranks
@pytest.mark.parametrize("corners", [(1, 2, 3, 4, 5, 6), (2, 1, 3, 4, 6, 5)])
def test_a_cell_of_either_hand_has_its_exact_area(folder, corners):
    mesh = read_mesh(typed(folder, TRIANGLE, [(9, *corners)])).mesh
    assert measures(mesh)[0] == pytest.approx(0.5 + 0.2 / 3)


def test_a_mesh_is_flat_only_if_all_its_nodes_are(folder):
    points = [*TRIANGLE[:3], (0.5, 0, 0.1), *TRIANGLE[4:]]
    assert checked(read_gmsh(typed(folder, points, [(9, *range(1, 7))]))).nodes.shape == (1, 6, 3)


@pytest.mark.parametrize("order", [2, 5])
@pytest.mark.parametrize("shape", ["Rectangle(1) = {5e5,4e6,0,3,2};", "Box(1) = {0,0,0,1,1,1};"])
def test_straight_cells_of_high_order_become_first_order(folder, shape, order):
    turned = shape + "Rotate {{0,0,1},{0,0,0},0.3} {Surface{:}; Volume{:};}"
    geometry = OCC + turned.replace("Surface{:}; " if "Box" in shape else " Volume{:};", "")
    assert geometry_order(read_mesh(meshed(folder, geometry, ElementOrder=order)).mesh) == 1


@pytest.mark.parametrize(
    ("cause", "points", "cells"),
    [
        (r"at \(0.33.*tangled.*HighOrderOptimize", [(0.5, 0.3, 0)], [(9, 1, 2, 3, 7, 5, 6)]),
        ("degenerate", [], [(9, 1, 2, 2, 4, 5, 6)]),
        ("not finite", [(0.5, "nan", 0)], [(9, 1, 2, 3, 7, 5, 6)]),
        ("not there", [], [(9, 1, 2, 3, 7, 5, 6)]),
        ("different orders", [(1, 1, 0)], [(9, 1, 2, 3, 4, 5, 6), (2, 2, 7, 3)]),
        (
            "disagree about its node",
            [(1, 1, 0), (1, 0.5, 0), (0.5, 1, 0), (0.51, 0.51, 0)],
            [(9, 1, 2, 3, 4, 5, 6), (9, 2, 7, 3, 8, 9, 10)],
        ),
    ],
    ids=lambda value: value[-9:] if isinstance(value, str) else "",
)
def test_invalid_curved_cells_are_refused(folder, cause, points, cells):
    with pytest.raises(InputError, match=cause):
        read_mesh(typed(folder, TRIANGLE + points, cells))


def test_neighbours_may_list_a_common_node_twice(folder):
    points = [*TRIANGLE, (1, 1, 0), (1, 0.5, 0), (0.5, 1, 0), (0.5, 0.5, 0)]
    path = typed(folder, points, [(9, 1, 2, 3, 4, 5, 6), (9, 2, 7, 3, 8, 9, 10)])
    assert checked(read_gmsh(path)).warnings == []


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "vtk"])
@pytest.mark.parametrize("geometry", [DISC, BALL], ids=["disc", "ball"])
def test_vtk_and_xdmf_of_second_order_agree_with_gmsh(folder, geometry, suffix):
    expected = checked(read_gmsh(path := meshed(folder, geometry, ElementOrder=2)))
    if suffix == "vtk":
        meshed(folder, geometry, name="mesh.vtk", ElementOrder=2, SaveElementTagType=2)
    else:
        source = meshio.read(path, "gmsh")
        tags = {"tags": source.cell_data["gmsh:physical"]}
        meshio.Mesh(source.points, source.cells, cell_data=tags).write(folder / f"mesh.{suffix}")
    mesh = checked(read_file(folder / f"mesh.{suffix}"))
    assert fingerprint(mesh.nodes) == pytest.approx(fingerprint(expected.nodes))
    assert (list(mesh.tagged_cells), list(mesh.tagged_facets)) == ([3], [5])


def test_curved_cells_in_an_unknown_node_order_are_refused(folder):
    meshio.write_points_cells(folder / "a.mdpa", np.eye(6, 3), [("triangle6", [list(range(6))])])
    with pytest.raises(InputError, match=r"not read from \.mdpa files"):
        read_mesh(folder / "a.mdpa")


@on_1_and_3_ranks
def test_a_curved_solution_keeps_its_shape_and_tags(folder):
    first = read_mesh(meshed(folder, DISC, ElementOrder=4)).mesh
    with fd.CheckpointFile(str(folder / "solution.h5"), "w") as file:
        file.save_mesh(first)
    again = read_mesh(folder / "solution.h5").mesh
    assert measures(again, 3, 5) == pytest.approx(measures(first, 3, 5), rel=1e-13)


@on_1_and_3_ranks
@pytest.mark.parametrize("variant", [None, "equispaced"])
@pytest.mark.parametrize(("dimension", "degree"), [(1, 4), (2, 2), (2, 5), (3, 3), (3, 6)])
@pytest.mark.slow_on(1)
def test_any_lagrange_coordinates_are_read_from_a_checkpoint(folder, dimension, degree, variant):
    def bent(x):
        return x + 0.1 * np.roll(x, 1, axis=-1) ** degree

    make = [fd.UnitIntervalMesh, fd.UnitSquareMesh, fd.UnitCubeMesh][dimension - 1]
    straight = make(*[3, 2, 1][:dimension])
    space = fd.VectorFunctionSpace(straight, "CG", degree, variant=variant)
    reference = np.asarray(space.finat_element.dual_basis[1].points)
    coordinates = fd.Function(space)
    values = coordinates.dat.data_with_halos.reshape(-1, dimension)
    halo = straight.coordinates.dat.data_ro_with_halos.reshape(-1, dimension)
    corners = halo[straight.coordinates.cell_node_map().values_with_halo]
    places = corners[:, :1] + reference @ (corners[:, 1:] - corners[:, :1])
    values[space.cell_node_map().values_with_halo] = bent(places)
    with fd.CheckpointFile(str(folder / "bent.h5"), "w") as file:
        file.save_mesh(fd.Mesh(coordinates, name="mesh"))

    nodes = on_root(WORLD, lambda: checked(read_saved_mesh(folder / "bent.h5")).nodes)
    vertices = np.concatenate(WORLD.allgather(halo))
    distances = np.abs(nodes[:, : dimension + 1, None] - bent(vertices)).sum(axis=3)
    expected = bent(lattice(dimension + 1, degree) / degree @ vertices[distances.argmin(axis=2)])
    assert nodes == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    ("geometry", "order", "layers", "corners"),
    [(DISC, 4, 16, 0), (BALL, 2, 16, 0), (TETRAHEDRON, 1, 16, 0), (TETRAHEDRON, 1, 1, 1)],
    ids=["disc", "ball", "faces", "edges"],
)
def test_a_solution_with_thin_layers_passes_the_checks(folder, geometry, order, layers, corners):
    if geometry is TETRAHEDRON:
        base = read_mesh(typed(folder, geometry, [(4, 1, 2, 3, 4)])).mesh
    else:
        base = round_mesh(folder, geometry, order, size=1.5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FracparWarning)  # rounding may cost a layer
        mesh = add_layers(base, layers, corners=corners)
    with fd.CheckpointFile(str(folder / "solution.h5"), "w") as file:
        file.save_mesh(mesh)
    again = checked(read_saved_mesh(folder / "solution.h5"))
    assert (len(again.cells), again.warnings) == (mesh.num_cells(), [])
    assert (again.nodes is None) == (order == 1)


@pytest.mark.parametrize("apex", [(0, 0, 1), (0.7, 0, 1e-9)], ids=["plate", "needle"])
def test_cells_of_layers_along_an_edge_are_neither_flat_nor_hanging(folder, apex):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    points = np.array([(0, 0, 0), (1, 0, 0), (0.4, 1e-9, 0), apex]) @ turn
    for corners in [(1, 2, 3, 4), (2, 1, 3, 4)]:
        mesh = checked(read_gmsh(typed(folder, points, [(4, *corners)])))
        assert mesh.warnings == []
        assert np.linalg.det(np.diff(mesh.points[mesh.cells[0]], axis=0)) > 0


@pytest.mark.parametrize("geometry", [DISC, BALL], ids=["disc", "ball"])
def test_lagrange_cells_are_read_as_vtk_writes_them(folder, geometry):
    mesh = round_mesh(folder, geometry, 4)
    write_vtk(folder, [(0, fd.Function(fd.FunctionSpace(mesh, "CG", 2)))])
    reader, writer = vtkXMLUnstructuredGridReader(), vtkXMLUnstructuredGridWriter()
    reader.SetFileName(str(folder / "vtk" / "u" / "u_0.vtu"))
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(folder / "mesh.vtu"))
    writer.Write()
    again = checked(read_file(folder / "mesh.vtu"))
    assert fingerprint(again.nodes) == pytest.approx(fingerprint(cell_nodes(mesh)))


def test_a_mixed_xdmf_topology_of_first_order(folder):
    cells = [("line", [[0, 1]]), ("triangle", [[0, 1, 2]])]
    meshio.Mesh(TRIANGLE[:3], cells, cell_data={"tags": [[5], [3]]}).write(folder / "a.xdmf")
    mesh = checked(read_file(folder / "a.xdmf"))
    assert (list(mesh.tagged_cells), sorted(mesh.tagged_facets[5][0])) == ([3], [0, 1])
