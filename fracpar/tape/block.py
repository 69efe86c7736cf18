"""One pyadjoint block for a whole call of a solver."""

import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from firedrake import Cofunction, Constant, Function
from firedrake.adjoint_utils.checkpointing import maybe_disk_checkpoint
from firedrake.mesh import MeshGeometry
from mpi4py import MPI
from mpi4py.MPI import Intracomm
from pyadjoint import AdjFloat, Block, get_working_tape
from pyadjoint.block_variable import BlockVariable

from fracpar.errors import InputError
from fracpar.tape.inputs import Control, Input, holding, on_tape, values_of

KEPT_NUMBERS = 2**25  # on a rank, for the derivatives of all calls; the latest is kept in any case

Output: TypeAlias = Function | Cofunction | AdjFloat
Duals: TypeAlias = Sequence[np.ndarray | None]  # one for each output
Directions: TypeAlias = Mapping[Control, Control]
Gradients: TypeAlias = Mapping[Control, Control]
Relevant: TypeAlias = Sequence[tuple[int, BlockVariable]]


class Linearisation(Protocol):
    """The derivatives of a call's outputs, which are arrays of the nodes that this rank owns."""

    @property
    def size(self) -> int:
        """About how many numbers it holds on a rank."""

    def tangent(self, directions: Directions) -> Duals: ...

    def adjoint(self, duals: Duals, controls: Sequence[Control]) -> Gradients: ...

    def hessian(
        self, duals: Duals, changes: Duals, directions: Directions, controls: Sequence[Control]
    ) -> Gradients:
        """The change of `adjoint` in these directions, where the duals change too."""


@dataclass(frozen=True)
class Call:
    """`scene` puts back what the call has read besides its `inputs`. All of `comm` replay it."""

    name: str
    mesh: MeshGeometry
    comm: Intracomm
    inputs: Sequence[Input]
    scene: Callable[[], AbstractContextManager[None]]
    replay: Callable[[], tuple[Sequence[Output], Linearisation]]


def record(call: Call, outputs: Sequence[Output], linearisation: Linearisation | None) -> None:
    """Without a linearisation, the call is replayed when one is needed."""
    block = CallBlock(call)
    get_working_tape().add_block(block)
    for output in outputs:
        block.add_output(output.create_block_variable())
    if linearisation is not None:
        block.keep(linearisation)


_sizes: "OrderedDict[weakref.ref[CallBlock], int]" = OrderedDict()  # from the oldest


class CallBlock(Block):
    """Its dependencies are the call's inputs, and then the mesh."""

    def __init__(self, call: Call) -> None:
        super().__init__()
        self._call = call
        self.linearisation: Linearisation | None = None
        for given in call.inputs:
            self.add_dependency(on_tape(given))
        self.add_dependency(call.mesh)

    def __str__(self) -> str:
        return self._call.name

    def keep(self, linearisation: Linearisation) -> None:
        """The oldest calls give theirs up, so that a long tape holds little more than fields."""
        self.linearisation, own = linearisation, weakref.ref(self)
        _sizes.pop(own, None)
        excess = sum(_sizes.values()) + linearisation.size - KEPT_NUMBERS
        for reference, size in list(_sizes.items()):
            if excess <= 0:
                break
            if (block := reference()) is not None:
                block.linearisation = None
            excess -= _sizes.pop(reference, size)
        _sizes[weakref.ref(self, lambda dead: _sizes.pop(dead, None))] = linearisation.size

    @contextmanager
    def _as_taped(self, inputs: Sequence[Any]) -> Iterator[None]:
        with holding(self._call.inputs, list(map(values_of, inputs[:-1]))), self._call.scene():
            yield

    def _replay(self) -> tuple[Sequence[Output], Linearisation]:
        self.linearisation = None
        outputs, linearisation = self._call.replay()
        self.keep(linearisation)
        return outputs, linearisation

    @contextmanager
    def _linearised(self, inputs: Sequence[Any]) -> Iterator[Linearisation]:
        with self._as_taped(inputs):
            known = self.linearisation
            is_lost = self._call.comm.allreduce(known is None, MPI.LOR)
            yield self._replay()[1] if known is None or is_lost else known

    def _controls(self, relevant: Relevant) -> dict[int, Control]:
        """A sweep that marks no controls asks for every input, and gets those that it can."""
        inputs, controls = self._call.inputs, {}
        for index, variable in relevant:
            if index < len(inputs) and not isinstance(inputs[index], Constant):
                controls[index] = inputs[index]
            elif variable.is_control_dependent:
                raise self._refusal(index)
        return controls

    def _refusal(self, index: int) -> InputError:
        if index == len(self._call.inputs):
            return InputError(
                f"{self} has no derivative in the mesh's coordinates, and they depend on a "
                "control. Keep the mesh fixed, and put the map into the coefficients."
            )
        return InputError(
            f"{self} has a Constant or a number that depends on a control, and Firedrake "
            'differentiates forms by neither. Use a Function in FunctionSpace(mesh, "R", 0).'
        )

    def _directions(self) -> Directions:
        directions = {}
        for index, variable in enumerate(self.get_dependencies()):
            if variable.tlm_value is not None:
                if not (controls := self._controls([(index, variable)])):
                    raise self._refusal(index)
                # A copy, as it may be a number or the control itself.
                own = Function(controls[index].function_space())
                directions[controls[index]] = own.assign(variable.tlm_value)
        return directions

    def _duals(self, given: Sequence[Any]) -> Duals:
        duals = []
        for variable, dual in zip(self.get_outputs(), given, strict=True):
            if isinstance(dual, Function | Cofunction):
                duals.append(dual.dat.data_ro.copy())
            elif isinstance(variable.output, AdjFloat) and dual is not None:
                duals.append(np.array([float(dual)]))
            else:  # Firedrake's blocks give the number 0 for a form that has vanished
                duals.append(None)
        return duals

    def prepare_recompute_component(
        self, inputs: Sequence[Any], relevant_outputs: Relevant
    ) -> Sequence[Output]:
        with self._as_taped(inputs):
            return self._replay()[0]

    def recompute_component(
        self, inputs: object, block_variable: object, idx: int, prepared: Sequence[Output]
    ) -> object:
        output = prepared[idx]
        return maybe_disk_checkpoint(output) if isinstance(output, Function) else output

    def prepare_evaluate_tlm(
        self, inputs: Sequence[Any], tlm_inputs: object, relevant_outputs: Relevant
    ) -> Duals:
        directions = self._directions()
        with self._linearised(inputs) as linearisation:
            return linearisation.tangent(directions)

    def evaluate_tlm_component(
        self,
        inputs: object,
        tlm_inputs: object,
        block_variable: BlockVariable,
        idx: int,
        prepared: Duals,
    ) -> Output:
        output, values = block_variable.output, prepared[idx]
        if isinstance(output, AdjFloat):
            return AdjFloat(0.0 if values is None else values[0])
        change = Function(output.function_space())
        change.dat.data_wo[:] = 0 if values is None else values
        return change

    def prepare_evaluate_adj(
        self, inputs: Sequence[Any], adj_inputs: Sequence[Any], relevant_dependencies: Relevant
    ) -> dict[int, Control]:
        controls = self._controls(relevant_dependencies)
        with self._linearised(inputs) as linearisation:
            gradients = linearisation.adjoint(self._duals(adj_inputs), list(controls.values()))
        return {index: gradients[control] for index, control in controls.items()}

    def evaluate_adj_component(
        self,
        inputs: object,
        adj_inputs: object,
        block_variable: object,
        idx: int,
        prepared: dict[int, Control],
    ) -> Control | None:
        return prepared.get(idx)

    def prepare_evaluate_hessian(
        self,
        inputs: Sequence[Any],
        hessian_inputs: Sequence[Any],
        adj_inputs: Sequence[Any],
        relevant_dependencies: Relevant,
    ) -> dict[int, Control]:
        controls, directions = self._controls(relevant_dependencies), self._directions()
        duals, changes = self._duals(adj_inputs), self._duals(hessian_inputs)
        with self._linearised(inputs) as linearisation:
            actions = linearisation.hessian(duals, changes, directions, list(controls.values()))
        return {index: actions[control] for index, control in controls.items()}

    def evaluate_hessian_component(
        self,
        inputs: object,
        hessian_inputs: object,
        adj_inputs: object,
        block_variable: object,
        idx: int,
        relevant_dependencies: object,
        prepared: dict[int, Control],
    ) -> Control | None:
        return prepared.get(idx)
