"""Draw a serial mesh, with its regions and boundaries."""

from typing import NamedTuple

import numpy as np
from firedrake import MeshGeometry
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fracpar.errors import InputError
from fracpar.mesh.arrays import (
    QUADRILATERAL,
    TRIANGLE,
    UNTAGGED,
    Block,
    RawMesh,
    number_vertex_sets,
)
from fracpar.mesh.curved.nodes import cell_nodes
from fracpar.mesh.tags import FIRST_OWN_TAG
from fracpar.plot.axes import add_shapes, fit_axes, graph_axes, new_figure, panel_size
from fracpar.plot.labels import escape_math
from fracpar.plot.outlines import distinct_facets, outlines
from fracpar.plot.sampling import is_curved, vertices

EDGE_COLOUR, FACE_COLOUR = "#263238", "#e3e9ee"
MOST_GROUPS = 8  # more cannot be told apart by colour


class _Group(NamedTuple):
    """A region or boundary, as the legend shows it."""

    block: Block
    label: str
    colour: tuple[float, float, float]


def draw_mesh(axes: Axes, mesh: MeshGeometry) -> None:
    """Draw the edges of a serial mesh in the plane on Matplotlib axes, to scale."""
    if mesh.comm.size > 1 or (mesh.topological_dimension, mesh.geometric_dimension) != (2, 2):
        raise InputError("draw_mesh needs a 2D mesh on one rank; make or load it on COMM_SELF.")
    points, cells = vertices(mesh)
    if is_curved(mesh):
        nodes = cell_nodes(mesh)
        numbers = np.arange(nodes.size // 2).reshape(nodes.shape[:2])
        block = Block(TRIANGLE, cells, np.full(len(cells), UNTAGGED), len(points) + numbers)
        _draw_edges(axes, RawMesh(np.concatenate([points, *nodes]), [block]))
        return
    shape, cells = (
        (TRIANGLE, cells) if cells.shape[1] == 3 else (QUADRILATERAL, cells[:, [0, 2, 3, 1]])
    )
    _draw_edges(axes, RawMesh(points, [Block(shape, cells, np.full(len(cells), UNTAGGED))]))


def mesh_figure(raw: RawMesh) -> Figure:
    """`raw` is a saved mesh: all its cells, then a block for each group."""
    cells, extent = raw.blocks[0], np.ptp(raw.points, axis=0)
    corners = raw.points[np.unique(cells.vertices)]
    if len(extent) == 1:
        figure = new_figure()
        axes = _draw_cell_sizes(figure, raw.points[cells.vertices, 0])
    else:
        width, height = panel_size(extent, area=24)
        figure = new_figure(width + 1.5, height)
        axes = figure.add_subplot(projection="3d" if len(extent) == 3 else None)
        if cells.shape.dimension == 1:
            lines = outlines(raw, cells)
            add_shapes(axes, lines, is_line=True, colors=EDGE_COLOUR, linewidths=1)
            axes.plot(*corners.T, ".", color="C0")
            fit_axes(axes, np.concatenate(lines), margin=0.03)
        else:
            legend = _draw_plane(axes, raw) if len(extent) == 2 else _draw_surface(axes, raw)
            if legend:
                labels = [str(handle.get_label()) for handle in legend]
                anchor = (1.03 if len(extent) == 2 else 1.12, 0.5)
                axes.legend(legend, labels, loc="center left", bbox_to_anchor=anchor, frameon=False)
    axes.set_title(f"{len(cells.tags):,} cells, {len(corners):,} vertices")
    return figure


def _draw_cell_sizes(figure: Figure, ends: np.ndarray) -> Axes:
    axes = graph_axes(figure, "$x$", "cell size", yscale="log")
    ends = ends[np.argsort(ends.mean(axis=1))]
    sizes = np.ptp(ends, axis=1)
    axes.plot(ends.mean(axis=1), sizes, ".-" if len(ends) <= 300 else "-", linewidth=0.8)
    axes.set_ylim(sizes.min() / 4, sizes.max() * 4)
    return axes


def _line_width(count: int) -> float:
    return float(np.clip(20 / count**0.5, 0.08, 0.5))


def _draw_edges(axes: Axes, raw: RawMesh) -> None:
    cells = raw.blocks[0]
    lines = outlines(raw, distinct_facets(cells)[0])
    # One line with gaps draws many times faster than a collection; Agg limits its length.
    broken = np.concatenate([lines, np.full_like(lines[:, :1], np.nan)], axis=1)
    for part in np.array_split(broken, 1 + broken.size // 60_000):
        axes.plot(*part.reshape(-1, 2).T, color=EDGE_COLOUR, linewidth=_line_width(len(cells.tags)))
    fit_axes(axes, lines.reshape(-1, 2), margin=0.015)


def _shown_groups(raw: RawMesh, dimension: int, kind: str, palette: str) -> list[_Group]:
    """The groups worth showing, each with its label and colour."""
    names = {tag: escape_math(name) for d, tag, name in raw.names if d == dimension}
    groups = {
        int(block.tags[0]): block
        for block in raw.blocks
        if block.shape.dimension == dimension and block.tags[0] != UNTAGGED
    }
    if kind == "boundary":  # a case gives such tags to the overlaps of the file's groups
        groups = {tag: groups[tag] for tag in groups if tag < FIRST_OWN_TAG or tag in names}
    if len(groups) > MOST_GROUPS:
        return []
    colours = colormaps[palette]
    return [
        _Group(groups[tag], names.get(tag, f"{kind} {tag}"), colours(index)[:3])
        for index, tag in enumerate(sorted(groups))
    ]


def _draw_plane(axes: Axes, raw: RawMesh) -> list[Artist]:
    legend: list[Artist] = []
    regions = _shown_groups(raw, 2, "region", "Pastel2")
    if len(regions) > 1:
        # Where regions overlap, the smallest shows, and then the first.
        for block, _, colour in sorted(regions, key=lambda group: len(group.block.tags))[::-1]:
            add_shapes(axes, outlines(raw, block), facecolors=[colour], antialiased=False)
        legend += [Patch(color=colour, label=label) for _, label, colour in regions]
    _draw_edges(axes, raw)
    for block, label, colour in _shown_groups(raw, 1, "boundary", "tab10"):
        style = {"colors": [colour], "linewidths": 2, "capstyle": "round", "zorder": 3}
        legend.append(add_shapes(axes, outlines(raw, block), is_line=True, label=label, **style))
    return legend


def _draw_surface(axes: Axes, raw: RawMesh) -> list[Artist]:
    """A surface coloured by region, or the boundary of a solid coloured by tag."""
    cells = raw.blocks[0]
    shown, kind = cells, "region"
    if cells.shape.dimension == 3:
        facets, sharing = distinct_facets(cells)
        shown, kind = facets.chosen(sharing == 1, UNTAGGED), "boundary"
    faces, polygons = shown.vertices, outlines(raw, shown)
    colours = np.tile(to_rgb(FACE_COLOUR), (len(faces), 1))
    legend: list[Artist] = []
    groups = _shown_groups(raw, 2, kind, "Set3")
    for block, label, colour in groups if len(groups) > 1 else []:
        numbers, _ = number_vertex_sets(np.concatenate([faces, block.vertices]))
        colours[np.isin(numbers[: len(faces)], numbers[len(faces) :])] = colour
        legend.append(Patch(color=colour, label=label))
    width = _line_width(len(faces))
    add_shapes(axes, polygons, facecolors=colours, edgecolors=EDGE_COLOUR, linewidths=width)
    fit_axes(axes, polygons.reshape(-1, 3))
    return legend
