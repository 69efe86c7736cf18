import sys
from xml.etree import ElementTree

import firedrake as fd
import numpy as np
import pytest
from gmsh_files import BALL, DISC, OCC, round_mesh
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

from fracpar.errors import InputError, StorageError
from fracpar.mesh.curved.lattice import evaluate
from fracpar.mesh.curved.nodes import cell_nodes
from fracpar.output.vtk import write_vtk
from fracpar.parallel.failures import on_root

MESHES = {
    "interval": lambda: fd.UnitIntervalMesh(6),
    "triangle": lambda: fd.UnitSquareMesh(3, 2),
    "hexahedron": lambda: fd.UnitCubeMesh(3, 1, 1, hexahedral=True),
}


def read_series(path):
    """The time and the grid of each entry, as VTK itself reads them."""
    for entry in ElementTree.parse(path).iter("DataSet"):
        reader = vtkXMLGenericDataObjectReader()
        reader.SetFileName(str(path.parent / entry.get("file")))
        reader.Update()
        yield float(entry.get("timestep")), reader.GetOutput()


def constant_field(value):
    field = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1), name="other")
    field.dat.data[:] = value
    return field


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("cell", "degree"), [("interval", 4), ("triangle", 1), ("hexahedron", 3)])
def test_vtk_sees_the_same_function(folder, cell, degree):
    mesh = MESHES[cell]()
    x = fd.SpatialCoordinate(mesh)
    polynomial = sum((axis + 1) * x[axis] for axis in range(len(x))) ** degree
    field = fd.Function(fd.FunctionSpace(mesh, "CG", degree), name="other").interpolate(polynomial)
    path = write_vtk(folder, [(0.5, field)])
    assert path == folder / "vtk" / "u.pvd"
    assert field.name() == "other"

    [(time, grid)] = read_series(path)
    assert time == 0.5
    assert grid.GetNumberOfCells() == mesh.comm.allreduce(mesh.cell_set.size)
    values = vtk_to_numpy(grid.GetPointData().GetArray("u"))
    for index in range(grid.GetNumberOfCells()):
        piece = grid.GetCell(index)
        nodes = [piece.GetPointId(n) for n in range(piece.GetNumberOfPoints())]
        point, weights = [0.0] * 3, [0.0] * len(nodes)
        piece.EvaluateLocation(reference(0), [0.1, 0.2, 0.4], point, weights)
        assert values[nodes] @ weights == pytest.approx(np.dot(point, [1, 2, 3]) ** degree)


@pytest.mark.parallel([1, 3])
def test_a_series_replaces_a_longer_one(folder):
    write_vtk(folder, ((time, constant_field(9)) for time in range(3)))
    path = write_vtk(folder, ((time, constant_field(time)) for time in np.array([0.25, 2])))
    series = [(t, grid.GetPointData().GetArray("u").GetRange()) for t, grid in read_series(path)]
    assert series == [(0.25, (0.25, 0.25)), (2, (2, 2))]
    assert not list(folder.glob("vtk/u/u_2*"))


@pytest.mark.parallel([1, 3])
def test_failure_to_write_is_raised_on_all_ranks(folder):
    on_root(fd.COMM_WORLD, (folder / "vtk").touch)
    with pytest.raises(StorageError, match="u.pvd"):
        write_vtk(folder, [(0, constant_field(1))])


def test_missing_package_names_the_extra(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "vtkmodules.vtkCommonDataModel", None)
    with pytest.raises(InputError, match=r'pip install "\.\[vtk\]"'):
        write_vtk(folder, [])


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    "geometry",
    [OCC + "Circle(1) = {0,0,0,1};", DISC, BALL],
    ids=["circle", "disc", "ball"],
)
def test_vtk_sees_curved_cells_of_a_higher_order_than_the_field(folder, geometry):
    mesh = round_mesh(folder, geometry, 4)
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 2))
    field.dat.data[:] = 7
    [(_, grid)] = read_series(write_vtk(folder, [(0, field)]))
    assert grid.GetPointData().GetArray("u").GetRange() == pytest.approx((7, 7))
    nodes = np.concatenate(mesh.comm.allgather(cell_nodes(mesh)))
    corners = mesh.topological_dimension + 1
    place = np.array([0.1, 0.2, 0.4])[: corners - 1]
    assert grid.GetNumberOfCells() == len(nodes)
    for index, own in enumerate(nodes):
        cell, point, weights = grid.GetCell(index), [0.0] * 3, [0.0] * len(own)
        cell.EvaluateLocation(reference(0), [0.1, 0.2, 0.4], point, weights)
        listed = vtk_to_numpy(cell.GetPoints().GetData())[:corners, None, : own.shape[1]]
        is_corner = np.abs(listed - own[:corners]).max(axis=2) < 1e-12
        barycentric = np.r_[1 - place.sum(), place] @ is_corner
        expected = evaluate(own[None], barycentric[None])[0, 0]
        assert point[: len(expected)] == pytest.approx(expected, abs=1e-12)


def test_fields_of_one_mesh_share_their_points_but_not_their_values(folder):
    field = constant_field(0)
    x = field.function_space().mesh().coordinates[0]
    path = write_vtk(folder, ((time, field.interpolate(x + time)) for time in range(3)))
    for time, grid in read_series(path):
        points = vtk_to_numpy(grid.GetPoints().GetData())
        assert vtk_to_numpy(grid.GetPointData().GetArray("u")) == pytest.approx(points[:, 0] + time)
    assert time == 2
