"""Fields from the files of other programs, and of earlier runs."""

import gmsh
import meshio
import numpy as np
import pytest
from field_files import COMM, extremes, integral, lattice_mesh, write_csv, write_data, write_text
from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitSquareMesh
from pytest import approx

from fracpar import FracparWarning, InputError, add_layers, box_mesh, read_field, read_mesh
from fracpar.fem.stand_in import inexact_stand_ins
from fracpar.output.solution import write_solution
from fracpar.output.vtk import write_vtk
from fracpar.parallel.failures import on_root
from fracpar.restart.files import Superseded


@pytest.fixture(scope="module")
def square():
    return box_mesh([3, 3])


def distance(mesh, first, second):
    return integral(mesh, (first - second) ** 2)[0] ** 0.5


def with_gmsh(action):
    def run():
        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        try:
            action()
        finally:
            gmsh.finalize()

    on_root(COMM, run)


def mesh_shape(add, size, order=1, dimension=2, **options):
    add(gmsh.model.occ)
    gmsh.model.occ.synchronize()
    for key, value in {"MeshSizeMax": size, "MeshSizeMin": size, **options}.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    if "RecombineAll" in options:
        gmsh.model.mesh.setTransfiniteAutomatic()
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(order)


def write_view(path, function):
    tags, points, _ = gmsh.model.mesh.getNodes()
    view, values = gmsh.view.add("v"), function(*points.reshape(-1, 3).T)
    gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", tags, values)
    gmsh.view.write(view, str(path))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {}),
        ("a.vtu", {"binary": False}),
        ("a.vtk", {}),
        ("a.vtk", {"binary": False}),
        ("a.xdmf", {}),
        ("a.msh", {"file_format": "gmsh"}),
        ("a.msh", {"file_format": "gmsh22"}),
    ],
)
def test_node_and_cell_data_of_meshio(folder, square, name, options):
    grid, (x, _) = ("triangle", *lattice_mesh("triangle", 5, 4)), SpatialCoordinate(square)
    path = write_data(folder / name, *grid, nodal=lambda x, y: abs(x - 0.4), **options)
    assert distance(square, read_field(path, "V").on(square), abs(x - 0.4)) < 1e-12
    path = write_data(folder / name, *grid, cellwise=lambda x, y: 1 + (y > 0.75), **options)
    assert integral(square, read_field(path, "v").on(square) ** 2)[0] == approx(1.75, abs=1e-12)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_views_of_gmsh_on_mixed_cells(folder, square, version, binary):
    def write():
        for start, width in [(0, 0.4), (0.4, 0.6)]:
            gmsh.model.occ.addRectangle(start, 0, 0, width, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setRecombine(2, 2)
        mesh_shape(lambda occ: None, 0.3, MshFileVersion=version, Binary=binary)
        gmsh.option.setNumber("PostProcessing.Binary", binary)
        write_view(folder / "a.msh", lambda x, y, z: x + y)
        for kind in ("ElementData", "ElementNodeData"):
            view, tags, values = gmsh.view.add(kind), [], []
            for surface in (1, 2):
                for tag in np.concatenate(gmsh.model.mesh.getElements(2, surface)[1]):
                    ys = [
                        gmsh.model.mesh.getNode(n)[0][1] for n in gmsh.model.mesh.getElement(tag)[1]
                    ]
                    tags.append(tag)
                    values.append(surface * np.array([1.0] if kind == "ElementData" else ys))
            for step in (0, 1):
                gmsh.view.addModelData(
                    view, step, "", kind, tags, [v + step for v in values], numComponents=1
                )
            gmsh.view.write(view, str(folder / "a.msh"), append=True)

    with_gmsh(write)
    for name, index, exact in [
        ("v", None, 1),
        ("ElementData", 1, 2.6),
        ("ElementNodeData", 0, 0.8),
    ]:
        field = read_field(folder / "a.msh", name, index=index)
        assert integral(square, field.on(square))[0] == approx(exact, abs=1e-9)
    with pytest.raises(InputError, match="is 2. Give index, from 0 to 1"):
        read_field(folder / "a.msh", "ElementData")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dimension", "order", "options"),
    [
        (2, 3, {}),
        (2, 3, {"RecombineAll": 1}),
        (2, 2, {"RecombineAll": 1, "SecondOrderIncomplete": 1}),
        (3, 2, {}),
        (3, 2, {"RecombineAll": 1}),
    ],
)
def test_higher_orders_hold_their_polynomials(folder, dimension, order, options):
    def write():
        add = gmsh.model.occ.addBox if dimension == 3 else gmsh.model.occ.addRectangle
        mesh_shape(lambda _: add(0, 0, 0, *[1] * dimension), 0.4, order, dimension, **options)
        write_view(folder / "a.msh", lambda x, y, z: x**order + x * y - z * z)

    with_gmsh(write)
    mesh = box_mesh([2] * dimension)
    x, y, z = *SpatialCoordinate(mesh), *[0] * (3 - dimension)
    found = read_field(folder / "a.msh", "v").on(mesh)
    assert distance(mesh, found, x**order + x * y - z * z) < 1e-9


def test_steps_and_components_of_xdmf(folder, square, monkeypatch):
    def write():
        points, cells = lattice_mesh("quad", 2, 2)
        with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
            writer.write_points_cells(points, [("quad", cells)])
            for step in range(3):
                writer.write_data(0.1 * step, point_data={"v": points * [1, 10] + step})

    monkeypatch.chdir(folder)
    on_root(COMM, write)
    field = read_field("a.xdmf", "v", index=2, component=1)
    assert integral(square, field.on(square))[0] == approx(7)
    with pytest.raises(InputError, match="Give index, from 0 to 2"):
        read_field("a.xdmf", "v", index=3, component=1)


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_on(3)
@pytest.mark.parametrize(
    "kind",
    [
        *(pytest.param(k, marks=pytest.mark.slow) for k in ("quadrilaterals", "periodic")),
        "curved layers",
    ],
)
def test_an_earlier_solution_is_exact_on_its_own_mesh(folder, kind):
    if kind == "curved layers":
        with_gmsh(
            lambda: (
                mesh_shape(lambda o: o.addDisk(0, 0, 0, 1, 1), 0.7, 2),
                gmsh.write(str(folder / "a.msh")),
            )
        )
        mesh = add_layers(read_mesh(folder / "a.msh").mesh, 10)
    else:
        is_periodic = kind == "periodic"
        mesh = (
            box_mesh([4, 4], periodic=["x"])
            if is_periodic
            else UnitSquareMesh(3, 4, quadrilateral=True)
        )
    mesh.name = "mesh"
    u = Function(FunctionSpace(mesh, "CG", 3), name="u")
    u.dat.data[:] = np.random.default_rng(COMM.rank).random(len(u.dat.data))
    write_solution(folder, [Function(u.function_space()), u], True, {}, Superseded())
    found = read_field(folder / "solution.h5", index=1).on(mesh)
    assert extremes(mesh, found - u) == approx((0, 0), abs=1e-8)
    assert not inexact_stand_ins(found)
    with pytest.raises(InputError, match="Give index"):
        read_field(folder / "solution.h5")


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("quadrilateral", [False, True])
def test_our_own_vtk_files(folder, square, quadrilateral):
    mesh = UnitSquareMesh(2, 2, quadrilateral=quadrilateral)
    x, y = SpatialCoordinate(mesh)
    write_vtk(folder, [(0, Function(FunctionSpace(mesh, "CG", 3), name="u").interpolate(x**3 + y))])
    field = read_field(folder / "vtk/u" / ("u_0.pvtu" if COMM.size > 1 else "u_0.vtu"), "u")
    x, y = SpatialCoordinate(square)
    assert distance(square, field.on(square), x**3 + y) < 1e-9


@pytest.mark.parallel([1, 3])
def test_cell_data_of_the_own_mesh_in_another_numbering_and_single_precision(folder):
    points, cells = lattice_mesh("triangle", 6, 6, jitter=0.03)
    value = lambda x, y: np.exp(20 * np.sin(40 * x * y))  # noqa: E731
    mesh = read_mesh(write_data(folder / "m.vtu", "triangle", points, cells)).mesh
    shuffled = np.random.default_rng(0).permutation(cells)[:, ::-1]
    path = write_data(folder / "a.vtu", "triangle", points.astype("f4"), shuffled, cellwise=value)
    found = read_field(path, "v").on(mesh)
    assert not inexact_stand_ins(found)
    centres = mesh.coordinates.dat.data_ro_with_halos[mesh.coordinates.cell_node_map().values]
    own = Function(FunctionSpace(mesh, "DG", 0)).interpolate(found).dat.data_ro
    assert own == approx(value(*centres.mean(axis=1).T), rel=1e-3)


def test_kernels_see_no_overshoot(folder, square):
    grid = "quad", *lattice_mesh("quad", 7, 7)
    for how in ("nodal", "cellwise"):
        write_data(folder / "a.vtu", *grid, **{how: lambda x, y: np.where(x > y, 1e-9, 1.0)})
        low, high = extremes(square, read_field(folder / "a.vtu", "v").on(square))
        assert low > 0.99e-9 and high < 1 + 1e-12


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_on(3)
def test_coverage_and_fill(folder, square):
    half = "triangle", *lattice_mesh("triangle", [0, 0.6], 2)
    path = write_data(folder / "a.vtu", *half, nodal=lambda x, y: x)
    with pytest.raises(
        InputError, match=r"a.vtu: the data do not cover.*\(1, 1\) is 0.4 away.*fill"
    ):
        read_field(path, "v").on(square)
    assert integral(square, read_field(path, "v", fill=2).on(square))[0] == approx(0.98)
    beyond = read_field(path, "v", fill="nearest").on(square)
    assert extremes(square, beyond)[1] == approx(0.6)

    points, cells = lattice_mesh("quad", *[[0, 0.4, 0.45, 1]] * 2)
    write_data(path, "quad", points, np.delete(cells, 4, axis=0), cellwise=lambda x, y: 0 * x)
    with pytest.raises(InputError, match=r"do not cover.*point \(0.4\d*, 0.4\d*\)"):
        read_field(path, "v").on(square)
    assert integral(square, read_field(path, "v", fill=1).on(square))[0] == approx(0.0025)

    points, cells = lattice_mesh("quad", *[[0, 0.4, 0.401, 1]] * 2)
    write_data(
        path, "quad", points, cells, cellwise=lambda x, y: np.where(np.r_[:9] == 4, np.nan, 0)
    )
    with pytest.raises(InputError, match=r"missing or not finite in 1 of.*\(0.4005, 0.4005\)"):
        read_field(path, "v").on(square)
    assert integral(square, read_field(path, "v", fill=1).on(square))[0] == approx(1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("is_surface", [False, True])
def test_another_mesh_of_a_curved_shape_may_stick_out(folder, is_surface):
    def shape(occ):
        if is_surface:
            occ.remove([(3, occ.addSphere(0, 0, 0, 1))])
        else:
            occ.addDisk(0, 0, 0, 1, 1)

    with_gmsh(
        lambda: (mesh_shape(shape, 0.17), write_view(folder / "a.msh", lambda x, y, z: 2 + x))
    )
    with_gmsh(lambda: (mesh_shape(shape, 0.7, 2), gmsh.write(str(folder / "m.msh"))))
    mesh = read_mesh(folder / "m.msh").mesh
    with pytest.warns(FracparWarning, match="outside the data, and takes their nearest value"):
        found = read_field(folder / "a.msh", "v").on(mesh)
    assert distance(mesh, found, 2 + SpatialCoordinate(mesh)[0]) < (0.02 if is_surface else 1e-3)


def test_points_of_a_table(folder, square):
    text = "Ost;Nord;k\n0;0;1\n1;0;2\n0;1;1\n1;1;1,5\n1;1;2,5\n0,5;0,5;\n"
    field = read_field(write_text(folder / "a.csv", text), "K", coordinates=["ost", "nord"])
    with pytest.warns(FracparWarning) as caught:
        found = field.on(square)
    assert "1 of 6, the first in row 7" in str(caught[0].message)
    assert "(1, 1) in the rows 5 and 6" in str(caught[1].message)
    assert distance(square, found, 1 + SpatialCoordinate(square)[0]) < 1e-12

    path, cube = (
        write_csv(folder / "b.csv", "x,y,z", [0, 1, 0, 1], [0, 0, 1, 1], [0, 0, 0, 4]),
        box_mesh([1] * 3),
    )
    assert integral(square, read_field(path, "z").on(square))[0] == approx(1)
    assert integral(cube, read_field(path, "z", coordinates=["x", "y"]).on(cube))[0] == approx(1)
    with pytest.raises(InputError, match="no column z of numbers"):
        read_field(path, "z").on(cube)


@pytest.mark.parallel([1, 2])
def test_refusals(folder, square):
    cube = write_data(
        folder / "a.vtu", "tetra", *lattice_mesh("tetra", 1, 1, 1), nodal=lambda *x: np.c_[x]
    )
    line = write_csv(folder / "a.csv", "x,y,v", [0, 1, 2], [0, 1, 2], [1, 1, 1])
    cut = write_text(folder / "b.vtu", on_root(COMM, cube.read_text)[:-200])
    for arguments, options, message in [
        ((folder / "none.vtu", "v"), {}, "no such file"),
        ((cube,), {}, "name is missing"),
        ((cube, "w"), {}, 'no array "w". It has "v"'),
        ((cube, "v"), {}, "Give component, from 0 to 2"),
        ((cube, "v"), {"component": 0}, "vary in z, but the mesh is in 2D"),
        ((cube, "v"), {"coordinates": ["x"]}, "is for the columns of a CSV"),
        ((cut, "v"), {}, "truncated or corrupt"),
        ((line, "v"), {}, "do not span 2"),
        ((line, "v"), {"index": 0}, "has no index"),
        ((line, "v"), {"fill": "near"}, "fill must be"),
    ]:
        with pytest.raises(InputError, match=message):
            read_field(*arguments, **options).on(square)
