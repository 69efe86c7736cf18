"""Values and bounds of data on cells, against SciPy and against dense sampling."""

import numpy as np
import pytest
from field_files import lattice_mesh
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator

from fracpar.data.fields.mesh_data import cell_blocks, with_axes
from fracpar.data.fields.points import PointData
from fracpar.data.interpolation.bounds import Bounds
from fracpar.data.interpolation.interpolant import Interpolant
from fracpar.mesh import arrays
from fracpar.mesh.parsing.data_arrays import DataBlock, MeshData

SHAPES = {
    "line": arrays.LINE,
    "triangle": arrays.TRIANGLE,
    "quad": arrays.QUADRILATERAL,
    "tetra": arrays.TETRAHEDRON,
    "hexahedron": arrays.HEXAHEDRON,
    "wedge": arrays.PRISM,
    "pyramid": arrays.PYRAMID,
}
MAP = np.array([4.5e5, 5.6e6, 100.0])


def interpolant(kind, points, cells, values, fill=None):
    blocks = cell_blocks(MeshData(points, [DataBlock(SHAPES[kind], cells, values)]))
    return Interpolant(with_axes(blocks, points.shape[1]), 2e-16, fill)


def of_points(points, values):
    data = PointData(points, values, np.arange(len(values)), None)
    return Interpolant([data.cells(points.shape[1])[0]], 2e-16, None)


def at(data, points):
    return data.sample(points[:, None]).values[:, 0]


@pytest.mark.parametrize("kind", SHAPES)
def test_linear_data_are_exact_on_distorted_cells_in_map_coordinates(kind):
    axes = SHAPES[kind].dimension
    points, cells = lattice_mesh(kind, *[4] * axes, jitter=0.04 * (kind != "pyramid"))
    data = interpolant(kind, points + MAP[:axes], cells, points.sum(axis=1)[cells])
    inside = np.vstack([np.random.default_rng(1).random((300, axes)), points])
    assert at(data, inside + MAP[:axes]) == pytest.approx(inside.sum(axis=1), abs=1e-7)
    outside = np.random.default_rng(2).uniform(-1, 2, (50, axes))
    assert at(data, outside + MAP[:axes]) == pytest.approx(outside.clip(0, 1).sum(axis=1), abs=1e-4)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_points_in_any_order_are_interpolated_as_by_scipy(axes):
    random = np.random.default_rng(axes)
    ticks = [np.r_[0, np.sort(random.random(4)), 1] for _ in range(axes)]
    values, inside = random.random([6] * axes), random.random((200, axes))
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, axes)
    order = random.permutation(np.r_[: len(points), 0, 1])
    found = at(of_points(points[order], values.ravel()[order]), inside)
    assert found == pytest.approx(RegularGridInterpolator(ticks, values)(inside))
    if axes > 1:
        points = random.uniform(-1, 2, (200, axes))
        values = random.random(200)
        found = at(of_points(points + MAP[:axes], values), inside + MAP[:axes])
        assert found == pytest.approx(LinearNDInterpolator(points, values)(inside), abs=1e-6)


@pytest.mark.parametrize("seed", range(42))
def test_bounds_hold_all_values(seed):
    random, kind = np.random.default_rng(seed), list(SHAPES)[seed % 7]
    axes, is_nodal, fill = SHAPES[kind].dimension, seed // 7 % 2, [None, -3.0, None][seed // 14]
    count = [60, 14, 4][axes - 1]
    points, cells = lattice_mesh(kind, *[count] * axes, jitter=random.choice([0, 0.15 / count]))
    values = np.sin(3 * points.sum(axis=1)) if seed >= 28 else np.zeros(len(points))
    values[random.integers(len(points), size=3)] += 5
    values = values[cells] if is_nodal else values[cells[:, :1]]
    if fill is not None:
        values[random.integers(len(cells), size=2)] = np.nan
    data, width = interpolant(kind, points, cells, values, fill), axes + (seed % 3 > 0)
    sizes = 10 ** random.uniform(-2.5, -0.3, (40, 1, 1))
    corners = random.random((40, 1, axes)) + sizes * random.uniform(-1, 1, (40, width, axes))
    found = Bounds(data).enclosure(lambda weights: weights @ corners, width, np.zeros(40))
    weights = random.dirichlet([0.6] * width, 60)
    true = data.sample(weights @ corners).values
    assert (true.min(axis=1) >= found.lo - 1e-9).all() and (
        true.max(axis=1) <= found.hi + 1e-9
    ).all()
    assert (abs(true - found.corners @ weights.T).max(axis=1) <= found.radius + 1e-9).all()
    assert is_nodal or not np.ptp(true[found.rough == 0], axis=1).any()
    assert (found.rough == 0).any()
