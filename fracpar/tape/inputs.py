"""The objects that a call reads, and their values as the tape has them."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, SupportsFloat, TypeAlias

import numpy as np
import ufl
from firedrake import Cofunction, Constant, Function
from pyadjoint import AdjFloat, OverloadedType
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

Control: TypeAlias = Function | Cofunction
Input: TypeAlias = Function | Cofunction | Constant
Values: TypeAlias = list[np.ndarray]  # one array, or one for each field of a mixed space


class TapedNumber(Constant):
    """Stands in forms for a number on the tape, which UFL would take for a literal."""

    def __init__(self, origin: AdjFloat) -> None:
        super().__init__(float(origin))
        self.origin = origin


def as_constant(number: SupportsFloat) -> Constant:
    return TapedNumber(number) if isinstance(number, AdjFloat) else Constant(float(number))


def pinned(data: Any) -> Any:
    """Data that a replay can read again, and in which it can change a number."""
    if isinstance(data, Mapping):
        return {region: pinned(piece) for region, piece in data.items()}
    return TapedNumber(data) if isinstance(data, AdjFloat) else data


def inputs_of(data: object) -> list[Input]:
    """In expressions and forms, or in lists and dictionaries of them."""
    if isinstance(data, Cofunction):
        return [data]
    if isinstance(data, AdjFloat):
        return [TapedNumber(data)]
    if isinstance(data, Expr):
        return [t for t in traverse_unique_terminals(data) if isinstance(t, Function | Constant)]
    parts: Iterable[object] = ()
    if isinstance(data, ufl.Form):
        parts = (integral.integrand() for integral in data.integrals())
    elif isinstance(data, Mapping):
        parts = data.values()
    elif isinstance(data, list | tuple):
        parts = data
    return list({id(each): each for part in parts for each in inputs_of(part)}.values())


def on_tape(given: Input) -> OverloadedType:
    """The object by which the tape knows an input."""
    if isinstance(given, TapedNumber):
        return given.origin
    if isinstance(given, Constant):
        saved = given.block_variable.saved_output
        if not np.array_equal(saved.values(), given.values()):
            given.clear_block_variable()  # it was assigned to off the tape
    return given


def values_of(given: Input | float) -> Values:
    if isinstance(given, float):
        return [np.array([given])]
    return [part.data_ro.copy() for part in given.dat]


def checksum(given: Input | float) -> list[int]:
    """Of this rank's values."""
    return [zlib.crc32(part.data) for part in values_of(given)]


def _write(target: Input, values: Values) -> None:
    for part, array in zip(target.dat, values, strict=True):
        part.data_wo[...] = array


@contextmanager
def holding(targets: Sequence[Input], values: Sequence[Values]) -> Iterator[None]:
    """Meanwhile the user's own objects have these values, so that the solvers' forms see them."""
    before = [values_of(target) for target in targets]
    try:
        for target, new in zip(targets, values, strict=True):
            _write(target, new)
        yield
    finally:
        for target, old in zip(targets, before, strict=True):
            _write(target, old)
