"""Simplices within base cells, and the two ways to cut them. Each looks at one cell at a time.

Neighbours cut a shared face alike, as both put its vertices in the same order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import combinations, permutations
from typing import Self

import numpy as np

from fracpar.parallel.directory import scramble, set_keys


@dataclass(frozen=True)
class Children:
    parents: np.ndarray  # [child]: the base cell
    weights: np.ndarray  # [child, corner, corner of the parent]: barycentric coordinates
    names: np.ndarray  # [child, corner]: the same in all cells at a vertex
    origins: np.ndarray  # [child]: its row before the current set of cuts

    def __len__(self) -> int:
        return len(self.parents)

    def __getitem__(self, chosen: np.ndarray) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def in_order(self, order: np.ndarray) -> Self:
        """With the corners [child, corner] in this order."""
        rows = np.arange(len(self))[:, None]
        return replace(self, weights=self.weights[rows, order], names=self.names[rows, order])

    def sorted(self) -> Self:
        return self.in_order(np.lexsort(np.moveaxis(self.weights, 2, 0)[::-1]))

    @property
    def supports(self) -> np.ndarray:
        """[child, corner]: the mask of the least face of the parent that holds each vertex."""
        return (self.weights > 0) @ (1 << np.arange(self.names.shape[1]))

    def touching(self, target: np.ndarray) -> np.ndarray:
        """[child, corner]: which vertices lie in a set of faces, given as [base cell, mask]."""
        return target[self.parents[:, None], self.supports]


def split_bridges(children: Children, target: np.ndarray, active: np.ndarray) -> Children:
    """Split at its centre each face that has all its vertices in the target, but leaves it.

    Only those with a vertex among the `active` names, which are to get layers.
    """
    corners, children = children.names.shape[1], children.sorted()
    for size in range(2, corners + 1):
        faces, done = np.array(list(combinations(range(corners), size))), []
        while True:
            spans = np.bitwise_or.reduce(children.supports[:, faces], axis=2)
            is_bridge = (
                children.touching(target)[:, faces].all(axis=2)
                & ~target[children.parents[:, None], spans]
                & np.isin(children.names, active)[:, faces].any(axis=2)
            )
            has_one = is_bridge.any(axis=1)
            done.append(children[~has_one])
            if not has_one.any():
                break
            children = _starred(children[has_one], faces[is_bridge[has_one].argmax(axis=1)])
        children = Children.joined(done)
    return children


def _starred(children: Children, faces: np.ndarray) -> Children:
    """The cells around a new vertex at the centre of each one's face [child, member]."""
    rows, parts = np.arange(len(children)), []
    centres = sum(children.weights[rows, corner] for corner in faces.T) / faces.shape[1]
    new_names = set_keys(children.names[rows[:, None], faces])
    for corner in faces.T:
        part = children[rows]
        part.weights[rows, corner], part.names[rows, corner] = centres, new_names
        parts.append(part)
    return Children.joined(parts).sorted()


@cache
def _paths(inner: int, outer: int) -> np.ndarray:
    """[path, step, 3]: the monotone paths through (inner vertex, outer vertex, level)."""
    moves = sorted(set(permutations([0] * (inner - 1) + [1] * (outer - 1) + [2])))
    steps = np.eye(3, dtype=int)[np.array(moves)]
    return np.concatenate([0 * steps[:, :1], steps.cumsum(axis=1)], axis=1)


def cut_slabs(
    children: Children, is_inner: np.ndarray, counts: np.ndarray, ratio: float
) -> Children:
    """Cut toward the inner vertices, each with its count of layers; both are [child, corner].

    The edge from an inner vertex to an outer one is cut at ratio, ratio², … of its length. The
    slab between two levels is then projectively a product of two simplices and an interval, and
    its cells are the monotone paths through that product. The corners must be sorted.
    """
    corners, deepest = is_inner.shape[1], (counts * is_inner).max(axis=1)
    order = np.argsort(~is_inner, axis=1, kind="stable")
    children, counts = children.in_order(order), np.take_along_axis(counts, order, axis=1)
    parts = [children[deepest == 0]]
    for inner in range(1, corners):
        cells = np.flatnonzero((is_inner.sum(axis=1) == inner) & (deepest > 0))
        slabs = deepest[cells] + 1
        rows = np.repeat(cells, slabs)
        first_levels = np.arange(len(rows)) - np.repeat(slabs.cumsum() - slabs, slabs)
        slab = children[rows]
        for i, j, rise in _paths(inner, corners - inner).transpose(0, 2, 1):
            levels = first_levels[:, None] + rise
            part = _on_edges(slab, i, inner + j, levels, levels > counts[rows][:, i], ratio)
            parts.append(part[(np.diff(np.sort(part.names, axis=1), axis=1) != 0).all(axis=1)])
    return Children.joined(parts).sorted()


def _on_edges(
    cells: Children,
    i: np.ndarray,
    j: np.ndarray,
    levels: np.ndarray,
    is_past: np.ndarray,
    ratio: float,
) -> Children:
    """With vertices at these levels on the edges from i to j: at j for 0, and at i if past."""
    start, end = cells.weights[:, i], cells.weights[:, j]
    weights = start + (ratio**levels * ~is_past)[:, :, None] * (end - start)
    names = scramble(scramble(cells.names[:, i] + levels.astype(np.uint64)) ^ cells.names[:, j])
    names = np.where(is_past, cells.names[:, i], np.where(levels == 0, cells.names[:, j], names))
    return replace(cells, weights=np.where(levels[:, :, None] == 0, end, weights), names=names)
