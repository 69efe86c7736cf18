"""A hierarchy of bounding boxes, which many queries descend together."""

from collections.abc import Callable

import numpy as np

FAN = 4  # children of a node

Visit = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


class BoxTree:
    """`levels` have the nodes' least and greatest coordinates, from the leaves up to the root.

    Leaf k is the box `order[k]` of those that were given.
    """

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self.order = _by_medians((low + high) / 2)
        self.levels = [(low[self.order], high[self.order])]
        while len(self.levels[-1][0]) > 1:
            low, high = self.levels[-1]
            self.levels.append((over_children(np.minimum, low), over_children(np.maximum, high)))

    def search(self, count: int, visit: Visit) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a query and a box. `visit(level, queries, nodes)` says which pairs go on."""
        queries = np.arange(count if len(self.order) else 0)
        nodes = np.zeros(len(queries), dtype=int)
        for level in reversed(range(len(self.levels))):
            goes_on = visit(level, queries, nodes)
            queries, nodes = queries[goes_on], nodes[goes_on]
            if level:
                nodes = (FAN * nodes[:, None] + np.arange(FAN)).ravel()
                exists = nodes < len(self.levels[level - 1][0])
                queries, nodes = queries.repeat(FAN)[exists], nodes[exists]
        return queries, self.order[nodes]

    def near(self, points: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a point and a box within its radius."""

        def visit(level: int, queries: np.ndarray, nodes: np.ndarray) -> np.ndarray:
            (low, high), own = self.levels[level], points[queries]
            gaps = np.maximum(np.maximum(low[nodes] - own, own - high[nodes]), 0)
            return np.einsum("pi,pi->p", gaps, gaps) <= radii[queries] ** 2

        return self.search(len(points), visit)


def over_children(operation: np.ufunc, values: np.ndarray) -> np.ndarray:
    """From the values of one level's nodes to those of their parents."""
    return operation.reduceat(values, np.arange(0, len(values), FAN))


def least_of_each(owners: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """For each owner, the index of its entry with the least keys. The first key counts most."""
    order = np.lexsort([*keys[::-1], owners])
    return order[np.diff(owners[order], prepend=-1) != 0]


def _by_medians(points: np.ndarray) -> np.ndarray:
    """An order in which each aligned run of 2^k points lies in a box of a k-d tree."""
    count, size = len(points), 1 << max(len(points) - 1, 0).bit_length()
    order = np.arange(count)
    while size > FAN:
        starts, own = np.arange(0, count, size), points[order]
        axes = (np.maximum.reduceat(own, starts) - np.minimum.reduceat(own, starts)).argmax(axis=1)
        keys = np.full(len(starts) * size, np.inf)  # the padding stays at the end
        keys[:count] = own[np.arange(count), axes.repeat(size)[:count]]
        places = (starts[:, None] + keys.reshape(-1, size).argpartition(size // 2)).ravel()
        order, size = order[places[places < count]], size // 2
    return order
