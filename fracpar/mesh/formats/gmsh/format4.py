"""The sections of formats 4.0 and 4.1, in which nodes and elements come entity by entity."""

import numpy as np

from fracpar.mesh.arrays import UNTAGGED
from fracpar.mesh.formats.gmsh.contents import Batch, Contents, Entity, Piece
from fracpar.mesh.formats.gmsh.elements import element_type
from fracpar.mesh.formats.gmsh.numbers import Kind, Numbers
from fracpar.mesh.parsing.failures import damaged


def read_entities(numbers: Numbers, contents: Contents) -> None:
    for dimension, count in enumerate(numbers.take("size", 4).tolist()):
        for _ in range(count):
            entity = dimension, numbers.take_integer("int")
            tags, sides = _tags_and_sides(numbers, dimension, contents.version)
            contents.entity_tags[entity], contents.entity_sides[entity] = tags, sides


def read_partitioned_entities(numbers: Numbers, contents: Contents) -> None:
    size = _size_kind(contents)
    contents.partition_count = numbers.take_integer(size)
    ghosts = numbers.take("int", 2 * numbers.take_integer(size))
    contents.ghost_entities.update(ghosts[::2].tolist())
    for dimension, count in enumerate(numbers.take("size", 4).tolist()):
        for _ in range(count):
            number, parent_dimension, parent = numbers.take("int", 3).tolist()
            partitions = numbers.take_list(size)
            tags, _ = _tags_and_sides(numbers, dimension, contents.version)
            if not parent:  # as after a conversion from format 2.2
                parent_dimension, parent = dimension, number
            contents.pieces[dimension, number] = Piece((parent_dimension, parent), partitions, tags)


def read_nodes(numbers: Numbers, contents: Contents) -> None:
    block_count, remaining = _totals(numbers, contents)
    for _ in range(block_count):
        entity, parametric, count = _block_header(numbers, contents)
        if parametric not in (0, 1):
            raise damaged("$Nodes has an invalid block")
        if contents.version == 4:
            record = numbers.node_record(parameters=parametric * entity[0] % 3)
            tags, points = numbers.take_nodes(record, count)
        else:
            tags, width = numbers.take("size", count), 3 + parametric * entity[0]
            points = numbers.take("real", count * width).reshape(count, width)[:, :3]
        contents.add_nodes(tags, points)
        parent = contents.pieces[entity].parent if entity in contents.pieces else entity
        contents.entity_nodes.setdefault(parent, []).append(tags)
        remaining -= count
    if remaining:
        raise damaged("$Nodes does not hold as many nodes as it announces")


def read_elements(numbers: Numbers, contents: Contents) -> None:
    block_count, remaining = _totals(numbers, contents)
    for _ in range(block_count):
        entity, code, count = _block_header(numbers, contents)
        element = element_type(code)
        width = 1 + element.node_count
        rows = numbers.take(_size_kind(contents), count * width).reshape(count, width)
        if entity[0] != element.shape.dimension:
            raise damaged("$Elements does not agree with $Entities")
        number, tags = _owner(contents, entity)
        if count:
            contents.meshed_pieces.add(entity)
            entities = np.broadcast_to(number, count)
            contents.batches += [
                Batch(element, rows[:, 1:], np.full(count, tag), entities, rows[:, 0])
                for tag in tags
            ]
        remaining -= count
    if remaining:
        raise damaged("$Elements does not hold as many elements as it announces")


def _owner(contents: Contents, entity: Entity) -> tuple[int, list[int]]:
    """The entity of the geometry and its tags; none for what only the partitioning has made."""
    dimension, number = entity
    if piece := contents.pieces.get(entity):
        if piece.parent[0] != dimension:
            return number, []
        return piece.parent[1], contents.entity_tags.get(piece.parent, piece.tags) or [UNTAGGED]
    if entity in contents.entity_tags or not (contents.entity_tags or contents.pieces):
        return number, contents.entity_tags.get(entity) or [UNTAGGED]
    if number in contents.ghost_entities:
        return number, []
    raise damaged("$Elements does not agree with $Entities")


def _size_kind(contents: Contents) -> Kind:
    """The type of the numbers that format 4.1 has widened."""
    return "int" if contents.version == 4 else "size"


def _tags_and_sides(numbers: Numbers, dimension: int, version: float) -> tuple[list[int], set[int]]:
    numbers.take("real", 6 if dimension or version == 4 else 3)  # the bounding box
    tags = numbers.take_list()
    return tags, set(map(abs, numbers.take_list() if dimension else []))


def _totals(numbers: Numbers, contents: Contents) -> list[int]:
    """The counts of blocks and of their members."""
    return numbers.take("size", 2 if contents.version == 4 else 4)[:2].tolist()


def _block_header(numbers: Numbers, contents: Contents) -> tuple[Entity, int, int]:
    """The entity, the kind of its members, and their count."""
    first, second, kind = numbers.take("int", 3).tolist()
    entity = (second, first) if contents.version == 4 else (first, second)
    if entity[0] not in range(4):
        raise damaged(f"{numbers.section} has an invalid block")
    return entity, kind, numbers.take_integer("size")
