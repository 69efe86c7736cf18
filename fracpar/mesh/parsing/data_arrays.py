"""Values on the nodes or cells of a mesh file: which are asked for, and what a reader gives."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.arrays import Shape
from fracpar.mesh.parsing.failures import damaged
from fracpar.validation.spelling import did_you_mean, quote


class DataArray(NamedTuple):
    name: str
    is_nodal: bool
    values: np.ndarray  # [node or cell, component]
    steps: int = 1  # of the series in time that it is one of


class DataBlock(NamedTuple):
    """A simplex has the nodes of its lattice. Other cells have their vertices first."""

    shape: Shape
    rows: np.ndarray  # [cell, node]: indices into the points
    values: np.ndarray  # [cell, node], or [cell, 1] for cell data; NaN where there is none


class MeshData(NamedTuple):
    points: np.ndarray  # in the file's own precision
    blocks: list[DataBlock]


@dataclass
class DataRequest:
    """`offered` gathers the names that a reader meets, for a message."""

    name: str
    index: int | None = None
    component: int | None = None
    offered: list[str] = field(default_factory=list)

    def may_want(self, name: str) -> bool:
        self.offered.append(name)
        return name.casefold() == self.name.casefold()

    def chosen(self, kinds: Iterable[tuple[str, object]]) -> str:
        """Of the names that it may want, each with its kind of data. An exact match wins."""
        found = set(kinds)
        found = {each for each in found if each[0] == self.name} or found
        if not found:
            names = list(dict.fromkeys(self.offered))
            listed = ", ".join(map(quote, names[:20])) + ", …" * (len(names) > 20)
            raise InputError(
                f"there is no array {quote(self.name)}.{did_you_mean(self.name, names)} "
                + (f"It has {listed}." if names else "It has no data on nodes or cells.")
            )
        if len(found) > 1:
            raise InputError(
                f"several arrays are named {quote(self.name)}: on nodes and on cells, or in other "
                "letter cases. Rename or remove all but one."
            )
        return found.pop()[0]

    def step_among(self, count: int) -> int:
        return self._among("index", self.index, count, "steps or stored fields")

    def scalars(self, values: np.ndarray) -> np.ndarray:
        """From [..., component]."""
        component = self._among("component", self.component, values.shape[-1], "components")
        with np.errstate(invalid="ignore"):
            return values[..., component].astype(float)

    def _among(self, key: str, given: int | None, count: int, kind: str) -> int:
        if given is None and count == 1:
            return 0
        if given is None or given >= count:
            cure = f"Give {key}, from 0 to {count - 1}." if count > 1 else f"Leave out {key}."
            raise InputError(f"the number of {kind} of {quote(self.name)} is {count}. {cure}")
        return given


def data_array(name: str, is_nodal: bool, flat: np.ndarray, count: int) -> DataArray:
    if not count or not flat.size or flat.size % count:
        owner = "point" if is_nodal else "cell"
        raise damaged(f"the array {quote(name)} does not have a value for each {owner}")
    return DataArray(name, is_nodal, flat.reshape(count, -1))
