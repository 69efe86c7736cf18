"""The sections $NodeData, $ElementData and $ElementNodeData, of formats 2 and 4."""

import io
from typing import NamedTuple

import numpy as np

from fracpar.mesh.formats.gmsh.contents import Batch, Contents, ViewSection
from fracpar.mesh.formats.gmsh.numbers import BinaryNumbers, Numbers, TextNumbers
from fracpar.mesh.parsing.data_arrays import DataBlock, DataRequest
from fracpar.mesh.parsing.failures import damaged, unsupported
from fracpar.mesh.parsing.free_format import as_integers, decoded
from fracpar.mesh.parsing.numbering import Numbering

OWN_BASIS = "Save its values at the nodes of the mesh's own elements."


class _View(NamedTuple):
    """One section: a step of a view, or a partition's part of that."""

    name: str
    step: int
    components: int
    length: int
    section: ViewSection  # without its tags


def view_blocks(contents: Contents, nodes: Numbering, request: DataRequest) -> list[DataBlock]:
    views = [_view(each) for each in contents.views if each.kind != "InterpolationScheme"]
    views = [view for view in views if request.may_want(view.name)]
    name = request.chosen((view.name, view.section.kind) for view in views)
    steps = sorted({view.step for view in views if view.name == name})
    step = steps[request.step_among(len(steps))]
    views = [view for view in views if (view.name, view.step) == (name, step)]
    kind = views[0].section.kind
    if kind == "ElementNodeData":
        _check_schemes(contents)
    runs = [(tags, request.scalars(values)) for view in views for tags, values in _runs(view)]
    blocks = []
    for batch in contents.batches:
        element = batch.element
        if not len(batch.rows):
            continue
        if kind == "NodeData":
            values = _looked_up(runs, batch.rows.ravel(), 1).reshape(batch.rows.shape)
        else:
            _check_counts(runs, batch, kind)
            values = _looked_up(
                runs, batch.numbers, 1 if kind == "ElementData" else element.node_count
            )
        rows = nodes.positions(batch.rows)
        if element.shape.is_simplex and element.order > 1:
            rows = rows[:, element.to_lattice]
            values = values if kind == "ElementData" else values[:, element.to_lattice]
        blocks.append(DataBlock(element.shape, rows, values))
    return blocks


def _view(section: ViewSection) -> _View:
    stream = io.BytesIO(section.body)
    try:
        strings, _, integers = (
            [next(stream).strip() for _ in range(int(stream.readline()))] for _ in range(3)
        )
        step, components, count = map(int, integers[:3])
    except (ValueError, StopIteration, RuntimeError):
        raise damaged(f"the tags of ${section.kind} are not readable") from None
    if not 0 < components < 1000:
        raise damaged(f"${section.kind} has an invalid count")
    name = decoded(strings[0]).strip('"') if strings else ""
    return _View(
        name, step, components, count, section._replace(body=section.body[stream.tell() :])
    )


def _runs(view: _View) -> list[tuple[np.ndarray, np.ndarray]]:
    """Tags, and their values [tag, node, component], in runs of the same number of nodes."""
    kind, body, types = view.section
    numbers: Numbers = BinaryNumbers(kind, body, types) if types else TextNumbers(kind, bytes(body))
    runs, remaining, heads = [], view.length, 2 if kind == "ElementNodeData" else 1
    while remaining > 0:
        head = as_integers(numbers.view(numbers.types["int"])[:heads], kind)
        numbers.check_count(heads, len(head))
        width = int(head[1]) if heads == 2 else 1
        numbers.check_count(width - 1, 10**4)
        fields = [("head", numbers.types["int"], (heads,))]
        record = np.dtype([*fields, ("values", numbers.types["real"], (width, view.components))])
        differs = numbers.view(record)["head"][:remaining, 1:] != width
        run = int(differs.argmax()) if differs.any() else max(len(differs), 1)
        records = numbers.take_records(record, run)
        runs.append((as_integers(records["head"][:, 0], kind), records["values"]))
        remaining -= run
    if not numbers.is_spent():
        raise damaged(f"${kind} holds more than it announces")
    return runs


def _looked_up(
    runs: list[tuple[np.ndarray, np.ndarray]], tags: np.ndarray, width: int
) -> np.ndarray:
    """[tag, node], with NaN for a tag that has no value."""
    found = np.full((len(tags), width), np.nan)
    if alike := [run for run in runs if run[1].shape[1] == width]:
        known, values = map(np.concatenate, zip(*alike, strict=True))
        known, first = np.unique(known, return_index=True)
        places = np.minimum(np.searchsorted(known, tags), len(known) - 1)
        is_known = known[places] == tags
        found[is_known] = values[first[places[is_known]]]
    return found


def _check_counts(runs: list[tuple[np.ndarray, np.ndarray]], batch: Batch, kind: str) -> None:
    others = (tags for tags, values in runs if values.shape[1] != batch.element.node_count)
    if kind == "ElementNodeData" and any(np.isin(tags, batch.numbers).any() for tags in others):
        raise unsupported("a view of another order than its elements", OWN_BASIS)


def _check_schemes(contents: Contents) -> None:
    """Gmsh always saves the basis. That of values at nodes sums to 1, as a modal one does not."""
    for kind, body, _ in contents.views:
        if kind == "InterpolationScheme":
            numbers = TextNumbers(kind, bytes(body).strip().partition(b"\n")[2])
            for _ in range(numbers.take_integer("int")):
                count = numbers.take("int", 2)[1]
                matrices = [_matrix(numbers) for _ in range(count)]
                if len(matrices) < 2 or matrices[0].shape[1] != len(matrices[1]):
                    raise damaged(f"${kind} is not readable")
                if not np.allclose(matrices[0].sum(axis=0), ~matrices[1].any(axis=1), atol=1e-4):
                    raise unsupported("a view with a basis of its own", OWN_BASIS)


def _matrix(numbers: Numbers) -> np.ndarray:
    rows, columns = numbers.take("int", 2).clip(0).tolist()
    return numbers.take("real", rows * columns).reshape(rows, columns)
