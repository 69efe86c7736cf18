"""What the sections of one Gmsh file hold, or of all the files of a split mesh."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fracpar.mesh.arrays import GroupName
from fracpar.mesh.formats.gmsh.elements import ElementType
from fracpar.mesh.formats.gmsh.numbers import Kind

Entity = tuple[int, int]  # dimension and number of a part of the geometry
ANY_DIMENSION = -1  # of a name in format 2.0, also once it is converted


@dataclass(frozen=True)
class Batch:
    """Elements of one type, with one entry in each array for each."""

    element: ElementType
    rows: np.ndarray  # the tags of the nodes
    tags: np.ndarray  # of physical groups, with their signs
    entities: np.ndarray
    numbers: np.ndarray  # the elements' own

    @property
    def dimension(self) -> int:
        return self.element.shape.dimension

    def chosen(self, members: np.ndarray) -> "Batch":
        arrays = self.rows, self.tags, self.entities, self.numbers
        return Batch(self.element, *(each[members] for each in arrays))


class Link(NamedTuple):
    """It says that one entity's mesh is a periodic copy of another's."""

    dimension: int
    copy: int  # the numbers of the two entities
    source: int
    affine: np.ndarray  # from source to copy: a 4 by 4 matrix by rows, or empty
    pairs: np.ndarray  # tags of a node of the copy and of its source


class Piece(NamedTuple):
    """In format 4, what some partitions have of an entity, or have in common within it."""

    parent: Entity
    partitions: list[int]
    tags: list[int]


class ViewSection(NamedTuple):
    """It is parsed only if its data are asked for."""

    kind: str
    body: memoryview
    types: dict[Kind, np.dtype]  # of the numbers, if they are binary


@dataclass
class Contents:
    version: float = 0.0
    sections: set[str] = field(default_factory=set)
    node_tags: list[np.ndarray] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    batches: list[Batch] = field(default_factory=list)
    names: list[GroupName] = field(default_factory=list)
    views: list[ViewSection] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    entity_tags: dict[Entity, list[int]] = field(default_factory=dict)  # the groups of each
    entity_sides: dict[Entity, set[int]] = field(default_factory=dict)
    entity_nodes: dict[Entity, list[np.ndarray]] = field(default_factory=dict)
    # Of a partitioned mesh in format 4:
    partition_count: int = 0
    pieces: dict[Entity, Piece] = field(default_factory=dict)
    meshed_pieces: set[Entity] = field(default_factory=set)
    ghost_entities: set[int] = field(default_factory=set)
    # In format 2.2, the partitions that elements are in, and those that they are ghosts in:
    partitions: set[int] = field(default_factory=set)
    ghost_partitions: set[int] = field(default_factory=set)

    @property
    def dimension(self) -> int:
        return max((batch.dimension for batch in self.batches if len(batch.rows)), default=0)

    def add_nodes(self, tags: np.ndarray, points: np.ndarray) -> None:
        self.node_tags.append(tags)
        self.points.append(points)

    def absorb(self, other: "Contents") -> None:
        for name, own in vars(self).items():
            if isinstance(own, list):
                own += getattr(other, name)
            elif name == "entity_nodes":
                for entity, parts in other.entity_nodes.items():
                    own.setdefault(entity, []).extend(parts)
            elif isinstance(own, set | dict):
                own.update(getattr(other, name))
