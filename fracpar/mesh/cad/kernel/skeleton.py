"""The vertices, edges, faces and cells of a mesh, and the entities that they lie on."""

from collections.abc import Collection
from itertools import combinations

import numpy as np

from fracpar.mesh.arrays import number_vertex_sets
from fracpar.mesh.cad.arrays import Entity, StraightMesh

Corners = tuple[int, ...]


class Skeleton:
    """The simplices of each dimension k in a mesh, each once and with rising vertices.

    Attributes:
        simplices: For each k, [simplex, corner]. The cells keep their order.
        entities: For each k, [simplex, 2]: the entity of least dimension that holds it.
        sides: For k and some of the corners, the number of that side of each k-simplex.
    """

    def __init__(self, mesh: StraightMesh) -> None:
        self.points, self.bends = mesh.points, mesh.bends
        self.straightened = np.empty(0, int) if mesh.straightened is None else mesh.straightened
        self.dimension = top = len(mesh.elements) - 1
        cells, tags = mesh.elements[top]
        self.simplices = {top: cells}
        self.entities = {top: np.column_stack([np.full(len(tags), top), tags])}
        self.sides: dict[tuple[int, Corners], np.ndarray] = {}
        for k in reversed(range(top)):
            self._add_level(k, *mesh.elements[k])

    def _add_level(self, k: int, elements: np.ndarray, tags: np.ndarray) -> None:
        keys = [
            (above, corners)
            for above in range(k + 1, self.dimension + 1)
            for corners in combinations(range(above + 1), k + 1)
        ]
        rows = [self.simplices[above][:, corners] for above, corners in keys] + [elements]
        owners = [self.entities[above] for above, _ in keys]
        owners.append(np.column_stack([np.full(len(tags), k), tags]))
        numbers, first = number_vertex_sets(np.concatenate(rows))
        ends = np.cumsum([len(each) for each in rows])
        self.sides |= dict(zip(keys, np.split(numbers, ends[:-1]), strict=False))
        self.simplices[k] = np.concatenate(rows)[first]
        entities = np.concatenate(owners)
        lowest = np.lexsort((entities[:, 0], numbers))
        self.entities[k] = entities[lowest[np.unique(numbers[lowest], return_index=True)[1]]]

    def edges_of(self, k: int) -> np.ndarray:
        """[k-simplex, edge]."""
        if k == 1:
            return np.arange(len(self.simplices[1]))[:, None]
        return np.column_stack([self.sides[k, pair] for pair in combinations(range(k + 1), 2)])

    def on_entities(self, k: int, entities: Collection[Entity]) -> dict[Entity, np.ndarray]:
        """The k-simplices on each of these entities that has any."""
        found = {each: np.flatnonzero((self.entities[k] == each).all(axis=1)) for each in entities}
        return {entity: members for entity, members in sorted(found.items()) if len(members)}
