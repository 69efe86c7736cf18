"""Cut layers toward one set after another, as deep as is asked and as rounding allows."""

from dataclasses import dataclass, replace

import numpy as np

from fracpar.mesh.curved.lattice import affine, order_of
from fracpar.mesh.layers.base import BaseCells
from fracpar.mesh.layers.slabs import Children, cut_slabs, split_bridges
from fracpar.parallel.directory import reduce_by_key

RATIO = 0.25
THINNEST = 2e-13  # of the coordinates, for a straight cell: rounding then moves a layer by 0.1 %


@dataclass(frozen=True)
class Grading:
    """Layers toward a `target`, which is a set of faces [base cell, mask].

    `depth` is a count of layers, or the innermost one's thickness at each [base cell, corner].
    No layer is thinner than `least_share` of its base cell.
    """

    target: np.ndarray
    depth: int | np.ndarray
    ratio: float = RATIO
    least_share: float = 0.0


@dataclass(frozen=True)
class Cut:
    """The layered cells of one rank's base cells, and what each grading made of them."""

    children: Children
    thicknesses: np.ndarray  # [child, grading, base corner]: if it touches the target; else inf
    is_layer: np.ndarray  # [child, grading]: whether that grading has cut it
    counts: list[int]  # by grading: the most layers at any vertex
    is_limited: bool  # rounding has cost some layers


def cut_layers(base: BaseCells, gradings: list[Grading]) -> Cut:
    """Collective."""
    cells, corners = base.names.shape
    whole = np.tile(np.eye(corners), (cells, 1, 1))
    children = Children(np.arange(cells), whole, base.names, np.arange(cells))
    cut = Cut(children, np.zeros((cells, 0, corners)), np.zeros((cells, 0), dtype=bool), [], False)
    for grading in gradings:
        cut = _graded(base, cut, grading)
    return cut


def _graded(base: BaseCells, cut: Cut, grading: Grading) -> Cut:
    comm, target = base.comm, grading.target
    children = replace(cut.children, origins=np.arange(len(cut.children)))
    is_near = np.asarray(children.touching(target).any(axis=1))
    far, near = children[~is_near], children[is_near]
    active = _active_vertices(base, near, grading)
    near = split_bridges(near, target, active)
    is_inner = near.touching(target)
    heights, counts, is_limited = _counts(base, near, grading, active)

    innermost = np.where(is_inner, heights * grading.ratio**counts, np.inf)
    by_base_corner = np.where(near.weights > 0.2, innermost[:, :, None], np.inf).min(axis=1)
    slabs = cut_slabs(replace(near, origins=np.arange(len(near))), is_inner, counts, grading.ratio)
    touches = slabs.touching(target).any(axis=1, keepdims=True)
    thicknesses = np.where(touches, by_base_corner[slabs.origins], np.inf)
    thicknesses = np.concatenate([np.full((len(far), base.corners), np.inf), thicknesses])
    is_layer = np.r_[np.zeros(len(far), dtype=bool), counts[slabs.origins].any(axis=1)]
    children = Children.joined([far, replace(slabs, origins=near.origins[slabs.origins])])
    return Cut(
        children,
        np.concatenate([cut.thicknesses[children.origins], thicknesses[:, None]], axis=1),
        np.column_stack([cut.is_layer[children.origins], is_layer]),
        [*cut.counts, comm.allreduce(int(counts.max(initial=0)), max)],
        cut.is_limited or bool(comm.allreduce(is_limited)),
    )


def _wanted_thickness(children: Children, depth: np.ndarray) -> np.ndarray:
    """[child, corner]: the geometric mean of those at the parent's corners."""
    return np.exp((children.weights * np.log(depth)[children.parents, None]).sum(axis=2))


def _positions(base: BaseCells, children: Children) -> np.ndarray:
    """[child, corner, axis] in the straight parent, from its first corner."""
    corners = base.nodes[children.parents, : base.corners]
    return affine(corners - corners[:, :1], children.weights)


def _active_vertices(base: BaseCells, children: Children, grading: Grading) -> np.ndarray:
    """The names of those in the target that may get layers."""
    is_active = children.touching(grading.target)
    if isinstance(grading.depth, int):
        return children.names[is_active & (grading.depth > 0)]
    points = _positions(base, children)
    longest = np.linalg.norm(points[:, :, None] - points[:, None], axis=3).max(axis=2)
    is_active &= _wanted_thickness(children, grading.depth) < 0.43 * longest
    return children.names[reduce_by_key(base.comm, children.names, is_active, np.logical_or)]


def _heights(points: np.ndarray, is_inner: np.ndarray) -> np.ndarray:
    """How far each cell's nearest outer vertex is from the span of its inner ones."""
    rows = np.arange(len(points))
    offsets = points - points[rows, is_inner.argmax(axis=1), None]
    has_outer = ~is_inner.all(axis=1)
    for corner in range(points.shape[1]):
        edge = offsets[:, corner] * (is_inner[:, corner] & has_outer)[:, None]
        edge = (edge / np.maximum(np.linalg.norm(edge, axis=1, keepdims=True), 1e-300))[:, None]
        offsets = offsets - edge * (offsets * edge).sum(axis=2, keepdims=True)
    distances = np.linalg.norm(offsets, axis=2)
    return np.where(
        has_outer, np.where(is_inner, np.inf, distances).min(axis=1), distances.max(axis=1) / 2
    )


def _counts(
    base: BaseCells, children: Children, grading: Grading, active: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """[child, corner]: each vertex's greatest height and its layers; and whether any is lost."""
    is_inner, nodes = children.touching(grading.target), base.nodes
    height = _heights(_positions(base, children), is_inner)
    rounding = THINNEST * order_of(nodes, base.corners) ** 2 * abs(nodes).max(axis=(1, 2))
    least = np.maximum(rounding, grading.least_share * np.ptp(nodes, axis=1).max(axis=1))
    by_cell = np.column_stack([height, least[children.parents] / np.maximum(height, 1e-300)])
    at_corners = np.repeat(by_cell[:, None], base.corners, axis=1)
    heights, floors = np.moveaxis(
        reduce_by_key(base.comm, children.names, at_corners, np.maximum), 2, 0
    )
    step = np.log(grading.ratio)
    if isinstance(grading.depth, int):
        wanted = np.full(heights.shape, grading.depth)
    else:
        levels = np.log(_wanted_thickness(children, grading.depth) / heights) / step
        wanted = reduce_by_key(base.comm, children.names, np.ceil(levels - 0.37), np.maximum)
    wanted = np.maximum(wanted, 0) * (is_inner & np.isin(children.names, active))
    counts = np.clip(np.floor(np.log(floors) / step), 0, wanted).astype(int)
    return heights, counts, bool((counts < wanted).any())
