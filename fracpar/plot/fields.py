"""Draw fields that share a function space on a serial mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake import MeshGeometry
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from fracpar.mesh.coordinates import cell_coordinates, vertex_coordinates
from fracpar.mesh.curved.nodes import geometry_order
from fracpar.plot.axes import (
    PLAIN_POWERS,
    add_shapes,
    facing,
    fit_axes,
    graph_axes,
    new_figure,
    panel_size,
)
from fracpar.plot.profile import inward_profile
from fracpar.plot.sampling import (
    CellPoints,
    covering_simplices,
    is_curved,
    plane_section,
    subdivide,
)
from fracpar.plot.stored import LabelledField

SEGMENTS = 4000  # in a curve
NEAR_SECTION = 0.05  # of the points' extent across it
CURVED_PIECES = 200_000  # of a solid, before it is cut


@dataclass(frozen=True)
class _Panel:
    """One colour map of one field."""

    title: str
    samples: CellPoints
    values: np.ndarray  # [group, point], at the samples
    pieces: np.ndarray  # segments or triangles, as indices into the flattened samples
    directions: list[int]  # the coordinates that are shown


@dataclass(frozen=True)
class _ColourScale:
    """Shared by the panels of a figure."""

    norm: Normalize
    cmap: str


@dataclass(frozen=True)
class View:
    """The name of what is shown, the corners of the part that is, and points to mark there."""

    quantity: str = "$u$"
    window: np.ndarray | None = None
    marks: np.ndarray | None = None

    def shows(self, points: np.ndarray) -> np.ndarray:
        """Of [..., coordinate]."""
        if self.window is None:
            return np.ones(points.shape[:-1], dtype=bool)
        return ((points >= self.window[0]) & (points <= self.window[1])).all(axis=-1)


def solution_figure(fields: Sequence[LabelledField], view: View | None = None) -> Figure:
    """A graph on a line, a colour map on a curve or surface, and sections of a solid."""
    space, view = fields[0].function.function_space(), view or View()
    mesh = space.mesh()
    degree = max(int(np.max(space.ufl_element().degree())), geometry_order(mesh))
    if mesh.geometric_dimension == 1:
        samples, _ = subdivide(covering_simplices(mesh)[0], 2 * degree, SEGMENTS)
        return _graph(fields, samples, view)
    make_panels = _section_panels if mesh.topological_dimension == 3 else _whole_panels
    panels, points = make_panels(fields, mesh, degree), vertex_coordinates(mesh)
    if is_curved(mesh):  # it bulges beyond its nodes
        drawn = [panel.samples.points.reshape(-1, points.shape[1]) for panel in panels]
        points = np.concatenate([points, *drawn])
    return _colour_maps(panels, points if view.window is None else view.window, view)


def profile_figure(fields: Sequence[LabelledField]) -> Figure | None:
    """The boundary layer, or None where there is no boundary."""
    profile = inward_profile(fields[-1].function)
    if profile is None:
        return None
    figure = new_figure()
    axes = graph_axes(figure, "distance from the boundary", "$u$", xscale="log")
    for label, function in fields:
        axes.plot(profile.distances, profile.samples.values(function)[:, 0], label=label)
    axes.set_xlim(profile.distances[0], profile.distances[-1])
    figure.suptitle(f"Profile {profile.description}", fontsize=10)
    _add_legend(axes, fields)
    return figure


def _add_legend(axes: Axes, fields: Sequence[LabelledField]) -> None:
    if any(field.label for field in fields):
        axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1.01, 0.5))


def _graph(fields: Sequence[LabelledField], samples: CellPoints, view: View) -> Figure:
    figure = new_figure()
    axes = graph_axes(figure, "$x$", view.quantity)
    x = samples.points[:, :, 0]
    rows, columns = np.argsort(x.mean(axis=1))[:, None], np.argsort(x, axis=1)
    order = (rows * x.shape[1] + columns[rows[:, 0]]).ravel()
    # The line is broken between pieces of the domain.
    spacing = np.sort(x.min(axis=1))[1:] - np.sort(x.max(axis=1))[:-1]
    gaps = (np.flatnonzero(spacing > 1e-9 * np.ptp(x)) + 1) * x.shape[1]
    for label, function in fields:
        curve = [np.insert(v.ravel()[order], gaps, np.nan) for v in (x, samples.values(function))]
        if view.window is not None:
            curve[1][~view.shows(curve[0][:, None])] = np.nan
        axes.plot(*curve, label=label)
    _add_legend(axes, fields)
    return figure


def _whole_panels(fields: Sequence[LabelledField], mesh: MeshGeometry, degree: int) -> list[_Panel]:
    coarse, _ = covering_simplices(mesh)
    if mesh.topological_dimension == 1:
        samples, pieces = subdivide(coarse, degree, SEGMENTS)
    else:
        samples, pieces = subdivide(coarse, degree)
    directions = list(range(mesh.geometric_dimension))
    return [
        _Panel(label, samples, samples.values(function), pieces, directions)
        for label, function in fields
    ]


def _section_panels(
    fields: Sequence[LabelledField], mesh: MeshGeometry, degree: int
) -> list[_Panel]:
    """Three sections of a single field, or one of each of several."""
    points = vertex_coordinates(mesh)
    # Few cells are large ones, whose curvature shows.
    parts = max(degree, min(8, int((CURVED_PIECES / mesh.num_cells()) ** (1 / 3))))
    parts = parts if is_curved(mesh) else 1
    panels = []
    for normal in (0, 1, 2) if len(fields) == 1 else (2,):
        level = _cutting_level(mesh, normal)
        samples, pieces = subdivide(plane_section(mesh, normal, level, parts), -(-degree // parts))
        shown = 0.0 if abs(level) < 1e-9 * np.ptp(points[:, normal]) else level
        plane = f"${'xyz'[normal]}$ = {shown:.4g}"
        directions = [axis for axis in range(3) if axis != normal]
        for label, function in fields:
            title = f"{label}, {plane}" if label else plane
            panels.append(_Panel(title, samples, samples.values(function), pieces, directions))
    return panels


def _cutting_level(mesh: MeshGeometry, axis: int) -> float:
    """The middle of the bounding box, or of the nearest cell where nothing lies there."""
    heights = cell_coordinates(mesh)[:, :, axis]
    low, high = heights.min(axis=1), heights.max(axis=1)
    middle = (low.min() + high.max()) / 2
    if is_curved(mesh):  # its nodes miss the extremes, so prefer a round level close by
        unit = 10 ** np.floor(np.log10((high.max() - low.min()) / 10))
        middle = unit * np.round(middle / unit)
    if ((low <= middle) & (middle < high)).any():
        return float(middle)
    centres = (low + high) / 2
    return float(centres[np.abs(centres - middle).argmin()])


def _colour_scale(values: list[np.ndarray]) -> _ColourScale:
    finite = np.concatenate([part[np.isfinite(part)] for part in values])
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    size = max(-low, high)
    if high - low <= 1e-10 * size:  # a constant: do not paint its rounding errors
        low, high = low - (0.1 * size or 1), high + (0.1 * size or 1)
    elif min(-low, high) > 0.2 * size:
        return _ColourScale(Normalize(-size, size), "coolwarm")
    return _ColourScale(Normalize(low, high), "viridis")


def _colour_maps(panels: list[_Panel], points: np.ndarray, view: View) -> Figure:
    """The panels in a grid, with one colour bar. `points` span the mesh."""
    shown = [panel.values[view.shows(panel.samples.points)] for panel in panels]
    scale = _colour_scale(shown if any(map(len, shown)) else [panel.values for panel in panels])
    extent, area = np.ptp(points, axis=0), 18 if len(panels) == 1 else 7
    width, height = np.max([panel_size(extent[panel.directions], area) for panel in panels], axis=0)
    columns = 2 if len(panels) == 4 or width > 4.4 else 3
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure = new_figure(columns * width + 1, rows * height)
    is_3d = len(panels[0].directions) == 3
    for position, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, position, projection="3d" if is_3d else None)
        _draw_panel(axes, panel, scale, points)
        if view.marks is not None:
            _mark(axes, panel, view.marks)
    colours = ScalarMappable(scale.norm, scale.cmap)
    if is_3d:  # 3D labels overhang their axes
        bar = figure.colorbar(colours, ax=figure.axes, label=view.quantity, shrink=0.7, pad=0.1)
    else:
        bar = figure.colorbar(colours, ax=figure.axes, label=view.quantity)
    bar.ax.ticklabel_format(axis="y", scilimits=PLAIN_POWERS, useMathText=True)
    bar.ax.yaxis.set_offset_position("left")
    return figure


def _draw_panel(axes: Axes, panel: _Panel, scale: _ColourScale, points: np.ndarray) -> None:
    directions, pieces, values = panel.directions, panel.pieces, panel.values.ravel()
    positions = panel.samples.points[:, :, directions].reshape(-1, len(directions))
    is_curve = pieces.shape[1] == 2
    if is_curve or len(directions) == 3:
        style = {"linewidths": 3, "capstyle": "round"} if is_curve else {"antialiased": False}
        means = values[pieces].mean(axis=1)
        add_shapes(axes, positions[pieces], array=means, cmap=scale.cmap, norm=scale.norm, **style)
    else:
        # Matplotlib widens each triangle, so slivers leave streaks unless they are drawn first.
        areas = np.abs(np.linalg.det(positions[pieces[:, 1:]] - positions[pieces[:, :1]]))
        triangles = Triangulation(positions[:, 0], positions[:, 1], pieces[np.argsort(areas)])
        axes.tripcolor(triangles, values, shading="gouraud", cmap=scale.cmap, norm=scale.norm)
    names = "".join("xyz"[axis] for axis in directions)
    fit_axes(axes, points[:, directions], names, 0.03 * is_curve)
    axes.set_title(panel.title, fontsize=11)


def _mark(axes: Axes, panel: _Panel, marks: np.ndarray) -> None:
    """On a section, the points near its plane."""
    for normal in set(range(marks.shape[1])) - set(panel.directions):
        heights = marks[:, normal] - panel.samples.points[0, 0, normal]
        marks = marks[abs(heights) <= NEAR_SECTION * np.ptp(heights)]
    if len(panel.directions) == 3:  # Matplotlib would put the whole surface before or behind them
        axes.computed_zorder = False  # type: ignore[attr-defined]
        marks = marks[facing(axes, panel.samples.points.reshape(-1, 3), marks)]
    area = min(12, 3000 / max(len(marks), 1))
    style: dict[str, Any] = {"s": area, "c": "black", "edgecolors": "white", "zorder": 3}
    axes.scatter(*marks[:, panel.directions].T, linewidths=0.4 * (area > 5), **style)
