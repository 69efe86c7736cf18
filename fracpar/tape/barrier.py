"""A block for a call that has no derivative. It raises, where its absence would give a zero."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

from firedrake.mesh import MeshGeometry
from mpi4py import MPI
from pyadjoint import Block, OverloadedType, annotate_tape, get_working_tape

from fracpar.errors import InputError
from fracpar.tape.annotation import Arguments, untaped
from fracpar.tape.inputs import Input, checksum, on_tape

OFF_TAPE = "Call it within stop_annotating() to hold its result fixed."


def bar(
    outputs: Sequence[OverloadedType], mesh: MeshGeometry, inputs: Sequence[Input], refusal: str
) -> None:
    """The outputs depend on the mesh and on the inputs. `refusal` is the error's message."""
    if annotate_tape():
        block = Barrier(mesh, inputs, refusal)
        get_working_tape().add_block(block)
        for output in outputs:
            block.add_output(output.create_block_variable())


def from_fixed_mesh(
    function: Callable[Arguments, MeshGeometry],
) -> Callable[Arguments, MeshGeometry]:
    """For a function that makes a new mesh from its argument `mesh`."""
    refusal = (
        f"{function.__name__} has no derivative in the mesh's coordinates, and they depend on a "
        f"control. {OFF_TAPE}"
    )

    @wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> MeshGeometry:
        new, old = untaped(function)(*args, **kwargs), args[0] if args else kwargs["mesh"]
        if new is not old:
            bar([new], old, (), refusal)
        return new

    return wrapper


class Barrier(Block):
    """It lets every sweep pass for as long as nothing before it depends on a control."""

    def __init__(self, mesh: MeshGeometry, inputs: Sequence[Input], refusal: str) -> None:
        super().__init__()
        self._comm, self._refusal = mesh.comm, refusal
        for given in (*map(on_tape, inputs), mesh):
            self.add_dependency(given)
        self._taped = self._checksums()

    def __str__(self) -> str:
        return "not differentiable"

    def _checksums(self) -> list[list[int]]:
        *inputs, mesh = (variable.saved_output for variable in self.get_dependencies())
        return [checksum(each) for each in (*inputs, mesh.coordinates)]

    def recompute(self, markings: bool = False) -> None:
        if self._comm.allreduce(self._checksums() != self._taped, MPI.LOR):
            raise InputError(self._refusal)

    def _refuse(self, *arguments: Any) -> None:
        if any(variable.is_control_dependent for variable in self.get_dependencies()):
            raise InputError(self._refusal)

    evaluate_adj_component = evaluate_tlm_component = evaluate_hessian_component = _refuse
