"""A user's function that a replay calls again: what it reads, and whether it is still the same."""

import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from types import CellType, FunctionType
from typing import Any

import numpy as np
from firedrake import Constant, Function
from mpi4py import MPI
from mpi4py.MPI import Intracomm
from pyadjoint import AdjFloat, set_working_tape
from ufl.classes import ScalarValue
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from fracpar.errors import InputError
from fracpar.tape.annotation import annotating
from fracpar.tape.inputs import Input, TapedNumber, checksum, holding, inputs_of, values_of


@dataclass(frozen=True)
class Sketch:
    """Of what a source function has returned: its operations, and its inputs."""

    operations: list[object]
    inputs: list[Input]
    checksums: list[list[int]]

    @classmethod
    def of(cls, value: object, *arguments: object) -> "Sketch":
        """It reads none of the `arguments`: a source that reads t's value is surveyed less well."""
        inputs = [each for each in inputs_of(value) if id(each) not in map(id, arguments)]
        return cls(list(_operations(value)), inputs, list(map(checksum, inputs)))

    def has_values_of(self, other: "Sketch") -> bool:
        return (self.operations, self.checksums) == (other.operations, other.checksums)

    def has_inputs_of(self, other: "Sketch") -> bool:
        """The same objects, whatever their values; or new ones with the same values."""
        pairs = zip(self.inputs, other.inputs, self.checksums, other.checksums, strict=False)
        return self.operations == other.operations and all(a is b or x == y for a, b, x, y in pairs)


def _operations(value: object) -> Iterator[object]:
    if isinstance(value, Mapping):
        for region, piece in value.items():
            yield from (region, *_operations(piece))
    elif isinstance(value, Expr):
        for node in unique_post_traversal(value):
            yield float(node) if isinstance(node, ScalarValue) else node._ufl_handler_name_
    else:
        yield repr(value)


class WatchedSource:
    """`source(t, u)`. Until `stop_watching`, each call is made on a scratch tape of its own.

    What the function reads through operations on that tape is `hidden`: the expression that it
    returns does not show how it depends on those.
    """

    def __init__(self, function: Callable[[Any, Function], Any], comm: Intracomm) -> None:
        self._function, self._comm = _with_present_bindings(function), comm
        # Weak, as a function may make new ones in every call.
        self._shown = weakref.WeakValueDictionary[int, Any]()
        self._hidden = weakref.WeakValueDictionary[int, Any]()
        self._is_watching, self._computes, self._is_checked = True, False, True
        self._first: Sketch | None = None
        self.hidden: list[Input] = []
        self.inputs: list[Input] = []

    def __call__(self, time: Any, u: Function) -> Any:
        value = self._watched(time, u) if self._is_watching else self._function(time, u)
        if self._first is None:
            self._first = Sketch.of(value, time, u)
        elif not self._is_checked:
            self._is_checked = True
            self._check_same(Sketch.of(value, time, u), self._first)
        return value

    def _watched(self, time: Any, u: Function) -> Any:
        with set_working_tape() as tape, annotating():
            value = self._function(time, u)
        blocks, seen = tape.get_blocks(), inputs_of(value)
        made = [variable.output for block in blocks for variable in block.get_outputs()]
        read = [variable.output for block in blocks for variable in block.get_dependencies()]
        read += [each.origin for each in seen if isinstance(each, TapedNumber)]
        others = {id(each) for each in (time, u, *made)}
        self._shown.update({id(each): each for each in seen if id(each) not in others})
        kept = (each for each in read if isinstance(each, Input | AdjFloat))
        self._hidden.update({id(each): each for each in kept if id(each) not in others})
        self._computes |= bool(blocks)
        return value

    def stop_watching(self) -> list[Input]:
        """All that the function has read."""
        self._is_watching = False
        self.hidden = inputs_of(list(self._hidden.values()))
        shown = [each for each in self._shown.values() if not isinstance(each, TapedNumber)]
        self.inputs = inputs_of([*shown, *self.hidden])
        return self.inputs

    def expect_replay(self) -> None:
        """Its next call must give what its first one did."""
        self._is_checked = self._is_watching or self._computes
        if any(isinstance(n, TapedNumber) and float(n) != float(n.origin) for n in self.hidden):
            raise InputError(
                "The source function reads a number that depends on a control, and a replay "
                'cannot change it there. Use a Function in FunctionSpace(mesh, "R", 0).'
            )

    def _check_same(self, now: Sketch, then: Sketch) -> None:
        if self._comm.allreduce(not now.has_inputs_of(then), MPI.LOR):
            raise InputError(
                "The source function returns another expression than it did when it was taped. "
                "Let it depend only on t, u, Functions and Constants, and not on their values as "
                "Python numbers or on variables that have changed since."
            )

    @contextmanager
    def without_zeros(self) -> Iterator[None]:
        """Meanwhile its Functions that are zero are 1, and so hide no pulse that they multiply."""
        functions = [each for each in self._shown.values() if not isinstance(each, Constant)]
        zeros = [
            each
            for each in functions
            if not self._comm.allreduce(any(part.any() for part in values_of(each)), MPI.LOR)
        ]
        with holding(zeros, [[np.ones(1)] * len(values_of(each)) for each in zeros]):
            yield


def _with_present_bindings(function: Callable[..., Any]) -> Callable[..., Any]:
    """A lambda that is made in a loop would otherwise see the last turn's variables."""
    if not isinstance(function, FunctionType):
        return function
    code, cells = function.__code__, []
    for cell in function.__closure__ or ():
        try:
            cells.append(CellType(cell.cell_contents))
        except ValueError:  # not bound yet
            cells.append(cell)
    bound = FunctionType(
        code, dict(function.__globals__), None, function.__defaults__, tuple(cells)
    )
    bound.__kwdefaults__ = function.__kwdefaults__
    return bound
