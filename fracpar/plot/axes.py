"""Figures and axes in one style."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

if TYPE_CHECKING:
    from mpl_toolkits.mplot3d import Axes3D

DPI = 100
PLAIN_POWERS = (-2, 4)  # outside these powers of ten, ticks share a factor
LONGEST_SIDE = 6  # a domain more slender than this is not drawn to scale


def new_figure(width: float = 6.0, height: float = 4.0) -> Figure:
    figure = Figure((width, height), dpi=DPI, layout="compressed")
    FigureCanvasAgg(figure)
    return figure


def graph_axes(
    figure: Figure,
    xlabel: str,
    ylabel: str,
    position: int = 111,
    *,
    xscale: str = "linear",
    yscale: str = "linear",
) -> Axes:
    axes = figure.add_subplot(position, xlabel=xlabel, ylabel=ylabel, xscale=xscale, yscale=yscale)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.9", linewidth=0.6)
    if xscale == "linear":
        axes.ticklabel_format(axis="x", scilimits=PLAIN_POWERS, useMathText=True)
    if yscale == "linear":
        axes.ticklabel_format(axis="y", scilimits=PLAIN_POWERS, useMathText=True)
    return axes


def panel_size(extent: np.ndarray, area: float) -> tuple[float, float]:
    """Inches for a map of a domain with these sides, with room for its labels."""
    if len(extent) == 3:
        return area**0.5 + 1.0, area**0.5 + 0.6
    ratio = np.clip(extent[0] / extent[1], 1 / LONGEST_SIDE, LONGEST_SIDE) if extent.all() else 2
    return (area * ratio) ** 0.5 + 0.8, (area / ratio) ** 0.5 + 0.9


def fit_axes(axes: Axes, points: np.ndarray, names: str = "xyz", margin: float = 0.0) -> None:
    """Fit 2D or 3D axes to the points, to scale, and label them."""
    extent = np.ptp(points, axis=0)
    shown = np.where(extent > 1e-12 * extent.max(), extent, extent.max() / 2) * (1 + 2 * margin)
    centre = points.min(axis=0) + extent / 2
    sides = np.maximum(shown, shown.max() / LONGEST_SIDE)
    for index, (axis, name) in enumerate(zip("xyz"[: len(extent)], names, strict=False)):
        limits = centre[index] - shown[index] / 2, centre[index] + shown[index] / 2
        axes.set(**{f"{axis}lim": limits})
        ticks = max(2, round(5 * sides[index] / sides.max()))
        _label_axis(getattr(axes, f"{axis}axis"), name, max(map(abs, limits)), ticks)
    if len(extent) == 3:
        _style_3d(axes, sides)
    elif (sides == shown).all():
        axes.set_aspect("equal")
    else:
        axes.set_box_aspect(sides[1] / sides[0])


def _style_3d(axes: "Axes3D", sides: np.ndarray) -> None:
    axes.set_box_aspect(sides, zoom=0.85)
    axes.tick_params(labelsize=8, pad=0)
    axes.grid(False)


def _label_axis(axis: Axis, name: str, largest: float, ticks: int) -> None:
    """The common factor goes in the label, where it cannot collide with a title."""
    power = int(np.floor(np.log10(largest) + 1e-9))
    if PLAIN_POWERS[0] <= power < PLAIN_POWERS[1]:
        power = 0
    axis.set_label_text(f"${name}\\ /\\ 10^{{{power}}}$" if power else f"${name}$")
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda x, _: f"{round(x / 10.0**power, 9) + 0:.10g}".replace("-", "−"))


def add_shapes(axes: Axes, corners: np.ndarray, is_line: bool = False, **style: Any) -> Collection:
    """Draw segments, lines or polygons, given as [shape, corner, coordinate], in 2D or 3D."""
    is_line = is_line or corners.shape[1] == 2
    if corners.shape[2] == 3:
        # Not at the top: with two Matplotlibs installed this import can fail while 2D works.
        from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

        kind = Line3DCollection if is_line else Poly3DCollection
    else:
        kind = LineCollection if is_line else PolyCollection
    return axes.add_collection(kind(corners, **style), autolim=False)


def facing(axes: "Axes3D", surface: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which points on a surface it does not hide. Both are given as [point, coordinate]."""
    turn, rise = np.radians([axes.azim, axes.elev])
    eye = np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)])
    seen, wanted = (each - np.outer(each @ eye, eye) for each in (surface, points))
    covering = KDTree(seen, balanced_tree=False).query(wanted, min(20, len(seen)))[1]
    return (surface @ eye)[covering].max(axis=1) <= points @ eye + 0.1 * np.ptp(surface @ eye)
