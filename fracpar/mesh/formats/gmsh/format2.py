"""The sections of formats 1 and 2, in which each element carries its own tags."""

from array import array

import numpy as np

from fracpar.mesh.arrays import UNTAGGED
from fracpar.mesh.formats.gmsh.contents import Batch, Contents
from fracpar.mesh.formats.gmsh.elements import element_type
from fracpar.mesh.formats.gmsh.numbers import BinaryNumbers, Numbers
from fracpar.mesh.parsing.failures import damaged
from fracpar.mesh.parsing.free_format import as_integers


def read_entities(numbers: Numbers, contents: Contents) -> None:
    """What Mesh.SaveTopology adds."""
    for dimension, count in enumerate(numbers.take("int", 4).tolist()):
        for _ in range(count):
            entity = dimension, numbers.take_integer("int")
            contents.entity_sides[entity] = set(map(abs, numbers.take_list() if dimension else []))
            contents.entity_tags[entity] = numbers.take_list()


def read_nodes(numbers: Numbers, contents: Contents) -> None:
    contents.add_nodes(*numbers.take_nodes(numbers.node_record(), numbers.line_count()))


def read_parametric_nodes(numbers: Numbers, contents: Contents) -> None:
    """A node is followed by its entity, and by its parameters if that is a curve or surface."""
    remaining = numbers.line_count()
    records = {n: numbers.node_record(2, n % 3) for n in range(4)}
    while remaining > 0:
        first = numbers.view(records[0])[:1]
        numbers.check_count(1, len(first))
        if (dimension := first["integers"][0, 0].item()) not in records:
            raise damaged("$ParametricNodes has a node on no entity")
        dimensions = numbers.view(records[dimension])["integers"][:remaining, 0]
        count = 1
        while count < len(dimensions):  # doubling keeps the cost of a short run small
            if (differs := dimensions[count : 2 * count] != dimension).any():
                count += int(differs.argmax())
                break
            count = min(2 * count, len(dimensions))
        contents.add_nodes(*numbers.take_nodes(records[dimension], count))
        remaining -= count


def read_elements(numbers: Numbers, contents: Contents) -> None:
    count = numbers.line_count()
    values = as_integers(numbers.view(numbers.types["int"]), numbers.section)
    is_binary = isinstance(numbers, BinaryNumbers)
    try:
        starts, end = _walk(values, count, contents.version, is_binary)
    except IndexError:
        raise damaged(f"{numbers.section} holds fewer numbers than it announces") from None
    numbers.take_records(numbers.types["int"], end)
    for (code, tag_count), listed in starts.items():
        element = element_type(code)
        width = tag_count + element.node_count
        rows = np.lib.stride_tricks.sliding_window_view(values, width)[np.asarray(listed)]
        none = np.full(len(rows), UNTAGGED)
        tags, entities = (rows[:, n] if tag_count > n else none for n in range(2))
        own = values[np.asarray(listed) - (1 if is_binary else 2 if contents.version < 2 else 3)]
        contents.batches.append(Batch(element, rows[:, tag_count:], tags, entities, own))
        if contents.version >= 2.2 and tag_count > 3:
            partitions = rows[rows[:, 2] == tag_count - 3, 3:tag_count]
            contents.partitions.update(np.unique(partitions[partitions > 0]).tolist())
            contents.ghost_partitions.update(np.unique(-partitions[partitions < 0]).tolist())


def _walk(
    values: np.ndarray, count: int, version: float, is_binary: bool
) -> tuple[dict[tuple[int, int], "array[int]"], int]:
    """For each type and count of tags, where the elements' tags start; and where the last ends."""
    starts: dict[tuple[int, int], array[int]] = {}
    numbers, position, kind = values.data, 0, None
    while count > 0:
        if is_binary:  # a header for any number of elements, each of which starts with its number
            code, run, tag_count = numbers[position], numbers[position + 1], numbers[position + 2]
            first, gap = position + 4, 1
        elif version < 2:  # the count of nodes follows the two tags, and is taken as a third
            code, run, tag_count, first, gap = numbers[position + 1], 1, 3, position + 2, 0
        else:
            code, run, tag_count = numbers[position + 1], 1, numbers[position + 2]
            first, gap = position + 3, 0
        if (code, tag_count) != kind:
            kind = code, tag_count
            width = tag_count + element_type(code).node_count
            listed = starts.setdefault(kind, array("q"))
        position = first + run * (width + gap) - gap
        if tag_count < 0 or not 0 < run <= count:
            raise damaged("$Elements has an invalid count")
        if position > len(numbers):
            raise IndexError
        if run == 1:
            listed.append(first)
        else:
            listed.frombytes(np.arange(first, position, width + gap, dtype=np.int64).tobytes())
        count -= run
    return starts, position
