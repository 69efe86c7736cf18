"""CAD files: their numbers, units and faults, and Gmsh kept apart from the user's process."""

import re
import signal
import sys
from functools import partial
from math import pi
from pathlib import Path

import firedrake as fd
import gmsh
import numpy as np
import pytest
from cad_parts import boundary_points, disc, drawn, drilled_block, rewritten, shapes, size

from fracpar import FracparWarning, InputError, read_mesh
from fracpar.mesh.cad.model import cad_model
from fracpar.mesh.cad.step import step_records
from fracpar.mesh.cad.units import step_units
from fracpar.mesh.tags import boundary_tags, region_tags
from fracpar.parallel.failures import on_root

DEMOS = Path(__file__).parents[2] / "demos" / "meshes"
MILLIMETRE = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );"
INCH = f"""( CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) );
#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9002);
#9002 = {MILLIMETRE}
#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);"""


def boxes_as_gmsh_opens_them(path, dimension):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.open(str(path))
        entities = gmsh.model.getEntities(dimension)
        return {t: np.reshape(gmsh.model.getBoundingBox(d, t), (2, 3)) for d, t in entities}
    finally:
        gmsh.finalize()


def assert_gmsh_numbers(path, mesh):
    boxes = on_root(mesh.comm, lambda: boxes_as_gmsh_opens_them(path, 2))
    for tag in boundary_tags(mesh):
        points, (low, high) = boundary_points(mesh, tag), boxes[tag]
        assert ((low - 1e-4 < points) & (points < high + 1e-4)).all()


def block_with_pin():
    shapes.addBox(0, 0, 0, 2, 2, 1)
    shapes.addCylinder(1, 1, 1, 0, 0, 1, 0.5)


@pytest.mark.parallel([1, 3])
def test_touching_solids_are_joined_and_keep_their_numbers(folder):
    path = drawn(folder / "two parts.StP", block_with_pin)
    mesh = read_mesh(path).mesh
    assert region_tags(mesh) == [1, 2]
    assert boundary_tags(mesh) == [1, 2, 3, 4, 5, 6, 7, 8]  # 9 is the pin's foot
    volumes = [fd.assemble(1 * fd.dx(tag, domain=mesh, degree=9)) for tag in (1, 2)]
    assert volumes == pytest.approx([4, pi / 4], rel=1e-5)
    assert (np.hypot(*(boundary_points(mesh, 6)[:, :2] - 1).T) > 0.499).all()
    assert_gmsh_numbers(drawn(folder / "same.step", block_with_pin), mesh)
    lines = cad_model(mesh).describe()
    assert lines[:2] == ["unit of length: mm", "region 1: solid, volume 4, centre (1, 1, 0.5)"]
    assert lines[8:10] == [
        "boundary 6: plane, area 3.2146, centre (1, 1, 1)",
        "boundary 7: cylinder, area 3.1416, centre (1, 1, 1.5)",
    ]


def test_overlapping_faces_go_to_the_smaller_one(folder):
    path = drawn(folder / "a.brep", lambda: (shapes.addRectangle(-2, -2, 0, 4, 4), disc()))
    with pytest.warns(FracparWarning, match="faces 1, 2 overlap.*region 2"):
        mesh = read_mesh(path).mesh
    assert boundary_tags(mesh) == [1, 2, 3, 4]
    assert cad_model(mesh).describe()[:3] == [
        "unit of length: none is named in the file",
        "region 1: plane, area 12.858, centre (0, 0)",
        "region 2: plane, area 3.1416, centre (0, 0)",
    ]


def test_loose_faces_beside_a_solid_are_left_out(folder):
    path = drawn(folder / "a.step", lambda: (shapes.addBox(5, 0, 0, 1, 1, 1), disc()))
    with pytest.warns(FracparWarning, match="faces 7 belong to no solid"):
        assert size(read_mesh(path).mesh) == pytest.approx(1)


def test_touching_lines_are_a_mesh_of_an_interval(folder):
    def lines():
        for start, end in [(0, 1), (1, 3)]:
            shapes.addLine(shapes.addPoint(start, 0, 0), shapes.addPoint(end, 0, 0))

    mesh = read_mesh(drawn(folder / "a.brep", lines), cell_size=0.5).mesh
    assert (mesh.geometric_dimension, mesh.cell_set.size) == (1, 6)
    assert (region_tags(mesh), boundary_tags(mesh)) == ([1, 2], [1, 4])


def box_with_cavity():
    shapes.cut([(3, shapes.addBox(-2, -2, -2, 4, 4, 4))], [(3, shapes.addSphere(0, 0, 0, 1))])


@pytest.mark.parametrize(
    ("draw", "volume", "regions", "faces"),
    [
        (drilled_block, 4 - 0.16 * pi, [1], 7),
        (box_with_cavity, 64 - 4 * pi / 3, [1], 7),
        (block_with_pin, 4 + pi / 4, [1, 2], 8),
    ],
)
def test_the_loose_faces_of_an_iges_file_are_sewn(folder, draw, volume, regions, faces):
    path = drawn(folder / "part.igs", draw)
    mesh = read_mesh(path).mesh
    assert size(mesh) == pytest.approx(volume, rel=1e-5)
    assert (region_tags(mesh), boundary_tags(mesh)) == (regions, list(range(1, faces + 1)))
    assert_gmsh_numbers(path, mesh)


def test_open_iges_faces_are_a_surface_with_a_warning(folder):
    def open_box():
        shapes.remove([(3, shapes.addBox(0, 0, 0, 1, 1, 1)), (2, 6)])

    with pytest.warns(FracparWarning, match="enclose no solid"):
        mesh = read_mesh(drawn(folder / "a.IGES", open_box)).mesh
    assert size(mesh) == pytest.approx(5) and len(boundary_tags(mesh)) == 4


@pytest.mark.parametrize(
    ("name", "old", "new", "unit"),
    [
        ("a.step", ".MILLI.", "$", "m"),
        ("a.step", ".MILLI.", ".NANO.", "nm"),
        ("a.step", MILLIMETRE, INCH, "inch"),
        ("a.iges", ",2,2HMM,", ",1,2HIN,", "inch"),
        ("a.iges", ",2,2HMM,", ",9,2HUM,", "µm"),
    ],
    ids=range(5),
)
def test_lengths_stay_in_the_unit_of_the_file(folder, name, old, new, unit):
    path = drawn(folder / name, lambda: shapes.addRectangle(1, 0, 0, 3, 2))
    mesh = read_mesh(rewritten(path, lambda text: text.replace(old, new)), cell_size=1).mesh
    assert size(mesh) == pytest.approx(6, rel=1e-14) and 12 <= mesh.cell_set.size <= 30
    assert cad_model(mesh).describe()[:2] == [
        f"unit of length: {unit}",
        "region 1: plane, area 6, centre (2.5, 1)",
    ]


def test_step_units_are_those_of_the_shapes():
    text = f"""/* #1 = {MILLIMETRE} */ #2 = PRODUCT('it''s; #4 = UNIT /*');
    #3 = (GLOBAL_UNIT_ASSIGNED_CONTEXT((#5,\n#4)) REPRESENTATION_CONTEXT('',''));
    #4 = {INCH} #5 = (NAMED_UNIT(*) PLANE_ANGLE_UNIT() SI_UNIT($,.RADIAN.));
    #6 = (GLOBAL_UNIT_ASSIGNED_CONTEXT((#7))); #7 = (LENGTH_UNIT() SI_UNIT($,.METRE.));"""
    assert step_units(step_records(text.encode())) == [("inch", 25.4), ("m", 1000)]


def test_the_demo_bracket(folder):
    from meshes import make_meshes

    make_meshes.main(folder)
    kept, new = (read_mesh(place / "bracket.step").mesh for place in (DEMOS, folder))
    area = 68 * 24 + 24 * 24 + pi * 12**2 - (1 - pi / 4) * 20**2 - pi * (2 * 5**2 + 6**2)
    assert size(kept) == pytest.approx(area, rel=1e-6)
    assert cad_model(new).describe() == cad_model(kept).describe()


def test_meshing_is_repeatable_and_leaves_the_process_alone(folder, capfd):
    path = drawn(folder / "a.step", drilled_block)
    first = read_mesh(path).mesh
    for neighbour in ("a.step.opt", "a.geo", "a.opt"):
        (folder / neighbour).write_text(f'Printf("run") > "{folder}/ran"; Mesh.MeshSizeMax = 0.1;')
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        disc()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.2)
        handler = signal.getsignal(signal.SIGINT)
        capfd.readouterr()
        second = read_mesh(path).mesh
        assert capfd.readouterr() == ("", "") and signal.getsignal(signal.SIGINT) is handler
        assert shapes.getEntities(2) == [(2, 1)]
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 0.2
    finally:
        gmsh.finalize()
    assert np.array_equal(first.coordinates.dat.data_ro, second.coordinates.dat.data_ro)
    assert not (folder / "ran").exists()


def written(path, text):
    on_root(fd.COMM_WORLD, lambda: path.write_text(text))
    return path


@pytest.mark.parallel([1, 3])
def test_scripts_are_not_run_and_bad_files_give_one_message(folder, capfd):
    script = f'Printf("run") > "{folder}/ran";\n'
    disguised = f"/* ISO-10303-21; END-ISO-10303-21; */\n{script}"
    good = drawn(folder / "good.step", disc)
    cases = [
        (written(folder / "a.geo", script), None, "gmsh -3"),
        (written(folder / "a.step", script), None, "not STEP text.*gmsh -3"),
        (written(folder / "b.step", disguised), None, "damaged"),
        (folder / "absent.step", None, "no such"),
        (good, 1e-5, "over 20,000,000 cells"),
        (DEMOS / "l-shape.msh", 0.1, "cell_size is for CAD files"),
    ]
    for suffix in ("step", "iges", "brep"):
        cut = rewritten(drawn(folder / f"cut.{suffix}", disc), lambda text: text[:-120])
        cases.append((cut, None, "truncated"))
    # OpenCASCADE would read on, and leave out the face or the hole that needs the lost line.
    for suffix, line in [("step", r"#\d+ = LINE.*\n"), ("iges", r".*P0000003\n")]:
        path = drawn(folder / f"gap.{suffix}", drilled_block)
        cases.append((rewritten(path, partial(re.sub, line, "", count=1)), None, "is damaged"))
    capfd.readouterr()
    for path, cell_size, cause in cases:
        with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{cause}"):
            read_mesh(path, cell_size=cell_size)
    with pytest.raises(InputError, match="cell_size must be a finite number above 0"):
        read_mesh(good, cell_size=0)
    assert capfd.readouterr() == ("", "") and not (folder / "ran").exists()


def test_a_crash_or_a_missing_package_is_an_input_error(folder, monkeypatch):
    path = drawn(folder / "a.brep", disc)
    written(folder / "gmsh.py", "import os; os.kill(os.getpid(), 9)")  # only the child imports it
    monkeypatch.syspath_prepend(folder)
    with pytest.raises(InputError, match=r"Gmsh crashed on this file \(signal 9\)"):
        read_mesh(path)
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(InputError, match=r'pip install "\.\[cad\]"'):
        read_mesh(path)
