import firedrake as fd
import numpy as np
import pytest
from gmsh_files import BALL, DISC, OCC, round_mesh
from matplotlib.figure import Figure

from fracpar.fem.spaces import node_coordinates
from fracpar.mesh.formats.solution import read_saved_mesh
from fracpar.plot.fields import solution_figure
from fracpar.plot.mesh import draw_mesh, mesh_figure
from fracpar.plot.outlines import distinct_facets, outlines
from fracpar.plot.profile import inward_profile
from fracpar.plot.sampling import plane_section
from fracpar.plot.stored import LabelledField

RING = OCC + (
    "Disk(1) = {0,0,0,1}; Disk(2) = {0,0,0,0.5};"
    "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
)
DOME = OCC + "Sphere(1) = {0,0,0,1,0,Pi/2}; Delete{Volume{1};} Delete{Surface{2};}"


def field_of(mesh, formula):
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 2))
    field.dat.data[:] = formula(node_coordinates(field.function_space()))
    return field


def radius(points):
    return np.linalg.norm(points, axis=-1)


def test_a_coarse_disc_is_painted_round(folder):
    field = field_of(round_mesh(folder, DISC, 4, size=2), radius)
    figure = solution_figure([LabelledField("", field)])
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3]
    angles = np.pi / 7 * np.array([3, 5, 9, 11])  # midway between vertices
    for distance, is_painted in [(0.98, True), (1.02, False)]:
        points = distance * np.c_[np.cos(angles), np.sin(angles)]
        columns, rows = figure.axes[0].transData.transform(points).astype(int).T
        assert ((pixels[rows, columns] < 200).any(axis=1) == is_painted).all()


def test_the_edges_of_a_disc_are_drawn_with_their_length(folder):
    axes = Figure().add_subplot()
    draw_mesh(axes, round_mesh(folder, DISC, 4, size=2))
    steps = np.diff(np.concatenate([line.get_xydata() for line in axes.lines]), axis=0)
    assert np.nansum(radius(steps)) == pytest.approx(7 + 2 * np.pi, abs=1e-3)


@pytest.mark.parametrize("geometry", [DISC, BALL], ids=["disc", "ball"])
def test_the_outlines_of_a_saved_boundary_are_round(folder, geometry):
    mesh = round_mesh(folder, geometry, 4, layers=1)
    with fd.CheckpointFile(str(folder / "solution.h5"), "w") as file:
        file.save_mesh(mesh)
    raw = read_saved_mesh(folder / "solution.h5")
    facets, sharing = distinct_facets(raw.blocks[0])
    for block in (facets.chosen(sharing == 1, 0), raw.blocks[-1]):
        assert radius(outlines(raw, block)) == pytest.approx(1, abs=2e-3)
    title = f"{mesh.num_cells():,} cells, {mesh.num_vertices():,} vertices"
    assert mesh_figure(raw).axes[0].get_title() == title


@pytest.mark.parametrize("layers", [0, 3])
def test_a_section_of_a_ball_is_a_disc(folder, layers):
    points = plane_section(round_mesh(folder, BALL, 4, layers), 0, 0.6, parts=6).points
    assert points[..., 0] == pytest.approx(0.6, abs=0.01)
    areas = np.abs(np.linalg.det(points[:, 1:, 1:] - points[:, :1, 1:])) / 2
    assert areas.sum() == pytest.approx(0.64 * np.pi, rel=0.01)


@pytest.mark.parametrize(
    ("geometry", "order", "length"), [(DISC, 1, 0.95), (RING, 2, 0.25)], ids=["polygon", "ring"]
)
def test_the_profile_crosses_thin_layers(folder, geometry, order, length):
    mesh = round_mesh(folder, geometry, order, layers=15)
    profile = inward_profile(field_of(mesh, lambda x: radius(x) ** 8))
    path = profile.samples.points[:, 0]
    assert len(path) == 400 and profile.distances[0] < 1e-10
    assert np.diff(np.log(profile.distances)) == pytest.approx(0.06, abs=0.01)
    depths = radius(path[0]) - radius(path[:-3])
    assert depths == pytest.approx(profile.distances[:-3], rel=0.02, abs=1e-10)
    assert profile.distances[-1] == pytest.approx(length, rel=0.05)


def test_the_profile_on_a_surface_goes_across_its_layers(folder):
    profile = inward_profile(field_of(round_mesh(folder, DOME, 4, layers=10), lambda x: x[:, 2]))
    path = profile.samples.points[:, 0]
    assert radius(path) == pytest.approx(1, abs=1e-3)
    assert np.arcsin(path[:, 2].clip(max=1)) / profile.distances == pytest.approx(0.8, abs=0.21)
